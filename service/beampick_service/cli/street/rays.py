"""The true channel of a moving terminal at any time, at 3.5 GHz, from a half-wavelength line array."""

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complex128]

_WAVELENGTH_M = 0.0857
_SUB_BAND_HZ = 1.44e6  # four resource blocks at 30 kHz
_CLUSTERS = 12
_RAYS = 10  # of a cluster
_CIRCLE_M = 50  # the radius of its route, which keeps it among its scatterers however long the run


class Terminal:
    """It has 12 clusters of 10 rays, a path loss of 110 to 130 dB, and with even chances a line of sight.

    Each ray last bounced at a fixed point, so its Doppler shift changes as the terminal goes by.
    """

    def __init__(self, rng: np.random.Generator, speed_kmh: float, subcarriers: int, antennas: int) -> None:
        self.gain = 10 ** rng.uniform(-13, -11)  # of power, as a mean over antennas and sub-bands
        self._speed_m_per_ms = speed_kmh / 3600

        # The first cluster is the line of sight, whose rays coincide.
        shape = 1 + _CLUSTERS, _RAYS
        is_scattered = np.arange(1 + _CLUSTERS)[:, None] > 0
        mean_delay_s = 2 * 10 ** rng.uniform(-7.3, -6.3)
        delays_s = np.append(0, rng.exponential(mean_delay_s, _CLUSTERS))
        powers = np.exp(-delays_s / mean_delay_s) * 10 ** rng.normal(0, 0.3, len(delays_s))
        powers[0] = powers[1:].sum() * 10 ** rng.normal(0.5, 0.4) * rng.integers(2)
        frequencies_hz = _SUB_BAND_HZ * np.arange(subcarriers)
        self._tones = np.exp(-2j * np.pi * frequencies_hz[:, None] * delays_s)

        offsets_deg = rng.normal(0, 12, (shape[0], 1)) + rng.normal(0, 2, shape)
        departures = np.radians(rng.uniform(-55, 55) + is_scattered * offsets_deg)
        steering = np.exp(1j * np.pi * np.sin(departures)[..., None] * np.arange(antennas))
        phases = np.exp(2j * np.pi * rng.random(shape) * is_scattered)
        shares = powers[:, None] / powers.sum() / np.where(is_scattered, _RAYS, _RAYS**2)
        self._rays = (np.sqrt(self.gain * shares) * phases)[..., None] * steering

        # Places on the ground are complex numbers, in metres from where it starts.
        arrivals = np.radians(rng.uniform(0, 360, (shape[0], 1)) + is_scattered * rng.normal(0, 12, shape))
        self._bounces = 30 * 10 ** rng.random((shape[0], 1)) * np.exp(1j * arrivals)

    def channel(self, time_ms: float) -> Complexes:
        """F × M."""
        place = _CIRCLE_M * (np.exp(1j * self._speed_m_per_ms * time_ms / _CIRCLE_M) - 1)
        phasors = np.exp(-2j * np.pi / _WAVELENGTH_M * abs(self._bounces - place))
        clusters = (phasors[:, None] @ self._rays)[:, 0]
        channel: Complexes = self._tones @ clusters
        return channel
