"""A problem's channels at unit noise and a unit power budget, where a terminal receives `row @ w`."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.checks import ProblemError

if TYPE_CHECKING:
    from beampick.problem import Problem

# More is almost always a unit mistake, and leaves double precision no room for nulls.
_MAX_SNR_DB = 150
_DEFAULT_OUTAGE = 0.05


class Whitened(NamedTuple):
    rows: Complexes  # (F, rows, M): the users' antennas, the known eavesdroppers, and zeros for hidden ones
    first_rows: Integers  # (K + 1,) where each user's rows start, and then the eavesdroppers'
    first_streams: Integers  # (K + 1,) the same for the columns of the beamformers
    user_error: Floats  # (K,) variance of the estimation error per entry
    variances: Floats  # (J,) of what is unknown in each eavesdropper's entries
    outage: float  # the chance that leakage may pass its level; 0 if none is asked or nothing is unknown


def whiten(problem: "Problem") -> Whitened:
    users, known = problem.user_channels, problem.eavesdropper_channels
    noise, hidden_db = problem.noise_w, problem.hidden_eavesdropper_gain_db
    first_rows = first_streams = np.arange(len(noise) + 1)
    if (antennas := problem.user_antennas) is not None:
        streams = antennas if problem.max_streams is None else np.minimum(antennas, problem.max_streams)
        first_rows, first_streams = np.cumsum(np.r_[0, antennas]), np.cumsum(np.r_[0, streams])
        noise = np.repeat(noise, antennas)

    gains = np.sqrt(problem.power_w / np.concatenate((noise, problem.eavesdropper_noise_w)))
    first_known, first_hidden = len(noise), len(noise) + known.shape[-2]
    rows = np.empty((len(users) if users.ndim == 3 else 1, len(gains), problem.antennas), np.complex128)
    for given, start, stop in (users, 0, first_known), (known, first_known, first_hidden):
        np.multiply(given.view(np.float64), gains[start:stop, None], out=rows[:, start:stop].view(np.float64))
    if problem.channel_convention == "hermitian":
        np.conjugate(rows[:, :first_hidden], out=rows[:, :first_hidden])

    user_error, variances = np.zeros(len(problem.noise_w)), np.zeros(len(gains) - first_known)
    if hidden_db is not None:
        rows[:, first_hidden:] = 0
        variances[known.shape[-2] :] = _hidden_variances(hidden_db, gains[first_hidden:])
    # One pass clears nearly every problem, as no terminal has more energy than all together.
    if not np.vdot(rows, rows).real <= 10 ** (_MAX_SNR_DB / 10) * len(rows) * problem.antennas:
        _check_snr(rows, first_rows)
    if problem.csi_error_db is not None:
        snr = np.add.reduceat(_mean_snr(rows[:, :first_known]), first_rows[:-1]) / np.diff(first_rows)
        user_error = 10 ** (problem.csi_error_db / 10) * snr
    if problem.eavesdropper_csi_error_db is not None:
        snr = _mean_snr(rows[:, first_known:first_hidden])
        variances[: len(snr)] = 10 ** (problem.eavesdropper_csi_error_db / 10) * snr

    implied = problem.artificial_noise or hidden_db is not None
    outage = problem.secrecy_outage or _DEFAULT_OUTAGE * implied
    return Whitened(
        rows, first_rows, first_streams, user_error, variances, outage if variances.any() else 0.0
    )


def _mean_snr(rows: Complexes) -> Floats:
    """Each row's mean entry power."""
    parts = rows.view(np.float64)
    snr: Floats = np.einsum("frm,frm->r", parts, parts) / (len(rows) * rows.shape[2])
    return snr


def _hidden_variances(gains_db: Floats, amplitudes: Floats) -> Floats:
    snr_db = gains_db + 20 * np.log10(amplitudes)
    if snr_db.max() > _MAX_SNR_DB:
        detail = (
            f"gives an SNR of {snr_db.max():.0f} dB, over the limit of {_MAX_SNR_DB} dB. "
            "A gain is minus the path loss, so usually negative"
        )
        raise ProblemError("hidden_eavesdropper_gain_db", detail, (int(snr_db.argmax()),))
    variances: Floats = 10 ** (snr_db / 10)
    return variances


def _check_snr(rows: Complexes, first_rows: Integers) -> None:
    snr = _mean_snr(rows)
    loudest = int(snr.argmax())
    if snr[loudest] > 10 ** (_MAX_SNR_DB / 10):
        name, number = "eavesdropper", loudest - first_rows[-1]
        if number < 0:
            name, number = "user", np.searchsorted(first_rows, loudest, "right") - 1
        decibels = 20 * np.log10(abs(rows[:, loudest]).max())
        raise ProblemError(
            f"{name}_channels",
            f"{name} {number} has an SNR of up to {decibels:.0f} dB, over the limit of {_MAX_SNR_DB} dB. "
            "Check the units of channels, power and noise",
        )
