"""Which minimum rates to pursue when not all can be met, and who counts in a minimum."""

from collections.abc import Callable, Iterator
from itertools import combinations, islice

import numpy as np

from beampick.arrays import Floats
from beampick.compiled.clock import Clock, expired, ration, restore
from beampick.layers.fairness import Goal
from beampick.layers.individual import Genes, Individual
from beampick.layers.scene import Setting, stream_owners

# Takes a goal, the share of the usual effort, and a candidate to start near.
Search = Callable[[Goal, float, Genes | None], Individual]
Users = frozenset[int]

_BRIEF = 0.5  # of the effort, for a trial
_BORDERLINE = 4  # users on each side of the line that may change places
_TRIALS, _TRIAL_SIZE = 16, 4000  # for each size of set; fewer with more channel entries than this


def standing(goal: Goal, rates: Floats) -> tuple[int, int, float]:
    """Orders answers: by the floors met, then by the users in the minimum, then by the objective."""
    met = int((rates >= goal.floors).sum())
    if not goal.max_min:
        return met, 0, float(goal.weights @ rates)
    counted = (goal.weights > 0) & (rates > 0)
    return (
        met,
        int(counted.sum()),
        float((rates[counted] / goal.weights[counted]).min()) if counted.any() else 0.0,
    )


def in_proportion(goal: Goal) -> Goal:
    """Raising all rates in proportion to their floors is the surest way to meet them."""
    return Goal(goal.floors / goal.floors.mean(), 0 * goal.floors, goal.offsets, True)


def pursue(
    search: Search, setting: Setting, goal: Goal, effort: float, start: Genes | None, clock: Clock
) -> Individual:
    """The best answer by `standing`. Its own goal says what was given up for it."""
    previous = ration(clock, 0.6)
    best = search(goal, 1, start)
    restore(clock, previous)
    trials = int(min(_TRIALS * effort * min(_TRIAL_SIZE / setting.model.rows.size, 1), 1e6))
    if trials and (best.rates < goal.floors).any():
        best = _Triage(search, goal, trials, clock, best).run(_easiest_first(setting))

    # A user that can get no positive rate would hold the minimum at 0. One that `start` serves is none such.
    latest, doubtful = best, goal.weights > 0
    if start is not None:
        doubtful[stream_owners(setting.scene)[start.served.any(0)]] = False
    while goal.max_min:
        silent = doubtful & (latest.goal.weights > 0) & (latest.rates <= 0)
        if not silent.any() or expired(clock):
            break
        weights = latest.goal.weights.copy()
        weights[np.where(silent, latest.heritage.weights, -1).argmax()] = 0
        latest = search(latest.goal._replace(weights=weights), 1, start)
        best = max(best, latest, key=lambda each: standing(goal, each.rates))
    return best


def _easiest_first(setting: Setting) -> list[int]:
    """The users with a floor, by how much it asks of their channels."""
    model = setting.model
    alone = np.log1p((abs(model.rows[:, : len(model.weights)]) ** 2).mean(2) * model.chains).mean(0)
    strain = setting.floors / (np.add.reduceat(alone, setting.scene.first_streams[:-1]) + 1e-100)
    return [user for user in strain.argsort().tolist() if setting.floors[user]]


class _Triage:
    """A fit gives up the dearest floors on its own antennas. Here users near that line are tried again."""

    def __init__(self, search: Search, goal: Goal, trials: int, clock: Clock, first: Individual) -> None:
        self._search, self._goal, self._trials, self._clock, self._best = search, goal, trials, clock, first
        self._tried = {frozenset(np.flatnonzero(goal.floors).tolist()): False}

    def run(self, order: list[int]) -> Individual:
        self._try_in_proportion()
        kept = self._met()
        while any(map(self._meets, self._neighbours(kept, order, 1))) or len(self._met()) > len(kept):
            kept = self._met()
        for rival in self._neighbours(kept, order, 0):
            self._meets(rival)
        if not expired(self._clock):
            self._consider(self._search(self._only(self._met(), self._goal), 1, self._best.genes))
        return self._best

    def _try_in_proportion(self) -> None:
        goal = self._goal
        if not expired(self._clock):
            self._consider(self._search(in_proportion(goal), 1, None)._replace(goal=goal))

    def _met(self) -> Users:
        floors = self._goal.floors
        return frozenset(np.flatnonzero((self._best.rates >= floors) & (floors > 0)).tolist())

    def _neighbours(self, kept: Users, order: list[int], more: int) -> Iterator[Users]:
        """Sets with so many more users, the likeliest first, but none that holds a set that has failed."""
        inside = [user for user in reversed(order) if user in kept][:_BORDERLINE]
        outside = [user for user in order if user not in kept][:_BORDERLINE]
        sets = (
            kept.difference(leavers).union(joiners)
            for swaps in range(3)
            for leavers in combinations(inside, swaps)
            for joiners in combinations(outside, swaps + more)
        )
        hopeful = (
            users
            for users in sets
            if users not in self._tried
            and all(met or not tried <= users for tried, met in self._tried.items())
        )
        for users in islice(hopeful, self._trials if more else self._trials // 2):
            if expired(self._clock):
                return
            yield users

    def _meets(self, users: Users) -> bool:
        # Floors are met soonest with no minimum to raise beside them.
        goal = self._only(users, self._goal._replace(max_min=False))
        answer = self._search(goal, _BRIEF, None)
        self._consider(answer)
        self._tried[users] = met = bool((answer.rates >= goal.floors).all())
        return met

    def _consider(self, answer: Individual) -> None:
        self._best = max(self._best, answer, key=lambda each: standing(self._goal, each.rates))

    @staticmethod
    def _only(users: Users, goal: Goal) -> Goal:
        return goal._replace(floors=goal.floors * np.isin(np.arange(len(goal.floors)), list(users)))
