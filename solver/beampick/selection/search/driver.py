"""The search's main loop: rounds on the proxy, and now and then a race on the true WSSR."""

import math

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Integers
from beampick.compiled.clock import Clock, expired, interrupted
from beampick.compiled.jit import inline, kernel
from beampick.compiled.rng import Stream
from beampick.model import Model, Outcome
from beampick.options import Options
from beampick.selection.search.explore import descend, new_explorer, settle_users, shake
from beampick.selection.search.pool import CHAMPION, TRIAL, Pool, clear, copy, new_pool, score_at
from beampick.selection.search.proxy import Proxy, new_proxy
from beampick.selection.search.race import new_referee, race, retune
from beampick.selection.search.tally import classify, new_tally, rounds_for, ruggedness
from beampick.selection.search.users import new_chooser

_ROAMING = 10  # once the best candidate has returned this often, half of the rounds roam
_REPEATS = 100  # and once it has returned this often, the search ends
_RETUNINGS = 5
_RACE_EVERY = 256  # rounds at most, which bounds what a deadline can waste
_TRACE_LENGTH = 1024


def solve(model: Model, options: Options, clock: Clock) -> Outcome:
    served = np.zeros(len(model.weights), np.bool_)
    if options.initial_antennas is None or model.chains == len(model.caps):
        return _search_from(model, model.best_antennas(model.gains()), served, options, clock)

    # Beamforming on the previous antennas comes first, so that a warm start is never worse than that.
    previous = (model.antenna_ids[:, None] == options.initial_antennas).any(1)
    antennas = model.best_antennas(np.where(previous, np.inf, model.gains()))
    staying = _search_from(model.on_antennas(antennas), np.arange(model.chains), served, options, clock)
    staying = staying._replace(antennas=antennas[staying.antennas])
    if interrupted(clock):
        return staying
    moving = _search_from(model, antennas, served, options, clock)
    best = moving if moving.values[-1] > staying.values[-1] else staying
    values = np.maximum.accumulate(np.concatenate((staying.values, moving.values)))
    return best._replace(iterations=staying.iterations + moving.iterations, values=values)


def _search_from(model: Model, start: Integers, served: Flags, options: Options, clock: Clock) -> Outcome:
    antennas, values = start.copy(), np.empty(_TRACE_LENGTH)
    beams = np.empty((len(model.rows), len(served), model.chains), np.complex128)
    stream = np.array([options.seed], np.uint64)
    rounds, races = _search(model, antennas, served, options.effort, stream, beams, values, clock)
    return Outcome(antennas, beams, rounds, True, values[:races])


@kernel
def _search(
    model: Model,
    antennas: Integers,
    served: Flags,
    effort: float,
    stream: Stream,
    beams: Complexes,
    values: Floats,
    clock: Clock,
) -> tuple[int, int]:
    """Starts from `antennas` and `served`, and leaves the answer in them and in `beams`.

    Returns the number of rounds and of races; `values` holds the best value after each race.
    """
    proxy, referee = new_proxy(model), new_referee(model, beams)
    explorer, chooser = new_explorer(proxy), new_chooser(model.rows.shape[1], model.chains)
    pool, tally = new_pool(model.chains, len(proxy.samples), len(served)), new_tally(len(served))
    _set_start(pool, proxy, antennas, served)
    settle_users(chooser, proxy, pool, clock)

    rounds = races = retunings = 0
    since_tuned = repeats = 0
    next_race = 1
    while True:
        if since_tuned:
            shake(chooser, proxy, pool, tally, stream, repeats / (repeats + _ROAMING), clock)
        repeats += descend(explorer, chooser, proxy, pool, tally, clock)
        rounds, since_tuned = rounds + 1, since_tuned + 1

        leaders = classify(pool.served[pool.ranking[0], 0])[0]
        spread = ruggedness(tally, leaders, model.chains, score_at(pool, 0))
        done = not since_tuned < effort * rounds_for(spread) or repeats >= effort * _REPEATS or expired(clock)
        if not done and rounds < next_race:
            continue

        race(referee, chooser, proxy, pool, spread / 4, clock)
        races = min(races + 1, len(values))
        values[races - 1] = referee.standing[0].value
        next_race = min(8 * rounds, rounds + _RACE_EVERY)
        if retunings < _RETUNINGS and retune(referee, proxy) and not expired(clock):
            clear(pool)
            copy(pool, CHAMPION, TRIAL)
            tally, retunings, since_tuned, repeats = new_tally(len(served)), retunings + 1, 0, 0
        elif done:
            break

    for n in range(len(antennas)):
        antennas[n] = pool.antennas[CHAMPION, n]
    for k in range(len(served)):
        served[k] = pool.served[CHAMPION, 0, k]
    return rounds, races


@inline
def _set_start(pool: Pool, proxy: Proxy, antennas: Integers, served: Flags) -> None:
    """With no users given, starts from as many of the most valuable ones as can be nulled."""
    users, given = len(served), False
    for k in range(users):
        given |= served[k]
    if not given:
        for _ in range(min(max(len(antennas) - (len(proxy.energy) - users), 1), users)):
            best, best_worth = 0, -1.0
            for k in range(users):
                worth = proxy.model.weights[k] * math.log1p(proxy.energy[k])
                if not served[k] and worth > best_worth:
                    best, best_worth = k, worth
            served[best] = True
    for n in range(len(antennas)):
        pool.antennas[TRIAL, n] = antennas[n]
    for f in range(len(proxy.samples)):
        for k in range(users):
            pool.served[TRIAL, f, k] = served[k]
