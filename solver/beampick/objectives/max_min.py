"""The least of rate / share, above any floors. Users that can get no positive rate are left out of it."""

import numpy as np

from beampick.arrays import Floats
from beampick.beams.fitting import Fit
from beampick.channels.model import Model
from beampick.compiled.clock import expired
from beampick.objectives import floors, validation
from beampick.objectives.interfaces import Search

HAS_TARGETS = True


def pursue(model: Model, search: Search) -> Fit:
    free, has_time = floors.best_sum(model, search)
    if not has_time:
        return free
    best = latest = floors.meet_most(model, search, free, standing)

    # One user without a rate holds the minimum at 0. Of those that the best sum does not serve either, the
    # one with the largest Lagrange multiplier is left out, and the search is made again.
    aim = model._replace(floors=model.floors * (best.rates >= model.floors))
    while (silent := (aim.shares > 0) & (latest.rates <= 0) & (free.rates <= 0)).any():
        if expired(search.clock):
            break
        dearest = np.where(silent, latest.warm.multipliers, -1).argmax()
        aim = aim._replace(shares=aim.shares * (np.arange(len(silent)) != dearest))
        latest = search.optimise(aim, free)
        best = max(best, latest, key=lambda fit: standing(model, fit.rates))
    return validation.best_validated(model, [best, free], search, standing)


def standing(model: Model, rates: Floats) -> tuple[float, ...]:
    """By the floors met, then by the users in the minimum, then by the minimum."""
    counted = (model.shares > 0) & (rates > 0)
    least = (rates[counted] / model.shares[counted]).min() if counted.any() else 0.0
    return int((rates >= model.floors).sum()), int(counted.sum()), float(least)
