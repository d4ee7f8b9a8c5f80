"""Rounds on the proxy alone, for a caller that judges the candidates itself."""

import math

import numpy as np

from beampick.arrays import Flags, Integers
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import kernel, routine
from beampick.compiled.rng import Stream, new_stream
from beampick.model import Model
from beampick.search.explore import Explorer, descend, new_explorer, set_start, settle_users, shake
from beampick.search.pool import TRIAL, Pool, new_pool, score_at
from beampick.search.proxy import Proxy, new_proxy
from beampick.search.tally import Tally, new_tally
from beampick.search.users import Chooser, new_chooser

_LENGTH = 16


def shortlist(
    model: Model, start: Integers, served: Flags, rounds: int, seed: int, clock: Clock
) -> tuple[Integers, Flags]:
    """The antennas and the users (on each subcarrier) of the best candidates by the proxy alone.

    It starts from the users that `served` has on its first subcarrier, if any, and lists at least one.
    """
    return _shortlist(model, start, served.copy(), rounds, seed - 2**63, clock)


@kernel
def _shortlist(
    model: Model, start: Integers, served: Flags, rounds: int, seed: int, clock: Clock
) -> tuple[Integers, Flags]:
    proxy, users = new_proxy(model), len(model.weights)
    explorer, pool = new_explorer(proxy), new_pool(model.chains, len(proxy.samples), users)
    set_start(explorer, pool, proxy, start, served[0])
    count = _roam(
        explorer, new_chooser(model), proxy, pool, new_tally(users), new_stream(seed), rounds, clock
    )
    antennas = np.empty((count, model.chains), np.int64)
    streams = np.empty((count, len(served), users), np.bool_)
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
    while count < _LENGTH and score_at(pool, count) > -math.inf:
        count += 1
    return count
