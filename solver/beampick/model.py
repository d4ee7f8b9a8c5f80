"""The problem as algorithms see it, and what they hand back."""

from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.problem import Problem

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

    def gains(self) -> Floats:
        """Each antenna's channel energy towards the users."""
        energy: Floats = (abs(self.rows[:, : len(self.weights)]) ** 2).sum((0, 1))
        return energy

    def best_antennas(self, merit: Floats) -> Integers:
        """The N antennas of highest merit that the switch can connect at once, ascending."""
        if self.quota == self.chains:
            return np.sort((-merit).argsort(kind="stable")[: self.chains])
        order = np.lexsort((-merit, self.groups))
        firsts = np.searchsorted(self.groups[order], np.arange(self.chains // self.quota))
        return np.sort(order[(firsts[:, None] + np.arange(self.quota)).ravel()])


class Outcome(NamedTuple):
    """An algorithm's answer, in the model's numbering and units."""

    antennas: Integers  # (N,)
    beams: Complexes  # (F, K, N): a row per user, at most unit power per subcarrier
    iterations: int
    converged: bool
    values: Floats  # the objective after each iteration
    violations: Floats | None = None


def build_model(problem: Problem) -> Model:
    rows, user_error, eavesdropper_error = problem._whitened
    m, k = problem.antennas, len(problem.weights)

    # Simulators often repeat one flat-fading matrix over the band.
    if len(rows) > 1 and (rows[0] == rows[-1]).all() and (rows[0] == rows).all():
        rows = rows[:1]

    groups, quota = np.zeros(m, np.int64), problem.rf_chains
    if problem.antenna_groups is not None:
        quota //= len(problem.antenna_groups)
        groups -= 1
        for number, members in enumerate(problem.antenna_groups):
            groups[members] = number

    caps = np.ones(m)
    if problem.antenna_power_w is not None:
        caps = np.minimum(problem.antenna_power_w / problem.power_w, 1)
        # No beam uses an antenna that reaches no one, so a dead amplifier needs no cap.
        dead = caps < NEGLIGIBLE
        rows, caps[dead] = np.where(dead, 0, rows), 1

    given = problem.weights.tolist()
    valued = [user for user, weight in enumerate(given) if weight > NEGLIGIBLE * max(given)]
    weights = problem.weights / (sum(given) / len(valued)) if valued else problem.weights
    numbering = np.arange(k), np.arange(m)
    model = Model(
        rows, weights, user_error, eavesdropper_error, caps, groups, quota, problem.rf_chains, *numbering
    )
    if len(valued) < k:
        model = model.for_users(np.array(valued, np.int64))
    if problem.available_antennas is None and problem.antenna_groups is None:
        return model
    available = (
        model.antenna_ids if problem.available_antennas is None else np.sort(problem.available_antennas)
    )
    return model.on_antennas(available[groups[available] >= 0])
