"""The problem as algorithms see it."""

import functools
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Integers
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
    required: Flags  # (K,) users that the search must serve
    most_served: int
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
            required=self.required[users],
            most_served=min(self.most_served, len(users)),
            user_ids=self.user_ids[users],
        )


def sampled(subcarriers: int, count: int) -> Integers:
    """So many subcarriers, spread evenly over the band."""
    return (2 * np.arange(count) + 1) * subcarriers // (2 * count)


def build_model(problem: Problem) -> Model:
    """For users of one antenna each."""
    model = usable_hardware(problem)
    rows, given = model.rows, problem.weights.tolist()
    # Simulators often repeat one flat-fading matrix over the band.
    if len(rows) > 1 and rows[0, 0, 0] == rows[-1, 0, 0] and (rows[0] == rows).all():
        rows = rows[:1]
    least, total = NEGLIGIBLE * max(given), sum(given) or 1
    valued = [user for user, weight in enumerate(given) if weight > least]
    model = Model(rows, np.array([weight / total * len(valued) for weight in given]), *model[2:])
    return model if len(valued) == len(given) else model.for_users(np.array(valued, np.int64))


def usable_hardware(problem: Problem) -> Model:
    """The antennas that may be chosen, with every row and every user as the problem has them."""
    channels, users, quota = whitened(problem), len(problem.weights), problem.rf_chains
    rows, (groups, caps, required, user_ids, antenna_ids) = channels.rows, _neutral(users, problem.antennas)
    if problem.antenna_groups is not None:
        groups, quota = groups - 1, quota // len(problem.antenna_groups)
        for number, members in enumerate(problem.antenna_groups):
            groups[members] = number

    if problem.antenna_power_w is not None:
        caps = np.minimum(problem.antenna_power_w / problem.power_w, 1)
        # No beam uses an antenna that reaches no one, so a dead amplifier needs no cap.
        if (dead := caps < NEGLIGIBLE).any():
            rows, caps[dead] = np.where(dead, 0, rows), 1

    error = float(sum(channels.variances.tolist()))
    hardware = caps, groups, quota, problem.rf_chains
    model = Model(
        rows, problem.weights, channels.user_error, error, *hardware, required, users, user_ids, antenna_ids
    )
    if problem.available_antennas is None and problem.antenna_groups is None:
        return model
    available = antenna_ids if problem.available_antennas is None else np.sort(problem.available_antennas)
    return model.on_antennas(available[groups[available] >= 0])


@functools.lru_cache(maxsize=64)
def _neutral(users: int, antennas: int) -> tuple[Integers, Floats, Flags, Integers, Integers]:
    """Groups, caps and numberings without any option. Nothing writes to them, so problems share them."""
    return (
        np.zeros(antennas, np.int64),
        np.ones(antennas),
        np.zeros(users, np.bool_),
        np.arange(users),
        np.arange(antennas),
    )
