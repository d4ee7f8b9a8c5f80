"""One round of the search: shake a good candidate, descend from there, and rank the result."""

import math
from typing import NamedTuple

from beampick.arrays import Flags, Integers
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import allocator, inline, routine
from beampick.compiled.rng import Stream, below, uniform
from beampick.selection.search.pool import TRIAL, Pool, copy, offer, rank_of, score_at
from beampick.selection.search.proxy import Proxy
from beampick.selection.search.tableau import Factors, Tableau, first_user_column, new_tableau, rebuild
from beampick.selection.search.tally import Tally, classify, promise, record
from beampick.selection.search.users import NOBODY, Chooser, choose_users, toggle
from beampick.selection.search.walk import Walker, new_walker, walk

# Tuned on Rayleigh channels from −10 to 30 dB. Halving or doubling any of them changes little.
_ELITE = 6  # a round starts from one of this many best candidates
_KICKS = 2  # antennas that it replaces at random
_PROPOSALS = 6  # changes of users that it considers
_RESIZING = 0.15  # the chance that a proposal adds a user, and that it drops one; the rest swap
_TURNS = 4  # walks in a round, at most


class Explorer(NamedTuple):
    tableau: Tableau
    factors: Factors
    walker: Walker


@allocator
def new_explorer(proxy: Proxy) -> Explorer:
    tableau, factors = new_tableau(proxy)
    return Explorer(tableau, factors, new_walker(proxy.model, first_user_column(tableau)))


@routine
def descend(
    explorer: Explorer, chooser: Chooser, proxy: Proxy, pool: Pool, tally: Tally, clock: Clock
) -> bool:
    """Improves the trial's antennas and users in turn. Returns whether it found the best one again."""
    antennas, served = pool.antennas[TRIAL], pool.served[TRIAL]
    samples, fixed = len(served), len(antennas) == len(proxy.reach)
    for turn in range(1, _TURNS + 1):
        score = 0.0
        for f in range(samples):
            if expired(clock):
                return False
            score += rebuild(explorer.tableau, explorer.factors, proxy, f, antennas, served[f])
        score, move = walk(explorer.walker, explorer.tableau, antennas, score, clock)
        record(tally, classify(served[0]), score)
        toggle(served[0], move)
        known = rank_of(pool)
        if known >= 0:
            return known == 0
        if move == (NOBODY, NOBODY) or turn == _TURNS:
            offer(pool, score)
            # Choosing users costs as much as several steps, so it is kept for candidates that matter.
            rank = 3 if explorer.tableau.swaps_users else 15
            matters = samples > 1 or fixed or score >= score_at(pool, rank)
            if not (matters and settle_users(chooser, proxy, pool, clock)):
                break
    return False


@routine
def settle_users(chooser: Chooser, proxy: Proxy, pool: Pool, clock: Clock) -> bool:
    """Chooses the trial's users on every sampled subcarrier. Returns whether any changed."""
    antennas, served = pool.antennas[TRIAL], pool.served[TRIAL]
    changed = False
    for f in range(len(served)):
        if expired(clock):
            break
        changed |= choose_users(chooser, proxy, proxy.samples[f], antennas, served[f], clock)
    return changed


@routine
def shake(
    chooser: Chooser, proxy: Proxy, pool: Pool, tally: Tally, stream: Stream, roaming: float, clock: Clock
) -> None:
    """Makes the next trial from one of the better candidates or, with the chance `roaming`, from the last."""
    rank = int(_ELITE * uniform(stream) ** 2)
    while rank and score_at(pool, rank) == -math.inf:
        rank //= 2
    if score_at(pool, rank) > -math.inf and uniform(stream) >= roaming:
        copy(pool, pool.ranking[rank], TRIAL)
    antennas, served = pool.antennas[TRIAL], pool.served[TRIAL]
    if len(antennas) < len(proxy.reach):
        _kick_antennas(antennas, proxy.model.groups, stream)

    # Where the band is flat, all subcarriers want the same users; elsewhere each wants its own.
    if len(served) > 1 and uniform(stream) < 0.6:
        _kick_antennas(antennas, proxy.model.groups, stream)
        settle_users(chooser, proxy, pool, clock)
        return
    _change_users(served[0], tally, score_at(pool, 0), stream)
    for f in range(1, len(served)):
        for k in range(served.shape[1]):
            served[f, k] = served[0, k]


@routine
def _kick_antennas(antennas: Integers, groups: Integers, stream: Stream) -> None:
    for _ in range(_KICKS):
        slot = below(stream, len(antennas))
        for _ in range(4 * len(antennas)):
            joiner = below(stream, len(groups))
            allowed = groups[joiner] == groups[antennas[slot]]
            for antenna in antennas:
                allowed &= antenna != joiner
            if allowed:
                antennas[slot] = joiner
                break


@inline
def _change_users(served: Flags, tally: Tally, best: float, stream: Stream) -> None:
    """Makes the most promising of a few random moves."""
    count = classify(served)[0]
    chosen, highest = (NOBODY, NOBODY), -math.inf
    for _ in range(_PROPOSALS):
        draw = uniform(stream)
        leaver = NOBODY if draw < _RESIZING else _nth(served, True, below(stream, count))
        joiner = NOBODY if draw > 1 - _RESIZING else _nth(served, False, below(stream, len(served) - count))
        # With no one to swap in, staying as it is competes with dropping a user.
        move = (NOBODY, NOBODY) if joiner == NOBODY and draw < 0.5 else (leaver, joiner)
        toggle(served, move)
        kind = classify(served)
        toggle(served, move)
        bound = promise(tally, kind, best, uniform(stream))
        if kind[0] and bound > highest:
            chosen, highest = move, bound
    toggle(served, chosen)


@inline
def _nth(served: Flags, state: bool, n: int) -> int:
    """The n-th user, from 0, that is served or not."""
    for k in range(len(served)):
        if served[k] == state:
            if n == 0:
                return k
            n -= 1
    return NOBODY
