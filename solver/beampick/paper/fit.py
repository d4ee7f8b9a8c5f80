"""FP beamformers on a given antenna set, for the whole band."""

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Integers
from beampick.beams.seating import fit_band
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import kernel
from beampick.model import Model
from beampick.outcome import Outcome
from beampick.paper import fp
from beampick.paper.link import dismiss_surplus, load, new_link, store
from beampick.paper.steering import start_nulling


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
    steps = _converge_band(model, antennas, draft, served, beams, values, clock)
    progress = values[:, : max(steps, 1)].mean(0)
    if not draft and model.caps.min() < 1 and ((abs(beams) ** 2).sum(1) > model.caps[antennas]).any():
        # FP knows no amplifiers, so it only gets to choose the users.
        progress[-1] = fit_band(model, antennas, np.asarray(beams.any(2)), beams, clock)
    return Outcome(antennas, beams, steps, steps < fp.MAX_STEPS, progress)


@kernel
def _converge_band(
    model: Model,
    antennas: Integers,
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
        start_nulling(link, count)
        count, steps = fp.converge(link, count, values[f], clock)
        value = store(link, count, beams[f])
        for step in range(max(steps - 1, 0), values.shape[1]):
            values[f, step] = value
        most_steps = max(most_steps, steps)
    return most_steps
