"""The one definition of SINR, leakage and WSSR that answers report."""

import math

import numpy as np
from numpy.typing import ArrayLike

from beampick import checks
from beampick.arrays import Complexes, Floats
from beampick.checks import ProblemError
from beampick.compiled.jit import inline, kernel
from beampick.compiled.linalg import abs2, times
from beampick.compiled.rows import add_multiple
from beampick.problem import Problem, whitened
from beampick.solution import Evaluation, UserRate


def evaluate(problem: Problem, beamformers: ArrayLike) -> Evaluation:
    """What `beamformers` (M × K or F × M × K, in √W) achieve on the problem's channels.

    They are taken as they are: the power budget and the antenna limits are not enforced.
    """
    beams = checks.complex_array("beamformers", beamformers)
    *band, k, m = problem.user_channels.shape
    wanted = (*band, m, k)
    if beams.ndim == 1 and beams.size == m * k and 1 in (m, k) and not band:
        beams = beams.reshape(wanted)
    if beams.shape != wanted:
        detail = (
            f"has shape {beams.shape}, but the channels need {wanted}: a row per antenna, a column per user"
        )
        raise ProblemError("beamformers", detail + ". It looks transposed" * (beams.shape == (*band, k, m)))
    if abs(beams).max() > 1e50 * math.sqrt(problem.power_w):
        raise ProblemError("beamformers", "carry vastly more power than the budget. Check their units")
    return rate(problem, beams.copy())


def rate(problem: Problem, beamformers: Complexes) -> Evaluation:
    """`evaluate`, for a writable array that needs no checking."""
    rows, _, _, user_error, variances, _ = whitened(problem)
    eavesdropper_error = float(variances.sum())
    beams = beamformers.reshape(len(rows), -1, len(user_error))
    figures = mean_figures(rows, user_error, eavesdropper_error, beams, problem.power_w)
    users = tuple(UserRate(*row) for row in figures.tolist())
    wssr = sum(
        weight * user.secrecy_rate for weight, user in zip(problem.weights.tolist(), users, strict=True)
    )
    return Evaluation(wssr, users, sum(user.power_w for user in users))


@kernel
def mean_figures(
    rows: Complexes, user_error: Floats, eavesdropper_error: float, beams: Complexes, budget_w: float
) -> Floats:
    """A row per user with the fields of `UserRate`. `beams` is F × M × K in √W; the rest is whitened."""
    (subcarriers, terminals, antennas), users = rows.shape, len(user_error)
    figures = np.zeros((users, 4))
    for f in range(subcarriers):
        amplitude, power = np.zeros((terminals, users), np.complex128), np.zeros(users)
        total_power = 0.0
        for m in range(antennas):
            transmits = False
            for k in range(users):
                power[k] += abs2(beams[f, m, k]) / budget_w
                transmits |= beams[f, m, k] != 0
            if transmits:
                for i in range(terminals):
                    channel = times(rows[f, i, m], 1 / math.sqrt(budget_w))
                    add_multiple(amplitude, i, channel, beams[f], m, users)
        for k in range(users):
            total_power += power[k]

        for k in range(users):
            disturbance, leakage = 1 + user_error[k] * total_power, eavesdropper_error * power[k]
            # Summed without the signal: total minus signal cancels to nothing at high SNR.
            for i in range(users):
                if i != k:
                    disturbance += abs2(amplitude[k, i])
            for j in range(users, terminals):
                leakage += abs2(amplitude[j, k])
            sinr = abs2(amplitude[k, k]) / disturbance
            figures[k, 0] += max(secrecy_rate(sinr, leakage), 0.0) / math.log(2) / subcarriers
            figures[k, 1] += sinr / subcarriers
            figures[k, 2] += leakage / subcarriers
            figures[k, 3] += power[k] * budget_w / subcarriers
    return figures


@inline
def secrecy_rate(sinr: float, leakage: float) -> float:
    """log(1 + sinr) − log(1 + leakage) in nats, with one logarithm, accurate at any SNR."""
    if sinr >= leakage:
        return math.log1p((sinr - leakage) / (1 + leakage))
    return -math.log1p((leakage - sinr) / (1 + sinr))
