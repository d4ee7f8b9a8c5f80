"""The signal model in plain NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def link(H: Array, G: Array, W: Array) -> tuple[Array, Array, Array]:
    """Per user: the wanted amplitude, noise plus interference, and the leakage."""
    amplitude = H @ W
    interference = (abs(amplitude) ** 2 * (1 - np.eye(len(H)))).sum(1)
    return np.diag(amplitude), 1 + interference, (abs(G @ W) ** 2).sum(0)


def margins(H: Array, G: Array, W: Array) -> Array:
    """Secrecy rates in bit/s/Hz, before they are cut off at 0."""
    amplitude, disturbance, leakage = link(H, G, W)
    return np.log2((1 + abs(amplitude) ** 2 / disturbance) / (1 + leakage))


def wssr(H: Array, G: Array, W: Array) -> float:
    return float(np.maximum(margins(H, G, W), 0).sum())


def nulling_beams(H: Array, G: Array) -> Array:
    """Regularised zero-forcing of users and eavesdroppers, at equal power."""
    K, M = H.shape
    W = np.linalg.solve(H.conj().T @ H + G.conj().T @ G + K * np.eye(M), H.conj().T)
    return W / np.linalg.norm(W, axis=0) / np.sqrt(K)


def strongest(H: Array, N: int) -> Array:
    return np.argsort(-(abs(H) ** 2).sum(0))[:N]


def on_antennas(beamformer: Callable[[Array, Array], Array], H: Array, G: Array, antennas: Array) -> Array:
    W = np.zeros(H.shape[::-1], complex)
    W[antennas] = beamformer(H[:, antennas], G[:, antennas])
    return W
