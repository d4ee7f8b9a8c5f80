"""Turns a row's soundings into bins of delay and direction, and the predicted bins back into channels.

A bin holds few paths, so its Doppler spectrum is narrow. Delays come from a Fourier transform over the
band. Directions are the eigenvectors of the row's own covariance, which needs no geometry of the array.
"""

import numpy as np
from scipy import fft

from beampick.arrays import Complexes, Floats, Integers
from beampick.prediction.noise import noise_floor


def decompose(soundings: Complexes, shaping: slice) -> tuple[Complexes, Complexes, Floats]:
    """Of rows × T × F × M: the basis of directions that the `shaping` soundings give, the bins of all
    (rows, T, F · directions), and the noise that is white over the antennas."""
    rows, count, subcarriers, antennas = soundings.shape
    samples = soundings[:, shaping].reshape(rows, -1, antennas)
    if samples.shape[1] >= antennas:
        energies, vectors = np.linalg.eigh(samples.mT @ samples.conj())
        basis = vectors.mT
    else:
        _, roots, vectors = np.linalg.svd(samples, full_matrices=False)
        energies, basis = roots[:, ::-1] ** 2, vectors[:, ::-1].copy()
    directions = (soundings.reshape(rows, -1, antennas) @ basis.conj().mT).reshape(
        rows, count, subcarriers, -1
    )
    series = fft.fft(directions, axis=2, norm="ortho", overwrite_x=True).reshape(rows, count, -1)
    return basis, series, noise_floor(energies.astype(np.float64), max(samples.shape[1:]))


def compose(basis: Complexes, values: Complexes, subcarriers: int) -> Complexes:
    """Channels (rows, F, M) from bins (rows, F · directions)."""
    channels: Complexes = fft.ifft(values.reshape(len(basis), subcarriers, -1), axis=1, norm="ortho") @ basis
    return channels


def stretches(values: Complexes, variances: Floats) -> Integers:
    """Into how many independent parts the band's errors fall, for bins (rows, F, directions).

    Errors in one delay are the same all over the band, and errors spread over d delays average like d draws.
    What an error does to the signal itself averages only over the delays that it shares with the channel.
    """
    profile, along = variances.sum(2), (variances * abs(values) ** 2).sum(2)
    errors = profile.sum(1) ** 2 / ((profile**2).sum(1) + 1e-100)
    shared = (variances.sum(1) * (abs(values) ** 2).sum(1)).sum(1) / (along.sum(1) + 1e-100)
    count: Integers = np.minimum(errors, shared).round().clip(1, values.shape[1]).astype(np.int64)
    return count
