"""Asked against measured outage, for soundings as radios give them: each fault alone, and in pairs."""

from dataclasses import replace

import numpy as np
import typer

import beampick
from benchmarks.delivery import outage
from benchmarks.moving import Scene
from benchmarks.radios import FAULTS, Fault
from benchmarks.report import print_table
from benchmarks.timing import in_parallel

CELLS = {
    "5 km/h, 32 antennas": Scene(speed_kmh=5),
    "20 km/h, 16 antennas": Scene(speed_kmh=20, users=3, antennas=16, subcarriers=12, soundings=16),
}


def pairs(count: int) -> list[tuple[Fault, ...]]:
    """Drawn by lot, in the order in which a radio would do them: gaps, and then copies, come last.

    Gaps in the copies would leave a part of the channel with ages that are always wrong, which nothing shows.
    """
    last = "held_hops", "hopping", "half_the_array", "comb", "dead_chain", "read_twice"
    faults, rng = FAULTS, np.random.default_rng(0)
    drawn = [[faults[each] for each in rng.choice(len(faults), 2, replace=False)] for _ in range(count)]
    order = {name: place for place, name in enumerate(last, 1)}
    return [tuple(sorted(pair, key=lambda fault: order.get(fault.__name__, 0))) for pair in drawn]


def main(drops: int = 40, pair_count: int = 16, first_seed: int = 30_000, only: str = "") -> None:
    beampick.warm_up()
    seeds = range(first_seed, first_seed + drops)
    rows = []
    for faults in [(), *((fault,) for fault in FAULTS), *pairs(pair_count)]:
        name = " and ".join(fault.__name__ for fault in faults).replace("_", " ").capitalize() or "None"
        if only.lower() not in name.lower():
            continue
        row: dict[str, object] = {"Fault": name}
        for cell, scene in CELLS.items():
            fates = list(in_parallel(replace(scene, faults=faults).predicted, seeds, name))
            row[f"{cell}: delivered"] = f"{np.mean([each.delivered for each in fates]):.1f}"
            row[f"{cell}: undecoded, %"] = outage(fates, "undecoded").split(" (")[0]
            row[f"{cell}: overheard, %"] = outage(fates, "overheard").split(" (")[0]
            row[f"{cell}: warned, %"] = f"{100 * np.mean([each.is_warned for each in fates]):.0f}"
        rows.append(row)
    print_table(f"Asked: 10% undecoded and 5% overheard. {drops} drops", rows)


if __name__ == "__main__":
    typer.run(main)
