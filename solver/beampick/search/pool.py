"""The best distinct candidates so far, by proxy score."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Flags, Floats, Integers
from beampick.compiled.jit import allocator, inline, routine
from beampick.compiled.rng import scramble

SIZE = 32
# Two more places, outside the ranking: the candidate being worked on, and the one with the best beams.
TRIAL, INCUMBENT = SIZE, SIZE + 1


class Pool(NamedTuple):
    """Each candidate has a place on the first axis."""

    antennas: Integers  # (places, N)
    served: Flags  # (places, sampled subcarriers, K)
    scores: Floats  # −∞ for an empty place
    keys: Integers  # equal for equal candidates
    fitted: Flags  # whether its beams have been optimised
    ranking: Integers  # (SIZE,) places, best first


@allocator
def new_pool(chains: int, samples: int, users: int) -> Pool:
    places = SIZE + 2
    pool = Pool(
        np.empty((places, chains), np.int64),
        np.zeros((places, samples, users), np.bool_),
        np.empty(places, np.float64),
        np.empty(places, np.int64),
        np.empty(places, np.bool_),
        np.empty(SIZE, np.int64),
    )
    clear(pool)
    return pool


@inline
def clear(pool: Pool) -> None:
    for place in range(SIZE):
        pool.scores[place], pool.keys[place], pool.fitted[place], pool.ranking[place] = (
            -math.inf,
            0,
            True,
            place,
        )


@inline
def score_at(pool: Pool, rank: int) -> float:
    return float(pool.scores[pool.ranking[rank]])


@routine
def copy(pool: Pool, source: int, target: int) -> None:
    for n in range(pool.antennas.shape[1]):
        pool.antennas[target, n] = pool.antennas[source, n]
    for f in range(pool.served.shape[1]):
        for k in range(pool.served.shape[2]):
            pool.served[target, f, k] = pool.served[source, f, k]


@routine
def rank_of(pool: Pool) -> int:
    """Where the trial candidate already stands, or −1."""
    key = _key(pool)
    for rank in range(SIZE):
        if pool.keys[pool.ranking[rank]] == key:
            return rank
    return -1


@routine
def offer(pool: Pool, score: float) -> None:
    """Ranks the trial candidate, if it is new and good enough."""
    rank, place = SIZE - 1, pool.ranking[SIZE - 1]
    if score > pool.scores[place] and rank_of(pool) < 0:
        copy(pool, TRIAL, place)
        pool.scores[place], pool.keys[place], pool.fitted[place] = score, _key(pool), False
        while rank and score_at(pool, rank - 1) < score:
            pool.ranking[rank] = pool.ranking[rank - 1]
            rank -= 1
        pool.ranking[rank] = place


@routine
def _key(pool: Pool) -> np.int64:
    """A hash that ignores the order of the antennas."""
    key = np.uint64(0)
    for antenna in pool.antennas[TRIAL]:
        key += scramble(np.uint64(2 * antenna + 1))
    users = pool.served.shape[2]
    for f in range(pool.served.shape[1]):
        for k in range(users):
            if pool.served[TRIAL, f, k]:
                key += scramble(np.uint64(2 * (f * users + k) + 2))
    return np.int64(key)
