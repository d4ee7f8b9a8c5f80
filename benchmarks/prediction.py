"""beampick's predictor beside others, in error and in delivered rate, from rest to 120 km/h."""

from collections import defaultdict
from functools import partial

import numpy as np
import typer
from matplotlib.figure import Figure

import beampick
from benchmarks.delivery import Complexes, Floats
from benchmarks.moving import USERS, Scene
from benchmarks.report import FIGURES, print_table
from benchmarks.rivals.predictors import ar_wiener, hold, vector_prony
from benchmarks.timing import in_parallel

SPEEDS = 0, 3, 15, 30, 45, 60, 90, 120
RIVALS = {"The last sounding": hold, "AR-Wiener": ar_wiener, "Vector Prony": vector_prony}
OURS, STALE = "beampick", "The last sounding, taken as exact"


def errors_db(predicted: Complexes, true: Complexes, scale: Complexes) -> Floats:
    """Of each terminal, over the power of `scale`."""
    return 10 * np.log10((abs(predicted - true) ** 2).sum((0, 2)) / (abs(scale) ** 2).sum((0, 2)))


def one_drop(scene: Scene, seed: int) -> dict[str, tuple[float, float, float]]:
    """The users' mean error in dB, and the promised and the delivered rate."""
    soundings, ages, true = scene.drop(seed)
    outcomes = {
        OURS: (beampick.predict(soundings, ages).channels, scene.predicted(seed)),
        STALE: (soundings[0], scene.fate(true, soundings[0])),
    }
    for name, predictor in RIVALS.items():
        rows = predictor(soundings)
        # They have no error of their own to state, so each is told its true one.
        users, others = np.split(errors_db(rows, true, rows), [USERS])
        told = {"csi_error_db": users, "eavesdropper_csi_error_db": others, "decoding_outage": 0.1}
        outcomes[name] = rows, scene.fate(true, rows, **told)
    return {
        name: (errors_db(rows, true, true)[:USERS].mean(), fate.promised.sum(), fate.delivered)
        for name, (rows, fate) in outcomes.items()
    }


def draw(means: dict[str, list[Floats]], drops: int) -> None:
    figure = Figure((6.5, 4.4), layout="constrained")
    axes = figure.subplots()
    styles = {OURS: "#0072B2", STALE: "#D55E00", "Vector Prony": "#009E73"}
    for (name, colour), marker in zip(styles.items(), "os^", strict=True):
        _, promised, delivered = np.transpose(means[name])
        label = name + ", told its true error" * (name in RIVALS)
        axes.plot(SPEEDS, delivered, color=colour, marker=marker, label=label)
        axes.plot(SPEEDS, promised, color=colour, marker=marker, markerfacecolor="none", linestyle="--")
    axes.set(xlabel="Speed (km/h)", ylabel="Secret bit/s/Hz", xticks=SPEEDS)
    axes.set_title(f"Promised (dashed) and delivered (solid), over {drops} drops", fontsize=10)
    axes.grid(color="0.88")
    axes.legend(fontsize=8, loc="center right")
    figure.savefig(FIGURES / "moving.png", dpi=130)


def main(drops: int = 100) -> None:
    beampick.warm_up()
    means = defaultdict[str, list[Floats]](list)
    for speed in SPEEDS:
        each = list(
            in_parallel(partial(one_drop, Scene(speed)), range(20_000, 20_000 + drops), f"{speed} km/h")
        )
        for name in each[0]:
            means[name].append(np.mean([drop[name] for drop in each], 0))
    for title, column in ("The users' mean error, dB", 0), ("Promised", 1), ("Delivered", 2):
        rows = [
            {"km/h": name}
            | {str(speed): f"{mean[column]:.1f}" for speed, mean in zip(SPEEDS, own, strict=True)}
            for name, own in means.items()
        ]
        print_table(title, rows)
    draw(means, drops)


if __name__ == "__main__":
    typer.run(main)
