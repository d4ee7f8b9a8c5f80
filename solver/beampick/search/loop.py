"""The search's main loop: rounds on the proxy, and now and then a race on the true WSSR."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Integers
from beampick.compiled.clock import Clock, expired, ration, restore
from beampick.compiled.jit import kernel, routine
from beampick.compiled.rng import Stream, new_stream
from beampick.model import Model
from beampick.outcome import Outcome
from beampick.ranking import best_antennas, gains
from beampick.search.budget import expected_spread, rounds_for, solo_walks
from beampick.search.explore import Explorer, descend, new_explorer, set_start, settle_users, shake
from beampick.search.polish import polish_users
from beampick.search.pool import INCUMBENT, TRIAL, Pool, clear, copy, new_pool, score_at
from beampick.search.proxy import Proxy, new_proxy
from beampick.search.race import Race, is_roomy, new_race, retune, run_race
from beampick.search.solo import find_soloists
from beampick.search.tally import Tally, forget, new_tally
from beampick.search.users import Chooser, new_chooser

_ROAMING = 10  # once the best candidate has returned this often, half of the rounds roam
_REPEATS = 70  # and once it has returned this often, the search ends
_RETUNINGS = 5
_RACE_EVERY = 256  # rounds at most, which bounds what a deadline can waste
_FIRST_ROUND = 0.15  # of the time, at most, on a band
_TRACE_LENGTH = 1024
_NO_ANTENNAS = np.zeros(0, np.int64)
_FAITHFUL = 0.2  # the proxy is usually within a few percent, or a tenth under amplifier limits


def search_from(
    model: Model, start: Integers | None, served: Flags, effort: float, seed: int, clock: Clock
) -> tuple[Outcome, bool]:
    """Returns the best answer found, and whether its value agrees with the proxy's best score.

    With no `start` it begins at the strongest antennas. `served` holds the users to start from, if any,
    and receives those of the answer.
    """
    start = _NO_ANTENNAS if start is None else start
    # Numba would compile again for a seed beyond the signed integers.
    seed -= 2**63
    antennas, beams, rounds, values, faithful = _search(model, start, served, effort, seed, clock)
    return Outcome(antennas, beams, rounds, True, values), faithful


class _Workspace(NamedTuple):
    proxy: Proxy
    explorer: Explorer
    chooser: Chooser
    pool: Pool
    tally: Tally
    race: Race
    stream: Stream


@kernel
def _search(
    model: Model, start: Integers, served: Flags, effort: float, seed: int, clock: Clock
) -> tuple[Integers, Complexes, int, Floats, bool]:
    """Returns antennas, beams, rounds, the value after each race, and whether the proxy held."""
    proxy, race, users, values = new_proxy(model), new_race(model), len(served), np.empty(_TRACE_LENGTH)
    pool = new_pool(model.chains, len(proxy.samples), users)
    work = _Workspace(
        proxy, new_explorer(proxy), new_chooser(model), pool, new_tally(users), race, new_stream(seed)
    )
    set_start(work.explorer, pool, proxy, start if len(start) else best_antennas(model, gains(model)), served)
    rounds, races, faithful = _run(work, effort, values, clock)
    for k in range(users):
        served[k] = pool.served[INCUMBENT, 0, k]
    return pool.antennas[INCUMBENT], race.shelves[race.standing[0].shelf], rounds, values[:races], faithful


@routine
def _run(work: _Workspace, effort: float, values: Floats, clock: Clock) -> tuple[int, int, bool]:
    """Apart from the kernel, so that it counts no references. Returns the numbers of rounds and races."""
    proxy, explorer, chooser, pool, tally, race, stream = work
    standing, subcarriers = race.standing[0], len(proxy.model.rows)
    rounds = races = retunings = since_tuned = repeats = 0
    next_race, spread, budget = 1, 0.0, 0.0
    # On a band the beams take longer than a round, and matter more.
    previous = ration(clock, 1 if subcarriers == 1 else _FIRST_ROUND)
    settle_users(chooser, proxy, pool, clock)
    while True:
        if since_tuned:
            shake(explorer, chooser, proxy, pool, tally, stream, repeats / (repeats + _ROAMING), clock)
        repeats += descend(explorer, chooser, proxy, pool, tally, clock)
        rounds, since_tuned = rounds + 1, since_tuned + 1
        restore(clock, previous)

        spread = expected_spread(pool, tally, race.standing)
        budget = effort * rounds_for(spread, proxy, explorer.tableau.swaps_users)
        spent = rounds >= budget and 3 * since_tuned >= budget
        done = spent or repeats >= effort * _REPEATS or expired(clock)
        if not done and rounds < next_race:
            continue

        run_race(race, chooser, proxy, pool, spread / 4, clock)
        races = min(races + 1, len(values))
        values[races - 1] = standing.value
        next_race = min(8 * rounds, rounds + _RACE_EVERY)
        if retunings < _RETUNINGS and retune(race, proxy) and not expired(clock):
            clear(pool)
            forget(tally)
            copy(pool, INCUMBENT, TRIAL)
            retunings, since_tuned, repeats = retunings + 1, 0, 0
        elif done:
            break

    score = score_at(pool, 0) / len(proxy.samples)
    faithful = abs(standing.value - score) < _FAITHFUL * score
    if find_soloists(explorer, proxy, pool, standing.value, solo_walks(budget), stream, clock):
        standing.bias = -math.inf
        run_race(race, chooser, proxy, pool, math.inf, clock)
    if subcarriers > 1 and not is_roomy(proxy.model):
        polish_users(race, chooser, proxy, pool, clock)
    values[races - 1] = standing.value
    return rounds, races, faithful
