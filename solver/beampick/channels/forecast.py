"""A predicted channel, with draws of how the true one may differ from it."""

from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Floats


class Forecast(NamedTuple):
    """For one row of channels. At a moment m of the hold, the true channel is

        gain · (channels + unit · (shifts[m] ± growth[m] · size · error)),

    for one of the `gains`, one of the `errors`, and a size that is log-normal about 1.
    """

    channels: Complexes  # (F, M)
    unit: float  # of the next two, which keeps them within single precision
    errors: Complexes  # (n, F, M) past misses, without their noise; the latest last
    shifts: Complexes  # (moments, F, M) the motion that is foreseen within the hold
    growth: Floats  # (moments,) of the errors, to the lead
    missed: float  # the mean variance that they give an entry
    gains: Floats  # ascending
    log_deviation: float  # the standard deviation of the logarithm of size²
    power: float  # of an entry of the true channel
    is_unknown: Flags  # (F, M) the entries that could not be predicted

    @staticmethod
    def exact(channels: Complexes) -> "Forecast":
        zeros = np.zeros((1, *channels.shape), np.complex128)
        power = np.vdot(channels, channels).real / max(int(np.count_nonzero(channels)), 1)
        is_unknown = np.zeros(channels.shape, np.bool_)
        return Forecast(
            channels, 1.0, zeros, zeros, np.ones(1), 0.0, np.ones(1), 0.0, float(power), is_unknown
        )

    @staticmethod
    def nothing(subcarriers: int, antennas: int) -> "Forecast":
        """Not even the power is known. A user is then credited with a channel of 0."""
        silence = Forecast.exact(np.zeros((subcarriers, antennas), np.complex128))
        return silence._replace(is_unknown=~silence.is_unknown)

    @property
    def error(self) -> float:
        """The mean variance of the error in an entry, apart from that of the gain."""
        return self.missed + self.unit**2 * _mean_power(self.shifts)

    def error_where(self, entries: Flags) -> float:
        """The same, in these F × M `entries`."""
        if entries.all():
            return self.error
        return self._replace(shifts=self.shifts[:, entries]).with_errors(self.errors[:, entries]).error

    def with_errors(self, errors: Complexes) -> "Forecast":
        missed = self.unit**2 * _mean_power(errors) * float(self.growth @ self.growth) / len(self.growth)
        return self._replace(errors=errors, missed=missed)

    def scaled(self, amplitude: float) -> "Forecast":
        return self._replace(
            channels=self.channels * amplitude,
            unit=self.unit * amplitude,
            missed=self.missed * amplitude**2,
            power=self.power * amplitude**2,
        )

    def conjugated(self) -> "Forecast":
        return self._replace(
            channels=self.channels.conj(), errors=self.errors.conj(), shifts=self.shifts.conj()
        )

    def only_on(self, entries: Flags) -> "Forecast":
        """Known to be 0 but for these F × M `entries`."""
        rest = self._replace(
            channels=self.channels * entries,
            shifts=self.shifts * entries,
            is_unknown=self.is_unknown & entries,
        )
        return rest.with_errors(self.errors * entries)


def _mean_power(values: Complexes) -> float:
    return float(np.vdot(values, values).real) / max(values.size, 1)
