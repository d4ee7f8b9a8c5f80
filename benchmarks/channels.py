"""Seeded problems."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import beampick

Size = tuple[int, int, int, int]  # M, K, J, N
PAPER: Size = (24, 6, 4, 6)
MASSIVE: Size = (128, 16, 8, 32)


def rayleigh(rng: np.random.Generator, *shape: int) -> NDArray[np.complex128]:
    """At the paper's path loss of 120 dB."""
    return 1e-6 * rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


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
