"""What the service adds to a solve: the request path, and batches."""

from typing import Any

import numpy as np
import typer

from beampick_service.process import ServiceProcess
from benchmarks.channels import problems
from benchmarks.report import print_table, track
from benchmarks.serving.bare import bare_service
from benchmarks.serving.caller import Caller
from benchmarks.serving.requests import request

WARM_UP_REQUESTS = 100
BATCH_EFFORT = 5


def request_path(count: int) -> None:
    """Takes turns between the two servers, so that whatever else the machine does meets both alike."""
    bodies = [request(problem) for problem in problems(WARM_UP_REQUESTS + count)]
    samples = []
    with ServiceProcess() as service, bare_service() as url, Caller(service.url) as ours, Caller(url) as bare:
        for body in track(bodies, "Request path"):
            yardstick, reply = bare.post(body), ours.post(body)
            yardstick.answer()
            samples.append(
                (yardstick.round_trip_ms, reply.round_trip_ms, reply.answer()["timing_ms"]["solve"])
            )

    bare_ms, round_trip_ms, solve_ms = np.array(samples[WARM_UP_REQUESTS:]).T
    rows: list[dict[str, object]] = []
    for name, share in ("median", 0.5), ("p90", 0.9), ("p99", 0.99):
        whole, solve, rest, floor = np.quantile(
            (round_trip_ms, solve_ms, round_trip_ms - solve_ms, bare_ms), share, axis=1
        )
        rows.append(
            {
                "": name,
                "Round trip, ms": f"{whole:.3f}",
                "Solve, ms": f"{solve:.3f}",
                "Round trip minus solve, ms": f"{rest:.3f}",
                "Bare FastAPI route, ms": f"{floor:.3f}",
                "Ratio": f"{rest / floor:.2f}",
            }
        )
    print_table(f"The request path: {count} requests at the paper's size", rows)


def batches(size: int, repeats: int) -> None:
    bodies = [request(problem, effort=BATCH_EFFORT) for problem in problems(size)]
    batch = b'{"problems":[%b]}' % b",".join(bodies)
    times_ms: dict[int, list[float]] = {1: [], 2: []}
    equal = dict.fromkeys(times_ms, size)
    with ServiceProcess(workers=1) as one, ServiceProcess(workers=2) as two:
        with Caller(one.url) as caller:
            singles = [_decision(caller.post(body).answer()) for body in track(bodies, "Single answers")]
        for workers, service in track([(1, one), (2, two)] * repeats, "Batches"):
            with Caller(service.url) as caller:
                reply = caller.post(batch, "/v1/solve/batch")
            times_ms[workers].append(reply.round_trip_ms)
            pairs = zip(reply.answer()["results"], singles, strict=True)
            equal[workers] = min(equal[workers], sum(_decision(item) == single for item, single in pairs))

    print_table(
        f"A batch of {size} at effort {BATCH_EFFORT}: median of {repeats}",
        [
            {
                "Workers": workers,
                "Round trip, ms": f"{np.median(times):.0f}",
                "Speed-up": f"{np.median(times_ms[1]) / np.median(times):.2f}",
                "Equal to the single answers, worst run": f"{equal[workers]} of {size}",
            }
            for workers, times in times_ms.items()
        ],
    )


def _decision(answer: dict[str, Any]) -> dict[str, Any]:
    return answer | {"timing_ms": None}


def main(requests: int = 5000, batch: int = 500, repeats: int = 5) -> None:
    """A count of 0 skips its part."""
    if requests:
        request_path(requests)
    if batch:
        batches(batch, repeats)


if __name__ == "__main__":
    typer.run(main)
