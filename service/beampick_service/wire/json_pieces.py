"""Parses large JSON a piece at a time.

A parser holds the interpreter's lock for a whole call, which for 32 MiB would stop every other request for
half a second. So the text is cut at commas, and each piece is made a document of its own: the containers
open at its start are opened again around a stand-in, and those open at its end are closed after a mark.

    {"a": [1, 2, 3], "b": 4}    →    {"a": [1, 2, MARK]}    {STAND_IN: [0, 3], "b": 4}

A cut inside a string, or brackets miscounted because of one, leaves a piece that does not parse.
"""

import secrets
from collections.abc import Callable
from typing import Any

from beampick_service.wire.errors import BadValue

_MARK, _STAND_IN = secrets.token_hex(16), secrets.token_hex(16)  # random, so that no request contains them
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_CLOSERS = bytes.maketrans(b"[{", b"]}")
_MAX_DEPTH = 16

Container = list[Any] | dict[str, Any]


def parse_in_pieces(
    text: bytes | bytearray, parse: Callable[[bytes], Any], *, piece_bytes: int, max_items: int
) -> Any:
    """Equals `parse(text)`, or raises `ValueError`, which only says that the text must be parsed whole.

    Raises `BadValue` as soon as a container that spans pieces reaches `max_items`.
    """
    document: Any = None
    unclosed: list[Container] = []  # outermost first
    start = 0
    while True:
        cut = text.find(b",", start + piece_bytes)
        piece = _reopening(unclosed) + text[start : cut if cut > 0 else None]
        brackets = _unclosed_brackets(piece) if cut > 0 else b""
        parsed = parse(piece + _closing(brackets))
        document = document if unclosed else parsed
        _graft(unclosed, parsed)
        if cut < 0:
            return document
        unclosed, start = _follow_to_mark(document, len(brackets), max_items), cut


def _reopening(containers: list[Container]) -> bytes:
    openers = b"".join(
        b"[" if isinstance(container, list) else b'{"%b":' % _STAND_IN.encode() for container in containers
    )
    return openers + b"0" if openers else b""


def _closing(brackets: bytes) -> bytes:
    mark = b',"%b"' if brackets.endswith(b"[") else b',"%b":0'
    return mark % _MARK.encode() + brackets[::-1].translate(_CLOSERS) if brackets else b""


def _unclosed_brackets(piece: bytes) -> bytes:
    brackets = piece.translate(None, _NOT_BRACKETS)
    for _ in range(_MAX_DEPTH):
        brackets = brackets.replace(b"[]", b"").replace(b"{}", b"")
    if not 0 < len(brackets) <= _MAX_DEPTH or brackets.strip(b"[{"):
        raise ValueError("the brackets do not pair up")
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
            raise BadValue(f"has {max_items} items or more, far over every limit on sizes", *path)
        containers.append(node)
        last: Any = len(node) - 1 if isinstance(node, list) else next(reversed(node))
        if _MARK in (last, node[last]):
            del node[last]
            return containers
        path.append(last)
        node = node[last]
    raise ValueError("a repeated key has moved the mark")
