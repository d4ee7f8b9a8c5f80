"""Eavesdroppers in the streets of Munich: a ray-traced grid of places as samples, and a map of what each
overhears. The scene comes with Sionna RT, and is made from OpenStreetMap's data."""

from pathlib import Path

import mitsuba as mi
import numpy as np
import sionna.rt as rt
import typer
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

import beampick

MAST, USERS = (8.5, 21.0, 27.0), 6
NOISE_W = (
    10 ** ((-174 + 7 - 30) / 10) * 1.44e6
)  # thermal in four resource blocks, with a noise figure of 7 dB
RADIO = {"rf_chains": 12, "power_w": 1.0, "noise_w": NOISE_W, "artificial_noise": True}
CREDIT = "Scene: Sionna RT's Munich, from data © OpenStreetMap contributors (ODbL)"
PLACES_AT_ONCE = 200


def streets(scene: rt.Scene, spacing_m: float) -> np.ndarray:
    """The places of a grid before the mast that have the sky above them, at the height of a handset."""
    x, y = np.meshgrid(np.arange(20, 220, spacing_m), np.arange(-80, 160, spacing_m))
    places = np.stack((x.ravel(), y.ravel(), np.full(x.size, 1.5)), 1)
    return places[~scene.mi_scene.ray_test(mi.Ray3f(mi.Point3f(places.T), mi.Vector3f(0, 0, 1))).numpy()]


def trace(scene: rt.Scene, places: np.ndarray) -> np.ndarray:
    """Places × antennas, at the carrier."""
    for name in list(scene.receivers):
        scene.remove(name)
    for number, place in enumerate(places):
        scene.add(rt.Receiver(f"place-{number}", place.tolist()))
    paths = rt.PathSolver()(scene, max_depth=4, samples_per_src=200_000, refraction=False, seed=0)
    return paths.cfr(mi.Float(0), normalize_delays=False, out_type="numpy").reshape(len(places), -1)


def excess(solution: beampick.Solution, channels: np.ndarray) -> np.ndarray:
    """Places × served users: what each place learns beyond the user's leakage rate, in bit/s/Hz."""
    jamming = NOISE_W + (abs(channels @ solution.noise_beams) ** 2).sum(1, keepdims=True)
    leaked = np.log2(1 + abs(channels @ solution.beamformers) ** 2 / jamming)
    over = leaked - [user.leakage_rate for user in solution.users]
    return over[:, [user.secrecy_rate > 0 for user in solution.users]]


def main(spacing_m: float = 3, seed: int = 0, plot: Path = Path("munich.png")) -> None:
    scene = rt.load_scene(rt.scene.munich)
    scene.frequency = 3.5e9
    scene.tx_array = rt.PlanarArray(num_rows=4, num_cols=8, pattern="tr38901", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("mast", MAST, look_at=(90, 60, 0)))
    places = streets(scene, spacing_m)
    channels = np.concatenate(
        [trace(scene, places[at : at + PLACES_AT_ONCE]) for at in range(0, len(places), PLACES_AT_ONCE)]
    )
    gains = (abs(channels) ** 2).mean(1)
    places, channels, gains = (each[gains > NOISE_W / 10] for each in (places, channels, gains))

    # Half of the places are shown to the solver, and the shares that are printed are of the other half.
    users, shown, unseen = np.split(
        np.random.default_rng(seed).permutation(len(places)), [USERS, len(places) // 2]
    )
    eavesdroppers = {
        "A white hidden eavesdropper": {"hidden_eavesdropper_gain_db": 10 * np.log10(gains[shown].mean())},
        f"{len(shown)} samples": {"eavesdropper_samples": channels[shown]},
    }
    figure = Figure((10, 5), layout="constrained")
    for axes, (name, known) in zip(figure.subplots(1, 2, sharey=True), eavesdroppers.items(), strict=True):
        solution = beampick.solve(beampick.Problem(channels[users], **RADIO, **known))
        shares = (excess(solution, channels[unseen]) > 0).mean(0)
        outcome = (
            f"{solution.wssr:.1f} bit/s/Hz; overheard at {shares.mean():.1%}, worst user {shares.max():.1%}"
        )
        print(f"{name}: {outcome}")
        colours = {"c": excess(solution, channels).max(1), "cmap": "RdBu_r", "norm": Normalize(-6, 6)}
        dots = axes.scatter(*places[:, :2].T, s=1.3 * spacing_m**2, marker="s", linewidths=0, **colours)
        axes.plot(*places[users, :2].T, "k^", markerfacecolor="white", label="Users")
        axes.plot(*MAST[:2], "k*", markersize=12, label="Mast")
        axes.set(xlabel="x (m)", aspect="equal", facecolor="0.82")
        axes.set_title(f"{name}, at 5% outage\n{outcome}", fontsize=9)
    figure.axes[0].set_ylabel("y (m)")
    figure.axes[0].legend(fontsize=8)
    figure.colorbar(dots, ax=figure.axes, label="Most overheard beyond a leakage rate (bit/s/Hz)", shrink=0.8)
    figure.supxlabel(CREDIT, fontsize=7)
    figure.savefig(plot, dpi=130)


if __name__ == "__main__":
    typer.run(main)
