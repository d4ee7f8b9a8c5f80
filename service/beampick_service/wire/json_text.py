"""From the bytes of a request to Python values, whatever tool wrote them."""

import json
from collections import Counter
from typing import Any

import numpy as np
import orjson
import pydantic_core

from beampick_service.wire.errors import BadValue, Fault, Refusal
from beampick_service.wire.json_pieces import parse_in_pieces
from beampick_service.wire.limits import Limits

# Up to this much is parsed in about a millisecond.
PIECE_BYTES = 256 * 1024
# A shorter list is read to its end, so that the refusal can name its own limit.
_PLAINLY_TOO_MANY = 100_000
_TOO_DEEP = "The JSON is nested too deeply: a matrix has at most four levels of lists."
_DEFAULT_ENTRIES = Limits().max_channel_entries


def parse_json(body: bytes | bytearray, limits: Limits) -> Any:
    text = _as_utf8(body)
    if not text or text.isspace():
        raise Refusal(400, "The body is empty: send a JSON request. `beampick example` prints one.")
    try:
        return _parse_large(text, limits) if len(text) > PIECE_BYTES else _parse(text)
    except ValueError as error:
        reason = str(error)
    if "depth limit" in reason or "recursion limit" in reason:
        raise Refusal(400, _TOO_DEEP)
    raise Refusal(400, f"The body is not JSON ({reason}).{_hint(text)}")


def _parse(text: bytes | bytearray) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        if not ("infinity" in error.msg or b"NaN" in text or b"Infinity" in text):
            raise
    # Not JSON, but Python writes them. Read on, so that the refusal can point at the entry.
    return pydantic_core.from_json(text, allow_inf_nan=True)


def _parse_large(text: bytes | bytearray, limits: Limits) -> Any:
    allowed = max(limits.longest_list, limits.max_subcarriers, limits.max_batch_problems)
    too_many = max(_PLAINLY_TOO_MANY, 2 * allowed)
    _check_value_count(text, limits)
    try:
        return parse_in_pieces(text, _parse, piece_bytes=PIECE_BYTES, max_items=too_many)
    except BadValue as error:
        raise Refusal.of_fields(Fault(error.path, str(error))) from None
    except ValueError:
        pass
    return _parse(text)


def _as_utf8(body: bytes | bytearray) -> bytes | bytearray:
    encoding = json.detect_encoding(body)
    if encoding == "utf-8":
        return body
    try:
        return body.decode(encoding).encode()
    except UnicodeError:
        raise Refusal(400, "The body is not JSON: it is not text in UTF-8 or UTF-16.") from None


def _check_value_count(text: bytes | bytearray, limits: Limits) -> None:
    """Refuses text that would parse into far more objects than any problem within the limits has.

    32 MiB of `[],` would become 800 MB of lists. The wordiest form of a matrix spends one object
    and two numbers on an entry, and counting punctuation bounds both before anything is built.
    """
    entries = max(limits.max_channel_entries, _DEFAULT_ENTRIES)
    if len(text) <= entries:
        return
    count: Counter[str] = Counter()
    for start in range(0, len(text), PIECE_BYTES):
        codes = np.frombuffer(text[start : start + PIECE_BYTES], np.uint8)
        count.update({mark: int(np.count_nonzero(codes == ord(mark))) for mark in '[{,:"'})
    strings = max(0, count['"'] // 2 - count[":"])
    if count["["] + count["{"] + strings <= 1.25 * entries and count[","] + count[":"] <= 4.5 * entries:
        return
    try:
        orjson.loads(text[:65536])
    except orjson.JSONDecodeError as error:
        if "depth limit" in error.msg:
            raise Refusal(400, _TOO_DEEP) from None
    detail = (
        f"holds more values than the limit of {limits.max_channel_entries} channel entries allows. "
        "Send fewer subcarriers or problems at a time."
    )
    raise Refusal.of_fields(Fault((), detail))


def _hint(text: bytes | bytearray) -> str:
    start = text[:64].lstrip()
    if start.startswith(b"\x1f\x8b"):
        return " It looks compressed: send it without gzip."
    if start.startswith((b"'", b"{'")):
        return " JSON takes double quotes: write it with a JSON library, and mind the shell's quoting."
    if start.startswith(b"--"):
        return (
            " It looks like a form upload: send the file itself, as `curl --data-binary @request.json` does."
        )
    if start.rstrip().endswith(b".json"):
        return " It looks like a file's name: send its content, as `curl --data-binary @request.json` does."
    return ""
