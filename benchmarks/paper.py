"""The paper's four figures, with `search` added."""

from collections.abc import Sequence

import numpy as np
import typer
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import beampick
from beampick_service.cli.output.plots import draw_curves
from beampick_service.cli.output.summary import Summary
from benchmarks.channels import problems
from benchmarks.report import FIGURES, print_table

POWERS_DBM = (-10, 0, 10, 20, 30)
CHAINS = (2, 4, 6, 8, 12, 16, 20)
ITERATIONS = 100
UNPRUNED = beampick.PddParameters(prune_users=False)
CURVES = {name: {"algorithm": name} for name in beampick.ALGORITHMS}
CURVES["pdd, no pruning"] = {"algorithm": "pdd", "pdd": UNPRUNED}


def convergence(draws: int, by_wssr: Axes, by_violation: Axes) -> None:
    cases = problems(draws)
    traces = [each.trace for each in beampick.solve_many(cases, "pdd", fallback=False, trace=True)]
    steps = np.arange(1, ITERATIONS + 1)

    def held(values: Sequence[float]) -> Sequence[float]:
        """A run that has ended keeps its last value."""
        return np.pad(values, (0, ITERATIONS), "edge")[:ITERATIONS]

    relaxed = np.mean([held(trace.wssr) for trace in traces], 0)
    by_wssr.axhline(np.mean([each.wssr for each in beampick.solve_many(cases)]), color="k", label="search")
    by_wssr.plot(steps, relaxed, "C0--", label="pdd, relaxed selection")
    by_wssr.set(xlabel="Outer iteration", ylabel="WSSR (bit/s/Hz)")
    violations = np.array([held(trace.violation) for trace in traces])
    by_violation.semilogy(steps, violations.mean(0), "C0--", label="pdd, mean")
    spread = np.quantile(violations, (0.05, 0.95), 0)
    by_violation.fill_between(steps, *spread, color="C0", alpha=0.2, label="5% to 95% of draws")
    by_violation.set(xlabel="Outer iteration", ylabel="Constraint violation")
    for axes in (by_wssr, by_violation):
        axes.grid(color="0.88")
        axes.legend(fontsize=8)
    converged, median = np.mean(violations[:, -1] < 1e-4), np.median([len(trace.wssr) for trace in traces])
    print(f"Violation under 1e-4 by iteration {ITERATIONS}: {converged:.1%} of draws; median {median:.0f}.\n")


def sweep(axes: Axes, field: str, cases: dict[int, list[beampick.Problem]]) -> None:
    runs = [(x, name, problem) for x, draws in cases.items() for problem in draws for name in CURVES]
    jobs = [(problem, CURVES[name]) for _, name, problem in runs]
    summary = Summary([field])
    for (x, name, _), solution in zip(
        runs, beampick.solve_many(jobs, fallback=False, progress=True), strict=True
    ):
        summary.add([x], name, solution)
    draw_curves(axes, summary)
    rows = [
        {field: x} | {name: f"{mean.value:.2f}" for name, mean in means.items()}
        for (x,), means in summary.means.items()
    ]
    print_table(f"Mean WSSR by {field}", rows)


def main(draws: int = 500) -> None:
    figure = Figure((10, 7.5), layout="constrained")
    (first, second), (third, fourth) = figure.subplots(2, 2)
    convergence(draws, first, second)
    sweep(third, "power_dbm", {dbm: problems(draws, power_dbm=dbm) for dbm in POWERS_DBM})
    sweep(fourth, "rf_chains", {n: problems(draws, (24, 6, 4, n)) for n in CHAINS})
    figure.savefig(FIGURES / "paper.png", dpi=110)


if __name__ == "__main__":
    typer.run(main)
