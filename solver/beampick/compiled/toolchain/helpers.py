"""Other processes that compile into the same cache, as Numba compiles on one core at a time."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from beampick.compiled.toolchain import cache
from beampick.compiled.toolchain.preparing import progress

_BYTES_EACH = 600 * 2**20
# A helper ends with its parent, whose end closes the pipe. Ctrl-C is the parent's to handle.
_PROLOGUE = """
import os, signal, threading
signal.signal(signal.SIGINT, signal.SIG_IGN)
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
"""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def room_for_processes() -> int:
    """This one included. Without a cache to write to, others would be no help."""
    if not sys.executable or not cache.can_be_written():
        return 1
    with suppress(OSError, ValueError):
        return max(min(cores(), int(Path("/sys/fs/cgroup/memory.max").read_text()) // _BYTES_EACH), 1)
    return cores()


class Helpers:
    """Whatever one fails to compile, its parent finds missing and compiles itself."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._running = stack, list[subprocess.Popen[bytes]]()

    def start(self, programs: Sequence[str]) -> None:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        for program in programs:
            with suppress(OSError):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _PROLOGUE + program],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=environment,
                )
                self._running.append(self._stack.enter_context(process))
                self._stack.callback(process.kill)

    def wait(self, shows_progress: bool) -> None:
        with progress("the rest, on other cores", wanted=shows_progress and bool(self._running)) as show:
            for process in self._running:
                while process.poll() is None:
                    show()
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(0.2)


@contextmanager
def helpers() -> Iterator[Helpers]:
    """None outlives the block."""
    with ExitStack() as stack:
        yield Helpers(stack)
