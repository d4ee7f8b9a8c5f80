"""The paper's four figures, with `search` added."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import typer
from matplotlib.axes import Axes

import beampick
from benchmarks.channels import problems
from benchmarks.report import FIGURES, print_table
from benchmarks.timing import in_parallel, solve

POWERS_DBM = (-10, 0, 10, 20, 30)
CHAINS = (2, 4, 6, 8, 12, 16, 20)
ITERATIONS = 100
UNPRUNED = beampick.PddParameters(prune_users=False)
CURVES = {name: {"algorithm": name} for name in beampick.ALGORITHMS}
CURVES["pdd, no pruning"] = {"algorithm": "pdd", "pdd": UNPRUNED}


def convergence(draws: int, by_wssr: Axes, by_violation: Axes) -> None:
    cases = problems(draws)
    traces = list(in_parallel(lambda problem: solve(problem, "pdd", trace=True).trace, cases, "Convergence"))
    steps = np.arange(1, ITERATIONS + 1)

    def held(values: Sequence[float]) -> Sequence[float]:
        """A run that has ended keeps its last value."""
        return np.pad(values, (0, ITERATIONS), "edge")[:ITERATIONS]

    by_wssr.plot(
        steps, np.mean([held(trace.wssr) for trace in traces], 0), "C1", label="pdd, relaxed selection"
    )
    by_wssr.axhline(np.mean([solve(problem).wssr for problem in cases]), color="C0", label="search")
    by_wssr.set(xlabel="Outer iteration", ylabel="WSSR (bit/s/Hz)", title="WSSR by iteration")
    violations = np.array([held(trace.violation) for trace in traces])
    by_violation.semilogy(steps, violations.mean(0), "C1", label="mean")
    by_violation.fill_between(
        steps, *np.quantile(violations, (0.05, 0.95), 0), color="C1", alpha=0.2, label="5% to 95%"
    )
    by_violation.set(xlabel="Outer iteration", ylabel="Constraint violation", title="Violation by iteration")
    converged, median = np.mean(violations[:, -1] < 1e-4), np.median([len(trace.wssr) for trace in traces])
    print(f"Violation under 1e-4 by iteration {ITERATIONS}: {converged:.1%} of draws; median {median:.0f}.\n")


def sweep(axes: Axes, label: str, cases: dict[int, list[beampick.Problem]]) -> None:
    def every_curve(problem: beampick.Problem) -> list[float]:
        return [solve(problem, **options).wssr for options in CURVES.values()]

    means = {
        x: np.mean(list(in_parallel(every_curve, draws, f"{label}: {x}")), 0) for x, draws in cases.items()
    }
    for name, curve in zip(CURVES, np.transpose(list(means.values())), strict=True):
        axes.plot(list(cases), curve, "C1:" if "pruning" in name else "o-", markersize=4, label=name)
    axes.set(
        xlabel=label, ylabel="WSSR (bit/s/Hz)", title=f"WSSR by {label.split(' (')[0]}", xticks=list(cases)
    )
    rows = [
        {label: x} | {name: f"{v:.2f}" for name, v in zip(CURVES, row, strict=True)}
        for x, row in means.items()
    ]
    print_table(f"Mean WSSR by {label}", rows)


def main(draws: int = 500) -> None:
    beampick.warm_up()
    figure, ((first, second), (third, fourth)) = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
    convergence(draws, first, second)
    sweep(third, "power (dBm)", {dbm: problems(draws, power_dbm=dbm) for dbm in POWERS_DBM})
    sweep(fourth, "RF chains", {n: problems(draws, (24, 6, 4, n)) for n in CHAINS})
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    figure.savefig(FIGURES / "paper.png", dpi=110)


if __name__ == "__main__":
    typer.run(main)
