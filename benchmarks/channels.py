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


def moving(
    rng: np.random.Generator,
    ages_ms: NDArray[np.float64],
    speeds_kmh: NDArray[np.float64],
    subcarriers: int = 8,
    antennas: int = 32,
    receive_antennas: int = 1,
) -> NDArray[np.complex128]:
    """Ages × F × (terminals · their antennas) × M at 3.5 GHz, for sub-bands of 1.44 MHz and a line array.

    A terminal has 4 to 16 clusters of 10 rays, and half have a line of sight too. Each ray has a Doppler
    shift of its own, by its angle of arrival. The terminals' gains lie within 20 dB.
    """
    frequencies, terminals = 1.44e6 * np.arange(subcarriers), []
    for speed in speeds_kmh:
        clusters, spread = rng.integers(4, 17), 10 ** rng.uniform(-7.3, -6.3)
        delays = np.append(0, rng.exponential(2 * spread, clusters))
        powers = np.exp(-delays / (2 * spread)) * 10 ** rng.normal(0, 0.3, clusters + 1)
        powers[0] = powers[1:].sum() * 10 ** rng.normal(0.5, 0.4) * rng.integers(2)
        scattered = np.arange(clusters + 1)[:, None] > 0
        shape = clusters + 1, 10
        departures = rng.uniform(-55, 55) + scattered * (
            rng.normal(0, 12, (shape[0], 1)) + rng.normal(0, 2, shape)
        )
        arrivals = np.radians(rng.uniform(0, 360, (shape[0], 1)) + scattered * rng.normal(0, 12, shape))
        rays = np.exp(2j * np.pi * rng.random(shape) * scattered) / np.where(scattered, np.sqrt(10), 10)
        rays *= 1e-6 * 10 ** rng.uniform(-0.5, 0.5) * np.sqrt(powers / powers.sum())[:, None]
        doppler_khz = speed / 3.6 / 0.0857e3 * np.cos(arrivals - rng.uniform(0, 2 * np.pi))
        paths = rays * np.exp(-2j * np.pi * ages_ms[:, None, None] * doppler_khz)
        received = np.exp(1j * np.pi * np.sin(arrivals) * np.arange(receive_antennas)[:, None, None])
        sent = np.exp(1j * np.pi * np.sin(np.radians(departures))[..., None] * np.arange(antennas))
        by_cluster = np.einsum("tcr,acr,crm->tacm", paths, received, sent, optimize=True)
        terminals.append((np.exp(-2j * np.pi * frequencies[:, None] * delays) @ by_cluster).swapaxes(1, 2))
    return np.concatenate(terminals, axis=2)


def sounded(
    rng: np.random.Generator, channels: NDArray[np.complex128], snr_db: float
) -> NDArray[np.complex128]:
    """With white noise, so far below each row's mean power."""
    deviations = np.sqrt((abs(channels) ** 2).mean((0, 1, 3)) / 10 ** (snr_db / 10))[:, None]
    noisy: NDArray[np.complex128] = channels + deviations * 1e6 * rayleigh(rng, *channels.shape)
    return noisy
