"""Where draws of the true channels come from. A new source of draws goes here.

A true channel is its estimate plus one draw from each of its sources. `problem.knowledge` lists the sources
of a problem. The promise only asks them to `draw`. So does `problem.samples`, which fills `Model.draws`
for the beamformer to steer against.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from beampick.arrays import Complexes, Floats, Integers
from beampick.channels.forecast import Forecast
from beampick.channels.normals import Normals
from beampick.compiled.algebra.rows import times
from beampick.compiled.jit import kernel

# Multiples of these irrational steps fill a cube more evenly than chance does.
_STEPS = np.array([[(1 + math.sqrt(5)) / 2], [math.sqrt(2)], [math.sqrt(3)]])
_PURPOSES_APART = 1000  # draws


class Source(Protocol):
    @property
    def rows(self) -> slice:
        """Those that it adds to."""

    def draw(self, antennas: Integers, draws: range, normals: Normals) -> Complexes:
        """Rows × stretches × draws × antennas. The stretches split the band evenly; one stands for all.

        It may take one of the `normals` for each row and antenna of a draw.
        """


class WhiteErrors(NamedTuple):
    """Errors that a caller stated, and hidden eavesdroppers. One draw holds for the whole band."""

    rows: slice
    variances: Floats

    def draw(self, antennas: Integers, draws: range, normals: Normals) -> Complexes:
        deviations = np.sqrt(self.variances / 2)[:, None, None, None]
        errors: Complexes = normals.take(len(deviations), 1, len(draws), len(antennas)) * deviations
        return errors


class PredictionErrors(NamedTuple):
    """The forecasts' past misses, replayed in turn with both signs, as `Forecast` describes."""

    rows: slice
    forecasts: list[Forecast]  # one for each row

    def draw(self, antennas: Integers, draws: range, normals: Normals) -> Complexes:
        subcarriers = len(self.forecasts[0].channels)
        drawn = np.empty((len(self.forecasts), subcarriers, len(draws), len(antennas)), np.complex128)
        # A terminal's antennas are misjudged alike, so all rows share the quantiles of size, gain and moment.
        numbers = np.arange(draws.start, draws.stop)
        quantiles = (0.5 + _STEPS * (numbers + _PURPOSES_APART * normals.purpose)) % 1
        quantiles[0] = special.ndtri(quantiles[0])
        for forecast, out in zip(self.forecasts, drawn, strict=True):
            parts = (forecast.channels[None], forecast.shifts, forecast.errors[::-1])
            on_antennas = np.concatenate(parts, dtype=np.complex128).take(antennas, 2)
            spread = forecast.growth, forecast.gains, forecast.log_deviation
            _replay(on_antennas, *spread, numbers, quantiles, out)
        return drawn


@kernel
def _replay(
    parts: Complexes,
    growth: Floats,
    gains: Floats,
    log_deviation: float,
    numbers: Integers,
    quantiles: Floats,
    out: Complexes,
) -> None:
    """Writes one row's deviations from its forecast, F × draws × N.

    Args:
        parts: (·, F, N): the channels, then the shift of each moment, then the errors, the latest first.
        growth, gains, log_deviation: as in `Forecast`.
        numbers: of the draws.
        quantiles: (3, draws) of the size, as a standard normal; of the gain; and of the moment.
        out: for the result.
    """
    _, subcarriers, antennas = parts.shape
    first_error = 1 + len(growth)
    errors = len(parts) - first_error
    for d in range(len(numbers)):
        size = math.exp(log_deviation * quantiles[0, d] / 2)
        gain = gains[int(quantiles[1, d] * len(gains))] ** size
        moment = int(quantiles[2, d] * len(growth))
        error = first_error + numbers[d] % errors
        sign = -1.0 if numbers[d] // errors % 2 else 1.0
        for f in range(subcarriers):
            for n in range(antennas):
                moved = parts[1 + moment, f, n] + times(parts[error, f, n], sign * size * growth[moment])
                out[f, d, n] = times(moved, gain) + times(parts[0, f, n], gain - 1)


class Samples(NamedTuple):
    """Measured channels, in turn. `blur` moves each by a white error of that share of its power.

    Beams that were shaped on few samples would null those, and no others. Blurred samples stand for the
    places between them.
    """

    rows: slice
    channels: Complexes  # (S, F, rows, M)
    order: Integers  # of those that are used
    blur: float = 0.0

    def draw(self, antennas: Integers, draws: range, normals: Normals) -> Complexes:
        chosen = self.channels[self.order.take(draws, mode="wrap")]
        drawn = chosen.take(antennas, 3).transpose(2, 1, 0, 3)
        if not self.blur:
            return drawn
        powers = (abs(chosen) ** 2).mean((1, 3)).T[:, None, :, None]
        errors = normals.take(len(drawn), 1, len(draws), len(antennas)) * np.sqrt(self.blur * powers / 2)
        blurred: Complexes = math.sqrt(1 - self.blur) * drawn + errors
        return blurred


def deviations(
    sources: list[Source], rows: int, antennas: Integers, draws: range, normals: Normals
) -> Complexes:
    """The sum of the sources' draws, in the shape of each."""
    parts = [source.draw(antennas, draws, normals) for source in sources]
    stretches = max(part.shape[1] for part in parts)
    if len(parts) == 1 and len(parts[0]) == rows:
        return np.ascontiguousarray(parts[0], np.complex128)
    total = np.zeros((rows, stretches, len(draws), len(antennas)), np.complex128)
    for source, part in zip(sources, parts, strict=True):
        total[source.rows] += part[:, np.arange(stretches) * part.shape[1] // stretches]
    return total
