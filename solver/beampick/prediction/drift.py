"""A terminal's phase and timing may change from each sounding to the next. Neither matters to its rate.

Turning each sounding to fit the one before removes that. But it would spoil the Doppler lines of a fast
terminal that does not drift, so each row keeps whichever version a spectrum explains better.
"""

import numpy as np
from scipy import fft

from beampick.arrays import Complexes, Floats
from beampick.prediction.doppler import Lines
from beampick.prediction.noise import noise_floor
from beampick.prediction.spectrum import fit_spectrum

_STEADY = 0.9  # the correlation of the turns with one line
_CLEAR_GAIN = 0.1  # nats of likelihood for each sounding of an entry: turning always fits a little noise


def remove(soundings: Complexes, lines: Lines, ages: Floats) -> tuple[Floats, Complexes]:
    """Turns the rows of the soundings (rows, T, F, M) that drift.

    Returns the noise that is white in time, and the phasor that turns each row's prediction back.
    """
    (rows, count), entries = soundings.shape[:2], soundings[0, 0].size
    turns, phasors = _turns(soundings), lines.at(ages)
    turned = soundings * turns[..., None]
    gram = np.concatenate((_gram(soundings), _gram(turned)))
    noise = noise_floor(np.linalg.eigvalsh(gram)[:, -entries:] * entries, max(entries, count))
    _, misfit = fit_spectrum(gram, phasors, noise)
    # Turning has two free parameters for each sounding, which matter where it has few entries.
    drifts = misfit[:rows] - misfit[rows:] > count * (_CLEAR_GAIN + 4 / entries)
    soundings[drifts] = turned[drifts]
    back = np.ones(rows, np.complex128)
    if drifts.any():
        back[drifts] = _steady_turn(turns[drifts].mean(2).conj(), lines, ages)
    return np.where(drifts, noise[rows:], noise[:rows]), back


def _steady_turn(turns: Complexes, lines: Lines, ages: Floats) -> Complexes:
    """One strong path turns a row at a steady pace, which is no drift, and so goes on until age 0."""
    heights = turns @ lines.at(ages).conj() / len(ages)
    peaks, offsets = abs(heights).argmax(1), ages - ages.mean()
    rest = turns * (lines.at(ages).T[peaks] * heights[np.arange(len(turns)), peaks, None]).conj()
    paces = np.angle(rest) @ offsets / (offsets @ offsets) - 2 * np.pi * lines.frequencies[peaks]
    return np.where(abs(heights).max(1) > _STEADY, np.exp(-1j * paces * ages[0]), 1)


def _gram(soundings: Complexes) -> Complexes:
    flat = soundings.reshape(*soundings.shape[:2], -1)
    gram: Complexes = (flat @ flat.conj().mT).astype(np.complex128) / flat.shape[2]
    return gram


def _turns(soundings: Complexes) -> Complexes:
    """Rows × T × F: the phasors, linear in frequency, that take each sounding to the latest one's timing."""
    rows, _, subcarriers, _ = soundings.shape
    cross, offsets = (
        np.vecdot(soundings[:, 1:], soundings[:, :-1]),
        np.arange(subcarriers) - (subcarriers - 1) / 2,
    )
    size = 8 * fft.next_fast_len(subcarriers)
    heights = abs(fft.fft(cross, size))
    peak = heights.argmax(-1)[..., None]
    left, top, right = np.moveaxis(np.take_along_axis(heights, (peak + np.arange(-1, 2)) % size, -1), -1, 0)
    vertex = (right - left) / (2 * (2 * top - left - right) + 1e-30)
    angles = 2 * np.pi * (peak + vertex[..., None]) / size * offsets
    angles += np.angle((cross * np.exp(-1j * angles)).sum(-1, keepdims=True))
    angles = np.concatenate((np.zeros((rows, 1, subcarriers)), angles.cumsum(1)), axis=1)
    turns: Complexes = np.exp(1j * angles).astype(np.complex64)
    return turns
