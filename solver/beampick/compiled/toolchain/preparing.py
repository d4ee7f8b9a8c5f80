"""Gets a kernel its machine code when it is first called: from the cache, or else from the compiler."""

import atexit
import ctypes
import functools
import gc
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from beampick.compiled.toolchain import cache
from beampick.compiled.toolchain.fingerprint import fingerprint
from beampick.compiled.toolchain.linking import KernelDispatcher
from beampick.compiled.toolchain.versions import blaming_a_newer_numba

COMPILE_NOTICE = (
    "Compiling beampick's kernels, as the cache lacks them. This happens once, and takes 20 to 90 s."
)

on_delay: ContextVar[Callable[[int], object] | None] = ContextVar("on_delay", default=None)
"""Is told the nanoseconds for which a call was held up."""
_Callback = Callable[[], object]
_on_compile: ContextVar[tuple[_Callback | None, _Callback]] = ContextVar(
    "on_compile", default=(None, lambda: None)
)

_THREAD_NAME = "beampick-compiler"

_logger = logging.getLogger("beampick")
_preparing = threading.Lock()


def prepare(kernel: KernelDispatcher, signature: tuple[Any, ...], began_ns: int) -> None:
    if not _in_background(lambda: _load(kernel, signature)):
        announce, starting = _on_compile.get()
        (announce or _log_notice)()
        starting()
        with progress(kernel.__name__.lstrip("_"), wanted=announce is None) as show:
            _in_background(lambda: _compile(kernel, signature), show)
    if report := on_delay.get():
        report(time.perf_counter_ns() - began_ns)


@contextmanager
def announcing_compiles(announce: _Callback | None, starting: _Callback) -> Iterator[None]:
    """Calls both before the block's first compile: `announce` in place of the notice and the progress."""
    token = _on_compile.set((announce and functools.cache(announce), functools.cache(starting)))
    try:
        yield
    finally:
        _on_compile.reset(token)


def _load(kernel: KernelDispatcher, signature: tuple[Any, ...]) -> bool:
    if signature not in kernel.overloads and (code := cache.read(_file_name(kernel, signature))):
        kernel.load(code)
    return signature in kernel.overloads


def _compile(kernel: KernelDispatcher, signature: tuple[Any, ...]) -> bool:
    if signature not in kernel.overloads:
        with _collecting_seldom(), blaming_a_newer_numba():
            name, code = _file_name(kernel, signature), kernel.build(signature)
        try:
            cache.write(name, code)
        except OSError as error:
            _warn_unsaved(error.strerror)
    return True


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """At Python's usual pace, searching the compiler's many objects for cycles takes a tenth of its time."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], 500_000))
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _file_name(kernel: KernelDispatcher, signature: tuple[Any, ...]) -> str:
    return f"{kernel.__name__.lstrip('_')}-{fingerprint(kernel.py_func, signature)}"


def _in_background(work: Callable[[], bool], meanwhile: Callable[[], object] = lambda: None) -> bool:
    """Ctrl-C ends the wait at once, and the work goes on. LLVM would sit on it, and Numba may swallow it."""
    outcome: Future[bool] = Future()

    def run() -> None:
        try:
            with _preparing:
                outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name=_THREAD_NAME, daemon=True)
    thread.start()
    while not wait([outcome], timeout=0.2).done:
        meanwhile()
    thread.join()  # so that a fork inherits no held lock
    return outcome.result()


@atexit.register
def _spare_a_running_compile() -> None:
    """C's `exit` would destroy LLVM's state under an abandoned compile, and the process would crash."""
    for thread in threading.enumerate():
        if thread.name == _THREAD_NAME:
            if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "on_exit"):
                # Once Python has shut down, leaves with the same status before any destructor runs.
                libc.on_exit(libc["_exit"], None)
            else:
                thread.join()


@contextmanager
def progress(name: str, *, wanted: bool) -> Iterator[Callable[[], None]]:
    """Gives a function that updates one line on a terminal. The line is gone after the block."""
    visible = wanted and _logger.isEnabledFor(logging.WARNING) and sys.stderr and sys.stderr.isatty()
    began = time.monotonic()

    def write(line: str) -> None:
        if visible:
            print(f"\r{line:<50}\r", end="", file=sys.stderr, flush=True)

    try:
        yield lambda: write(f"  compiling {name}: {time.monotonic() - began:.0f} s")
    finally:
        write("")


@functools.cache
def _log_notice() -> None:
    _logger.warning(COMPILE_NOTICE)


@functools.cache
def _warn_unsaved(reason: str) -> None:
    _logger.warning(
        "beampick cannot save its kernels (%s), so the next process compiles them again. "
        "Set BEAMPICK_CACHE_DIR to a folder that can be written.",
        reason,
    )
