"""The filters of a follower, on a sliding window of W soundings.

Only the strongest bins get a spectrum of their own, by `wiener`. The others have the shared one, whose
covariance over the window is C = U·diag(λ)·Uᴴ. With r(τ) its correlation between the lead τ and the window, a
bin with the series y and the signal s then needs no system of equations:

    prediction  ĥ(τ) = r(τ)ᵀU · diag(s / (s·λ + noise)) · Uᴴy
    its error   e(τ) = s − Σ_i |r(τ)ᵀu_i|² · s² / (s·λ_i + noise)
"""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.compiled.algebra.rows import abs2, add_multiple, times
from beampick.compiled.jit import inline, kernel
from beampick.tracking.bins import Directions, power_of, to_bins
from beampick.tracking.folding import foldable
from beampick.tracking.grid import Grid
from beampick.tracking.predictor import EMPTY, shared_spectra
from beampick.tracking.replay import HIDDEN
from beampick.tracking.wiener import STRONG, Bins, Trials, run_filters

CLASSES = 8  # of the active bins, by their strength. The other bins are one more
_SPARE_DIRECTIONS = 4  # beyond those that stand out from the noise. The rest hold next to no signal
_NO_TRIALS = Trials(np.zeros(0, np.int64), np.zeros(0, np.int64))


class Pace(NamedTuple):
    """How much work a sounding gets."""

    window: int  # soundings
    relearning: (
        int  # updates, after which the layout is learnt again. The shared spectrum is every other time
    )
    samples: int  # of the window's subcarriers, about, that directions are learnt from
    directions: int  # at most
    least_signal: float  # of an active bin, over the noise
    own_spectra: int  # bins, at most


class Layout(NamedTuple):
    """Where a terminal's signal lies. That changes within a few soundings."""

    directions: Directions  # only those that may hold a signal
    active: Integers  # among the bins of those, the strongest first
    classes: Integers  # (active,)
    sizes: Floats  # (classes + 1,) in bins
    own: int  # so many get a spectrum of their own

    def to_channels(self, of_active: Complexes, subcarriers: int) -> Complexes:
        """(n, active) → (n, F, M)."""
        bins: Complexes = np.zeros((len(of_active), subcarriers * len(self.directions.basis)), np.complex64)
        bins[:, self.active] = of_active
        return self.directions.to_channels(bins)


class Modes(NamedTuple):
    """The shared spectrum on a window's times."""

    grid: Grid
    spectrum: Floats  # (1, L) at a power of 1
    eigenvalues: Floats  # (W,) λ
    analysis: Complexes  # (W, W) Uᴴ
    synthesis: Complexes  # (L, W): the lines' phasors at τ times this are r(τ)ᵀU
    foldable: Floats | None  # (active,) as in `folding`


class Filters(NamedTuple):
    """All that `extrapolate` needs."""

    frequencies: Floats  # (L,)
    eigenvalues: Floats
    synthesis: Complexes
    amplitudes: Complexes  # (L, own) of the lines in the strongest bins
    weights: Complexes  # (W, active): diag(s / (s·λ + noise))·Uᴴy
    signals: Floats  # (classes,) the mean s of each
    sizes: Floats  # as in `Layout`
    noise: float


def lay_out(soundings: Complexes, noise: float, class_step: float, pace: Pace) -> tuple[Layout, Complexes]:
    """For W × F × M soundings, with their series (W, active). A class spans `class_step` in log power."""
    _, subcarriers, antennas = soundings.shape
    # A stride that is odd meets a comb's both halves.
    stride = max(len(soundings) * subcarriers // pace.samples, 1) | 1
    directions = Directions.of(soundings.reshape(-1, antennas)[::-stride])
    kept = directions.basis[-min(directions.rank + _SPARE_DIRECTIONS, pace.directions) :]
    directions = directions._replace(basis=np.ascontiguousarray(kept))
    series = to_bins(directions.project(soundings))
    ratios = power_of(series).sum(0) * (1 / (len(series) * noise)) - 1
    active = np.argsort(-ratios)[: max(np.count_nonzero(ratios > pace.least_signal), 1)]
    strengths = np.log(np.maximum(ratios[active] / EMPTY, 1))
    classes = np.minimum(strengths / class_step, CLASSES - 1).astype(np.int64)
    sizes = np.bincount(classes, minlength=CLASSES + 1).astype(np.float64)
    sizes[CLASSES] = max(subcarriers * antennas - len(active), 1)
    own = min(int(np.count_nonzero(ratios > STRONG)), pace.own_spectra)
    return Layout(directions, active, classes, sizes, own), series.take(active, 1).astype(np.complex128)


def find_modes(grid: Grid, series: Complexes, noise: float, earlier: Modes | None = None) -> Modes:
    """With the spectrum of `earlier` modes if those are given, or else with one that is learnt anew."""
    signals = np.maximum(power_of(series).sum(0) / len(series) - noise, EMPTY * noise)
    bins = Bins(series, signals, noise, 0)
    if earlier is None:
        spectrum = shared_spectra(bins, _NO_TRIALS, grid)
    else:
        spectrum = np.interp(grid.frequencies, earlier.grid.frequencies, earlier.spectrum[0])[None]
        spectrum /= spectrum.sum()
    shares = foldable(grid, spectrum[0], bins)
    if earlier is not None and earlier.grid is grid:
        return earlier._replace(foldable=shares)
    weighted = spectrum.T * grid.phasors.conj().T
    eigenvalues, vectors = np.linalg.eigh(grid.phasors @ weighted)
    analysis = np.ascontiguousarray(vectors.conj().T)
    return Modes(grid, spectrum, np.maximum(eigenvalues, 0), analysis, weighted @ vectors, shares)


def find_filters(layout: Layout, modes: Modes, series: Complexes, noise: float) -> Filters:
    grid, own = modes.grid, layout.own
    signals, of_classes, weights = _weigh(series, modes.analysis, modes.eigenvalues, noise, layout.classes)
    strongest = Bins(series[:, :own].copy(), signals[:own], noise, own)
    amplitudes = run_filters(strongest, _NO_TRIALS, modes.spectrum, grid.lags, grid.phasors)[1]
    return Filters(
        grid.frequencies,
        modes.eigenvalues,
        modes.synthesis,
        amplitudes,
        weights,
        of_classes,
        layout.sizes,
        noise,
    )


@kernel
def _weigh(
    series: Complexes, analysis: Complexes, eigenvalues: Floats, noise: float, classes: Integers
) -> tuple[Floats, Floats, Complexes]:
    """The power s of each bin without its noise, the mean of that in each class, and `Filters.weights`."""
    count, size = series.shape
    signals = np.zeros(size)
    for t in range(count):
        for b in range(size):
            signals[b] += abs2(series[t, b])
    totals = np.zeros(CLASSES)
    members = np.zeros(CLASSES)
    for b in range(size):
        signals[b] = max(signals[b] / count - noise, EMPTY * noise)
        totals[classes[b]] += signals[b]
        members[classes[b]] += 1
    for c in range(CLASSES):
        totals[c] /= max(members[c], 1)

    weights = np.zeros((count, size), np.complex128)
    for i in range(count):
        for t in range(count):
            add_multiple(weights, i, analysis[i, t], series, t, size)
        for b in range(size):
            weights[i, b] = times(weights[i, b], signals[b] / (signals[b] * eigenvalues[i] + noise))
    return signals, totals, weights


def extrapolate(filters: Filters, leads: Floats) -> tuple[Complexes, Floats]:
    """The predictions (leads, active), and e(τ) summed over each class (leads, classes + 1)."""
    return _extrapolate(*filters, leads)  # Numba is slow to find the type of a tuple


@kernel
def _extrapolate(
    frequencies: Floats,
    eigenvalues: Floats,
    synthesis: Complexes,
    amplitudes: Complexes,
    weights: Complexes,
    signals: Floats,
    sizes: Floats,
    noise: float,
    leads: Floats,
) -> tuple[Complexes, Floats]:
    lines, own = amplitudes.shape
    count, size = weights.shape
    predicted = np.zeros((len(leads), size), np.complex128)
    correlations = np.zeros((len(leads), count), np.complex128)  # r(τ)ᵀU
    expected = np.empty((len(leads), CLASSES + 1))
    hidden = HIDDEN * noise / count
    for m in range(len(leads)):
        first = _phasor(leads[m] * frequencies[0])
        turn = _phasor(leads[m] * (frequencies[1] - frequencies[0]))
        phasor = first
        for n in range(lines):
            add_multiple(correlations, m, phasor, synthesis, n, count)
            phasor *= turn
        for i in range(count):
            add_multiple(predicted, m, correlations[m, i], weights, i, size)

        for b in range(own):
            predicted[m, b] = 0
        phasor = first
        for n in range(lines):
            add_multiple(predicted, m, phasor, amplitudes, n, own)
            phasor *= turn

        for c in range(CLASSES):
            explained = 0.0
            for i in range(count):
                explained += abs2(correlations[m, i]) * signals[c] / (signals[c] * eigenvalues[i] + noise)
            expected[m, c] = sizes[c] * (signals[c] * max(1 - explained, 0) + hidden)
        expected[m, CLASSES] = sizes[CLASSES] * hidden
    return predicted, expected


@inline
def _phasor(cycles: float) -> complex:
    return complex(math.cos(2 * math.pi * cycles), math.sin(2 * math.pi * cycles))
