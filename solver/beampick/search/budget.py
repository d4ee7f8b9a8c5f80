"""How many rounds a problem deserves. It depends on the search's progress and never on the clock.

The constants were fitted on Rayleigh channels from −10 to 30 dB, with 3 to 32 chains, so that one
subcarrier reaches about 99.8% of a long search, and a narrow band 99%. `make bench-budget` checks them.
"""

import math

from beampick.arrays import Records
from beampick.compiled.jit import inline
from beampick.search.pool import Pool, score_at
from beampick.search.proxy import Proxy
from beampick.search.tally import Tally, classify, ruggedness

_SPREAD_OF_ONE_CHAIN = 0.15  # walks on Rayleigh channels end this far apart, over the number of chains
_BIAS_AS_SPREAD = 0.6  # the part of the proxy's bias that counts as spread
_LOW_RATE_DISCOUNT = 0.66  # the most by which low rates shrink it
_PAPER_SPREAD = 0.025  # at the paper's setting, which gets these rounds:
_ROUNDS, _ROUNDS_WITHOUT_USER_SWAPS, _BAND_ROUNDS = 42, 92, 62
_GROWTH = 2.5  # the power of the spread with which rounds grow
_FEWEST, _FEWEST_TIMES_CHAINS, _MOST = 16.0, 480, 400.0
_ROUNDS_PER_SOLO_WALK = 16


@inline
def expected_spread(pool: Pool, tally: Tally, standings: Records) -> float:
    """By what share of the best score another round might differ."""
    standing, best = standings[0], max(abs(score_at(pool, 0)), 1e-300)
    # A few walks can agree by chance, so they may only raise what is usual.
    share = _SPREAD_OF_ONE_CHAIN / pool.antennas.shape[1]
    # Over a band the proxy's errors average out, and what remains of its bias is the same for all.
    if pool.served.shape[1] == 1:
        share = max(share, ruggedness(tally, classify(pool.served[pool.ranking[0], 0])[0]) / best)
        if standing.bias > -math.inf:
            share = max(share, min(_BIAS_AS_SPREAD * abs(standing.bias) / best, 2 * share))
    # At low rates the antennas' contributions nearly add up, which leaves few local optima.
    if standing.value > 0:
        share *= max(standing.strength / (1 + standing.strength), _LOW_RATE_DISCOUNT)
    return float(share)


@inline
def rounds_for(spread: float, proxy: Proxy, swaps_users: bool) -> float:
    """The rounds at effort 1: about 40 at the paper's setting, 400 there at 30 dB, and 1 for a wide cell."""
    samples = len(proxy.samples)
    rounds = _BAND_ROUNDS if samples > 1 else _ROUNDS if swaps_users else _ROUNDS_WITHOUT_USER_SWAPS
    fewest = min(_FEWEST, _FEWEST_TIMES_CHAINS / proxy.model.chains) / samples
    return float(min(max(rounds * (spread / _PAPER_SPREAD) ** _GROWTH, fewest), _MOST))


def wants_rounds(chains: int, effort: float) -> bool:
    """Whether a wide band deserves more than a round or two, which pruning is worth."""
    return bool(effort * _BAND_ROUNDS * (_SPREAD_OF_ONE_CHAIN / chains / _PAPER_SPREAD) ** _GROWTH > 2)


@inline
def solo_walks(budget: float) -> int:
    return 1 + int(min(budget, 1e6) / _ROUNDS_PER_SOLO_WALK)
