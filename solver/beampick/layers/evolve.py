"""The search over antennas and streams for a scene, in generations of eight candidates."""

import math
from operator import attrgetter

import numpy as np

from beampick.arrays import Integers
from beampick.compiled.algebra.lanes import WIDTH
from beampick.compiled.clock import Clock, affords, expired, ration, restore, time_left
from beampick.layers.fairness import Goal
from beampick.layers.fit import fit
from beampick.layers.individual import Genes, Heritage, Individual
from beampick.layers.proposals import alike_over_band, first_model, model_near, propose
from beampick.layers.scene import Setting, stream_owners
from beampick.layers.turns import take_turns
from beampick.model import sampled
from beampick.ranking import best_antennas, gains
from beampick.search.budget import wants_rounds

_SAMPLES = 8  # subcarriers on which candidates are compared
# At effort 1, on one subcarrier and with few chains. `make bench-users` shows what more would gain.
_GENERATIONS, _FIRST_ROUNDS, _ROUNDS = 4, 30, 12
_RUNNER_UP = 3  # the rank of the parent of every other generation, which keeps them from all looking alike
_CLOSE = 0.8  # of the best estimate

_merit = attrgetter("merit")


class Evolution:
    """One search, for one goal."""

    def __init__(self, setting: Setting, goal: Goal, clock: Clock) -> None:
        self._setting, self._goal, self._clock = setting, goal, clock
        scene, subcarriers = setting.scene, len(setting.scene.rows)
        self._fair = goal.max_min or bool(goal.floors.any())
        self._scene, self._model, self._combiners = scene, setting.model, setting.combiners
        self._samples = sampled(subcarriers, min(subcarriers, _SAMPLES))
        if subcarriers > _SAMPLES:
            self._scene = scene._replace(rows=scene.rows[self._samples])
            self._model = setting.model._replace(rows=setting.model.rows[self._samples])
            self._combiners = setting.combiners[self._samples]
        # Over a band users can take turns, but on one subcarrier each of these needs its first stream.
        self._required = np.zeros(len(setting.model.weights), np.bool_)
        if subcarriers == 1 and self._fair:
            self._required[scene.first_streams[:-1]] = (goal.floors > 0) | (goal.max_min & (goal.weights > 0))
        self.generations = 0
        self.quiet_share = 1.0  # the best estimate of a candidate that sent no noise, over the best of all

    def run(self, start: Genes | Integers | None, effort: float, seed: int) -> Individual:
        """The best answer found from a candidate, from its antennas alone, or from the strongest."""
        wide = self._scene is not self._setting.scene
        previous = ration(self._clock, 0.3 if wide else 0.7)
        ranked = self._evolve(start, effort, seed)
        restore(self._clock, previous)
        if wide:
            best = self._fit_band(ranked[0])
            if isinstance(start, Genes) and self._may_be_better(start, best) and not expired(self._clock):
                fresh = Heritage.fresh(self._setting.combiners, self._goal)
                best = max(best, self.refit(start, fresh, self._goal), key=_merit)
            return best
        best = max(ranked, key=_merit)
        if expired(self._clock):
            return best
        band = len(self._scene.rows) > 1
        finalists = [each.genes for each in ranked[: 1 if band else WIDTH]]
        finals = fit(
            self._scene, self._goal, finalists, ranked[0].heritage, self._required, True, self._clock
        )
        if band and self._fair:
            finals.append(self._fit_band(ranked[0]))
        # Under an outage, the first merits were measured on too few draws to stand beside these.
        return max(finals if self._scene.outage else [*finals, best], key=_merit)

    def refit(self, genes: Genes, heritage: Heritage, goal: Goal) -> Individual:
        """Beams for one candidate, on the whole band."""
        return fit(self._setting.scene, goal, [genes], heritage, self._required, True, self._clock)[0]

    def _evolve(self, start: Genes | Integers | None, effort: float, seed: int) -> list[Individual]:
        """The most promising candidates, best first, and then the one of the highest merit so far."""
        samples, chains = len(self._scene.rows), self._model.chains
        # Many chains and many subcarriers both smooth the problem.
        generations = max(round(min(_GENERATIONS * effort * min(8 / chains, 1) ** 1.5 / samples, 1e9)), 1)
        # The first generation knows no multipliers yet, and a minimum depends on them most.
        if self._goal.max_min or (self._fair and samples == 1):
            generations = max(generations, min(3, math.ceil(3 * effort)))
        rounds = min(6 / chains, 1) / math.sqrt(samples)
        ranked: list[Individual] = []
        seen, quiet = set[object](), 0.0
        while self.generations < generations and not (ranked and expired(self._clock)):
            seed, self.generations = (seed + 1) % 2**64, self.generations + 1
            if ranked:
                parent = ranked[min(_RUNNER_UP * (self.generations % 2), len(ranked) - 1)]
                model, heritage = (
                    model_near(parent, self._model, self._scene, self._required),
                    parent.heritage,
                )
                proposals = propose(
                    model, self._scene, parent, parent.genes.antennas, _ROUNDS * rounds, seed, self._clock
                )
            else:
                heritage = Heritage.fresh(self._combiners, self._goal)
                proposals = self._first_proposals(heritage, start, rounds * (1 + 2 * self._fair), seed)
            fresh = [*{key: genes for genes in proposals if (key := genes.key) not in seen}.items()][:WIDTH]
            if fresh:
                seen.update(key for key, _ in fresh)
                candidates = [genes for _, genes in fresh]
                ranked += fit(
                    self._scene, self._goal, candidates, heritage, self._required, False, self._clock
                )
                quiet = max(quiet, *(each.estimate * (not each.genes.jamming) for each in ranked))
                ranked = [*self._survivors(ranked), max(ranked, key=_merit)]
        if ranked[0].estimate > 0:
            self.quiet_share = quiet / ranked[0].estimate
        return ranked

    def _survivors(self, ranked: list[Individual]) -> list[Individual]:
        """By their estimates. Few draws misjudge what room is worth, so each count of streams keeps one."""
        ranked = sorted(ranked, key=lambda each: -each.estimate)
        if self._scene.outage:
            leaders = {np.count_nonzero(each.genes.served): each for each in reversed(ranked)}.values()
            close = {id(each) for each in leaders if each.estimate > _CLOSE * ranked[0].estimate}
            ranked[1:] = sorted(ranked[1:], key=lambda each: id(each) not in close)
        return ranked[:WIDTH]

    def _first_proposals(
        self, heritage: Heritage, start: Genes | Integers | None, rounds: float, seed: int
    ) -> list[Genes]:
        if isinstance(start, Genes):
            start = start._replace(served=start.served[self._samples])
            # Many antennas that were chosen on the whole band beat any that these samples would choose.
            if self._scene is not self._setting.scene and not wants_rounds(self._model.chains, 1):
                return [start]
        model = first_model(self._model, self._scene, heritage, self._required)
        antennas = start.antennas if isinstance(start, Genes) else start
        first = best_antennas(model, gains(model)) if antennas is None else antennas
        best, *others = propose(model, self._scene, None, first, _FIRST_ROUNDS * rounds, seed, self._clock)
        if antennas is None:
            return [best, *others]
        served = start.served if isinstance(start, Genes) else best.served
        return [best, Genes(antennas, served, best.jamming), *others]

    def _may_be_better(self, start: Genes, best: Individual) -> bool:
        return not self._is_roomy(start) or start.key[0] != best.genes.key[0]

    def _is_roomy(self, genes: Genes) -> bool:
        """With room to null everyone, a fit picks the streams as well as a search would."""
        most = genes.served.sum(1).max() if genes.jamming else math.inf
        return bool(min(most, self._model.chains - len(self._scene.variances)) >= len(self._required))

    def _fit_band(self, parent: Individual) -> Individual:
        """On the parent's antennas, with the streams of each subcarrier chosen afresh."""
        scene, model = self._setting.scene, self._setting.model
        if scene is not self._scene:
            parent = parent._replace(heritage=parent.heritage._replace(combiners=self._setting.combiners))
        if self._is_roomy(parent.genes):
            served = np.ones((len(scene.rows), len(model.weights)), np.bool_)
            return self.refit(parent.genes._replace(served=served), parent.heritage, self._goal)
        if self._fair or not scene.outage or len(model.weights) == len(scene.user_error):
            return self._fit_in_turns(parent)
        # The proxy cannot tell that streams of one user leak less than as many of several.
        served = alike_over_band(parent.genes.served, model.on_antennas(parent.genes.antennas), scene)
        before = time_left(self._clock)
        alike = self.refit(parent.genes._replace(served=served), parent.heritage, self._goal)
        if not affords(self._clock, before - time_left(self._clock)):
            return alike
        return max(alike, self._fit_in_turns(parent), key=_merit)

    def _fit_in_turns(self, parent: Individual) -> Individual:
        scene, combiners = self._setting.scene, parent.heritage.combiners
        model = model_near(parent, self._setting.model, scene, self._required)
        model = model.on_antennas(parent.genes.antennas)._replace(caps=np.ones(model.chains))
        first = Heritage.fresh(combiners, self._goal).weights
        previous = ration(self._clock, 0.3)
        served, weights = take_turns(model, stream_owners(scene), self._goal, first, self._clock)
        restore(self._clock, previous)
        heritage = Heritage.fresh(combiners, self._goal, weights)
        return self.refit(parent.genes._replace(served=served), heritage, self._goal)
