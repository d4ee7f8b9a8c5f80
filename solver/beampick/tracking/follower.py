"""Carries a predictor on from one sounding to the next, at a fraction of the cost of learning it anew.

Directions and noise change over seconds, so they stay as they were learnt. The spectra and the filters run
again on a sliding window, and each new miss replaces the oldest draw of the error. Whatever is unusual is
left to a new fit, which screens it.

Bins of about equal strength form a class. The error of a class at a lead τ is taken to be c · e(τ), where e
is the filter's own variance and c is by how much the class really missed more, as in `replay`.
"""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.channels.forecast import Forecast
from beampick.tracking.bins import Directions, power_of, to_bins
from beampick.tracking.drift import next_gains
from beampick.tracking.folding import disagreement, foldable
from beampick.tracking.grid import Grid
from beampick.tracking.outliers import turned_to
from beampick.tracking.predictor import EMPTY, Predictor, shared_spectra
from beampick.tracking.replay import HIDDEN, MOMENTS, coherence, log_deviation, trend
from beampick.tracking.wiener import Bins, Trials, expected_errors, run_filters

_WINDOW = 12  # soundings that the filters run on
_DRAWS = 8  # past misses that are kept
_CLASSES = 8  # of the active bins: they fill the lanes
_SPARE_DIRECTIONS = 4  # beyond those that stand out from the noise. The rest hold next to no signal
_MEMORY = 0.85  # the weight of a class's past misses against the next
_FAR = 3  # times the miss that was expected
_FEW_ENTRIES = 16  # a sounding of so few scatters enough to double that
_QUIET = 0.5  # of the usual miss outside the active bins: less is no longer independent noise
_SAME_PERIOD = 1.3  # the ratio up to which two periods count as one
# In periods: where the expected error is worked out. It is interpolated in between.
_LEADS = np.array([0, 0.35, 0.7, 1, 1.5, 2.2, 3.2, 5, 8, 16])
_ONE_PERIOD = 3  # its place among those
_NO_TRIALS = Trials(np.zeros(0, np.int64), np.zeros(0, np.int64))


class Learnt(NamedTuple):
    """What stays as the fit left it. Classes are stretches of the active bins, and then all the others."""

    amplitude: float  # that the soundings are divided by
    directions: Directions  # only those that may hold a signal
    active: Integers  # among the bins of those, the strongest first
    classes: Integers  # (active,) of each bin
    sizes: Floats  # (classes + 1,) in bins
    strong: int
    noise: float
    sure_noise: float
    shrinkage: float
    period: float


class Lines(NamedTuple):
    """The filters' result on a window of W soundings."""

    grid: Grid
    series: Complexes  # (W, active)
    amplitudes: Complexes  # (L, active) in single precision, with the shrinkage towards the mean
    expected: Floats  # (leads, classes + 1) e(τ), summed over the bins of each class
    foldable: Floats | None  # (active,) as in `folding`
    power: float  # of the active bins together


class Follower(NamedTuple):
    learnt: Learnt
    lines: Lines
    latest: float  # the time of the last sounding
    reference: Complexes | None  # (F, M) that sounding, if the next is to be turned to its phase and timing
    gains: Floats | None  # of the window's soundings, if they are levelled
    level: float  # the mean power of a sounding's entry, with its noise
    missed: Floats  # (classes + 1,) the running mean of the misses' energy, with their noise
    foreseen: Floats  # (classes + 1,) the same of e(τ)
    errors: Complexes  # (n, F, M) past misses without their noise, scaled to a lead of one period
    trend: float = 1.0  # the factor on those that the latest call for

    @staticmethod
    def start(
        predictor: Predictor, amplitude: float, last: Complexes, replayed: Forecast, lead: float, hold: float
    ) -> "Follower":
        """Takes over from a fit to soundings of that `amplitude`, and from what was `replayed` of it."""
        screened = predictor.screened
        learnt, kept = _keep_learnt(predictor, amplitude)
        times = screened.grid.times[-_WINDOW:]
        lines = _run_filters(learnt, Grid.for_times(times), predictor.bins.series[-_WINDOW:, kept])
        energies = power_of(predictor.misses).mean(0, dtype=np.float64)
        missed = _by_class(learnt, energies[predictor.active[kept]])
        missed[-1] = energies.sum() - missed.sum()
        follower = Follower(
            learnt=learnt,
            lines=lines,
            latest=screened.latest,
            reference=None if screened.drift.turns is None else last,
            gains=None if screened.drift.gains is None else screened.drift.gains[-_WINDOW:],
            level=float(screened.drift.gram.trace().real) / len(screened.grid.times),
            missed=missed,
            foreseen=_at_lead(lines.expected, predictor.tested_lead / learnt.period),
            errors=replayed.errors[-_DRAWS:],
        )
        growth = follower._growth(lead + hold * MOMENTS[:1], follower._factors())[0]
        errors = follower.errors * (1 / (amplitude * growth * follower._next_gains()[0]))
        return follower._replace(errors=errors.astype(np.complex64))

    def follow(self, time: float, sounding: Complexes) -> "Follower | None":
        """After one more F × M sounding. None if it is unusual, in its time or in how far it was missed."""
        learnt, lines = self.learnt, self.lines
        gap = time - self.latest
        if not learnt.period / _SAME_PERIOD <= gap <= lines.grid.span / 2:
            return None
        grid = Grid.for_times(np.append(lines.grid.times[1 - _WINDOW :], gap))
        level = np.vdot(sounding, sounding).real / sounding.size / learnt.amplitude**2
        gain = math.sqrt(level / self.level)
        if grid.period > _SAME_PERIOD * learnt.period or not 1 / _FAR < gain < _FAR:
            return None
        gains = None
        if self.gains is None:
            gain = 1.0
        else:
            gains = np.append(self.gains[1 - _WINDOW :], gain)
            level = self.level
        scaled: Complexes = (sounding * (1 / (learnt.amplitude * gain))).astype(np.complex64)
        if self.reference is not None:
            scaled = turned_to(scaled, self.reference)

        seen = to_bins(learnt.directions.project(scaled[None]))[0, learnt.active]
        miss = seen - lines.grid.at(np.array([gap]))[0].astype(np.complex64) @ lines.amplitudes
        missed = _by_class(learnt, power_of(miss))
        missed[-1] = max(level * scaled.size - np.vdot(seen, seen).real, 0)
        foreseen = _at_lead(lines.expected, gap / learnt.period)
        if self._is_unusual(missed, foreseen, scaled.size):
            return None

        follower = self._replace(
            lines=_run_filters(learnt, grid, np.concatenate((lines.series[1 - _WINDOW :], seen[None]))),
            latest=time,
            reference=None if self.reference is None else scaled,
            gains=gains,
            level=_MEMORY * self.level + (1 - _MEMORY) * level,
            missed=_MEMORY * self.missed + (1 - _MEMORY) * missed,
            foreseen=_MEMORY * self.foreseen + (1 - _MEMORY) * foreseen,
        )
        # Each class of the miss loses its noise, and is scaled from this gap to one period.
        factors = follower._factors()
        then = factors * foreseen + learnt.sure_noise * learnt.sizes
        scales = np.sqrt(factors * lines.expected[_ONE_PERIOD] / then).astype(np.float32)
        in_bins = (scales[learnt.classes] * miss - scales[-1] * seen)[None]
        error = _to_channels(learnt, in_bins, len(scaled)) + scales[-1] * scaled
        errors = np.concatenate((self.errors[1 - _DRAWS :], error))
        return follower._replace(errors=errors, trend=trend(errors))

    def forecast(self, lead: float, hold: float) -> Forecast:
        """For a `hold` that starts `lead` ms after the last sounding."""
        learnt, lines = self.learnt, self.lines
        leads = lead + hold * (MOMENTS if hold else MOMENTS[:2])
        untested = np.maximum(leads - learnt.period, 0)
        coherent = coherence(lines.grid, untested)
        phasors = lines.grid.at(leads) * coherent[:, None]
        predicted = phasors.astype(np.complex64) @ lines.amplitudes
        unforeseen = (1 - coherent**2) * lines.power
        if lines.foldable is not None:
            folded = disagreement(lines.grid, leads)
            predicted[1:] *= 1 - folded[1:, None] * lines.foldable
            unforeseen += 2 * folded * (lines.foldable @ power_of(lines.series).mean(0))
        predicted[1:] -= predicted[0]

        gain, gains = self._next_gains()
        amplitude = learnt.amplitude * gain
        composed = _to_channels(learnt, predicted, self.errors.shape[1]) * np.complex128(amplitude)
        return Forecast(
            channels=composed[0],
            errors=self.errors,
            shifts=composed[1:],
            growth=amplitude * self.trend * self._growth(leads, self._factors(), unforeseen)[1:],
            gains=gains,
            log_deviation=log_deviation(lines.grid, float(untested[-1])),
            power=max(self.level - learnt.sure_noise, learnt.noise) * learnt.amplitude**2,
            is_unknown=np.zeros(composed.shape[1:], np.bool_),
        )

    def _factors(self) -> Floats:
        """c of each class. To miss by less than a true spectrum would is luck, in taking out the noise."""
        return np.maximum((self.missed - self.learnt.sure_noise * self.learnt.sizes) / self.foreseen, 1)

    def _growth(self, leads: Floats, factors: Floats, unforeseen: Floats | float = 0.0) -> Floats:
        """The size of the error at each lead, over that at one period."""
        curve = self.lines.expected @ factors
        variances = np.interp(leads / self.learnt.period, _LEADS, np.sqrt(curve)) ** 2 + unforeseen
        growth: Floats = np.sqrt(variances / curve[_ONE_PERIOD])
        return growth

    def _next_gains(self) -> tuple[float, Floats]:
        return (1.0, np.ones(1)) if self.gains is None else next_gains(self.gains)

    def _is_unusual(self, missed: Floats, foreseen: Floats, entries: int) -> bool:
        usual = self._factors() @ foreseen + self.learnt.sure_noise * entries
        scatter = 1 + _FEW_ENTRIES / entries
        is_quiet = missed[-1] * scatter < _QUIET * self.missed[-1]
        return bool(missed.sum() > _FAR * scatter * usual or is_quiet)


def _keep_learnt(predictor: Predictor, amplitude: float) -> tuple[Learnt, Integers]:
    """And the places of its active bins among the predictor's."""
    directions, bins = predictor.screened.directions, predictor.bins
    fitted = len(directions.basis)
    delays, direction = np.divmod(predictor.active, fitted)
    dropped = min(max(fitted - directions.rank - _SPARE_DIRECTIONS, 0), int(direction[0]))
    kept = np.flatnonzero(direction >= dropped)
    # Classes are evenly spaced in decibels.
    decibels = np.log(bins.signals[0] / bins.signals[kept])
    steps = (decibels * (_CLASSES / (decibels[-1] + 1e-3))).astype(np.int64)
    _, classes, sizes = np.unique(steps, return_inverse=True, return_counts=True)
    learnt = Learnt(
        amplitude=amplitude,
        directions=directions._replace(basis=directions.basis[dropped:].copy()),
        active=(delays * (fitted - dropped) + direction - dropped)[kept],
        classes=classes,
        sizes=np.append(sizes, max(predictor.misses.shape[1] - len(kept), 1)).astype(np.float64),
        strong=int(np.count_nonzero(kept < bins.strong)),
        noise=bins.noise,
        sure_noise=predictor.sure_noise,
        shrinkage=predictor.shrinkage,
        period=predictor.screened.grid.period,
    )
    return learnt, kept


def _run_filters(learnt: Learnt, grid: Grid, series: Complexes) -> Lines:
    series = np.ascontiguousarray(series)
    count = len(series)
    signals = np.maximum(power_of(series).mean(0) - learnt.noise, EMPTY * learnt.noise)
    bins = Bins(series, signals, learnt.noise, learnt.strong)
    spectra = shared_spectra(bins, _NO_TRIALS, grid)
    found = run_filters(bins, _NO_TRIALS, spectra, grid.lags, grid.phasors)[1]
    amplitudes: Complexes = found.astype(np.complex64)
    if learnt.shrinkage:
        amplitudes *= 1 - learnt.shrinkage
        amplitudes[len(amplitudes) // 2] += learnt.shrinkage * series.mean(0)  # the line that stands still

    phasors = np.concatenate((grid.phasors, grid.at(_LEADS * learnt.period)))
    covariance = (phasors * spectra[0]) @ phasors.conj().T
    ahead = Trials(np.arange(count, len(phasors)), np.full(len(_LEADS), count))
    typical = np.bincount(learnt.classes, signals) / learnt.sizes[:-1]
    expected = np.full((len(_LEADS), len(learnt.sizes)), HIDDEN * learnt.noise / count)
    expected[:, :-1] += expected_errors(typical, learnt.noise, covariance, ahead)
    shares = foldable(grid, spectra[0], bins)
    return Lines(grid, series, amplitudes, expected * learnt.sizes, shares, float(signals.sum()))


def _by_class(learnt: Learnt, of_active: Floats) -> Floats:
    return np.bincount(learnt.classes, of_active, len(learnt.sizes)).astype(np.float64)


def _at_lead(expected: Floats, periods: float) -> Floats:
    """A row of `Lines.expected`, between its leads."""
    place = min(int(_LEADS.searchsorted(periods, "right")), len(_LEADS) - 1)
    share = min((periods - _LEADS[place - 1]) / (_LEADS[place] - _LEADS[place - 1]), 1)
    row: Floats = expected[place - 1] + share * (expected[place] - expected[place - 1])
    return row


def _to_channels(learnt: Learnt, of_active: Complexes, subcarriers: int) -> Complexes:
    """(n, active) → (n, F, M)."""
    bins: Complexes = np.zeros((len(of_active), subcarriers * len(learnt.directions.basis)), np.complex64)
    bins[:, learnt.active] = of_active
    return learnt.directions.to_channels(bins)
