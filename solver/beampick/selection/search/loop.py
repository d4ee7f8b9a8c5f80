"""The search's main loop: rounds on the proxy, and now and then a race on the true WSSR."""

import math

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Integers
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import inline, kernel
from beampick.compiled.rng import new_stream
from beampick.model import Model
from beampick.options import Options
from beampick.outcome import Outcome
from beampick.selection.ranking import best_antennas, gains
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
_NO_ANTENNAS = np.zeros(0, np.int64)
_FAITHFUL = 0.2  # the proxy is usually within a few percent, or a tenth under amplifier limits


def search_from(
    model: Model, start: Integers | None, served: Flags, options: Options, clock: Clock
) -> tuple[Outcome, bool]:
    """Returns the best answer found, and whether its value agrees with the proxy's best score.

    With no `start` it begins at the strongest antennas. `served` holds the users to start from, if any,
    and receives those of the answer.
    """
    start = _NO_ANTENNAS if start is None else start
    # Numba would compile again for a seed beyond the signed integers.
    seed = options.seed - 2**63
    antennas, beams, rounds, values, faithful = _search(model, start, served, options.effort, seed, clock)
    return Outcome(antennas, beams, rounds, True, values), faithful


@kernel
def _search(
    model: Model, start: Integers, served: Flags, effort: float, seed: int, clock: Clock
) -> tuple[Integers, Complexes, int, Floats, bool]:
    """Returns antennas, beams, rounds, the value after each race, and whether the proxy held."""
    beams, values = (
        np.empty((len(model.rows), len(served), model.chains), np.complex128),
        np.empty(_TRACE_LENGTH),
    )
    stream = new_stream(seed)
    proxy, referee = new_proxy(model), new_referee(model, beams)
    explorer, chooser = new_explorer(proxy), new_chooser(model.rows.shape[1], model.chains)
    pool, tally = new_pool(model.chains, len(proxy.samples), len(served)), new_tally(len(served))
    _set_start(pool, proxy, start if len(start) else best_antennas(model, gains(model)), served)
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

    for k in range(len(served)):
        served[k] = pool.served[CHAMPION, 0, k]
    score = score_at(pool, 0) / len(proxy.samples)
    return (
        pool.antennas[CHAMPION],
        beams,
        rounds,
        values[:races],
        abs(values[races - 1] - score) < _FAITHFUL * score,
    )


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
