"""The paper's PDD and SO as a researcher would write them: plain NumPy, eigenvectors and bisection.

They have the corrections of docs/paper.md without which they do not work, and none of the speed-ups.
"""

from collections.abc import Callable

import numpy as np

from benchmarks.rivals.link import Array, link, margins, nulling_beams, on_antennas


def surrogate(H: Array, G: Array, W: Array) -> tuple[Array, Array, Array]:
    """Per user: the linear term of the FP surrogate, and its curvatures for interference and leakage."""
    amplitude, disturbance, leakage = link(H, G, W)
    signal = abs(amplitude) ** 2
    return amplitude / disturbance, signal / (disturbance * (disturbance + signal)), 1 / (1 + leakage)


def beam_step(H: Array, G: Array, W: Array) -> Array:
    linear, user, leak = surrogate(H, G, W)
    values, vectors = np.linalg.eigh((H.conj().T * user) @ H + leak[:, None, None] * (G.conj().T @ G))
    values = np.maximum(values, 0)
    z = np.einsum("kmn,km->kn", vectors.conj(), H.conj() * linear[:, None])
    energy = abs(z) ** 2
    low, high = 0.0, np.sqrt(energy.sum()) + 1e-12
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if (energy / (values + middle) ** 2).sum() > 1 else (low, middle)
    return np.einsum("kmn,kn->mk", vectors, z / (values + high))


def fp(H: Array, G: Array, step: Callable[[Array, Array, Array], Array] = beam_step) -> Array:
    W, value = nulling_beams(H, G), -np.inf
    for _ in range(300):
        W = step(H, G, W)
        previous, value = value, margins(H, G, W).sum()
        if abs(value - previous) < 1e-5 * max(1, abs(value)):
            break
    return W


def so(H: Array, G: Array, N: int) -> Array:
    W, chosen = fp(H, G), []

    def value_with(m: int) -> tuple[float, float]:
        rows = [*chosen, m]
        rates = margins(H[:, rows], G[:, rows], W[rows])
        return np.maximum(rates, 0).sum(), rates.sum()

    for _ in range(N):
        chosen.append(max((m for m in range(len(W)) if m not in chosen), key=value_with))
    return on_antennas(fp, H, G, np.array(chosen))


def pdd(H: Array, G: Array, N: int) -> Array:
    M = H.shape[1]
    W, s, copy = nulling_beams(H, G), np.full(M, N / M), np.full(M, N / M)
    xi, mu, lam, rho = 0.0, np.zeros(M), np.zeros(M), 1.0
    for _ in range(150):
        value = -np.inf
        for _ in range(30):
            W = beam_step(H * s, G * s, W)
            linear, user, leak = surrogate(H * s, G * s, W)
            Q = (H.conj().T * user) @ H * (W.conj() @ W.T) + G.conj().T @ G * ((W.conj() * leak) @ W.T)
            Q = Q.real + (1 + np.diag(1 + (1 - copy) ** 2)) / (2 * rho)
            q = (linear.conj()[:, None] * H * W.T).sum(0).real
            s = np.linalg.solve(Q, 2 * q - xi - mu - (1 - copy) * lam + (N + copy) / rho) / 2
            copy = (s + rho * mu + s * s + s * rho * lam) / (1 + s * s)
            excess, apart, binary = s.sum() - N, s - copy, s * (1 - copy)
            penalty = (excess + rho * xi) ** 2 + ((apart + rho * mu) ** 2 + (binary + rho * lam) ** 2).sum()
            previous, value = value, margins(H * s, G * s, W).sum() * np.log(2) - penalty / (2 * rho)
            if abs(value - previous) < 1e-4 * max(1, abs(value)):
                break
        if max(abs(excess), abs(apart).max(), abs(binary).max()) < 1e-4:
            break
        xi, mu, lam = xi + excess / rho, mu + apart / rho, lam + binary / rho
        rho *= 0.9
    return on_antennas(fp, H, G, np.argsort(-s)[:N])
