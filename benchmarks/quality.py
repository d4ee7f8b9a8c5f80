"""Quality against time at the paper's setting, for every algorithm and for what one would use instead."""

from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import typer

import beampick
from benchmarks.channels import problems
from benchmarks.report import FIGURES, print_table, track
from benchmarks.rivals import enumeration, general, numpy_paper
from benchmarks.rivals.link import Array, wssr
from benchmarks.timing import in_parallel, solve, timed

Method = Callable[[beampick.Problem], Array]  # gives beamformers for a unit budget


def whitened(problem: beampick.Problem) -> tuple[Array, Array]:
    scale = np.sqrt(problem.power_w / problem.noise_w[0])
    return problem.user_channels * scale, problem.eavesdropper_channels * scale


def own(algorithm: beampick.Algorithm, **options: Any) -> Method:
    return lambda problem: solve(problem, algorithm, **options).beamformers / np.sqrt(problem.power_w)


def rival(method: Callable[[Array, Array, int], Array]) -> Method:
    return lambda problem: method(*whitened(problem), problem.rf_chains)


SEARCH = {f"search, effort {effort}": own("search", effort=effort) for effort in (0.1, 0.3, 1, 2, 10)}
PAPER = {name: own(name) for name in beampick.ALGORITHMS if name != "search"}
RIVALS = {
    "PDD in NumPy": rival(numpy_paper.pdd),
    "SO in NumPy": rival(numpy_paper.so),
    "CVXPY": rival(general.cvxpy),
    "L-BFGS": rival(general.lbfgs),
    "RZF": rival(general.rzf),
}


def main(draws: int = 100, repeats: int = 5) -> None:
    """`repeats` is how often beampick's methods run on each draw, to even out the machine's moods."""
    cases = problems(draws)
    best = np.array(
        list(in_parallel(lambda p: enumeration.best_wssr(*whitened(p), p.rf_chains), cases, "Enumerating"))
    )
    beampick.warm_up()
    methods = SEARCH | PAPER | RIVALS
    values, times = np.zeros((2, len(methods), draws))
    # The methods take turns on each draw, so that all see the same machine.
    for draw in track(range(draws), "Solving"):
        for place, (name, method) in enumerate(methods.items()):
            runs = [timed(partial(method, cases[draw])) for _ in range(1 if name in RIVALS else repeats)]
            values[place, draw] = wssr(*whitened(cases[draw]), runs[0][0])
            times[place, draw] = np.median([elapsed for _, elapsed in runs])

    shares = dict(zip(methods, values.sum(1) / best.sum(), strict=True))
    mean_ms = dict(zip(methods, times.mean(1), strict=True))
    rows: list[dict[str, object]] = [
        {
            "Method": name,
            "Share of reference": f"{shares[name]:.2%}",
            "Worst draw": f"{(values[place] / best).min():.1%}",
            "Mean time, ms": f"{mean_ms[name]:.2f}",
            "Faster than PDD in NumPy": f"{mean_ms['PDD in NumPy'] / mean_ms[name]:,.0f}×",
        }
        for place, name in enumerate(methods)
    ]
    print_table(f"Quality against time: {draws} draws, reference {best.mean():.2f} bit/s/Hz", rows)
    print(f"Draws on which any method beat the reference by 0.01%: {(values.max(0) > 1.0001 * best).sum()}")
    plot({name: (mean_ms[name], 100 * shares[name]) for name in methods})


def plot(points: dict[str, tuple[float, float]]) -> None:
    figure, axes = plt.subplots(figsize=(7.5, 4.4), layout="constrained")
    for group, style, label, offset, side in (
        (SEARCH, "o-", "beampick: search, by effort", (0, 6), "center"),
        (PAPER, "s", "beampick: the paper's methods", (6, -3), "left"),
        (RIVALS, "^", "without beampick", (0, -13), "center"),
    ):
        axes.plot(*zip(*(points[name] for name in group), strict=True), style, label=label)
        for name in group:
            text = name.removeprefix("search, effort ")
            axes.annotate(text, points[name], offset, textcoords="offset points", ha=side, fontsize=8)
    axes.set(
        xscale="log", ylim=(0, 108), xlabel="Mean time per problem (ms)", ylabel="WSSR (% of enumeration)"
    )
    axes.margins(x=0.08)
    axes.set_title("24 antennas, 6 chains, 6 users, 4 eavesdroppers, 10 dB")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(FIGURES / "quality.png", dpi=130)


if __name__ == "__main__":
    typer.run(main)
