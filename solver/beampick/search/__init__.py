"""The joint search over antennas and served users. docs/search.md explains the method."""

from collections.abc import Iterator

import numpy as np

from beampick.arrays import Flags, Integers
from beampick.compiled.algebra.lanes import WIDTH
from beampick.compiled.clock import Clock, expired
from beampick.model import Model
from beampick.options import Options
from beampick.outcome import Outcome
from beampick.paper import so
from beampick.paper.fit import fit_fp
from beampick.ranking import best_antennas, gains
from beampick.search.budget import wants_rounds
from beampick.search.loop import search_from
from beampick.search.race import is_roomy
from beampick.search.wide import prune_and_fit


def solve(model: Model, options: Options, clock: Clock) -> Outcome:
    warm, served = warm_start(model, options), np.zeros(len(model.weights), np.bool_)
    method = _wide if len(model.rows) > WIDTH and is_roomy(model) else _search
    if warm is None:
        best = method(model, None, served, options, clock)
    else:
        # Beamforming on the previous antennas comes first, so that a warm start is never worse than that.
        best = method(model.on_antennas(warm), np.arange(model.chains), served, options, clock)
        best = best._replace(antennas=warm[best.antennas])
        if not expired(clock):
            best = _better(best, method(model, warm, served, options, clock))
    if not best.values[-1] >= 0:
        raise FloatingPointError("no candidate has finite beams")
    return best


def warm_start(model: Model, options: Options) -> Integers | None:
    """The caller's previous antennas, with the strongest in place of any that may not be chosen now."""
    if options.initial_antennas is None or model.chains == len(model.caps):
        return None
    previous = (model.antenna_ids[:, None] == options.initial_antennas).any(1)
    return best_antennas(model, np.where(previous, np.inf, gains(model)))


def _wide(model: Model, start: Integers | None, served: Flags, options: Options, clock: Clock) -> Outcome:
    """Pruning needs no start. Rounds follow it only where they can change the answer."""
    best, faithful = prune_and_fit(model, options.effort, clock)
    if (faithful and not wants_rounds(model.chains, options.effort)) or expired(clock):
        return best
    return _better(best, _search(model, best.antennas, served, options, clock))


def _search(model: Model, start: Integers | None, served: Flags, options: Options, clock: Clock) -> Outcome:
    best, faithful = search_from(model, start, served, options.effort, options.seed, clock)
    if not faithful:
        opinions = _second_opinions(model, best.antennas, options, clock)
        while not expired(clock) and (opinion := next(opinions, None)):
            best = _better(best, opinion)
    return best


def _second_opinions(model: Model, antennas: Integers, options: Options, clock: Clock) -> Iterator[Outcome]:
    """For channels that mislead the proxy, as when no eavesdropper can be nulled.

    It is exact for one user, so each gets a search of its own; and FP owes nothing to it.
    """
    users = len(model.weights)
    for user in range(users if users > 1 else 0):
        single, effort = model.for_users(np.array([user])), options.effort / users
        alone, _ = search_from(single, antennas, np.ones(1, np.bool_), effort, options.seed, clock)
        beams = np.zeros((len(model.rows), users, model.chains), np.complex128)
        beams[:, user] = alone.beams[:, 0]
        yield alone._replace(beams=beams)
    yield fit_fp(model, antennas, clock)
    yield so.solve(model, options, clock)


def _better(earlier: Outcome, later: Outcome) -> Outcome:
    """The one of higher value, with the work and the progress of both."""
    best = later if later.values[-1] > earlier.values[-1] else earlier
    # FP's iterates may break the amplifiers' limits, so none counts for more than its final value.
    values = np.fmax.accumulate(np.concatenate((earlier.values, np.minimum(later.values, later.values[-1]))))
    return best._replace(iterations=earlier.iterations + later.iterations, converged=True, values=values)
