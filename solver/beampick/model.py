"""The problem as algorithms see it."""

import functools
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.problem import Problem, whitened

# A gain or a share of the budget below this (−300 dB) counts as none, which keeps kernels from underflow.
NEGLIGIBLE = 1e-30


class Model(NamedTuple):
    """Whitened channels, cut down to the users worth serving and the antennas that may be chosen.

    Every option has a neutral value (one subcarrier, no error, caps of 1, one group), so one set of
    kernels, compiled once, serves every problem. Rates inside are in nats.
    """

    rows: Complexes  # (F, K + J, M): users, then eavesdroppers
    weights: Floats  # (K,) scaled to a mean of 1 in `build_model`
    user_error: Floats  # (K,)
    eavesdropper_error: float
    caps: Floats  # (M,) each amplifier's limit, as a share of the budget
    groups: Integers  # (M,) the switch group of each antenna
    quota: int  # antennas to take from each group
    chains: int  # N
    user_ids: Integers  # (K,) their numbers in the Problem
    antenna_ids: Integers  # (M,) ascending

    def on_antennas(self, antennas: Integers) -> "Model":
        return self._replace(
            rows=self.rows.take(antennas, axis=2),
            caps=self.caps[antennas],
            groups=self.groups[antennas],
            antenna_ids=self.antenna_ids[antennas],
        )

    def for_users(self, users: Integers) -> "Model":
        eavesdroppers = np.arange(len(self.weights), self.rows.shape[1])
        return self._replace(
            rows=self.rows.take(np.concatenate((users, eavesdroppers)), axis=1),
            weights=self.weights[users],
            user_error=self.user_error[users],
            user_ids=self.user_ids[users],
        )


def build_model(problem: Problem) -> Model:
    rows, _, _, user_error, variances, _ = whitened(problem)
    eavesdropper_error = float(sum(variances.tolist()))
    m, k = problem.antennas, len(problem.weights)

    # Simulators often repeat one flat-fading matrix over the band.
    if len(rows) > 1 and (rows[0] == rows[-1]).all() and (rows[0] == rows).all():
        rows = rows[:1]

    groups, caps, user_ids, antenna_ids = _neutral(k, m)
    quota = problem.rf_chains
    if problem.antenna_groups is not None:
        groups, quota = groups - 1, quota // len(problem.antenna_groups)
        for number, members in enumerate(problem.antenna_groups):
            groups[members] = number

    if problem.antenna_power_w is not None:
        caps = np.minimum(problem.antenna_power_w / problem.power_w, 1)
        # No beam uses an antenna that reaches no one, so a dead amplifier needs no cap.
        dead = caps < NEGLIGIBLE
        rows, caps[dead] = np.where(dead, 0, rows), 1

    given = problem.weights.tolist()
    least, total = NEGLIGIBLE * max(given), sum(given) or 1
    valued = [user for user in range(k) if given[user] > least]
    weights = np.array([weight / total * len(valued) for weight in given])

    model = Model(
        rows,
        weights,
        user_error,
        eavesdropper_error,
        caps,
        groups,
        quota,
        problem.rf_chains,
        user_ids,
        antenna_ids,
    )
    if len(valued) < k:
        model = model.for_users(np.array(valued, np.int64))
    if problem.available_antennas is None and problem.antenna_groups is None:
        return model
    available = antenna_ids if problem.available_antennas is None else np.sort(problem.available_antennas)
    return model.on_antennas(available[groups[available] >= 0])


@functools.lru_cache(maxsize=64)
def _neutral(users: int, antennas: int) -> tuple[Integers, Floats, Integers, Integers]:
    """Groups, caps and numberings without any option. Nothing writes to them, so problems share them."""
    return np.zeros(antennas, np.int64), np.ones(antennas), np.arange(users), np.arange(antennas)
