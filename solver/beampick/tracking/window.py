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
from beampick.compiled.algebra.rows import abs2
from beampick.compiled.jit import kernel
from beampick.tracking.bins import Directions, power_of, to_bins
from beampick.tracking.folding import foldable
from beampick.tracking.grid import Grid
from beampick.tracking.predictor import EMPTY, shared_spectra
from beampick.tracking.replay import HIDDEN
from beampick.tracking.wiener import STRONG, Bins, Trials, run_filters

CLASSES = 8  # of the active bins, by their strength. The other bins are one more
_SPARE_DIRECTIONS = 4  # beyond those that stand out from the noise. The rest hold next to no signal
_NO_TRIALS = Trials(np.zeros(0, np.int64), np.zeros(0, np.int64))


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
    weights: Complexes  # (W, the other active bins): diag(s / (s·λ + noise))·Uᴴy
    signals: Floats  # (classes,) the mean s of each
    sizes: Floats  # as in `Layout`
    noise: float


def lay_out(soundings: Complexes, noise: float, class_step: float, most_own: int) -> tuple[Layout, Complexes]:
    """For W × F × M soundings, with their series (W, active). Classes are `class_step` nepers of power wide."""
    _, subcarriers, antennas = soundings.shape
    directions = Directions.of(soundings)
    kept = directions.basis[-(directions.rank + _SPARE_DIRECTIONS) :]
    directions = directions._replace(basis=np.ascontiguousarray(kept))
    series = to_bins(directions.project(soundings))
    ratios = power_of(series).sum(0) * (1 / (len(series) * noise)) - 1
    active = np.argsort(-ratios)[: max(np.count_nonzero(ratios > EMPTY), 1)]
    strengths = np.log(np.maximum(ratios[active] / EMPTY, 1))
    classes = np.minimum(strengths / class_step, CLASSES - 1).astype(np.int64)
    sizes = np.bincount(classes, minlength=CLASSES + 1).astype(np.float64)
    sizes[CLASSES] = max(subcarriers * antennas - len(active), 1)
    own = min(int(np.count_nonzero(ratios > STRONG)), most_own)
    return Layout(directions, active, classes, sizes, own), series.take(active, 1)


def find_modes(grid: Grid, series: Complexes, noise: float) -> Modes:
    signals = np.maximum(power_of(series).sum(0, dtype=np.float64) / len(series) - noise, EMPTY * noise)
    bins = Bins(series.astype(np.complex128), signals, noise, 0)
    spectrum = shared_spectra(bins, _NO_TRIALS, grid)
    weighted = spectrum.T * grid.phasors.conj().T
    eigenvalues, vectors = np.linalg.eigh(grid.phasors @ weighted)
    analysis = np.ascontiguousarray(vectors.conj().T)
    shares = foldable(grid, spectrum[0], bins)
    return Modes(grid, spectrum, np.maximum(eigenvalues, 0), analysis, weighted @ vectors, shares)


def find_filters(layout: Layout, modes: Modes, series: Complexes, noise: float) -> Filters:
    grid, own = modes.grid, layout.own
    signals, of_classes = _signals(series, noise, layout.classes)
    strongest = Bins(series[:, :own].astype(np.complex128), signals[:own], noise, own)
    amplitudes = run_filters(strongest, _NO_TRIALS, modes.spectrum, grid.lags, grid.phasors)[1]
    gains = 1 / (modes.eigenvalues[:, None] + noise / signals[own:])
    weights = (modes.analysis @ series[:, own:]) * gains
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
def _signals(series: Complexes, noise: float, classes: Integers) -> tuple[Floats, Floats]:
    """The power of each bin without its noise, and the mean of that in each class."""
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
    return signals, totals


@kernel
def energies_by_class(misses: Complexes, seen: Complexes, energies: Floats, classes: Integers) -> Floats:
    """(n, classes + 1) of the `misses` (n, active) of soundings with these `energies`, and `seen` bins.

    The other bins are predicted as 0, and so are missed by all that they hold.
    """
    missed = np.zeros((len(misses), CLASSES + 1))
    for t in range(len(misses)):
        inside = 0.0
        for b in range(len(classes)):
            missed[t, classes[b]] += abs2(misses[t, b])
            inside += abs2(seen[t, b])
        missed[t, CLASSES] = max(energies[t] - inside, 0.0)
    return missed


def extrapolate(filters: Filters, leads: Floats) -> tuple[Complexes, Floats]:
    """The predictions (leads, active), and e(τ) summed over each class (leads, classes + 1)."""
    phasors, correlations, expected = _at_leads(filters, leads)
    return np.concatenate((phasors @ filters.amplitudes, correlations @ filters.weights), axis=1), expected


def expected_at(filters: Filters, leads: Floats) -> Floats:
    """The second of those alone."""
    return _at_leads(filters, leads)[2]


@kernel
def _at_leads(filters: Filters, leads: Floats) -> tuple[Complexes, Complexes, Floats]:
    lines, count = filters.synthesis.shape
    phasors = np.empty((len(leads), lines), np.complex128)
    correlations = np.zeros((len(leads), count), np.complex128)  # r(τ)ᵀU
    expected = np.empty((len(leads), CLASSES + 1))
    hidden = HIDDEN * filters.noise / count
    for m in range(len(leads)):
        phase = 2 * math.pi * leads[m] * filters.frequencies[0]
        step = 2 * math.pi * leads[m] * (filters.frequencies[1] - filters.frequencies[0])
        phasor = complex(math.cos(phase), math.sin(phase))
        turn = complex(math.cos(step), math.sin(step))
        for n in range(lines):
            phasors[m, n] = phasor
            for i in range(count):
                correlations[m, i] += phasor * filters.synthesis[n, i]
            phasor *= turn
        for c in range(CLASSES):
            signal = filters.signals[c]
            explained = 0.0
            for i in range(count):
                explained += (
                    abs2(correlations[m, i]) * signal / (signal * filters.eigenvalues[i] + filters.noise)
                )
            expected[m, c] = filters.sizes[c] * (signal * max(1 - explained, 0) + hidden)
        expected[m, CLASSES] = filters.sizes[CLASSES] * hidden
    return phasors, correlations, expected
