"""Carries a predictor on from one sounding to the next, at a fraction of the cost of learning it anew.

What screening found of noise and drift stays as it is. The filters of `window` run at each sounding, their
directions and shared spectrum are learnt again every few, and each new miss replaces the oldest draw of the
error. Whatever is unusual is left to a new fit, which screens it.
`make bench-live` checks the constants.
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
from beampick.tracking.misses import Misses, News
from beampick.tracking.outliers import turned_to
from beampick.tracking.predictor import EMPTY, Predictor
from beampick.tracking.replay import MOMENTS, coherence, log_deviation
from beampick.tracking.window import CLASSES, Filters, Layout, Modes, Pace

_LEAST_CLASS_STEP = 1.0  # in log power
_MEMORY = 0.85  # the weight of the past soundings' power against the next one's
_FAR_GAIN = 3  # in amplitude, over the usual: beyond it a sounding is screened
_SAME_PERIOD = 1.3  # the ratio up to which two periods count as one
_NO_GAINS = np.ones(1)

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

        level = float(np.vdot(soundings, soundings).real) / soundings.size
        outside = max(level * soundings[0].size - power_of(series).sum() / len(series), 0)
        misses = Misses.first(
            errors=replayed.errors * (replayed.unit / amplitude),
            variance=replayed.missed / amplitude**2,
            expected=window.extrapolate(filters, np.array([lead + hold / 2]))[1][0],
            outside=outside / layout.sizes[CLASSES],
        )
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
        leads = np.array([*(time - self.latest for time in times), max(lead, learnt.period)])
        grid = Grid.for_times(np.concatenate((self.modes.grid.times, leads[:-1]))[-pace.window :])
        if grid.period > _SAME_PERIOD * learnt.period or (steady := self._without_drift(soundings)) is None:
            return None
        scaled, levels, gains = steady
        seen = to_bins(layout.directions.project(scaled)).take(layout.active, 1).astype(np.complex128)
        shared = None
        if (
            self.age % pace.relearning == 0
        ):  # paths stray outside a stale layout, and would pass for smoothing
            overall = np.vdot(scaled[0], self.soundings[-1] - self.soundings[-2])
            inside = np.vdot(seen[0], self.series[-1] - self.series[-2])
            shared = float((overall - inside).real)
        news = News(scaled, seen, np.array(levels) * scaled[0].size, shared, leads)
        if (misses := self.misses.after(news, layout, self.filters, learnt.sure_noise)) is None:
            return None

        held = (*self.soundings, *scaled)[-pace.window :]
        age = self.age + 1
        if age % pace.relearning:
            series = np.concatenate((self.series, seen))[-pace.window :]
        else:
            layout, series = window.lay_out(np.array(held), learnt.noise, learnt.class_step, pace)
        modes = self.modes
        if age % (2 * pace.relearning) == 1:  # an update that learns no layout
            modes = window.find_modes(grid, series, learnt.noise)
        elif layout is not self.layout or grid is not modes.grid:
            modes = window.find_modes(grid, series, learnt.noise, modes)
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
            if not 1 / _FAR_GAIN < gain < _FAR_GAIN:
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
