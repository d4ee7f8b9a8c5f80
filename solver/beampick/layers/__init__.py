"""`search` for several antennas at a user, an outage, jamming and fairness, on top of the core.

docs/search.md explains the method.
"""

import math

import numpy as np

from beampick import search
from beampick.arrays import Floats
from beampick.compiled.clock import Clock, expired, ration, restore
from beampick.layers.evolve import Evolution
from beampick.layers.fairness import Goal
from beampick.layers.individual import Individual
from beampick.layers.promises import pursue, standing
from beampick.layers.scene import Setting, is_layered
from beampick.model import build_model
from beampick.options import Options
from beampick.outcome import Outcome, lift
from beampick.problem import Problem, whitened
from beampick.rates import rate
from beampick.secrecy.outage import LOOKS
from beampick.secrecy.sampling import PROMISE, REHEARSAL

_CONTESTED = 0.6  # a rough answer without jamming that is worth this much gets a whole search of its own
_MARGIN = 0.015  # nats above a floor at the first look, for the error of sampling. It grows fourfold


def solve(problem: Problem, setting: Setting, options: Options, clock: Clock) -> Outcome:
    # Finding the level of an outage is left the rest of the time.
    previous = ration(clock, 0.6 if setting.scene.outage else 1)
    try:
        return _Solver(problem, setting, options, clock).solve()
    finally:
        restore(clock, previous)


class _Solver:
    def __init__(self, problem: Problem, setting: Setting, options: Options, clock: Clock) -> None:
        self._problem, self._setting, self._options, self._clock = problem, setting, options, clock
        self._goal = Goal(setting.weights, setting.floors, 0 * setting.floors, problem.objective == "max_min")
        self._generations, self._jamming_contested = 0, False

    def solve(self) -> Outcome:
        outcome = self._confirm(
            pursue(self._search, self._setting, self._goal, self._options.effort, self._clock)
        )
        if not self._jamming_contested or expired(self._clock):
            return outcome
        # The very search that a request without jamming gets, so that allowing it loses nothing.
        if is_layered(self._problem, jamming=False):
            setting = self._setting._replace(scene=self._setting.scene._replace(jammers=0))
            quiet = _Solver(self._problem, setting, self._options, self._clock).solve()
        else:
            model = build_model(self._problem)
            quiet = search.solve(model, self._options, self._clock)._replace(columns=model.user_ids)
        return max(quiet, outcome, key=lambda each: standing(self._goal, self._rates(each, REHEARSAL)))

    def _search(self, goal: Goal, effort: float, near: Individual | None) -> Individual:
        start = near.genes.antennas if near else search.warm_start(self._setting.model, self._options)
        evolution = Evolution(self._setting, goal, self._clock)
        best = evolution.run(start, self._options.effort * effort, self._options.seed)
        self._generations += evolution.generations
        if self._setting.scene.jammers:
            self._jamming_contested |= evolution.quiet_share >= _CONTESTED
        return best

    def _confirm(self, best: Individual) -> Outcome:
        """Under an outage or jamming a fit only models the rates. Holds the real ones to the targets."""
        goal, scene, outcome = best.goal, self._setting.scene, self._outcome(best)
        goal = goal._replace(floors=goal.floors * (best.rates >= goal.floors))
        if (
            not (scene.outage or scene.jammers)
            or not (goal.max_min or goal.floors.any())
            or expired(self._clock)
        ):
            return outcome
        evolution, looked = Evolution(self._setting, goal, self._clock), []
        for look in range(LOOKS):
            offsets = best.rates - self._rates(outcome, REHEARSAL) + _MARGIN * 4**look * (goal.floors > 0)
            best = evolution.refit(best.genes, best.heritage, goal._replace(offsets=offsets))
            if expired(self._clock):
                break
            outcome = self._outcome(best)
            rates = self._rates(outcome, PROMISE) if goal.floors.any() else goal.floors
            looked.append((standing(self._goal, rates), look, outcome))
            if (rates >= goal.floors).all():
                break
        return max(looked)[2] if looked else outcome

    def _outcome(self, best: Individual) -> Outcome:
        noise = whitened(self._problem).first_streams[-1] + np.arange(self._setting.scene.jammers)
        columns = np.concatenate((self._setting.model.user_ids, noise))
        return Outcome(best.genes.antennas, best.columns, self._generations, True, np.zeros(0), None, columns)

    def _rates(self, outcome: Outcome, purpose: int) -> Floats:
        """Of the setting's users, in nats, as they would be reported."""
        sent = lift(self._problem, self._setting.model, outcome)[1]
        users = rate(self._problem, sent, self._clock, purpose).users
        return np.array([users[user].secrecy_rate * math.log(2) for user in self._setting.users])
