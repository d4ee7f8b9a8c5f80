"""How little effort a warm start needs on a channel that changes slowly."""

import numpy as np
import typer

import beampick
from benchmarks.channels import PAPER, problem_on, rayleigh
from benchmarks.report import print_table, track
from benchmarks.timing import solve

CORRELATIONS = (0.9999, 0.999, 0.99, 0.9)
RUNS = [("cold", 1), ("cold", 0.1), ("warm", 0.02), ("warm", 0.1), ("warm", 0.25), ("warm", 0.5)]


def fading(correlation: float, steps: int, seed: int) -> list[beampick.Problem]:
    """First-order Gauss-Markov fading at the paper's setting."""
    (m, k, j, _), rng = PAPER, np.random.default_rng(seed)
    states = [rayleigh(rng, k + j, m)]
    while len(states) < steps:
        states.append(correlation * states[-1] + np.sqrt(1 - correlation**2) * rayleigh(rng, k + j, m))
    return [problem_on(rows, PAPER) for rows in states]


def main(tracks: int = 20, steps: int = 100) -> None:
    beampick.warm_up()
    shares = np.zeros((len(RUNS), len(CORRELATIONS)))
    times: list[list[float]] = [[] for _ in RUNS]
    for column, correlation in enumerate(track(CORRELATIONS, "Correlations")):
        reference = 0.0
        for seed in range(tracks):
            first, *rest = fading(correlation, steps, seed)
            selections = [solve(first).selected_antennas] * len(RUNS)
            for step, problem in enumerate(rest):
                reference += solve(problem, effort=5).wssr
                for row, (start, effort) in enumerate(RUNS):
                    previous = selections[row] if start == "warm" else None
                    solution = solve(problem, effort=effort, seed=step, initial_antennas=previous)
                    selections[row] = solution.selected_antennas
                    shares[row, column] += solution.wssr
                    times[row].append(solution.timing_ms.solve)
        shares[:, column] /= reference
    rows: list[dict[str, object]] = [
        {"Start": start, "Effort": effort, "Time, ms": f"{np.median(times[row]):.2f}"}
        | {f"ρ = {rho}": f"{share:.2%}" for rho, share in zip(CORRELATIONS, shares[row], strict=True)}
        for row, (start, effort) in enumerate(RUNS)
    ]
    print_table(f"Share of a cold search at effort 5: {tracks} tracks of {steps} steps", rows)


if __name__ == "__main__":
    typer.run(main)
