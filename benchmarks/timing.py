"""Solving without a deadline, with the clock on the whole call."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import beampick
from benchmarks.report import track

T, R = TypeVar("T"), TypeVar("R")


def solve(
    problem: beampick.Problem, algorithm: beampick.Algorithm = "search", **options: Any
) -> beampick.Solution:
    return beampick.solve(problem, algorithm, timeout_ms=math.inf, fallback=False, **options)


def timed(work: Callable[[], R]) -> tuple[R, float]:
    """The result, and the milliseconds it took."""
    started = time.perf_counter()
    return work(), (time.perf_counter() - started) * 1e3


def in_parallel(work: Callable[[T], R], items: Sequence[T], description: str) -> Iterator[R]:
    """For work that releases the GIL and is not being timed."""
    with ThreadPoolExecutor(2) as pool:
        for future in track([pool.submit(work, item) for item in items], description):
            yield future.result()
