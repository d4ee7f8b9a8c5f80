"""Spreads independent parts of one solve over the threads that its clock allows.

Callers cut their work by its size alone, so that the answer does not depend on the number of threads.
"""

import contextvars
import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from beampick.compiled.clock import DELAY, END, THREADS, Clock, branch, join
from beampick.compiled.toolchain.preparing import on_delay

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_THREADS = 1024
_WATCH_S = 0.005  # between looks at whether the solve was cancelled


def spread(work: Callable[[Item, Clock], Result], items: Sequence[Item], clock: Clock) -> list[Result]:
    """`work` for each item, in their order. It must watch the clock that it is given."""
    branches = [branch(clock) for _ in range(min(int(clock[THREADS]), len(items)) - 1)]
    if not branches:
        return [work(item, clock) for item in items]
    results: dict[int, Result] = {}
    remaining = enumerate(items)

    def take_turns(own: Clock) -> None:
        for place, item in remaining:
            results[place] = work(item, own)

    def help_out(own: Clock) -> None:
        def discount(delay_ns: int) -> None:
            own[DELAY] += delay_ns

        on_delay.set(discount)
        take_turns(own)

    futures = [_pool(os.getpid()).submit(contextvars.copy_context().run, help_out, own) for own in branches]
    try:
        take_turns(clock)
        while True:
            for own in branches:
                own[END] = clock[END]
            if not wait(futures, _WATCH_S).not_done:
                break
    except BaseException:
        for own in branches:
            own[END] = 0
        raise
    for future in futures:
        future.result()
    join(clock, branches)
    return [results[place] for place in range(len(items))]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Its threads are kept, as a new one is slow to get a core and memory. A fork has none."""
    return ThreadPoolExecutor(MOST_THREADS, "beampick-helper")


def slices(size: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]
