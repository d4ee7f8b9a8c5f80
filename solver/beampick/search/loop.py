"""The search's main loop: rounds on the proxy, and now and then a race on the true WSSR."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Integers
from beampick.compiled.clock import Clock, expired, ration, restore
from beampick.compiled.jit import inline, kernel, routine
from beampick.compiled.rng import Stream, new_stream
from beampick.model import Model
from beampick.outcome import Outcome
from beampick.ranking import best_antennas, gains
from beampick.search.budget import expected_spread, rounds_for, solo_walks
from beampick.search.explore import Explorer, descend, new_explorer, settle_users, shake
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
_SHORTLIST = 16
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


def shortlist(
    model: Model, start: Integers, served: Flags, rounds: int, seed: int, clock: Clock
) -> tuple[Integers, Flags]:
    """The antennas and the users (on each subcarrier) of the best candidates by the proxy alone.

    The model has no more subcarriers than the proxy samples. There is always at least one candidate.
    """
    return _shortlist(model, start, served, rounds, seed - 2**63, clock)


@kernel
def _shortlist(
    model: Model, start: Integers, served: Flags, rounds: int, seed: int, clock: Clock
) -> tuple[Integers, Flags]:
    proxy, users = new_proxy(model), len(model.weights)
    pool, chooser = (
        new_pool(model.chains, len(proxy.samples), users),
        new_chooser(model.rows.shape[1], model.chains),
    )
    _set_start(pool, proxy, start, served[0])
    count = _roam(
        new_explorer(proxy), chooser, proxy, pool, new_tally(users), new_stream(seed), rounds, clock
    )
    antennas, streams = (
        np.empty((count, model.chains), np.int64),
        np.empty((count, len(served), users), np.bool_),
    )
    for rank in range(count):
        place = pool.ranking[rank] if score_at(pool, 0) > -math.inf else TRIAL
        for n in range(model.chains):
            antennas[rank, n] = pool.antennas[place, n]
        for f in range(len(served)):
            for k in range(users):
                streams[rank, f, k] = pool.served[place, f * len(proxy.samples) // len(served), k]
    return antennas, streams


@routine
def _roam(
    explorer: Explorer,
    chooser: Chooser,
    proxy: Proxy,
    pool: Pool,
    tally: Tally,
    stream: Stream,
    rounds: int,
    clock: Clock,
) -> int:
    settle_users(chooser, proxy, pool, clock)
    for turn in range(rounds):
        if turn:
            shake(explorer, chooser, proxy, pool, tally, stream, 0.0, clock)
        descend(explorer, chooser, proxy, pool, tally, clock)
        if expired(clock):
            break
    count = 1
    while count < _SHORTLIST and score_at(pool, count) > -math.inf:
        count += 1
    return count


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
    pool, chooser = (
        new_pool(model.chains, len(proxy.samples), users),
        new_chooser(model.rows.shape[1], model.chains),
    )
    work = _Workspace(proxy, new_explorer(proxy), chooser, pool, new_tally(users), race, new_stream(seed))
    _set_start(pool, proxy, start if len(start) else best_antennas(model, gains(model)), served)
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


@inline
def _set_start(pool: Pool, proxy: Proxy, antennas: Integers, served: Flags) -> None:
    """With no users given, starts from as many of the most valuable ones as can be nulled."""
    users, given, count = len(served), False, 0
    for k in range(users):
        given |= served[k]
        served[k] |= proxy.model.required[k]
        count += served[k]
    if not given:
        nullable = max(len(antennas) - (len(proxy.energy) - users), 1)
        for _ in range(count, min(nullable, proxy.model.most_served)):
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
