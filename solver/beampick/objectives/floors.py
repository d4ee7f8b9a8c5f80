"""The weighted sum above minimum rates. Where not all can be met, as many as possible are."""

from collections.abc import Callable, Iterator
from itertools import combinations, islice

import numpy as np

from beampick.arrays import Floats
from beampick.beams.fitting import Fit
from beampick.channels.model import Model
from beampick.compiled.clock import affords, expired, rationed, time_left
from beampick.objectives import validation
from beampick.objectives.interfaces import Search

Users = frozenset[int]
Standing = Callable[[Model, Floats], tuple[float, ...]]

HAS_TARGETS = True
_BRIEF = 0.3  # of the effort, for a trial
_BORDERLINE = 4  # users on each side of the line that may change places
_TRIALS, _TRIAL_SIZE = 16, 4000  # for each size of set; fewer with more channel entries than this


def pursue(model: Model, search: Search) -> Fit:
    free, has_time = best_sum(model, search)
    if not has_time or validation.meets_floors(model, free, search) or expired(search.clock):
        return free
    return validation.best_validated(
        model, [meet_most(model, search, free, standing), free], search, standing
    )


def standing(model: Model, rates: Floats) -> tuple[float, ...]:
    return int((rates >= model.floors).sum()), float(model.weights @ rates)


def best_sum(model: Model, search: Search) -> tuple[Fit, bool]:
    """The answer without targets, and whether there is time for another. If not, this one stands."""
    weights, zeros, before = (
        model.weights + model.shares,
        np.zeros(len(model.weights)),
        time_left(search.clock),
    )
    with rationed(search.clock, 0.3):
        free = search.optimise(model._replace(weights=weights, shares=zeros, floors=zeros))
    return free, affords(search.clock, before - time_left(search.clock))


def meet_most(model: Model, search: Search, start: Fit, order: Standing) -> Fit:
    """A fit gives up the dearest floors on its own antennas. Here users near that line are tried again."""
    with rationed(search.clock, 0.6):
        best = search.optimise(model, start)
    trials = int(min(_TRIALS * search.effort * min(_TRIAL_SIZE / model.rows.size, 1), 1e6))
    if not trials or (best.rates >= model.floors).all():
        return best

    everyone, easiest_first = frozenset(np.flatnonzero(model.floors).tolist()), _easiest_first(model)
    tried: dict[Users, bool] = {}

    def met() -> Users:
        return everyone.intersection(np.flatnonzero(best.rates >= model.floors).tolist())

    def meets(users: Users) -> bool:
        nonlocal best
        trial = search.optimise(validation.in_proportion(_only(model, users)), None, _BRIEF)
        tried[users] = bool((trial.rates >= model.floors)[list(users)].all())
        if tried[users] and not expired(search.clock):
            trial = search.optimise(_only(model, users), trial, _BRIEF)
        best = max(best, trial, key=lambda fit: order(model, fit.rates))
        return tried[users]

    def untried(more: int) -> Iterator[Users]:
        """None holds a set that has failed."""
        for users in islice(
            (
                users
                for users in _nearby(met(), easiest_first, more)
                if users not in tried and all(fine or not other <= users for other, fine in tried.items())
            ),
            trials if more else trials // 2,
        ):
            if expired(search.clock):
                return
            yield users

    while any(meets(users) for users in untried(more=1)):
        pass
    for users in untried(more=0):
        meets(users)
    if expired(search.clock):
        return best
    return max(search.optimise(_only(model, met()), best), best, key=lambda fit: order(model, fit.rates))


def _only(model: Model, users: Users) -> Model:
    return model._replace(floors=model.floors * np.isin(np.arange(len(model.floors)), list(users)))


def _easiest_first(model: Model) -> list[int]:
    """The users with a floor, by how much it asks of their channels."""
    gains = (abs(model.rows[:, : model.first_rows[-1]]) ** 2).mean(2) * model.chains
    strain = model.floors / (np.add.reduceat(np.log1p(gains).mean(0), model.first_rows[:-1]) + 1e-100)
    return [user for user in strain.argsort().tolist() if model.floors[user]]


def _nearby(kept: Users, easiest_first: list[int], more: int) -> Iterator[Users]:
    """Sets with so many more users, the likeliest first."""
    inside = [user for user in reversed(easiest_first) if user in kept][:_BORDERLINE]
    outside = [user for user in easiest_first if user not in kept][:_BORDERLINE]
    for swaps in range(not more, 3):
        for leavers in combinations(inside, swaps):
            for joiners in combinations(outside, swaps + more):
                yield kept.difference(leavers).union(joiners)
