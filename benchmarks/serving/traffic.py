"""Many callers at once."""

import itertools
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from math import inf
from typing import NamedTuple

from benchmarks.serving.caller import Caller, Reply


class Traffic(NamedTuple):
    replies: list[tuple[int, Reply]]  # each with the index of its request
    sending_s: float
    total_s: float  # until the last reply


def send(url: str, bodies: Sequence[bytes], count: int, *, callers: int, per_second: float = inf) -> Traffic:
    """Sends `count` requests, going round `bodies`: on a timetable, or each as soon as a caller is free."""
    turns = itertools.count()
    replies = []
    began = last_sent = time.perf_counter()

    def call() -> None:
        nonlocal last_sent
        with Caller(url) as caller:
            while (turn := next(turns)) < count:
                time.sleep(max(0, began + turn / per_second - time.perf_counter()))
                index, last_sent = turn % len(bodies), time.perf_counter()
                replies.append((index, caller.post(bodies[index])))

    with ThreadPoolExecutor(callers) as pool:
        for future in [pool.submit(call) for _ in range(callers)]:
            future.result()
    return Traffic(replies, last_sent - began, time.perf_counter() - began)
