"""What is known of one terminal: takes its soundings one at a time, and gives a forecast."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats
from beampick.channels.forecast import Forecast
from beampick.channels.normals import TRAINING, Normals
from beampick.channels.warnings import WarningCode
from beampick.compiled.clock import Clock
from beampick.tracking.bins import median
from beampick.tracking.predictor import learn_predictor
from beampick.tracking.replay import CARRIED, replay
from beampick.tracking.screening import clipping_errors, screen, without_repeats
from beampick.tracking.tiles import Tile, join, split
from beampick.tracking.timeline import first_after_pause
from beampick.tracking.unknown import unknown_forecast

MOST_SOUNDINGS = 64  # that a track holds
_MOST_DECADES = 6  # by which the power of a sounding may be off the median, for single precision
# Errors, over the channel's power, that earn a warning. A terminal that is merely fast stays below the first.
_USELESS = 1.5
_POOR = 0.3  # where the caller looks further ahead than the soundings reach back


class Outlook(NamedTuple):
    forecast: Forecast
    findings: set[WarningCode]
    delay: float = 0.0  # periods by which an estimator's smoothing holds the soundings back


class Track:
    """One receive antenna's channels of F subcarriers × M antennas.

    The soundings may come in any order, and a forecast depends only on which are held.
    """

    def __init__(self, subcarriers: int, antennas: int) -> None:
        self._shape = subcarriers, antennas
        self._soundings: dict[float, Complexes] = {}

    def observe(self, time_ms: float, sounding: Complexes) -> None:
        """Takes a sounding, in which a subcarrier or an antenna that is 0 throughout was not sounded."""
        if sounding.any():
            self._soundings[time_ms] = sounding
            if len(self._soundings) > MOST_SOUNDINGS:
                del self._soundings[min(self._soundings)]

    def forecast(self, time_ms: float, hold_ms: float, clock: Clock, known_delay: float = 0.0) -> Outlook:
        """For beams that are used from `time_ms` on, for `hold_ms`.

        `known_delay` stands in where the soundings show no smoothing, but those of other terminals do.

        Raises:
            Late: if the clock runs out. The track is then as it was.
        """
        if not self._soundings:
            return Outlook(Forecast.nothing(*self._shape), set())
        findings: set[WarningCode] = set()
        times, soundings = self._distinct(findings)
        delay = 0.0
        pieces: list[tuple[Tile, Forecast]] = []
        for tile in split(times - time_ms, soundings):
            if (found := _forecast_tile(tile, hold_ms, known_delay, findings, clock)) is not None:
                pieces.append((tile, found[0]))
                delay = max(delay, found[1])
        if pieces and pieces[0][1].channels.shape == self._shape:
            whole = pieces[0][1]
        else:
            whole = join(pieces, unknown_forecast(soundings))
        return Outlook(whole, findings, delay)

    def _distinct(self, findings: set[WarningCode]) -> tuple[Floats, Complexes]:
        """Ascending times and their soundings. Equal soundings are one, of the oldest time."""
        times: list[float] = []
        soundings: list[Complexes] = []
        earlier = None
        for time, given in sorted(self._soundings.items()):
            fresh = given if earlier is None else without_repeats(given, earlier)
            earlier = given
            if fresh is not given:
                findings.add("repeated_soundings")
            if fresh is given or fresh.any():
                times.append(time)
                soundings.append(fresh)
        return np.array(times), np.array(soundings)


def _forecast_tile(
    tile: Tile, hold_ms: float, known_delay: float, findings: set[WarningCode], clock: Clock
) -> tuple[Forecast, float] | None:
    """The forecast and the delay of smoothing, if it can be predicted. Times count from the hold's start."""
    first = first_after_pause(tile.times, lead=-tile.times[-1])
    if first:
        findings.add("pause")
    # Single precision halves the work, and needs values near 1.
    flat = tile.soundings[first:].reshape(len(tile.times) - first, -1)
    powers = np.vecdot(flat, flat).real / flat.shape[1]
    amplitude = math.sqrt(median(powers))
    kept = first + np.flatnonzero(abs(np.log10(powers / amplitude**2)) < _MOST_DECADES)
    if len(kept) < len(powers):
        findings.add("outlier")
    scaled: Complexes = (tile.soundings[kept] * (1 / amplitude)).astype(np.complex64)
    filled = 0.0 if tile.holes is None else tile.holes.share
    screened = screen(tile.times[kept], scaled, filled, findings, clock)
    if screened is None:
        findings.add("few_soundings")
        return None
    if screened.drift.turns is not None and not tile.is_first_of_array:
        # Nothing shows how its phase stands to that of the other antennas.
        findings.add("array_parts_drift")
        return None
    if known_delay and not screened.delay:
        screened = screened._replace(delay=known_delay)
        findings.add("smoothed_soundings")
    lead = -screened.latest
    predictor = learn_predictor(screened, lead + hold_ms / 2, clock)
    forecast = replay(predictor, lead, hold_ms, amplitude)
    is_beyond_span = lead + hold_ms > screened.grid.span
    if forecast.error_where(~forecast.is_unknown) > (_POOR if is_beyond_span else _USELESS) * forecast.power:
        findings.add("unpredictable")
    errors = forecast.errors
    if tile.holes is not None:
        # What was filled in is missed by too little, and its own error goes into the forecast.
        errors = errors / math.sqrt(1 - filled) + _white(errors.shape, CARRIED * tile.holes.variances)
    if (clipped := clipping_errors(tile.soundings, screened.directions.noise)) is not None:
        findings.add("clipped")
        errors = errors + _white(errors.shape, clipped)
    return forecast._replace(errors=errors), screened.delay


def _white(shape: tuple[int, ...], variances: Floats) -> Complexes:
    draws: Complexes = Normals(TRAINING).take(*shape) * np.sqrt(variances / 2)
    return draws
