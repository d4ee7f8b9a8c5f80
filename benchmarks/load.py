"""The service under stress: tight deadlines, overload, and a long run. Needs Linux."""

from collections import Counter

import numpy as np
import typer

import beampick
from beampick_service.process import ServiceProcess
from beampick_service.wire.answers import read_solution
from benchmarks.channels import MASSIVE, PAPER, listed, problems
from benchmarks.report import print_table, track
from benchmarks.serving.caller import Caller, Reply
from benchmarks.serving.memory import resident_mb
from benchmarks.serving.requests import request
from benchmarks.serving.traffic import send

DRAWS = 50
DEADLINES_MS = {PAPER: 5, MASSIVE: 30}
LONG_WORK = {"`pdd`": {"algorithm": "pdd"}, "`search`, effort 1000": {"effort": 1000}}
# M, K, J, N and F, each with as many channel entries as a request may have, or one subcarrier.
LARGEST = [
    ((1024, 64, 64, 128), 1),
    ((1024, 64, 64, 1024), 1),
    ((1024, 64, 64, 128), 8),
    ((128, 64, 64, 128), 64),
    ((64, 16, 16, 32), 512),
]
SOLVE_MS = 10
# More than the queue holds, so that requests go on arriving while it is full.
OVERLOAD_CALLERS = 128


def deadlines(count: int) -> None:
    rows: list[dict[str, object]] = []
    with ServiceProcess() as service, Caller(service.url) as caller:
        for size, timeout_ms in DEADLINES_MS.items():
            for work, options in LONG_WORK.items():
                bodies = [request(p, timeout_ms=timeout_ms, **options) for p in problems(DRAWS, size)]
                replies = [caller.post(bodies[turn % DRAWS]) for turn in track(range(count), "Deadlines")]
                overrun_ms = np.array([reply.round_trip_ms for reply in replies]) - timeout_ms
                rows.append(
                    {
                        "M, K, J, N": listed(size),
                        "Work": work,
                        "`timeout_ms`": timeout_ms,
                        "Timed out": f"{np.mean([r.answer()['status'] == 'timeout' for r in replies]):.0%}",
                        "Median, ms": f"{np.median(overrun_ms):.2f}",
                        "p99, ms": f"{np.quantile(overrun_ms, 0.99):.2f}",
                        "Most, ms": f"{overrun_ms.max():.2f}",
                    }
                )
    print_table(f"Round trip beyond the timeout: {count} requests a row", rows)


def least_time(repeats: int) -> None:
    rows: list[dict[str, object]] = []
    with ServiceProcess() as service, Caller(service.url) as caller:
        for size, subcarriers in track(LARGEST, "Size limits"):
            (problem,) = problems(1, size, (subcarriers,))
            body = request(problem, "base64", timeout_ms=0.001)
            replies = [caller.post(body) for _ in range(repeats)]
            rows.append(
                {
                    "M, K, J, N": listed(size),
                    "F": subcarriers,
                    "Body, MB": f"{len(body) / 1e6:.1f}",
                    "Solve, ms": f"{np.median([r.answer()['timing_ms']['solve'] for r in replies]):.0f}",
                    "Round trip, ms": f"{np.median([r.round_trip_ms for r in replies]):.0f}",
                }
            )
    print_table(f"The least time for an answer at the size limits, in base64: median of {repeats}", rows)


def overload(seconds: float) -> None:
    """One worker, which leaves a second core to the callers."""
    cases = problems(DRAWS)
    effort = 1.0
    for _ in range(3):
        effort *= SOLVE_MS / np.mean([beampick.solve(p, effort=effort).timing_ms.solve for p in cases])
    expected = [beampick.solve(problem, effort=effort) for problem in cases]
    bodies = [request(problem, effort=effort) for problem in cases]

    rows: list[dict[str, object]] = []
    with ServiceProcess(workers=1) as service:
        # Capacity: enough callers that the worker never waits, and too few to fill the queue.
        runs = {"peak": send(service.url, bodies, round(seconds * 1e3 / SOLVE_MS), callers=3)}
        capacity = len(runs["peak"].replies) / runs["peak"].total_s
        for factor in track((2, 5), "Overload"):
            rate = factor * capacity
            count = round(rate * seconds)
            runs[f"{factor} ×"] = send(service.url, bodies, count, callers=OVERLOAD_CALLERS, per_second=rate)
    for load, (replies, sending_s, total_s) in runs.items():
        verdicts = Counter(_verdict(reply, cases[index], expected[index]) for index, reply in replies)
        rows.append(
            {
                "Load": load,
                "Sent a second": f"{len(replies) / sending_s:.0f}",
                **{name: verdicts[name] for name in ("Good", "Hurried", "503", "Wrong")},
                "Good a second": f"{verdicts['Good'] / total_s:.1f}",
                "Of the peak": f"{verdicts['Good'] / total_s / capacity:.0%}",
                "With the hurried": f"{(verdicts['Good'] + verdicts['Hurried']) / total_s / capacity:.0%}",
            }
        )
    solve_ms = np.mean([solution.timing_ms.solve for solution in expected])
    print_table(f"Overload: one worker, solves of {solve_ms:.1f} ms, {seconds:g} s a row", rows)


def long_run(count: int, stages: int = 10) -> None:
    bodies = [request(problem) for problem in problems(DRAWS)]
    served = 0
    with ServiceProcess() as service:
        memory_mb = {served: resident_mb(service)}
        for _ in track(range(stages), "Long run"):
            for _, reply in send(service.url, bodies, count // stages, callers=4).replies:
                reply.answer()
                served += 1
            memory_mb[served] = resident_mb(service)
    rows = [{"Requests served": n, "Resident memory, MB": f"{mb:.1f}"} for n, mb in memory_mb.items()]
    print_table("Memory over a long run", rows)


def _verdict(reply: Reply, problem: beampick.Problem, expected: beampick.Solution) -> str:
    """A good answer is the library's own, to the bit. A hurried one timed out, but is feasible and honest."""
    if reply.status != 200:
        return "503" if reply.status == 503 else "Wrong"
    solution = read_solution(reply.answer())
    actual = beampick.evaluate(problem, solution.beamformers)
    sound = (
        solution.selection.sum() == problem.rf_chains
        and not solution.beamformers[solution.selection == 0].any()
        and actual.power_w <= problem.power_w
        and np.isclose(actual.wssr, solution.wssr, rtol=1e-9)
    )
    if sound and solution.status == "timeout":
        return "Hurried"
    return "Good" if sound and np.array_equal(solution.beamformers, expected.beamformers) else "Wrong"


def main(
    deadline_requests: int = 1000, limit_requests: int = 3, overload_s: float = 10, requests: int = 100_000
) -> None:
    """A value of 0 skips its part."""
    parts = {
        deadlines: deadline_requests,
        least_time: limit_requests,
        overload: overload_s,
        long_run: requests,
    }
    for part, amount in parts.items():
        if amount:
            part(amount)


if __name__ == "__main__":
    typer.run(main)
