"""What an algorithm hands back, and its way from the model to the caller's antennas, users and watts."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.compiled.algebra.linalg import abs2, times
from beampick.compiled.jit import kernel
from beampick.model import Model
from beampick.problem import Problem, whitened


class Outcome(NamedTuple):
    """An algorithm's answer, in the model's numbering and units."""

    antennas: Integers  # (N,)
    beams: Complexes  # (F, K, N): a row per user, at most unit power per subcarrier
    iterations: int
    converged: bool
    values: Floats  # the objective after each iteration
    violations: Floats | None = None
    columns: Integers | None = None  # where the beams go in the answer, if they are not the model's users


def lift(problem: Problem, model: Model, outcome: Outcome) -> tuple[Integers, Complexes]:
    """The selected antennas, ascending, and the F × M × (streams, then noise beams) that are sent.

    Raises FloatingPointError unless they are finite.
    """
    channels, columns = whitened(problem), model.user_ids if outcome.columns is None else outcome.columns
    width = int(channels.first_streams[-1])
    if problem.artificial_noise:
        width = int(columns.max(initial=width)) + 1
    # A hair under the budget, so that no order of summation finds it exceeded.
    amplitude = math.sqrt(problem.power_w * (1 - 1e-12))
    shape = len(channels.rows), channels.rows.shape[2], width
    antennas, sent, power = _place(
        outcome.beams, outcome.antennas, model.antenna_ids, columns, amplitude, shape
    )
    if not math.isfinite(power):
        raise FloatingPointError("the beams are not finite")
    return antennas, sent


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
