"""Large bodies are read, written and freed a piece at a time.

A call into C keeps the interpreter's lock to its end, and a small request needs that lock many times. So no
one call may work on more than a piece, which takes about half a millisecond.
"""

from collections.abc import Iterable, Iterator
from typing import Any

PIECE_BYTES = 64 * 1024
# A body up to this size is read or written so quickly that the server does it on its event loop.
SMALL_BYTES = 4 * PIECE_BYTES

Piece = bytes | memoryview


def is_large(value: object) -> bool:
    """Whether a value of a document holds a matrix of more than one piece."""
    if type(value) is dict:
        return any(map(is_large, value.values()))
    if type(value) is str:
        return len(value) > PIECE_BYTES
    return getattr(value, "nbytes", 0) > PIECE_BYTES


def regroup(pieces: Iterable[Piece], size: int) -> Iterator[Piece]:
    """The same bytes in runs of about `size`, for a socket. Only short pieces are copied."""
    short: list[Piece] = []
    gathered = 0
    for piece in pieces:
        long = len(piece) > SMALL_BYTES
        if short and (long or gathered + len(piece) > size):
            yield b"".join(short)
            short, gathered = [], 0
        if long:
            yield from (memoryview(piece)[start : start + size] for start in range(0, len(piece), size))
        else:
            short.append(piece)
            gathered += len(piece)
    if short:
        yield b"".join(short)


def dismantle(document: object) -> None:
    """Empties a parsed body, of which dropping the last reference would free millions of objects at once."""
    pending: list[Any] = [document]
    while pending:
        node = pending.pop()
        if type(node) is dict:
            pending += node.values()
            node.clear()
        elif type(node) is list:
            if node and not _is_entry(node[0]):
                pending += node
            node.clear()


def _is_entry(node: Any) -> bool:
    """A number, a string, or a pair of them. A list that starts with one is a row, and short."""
    if type(node) not in (list, dict):
        return True
    parts = node.values() if type(node) is dict else node
    return len(parts) <= 2 and not any(type(part) in (list, dict) for part in parts)
