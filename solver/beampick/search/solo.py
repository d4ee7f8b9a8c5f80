"""Tests the incumbent against each user alone.

The proxy gives the eavesdroppers one power for all the users served. Where they cannot be nulled, that
flatters sets of two or three, and the best single user drops out of the ranking unseen. For one user the
right power is known, and with it the proxy says exactly whether a set of antennas beats the incumbent.
"""

import math

from beampick.compiled.algebra.linalg import abs2
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import inline, routine
from beampick.compiled.rng import Stream
from beampick.model import Model
from beampick.search.explore import Explorer, climb, kick_antennas
from beampick.search.pool import INCUMBENT, TRIAL, Pool, clear, copy, offer
from beampick.search.proxy import Proxy

_NEAR = (
    0.15  # a user whose first walk falls further short of the incumbent gets no more; later ones, less far
)


@routine
def find_soloists(
    explorer: Explorer, proxy: Proxy, pool: Pool, value: float, walks: int, stream: Stream, clock: Clock
) -> bool:
    """Leaves in the pool only single users that beat this value, if there are any."""
    model, tuning, found = proxy.model, proxy.tuning[0], False
    wariness, samples = tuning.wariness, len(proxy.samples)
    for user in range(len(model.weights) if len(model.weights) > 1 else 0):
        if not _might_reach(model, proxy, user, value):
            continue
        tuning.wariness = tuning.level / math.expm1(min(max(value / model.weights[user], 1e-30), 100))
        best = 0.0
        for walk in range(walks):
            if expired(clock):
                break
            if walk == 0:
                copy(pool, INCUMBENT, TRIAL)
                for f in range(samples):
                    for k in range(len(model.weights)):
                        pool.served[TRIAL, f, k] = k == user
            else:
                kick_antennas(pool.antennas[TRIAL], model.groups, stream)
            score, _ = climb(explorer, proxy, pool, False, clock)
            if score > (1 + 1e-6) * value * samples:
                if not found:
                    clear(pool)
                found = True
                offer(pool, score)
            best = max(best, score)
            if best < (1 - _NEAR / (1 + walk / 2)) * value * samples:
                break
    tuning.wariness = wariness
    return found


@inline
def _might_reach(model: Model, proxy: Proxy, user: int, value: float) -> bool:
    """With no eavesdropper. The N strongest gains sum to at most N·t plus all that lies above any t."""
    for k in range(len(model.weights)):
        if model.required[k] and k != user:
            return False
    bound, antennas = 0.0, len(proxy.reach)
    for f in proxy.samples:
        gains = model.rows[f, user]
        threshold = proxy.energy[user] / model.chains * math.log(antennas / model.chains)
        strongest = model.chains * threshold
        for m in range(antennas):
            strongest += max(abs2(gains[m]) - threshold, 0.0)
        bound += math.log1p(strongest)
    return bool(model.weights[user] * bound > value * len(proxy.samples))
