"""FP beamformers on a given antenna set, for the whole band."""

import math

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Integers
from beampick.beams import fp
from beampick.beams.amplifiers import store_within_limits
from beampick.beams.link import dismiss_surplus, load, new_link
from beampick.beams.steering import start_nulling
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import kernel
from beampick.model import Model
from beampick.outcome import Outcome


def fit_fp(
    model: Model, antennas: Integers, clock: Clock, served: Flags | None = None, draft: bool = False
) -> Outcome:
    """Starts from nulling beams for the `served` users, by default all. Past the deadline it ends there.

    A `draft` ignores the amplifiers, and leaves the beams at zero on subcarriers that the deadline cuts off.
    """
    subcarriers, users = len(model.rows), len(model.weights)
    beams = np.zeros((subcarriers, users, len(antennas)), np.complex128)
    values = np.zeros((subcarriers, fp.MAX_STEPS))
    served = np.ones(users, np.bool_) if served is None else served
    caps = np.ones(len(antennas)) if draft else model.caps[antennas]
    steps = _fit_band(model, antennas, caps, draft, served, beams, values, clock)
    return Outcome(antennas, beams, steps, steps < fp.MAX_STEPS, values[:, : max(steps, 1)].mean(0))


@kernel
def _fit_band(
    model: Model,
    antennas: Integers,
    caps: Floats,
    draft: bool,
    served: Flags,
    beams: Complexes,
    values: Floats,
    clock: Clock,
) -> int:
    link = new_link(model, len(antennas))
    most_steps = 0
    for f in range(len(beams)):
        late = expired(clock)
        if draft and late:
            break
        count = load(link, model, f, antennas, served)
        if late:  # FP will not get to drop anyone, and too many users spoil every null
            count = dismiss_surplus(link, count)
        start_nulling(link, count, 0.0)
        count, steps = fp.converge(link, count, values[f], clock)
        value = store_within_limits(link, count, caps, -math.inf, beams[f], clock)
        for step in range(max(steps - 1, 0), values.shape[1]):
            values[f, step] = value
        most_steps = max(most_steps, steps)
    return most_steps
