"""When work must stop."""

import math
import time

import numpy as np

from beampick import checks

_NEVER_NS = np.iinfo(np.int64).max


class Deadline:
    """A moment by which `solve` returns, and a way to end it sooner from another thread.

    Args:
        timeout_ms: the time allowed; `math.inf` for no limit.
        started: the `time.perf_counter()` reading to count from; by default, now.
    """

    def __init__(self, timeout_ms: float, started: float | None = None) -> None:
        timeout_ms = checks.positive("timeout_ms", timeout_ms, most=math.inf)
        started = time.perf_counter() if started is None else started
        # The layout of `compiled.clock.Clock`, which running kernels read.
        self._clock = np.array([int(min(started * 1e9 + timeout_ms * 1e6, _NEVER_NS)), 0], np.int64)

    @property
    def expired(self) -> bool:
        return time.perf_counter_ns() >= int(self._clock[0])

    def cancel(self) -> None:
        """Brings the deadline forward to now."""
        self._clock[0] = 0
