"""Carries a predictor on from one sounding to the next, at a fraction of the cost of learning it anew.

What screening found of noise and drift stays as it is. The filters of `window` run at each sounding, their
directions and shared spectrum are learnt again every few, and each new miss replaces the oldest draw of the
error. Whatever is unusual is left to a new fit, which screens it.

The error of a class of bins at a lead τ is taken to be c · e(τ), where e is the filter's own variance and c
is by how much the class really missed more, as in `replay`. `make bench-live` checks the constants.
"""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Floats
from beampick.channels.forecast import Forecast
from beampick.tracking import window
from beampick.tracking.bins import power_of, to_bins
from beampick.tracking.drift import next_gains
from beampick.tracking.folding import disagreement
from beampick.tracking.grid import Grid
from beampick.tracking.outliers import turned_to
from beampick.tracking.predictor import EMPTY, Predictor
from beampick.tracking.replay import MOMENTS, coherence, log_deviation, trend
from beampick.tracking.window import CLASSES, Filters, Layout, Modes

_DRAWS = 8  # past misses that are kept
_LEAST_CLASS_STEP = 1.0  # nepers of power
_MEMORY = 0.85  # the weight of past misses against the next
_FAR = 3  # times the miss that was expected
_FEW_ENTRIES = 16  # a sounding of so few scatters enough to double that
_QUIET = 0.5  # of the usual miss outside the active bins: less is no longer independent noise
_SAME_PERIOD = 1.3  # the ratio up to which two periods count as one
_NO_GAINS = np.ones(1)
_NO_ERROR = 1e-30


class Pace(NamedTuple):
    """How much work a sounding gets. On a wide band, the time that more would take costs more than it gains."""

    window: int  # soundings
    relearning: int  # soundings, after which directions and shared spectrum are learnt again
    own_spectra: int  # bins, at most


_THOROUGH = Pace(window=16, relearning=3, own_spectra=64)
_BRISK = Pace(window=10, relearning=8, own_spectra=32)
_WIDE = 1500  # entries of a sounding


class Learnt(NamedTuple):
    """What stays as the fit left it."""

    pace: Pace
    amplitude: float  # that the soundings are divided by
    noise: float
    sure_noise: float
    period: float
    class_step: float
    is_turned: bool  # whether each sounding is turned to the phase and timing of the one before
    is_unknown: Flags  # (F, M) all false


class Misses(NamedTuple):
    excess: Floats  # (classes + 1,) the running mean of their energy, without their noise
    foreseen: Floats  # (classes + 1,) the same of e(τ)
    outside: float  # the same of their power in a bin that is not active, with its noise
    errors: Complexes  # (n, F, M) the latest, without their noise and scaled to a lead of one period
    # What follows from those:
    factors: Floats  # (classes + 1,) c
    energy: float  # c · e at one period, over all classes
    power: float  # of an entry of the errors
    trend: float  # the factor on them that the latest call for


class Follower(NamedTuple):
    learnt: Learnt
    latest: float  # the time of the last sounding
    soundings: tuple[Complexes, ...]  # the window, scaled and without drift
    gains: Floats | None  # that those were divided by, if they are levelled
    level: float  # the mean power of an entry, with its noise
    layout: Layout
    age: int  # of that, in soundings
    series: Complexes  # (W, active)
    modes: Modes
    filters: Filters
    misses: Misses

    @staticmethod
    def start(
        predictor: Predictor, amplitude: float, replayed: Forecast, lead: float, hold: float, age: int
    ) -> "Follower":
        """Takes over from a fit to soundings of that `amplitude`, and from what was `replayed` of it."""
        screened, bins = predictor.screened, predictor.bins
        drift = screened.drift
        pace = _BRISK if replayed.channels.size > _WIDE else _THOROUGH
        learnt = Learnt(
            pace=pace,
            amplitude=amplitude,
            noise=bins.noise,
            sure_noise=predictor.sure_noise,
            period=screened.grid.period,
            class_step=max(math.log(bins.signals[0] / (EMPTY * bins.noise)) / CLASSES, _LEAST_CLASS_STEP),
            is_turned=drift.turns is not None,
            is_unknown=replayed.is_unknown,
        )
        soundings = drift.removed_from(screened.soundings)[-pace.window :]
        gains = None if drift.gains is None else drift.gains[-pace.window :]
        layout, series = window.lay_out(soundings, bins.noise, learnt.class_step, pace.own_spectra)
        modes = window.find_modes(Grid.for_times(screened.grid.times[-pace.window :]), series, bins.noise)
        filters = window.find_filters(layout, modes, series, bins.noise)

        # The errors are those that were replayed, taken back to one period, and c starts as their size says.
        then, usual = window.expected_at(filters, np.array([lead + hold / 2, learnt.period]))
        factor = max(replayed.missed * soundings[0].size / (amplitude**2 * then.sum()), 1)
        scale = replayed.unit / amplitude * math.sqrt(usual.sum() / then.sum())
        errors: Complexes = (replayed.errors[-_DRAWS:] * scale).astype(np.complex64)
        misses = _misses(factor * usual, usual, bins.noise, errors, usual)._replace(trend=1.0)
        level = float(drift.gram.trace().real) / len(drift.gram)
        return Follower(
            learnt,
            screened.latest,
            tuple(soundings),
            gains,
            level,
            layout,
            age,
            series,
            modes,
            filters,
            misses,
        )

    def follow(self, time: float, sounding: Complexes) -> "Follower | None":
        """After one more F × M sounding. None if it is unusual, in its time or in how far it was missed."""
        learnt, layout, pace = self.learnt, self.layout, self.learnt.pace
        gap = time - self.latest
        if not learnt.period / _SAME_PERIOD <= gap <= self.modes.grid.span / 2:
            return None
        grid = Grid.for_times(np.append(self.modes.grid.times[1 - pace.window :], gap))
        level = float(np.vdot(sounding, sounding).real) / sounding.size / learnt.amplitude**2
        gain = math.sqrt(level / self.level)
        if grid.period > _SAME_PERIOD * learnt.period or not 1 / _FAR < gain < _FAR:
            return None
        gains = None
        if self.gains is None:
            gain = 1.0
        else:
            gains = np.append(self.gains[1 - pace.window :], gain)
            level = self.level
        scaled: Complexes = (sounding * (1 / (learnt.amplitude * gain))).astype(np.complex64)
        if learnt.is_turned:
            scaled = turned_to(scaled, self.soundings[-1])
        seen = to_bins(layout.directions.project(scaled[None]))[:, layout.active]
        if (misses := self._with_miss(gap, scaled, seen[0], level)) is None:
            return None

        soundings = (*self.soundings[1 - pace.window :], scaled)
        age = (self.age + 1) % pace.relearning
        if age:
            series = np.concatenate((self.series[1 - pace.window :], seen))
        else:
            layout, series = window.lay_out(
                np.array(soundings), learnt.noise, learnt.class_step, pace.own_spectra
            )
        modes = self.modes
        if not age or grid is not modes.grid:
            modes = window.find_modes(grid, series, learnt.noise)
        filters = window.find_filters(layout, modes, series, learnt.noise)
        level = _MEMORY * self.level + (1 - _MEMORY) * level
        return Follower(learnt, time, soundings, gains, level, layout, age, series, modes, filters, misses)

    def forecast(self, lead: float, hold: float) -> Forecast:
        """For a `hold` that starts `lead` ms after the last sounding."""
        learnt, misses, grid = self.learnt, self.misses, self.modes.grid
        leads = lead + hold * MOMENTS
        predicted, expected = window.extrapolate(self.filters, leads)
        variances = expected @ misses.factors
        untested = max(lead + hold - learnt.period, 0)
        if untested > learnt.period / 2:
            coherent = coherence(grid, np.maximum(leads - learnt.period, 0))
            variances += (1 - coherent**2) * self.level * learnt.is_unknown.size
            predicted *= coherent[:, None]
        if (foldable := self.modes.foldable) is not None:
            folded = disagreement(grid, leads)
            predicted[1:] *= 1 - folded[1:, None] * foldable
            variances += 2 * folded * (foldable @ power_of(self.series).mean(0))
        predicted[1:] -= predicted[0]

        gain, gains = (1.0, _NO_GAINS) if self.gains is None else next_gains(self.gains)
        unit = learnt.amplitude * gain
        composed = self.layout.to_channels(predicted, len(learnt.is_unknown))
        growth = np.sqrt(variances[1:] * (misses.trend**2 / misses.energy))
        return Forecast(
            channels=composed[0] * np.float64(unit),
            unit=unit,
            errors=misses.errors,
            shifts=composed[1:],
            growth=growth,
            missed=unit**2 * misses.power * float(growth @ growth) / len(growth),
            gains=gains,
            log_deviation=log_deviation(grid, untested),
            power=max(self.level - learnt.sure_noise, learnt.noise) * learnt.amplitude**2,
            is_unknown=learnt.is_unknown,
        )

    def _with_miss(self, gap: float, scaled: Complexes, seen: Complexes, level: float) -> Misses | None:
        """For a sounding of that mean power, and its active bins."""
        learnt, layout, past = self.learnt, self.layout, self.misses
        predicted, (foreseen, usual) = window.extrapolate(self.filters, np.array([gap, learnt.period]))
        miss = seen - predicted[0]
        missed = np.bincount(layout.classes, power_of(miss), CLASSES + 1).astype(np.float64)
        missed[CLASSES] = max(level * scaled.size - float(np.vdot(seen, seen).real), 0)
        noise = learnt.sure_noise * layout.sizes
        outside = missed[CLASSES] / layout.sizes[CLASSES]
        scatter = 1 + _FEW_ENTRIES / layout.sizes[CLASSES]
        is_far = missed.sum() > _FAR * (1 + _FEW_ENTRIES / scaled.size) * (
            past.factors @ foreseen + noise.sum()
        )
        if is_far or outside * scatter < _QUIET * past.outside:
            return None

        excess = _MEMORY * past.excess + (1 - _MEMORY) * (missed - noise)
        mean_foreseen = _MEMORY * past.foreseen + (1 - _MEMORY) * foreseen
        # Each class of the miss loses its noise, and is scaled from this gap to one period.
        factors = _factors(excess, mean_foreseen)
        scales = np.sqrt(factors * usual / (factors * foreseen + noise + _NO_ERROR))
        in_bins = scales[layout.classes] * miss - scales[CLASSES] * seen
        error = layout.to_channels(in_bins[None], len(scaled)) + float(scales[CLASSES]) * scaled
        errors = np.concatenate((past.errors[1 - _DRAWS :], error))
        return _misses(excess, mean_foreseen, _MEMORY * past.outside + (1 - _MEMORY) * outside, errors, usual)


def _misses(excess: Floats, foreseen: Floats, outside: float, errors: Complexes, usual: Floats) -> Misses:
    """`usual` is e at one period."""
    factors = _factors(excess, foreseen)
    power = float(np.vdot(errors, errors).real) / errors.size
    return Misses(excess, foreseen, outside, errors, factors, float(factors @ usual), power, trend(errors))


def _factors(excess: Floats, foreseen: Floats) -> Floats:
    """To miss by less than a true spectrum would is luck, in taking out the noise."""
    return np.maximum(excess / (foreseen + _NO_ERROR), 1)
