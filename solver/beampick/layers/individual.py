"""One candidate of a scene, before and after its fit."""

from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Integers
from beampick.layers.fairness import Goal


class Genes(NamedTuple):
    """What tells candidates apart."""

    antennas: Integers  # (N,)
    served: Flags  # (F, S)
    jamming: float  # the share of the budget

    @property
    def key(self) -> tuple[frozenset[int], bytes, bool]:
        return frozenset(self.antennas.tolist()), self.served.tobytes(), self.jamming > 0


class Heritage(NamedTuple):
    """What a fit takes over from an earlier one."""

    combiners: Complexes  # (F, S, most antennas of a user)
    weights: Floats  # (K,) and the objective's part in them, as in `Balance`
    objective_part: float

    @classmethod
    def fresh(cls, combiners: Complexes, goal: Goal, weights: Floats | None = None) -> "Heritage":
        if weights is None:
            weights = np.maximum(1.0 * (goal.weights > 0) if goal.max_min else goal.weights, goal.floors > 0)
        weights = normalised(weights)
        return cls(combiners, weights, min(float((weights / np.maximum(goal.weights, 1e-100)).min()), 1.0))


class Individual(NamedTuple):
    """A fitted candidate. Figures are means over the band."""

    goal: Goal
    columns: Complexes  # (F, S + L, N) its best streams and noise beams
    rates: Floats  # (K,) of those
    merit: float  # of those, as `fairness.merit` has it
    # The rest describes the fit's last step, to go on from.
    estimate: float  # the merit that it was heading for
    genes: Genes
    heritage: Heritage
    uplink: Floats  # (S + 1,) each stream's price over the ridge, and then the eavesdroppers'
    exposure: Floats  # (J + 1,) as in `Jamming`, and then the bundle's `leak_error`


def normalised(weights: Floats) -> Floats:
    """Of mean 1, and none so small that the proxy would lose it."""
    weights = np.maximum(weights, 1e-6 * weights.max() + 1e-100)
    scaled: Floats = weights * (len(weights) / weights.sum())
    return scaled
