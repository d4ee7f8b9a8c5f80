"""The small dense systems of prediction, eight at a time. LAPACK takes ten times as long for them."""

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.compiled.algebra.elementary import log
from beampick.compiled.algebra.lanes import WIDTH, any_less, if_less, lane_of, real, wide
from beampick.compiled.algebra.matrices import cholesky, correlate, inner, multiply, solve_lower, solve_upper
from beampick.compiled.algebra.packed import Packed, complexes, reals
from beampick.compiled.jit import kernel, routine

# More steps sharpen a spectrum, which predicts better only where there is next to no noise.
_STEPS, _CLEAN_STEPS, _CLEAN = 6, 40, 1e-5


@kernel
def fit_spectrum(grams: Complexes, phasors: Complexes, noises: Floats) -> tuple[Floats, Floats]:
    """Sparse Bayesian learning of the lines' powers (rows, lines), from covariances (rows, T, T).

    `phasors` is T × lines. The second result is each spectrum's misfit: minus the log-likelihood of an entry.
    """
    rows, (count, size) = len(grams), phasors.shape
    fitted, misfits = np.empty((rows, size)), np.empty(rows)
    squares, lines, powers, noise = (
        complexes((2, count, count)),
        complexes((3, size, count)),
        reals((size,)),
        reals((1,)),
    )
    across = complexes((2, count, size))
    gram, factor, filters, weighed = squares[0], squares[1], lines[1], lines[2]
    for t in range(count):
        for n in range(size):
            lines[0, n, t] = across[0, t, n] = phasors[t, n]
    for first in range(0, rows, WIDTH):
        for lane in range(WIDTH):
            row = min(first + lane, rows - 1)
            noise[0, lane] = noises[row]
            for i in range(count):
                for j in range(count):
                    gram[i, j, lane] = grams[row, j, i]
        for n in range(size):
            powers[n] = 1 / size
        is_clean = if_less(noise[0], _CLEAN, 1, 0)
        for step in range(_CLEAN_STEPS if any_less(0, is_clean) else _STEPS):
            _factor_covariance(factor, across, powers, noise)
            for n in range(size):
                _apply_inverse(factor, lines[0, n], filters[n])
            multiply(weighed, filters, gram, size, count, count)
            for n in range(size):
                found, expected = inner(weighed[n], filters[n], count), inner(lines[0, n], filters[n], count)
                powers[n] *= if_less(
                    0, is_clean + (step < _STEPS), max(real(found) / real(expected), 1e-6), 1
                )

        _factor_covariance(factor, across, powers, noise)
        misfit = wide(0)
        for t in range(count):
            _apply_inverse(factor, gram[t], filters[0])
            misfit += real(filters[0, t]) - 2 * log(real(factor[t, t]))
        for lane in range(min(WIDTH, rows - first)):
            misfits[first + lane] = lane_of(misfit, lane)
            for n in range(size):
                fitted[first + lane, n] = powers[n, lane]
    return fitted, misfits


@routine
def _factor_covariance(factor: Packed, phasors: Packed, powers: Packed, noise: Packed) -> None:
    """`phasors[0]` is T × lines, and `phasors[1]` scratch space."""
    _, count, size = phasors.shape
    for t in range(count):
        for n in range(size):
            phasors[1, t, n] = phasors[0, t, n] * powers[n]
    correlate(factor, phasors[1], phasors[0], count, 0, size)
    for t in range(count):
        factor[t, t] += noise[0]
    cholesky(factor, 0, count, count)


@routine
def _apply_inverse(factor: Packed, vector: Packed, out: Packed) -> None:
    for t in range(len(vector)):
        out[t] = vector[t]
    solve_lower(factor, out, 0, len(vector), len(vector))
    solve_upper(factor, out, 0, len(vector), len(vector))


@kernel
def solve_each(correlations: Complexes, places: Integers, noise: Floats, vectors: Complexes) -> None:
    """Multiplies vectors by the inverse of `correlations[places]` + noise·I."""
    count, size = vectors.shape
    matrix, vector = complexes((size, size)), complexes((size,))
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            b = min(first + lane, count - 1)
            for i in range(size):
                for j in range(i):
                    matrix[i, j, lane] = correlations[b, places[i, j]]
                matrix[i, i, lane], vector[i, lane] = correlations[b, places[i, i]] + noise[b], vectors[b, i]
        cholesky(matrix, 0, size, size)
        _apply_inverse(matrix, vector, vector)
        for lane in range(min(WIDTH, count - first)):
            for i in range(size):
                vectors[first + lane, i] = vector[i, lane]
