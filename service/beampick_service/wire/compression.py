"""Bodies in gzip."""

import zlib

from beampick_service.wire.errors import Refusal, clip
from beampick_service.wire.pieces import PIECE_BYTES

_GZIP_HEADER = 16 + zlib.MAX_WBITS
# Parallel compressors write a member for each block of 64 KiB or more. Empty ones would only cost time.
_MAX_MEMBERS = 4096


def is_gzip(content_encoding: str) -> bool:
    """Refuses any coding but gzip and none."""
    coding = content_encoding.strip().lower()
    if coding in ("gzip", "x-gzip"):
        return True
    if coding in ("", "identity"):
        return False
    detail = f"`Content-Encoding: {clip(coding)}` is not supported: send the body in gzip, or as it is."
    raise Refusal(415, detail, headers={"Accept-Encoding": "gzip"})


def inflate(body: bytes | bytearray, most: int) -> bytearray | None:
    """What the body holds, or None as soon as that is more than `most` bytes."""
    inflated, position = bytearray(), 0
    for _ in range(_MAX_MEMBERS):
        member = zlib.decompressobj(_GZIP_HEADER)
        while not member.eof:
            fed = body[position : position + PIECE_BYTES]
            try:
                inflated += (more := member.decompress(fed, 16 * PIECE_BYTES))
            except zlib.error as error:
                raise _not_gzip(str(error).rpartition(": ")[2]) from None
            position += len(fed) - len(member.unused_data if member.eof else member.unconsumed_tail)
            if len(inflated) > most:
                return None
            if not (fed or more or member.eof):
                raise _not_gzip("it ends early")
        if position == len(body):
            return inflated
    raise _not_gzip(f"it has more than {_MAX_MEMBERS} members")


def _not_gzip(reason: str) -> Refusal:
    return Refusal(400, f"The body is not gzip, which `Content-Encoding` says it is ({reason}).")
