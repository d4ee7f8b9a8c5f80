"""What becomes of promised bits on the true channels, by the definitions alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import beampick

Complexes, Floats = NDArray[np.complex128], NDArray[np.float64]


class Fate(NamedTuple):
    """For each user: the secret bits promised, and the chances that they are undecoded and overheard."""

    promised: Floats
    undecoded: Floats
    overheard: Floats
    is_warned: bool

    @property
    def delivered(self) -> float:
        return float(self.promised @ ((1 - self.undecoded) * (1 - self.overheard)))


def fate(
    problem: beampick.Problem, answer: beampick.Solution, users: Complexes, listeners: Complexes
) -> Fate:
    """`users` is F × rows × M. `listeners` is places × F × J × M, of which each listens alone."""
    count, gain = len(answer.users), problem.noise_w[0] ** -0.5
    parts = [each for each in (answer.beamformers, answer.noise_beams) if each is not None]
    sent = gain * np.concatenate(parts, -1).reshape(len(users), problem.antennas, -1)
    each = users.shape[1] // count
    heard, overheard, fates = users @ sent, listeners @ sent, []
    for k, user in enumerate(answer.users):
        own = slice(k * each, (k + 1) * each)
        code = _rate(heard[:, own, own], np.delete(heard[:, own], own, -1))
        leak = _rate(overheard[..., own], overheard[..., count * each :])
        fates.append(
            (user.secrecy_rate, code < user.code_rate - 1e-6, np.mean(leak > user.leakage_rate + 1e-6))
        )
    promised, undecoded, leaked = np.transpose(fates)
    return Fate(promised, undecoded * (promised > 0), leaked * (promised > 0), bool(answer.warnings))


def _rate(signal: Complexes, noise: Complexes) -> Floats:
    covariance = np.eye(signal.shape[-2]) + noise @ noise.conj().mT
    nats = np.linalg.slogdet(covariance + signal @ signal.conj().mT)[1] - np.linalg.slogdet(covariance)[1]
    rate: Floats = nats.mean(-1) / np.log(2)
    return rate


def outage(fates: Sequence[Fate], kind: str) -> str:
    """The share of the served users that it befalls, with a 95% interval from resampling whole drops."""
    failed, served = np.transpose([(getattr(each, kind).sum(), (each.promised > 0).sum()) for each in fates])
    if not served.any():
        return "none served"
    drops = np.random.default_rng(0).integers(len(fates), size=(2000, len(fates)))
    low, high = np.quantile(failed[drops].sum(1) / np.maximum(served[drops].sum(1), 1), (0.025, 0.975))
    return f"{100 * failed.sum() / served.sum():.1f} ({100 * low:.1f}–{100 * high:.1f})"
