"""A live cell on the demo's street: with its own time counted, under rough conditions, and for long."""

import multiprocessing
import statistics
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from enum import StrEnum
from itertools import chain, islice, pairwise
from typing import Annotated, NamedTuple
from uuid import uuid4

import numpy as np
import typer

import beampick
from beampick_service.cli.street import Block, Controller, Scene, Totals, controller_of, simulate
from beampick_service.client import Client
from beampick_service.process import ServiceProcess
from benchmarks.controllers import WINDOW, Stateless, ZeroForcing, with_best_back_off
from benchmarks.report import print_table, track
from benchmarks.serving.memory import own_resident_mb

STREET = Scene()
STROLL = Scene(speeds_kmh=(3,), period_ms=20, step_ms=5)
WIDE = replace(STROLL, subcarriers=68, antennas=64, rf_chains=32, users=16, eavesdroppers=4, step_ms=10)
SCENES = {"Stroll": STROLL, "Street": STREET, "100 MHz cell": WIDE}

WALK = replace(STROLL, period_ms=10)
CROWD = replace(WALK, speeds_kmh=(3, 5, 15), churn_ms=200)
ROUGH_SCENES = {
    "Walk": WALK,
    "Walk, impaired soundings": replace(WALK, is_impaired=True),
    "Walk, calibration error of −12 dB": replace(WALK, calibration_db=-12),
    "Walk, that error without feedback": replace(WALK, calibration_db=-12, has_feedback=False),
    "Walk, soundings that hop over two halves": replace(WALK, hops=2),
    "Walk, `max_antenna_changes: 1`": replace(WALK, settings={"max_antenna_changes": 1}),
    "Crowd: a new user every 200 ms": CROWD,
}


class Table(StrEnum):
    time = "time"
    promises = "promises"
    endurance = "endurance"


def times(totals: Totals) -> dict[str, object]:
    return {"Mean, ms": f"{totals.mean_ms:.2f}", "99%, ms": f"{totals.p99_ms:.2f}"}


def rates(totals: Totals) -> dict[str, object]:
    return {
        "Promised": f"{totals.promised:.1f}",
        "Delivered": f"{totals.delivered:.1f}",
        "Undecoded, %": f"{100 * totals.undecoded:.1f}",
        "Overheard, %": f"{100 * totals.overheard:.1f}",
    }


def in_real_time(scene: Scene, drops: int, client: Client) -> Iterator[tuple[str, Totals]]:
    """Of each method, on the same drops."""

    def library_cell() -> Controller:
        return controller_of(beampick.Cell(scene.subcarriers))

    def service_cell() -> Controller:
        return controller_of(client.cell(uuid4().hex, subcarriers=scene.subcarriers))

    def run(new_controller: Callable[[], Controller]) -> list[list[Block]]:
        return [list(simulate(scene, seed, new_controller(), real_time=True)) for seed in range(drops)]

    yield "`Cell`", Totals.of(chain(*run(library_cell)))
    yield "`Cell` over HTTP", Totals.of(chain(*run(service_cell)))
    yield f"`solve` on the last {WINDOW} soundings", Totals.of(chain(*run(Stateless)))
    unsafe = run(ZeroForcing)
    yield "NumPy RZF, best fixed back-off", Totals.of(with_best_back_off([*chain(*unsafe)]))
    # What link adaptation would aim for, if it knew even what leaks.
    adapted = (with_best_back_off(drop, for_each_user=True) for drop in unsafe)
    yield "NumPy RZF, best back-off for each user", Totals.of(chain(*adapted))


def print_real_time(drops: int, length_ms: float, only: str) -> None:
    rows: list[dict[str, object]] = []
    with ServiceProcess(workers=1) as service, Client(service.url) as client:
        for name in track([name for name in SCENES if only in name], "In real time"):
            for method, totals in in_real_time(replace(SCENES[name], length_ms=length_ms), drops, client):
                row = {"Scene": name, "Method": method} | rates(totals) | times(totals)
                rows.append(row | {"Calls": totals.decisions})
    if rows:
        print_table(f"Secret bit/s/Hz, with each decision's time counted. {drops} × {length_ms:g} ms", rows)


def with_half_the_time(scene: Scene) -> Scene:
    usual_ms = statistics.median(block.decision_ms for block in simulate(replace(scene, length_ms=100)))
    return replace(scene, settings={"timeout_ms": usual_ms / 2})


def print_promises(drops: int, length_ms: float, only: str) -> None:
    rows = []
    scenes = (
        SCENES | ROUGH_SCENES | {"Street, a deadline of half its usual solve": with_half_the_time(STREET)}
    )
    for name in track([name for name in scenes if only in name], "With a fixed step"):
        scene = replace(scenes[name], length_ms=length_ms)
        totals = Totals.of(block for seed in range(drops) for block in simulate(scene, seed))
        changes = {"Antenna changes": f"{totals.antenna_changes:.2f}"}
        rows.append({"Scene": name, "Step, ms": f"{scene.step_ms:g}"} | rates(totals) | changes)
    if rows:
        print_table(f"A fixed step. Asked: 10% undecoded and 5% overheard. {drops} × {length_ms:g} ms", rows)


class Stretch(NamedTuple):
    last_call: int
    totals: Totals
    terminals: int
    reserved_mb: float
    grown_mb: float  # the resident memory, over that before the cell was made


def endure(scene: Scene, window: int, ends: tuple[int, ...]) -> list[Stretch]:
    """Of the `window` calls before each of the `ends`."""
    beampick.warm_up()
    # A tiny cell loads the code. A large one would leave free memory behind, and hide the growth.
    list(simulate(replace(scene, subcarriers=2, antennas=4, rf_chains=2, users=1, length_ms=50)))
    before_mb = own_resident_mb()
    cell = beampick.Cell(scene.subcarriers)
    blocks = simulate(replace(scene, length_ms=np.inf), 0, controller_of(cell))
    stretches = []
    for start, end in pairwise((0, *ends)):
        totals = Totals.of(deque(islice(blocks, end - start), maxlen=window))
        grown_mb = own_resident_mb() - before_mb
        stretches.append(Stretch(end, totals, len(cell.terminals()), cell.memory_bytes() / 1e6, grown_mb))
    return stretches


def print_endurance(calls: int) -> None:
    window = calls // 40
    runs = [
        (CROWD, (2 * window, calls // 2, calls)),
        (replace(CROWD, subcarriers=10 * CROWD.subcarriers), (2 * window,)),
    ]
    rows: list[dict[str, object]] = []
    for scene, ends in track(runs, "Endurance"):
        # In a new process, whose heap has no room left over from other work.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            stretches = pool.submit(endure, scene, window, ends).result()
        rows += [
            {
                "Sub-bands": scene.subcarriers,
                "Calls": f"{stretch.last_call - window + 1} to {stretch.last_call}",
                "Delivered": f"{stretch.totals.delivered:.1f}",
                **times(stretch.totals),
                "Terminals held": stretch.terminals,
                "`memory_bytes`, MB": f"{stretch.reserved_mb:.1f}",
                "Growth of RSS, MB": f"{stretch.grown_mb:.1f}",
            }
            for stretch in stretches
        ]
    print_table(f"One cell in the crowd, with a step of {CROWD.step_ms:g} ms", rows)


def main(
    table: Annotated[list[Table] | None, typer.Option(help="Only this table. It may be repeated.")] = None,
    only: Annotated[str, typer.Option(help="Only the scenes with this in their names.")] = "",
    drops: Annotated[int, typer.Option(min=1, help="Of each scene.")] = 4,
    length_ms: Annotated[float, typer.Option(min=1, help="Of each drop.")] = 600,
    calls: Annotated[int, typer.Option(min=80, help="In the run for endurance.")] = 20_000,
    quick: Annotated[bool, typer.Option("--quick", help="One drop of 100 ms, and 400 calls.")] = False,
) -> None:
    if quick:
        drops, length_ms, calls = 1, 100, 400
    tables = table or list(Table)
    beampick.warm_up()
    if Table.time in tables:
        print_real_time(drops, length_ms, only)
    if Table.promises in tables:
        print_promises(drops, length_ms, only)
    if Table.endurance in tables:
        print_endurance(calls)


if __name__ == "__main__":
    typer.run(main)
