"""Carries a predictor on from one sounding to the next, at a fraction of the cost of learning it anew.

What screening found of noise and drift stays as it is. The filters of `window` run at each sounding, their
directions and shared spectrum are learnt again every few, and each new miss replaces the oldest draw of the
error. Whatever is unusual is left to a new fit, which screens it.

The error of a class of bins at a lead τ is taken to be c · e(τ), where e is the filter's own variance and c
is by how much the class really missed more, as in `replay`. `make bench-live` checks the constants.
"""

import math
from itertools import pairwise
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
from beampick.tracking.replay import MOMENTS, coherence, energies_of, log_deviation, trend
from beampick.tracking.window import CLASSES, Filters, Layout, Modes, Pace

_DRAWS = 8  # past misses that are kept
_LEAST_CLASS_STEP = 1.0  # nepers of power
_MEMORY = 0.85  # the weight of past misses against the next
_FAR = 3  # times the miss that was expected
_FEW_ENTRIES = 16  # a sounding of so few scatters enough to double that
_QUIET = 0.5  # of the usual miss outside the active bins: less is no longer independent noise
_STRAY = 1.0  # of the expected error: so much may lie outside them, as the directions grow stale
_FURTHEST_MISS = 2  # of several new soundings: a later one is missed by too much to show anything
_SAME_PERIOD = 1.3  # the ratio up to which two periods count as one
_NO_GAINS = np.ones(1)
_NO_ERROR = 1e-30


_THOROUGH = Pace(window=16, relearning=3, samples=256, directions=32, least_signal=EMPTY, own_spectra=48)
# On a wide band, the time that more would take costs more rate than it gains.
_BRISK = Pace(window=10, relearning=8, samples=200, directions=20, least_signal=1, own_spectra=32)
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
    errors: Complexes  # (n, F, M) the latest, without their noise, and over the root of Σ c · e
    # What follows from those:
    factors: Floats  # (classes + 1,) c
    power: float  # of an entry of the errors
    trend: float  # the factor on them that the latest call for


class Follower(NamedTuple):
    learnt: Learnt
    latest: float  # the time of the last sounding
    soundings: tuple[Complexes, ...]  # the window, scaled and without drift
    gains: Floats | None  # that those were divided by, if they are levelled
    level: float  # the mean power of an entry, with its noise
    layout: Layout
    age: int  # counts the updates
    series: Complexes  # (W, active)
    modes: Modes
    filters: Filters
    misses: Misses

    @staticmethod
    def start(
        predictor: Predictor, amplitude: float, replayed: Forecast, lead: float, hold: float, turn: int
    ) -> "Follower":
        """Takes over from a fit to soundings of that `amplitude`, and from what was `replayed` of it.

        Those of another `turn` learn their layouts at other soundings, so that no call has all that work.
        """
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
        layout, series = window.lay_out(soundings, bins.noise, learnt.class_step, pace)
        modes = window.find_modes(Grid.for_times(screened.grid.times[-pace.window :]), series, bins.noise)
        filters = window.find_filters(layout, modes, series, bins.noise)

        # The errors are those that were replayed, and c starts as their size says.
        (usual,) = window.extrapolate(filters, np.array([lead + hold / 2]))[1]
        factor = max(replayed.missed * soundings[0].size / (amplitude**2 * usual.sum()), 1)
        scale = replayed.unit / amplitude / math.sqrt(factor * usual.sum())
        errors: Complexes = (replayed.errors[-_DRAWS:] * scale).astype(np.complex64)
        factors = np.full(CLASSES + 1, factor)
        level = float(np.vdot(soundings, soundings).real) / soundings.size
        outside = (
            max(level * soundings[0].size - power_of(series).sum() / len(series), 0) / layout.sizes[CLASSES]
        )
        misses = _misses(factor * usual, usual, outside, errors, factors)._replace(trend=1.0)
        age = 1 + turn % (2 * pace.relearning)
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

    def follow(self, times: list[float], soundings: list[Complexes], lead: float) -> "Follower | None":
        """After more F × M soundings. None if one is unusual, in its time or in how far it was missed.

        The `lead` is that at which forecasts are likely to be asked for.
        Several cost little more than one, or else each slow call would make a slower one.
        """
        learnt, layout, pace = self.learnt, self.layout, self.learnt.pace
        steps = [later - earlier for earlier, later in pairwise([self.latest, *times])]
        if min(steps) < learnt.period / _SAME_PERIOD or max(steps) > self.modes.grid.span / 2:
            return None
        gaps = np.array(times) - self.latest
        grid = Grid.for_times(np.concatenate((self.modes.grid.times, gaps))[-pace.window :])
        if grid.period > _SAME_PERIOD * learnt.period or (news := self._without_drift(soundings)) is None:
            return None
        scaled, levels, gains = news
        seen = to_bins(layout.directions.project(scaled)).take(layout.active, 1).astype(np.complex128)
        if (misses := self._with_miss(gaps, max(lead, learnt.period), scaled, seen, levels)) is None:
            return None

        held = (*self.soundings, *scaled)[-pace.window :]
        age = self.age + 1
        if age % pace.relearning:
            series = np.concatenate((self.series, seen))[-pace.window :]
        else:
            layout, series = window.lay_out(np.array(held), learnt.noise, learnt.class_step, pace)
        modes = self.modes
        if layout is not self.layout or grid is not modes.grid:
            modes = window.find_modes(grid, series, learnt.noise, modes)
        if age % (2 * pace.relearning) == 1:
            modes = window.find_modes(grid, series, learnt.noise)
        filters = window.find_filters(layout, modes, series, learnt.noise)
        level = _MEMORY * self.level + (1 - _MEMORY) * levels[-1]
        return Follower(learnt, times[-1], held, gains, level, layout, age, series, modes, filters, misses)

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
            variances += 2 * folded * (power_of(predicted) @ foldable)
            predicted[1:] *= 1 - folded[1:, None] * foldable
        predicted[1:] -= predicted[0]

        gain, gains = (1.0, _NO_GAINS) if self.gains is None else next_gains(self.gains)
        unit = learnt.amplitude * gain
        composed = self.layout.to_channels(predicted, len(learnt.is_unknown))
        growth = np.sqrt(variances[1:]) * misses.trend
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

    def _without_drift(
        self, soundings: list[Complexes]
    ) -> tuple[Complexes, list[float], Floats | None] | None:
        """Scaled like the others, with their mean powers and the window's gains. None if one is far off."""
        learnt = self.learnt
        scaled: Complexes = np.empty((len(soundings), *soundings[0].shape), np.complex64)
        levels = []
        gains = self.gains
        for place, sounding in enumerate(soundings):
            level = float(np.vdot(sounding, sounding).real) / sounding.size / learnt.amplitude**2
            gain = math.sqrt(level / self.level)
            if not 1 / _FAR < gain < _FAR:
                return None
            if gains is None:
                gain = 1.0
            else:
                gains = np.append(gains[1 - learnt.pace.window :], gain)
            levels.append(level / gain**2)
            scaled[place] = sounding * (1 / (learnt.amplitude * gain))
            if learnt.is_turned:
                scaled[place] = turned_to(scaled[place], scaled[place - 1] if place else self.soundings[-1])
        return scaled, levels, gains

    def _with_miss(
        self, gaps: Floats, lead: float, scaled: Complexes, seen: Complexes, levels: list[float]
    ) -> Misses | None:
        """For soundings of those mean powers, and their active bins. All are checked, and one is kept."""
        learnt, layout, past = self.learnt, self.layout, self.misses
        entries = learnt.is_unknown.size
        predicted, expected = window.extrapolate(self.filters, np.concatenate((gaps, (lead,))))
        usual = expected[-1]
        noise = learnt.sure_noise * layout.sizes
        misses = seen - predicted[:-1]
        missed = window.energies_by_class(misses, seen, np.array(levels) * entries, layout.classes)
        totals = missed.sum(1).tolist()
        limits = (expected @ past.factors).tolist()
        outsides = (missed[:, CLASSES] / layout.sizes[CLASSES]).tolist()
        scatter = 1 + _FEW_ENTRIES / layout.sizes[CLASSES]
        for total, limit, outside in zip(totals, limits, outsides, strict=False):
            is_far = total > _FAR * (1 + _FEW_ENTRIES / entries) * (limit + learnt.sure_noise * entries)
            if is_far or outside * scatter < _QUIET * past.outside:
                return None
            if outside > _FAR * scatter * past.outside + _STRAY * limit / entries:
                return None

        kept = min(len(gaps), _FURTHEST_MISS) - 1
        foreseen = expected[kept]
        excess = _MEMORY * past.excess + (1 - _MEMORY) * (missed[kept] - noise)
        mean_foreseen = _MEMORY * past.foreseen + (1 - _MEMORY) * foreseen
        # Each class of the miss loses its noise, and is scaled from its gap to that lead.
        factors = _factors(excess, mean_foreseen)
        scales = np.sqrt(factors * usual / (factors @ usual) / (factors * foreseen + noise + _NO_ERROR))
        in_bins = scales[layout.classes] * misses[kept] - scales[CLASSES] * seen[kept]
        error = layout.to_channels(in_bins[None], scaled.shape[1])
        error += float(scales[CLASSES]) * scaled[kept]
        errors = np.concatenate((past.errors[1 - _DRAWS :], error))
        outside = _MEMORY * past.outside + (1 - _MEMORY) * outsides[kept]
        return _misses(excess, mean_foreseen, outside, errors, factors)


def _misses(excess: Floats, foreseen: Floats, outside: float, errors: Complexes, factors: Floats) -> Misses:
    energies = energies_of(errors)
    power = sum(energies) / errors.size
    return Misses(excess, foreseen, outside, errors, factors, power, trend(energies))


def _factors(excess: Floats, foreseen: Floats) -> Floats:
    """To miss by less than a true spectrum would is luck, in taking out the noise."""
    return np.maximum(excess / (foreseen + _NO_ERROR), 1)
