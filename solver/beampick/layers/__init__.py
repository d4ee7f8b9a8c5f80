"""`search` for several antennas at a user, an outage, jamming and fairness, on top of the core.

docs/search.md explains the method.
"""

import math
from typing import NamedTuple

import numpy as np

from beampick import search
from beampick.arrays import Floats
from beampick.compiled.clock import Clock, affords, expired, ration, restore, time_left
from beampick.layers.evolve import Evolution
from beampick.layers.fairness import Goal
from beampick.layers.individual import Genes, Individual
from beampick.layers.promises import in_proportion, pursue, standing
from beampick.layers.scene import Setting
from beampick.model import build_model
from beampick.options import Options
from beampick.outcome import Outcome, lift
from beampick.problem import Problem, whitened
from beampick.rates import rate
from beampick.secrecy.sampling import PROMISE, REHEARSAL

_CONTESTED = 0.6  # a rough answer without jamming that is worth this much gets a whole search of its own
_MODEL_ERROR = 0.1  # a fit's figure lies less than this above the rates that are reported
# Above a floor, for the error of sampling: nats, or that share of a small floor. Each is a look at the draws
# that the promise rests on, and the search without jamming has as many, which makes `outage.LOOKS`.
_MARGINS = 0.025, 0.15
_UNNOTICED_NS = 2_000_000  # work that is done whatever the deadline


class _Rehearsed(NamedTuple):
    outcome: Outcome
    rates: Floats  # on other draws than those of the promise


def solve(problem: Problem, setting: Setting, options: Options, clock: Clock) -> Outcome:
    # Finding the level of an outage is left the rest of the time.
    previous = ration(clock, 0.6 if setting.scene.outage else 1)
    try:
        return _Solver(problem, setting, options, clock).solve()
    finally:
        restore(clock, previous)


class _Solver:
    """An option must never cost what the same request gets without it, so that answer stands beside ours."""

    def __init__(self, problem: Problem, setting: Setting, options: Options, clock: Clock) -> None:
        self._problem, self._setting, self._options, self._clock = problem, setting, options, clock
        self._goal = Goal(setting.weights, setting.floors, 0 * setting.floors, problem.objective == "max_min")
        self._generations, self._jamming_contested, self._modelled_sum = 0, False, 0.0

    def solve(self) -> Outcome:
        fair = self._goal.max_min or self._goal.floors.any()
        outcome = self._fair() if fair else self._best_sum()
        if not self._jamming_contested or expired(self._clock):
            return outcome
        setting = self._setting._replace(scene=self._setting.scene._replace(jammers=0))
        quiet = _Solver(self._problem, setting, self._options, self._clock).solve()
        rival = standing(self._goal, self._rates(quiet, REHEARSAL))
        # Drawing for an answer that jams is dear, and the fit's own figure settles all but close cases.
        if not fair and self._modelled_sum * (1 - _MODEL_ERROR) > rival[2]:
            return outcome
        return quiet if rival >= standing(self._goal, self._rates(outcome, REHEARSAL)) else outcome

    def _best_sum(self) -> Outcome:
        scene = self._setting.scene
        if (
            scene.jammers
            or scene.outage
            or self._problem.user_channels.shape[-2] > len(self._problem.weights)
        ):
            best = self._search(self._goal._replace(floors=self._goal.offsets, max_min=False), 1, None)
            self._modelled_sum = best.merit
            return self._outcome(best)
        model = build_model(self._problem)
        outcome = search.solve(model, self._options, self._clock)
        return outcome._replace(values=np.zeros(0), columns=model.user_ids)

    def _fair(self) -> Outcome:
        goal, clock, start, answers = self._goal, self._clock, None, []
        if goal.weights.any():
            before, previous = time_left(clock), ration(clock, 0.3)
            outcome = self._best_sum()
            restore(clock, previous)
            # Even the shortest search makes beams for the whole band, and so would the next.
            spent = before - time_left(clock)
            if spent > _UNNOTICED_NS and not affords(clock, spent):
                return outcome
            previous = ration(clock, 0.2)
            free = self._rehearse(outcome)
            restore(clock, previous)
            if not goal.max_min and (free.rates - self._margin(_MARGINS[0]) >= goal.floors).all():
                return outcome
            start, answers = self._genes(outcome), [free]
        best = pursue(self._search, self._setting, goal, self._options.effort, start, clock)
        outcome, scene = self._outcome(best), self._setting.scene
        if (scene.outage or scene.jammers) and not expired(clock):
            return self._confirm(best, self._rehearse(outcome), answers)
        return self._leader([*answers, _Rehearsed(outcome, best.rates)], _MARGINS[0])

    def _search(self, goal: Goal, effort: float, start: Genes | None) -> Individual:
        scene, model = self._setting.scene, self._setting.model
        evolution = Evolution(self._setting, goal, self._clock)
        best = evolution.run(
            start or search.warm_start(model, self._options),
            self._options.effort * effort,
            self._options.seed,
        )
        self._generations += evolution.generations
        if scene.jammers:
            cramped = model.chains - best.genes.served.sum(1).mean() < len(scene.variances)
            self._jamming_contested |= cramped or evolution.quiet_share >= _CONTESTED
        return best

    def _confirm(self, best: Individual, own: _Rehearsed, rivals: list[_Rehearsed]) -> Outcome:
        """Under an outage or jamming a fit only models the rates. Holds the real ones to the targets.

        A new fit can fail, so neither the `own` answer of `best` nor its rivals are given up for it.
        """
        answers, looked = [*rivals, own], []
        goal = best.goal._replace(floors=best.goal.floors * (best.rates >= best.goal.floors))
        evolution, offsets = Evolution(self._setting, goal, self._clock), best.rates - own.rates
        for margin in _MARGINS:
            if expired(self._clock):
                break
            aim = goal._replace(offsets=offsets + self._margin(margin))
            again = evolution.refit(best.genes, best.heritage, aim)
            if (again.rates < goal.floors + aim.offsets)[goal.floors > 0].any() and not expired(self._clock):
                even = evolution.refit(best.genes, best.heritage, in_proportion(aim))
                answers.append(self._rehearse(self._outcome(even)))
            if expired(self._clock):
                break
            answers.append(refitted := self._rehearse(self._outcome(again)))
            if (again.rates >= goal.floors).all():
                best, offsets = again, again.rates - refitted.rates
            leader = self._leader(answers, margin)
            rates = self._rates(leader, PROMISE) if goal.floors.any() else goal.floors
            looked.append((standing(self._goal, rates), margin, leader))
            if (rates >= goal.floors).all():
                break
        return max(looked)[2] if looked else self._leader(answers, _MARGINS[0])

    def _leader(self, answers: list[_Rehearsed], margin: float) -> Outcome:
        """An answer that clears its floors by a margin is likelier to meet them on other draws."""

        def rank(answer: _Rehearsed) -> tuple[int, int, tuple[int, int, float]]:
            usual, doubted = standing(self._goal, answer.rates), answer.rates - self._margin(margin / 2)
            return usual[0], standing(self._goal, doubted)[0], usual

        return max(answers, key=rank).outcome

    def _rehearse(self, outcome: Outcome) -> _Rehearsed:
        return _Rehearsed(outcome, self._rates(outcome, REHEARSAL))

    def _margin(self, margin: float) -> Floats:
        floors = self._goal.floors
        return margin * bool(self._setting.scene.outage) * np.minimum(floors + 0.05, 1) * (floors > 0)

    def _outcome(self, best: Individual) -> Outcome:
        noise = whitened(self._problem).first_streams[-1] + np.arange(self._setting.scene.jammers)
        columns = np.concatenate((self._setting.model.user_ids, noise))
        return Outcome(best.genes.antennas, best.columns, self._generations, True, np.zeros(0), None, columns)

    def _genes(self, outcome: Outcome) -> Genes:
        sent = lift(self._problem, self._setting.model, outcome)[1]
        noise = sent[..., whitened(self._problem).first_streams[-1] :]
        share = float(np.vdot(noise, noise).real) / len(sent) / self._problem.power_w
        return Genes(outcome.antennas, np.asarray(sent.any(1))[:, self._setting.model.user_ids], share)

    def _rates(self, outcome: Outcome, purpose: int) -> Floats:
        """Of the setting's users, in nats, as they would be reported."""
        sent = lift(self._problem, self._setting.model, outcome)[1]
        users = rate(self._problem, sent, self._clock, purpose).users
        return np.array([users[user].secrecy_rate * math.log(2) for user in self._setting.users])
