"""Many solves at once give what a plain loop gives."""

import itertools
import math
import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import beampick

from .support import draw

PROBLEMS = [draw(seed, m=8, k=3, j=2, n=4) for seed in range(60)]


def decisions(solutions):
    return [(each.algorithm, each.wssr, each.beamformers.tobytes()) for each in solutions]


def in_a_loop(problems, *algorithm, **options):
    return decisions(beampick.solve(each, *algorithm, timeout_ms=math.inf, **options) for each in problems)


@pytest.mark.parametrize("workers", [None, 1, 3])
def test_threads_keep_the_order_and_the_options(workers):
    found = beampick.solve_many(iter(PROBLEMS), "random", workers=workers, seed=5)
    assert decisions(found) == in_a_loop(PROBLEMS, "random", seed=5)


def test_any_executor_serves_and_is_left_running():
    expected = in_a_loop(PROBLEMS)
    for executor in ThreadPoolExecutor(2), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")):
        with executor:
            assert decisions(beampick.solve_many(PROBLEMS, executor=executor)) == expected
            assert executor.submit(abs, -1).result() == 1


def test_a_problem_can_have_options_of_its_own(capsys):
    found = beampick.solve_many([PROBLEMS[0], (PROBLEMS[0], {"algorithm": "mrt"})], "so", progress=True)
    assert [each.algorithm for each in found] == ["so", "mrt"]
    assert "100%" in capsys.readouterr().err
    assert beampick.solve_many([]) == []


def test_a_timeout_is_for_each_solve():
    found = beampick.solve_many([draw(0, m=64, k=8, j=4, n=16)] * 3, workers=1, effort=1e6, timeout_ms=30)
    assert [each.status for each in found] == ["timeout"] * 3
    assert min(each.timing_ms.solve for each in found) > 20


def test_a_refusal_says_which_problem():
    with pytest.raises(beampick.ProblemError, match=r"(?s)effort.*problem 60"):
        beampick.solve_many([*PROBLEMS, (PROBLEMS[0], {"effort": 0})])
    with pytest.raises(beampick.ProblemError, match=r"problems\[1\]: must be a Problem"):
        beampick.solve_many([PROBLEMS[0], PROBLEMS[0].user_channels])


def test_an_endless_stream_is_read_little_by_little_and_closing_ends_the_solves():
    endless = (draw(0, m=64, k=8, j=4, n=16), {"effort": 1e9})
    jobs = itertools.chain(PROBLEMS[:1], itertools.repeat(endless))
    solutions = beampick.solve_each(jobs, workers=2)
    assert decisions([next(solutions)]) == in_a_loop(PROBLEMS[:1])
    closing = threading.Thread(target=solutions.close, daemon=True)  # it waits for the workers
    closing.start()
    closing.join(60)
    assert not closing.is_alive()
