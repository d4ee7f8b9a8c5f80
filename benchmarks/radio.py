"""What each option for real radios gains over the obvious way of doing without it."""

from collections.abc import Callable

import numpy as np
import typer

import beampick
from benchmarks.channels import PAPER, problem_on, rayleigh
from benchmarks.report import print_table, track
from benchmarks.rivals.link import Array
from benchmarks.timing import solve

# Each scenario gives the problem with its option, and the WSSR of ignoring that.
Scenario = Callable[[np.random.Generator], tuple[beampick.Problem, float]]
M, K, J, N = PAPER


def wideband(rng: np.random.Generator) -> tuple[beampick.Problem, float]:
    rows = np.fft.fft(rayleigh(rng, 3, K + J, M), 8, axis=0) / np.sqrt(3)
    antennas = solve(problem_on(rows[0], PAPER)).selected_antennas
    return problem_on(rows, PAPER), solve(problem_on(rows, PAPER, available_antennas=antennas)).wssr


def _blind_to_error(rng: np.random.Generator) -> tuple[beampick.Problem, beampick.Solution]:
    rows, size = rayleigh(rng, K + J, M), (M, K, J, 10)
    problem = problem_on(rows, size, 20, csi_error_db=-15, eavesdropper_csi_error_db=-15)
    return problem, solve(problem_on(rows, size, 20))


def estimation_error(rng: np.random.Generator) -> tuple[beampick.Problem, float]:
    problem, blind = _blind_to_error(rng)
    return problem, beampick.evaluate(problem, blind.beamformers).wssr


def amplifiers(rng: np.random.Generator) -> tuple[beampick.Problem, float]:
    rows = rayleigh(rng, K + J, M)
    free = problem_on(rows, PAPER)
    problem, beams = problem_on(rows, PAPER, antenna_power_w=free.power_w / N), solve(free).beamformers
    overload = (abs(beams) ** 2).sum(1).max() / (free.power_w / N)
    return problem, beampick.evaluate(problem, beams / np.sqrt(overload)).wssr


def groups(rng: np.random.Generator) -> tuple[beampick.Problem, float]:
    rows, members = rayleigh(rng, K + J, M), np.arange(M).reshape(N, -1)
    gains: Array = (abs(rows[:K]) ** 2).sum(0)
    antennas = members[range(N), gains[members].argmax(1)]
    return problem_on(rows, PAPER, antenna_groups=members), solve(
        problem_on(rows, PAPER, available_antennas=antennas)
    ).wssr


SCENARIOS: dict[tuple[str, str], Scenario] = {
    ("8 subcarriers, 3 taps", "antennas chosen on one subcarrier"): wideband,
    ("−15 dB error, N = 10, 20 dBm", "beams for perfect knowledge"): estimation_error,
    ("1/N of the budget per antenna", "beams scaled down to fit"): amplifiers,
    ("6 groups of 4", "the strongest of each group"): groups,
}


def main(draws: int = 200) -> None:
    beampick.warm_up()
    rows: list[dict[str, object]] = []
    for (option, otherwise), scenario in track(list(SCENARIOS.items()), "Options"):
        cases, ignoring = zip(*(scenario(np.random.default_rng(seed)) for seed in range(draws)), strict=True)
        solutions = [solve(problem) for problem in cases]
        wssr = np.mean([solution.wssr for solution in solutions])
        rows.append(
            {
                "Option": option,
                "Without it": f"{np.mean(ignoring):.2f}: {otherwise}",
                "`search`": f"{wssr:.2f}",
                "Gain": f"{wssr / np.mean(ignoring) - 1:+.0%}",
                "`so`": f"{np.mean([solve(problem, 'so').wssr for problem in cases]):.2f}",
                "`search`, ms": f"{np.median([solution.timing_ms.solve for solution in solutions]):.1f}",
            }
        )
    print_table(f"Mean WSSR with and without each option: {draws} draws", rows)
    claimed = np.mean([_blind_to_error(np.random.default_rng(seed))[1].wssr for seed in range(draws)])
    print(f"The answer for perfect knowledge claims {claimed:.1f} bit/s/Hz.")


if __name__ == "__main__":
    typer.run(main)
