"""The search's main loop: rounds on the proxy, and now and then a race on the true WSSR."""

import math

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Integers
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import inline, kernel
from beampick.compiled.rng import Stream
from beampick.model import Model, Outcome
from beampick.options import Options
from beampick.selection.search.budget import rounds_for, uncertainty
from beampick.selection.search.explore import descend, new_explorer, settle_users, shake
from beampick.selection.search.pool import CHAMPION, TRIAL, Pool, clear, copy, new_pool, score_at
from beampick.selection.search.proxy import Proxy, new_proxy
from beampick.selection.search.race import new_referee, race, retune
from beampick.selection.search.tally import new_tally
from beampick.selection.search.users import new_chooser

_ROAMING = 10  # once the best candidate has returned this often, half of the rounds roam
_REPEATS = 100  # and once it has returned this often, the search ends
_RETUNINGS = 5
_RACE_EVERY = 256  # rounds at most, which bounds what a deadline can waste
_TRACE_LENGTH = 1024
_FAITHFUL = 0.2  # the proxy is usually within a few percent, or a tenth under amplifier limits


def search_from(
    model: Model, start: Integers, served: Flags, options: Options, clock: Clock
) -> tuple[Outcome, bool]:
    """Returns the best answer found, and whether its value agrees with the proxy's best score.

    `served` holds the users to start from, if any, and receives those of the answer.
    """
    antennas, values = start.copy(), np.empty(_TRACE_LENGTH)
    beams = np.empty((len(model.rows), len(served), model.chains), np.complex128)
    stream = np.array([options.seed], np.uint64)
    rounds, races, score = _search(model, antennas, served, options.effort, stream, beams, values, clock)
    return Outcome(antennas, beams, rounds, True, values[:races]), abs(
        values[races - 1] - score
    ) < _FAITHFUL * score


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
) -> tuple[int, int, float]:
    """Starts from `antennas` and `served`, and leaves the answer in them and in `beams`.

    Returns the number of rounds and of races, and the best score. `values` gets the value after each race.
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

        doubt = uncertainty(pool, tally, referee.standing)
        budget = effort * rounds_for(doubt, model.chains, explorer.tableau.swaps_users)
        spent = rounds >= budget and 3 * since_tuned >= budget
        done = spent or repeats >= effort * _REPEATS or expired(clock)
        if not done and rounds < next_race:
            continue

        race(referee, chooser, proxy, pool, doubt / 4, clock)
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
    return rounds, races, score_at(pool, 0) / len(proxy.samples)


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
