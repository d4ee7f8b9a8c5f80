"""A predicted channel, with draws of how the true one may differ from it."""

from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Floats


class Forecast(NamedTuple):
    """For one row of channels. At a moment m of the hold, the true channel is

        gain · (channels + shifts[m] ± growth[m] · size · error),

    for one of the `gains`, one of the `errors`, and a size that is log-normal about 1.
    """

    channels: Complexes  # (F, M)
    errors: Complexes  # (n, F, M) past misses, without their noise and scaled to the lead; the latest last
    shifts: Complexes  # (moments, F, M) the motion that is foreseen within the hold
    growth: Floats  # (moments,)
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
            channels.astype(np.complex128),
            zeros,
            zeros,
            np.ones(1),
            np.ones(1),
            0.0,
            float(power),
            is_unknown,
        )

    @staticmethod
    def nothing(subcarriers: int, antennas: int) -> "Forecast":
        """Not even the power is known. A user is then credited with a channel of 0."""
        silence = Forecast.exact(np.zeros((subcarriers, antennas), np.complex128))
        return silence._replace(is_unknown=~silence.is_unknown)

    @property
    def error(self) -> float:
        """The mean variance of the error in an entry, apart from that of the gain."""
        return mean_error(self.errors, self.shifts, self.growth)

    def with_errors(self, errors: Complexes) -> "Forecast":
        return self._replace(errors=errors)

    def scaled(self, amplitude: float) -> "Forecast":
        return self._replace(
            channels=self.channels * amplitude,
            shifts=self.shifts * amplitude,
            growth=self.growth * amplitude,
            power=self.power * amplitude**2,
        )

    def conjugated(self) -> "Forecast":
        return self._replace(
            channels=self.channels.conj(), errors=self.errors.conj(), shifts=self.shifts.conj()
        )

    def only_on(self, entries: Flags) -> "Forecast":
        """Known to be 0 but for these F × M `entries`."""
        return self._replace(
            channels=self.channels * entries,
            errors=self.errors * entries,
            shifts=self.shifts * entries,
            is_unknown=self.is_unknown & entries,
        )

    def error_where(self, entries: Flags) -> float:
        """The mean variance of the error in these F × M `entries`, apart from that of the gain."""
        if entries.all():
            return self.error
        return mean_error(self.errors[:, entries], self.shifts[:, entries], self.growth)


def mean_error(errors: Complexes, shifts: Complexes, growth: Floats) -> float:
    if not errors.size:
        return 0.0
    missed = float(np.vdot(errors, errors).real) / errors.size * (growth @ growth) / len(growth)
    return float(missed + np.vdot(shifts, shifts).real / shifts.size)
