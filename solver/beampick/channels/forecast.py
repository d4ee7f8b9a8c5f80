"""Predicted channels, with a description of their errors."""

from typing import Any, NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats, Integers


class Forecast(NamedTuple):
    """Each array has a first axis of rows. On any subcarrier, a row's error has the covariance

    basisᵀ · diag(variances) · conj(basis) + white · I.
    """

    channels: Complexes  # (F, M)
    basis: Complexes  # (directions, M) of orthonormal rows
    variances: Floats  # (directions,)
    white: Floats
    power: Floats  # of an entry of the true channel
    stretches: Integers  # of the band, whose errors are as good as independent
    doubt: Floats  # the standard deviation of the logarithm of the errors' real size

    @staticmethod
    def unknown(power: Floats, subcarriers: int, antennas: int, directions: int) -> "Forecast":
        rows = len(power)
        return Forecast(
            np.zeros((rows, subcarriers, antennas), np.complex128),
            np.zeros((rows, directions, antennas), np.complex128),
            np.zeros((rows, directions)),
            power.copy(),
            power.copy(),
            np.ones(rows, np.int64),
            np.zeros(rows),
        )

    def fill(self, rows: list[int], part: "Forecast") -> None:
        """The part may have fewer directions."""
        for array, values in zip(self, part, strict=True):
            place: tuple[Any, ...] = (rows, *map(slice, values.shape[1:]))
            array[place] = values

    def scaled(self, amplitudes: Floats) -> "Forecast":
        return self._replace(
            channels=self.channels * amplitudes[:, None, None],
            variances=self.variances * amplitudes[:, None] ** 2,
            white=self.white * amplitudes**2,
            power=self.power * amplitudes**2,
        )

    def part(self, rows: slice) -> "Forecast":
        return Forecast._make(array[rows] for array in self)

    def covariance(self, antennas: Integers) -> Complexes:
        """Of each row's error on these antennas."""
        basis = self.basis[..., antennas]
        return (basis.mT * self.variances[:, None]) @ basis.conj() + self.white[:, None, None] * np.eye(
            len(antennas)
        )

    @property
    def error(self) -> Floats:
        """The mean variance of an entry."""
        error: Floats = self.variances.sum(1) / self.channels.shape[2] + self.white
        return error
