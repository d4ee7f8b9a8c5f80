"""Keeps a live cell's antennas near those of its last decision, by what it lets any algorithm choose from."""

import numpy as np

from beampick.channels.model import Model
from beampick.channels.ranking import best_antennas, gains
from beampick.compiled.clock import Clock
from beampick.options import LastDecision
from beampick.selection.optimise import traded


def within_reach(model: Model, last: LastDecision, effort: float, clock: Clock) -> Model:
    """On the last antennas and at most `most_changes` others, which must be enough to fill every group."""
    if last.most_changes >= model.chains:
        return model
    was_used = np.zeros(max(model.antenna_ids[-1], last.antennas[-1]) + 1, np.bool_)
    was_used[last.antennas] = True
    pool = was_used[model.antenna_ids]
    if last.most_changes and len(model.weights):
        strengths = gains(model)
        staying = best_antennas(model, np.where(pool, np.inf, strengths))
        spare = last.most_changes - np.count_nonzero(~pool[staying])
        pool[staying] = True
        wanted = traded(model, staying, effort, clock)
        newcomers = wanted[~pool[wanted]]
        pool[newcomers[np.argsort(-strengths[newcomers])[:spare]]] = True
    elif last.most_changes:
        pool[best_antennas(model, pool.astype(np.float64))] = True
    return model.on_antennas(np.flatnonzero(pool))
