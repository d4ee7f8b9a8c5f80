"""A 100 MHz cell beside NumPy's zero-forcing: plain, with each option, and under a deadline."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import typer

import beampick
from benchmarks.channels import CELL, SUB_BANDS, clustered, problem_on
from benchmarks.report import print_table, track
from benchmarks.rivals.band import zero_force
from benchmarks.timing import solve, timed

M, K, J, N = CELL
RADIO = {"csi_error_db": -20, "eavesdropper_csi_error_db": -15, "antenna_power_w": 0.01 / N}
JAMMING = {
    "eavesdropper_csi_error_db": -10,
    "hidden_eavesdropper_gain_db": [-120, -120],
    "artificial_noise": True,
}
# The options of the problem, and the effort.
CASES: dict[str, tuple[dict[str, Any], float]] = {
    "`search`": ({}, 1),
    "`search`, effort 10": ({}, 10),
    "Errors and amplifier limits": (RADIO, 1),
    "The same, effort 10": (RADIO, 10),
    "A floor of 1 bit/s/Hz": ({"min_secrecy_rate": 1}, 1),
    "8 users of two antennas": ({"user_antennas": 2}, 1),
    "Jamming, at 5% outage": (JAMMING, 1),
}
RZF, HURRIED = "RZF in NumPy", "Errors and limits, in a third of the time"


def main(draws: int = 10, repeats: int = 5) -> None:
    beampick.warm_up()
    rates, times = defaultdict[str, list[float]](list), defaultdict[str, list[float]](list)
    for seed in track(range(draws), "Draws"):
        rows = clustered(np.random.default_rng(seed), SUB_BANDS, K + J, M)
        plain = problem_on(rows, CELL)
        runs = [timed(partial(zero_force, plain)) for _ in range(2 * repeats)]
        rates[RZF].append(beampick.evaluate(plain, runs[0][0]).wssr)
        times[RZF].append(np.median([elapsed for _, elapsed in runs]))

        def record(name: str, solutions: list[beampick.Solution]) -> None:
            rates[name].append(np.median([solution.wssr for solution in solutions]))
            times[name].append(np.median([solution.timing_ms.solve for solution in solutions]))

        for name, (options, effort) in CASES.items():
            problem = problem_on(rows, CELL, **options)
            record(name, [solve(problem, effort=effort) for _ in range(repeats)])
            if options is RADIO and effort == 1:
                record(
                    HURRIED, [beampick.solve(problem, timeout_ms=times[name][-1] / 3) for _ in range(repeats)]
                )

    table: list[dict[str, object]] = [
        {
            "Case": name,
            "WSSR": f"{np.mean(rates[name]):.2f}",
            "Time, ms": f"{np.median(times[name]):.1f}",
            "Over RZF's": f"{np.median(np.divide(times[name], times[RZF])):.1f}",
        }
        for name in rates
    ]
    print_table(f"F, M, K, J, N = {SUB_BANDS}, {M}, {K}, {J}, {N}: {draws} draws", table)


if __name__ == "__main__":
    typer.run(main)
