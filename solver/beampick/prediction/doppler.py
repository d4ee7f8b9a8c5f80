"""Predicts each bin from its own past, as a sum of Doppler lines with random amplitudes.

The lines' powers are a spectrum. It gives the covariance between any two times, and so the Wiener filter.
One spectrum is fitted to all of a row's bins by sparse Bayesian learning, and each strong bin then takes one
more step of it for itself.
"""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.prediction.spectrum import fit_spectrum, solve_each

_OVERSAMPLING, _MOST_LINES = 4, 256  # lines for each that the soundings' span resolves
_STRONG = 1.0  # times the noise: the signal from which a bin gets a spectrum of its own
_NEAR_NYQUIST = 0.4  # cycles in a period of sounding


class Lines(NamedTuple):
    frequencies: Floats  # in cycles per unit of age, evenly spaced over one sampling rate
    period: float  # of sounding

    def at(self, ages: Floats) -> Complexes:
        """Ages × lines."""
        return np.exp(-2j * np.pi * ages[:, None] * self.frequencies)


class Predicted(NamedTuple):
    values: Complexes  # (rows, targets, bins)
    variances: Floats  # the same shape, if the shared spectrum were true
    near_nyquist: Floats  # (rows, bins) the power that each would have, were it everywhere as dense as there


def lines_for(ages: Floats) -> Lines:
    gaps, span = np.sort(np.diff(ages)), ages[-1] - ages[0]
    period = max(gaps[len(gaps) // 4], span / (_MOST_LINES / _OVERSAMPLING - 1))
    count = _OVERSAMPLING * round(span / period + 1)
    return Lines((np.arange(count) - count // 2) / (count * period), float(period))


def predict(series: Complexes, noise: Floats, lines: Lines, ages: Floats, targets: Floats) -> Predicted:
    """The bins at the ages of `targets`, from their `series` (rows, T, bins) at `ages`."""
    phasors, ahead, floor = lines.at(ages), lines.at(targets), noise.astype(np.float32)[:, None]
    signal = np.maximum(bin_powers(series) - floor, 0)
    shape = _shared_spectrum(series, (signal / (signal + floor)) ** 2 + 1e-9, phasors, noise)

    # In the eigenbasis of the shared spectrum, the covariance of every bin is diagonal.
    gains, modes = np.linalg.eigh((phasors * shape[:, None]) @ phasors.conj().T)
    in_modes = modes.conj().mT @ phasors
    cross = ((ahead * shape[:, None]) @ in_modes.conj().mT).astype(np.complex64)
    inverse = 1 / (gains.clip(0).astype(np.float32)[..., None] * signal[:, None] + floor[..., None])
    whitened = (modes.conj().mT.astype(np.complex64) @ series) * inverse
    values = (cross @ whitened) * signal[:, None]
    variances = np.maximum(1 - (abs(cross) ** 2 @ inverse) * signal[:, None], 0) * signal[:, None]

    is_near = abs(lines.frequencies) * lines.period > _NEAR_NYQUIST
    density = is_near / is_near.mean()
    near_nyquist = signal * (shape @ density)[:, None]

    rows, strong = np.nonzero(signal > _STRONG * floor)
    own = _own_spectra(rows, whitened[rows, :, strong], inverse[rows, :, strong], in_modes)
    own *= shape[rows] * signal[rows, strong, None]
    lags, places = np.unique((ages[:, None] - ages).round(9), return_inverse=True)
    weights = series[rows, :, strong].astype(np.complex128)
    solve_each(_times_complex(own, lines.at(lags).T), places.reshape(len(ages), -1), noise[rows], weights)
    values[rows, :, strong] = (own * (weights @ phasors.conj())) @ ahead.T
    near_nyquist[rows, strong] = own @ density
    return Predicted(values, variances, near_nyquist)


def allow_for_unseen(
    predicted: Predicted, lines: Lines, ages: Floats, untested: float
) -> tuple[Complexes, Floats]:
    """The one target's values, and the variances of two errors that no backtest shows.

    Paths beyond the Nyquist rate fold onto lines that agree with them at every sounding, but not between.
    Folding spreads them evenly, so the power near that rate says how many there may be. And a line stands for
    a cell of frequencies, which drift apart over the part of the lead that is `untested`.
    """
    agreement = np.exp(2j * np.pi * np.outer([1, 2], ages) / lines.period).mean(1)
    mismatch = 2 * np.mean(abs(agreement) * (abs(agreement) - agreement.real))
    turns = max(untested, 0) * (lines.frequencies[1] - lines.frequencies[0])
    kept = math.exp(-((math.pi * min(turns, 10)) ** 2) / 6)
    values = predicted.values[:, 0]
    return kept * values, mismatch * predicted.near_nyquist + (1 - kept**2) * abs(values) ** 2


def bin_powers(series: Complexes) -> Floats:
    parts = series.view(np.float32)
    squares = np.einsum("rtb,rtb->rb", parts, parts)
    powers: Floats = (squares[:, ::2] + squares[:, 1::2]) / series.shape[1]
    return powers


def _shared_spectrum(series: Complexes, weights: Floats, phasors: Complexes, noise: Floats) -> Floats:
    """Of the bins with these weights, at a total power of 1."""
    gram = ((series * weights[:, None]) @ series.conj().mT).astype(np.complex128)
    scale = gram.trace(0, 1, 2).real / len(phasors) + noise * weights.sum(1) * 1e-3
    powers = fit_spectrum(gram / scale[:, None, None], phasors, noise * weights.sum(1) / scale)[0]
    shape: Floats = powers / powers.sum(1, keepdims=True)
    return shape


def _own_spectra(rows: Integers, whitened: Complexes, inverse: Floats, in_modes: Complexes) -> Floats:
    """By what factor each strong bin wants more of each line. `rows` is ascending."""
    factors, ends = np.empty((len(rows), in_modes.shape[2])), np.searchsorted(rows, range(len(in_modes) + 1))
    for row, phasors in enumerate(in_modes.astype(np.complex64)):
        own = slice(ends[row], ends[row + 1])
        factors[own] = abs(whitened[own] @ phasors.conj()) ** 2 / (inverse[own] @ abs(phasors) ** 2)
    return factors


def _times_complex(real: Floats, other: Complexes) -> Complexes:
    """A matrix product, in half the time that NumPy takes by making both complex."""
    product: Complexes = (real @ np.ascontiguousarray(other).view(np.float64)).view(np.complex128)
    return product
