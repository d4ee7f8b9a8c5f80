"""Seeded problems."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import beampick

Size = tuple[int, int, int, int]  # M, K, J, N
PAPER: Size = (24, 6, 4, 6)
MASSIVE: Size = (128, 16, 8, 32)
CELL: Size = (64, 16, 4, 32)
SUB_BANDS = 68


def rayleigh(rng: np.random.Generator, *shape: int) -> NDArray[np.complex128]:
    """At the paper's path loss of 120 dB."""
    return 1e-6 * rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def clustered(
    rng: np.random.Generator, subcarriers: int, terminals: int, antennas: int, spread_db: float = 40
) -> NDArray[np.complex128]:
    """F × terminals × M over 100 MHz, from a half-wavelength line array to terminals in a 120° sector.

    Each has 12 clusters of 8 rays, with a delay spread of 300 ns and an angular spread of about 15°. Their
    mean gains lie evenly within `spread_db`, about the paper's path loss.
    """
    shape = terminals, 12, 8
    delays = rng.exponential(600e-9, shape[:2])
    powers = np.exp(-delays / 600e-9)
    bearings = (
        rng.uniform(-60, 60, (terminals, 1, 1)) + rng.normal(0, 15, (*shape[:2], 1)) + rng.normal(0, 2, shape)
    )
    steering = np.exp(1j * np.pi * np.sin(np.radians(bearings))[..., None] * np.arange(antennas))
    rays = rayleigh(rng, *shape) * np.sqrt(powers / powers.sum(1, keepdims=True) / shape[2])[..., None]
    phases = np.exp(-2j * np.pi * np.linspace(0, 100e6, subcarriers)[:, None, None] * delays)
    gains = 10 ** (rng.uniform(-spread_db / 2, spread_db / 2, (terminals, 1)) / 20)
    return gains * np.einsum("ftc,tcm->ftm", phases, np.einsum("tcr,tcrm->tcm", rays, steering))


def problem_on(
    rows: NDArray[np.complex128], size: Size, power_dbm: float = 10, **options: Any
) -> beampick.Problem:
    """`rows` holds the users and then the eavesdroppers, all with the paper's noise of −120 dBm."""
    _, k, _, n = size
    power_w = 10 ** (power_dbm / 10 - 3)
    return beampick.Problem(
        rows[..., :k, :], rows[..., k:, :], rf_chains=n, power_w=power_w, noise_w=1e-15, **options
    )


def problems(
    count: int, size: Size = PAPER, band: tuple[int, ...] = (), **options: Any
) -> list[beampick.Problem]:
    m, k, j, _ = size
    return [
        problem_on(rows, size, **options)
        for rows in rayleigh(np.random.default_rng(0), count, *band, k + j, m)
    ]


def listed(size: Size) -> str:
    return ", ".join(map(str, size))
