"""Forecasts for a list of soundings of all terminals. Each row has a track that lives for the call."""

import statistics
from functools import partial

import numpy as np

from beampick.arrays import Complexes, Flags, Floats
from beampick.channels.forecast import Forecast
from beampick.compiled.clock import Clock, rationed
from beampick.threads import spread
from beampick.tracking.timeline import Late, check_time
from beampick.tracking.track import Outlook, Track

_PREDICTING = 0.7  # of the time, at most: the rest is enough for simple beams and their promise
_SMOOTHED_ROWS = 0.3  # the share that must show smoothing, for all to be taken as smoothed


def forecast_rows(soundings: Complexes, ages_ms: Floats, hold_ms: float, clock: Clock) -> list[Outlook]:
    """For T × F × rows × M soundings, with the beams in use from age 0 for `hold_ms`.

    Rows that the clock leaves no time for are unknown. The last go first, as no user may be promised anything
    before the eavesdroppers are known.
    """
    rows = soundings.shape[2]
    was_sounded = np.asarray(soundings.any(0))
    if (still := _still_channels(soundings)) is not None:
        outlooks = [Outlook(Forecast.exact(still[:, row]), {"still_channel"}) for row in range(rows)]
    else:
        with rationed(clock, _PREDICTING):
            outlooks = _tracked(soundings, ages_ms, hold_ms, clock)
    if was_sounded.all():
        return outlooks
    is_used = np.asarray(was_sounded.any(1))
    return [_on_used(outlook, was_sounded[:, row], is_used) for row, outlook in enumerate(outlooks)]


def _tracked(soundings: Complexes, ages_ms: Floats, hold_ms: float, clock: Clock) -> list[Outlook]:
    _, subcarriers, rows, antennas = soundings.shape

    def forecast_row(row: int, clock: Clock, known_delay: float = 0.0) -> Outlook:
        track = Track(subcarriers, antennas)
        try:
            check_time(clock)
            for age_ms, sounding in zip(ages_ms.tolist(), soundings[:, :, row], strict=True):
                track.observe(-age_ms, sounding)
            return track.forecast(0, hold_ms, clock, known_delay)
        except Late:
            return Outlook(Forecast.nothing(subcarriers, antennas), {"no_time"})

    outlooks = spread(forecast_row, range(rows)[::-1], clock)[::-1]
    # Smoothing is the receiver's doing, and a terminal with many strong paths hides it.
    delays = [outlook.delay for outlook in outlooks if outlook.delay]
    if len(delays) >= _SMOOTHED_ROWS * rows:
        others = [row for row in reversed(range(rows)) if not outlooks[row].delay]
        again = spread(partial(forecast_row, known_delay=statistics.median(delays)), others, clock)
        for row, outlook in zip(others, again, strict=True):
            outlooks[row] = outlook
    return outlooks


def _still_channels(soundings: Complexes) -> Complexes | None:
    """F × rows × M, if they are repeated and nothing at all changes, as from a simulator at rest."""
    first, second = soundings[:2]
    if (first * second != first * first)[second != 0].any():
        return None
    is_sounded = soundings != 0
    channels = np.take_along_axis(soundings, is_sounded.argmax(0)[None], 0)[0]
    repeats = is_sounded.sum(0)[channels != 0]
    is_still = repeats.size and repeats.min() > 1 and (soundings == channels)[is_sounded].all()
    return channels if is_still else None


def _on_used(outlook: Outlook, was_sounded: Flags, is_used: Flags) -> Outlook:
    """What is 0 for every terminal in every sounding is unused. What only this one lacks is unknown."""
    findings = outlook.findings
    if not was_sounded.any():
        return Outlook(Forecast.nothing(*is_used.shape), {"never_sounded"})
    # Single entries of 0 are values, as a quantiser gives them.
    covered = was_sounded.any(1, keepdims=True) & was_sounded.any(0, keepdims=True)
    if (is_used & ~covered).any() and "still_channel" not in findings:
        findings = findings | {"never_sounded"}
    return outlook._replace(forecast=outlook.forecast.only_on(is_used), findings=findings)
