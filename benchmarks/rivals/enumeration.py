"""The reference: every antenna set with every set of users.

Each pair is ranked by the true WSSR of nulling beams at equal power, and the best few hundred go to L-BFGS.
"""

import itertools
import math

import numba
import numpy as np

from benchmarks.rivals.general import lbfgs_beams
from benchmarks.rivals.link import Array, wssr

FINALISTS = 300


def best_wssr(H: Array, G: Array, N: int) -> float:
    K, M = H.shape
    antenna_sets = np.array(list(itertools.combinations(range(M), N)))
    user_sets = np.array(list(itertools.product([False, True], repeat=K))[1:])
    values = _nulling_wssr(np.vstack((H, G)), antenna_sets, user_sets)
    best = 0.0
    for place in np.argpartition(values, -FINALISTS, axis=None)[-FINALISTS:]:
        antennas, users = antenna_sets[place // len(user_sets)], user_sets[place % len(user_sets)]
        h, g = H[users][:, antennas], G[:, antennas]
        best = max(best, wssr(h, g, lbfgs_beams(h, g)))
    return best


@numba.njit(nogil=True, fastmath=True)
def _nulling_wssr(rows: Array, antenna_sets: Array, user_sets: Array) -> Array:
    """For u users stacked on the eavesdroppers as B, the beams are BᴴP with P = (uI + BBᴴ)⁻¹."""
    values = np.zeros((len(antenna_sets), len(user_sets)), np.float32)
    eavesdroppers = np.arange(user_sets.shape[1], len(rows))
    members = [np.concatenate((np.flatnonzero(users), eavesdroppers)) for users in user_sets]
    P, powers = np.empty((len(rows), len(rows)), np.complex128), np.empty(len(rows))
    for a, antennas in enumerate(antenna_sets):
        chosen = rows[:, antennas]
        gram = chosen @ chosen.conj().T
        for b, terminals in enumerate(members):
            size, u = len(terminals), len(terminals) - len(eavesdroppers)
            for i in range(size):
                for j in range(size):
                    P[i, j] = gram[terminals[i], terminals[j]] + u * (i == j)
            _invert(P, size)
            # The amplitudes are I − uP, and beam k has the squared length P_kk − u‖P_k‖².
            for k in range(u):
                length = P[k, k].real
                for i in range(size):
                    length -= u * _abs2(P[i, k])
                powers[k] = 1 / (u * length)
            for k in range(u):
                disturbance = leakage = 1.0
                for i in range(size):
                    if i >= u:
                        leakage += powers[k] * u * u * _abs2(P[i, k])
                    elif i != k:
                        disturbance += powers[i] * u * u * _abs2(P[i, k])
                signal = powers[k] * (1 - u * P[k, k].real) ** 2
                values[a, b] += max(math.log2((1 + signal / disturbance) / leakage), 0.0)
    return values


@numba.njit(fastmath=True)
def _abs2(z: complex) -> float:
    return z.real**2 + z.imag**2


@numba.njit(fastmath=True)
def _invert(P: Array, size: int) -> None:
    """Gauss-Jordan, in place, on a positive definite leading block."""
    for pivot in range(size):
        scale, P[pivot, pivot] = 1 / P[pivot, pivot].real, 1
        for j in range(size):
            P[pivot, j] *= scale
        for i in range(size):
            if i != pivot:
                factor, P[i, pivot] = P[i, pivot], 0
                for j in range(size):
                    P[i, j] -= factor * P[pivot, j]
