"""What an algorithm hands back, and its way from the model to the caller's antennas, users and watts."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.compiled.jit import kernel
from beampick.compiled.linalg import abs2, times
from beampick.model import Model
from beampick.problem import Problem


class Outcome(NamedTuple):
    """An algorithm's answer, in the model's numbering and units."""

    antennas: Integers  # (N,)
    beams: Complexes  # (F, K, N): a row per user, at most unit power per subcarrier
    iterations: int
    converged: bool
    values: Floats  # the objective after each iteration
    violations: Floats | None = None


def lift(problem: Problem, model: Model, outcome: Outcome) -> tuple[Integers, Complexes]:
    """The selected antennas, ascending, and the beamformers. Raises FloatingPointError unless finite."""
    *band, k, m = problem.user_channels.shape
    # A hair under the budget, so that no order of summation finds it exceeded.
    amplitude = math.sqrt(problem.power_w * (1 - 1e-12))
    shape = math.prod(band), m, k
    antennas, beamformers, power = _place(
        outcome.beams, outcome.antennas, model.antenna_ids, model.user_ids, amplitude, shape
    )
    if not math.isfinite(power):
        raise FloatingPointError("the beams are not finite")
    return antennas, beamformers if band else beamformers[0]


@kernel
def _place(
    beams: Complexes,
    chosen: Integers,
    antenna_ids: Integers,
    user_ids: Integers,
    amplitude: float,
    shape: tuple[int, int, int],
) -> tuple[Integers, Complexes, float]:
    antennas, beamformers = np.empty(len(chosen), np.int64), np.zeros(shape, np.complex128)
    power = 0.0
    for n in range(len(chosen)):
        rank, m = 0, antenna_ids[chosen[n]]
        for other in chosen:
            rank += other < chosen[n]
        antennas[rank] = m
        for f in range(len(beamformers)):
            for k in range(len(user_ids)):
                # A flat band has been solved once.
                entry = beams[min(f, len(beams) - 1), k, n]
                beamformers[f, m, user_ids[k]] = times(entry, amplitude)
                power += abs2(entry)
    return antennas, beamformers, power
