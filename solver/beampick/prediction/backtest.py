"""Finds the real error of prediction, on soundings that the predictor was not shown.

The predictor believes directions and spectra that it fitted to the same soundings, so its own variances are
too small. What it misses in a held-out sounding is its real error, plus that sounding's noise.
"""

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.prediction.doppler import Predicted, bin_powers

_MOST_BINS = 2048  # on which whiteness is judged
_LEAST_FACTOR = 0.3  # a smaller one is luck, in taking the noise from what was missed


def split(ages: Floats) -> tuple[slice, Integers]:
    """The soundings to predict from, and those to hold out, of ascending ages.

    The latest are held out, so that the lead comes near the one that is asked for, as far as half are left.
    Fading looks alike backwards in time, so the oldest sounding is a second trial at no cost.
    """
    first = 1 + int(abs(ages[1 : len(ages) // 2 + 1] - 2 * ages[0]).argmin())
    last = len(ages) - (len(ages) - first > 4)
    return slice(first, last), np.array([0, *range(last, len(ages))])


def sure_noise(series: Complexes, noise: Floats) -> Floats:
    """The part of the `noise` that cannot be the channel's own, and so does not count as error.

    A channel that changes abruptly, as in Gauss-Markov fading, has a floor in its spectrum too. But it
    changes more over two gaps than over one, which noise does not. And where nearly all looks like noise,
    it may as well be a channel that is too fast to follow.
    """
    series = np.ascontiguousarray(series[..., :: series.shape[2] // _MOST_BINS + 1])
    powers = bin_powers(series)
    weak = powers <= np.median(powers, axis=1, keepdims=True)
    one, two = ((bin_powers(series[:, gap:] - series[:, :-gap]) * weak).sum(1) for gap in (1, 2))
    sure: Floats = noise * np.clip(2 - two / (one + 1e-30), 0, 1) * (1 - np.minimum(noise, 1) ** 2)
    return sure


def least_error(noise: Floats, soundings: int) -> Floats:
    """A bin that seems empty may hide a path of about the noise of a mean over its soundings."""
    return 0.5 * noise / soundings


def calibrate(
    held: Complexes, series: Complexes, trial: Predicted, sure_noise: Floats, least: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each direction, the factor on the predictor's variances plus `least` that explains what it missed.

    `held` is rows × trials × F × M, and `series` its bins. The other results are the variance of an entry
    outside of all directions, and `Forecast.doubt`.
    """
    rows, trials, subcarriers, antennas = held.shape
    squares = (abs(series - trial.values) ** 2).reshape(rows, trials * subcarriers, -1)
    missed = squares.mean(1) - sure_noise[:, None]
    expected = trial.variances.reshape(squares.shape).mean(1) + least[:, None]
    directions = missed.shape[1]
    octaves = np.frexp(np.arange(directions, 0, -1))[1]  # directions of like rank share a factor
    alike = octaves[:, None] == octaves
    factors = np.maximum((missed @ alike) / (expected @ alike), _LEAST_FACTOR)
    # With few soundings, the directions span only part of the array.
    beyond = ((abs(held) ** 2).sum((1, 2, 3)) - (abs(series) ** 2).sum((1, 2))) / (trials * subcarriers)
    outside = antennas - directions
    white = np.maximum(beyond / max(outside, 1) - sure_noise, least) * bool(outside)
    total = (factors * expected)[:, :-1].sum(1) + outside * white
    scatter = (squares[..., :-1] ** 2).mean(1).sum(1) / 2 + outside * (white + sure_noise) ** 2
    return factors, white, np.log1p(np.sqrt(scatter / (trials * subcarriers)) / (total + 1e-100))
