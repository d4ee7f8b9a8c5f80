"""What large problems cost beyond their solve: time, memory, and the delay of others. Needs Linux."""

import gzip
import re
import statistics
import timeit
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import orjson
import typer
from threadpoolctl import threadpool_limits

import beampick
from beampick_service.client import Client
from beampick_service.process import ServiceProcess
from beampick_service.wire.calls import solve_call
from beampick_service.wire.encodings import MSGPACK
from benchmarks.channels import problems
from benchmarks.report import print_table, track
from benchmarks.rivals.band import zero_force
from benchmarks.serving.caller import Caller
from benchmarks.serving.memory import resident_mb
from benchmarks.serving.requests import request
from benchmarks.timing import timed

CELL = 68, 16, 64  # F, K, M
CARRIERS = (273, 68, 64), (612, 16, 64), (819, 8, 32), (1638, 8, 32), (3276, 8, 32)
FULL = 480, 64, 64  # with the eavesdroppers, 99.6% of the entries allowed
LONGEST_MS = 60_000


def band(subcarriers: int, users: int, antennas: int) -> beampick.Problem:
    return problems(1, (antennas, users, 4, antennas // 2), (subcarriers,))[0]


def round_trip(repeats: int) -> None:
    problem, beyond_ms, yardstick_ms = band(*CELL), [], []
    with ServiceProcess() as service, Client(service.url) as client, threadpool_limits(1):
        for _ in track(range(repeats), "The cell"):
            solution, total_ms = timed(partial(client.solve, problem, timeout_ms=LONGEST_MS))
            beyond_ms.append(total_ms - solution.timing_ms.solve)
            yardstick_ms.append(1e3 * min(timeit.repeat(partial(zero_force, problem), number=1, repeat=5)))
    beyond, yardstick = statistics.median(beyond_ms), statistics.median(yardstick_ms)
    row: dict[str, object] = {
        "Round trip minus solve, ms": f"{beyond:.1f}",
        "NumPy's RZF, ms": f"{yardstick:.1f}",
        "Ratio": f"{beyond / yardstick:.1f}",
    }
    print_table(f"`Client.solve` at F, K, M = {_listed(CELL)}: median of {repeats}", [row])


def carriers(skip: int) -> None:
    rows: list[dict[str, object]] = []
    for size in track(CARRIERS[skip:], "Whole carriers"):
        problem = band(*size)
        with ServiceProcess() as service, Client(service.url) as client:
            idle_mb = resident_mb(service)
            client.solve(problem, "mrt")  # so that the connection and the threads are there
            solution, total_ms = timed(partial(client.solve, problem, timeout_ms=LONGEST_MS))
            rows.append(
                {
                    "F, K, M": _listed(size),
                    "Status": solution.status,
                    "Solve, ms": f"{solution.timing_ms.solve:.0f}",
                    "Round trip minus solve, ms": f"{total_ms - solution.timing_ms.solve:.0f}",
                    "Peak memory, MB": f"{resident_mb(service, peak=True):.0f}",
                    "Of it above idle, MB": f"{resident_mb(service, peak=True) - idle_mb:.0f}",
                }
            )
    print_table("Whole carriers through `Client.solve`, at the default limits", rows)


def large_bodies() -> Iterator[tuple[str, bytes, dict[str, str]]]:
    """In each form, about as large as the limits allow. Each is answered in its own form."""
    problem, options = band(*FULL), {"timeout_ms": 500}
    binary = b"".join(solve_call(problem, "search", options).write(MSGPACK))
    in_msgpack = dict.fromkeys(("Content-Type", "Accept"), MSGPACK.media_type)
    yield "MessagePack", binary, in_msgpack
    yield "MessagePack, gzip", gzip.compress(binary, 1), in_msgpack | {"Content-Encoding": "gzip"}
    yield "JSON, base64", request(problem, "base64", **options), {}

    rounded = {
        name: {"re": matrix.real.round(9), "im": matrix.imag.round(9)}
        for name in ("user_channels", "eavesdropper_channels")
        for matrix in [getattr(problem, name)]
    }
    split = request(problem, **rounded, **options)
    yield "JSON, split", split, {}
    yield "JSON, split, gzip", gzip.compress(split, 1), {"Content-Encoding": "gzip"}
    yield "JSON, split, cut short", split[:-1], {}

    fewer = band(290, 64, 64)
    pairs = orjson.dumps(
        fewer.user_channels.round(9)[..., None].view(float), option=orjson.OPT_SERIALIZE_NUMPY
    )
    objects = re.sub(rb"\[([^][,]+),([^][,]+)\]", rb'{"re":\1,"im":\2}', pairs)
    for name, entries in ("pairs", pairs), ("objects", objects):
        yield f"JSON, {name}", request(fewer, "base64", user_channels=orjson.Fragment(entries), **options), {}


def delays(only: str) -> None:
    small, rows = request(problems(1)[0]), []
    with ServiceProcess(workers=2) as service, Caller(service.url) as caller, ThreadPoolExecutor(1) as sender:
        for name, body, headers in large_bodies():
            if only not in name:
                continue
            with Caller(service.url) as large_caller:
                large, times_ms = sender.submit(large_caller.post, body, headers=headers), []
                while not large.done():
                    times_ms.append((reply := caller.post(small)).round_trip_ms)
                    reply.answer()
            rows.append(
                {
                    "Form": name,
                    "Body, MB": f"{len(body) / 1e6:.0f}",
                    "Status": large.result().status,
                    "Answer, MB": f"{len(large.result().body) / 1e6:.0f}",
                    "Round trip, s": f"{large.result().round_trip_ms / 1e3:.1f}",
                    "Small requests meanwhile": len(times_ms),
                    "The slowest, ms": f"{max(times_ms):.0f}",
                    "Peak memory so far, MB": f"{resident_mb(service, peak=True):.0f}",
                }
            )
    print_table("A large request, and small ones sent one after another beside it, on two workers", rows)


def crowd(callers: int) -> None:
    """Callers that each send every form of large body, and do not wait when they are refused."""
    bodies = list(large_bodies())

    def send_all(first: int) -> list[int]:
        with Caller(service.url) as caller:
            turn = bodies[first % len(bodies) :] + bodies[: first % len(bodies)]
            return [caller.post(body, headers=headers).status for _, body, headers in turn]

    with ServiceProcess(workers=2) as service, ThreadPoolExecutor(callers) as pool:
        statuses = [status for some in pool.map(send_all, range(callers)) for status in some]
        counts = {f"Status {status}": statuses.count(status) for status in sorted(set(statuses))}
        peak = {"Peak memory, MB": f"{resident_mb(service, peak=True):.0f}"}
    print_table(f"{callers} callers with large requests at once", [{**counts, **peak}])


def whole_parse() -> None:
    """What the pieces save: the time for which one call of the parser would stop every other request."""
    rows: list[dict[str, object]] = [
        {"Form": name, "Parsed whole, ms": f"{timed(partial(orjson.loads, body))[1]:.0f}"}
        for name, body, _ in large_bodies()
        if name in ("JSON, base64", "JSON, split")
    ]
    print_table("orjson on the whole body", rows)


def _listed(size: tuple[int, ...]) -> str:
    return ", ".join(map(str, size))


def main(part: str = "", repeats: int = 50, form: str = "", callers: int = 4, skip: int = 0) -> None:
    """`part` is one of cell, carriers, delays, crowd and whole; by default all run.

    `form` picks among the bodies of `delays` by name, and `skip` leaves out the first carriers.
    """
    parts = {
        "cell": partial(round_trip, repeats),
        "carriers": partial(carriers, skip),
        "delays": partial(delays, form),
        "crowd": partial(crowd, callers),
        "whole": whole_parse,
    }
    for run in [parts[part]] if part else parts.values():
        run()


if __name__ == "__main__":
    typer.run(main)
