"""From noisy soundings of the past to the channels of now, and to how wrong those are likely to be.

Each row of channels is predicted on its own. `drift` takes out a phase and a timing that change from sounding
to sounding. `bins` turns the row into angles and delays, in most of which there is only noise. `doppler`
predicts each bin by the Wiener filter of its spectrum. `backtest` then finds the real error, by predicting
soundings that were held out. docs/moving.md has the equations.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from beampick.arrays import Complexes, Floats
from beampick.channels.forecast import Forecast
from beampick.compiled.clock import Clock, expired, rationed
from beampick.prediction import backtest, bins, doppler, drift
from beampick.threads import slices, spread

_FEWEST = 3  # soundings: two to predict from, and one to be held to
_PREDICTING = 0.7  # of the time, at most: the rest is enough for simple beams and their promise
_BATCH = 2**17  # entries of the rows that are predicted together, which then stay in the cache


def forecast(soundings: Complexes, ages: Floats, clock: Clock) -> Forecast:
    """For soundings of T × F × rows × M. One that is all zeros in a row is missing there.

    A row with too few is unknown: 0, with a white error of its own power. So are those that the clock
    leaves no time for. The last rows go first, as no user may be promised anything before the eavesdroppers.
    """
    count, subcarriers, _, antennas = soundings.shape
    parts = soundings.view(np.float64)
    powers = np.einsum("tfrm,tfrm->rt", parts, parts) / (subcarriers * antennas)
    latest_first = ages.argsort()
    present = powers[:, latest_first] > 1e-12 * powers.max(1, keepdims=True)
    power = powers.sum(1) / np.maximum(present.sum(1), 1)
    whole = Forecast.unknown(power, subcarriers, antennas, min(antennas, count * subcarriers))

    alike: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(present.sum(1) >= _FEWEST)[::-1].tolist():
        alike.setdefault(present[row].tobytes(), []).append(row)
    size = max(_BATCH // (count * subcarriers * antennas), 1)
    batches = [members[part] for members in alike.values() for part in slices(len(members), size)]

    def predict_batch(batch: list[int], clock: Clock) -> int:
        """Returns a row that is left unknown for lack of time, or else 0."""
        times = latest_first[present[batch[0]]]
        try:
            _check(clock)
            scaled: NDArray[Any] = np.empty((len(batch), len(times), subcarriers, antennas), np.complex64)
            for row, own in zip(batch, scaled, strict=True):
                np.multiply(parts[times, :, row], power[row] ** -0.5, out=own.view(np.float32))
            whole.fill(batch, _predict(scaled, ages[times], clock).scaled(np.sqrt(power[batch])))
        except _Late:
            return max(batch)
        return 0

    with rationed(clock, _PREDICTING):
        late = max(spread(predict_batch, batches, clock), default=0)
    if late:
        whole.fill(
            list(range(late)), Forecast.unknown(power[:late], subcarriers, antennas, whole.basis.shape[1])
        )
    return whole


class _Late(Exception):
    pass


def _check(clock: Clock) -> None:
    if expired(clock):
        raise _Late


def _predict(soundings: Complexes, ages: Floats, clock: Clock) -> Forecast:
    """For rows × T × F × M of mean power 1, the latest first."""
    lines, (training, held) = doppler.lines_for(ages), backtest.split(ages)
    temporal_noise, back = drift.remove(soundings, lines, ages)
    _check(clock)
    # The backtest needs directions that the held-out soundings did not shape. From enough, they serve both.
    are_enough = len(ages[training]) * soundings.shape[2] >= 8 * soundings.shape[3]
    basis, series, spatial_noise = bins.decompose(soundings, training if are_enough else slice(None))
    noise = np.minimum(temporal_noise, spatial_noise)
    _check(clock)
    now = doppler.predict(series, noise, lines, ages, np.zeros(1))
    sure_noise = backtest.sure_noise(series, noise)

    _check(clock)
    series = series if are_enough else bins.decompose(soundings, training)[1]
    trial = doppler.predict(series[:, training], noise, lines, ages[training], ages[held])
    least = backtest.least_error(noise, len(ages[training]))
    factors, outside, doubt = backtest.calibrate(
        soundings[:, held], series[:, held], trial, sure_noise, least
    )
    # The backtest had fewer soundings, and so may have had fewer directions. The strongest are last.
    factors = factors[:, np.arange(factors.shape[1] - basis.shape[1], factors.shape[1]).clip(0)]

    shape, least = (*soundings.shape[::2], -1), backtest.least_error(noise, len(ages))
    values, unseen = doppler.allow_for_unseen(now, lines, ages, untested=2 * ages[0] - ages[training][0])
    variances = (now.variances.reshape(shape) + least[:, None, None]) * factors[:, None]
    variances = np.maximum(variances + unseen.reshape(shape), outside[:, None, None])
    channels, stretches = (
        bins.compose(basis, values * back[:, None].astype(values.dtype), shape[1]),
        bins.stretches(values.reshape(shape), variances),
    )
    # The further ahead for the span of the soundings, the less a backtest is like the real thing.
    doubt = np.hypot(doubt, min(ages[0] / (ages[-1] - ages[0]), 1))
    return Forecast(
        channels, basis, variances.mean(1) - outside[:, None], outside, 1 - sure_noise, stretches, doubt
    )
