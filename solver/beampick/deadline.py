"""When work must stop."""

import math
import threading
import time
from typing import Self

from beampick import checks
from beampick.compiled.clock import (
    DELAY,
    END,
    NEVER,
    NEXT_SIGNAL_CHECK,
    SIGNAL_CHECK_NS,
    THREADS,
    Clock,
    new_clock,
    raise_from_signal_handler,
)
from beampick.compiled.toolchain.preparing import on_delay


class Deadline:
    """A moment by which `solve` returns, and a way to end it sooner from another thread.

    Several solves may share one. Each is allowed on top whatever time it spends on compiling.

    Args:
        timeout_ms: the time allowed; `math.inf` for no limit.
        started: the `time.perf_counter()` reading to count from; by default, now.
    """

    def __init__(self, timeout_ms: float, started: float | None = None) -> None:
        timeout_ms = checks.positive("timeout_ms", timeout_ms, most=math.inf)
        started = time.perf_counter() if started is None else checks.within("started", started, -1e9, 1e10)
        self._end_ns = int(min(started * 1e9 + timeout_ms * 1e6, NEVER))
        self._running: dict[int, Clock] = {}

    @property
    def expired(self) -> bool:
        return time.perf_counter_ns() >= self._end_ns

    def cancel(self) -> None:
        """Brings the deadline forward to now."""
        self._end_ns = 0
        for clock in self._running.copy().values():
            clock[END] = 0


class Stopwatch:
    """Times one solve, apart from compiling and loading, and holds the `clock` that its kernels watch.

    Leaving the block raises the `KeyboardInterrupt`, or the like, that stopped a kernel.
    """

    def __init__(self, deadline: Deadline, threads: int = 1) -> None:
        self._deadline, self._began_ns = deadline, time.perf_counter_ns()
        self.clock = new_clock()
        self.clock[THREADS] = threads

    def __enter__(self) -> Self:
        self.clock[END] = self._deadline._end_ns
        self._deadline._running[id(self)] = self.clock
        if not self._deadline._end_ns:  # cancelled, perhaps between those two lines
            self.clock[END] = 0
        if threading.current_thread() is threading.main_thread():
            self.clock[NEXT_SIGNAL_CHECK] = self._began_ns + SIGNAL_CHECK_NS
        self._listening = on_delay.set(self._discount)
        return self

    def __exit__(self, *exception: object) -> None:
        on_delay.reset(self._listening)
        del self._deadline._running[id(self)]
        raise_from_signal_handler(self.clock)

    @property
    def elapsed_ms(self) -> float:
        return (time.perf_counter_ns() - self._began_ns) / 1e6

    def _discount(self, delay_ns: int) -> None:
        self.clock[DELAY] += delay_ns
        self._began_ns += delay_ns
