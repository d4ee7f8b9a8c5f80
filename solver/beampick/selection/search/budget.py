"""How many rounds a problem deserves. It depends on the search's progress and never on the clock."""

import math

from beampick.arrays import Records
from beampick.compiled.jit import inline
from beampick.selection.search.pool import Pool, score_at
from beampick.selection.search.tally import Tally, classify, ruggedness


@inline
def uncertainty(pool: Pool, tally: Tally, standings: Records) -> float:
    """By what share of the best score another round might differ."""
    standing, samples = standings[0], pool.served.shape[1]
    best = max(abs(score_at(pool, 0)), 1e-300)
    # A few walks can agree by chance, so start from what Rayleigh channels give with this many chains.
    share = 0.15 / pool.antennas.shape[1]
    if samples == 1:
        share = max(share, ruggedness(tally, classify(pool.served[pool.ranking[0], 0])[0]) / best)
    if standing.bias > -math.inf:
        share = max(share, min(0.6 * abs(standing.bias) * samples / best, 2 * share))
    # At low rates the antennas' contributions nearly add up, which leaves few local optima.
    if standing.value > 0:
        share *= max(standing.strength / (1 + standing.strength), 0.74)
    return float(share)


@inline
def rounds_for(doubt: float, chains: int, swaps_users: bool) -> float:
    """The rounds at effort 1: about 40 at the paper's setting, and 400 there at 30 dB.

    Walks that swap no users see less, and get more rounds. With many chains the first walk ends
    close to the best, and a handful is enough.
    """
    rounds = (42 if swaps_users else 100) * (doubt / 0.025) ** 2.5
    return float(min(max(rounds, min(16.0, 512 / chains)), 400.0))
