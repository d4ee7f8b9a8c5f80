"""The memory of the requests and answers in hand, and the allocator that it comes from."""

import ctypes
import platform
from typing import Any, Self

from beampick_service.wire.errors import Overloaded
from beampick_service.wire.pieces import SMALL_BYTES

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_HAS_GLIBC = platform.libc_ver()[0] == "glibc"


def tune_allocator() -> None:
    """Has glibc reuse the blocks of an ordinary band, and give larger ones straight back to the system.

    Left to itself it does the reverse: fresh pages for each request, and hoards after the largest ones.
    """
    if _HAS_GLIBC:
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 4 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 24 * 2**20)


def give_back(garbage: list[Any]) -> None:
    """Frees what only this list refers to. glibc would keep the pages, which lie among others in use."""
    garbage.clear()
    if _HAS_GLIBC:
        ctypes.CDLL(None).malloc_trim(0)


class Memory:
    """Counts bytes against a limit. It is used only on the event loop."""

    def __init__(self, limit_bytes: int) -> None:
        self.limit_bytes = limit_bytes
        self.held_bytes = 0

    def share(self, size: int = 0) -> "Share":
        """A context in which `size` bytes are held, whatever the limit."""
        return Share(self, size)


class Share:
    def __init__(self, memory: Memory, size: int) -> None:
        self._memory, self._size = memory, size

    def __enter__(self) -> Self:
        self._memory.held_bytes += self._size
        return self

    def __exit__(self, *exception: object) -> None:
        self._memory.held_bytes -= self._size

    def grow_to(self, size: int) -> None:
        """Sheds the request if there is no room, unless it is alone: waiting would then never help it."""
        memory, others = self._memory, self._memory.held_bytes - self._size
        if size <= self._size:
            return
        # Small requests are bounded by their number, and large ones must not crowd them out.
        if size > SMALL_BYTES and others and others + size > memory.limit_bytes:
            raise Overloaded("queue_bytes", "The queue holds too many large requests. Try again shortly.")
        memory.held_bytes, self._size = others + size, size
