"""Numba's options and its cache, set in one place.

A `kernel` is called from Python; it releases the GIL and is cached on disk, with all that it calls.
A `routine` is called from other compiled code and cannot allocate, so it counts no references.
An `inline` routine always dissolves into its caller, and an `allocator` is one that builds a workspace.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from beampick.compiled.linking import KernelCompiler, make_callable

Function = TypeVar("Function", bound=Callable[..., Any])

# Not full fastmath, which would assume away the NaNs and infinities that guards rely on.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}


def _cache_folder() -> Path | None:
    """A writable folder for this very source: Numba alone misses edits to a callee in another file."""
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("BEAMPICK_CACHE_DIR"), numba.config.CACHE_DIR, f"{user_cache}/beampick"):
        if not root:
            continue
        folder = Path(root, digest.hexdigest()[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


_CACHE_FOLDER = _cache_folder()


def kernel(function: Function) -> Function:
    dispatcher = numba.njit(
        function,
        nogil=True,
        fastmath=_FASTMATH,
        error_model="numpy",
        no_cfunc_wrapper=True,
        pipeline_class=KernelCompiler,
    )
    if _CACHE_FOLDER:
        # Numba reads this setting once per function, so the host's own choice is left as it was.
        host_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE_FOLDER)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = host_choice
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    make_callable(function, _FASTMATH, allocates=False, inline=False)
    return function


def inline(function: Function) -> Function:
    make_callable(function, _FASTMATH, allocates=False, inline=True)
    return function


def allocator(function: Function) -> Function:
    make_callable(function, _FASTMATH, allocates=True, inline=False)
    return function


@contextmanager
def announcing_compiles(announce: Callable[[], object] | None) -> Iterator[None]:
    """Calls `announce` when the first compile within the block begins."""
    pending = [announce] if announce else []

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
