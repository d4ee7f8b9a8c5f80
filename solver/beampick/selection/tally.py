"""How the walks so far have ended. It says which streams to try next, and how rugged the problem is."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Flags, Floats
from beampick.compiled.jit import allocator, by_reference, inline

# Sets of streams are hashed into this many bins, a prime. A collision only blurs a hint.
_BINS = 251


class Tally(NamedTuple):
    """Scores by the number of streams served, and by the set of them."""

    walks: Floats  # (S + 1,)
    means: Floats  # (S + 1,)
    squares: Floats  # (S + 1,) squared deviations from the mean
    revisits: Floats  # (S + 1,) walks with a set of streams that had been tried before
    set_squares: Floats  # (S + 1,) squared deviations from the mean of the walk's own set
    set_walks: Floats  # (bins,)
    set_sums: Floats  # (bins,)


@allocator
def new_tally(streams: int) -> Tally:
    by_size, by_set = np.zeros((5, streams + 1)), np.zeros((2, _BINS))
    return by_reference(
        Tally(by_size[0], by_size[1], by_size[2], by_size[3], by_size[4], by_set[0], by_set[1])
    )


@inline
def forget(tally: Tally) -> None:
    for size in range(len(tally.walks)):
        tally.walks[size] = tally.means[size] = tally.squares[size] = 0.0
        tally.revisits[size] = tally.set_squares[size] = 0.0
    for code in range(_BINS):
        tally.set_walks[code] = tally.set_sums[code] = 0.0


@inline
def classify(served: Flags) -> tuple[int, int]:
    """The size and the bin of a set of streams."""
    size = code = 0
    for flag in served:
        size += flag
        code = 2 * code + flag
        code -= _BINS * (code >= _BINS)
    return size, code


@inline
def record(tally: Tally, kind: tuple[int, int], score: float) -> None:
    size, code = kind
    tally.walks[size] += 1
    deviation = score - tally.means[size]
    tally.means[size] += deviation / tally.walks[size]
    tally.squares[size] += deviation * (score - tally.means[size])
    visits = tally.set_walks[code]
    if visits:
        tally.revisits[size] += 1
        tally.set_squares[size] += (score - tally.set_sums[code] / visits) ** 2 * visits / (visits + 1)
    tally.set_walks[code] += 1
    tally.set_sums[code] += score


@inline
def upper_bound(tally: Tally, kind: tuple[int, int], best: float, luck: float) -> float:
    """An optimistic score for a walk with these streams: an upper confidence bound, plus `luck` spreads.

    At high SNR one more stream than can be nulled scores lower on average but holds the best answers.
    The wider spread of such sets is what draws the search to them.
    """
    size, code = kind
    if tally.walks[size] == 0:
        return math.inf
    visits = 1 + tally.set_walks[code]
    mean = (tally.means[size] + tally.set_sums[code]) / visits
    # One imagined outlier keeps the spread wide while walks are few.
    spread = math.sqrt((tally.squares[size] + (0.1 * best) ** 2) / tally.walks[size])
    return float(mean + spread * (4 / math.sqrt(visits) + luck))


@inline
def ruggedness(tally: Tally, streams: int) -> float:
    """The standard deviation of walks with the same set of this many streams, or of one more.

    The larger sets count because they may hide rare high scores.
    """
    variance = 0.0
    for size in range(streams, min(streams + 2, len(tally.walks))):
        variance = max(variance, tally.set_squares[size] / (tally.revisits[size] + 1))
    return math.sqrt(variance)
