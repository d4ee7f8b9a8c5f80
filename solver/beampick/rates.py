"""The one definition of SINR, leakage and WSSR that answers report."""

import math

import numpy as np
from numpy.typing import ArrayLike

from beampick import checks
from beampick.arrays import Complexes
from beampick.checks import ProblemError
from beampick.problem import Problem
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
    return rate(problem, beams)


def rate(problem: Problem, beamformers: Complexes) -> Evaluation:
    """`evaluate`, for beamformers that need no checking."""
    rows, user_error, eavesdropper_error = problem._whitened
    subcarriers, k = len(rows), len(user_error)
    beams = beamformers.reshape(subcarriers, -1, k) / math.sqrt(problem.power_w)

    heard = abs(rows @ beams) ** 2
    power = (abs(beams) ** 2).sum(1)
    # Interference is summed without the signal: total minus signal cancels to nothing at high SNR.
    own = np.einsum("fkk->fk", heard[:, :k])
    signal = own.copy()
    own[:] = 0
    sinr = signal / (1 + heard[:, :k].sum(2) + user_error * power.sum(1, keepdims=True))
    leakage = heard[:, k:].sum(1) + eavesdropper_error * power
    secrecy = np.maximum(np.log1p(sinr) - np.log1p(leakage), 0) / math.log(2)

    means = np.array((secrecy, sinr, leakage, power * problem.power_w)).sum(1) / subcarriers
    users = tuple(UserRate(*figures) for figures in means.T.tolist())
    return Evaluation(float(means[0] @ problem.weights), users, sum(user.power_w for user in users))
