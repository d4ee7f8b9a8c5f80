"""Parses large JSON a piece at a time.

orjson keeps the interpreter's lock for a whole document. For 35 MB of numbers that stops every other request
for 540 ms; in pieces, the slowest of them takes 27 ms (`benchmarks/wire.py`, the parts `whole` and `delays`).

So the text is cut at commas, and each piece is made a document of its own: the containers open at its start
are opened again around a stand-in, and those open at its end are closed after a mark.

    {"a": [1, 2, 3], "b": 4}    →    {"a": [1, 2, MARK]}    {STAND_IN: [0, 3], "b": 4}

A string that lies across a cut, as base64 does, is read by itself and put in afterwards.
"""

import re
import secrets
from collections.abc import Callable
from typing import Any

from beampick_service.wire.errors import BadValue
from beampick_service.wire.pieces import dismantle

_MARK, _STAND_IN = secrets.token_hex(16), secrets.token_hex(16)  # random, so that no request contains them
_NOT_BRACKETS = bytes(set(range(256)) - set(b'[]{}"'))
_CLOSERS = bytes.maketrans(b"[{", b"]}")
_COLON = re.compile(rb"\s*:")
_MAX_DEPTH = 16
_LONGEST_PIECE = 2**20
_LONGEST_CHARACTER = len(r"\ud83d\udce1")

Text = bytes | bytearray
Parser = Callable[[bytes], Any]
Container = list[Any] | dict[str, Any]


def parse_in_pieces(text: Text, parse: Parser, *, piece_bytes: int, max_items: int) -> Any:
    """Equals `parse(text)`, or raises `ValueError`, as it may also for deep nesting and for repeated keys.

    Raises `BadValue` as soon as a container that spans pieces reaches `max_items`.
    """
    root: list[Any] = []  # the text is read as the items of this list, so that there is always a container
    unclosed: list[Container] = [root]  # outermost first
    start = 0
    try:
        while True:
            body, end, string = _next_piece(text, start, parse, piece_bytes)
            piece = _reopening(unclosed) + (b" " if start else b",") + body
            if end == len(text) and string is None:
                _graft(unclosed, parse(piece + b"]"))
                break
            brackets = _unclosed_brackets(piece)
            _graft(unclosed, parse(piece + _closing(brackets)))
            unclosed, start = _follow_to_mark(root, len(brackets), max_items), end
            if string is not None:
                _put_last(unclosed[-1], string)
        if len(root) != 1:
            raise ValueError("more follows the document")
    except ValueError as error:
        dismantle(root)
        if isinstance(error, BadValue):
            raise
        raise ValueError(f"{getattr(error, 'msg', error)}, somewhere after byte {start}") from None
    return root[0]


def _next_piece(text: Text, start: int, parse: Parser, size: int) -> tuple[bytes, int, str | None]:
    """The piece from `start`, where it ends, and the string that a stand-in at its end stands for."""
    parts: list[Text] = []
    while sum(map(len, parts)) < _LONGEST_PIECE:
        reach = start if parts else start + size
        comma = text.find(b",", reach, reach + size)
        stop = comma if comma >= 0 else min(reach + size, len(text))
        window = text[start:stop]
        if (plain := _without_escapes(window)).count(b'"') % 2:
            opening = start + plain.rindex(b'"')
            string, stop = _read_string(text, opening + 1, parse, max(size, 2 * _LONGEST_CHARACTER))
            if not _COLON.match(text, stop):
                return b"".join([*parts, text[start:opening], b'"%b"' % _STAND_IN.encode()]), stop, string
            parts.append(text[start:stop])
        else:
            parts.append(b" " if window.isspace() else window)
            if comma >= 0 or stop == len(text):
                return b"".join(parts), stop, None
        start = stop
    raise ValueError("a number or a key is far too long")


def _read_string(text: Text, start: int, parse: Parser, size: int) -> tuple[str, int]:
    """The string whose characters begin at `start`, and the place after its closing quote."""
    parts: list[str] = []
    while start < len(text):
        window = bytes(text[start : start + size])
        if (closing := _without_escapes(window).find(b'"')) >= 0:
            return "".join([*parts, parse(b'"%b"' % window[:closing])]), start + closing + 1
        for _ in range(min(_LONGEST_CHARACTER, len(window))):
            try:
                parts.append(parse(b'"%b"' % window))
                break
            except ValueError:  # the window may end within a character
                window = window[:-1]
        else:
            raise ValueError("a string holds what no string may")
        start += len(window)
    raise ValueError("a string is not closed")


def _without_escapes(text: Text) -> Text:
    """Text of the same length, in which every quote opens or closes a string."""
    return text.replace(b"\\\\", b"__").replace(b'\\"', b"__") if b"\\" in text else text


def _reopening(containers: list[Container]) -> bytes:
    openers = (b"[" if isinstance(each, list) else b'{"%b":' % _STAND_IN.encode() for each in containers)
    return b"".join(openers) + b"0"


def _closing(brackets: bytes) -> bytes:
    mark = b',"%b"' if brackets.endswith(b"[") else b',"%b":0'
    return mark % _MARK.encode() + brackets[::-1].translate(_CLOSERS)


def _unclosed_brackets(piece: bytes) -> bytes:
    brackets = b"".join(_without_escapes(piece).translate(None, _NOT_BRACKETS).split(b'"')[::2])
    for _ in range(_MAX_DEPTH):
        brackets = brackets.replace(b"[]", b"").replace(b"{}", b"")
    if not 0 < len(brackets) <= _MAX_DEPTH or brackets.strip(b"[{"):
        raise ValueError("the brackets do not pair up, or lie too deep")
    return brackets


def _graft(unclosed: list[Container], piece: Any) -> None:
    """Adds to each unclosed container what the piece holds after the stand-in at that level."""
    for container in unclosed:
        if isinstance(container, list):
            container += piece[1:]
            piece = piece[0]
        else:
            continued = piece.pop(_STAND_IN)
            container.update(piece)
            piece = continued


def _follow_to_mark(node: Any, depth: int, max_items: int) -> list[Container]:
    """The containers still open, each the last item of the one before. Takes the mark out of the last."""
    containers: list[Container] = []
    path: list[int | str] = []
    while len(containers) < depth and node and isinstance(node, list | dict):
        if len(node) > max_items:
            raise BadValue(f"has {max_items} items or more, far over every limit on sizes", *path[1:])
        containers.append(node)
        last = _last_place(node)
        if _MARK in (last, node[last]):
            del node[last]
            return containers
        path.append(last)
        node = node[last]
    raise ValueError("an object repeats a key")


def _put_last(container: Container, string: str) -> None:
    if not container or container[last := _last_place(container)] != _STAND_IN:
        raise ValueError("an object repeats a key")
    container[last] = string


def _last_place(container: Container) -> Any:
    return len(container) - 1 if isinstance(container, list) else next(reversed(container))
