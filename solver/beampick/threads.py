"""Spreads independent parts of one solve over the threads that its clock allows.

Callers cut their work by its size alone, so that the answer does not depend on the number of threads.
"""

import contextvars
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from beampick.compiled.clock import DELAY, END, THREADS, Clock, branch, join
from beampick.compiled.toolchain.preparing import on_delay

Item = TypeVar("Item")
Result = TypeVar("Result")
_WATCH_S = 0.005  # between looks at whether the solve was cancelled


def spread(work: Callable[[Item, Clock], Result], items: Sequence[Item], clock: Clock) -> list[Result]:
    """`work` for each item, in their order. It must watch the clock that it is given."""
    threads = min(int(clock[THREADS]), len(items))
    if threads <= 1:
        return [work(item, clock) for item in items]
    branches = [branch(clock) for _ in items]

    def run(item: Item, own: Clock) -> Result:
        delay = int(own[DELAY])

        def discount(delay_ns: int) -> None:
            """Threads wait for the same compile, so it counts once, and for all."""
            nonlocal delay
            delay += delay_ns
            for each in branches:
                each[DELAY] = max(each[DELAY], delay)

        on_delay.set(discount)
        return work(item, own)

    before = int(clock[DELAY])
    with ThreadPoolExecutor(threads, "beampick") as pool:
        try:
            futures = [
                pool.submit(contextvars.copy_context().run, run, item, own)
                for item, own in zip(items, branches, strict=True)
            ]
            while wait(futures, _WATCH_S).not_done:
                for each in branches:
                    each[END] = clock[END]
        except BaseException:
            for each in branches:
                each[END] = 0
            raise
    if (report := on_delay.get()) and branches[0][DELAY] > before:
        report(int(branches[0][DELAY]) - before)
    join(clock, branches)
    return [future.result() for future in futures]


def slices(size: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]
