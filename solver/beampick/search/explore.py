"""One round of the search: shake a good candidate, descend from there, and rank the result."""

import math
from typing import NamedTuple

from beampick.arrays import Flags, Integers
from beampick.compiled.algebra.lanes import WIDTH
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import allocator, inline, routine
from beampick.compiled.rng import Stream, below, uniform
from beampick.model import Model
from beampick.search.moves import NOBODY, Move, toggle
from beampick.search.pool import TRIAL, Pool, copy, offer, rank_of, score_at
from beampick.search.proxy import Proxy
from beampick.search.tableau import Factors, Tableau, first_user_column, new_tableau, rebuild
from beampick.search.tally import Tally, classify, promise, record
from beampick.search.users import Chooser, choose_users
from beampick.search.walk import ENTRIES_PER_GLANCE, Walker, new_walker, walk

# Tuned on Rayleigh channels from −10 to 30 dB. Halving or doubling any of them changes little.
_ELITE = 6  # a round starts from one of this many best candidates
_KICKS = 2  # antennas that it replaces at random
_PROPOSALS = 6  # changes of users that it considers
_RESIZING = 0.15  # the chance that a proposal adds a user, and that it drops one; the rest swap
_TURNS, _BAND_TURNS = 4, 2  # walks in a round, at most
# On a band, the chance of going on from where the last walk ended, which beats a kick once the users have
# adapted to it; and the chance of giving all subcarriers the same users, where they all agree already.
_ONWARD, _ALIKE = 0.9, 0.5


class Explorer(NamedTuple):
    tableau: Tableau
    factors: Factors
    walker: Walker


@allocator
def new_explorer(proxy: Proxy) -> Explorer:
    tableau, factors = new_tableau(proxy)
    return Explorer(tableau, factors, new_walker(proxy.model, first_user_column(tableau)))


@routine
def set_start(explorer: Explorer, pool: Pool, proxy: Proxy, antennas: Integers, served: Flags) -> None:
    """Makes the first trial. With no users given, it starts from as many of the best as can be nulled."""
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
        pool.antennas[TRIAL, n] = explorer.walker.antennas[n] = antennas[n]
    for f in range(len(proxy.samples)):
        for k in range(users):
            pool.served[TRIAL, f, k] = served[k]


@routine
def descend(
    explorer: Explorer, chooser: Chooser, proxy: Proxy, pool: Pool, tally: Tally, clock: Clock
) -> bool:
    """Improves the trial's antennas and users in turn. Returns whether it found the best one again."""
    antennas, served = pool.antennas[TRIAL], pool.served[TRIAL]
    band, fixed = len(served) > 1, len(antennas) == len(proxy.reach)
    turns = _BAND_TURNS if band else _TURNS
    for turn in range(1, turns + 1):
        score, move = climb(explorer, proxy, pool, explorer.tableau.swaps_users, clock)
        if score == -math.inf:
            break
        record(tally, classify(served[0]), score)
        toggle(served[0], move)
        known = rank_of(pool)
        if known >= 0:
            return known == 0
        if move == (NOBODY, NOBODY) or turn == turns:
            offer(pool, score)
            # Choosing users costs as much as several steps, so it is kept for candidates that matter.
            rank = 3 if explorer.tableau.swaps_users else 15
            matters = band or fixed or score >= score_at(pool, rank)
            if (band and turn == turns) or not (matters and settle_users(chooser, proxy, pool, clock)):
                break
    return False


@routine
def climb(
    explorer: Explorer, proxy: Proxy, pool: Pool, swaps_users: bool, clock: Clock
) -> tuple[float, Move]:
    """One walk from the trial, as `walk` describes it. The score is −∞ if the deadline comes before it."""
    antennas, served, score = pool.antennas[TRIAL], pool.served[TRIAL], 0.0
    for f in range(len(served)):
        if explorer.tableau.table.size > ENTRIES_PER_GLANCE // 10 and expired(clock):
            return -math.inf, (NOBODY, NOBODY)
        score += rebuild(explorer.tableau, explorer.factors, proxy, f, antennas, served[f])
    return walk(explorer.walker, explorer.tableau, antennas, score, swaps_users, clock)


@routine
def settle_users(chooser: Chooser, proxy: Proxy, pool: Pool, clock: Clock) -> bool:
    """Chooses the trial's users on every sampled subcarrier. Returns whether any changed."""
    antennas, served = pool.antennas[TRIAL], pool.served[TRIAL]
    changed = False
    for f in range(0, len(served), WIDTH):
        if expired(clock):
            break
        changed |= choose_users(
            chooser, proxy, proxy.samples[f : f + WIDTH], antennas, served[f : f + WIDTH], clock
        )
    return changed


@routine
def shake(
    explorer: Explorer,
    chooser: Chooser,
    proxy: Proxy,
    pool: Pool,
    tally: Tally,
    stream: Stream,
    roaming: float,
    clock: Clock,
) -> None:
    """Makes the next trial from one of the better candidates or, with the chance `roaming`, from the last."""
    rank = int(_ELITE * uniform(stream) ** 2)
    while rank and score_at(pool, rank) == -math.inf:
        rank //= 2
    if score_at(pool, rank) > -math.inf and uniform(stream) >= roaming:
        copy(pool, pool.ranking[rank], TRIAL)
    antennas, served = pool.antennas[TRIAL], pool.served[TRIAL]
    if len(served) > 1 and uniform(stream) < _ONWARD:
        for n in range(len(antennas)):
            antennas[n] = explorer.walker.antennas[n]
    else:
        kick_antennas(antennas, proxy.model.groups, stream)

    # Where the band is flat, all subcarriers want the same users; elsewhere each wants its own.
    if len(served) > 1 and uniform(stream) >= _agreement(served) * _ALIKE:
        settle_users(chooser, proxy, pool, clock)
        return
    _change_users(served[0], proxy.model, tally, score_at(pool, 0), stream)
    for f in range(1, len(served)):
        for k in range(served.shape[1]):
            served[f, k] = served[0, k]


@inline
def _agreement(served: Flags) -> float:
    """The share of neighbouring samples that serve the same users."""
    agreeing = 0
    for f in range(1, len(served)):
        agreeing += classify(served[f]) == classify(served[f - 1])
    return agreeing / (len(served) - 1)


@routine
def kick_antennas(antennas: Integers, groups: Integers, stream: Stream) -> None:
    for _ in range(_KICKS if len(antennas) < len(groups) else 0):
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
def _change_users(served: Flags, model: Model, tally: Tally, best: float, stream: Stream) -> None:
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
        allowed = 0 < kind[0] <= model.most_served and not (move[0] != NOBODY and model.required[move[0]])
        if allowed and bound > highest:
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
