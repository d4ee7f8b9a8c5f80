"""Machine code on disk: a folder for each kind of processor, and in it a file for each kernel."""

import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from beampick.compiled.toolchain.processors import targets

_CHECKSUM_BYTES = 32


def read(name: str) -> bytes | None:
    """The best intact code of that name that this processor can run."""
    for folder in _folders():
        for target in targets():
            with suppress(OSError):
                content = (folder / target / name).read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == _checksum(target, name, code):
                    return code
    return None


def write(name: str, code: bytes) -> None:
    """Stores code that this process compiled, or raises `OSError`. No reader sees half a file."""
    *_, folder = _folders()
    target = targets()[0]
    path, draft = folder / target / name, folder / target / f"{uuid.uuid4().hex}.tmp"
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.write_bytes(_checksum(target, name, code) + code)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _checksum(target: str, name: str, code: bytes) -> bytes:
    return hashlib.sha256(f"{target}/{name}".encode() + code).digest()


def _folders() -> Iterator[Path]:
    """Where to look, in order, as far as the first that can be written."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = (os.environ.get(variable) for variable in ("BEAMPICK_CACHE_DIR", "NUMBA_CACHE_DIR"))
    for folder in map(Path, (*filter(None, chosen), f"{user_cache}/beampick")):
        yield folder
        with suppress(OSError):
            return try_writing(folder)


def can_be_written() -> bool:
    *_, folder = _folders()
    try:
        try_writing(folder)
    except OSError:
        return False
    return True


def try_writing(folder: Path) -> None:
    """Raises `OSError` at once, where `tempfile` on Windows would try 2³¹ names."""
    folder.mkdir(parents=True, exist_ok=True)
    trial = folder / f"{uuid.uuid4().hex}.tmp"
    trial.touch()
    trial.unlink()
