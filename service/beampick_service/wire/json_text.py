"""From the bytes of a request to Python values, whatever tool wrote them."""

import json
from typing import Any

import orjson
import pydantic_core

from beampick_service.wire.errors import Fault, Refusal
from beampick_service.wire.limits import Limits

_TOO_DEEP = "The JSON is nested too deeply: a matrix has at most four levels of lists."
_DEFAULT_ENTRIES = Limits().max_channel_entries


def parse_json(body: bytes | bytearray, limits: Limits) -> Any:
    text = _as_utf8(body)
    if not text or text.isspace():
        raise Refusal(400, "The body is empty: send a JSON request. `beampick example` prints one.")
    _check_value_count(text, limits)
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        reason = str(error)
    if "depth limit" in reason:
        raise Refusal(400, _TOO_DEEP)
    if "infinity" in reason or b"NaN" in text or b"Infinity" in text:
        # Not JSON, but Python writes them. Read on, so that the refusal can point at the entry.
        try:
            return pydantic_core.from_json(text, allow_inf_nan=True)
        except ValueError as error:
            reason = str(error)
    raise Refusal(400, f"The body is not JSON ({reason}).{_hint(text)}")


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

    32 MiB of `[],` would become 800 MB of lists. The wordiest form of a matrix spends one container
    and two numbers on an entry, and counting punctuation bounds both before anything is built.
    """
    entries = max(limits.max_channel_entries, _DEFAULT_ENTRIES)
    if len(text) <= entries:
        return
    containers = text.count(b"[") + text.count(b"{")
    if containers <= 1.25 * entries and text.count(b",") + text.count(b":") <= 4.5 * entries:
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
