"""From the soundings of a problem to what is planned with, and to what the promise draws from."""

from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Integers
from beampick.channels.forecast import Forecast
from beampick.channels.warnings import InputWarning, warnings_about
from beampick.compiled.clock import Clock
from beampick.tracking.terminals import forecast_rows
from beampick.tracking.track import Outlook

_WORST_ERROR_DB = 60  # the top of the scale of `csi_error_db`
_BEST_ERROR_DB = -300
_MOST_AVOIDED = 0.5  # of the subcarriers or antennas. If more are unknown, the beams must live with it


class Predicted(NamedTuple):
    """Of the users' rows, and then the known eavesdroppers'."""

    forecasts: list[Forecast]
    planned: Complexes  # (F, rows, M) their channels, with 0 where no beam should go
    errors: Floats  # (rows,) the mean variance of an entry, where beams may go
    powers: Floats  # (rows,) of an entry
    warnings: tuple[InputWarning, ...]


def predict_rows(
    soundings: Complexes, ages_ms: Floats, hold_ms: float, first_rows: Integers, clock: Clock
) -> Predicted:
    """`soundings` is T × F × rows × M, and `first_rows` is as in `Model`."""
    outlooks = forecast_rows(soundings, ages_ms, hold_ms, clock)
    users = [outlook.forecast for outlook in outlooks[: first_rows[-1]]]
    eavesdroppers = [outlook.forecast for outlook in outlooks[first_rows[-1] :]]
    usable = _usable(users, eavesdroppers)
    powers = np.array([forecast.power for forecast in users + eavesdroppers])
    # Nothing bounds what an eavesdropper hears if not even its power is known.
    can_promise = all(eavesdropper.power for eavesdropper in eavesdroppers)
    forecasts = [_credited(user, can_promise) for user in users] + eavesdroppers
    errors = [
        forecast.error_where(usable & forecast.channels.any(1, keepdims=True)) for forecast in forecasts
    ]
    planned = np.stack([forecast.channels for forecast in forecasts], 1) * usable[:, None]
    return Predicted(forecasts, planned, np.array(errors), powers, _warnings(outlooks, first_rows))


def relative_db(errors: Floats, powers: Floats) -> Floats:
    """A terminal that was never heard has an error of 0 dB, as nothing is known of it."""
    ratios = np.divide(errors, powers, out=np.ones(len(powers)), where=powers > 0)
    decibels: Floats = 10 * np.log10(ratios.clip(10 ** (_BEST_ERROR_DB / 10), 10 ** (_WORST_ERROR_DB / 10)))
    return decibels


def _credited(user: Forecast, can_promise: bool) -> Forecast:
    """A user is credited with nothing where it is unknown, not even with the luck of an error."""
    if not can_promise or not user.channels[~user.is_unknown].any():
        return Forecast.nothing(*user.channels.shape)
    if not user.is_unknown.any():
        return user
    is_known = ~user.is_unknown
    return user._replace(
        channels=user.channels * is_known, errors=user.errors * is_known.any(1, keepdims=True)
    )


def _usable(users: list[Forecast], eavesdroppers: list[Forecast]) -> Flags:
    """F × M: not the subcarriers on which an eavesdropper is unknown, nor the antennas on which anyone is."""
    subcarriers, antennas = users[0].channels.shape
    avoided_subcarriers = np.zeros(subcarriers, np.bool_)
    avoided_antennas = np.zeros(antennas, np.bool_)
    for row, forecast in enumerate(users + eavesdroppers):
        if not forecast.is_unknown.any():
            continue
        is_known = ~forecast.is_unknown & (forecast.channels != 0)
        without_antennas = avoided_antennas | (forecast.is_unknown.any(0) & ~is_known.any(0))
        if is_known.any() and without_antennas.mean() <= _MOST_AVOIDED:
            avoided_antennas = without_antennas
        without_subcarriers = avoided_subcarriers | (forecast.is_unknown.any(1) & ~is_known.any(1))
        if row >= len(users) and is_known.any() and without_subcarriers.mean() <= _MOST_AVOIDED:
            avoided_subcarriers = without_subcarriers
    usable: Flags = ~avoided_subcarriers[:, None] & ~avoided_antennas
    return usable


def _warnings(outlooks: list[Outlook], first_rows: Integers) -> tuple[InputWarning, ...]:
    """One for each terminal and code."""
    warnings: list[InputWarning] = []
    bounds = first_rows.tolist()
    for user in range(len(bounds) - 1):
        rows = outlooks[bounds[user] : bounds[user + 1]]
        warnings += warnings_about(f"user {user}", set().union(*(row.findings for row in rows)))
    for eavesdropper, outlook in enumerate(outlooks[bounds[-1] :]):
        warnings += warnings_about(f"eavesdropper {eavesdropper}", outlook.findings)
    return tuple(warnings)
