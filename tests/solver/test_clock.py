"""Deadlines and rations, as kernels and Python see them."""

import math
import time

import pytest

from beampick import Deadline
from beampick.compiled.clock import expired, interrupted, ration, restore
from beampick.compiled.jit import kernel
from beampick.deadline import Stopwatch


def nested_rations(clock, outer, inner):
    """Whether the clock has expired within both rations, within the outer one, and after them."""
    whole = ration(clock, outer)
    part = ration(clock, inner)
    within_both = expired(clock)
    restore(clock, part)
    within_outer = expired(clock)
    restore(clock, whole)
    return within_both, within_outer, expired(clock)


@pytest.mark.parametrize("ask", [nested_rations, kernel(nested_rations)], ids=["python", "kernel"])
@pytest.mark.parametrize(
    ("timeout_ms", "outer", "inner", "expected"),
    [
        (1e7, 0.5, 0.5, (False, False, False)),
        (1e7, 0.5, 0.0, (True, False, False)),
        (1e7, 0.0, 1.0, (True, True, False)),
        (1e-9, 1.0, 1.0, (True, True, True)),
        (math.inf, 0.0, 0.0, (False, False, False)),
    ],
)
def test_rations_nest(ask, timeout_ms, outer, inner, expected):
    with Stopwatch(Deadline(timeout_ms)) as watch:
        assert ask(watch.clock, outer, inner) == expected
    assert interrupted(watch.clock) == any(expected)


def test_a_ration_lasts_for_its_share_of_the_time_left():
    began = time.perf_counter()
    with Stopwatch(Deadline(100_000)) as watch:
        ration(watch.clock, 0.0005)
        while not expired(watch.clock):
            time.sleep(0.001)
    assert 0.049 < time.perf_counter() - began < 50


def test_a_shared_deadline_cancels_every_solve_that_runs_or_starts_later():
    deadline = Deadline(math.inf)
    with Stopwatch(deadline) as first, Stopwatch(deadline) as second:
        assert not expired(first.clock)
        deadline.cancel()
        with Stopwatch(deadline) as later:
            assert all(expired(watch.clock) for watch in (first, second, later))
