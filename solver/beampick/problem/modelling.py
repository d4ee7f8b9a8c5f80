"""From a caller's arguments to the `Model`: unit noise, a unit budget, nats, and neutral values."""

import math

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.channels.model import Model, counts, starts
from beampick.checks import ProblemError
from beampick.problem.arguments import Arguments

# More is almost always a unit mistake, and leaves double precision no room for nulls.
_MAX_SNR_DB = 150
_DEFAULT_OUTAGE = 0.05
_NOISE_ENTRIES = 2**22  # of an answer's noise beams, at most


def build_model(problem: Arguments) -> Model:
    users, antennas = len(problem.weights), problem.antennas
    first_rows = first_streams = np.arange(users + 1)
    if (receivers := problem.user_antennas) is not None:
        streams = receivers if problem.max_streams is None else np.minimum(receivers, problem.max_streams)
        first_rows, first_streams = starts(receivers), starts(streams)
    rows, user_error, variances = _at_unit_noise(problem, first_rows)

    implied = problem.artificial_noise or problem.hidden_eavesdropper_gain_db is not None
    outage = (problem.secrecy_outage or _DEFAULT_OUTAGE * implied) if variances.any() else 0.0
    # Copies, as kernels would compile again for arrays that are read-only.
    values, zeros, caps = problem.weights.copy(), np.zeros(users), problem.antenna_power_w
    return Model(
        rows=rows,
        first_rows=first_rows,
        first_streams=first_streams,
        user_error=user_error,
        variances=variances,
        outage=outage,
        noise_beams=_noise_beams(problem, len(rows), int(first_streams[-1]), len(variances)),
        weights=values if problem.objective == "wssr" else zeros,
        shares=values if problem.objective == "max_min" else zeros,
        floors=zeros if problem.min_secrecy_rate is None else problem.min_secrecy_rate * math.log(2),
        chains=problem.rf_chains,
        caps=np.ones(antennas) if caps is None else np.minimum(caps / problem.power_w, 1),
        groups=_groups(problem),
        quota=problem.rf_chains // len(problem.antenna_groups or [None]),
        user_ids=np.arange(users),
        antenna_ids=np.arange(antennas),
    )


def _at_unit_noise(problem: Arguments, first_rows: Integers) -> tuple[Complexes, Floats, Floats]:
    """The rows, and the variances of the users' and of the eavesdroppers' errors."""
    users, known = problem.user_channels, problem.eavesdropper_channels
    noise, hidden_db = problem.noise_w.repeat(counts(first_rows)), problem.hidden_eavesdropper_gain_db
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
        snr = np.add.reduceat(_mean_snr(rows[:, :first_known]), first_rows[:-1]) / counts(first_rows)
        user_error = 10 ** (problem.csi_error_db / 10) * snr
    if problem.eavesdropper_csi_error_db is not None:
        snr = _mean_snr(rows[:, first_known:first_hidden])
        variances[: len(snr)] = 10 ** (problem.eavesdropper_csi_error_db / 10) * snr
    return rows, user_error, variances


def _groups(problem: Arguments) -> Integers:
    groups = np.zeros(problem.antennas, np.int64)
    if problem.antenna_groups is not None:
        groups -= 1
        for number, members in enumerate(problem.antenna_groups):
            groups[members] = number
    if problem.available_antennas is not None:
        groups[~np.isin(np.arange(problem.antennas), problem.available_antennas)] = -1
    return groups


def _noise_beams(problem: Arguments, subcarriers: int, streams: int, eavesdroppers: int) -> int:
    """Enough to fill the null space of all the streams, and some for where fewer streams are served.

    Jamming through L beams fades at J antennas, which costs about 0.15·J/L of the rate. So 32·J are enough.
    """
    if not problem.artificial_noise:
        return 0
    wanted = min(max(problem.rf_chains - streams, 3 * eavesdroppers + 2, 16), 32 * eavesdroppers)
    affordable = max(_NOISE_ENTRIES // (subcarriers * problem.antennas), eavesdroppers + 1)
    return max(min(wanted, affordable, problem.rf_chains - 1), 1)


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
