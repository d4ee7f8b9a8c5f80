"""Where draws of the true channels come from. A new source of draws goes here.

A true channel is its estimate plus one draw from each of its sources. `problem.knowledge` lists the sources
of a problem. The promise only asks them to `draw`. So does `problem.samples`, which fills `Model.draws`
for the beamformer to steer against.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.channels.forecast import Forecast
from beampick.channels.normals import Normals

MOST_STRETCHES = 4  # more would cost draws, and hardly raise a rate


class Source(Protocol):
    @property
    def rows(self) -> slice:
        """Those that it adds to."""

    def draw(self, antennas: Integers, draws: range, normals: Normals) -> Complexes:
        """Rows × stretches × draws × antennas. The stretches split the band evenly; one stands for all.

        It may take `MOST_STRETCHES` of the `normals` for each entry of a draw, and one more.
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
    """Gaussian, with the forecast's covariance, and of a size that is itself in doubt."""

    rows: slice
    forecast: Forecast

    def draw(self, antennas: Integers, draws: range, normals: Normals) -> Complexes:
        forecast, size, count = self.forecast, self.forecast.error + 1e-300, len(draws)
        shapes = forecast.covariance(antennas) / size[:, None, None] + 1e-9 * np.eye(len(antennas))
        roots = np.linalg.cholesky(shapes).mT.astype(np.complex64)
        # A terminal's antennas are misjudged alike, so all rows share the draw of their size.
        variances = size[:, None] * np.exp(forecast.doubt[:, None] * normals.take(count).real)
        stretches = np.minimum(forecast.stretches, MOST_STRETCHES).tolist()
        errors = np.empty((len(size), max(stretches), count, len(antennas)), np.complex128)
        for row, own in enumerate(stretches):
            drawn = (normals.take(own * count, len(antennas)) @ roots[row]).reshape(own, count, -1)
            drawn = drawn[np.arange(max(stretches)) * own // max(stretches)].view(np.float32)
            np.multiply(drawn, np.sqrt(variances[row, :, None] / 2), out=errors[row].view(np.float64))
        return errors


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
