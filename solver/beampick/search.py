"""`search`: the joint search over antennas, streams and beams. docs/search.md teaches the method.

`parts` picks the method for the problem. Its objective then decides what to search for, and has each of
those searches made by `selection.optimise`.
"""

import contextlib
import math

import numpy as np

from beampick import parts
from beampick.arrays import Complexes, Floats, Integers
from beampick.beams.fitting import Fit
from beampick.beams.linearisation import LEARNT, cold_start
from beampick.channels.model import Model
from beampick.channels.normals import VALIDATION
from beampick.channels.outcome import Outcome, lift
from beampick.channels.ranking import best_antennas, gains
from beampick.compiled.clock import Clock, expired, rationed, time_left
from beampick.eavesdroppers.uncertain import may_do_without_noise
from beampick.options import Options
from beampick.promise import promise
from beampick.receivers.combiners import align_phases, strongest_combiners
from beampick.selection.optimise import fit, optimise

_ALL_THE_TIME = contextlib.nullcontext()
# Of the rate: what a live cell must gain to change all its antennas, and so in proportion for fewer.
_CHANGE_COST = 0.03
_PROMISING_NS = 2.5  # for the fewest draws, on a slow host: per subcarrier, antenna and pair of beams


def search(model: Model, options: Options, clock: Clock) -> Outcome:
    objective, searches = parts.objective_of(model), Searches(options, clock)
    with _ALL_THE_TIME if searches.is_exact else rationed(clock, _share_of_time(model, clock)):
        best = objective.pursue(model, searches)
        # Allowing noise must never cost rate, so a search without it settles any doubt.
        if may_do_without_noise(best) and not expired(clock):
            rivals = objective.pursue(model._replace(noise_beams=0), searches), best
            best = max(
                rivals, key=lambda each: objective.standing(model, searches.promised(each, VALIDATION))
            )
    learnt = best.warm.scalars[LEARNT] if best.warm else None
    return Outcome(best.antennas, best.beams, searches.rounds, True, best.trace, learnt=learnt)


def _share_of_time(model: Model, clock: Clock) -> float:
    """The promise needs the rest for its draws. Rough beams are worth far more than a rate without those."""
    needed = _PROMISING_NS * len(model.rows) * model.chains * (model.streams + model.noise_beams) ** 2
    return min(max(1 - needed / max(time_left(clock), 1), 0.2), 0.5)


class Searches:
    """What an objective may ask for, as `objectives.interfaces.Search` describes it."""

    def __init__(self, options: Options, clock: Clock) -> None:
        self.clock, self.effort, self.rounds, self._options = clock, options.effort, 0, options
        self._promised: list[tuple[Complexes, int, Floats]] = []
        self.is_exact = not options.knowledge.is_drawn

    def optimise(self, model: Model, start: Fit | None = None, share: float = 1) -> Fit:
        previous = None if start else self._previous_antennas(model)
        if previous is None:
            return self._optimise(model, start, share)
        # The caller's previous antennas come first, so that a warm start is never worse than staying.
        stay = self._optimise(model.on_antennas(previous), None, share)
        stay = stay._replace(model=model, antennas=previous[stay.antennas])
        if expired(self.clock):
            return stay
        moved, standing = self._optimise(model, stay, share), parts.objective_of(model).standing
        gain = 1.0
        if self._options.last is not None:
            gain += _CHANGE_COST * len(np.setdiff1d(moved.antennas, stay.antennas)) / model.chains
        best = moved if standing(model, moved.rates) > standing(model, gain * stay.rates) else stay
        return best._replace(trace=np.fmax.accumulate(np.concatenate((stay.trace, moved.trace))))

    def refit(self, model: Model, start: Fit, offsets: Floats) -> Fit:
        warm = start.warm or cold_start(model, strongest_combiners(model))
        served, warm = start.served, warm._replace(offsets=offsets)
        served[:, model.first_streams[:-1]] |= (start.rates <= 0) & (model.shares + model.floors > 0)
        again = fit(model, parts.choose(model, self.effort), start.antennas, served, warm, self.clock)
        align_phases(model, again.antennas, again.beams)
        return again._replace(trace=start.trace)

    def promised(self, fit: Fit, purpose: int) -> Floats:
        for known, earlier, found in self._promised:
            if known is fit.beams and earlier == purpose:
                return found
        knowledge = self._options.knowledge
        _, sent = lift(knowledge.model, fit.model, Outcome(fit.antennas, fit.beams, 0, True, fit.trace), 1.0)
        rates: Floats = promise(knowledge, sent, 1.0, self.clock, purpose)[fit.model.user_ids, 0] * math.log(
            2
        )
        self._promised.append((fit.beams, purpose, rates))
        return rates

    def _optimise(self, model: Model, start: Fit | None, share: float) -> Fit:
        last = self._options.last
        method = parts.choose(model, self.effort * share, None if last is None else last.learnt)
        best = optimise(model, method, start, self._options.seed, self.clock)
        self.rounds += best.rounds
        return best

    def _previous_antennas(self, model: Model) -> Integers | None:
        """The caller's, with the strongest in place of any that may not be chosen now."""
        if self._options.initial_antennas is None or model.chains == len(model.caps):
            return None
        previous = (model.antenna_ids[:, None] == self._options.initial_antennas).any(1)
        return best_antennas(model, np.where(previous, np.inf, gains(model)))
