"""Documents to MessagePack and back."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NoReturn, Self

import msgpack

from beampick_service.wire.errors import Fault, Refusal, too_deep, too_many_values
from beampick_service.wire.limits import Limits
from beampick_service.wire.pieces import PIECE_BYTES, SMALL_BYTES, Piece, is_large

_BIN_32 = b"\xc6"
# Lists this short can do no harm, however they are nested and whatever their headers declare.
_SHORT_LIST = 256


def parse_msgpack(body: bytes | bytearray, limits: Limits) -> Any:
    if not body:
        raise Refusal(400, "The body is empty: send a request. `beampick example` prints one in JSON.")
    # In one call the parser copies a matrix once. Fed in pieces, it copies it several times.
    with suppress(ValueError), _Census(body, limits) as census:
        return msgpack.unpackb(body, **census.settings(_SHORT_LIST))
    try:
        # A header can declare any length, and is believed only once a dry run has found all that it declares.
        _feed(body, msgpack.Unpacker.skip)
        with _Census(body, limits) as census:
            return _feed(body, msgpack.Unpacker.unpack, **census.settings(limits.most_items))
    except ValueError as error:
        raise _refusal(error, body, limits) from None


def write_msgpack(document: Any) -> Iterator[Piece]:
    """A large matrix is not copied: its piece is a view of the array."""
    if not is_large(document) or isinstance(document, str):
        yield msgpack.packb(document)
    elif isinstance(document, dict):
        yield msgpack.Packer().pack_map_header(len(document))
        for name, value in document.items():
            yield msgpack.packb(name)
            yield from write_msgpack(value)
    else:
        yield _BIN_32 + len(document).to_bytes(4, "big")
        yield document


def collect_msgpack(name: str, items: Sequence[list[Piece]]) -> list[Piece]:
    packer = msgpack.Packer()
    head = packer.pack_map_header(1) + packer.pack(name) + packer.pack_array_header(len(items))
    return [head, *chain.from_iterable(items)]


def _feed(body: bytes | bytearray, step: Callable[[Any], Any], **settings: Any) -> Any:
    unpacker = msgpack.Unpacker(max_buffer_size=len(body), **settings)
    for start in range(0, len(body), PIECE_BYTES):
        unpacker.feed(body[start : start + PIECE_BYTES])
        try:
            document = step(unpacker)
        except msgpack.OutOfData:
            continue
        if unpacker.tell() < len(body):
            raise ValueError(f"more follows its first value, at byte {unpacker.tell()}")
        return document
    raise ValueError("it ends early, or a header declares more than follows")


class _Census:
    """Stops a body that would parse into far more objects than any problem within the limits has.

    Its hooks run in Python, which also gives other threads their turns.
    """

    def __init__(self, body: bytes | bytearray, limits: Limits) -> None:
        self._limits = limits
        self._needed = len(body) > SMALL_BYTES  # counting a small body could take far longer than parsing it
        self._values_left, self._objects_left = limits.most_values, limits.most_objects
        self._containers: list[object] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        while self._containers:  # parents first, so that a refused document is freed a container at a time
            self._containers.pop()

    def settings(self, longest: int) -> dict[str, Any]:
        """Of a parser that this counts for."""
        hooks = {"list_hook": self._count_list, "object_hook": self._count_map} if self._needed else {}
        return {
            **hooks,
            "ext_hook": _refuse_extension,
            "max_array_len": longest,
            "max_map_len": longest,
            "max_ext_len": 0,
        }

    def _count_list(self, items: list[Any]) -> list[Any]:
        self._count(items, [*map(type, items)])
        return items

    def _count_map(self, members: dict[Any, Any]) -> dict[Any, Any]:
        self._count(members, [*map(type, members), *map(type, members.values())])
        return members

    def _count(self, container: object, kinds: list[type]) -> None:
        self._containers.append(container)
        self._values_left -= len(kinds)
        self._objects_left -= 1 + kinds.count(str) + kinds.count(bytes)
        if self._values_left < 0 or self._objects_left < 0:
            raise too_many_values(self._limits)


def _refuse_extension(code: int, data: bytes) -> NoReturn:
    raise ValueError("max_ext_len")


def _refusal(error: ValueError, body: bytes | bytearray, limits: Limits) -> Refusal:
    reason = str(error) or "a byte starts no value"
    if isinstance(error, msgpack.StackError):
        return too_deep()
    if "max_array_len" in reason or "max_map_len" in reason:
        detail = f"holds a list or map of more than {limits.most_items} items, far over every limit on sizes"
        return Refusal.of_fields(Fault((), detail))
    if "max_ext_len" in reason:
        reason = 'it uses an extension type, where a matrix is {"dtype", "shape", "data"}'
    elif isinstance(error, UnicodeError):
        reason = "a string is not UTF-8: a matrix's `data` must be of the type bin"
    hint = ""
    if body.startswith(b"{"):
        hint = " It looks like JSON: send that with `Content-Type: application/json`."
    elif body.startswith(b"\x1f\x8b"):
        hint = " It looks compressed: add `Content-Encoding: gzip`."
    return Refusal(400, f"The body is not a request in MessagePack ({reason}).{hint}")
