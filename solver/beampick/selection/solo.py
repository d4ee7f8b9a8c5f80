"""Tests the incumbent against each stream alone.

The proxy gives the eavesdroppers one power for all the streams served. Where they cannot be nulled, that
flatters sets of two or three, and the best single stream drops out of the ranking unseen. For one stream the
right power is known, and with it the proxy says exactly whether a set of antennas beats the incumbent.
"""

import math

from beampick.compiled.algebra.rows import abs2
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import inline, routine
from beampick.selection.pool import INCUMBENT, TRIAL, clear, copy, offer
from beampick.selection.proxy import Proxy
from beampick.selection.rounds import Explorer, climb, replace_antennas

_NEAR = 0.15  # a stream whose first walk falls further short gets no more; later ones, less far


@routine
def find_single_streams(explorer: Explorer, value: float, walks: int, clock: Clock) -> bool:
    """Leaves in the pool only single streams that beat this value, if there are any."""
    proxy, pool = explorer.proxy, explorer.pool
    linear, point, found = proxy.linear, proxy.linear.point[0], False
    extra_power, samples = point.extra_power, len(linear.rows)
    for stream in range(len(linear.weights) if len(linear.weights) > 1 else 0):
        if not _might_reach(proxy, stream, value):
            continue
        point.extra_power = point.level / math.expm1(min(max(value / linear.weights[stream], 1e-30), 100))
        best = 0.0
        for walk in range(walks):
            if expired(clock):
                break
            if walk == 0:
                copy(pool, INCUMBENT, pool, TRIAL)
                for f in range(samples):
                    for k in range(len(linear.weights)):
                        pool.served[TRIAL, f, k] = k == stream
            else:
                replace_antennas(pool.antennas[TRIAL], proxy.groups, explorer.generator)
            score, _ = climb(explorer, False, clock)
            if score > (1 + 1e-6) * value * samples:
                if not found:
                    clear(pool)
                found = True
                offer(pool, score)
            best = max(best, score)
            if best < (1 - _NEAR / (1 + walk / 2)) * value * samples:
                break
    point.extra_power = extra_power
    return found


@inline
def _might_reach(proxy: Proxy, stream: int, value: float) -> bool:
    """With no eavesdropper. The N strongest gains sum to at most N·t plus all that lies above any t."""
    linear, bound, antennas = proxy.linear, 0.0, len(proxy.reach)
    for f in range(len(linear.rows)):
        gains = linear.rows[f, stream]
        threshold = proxy.energy[stream] / proxy.chains * math.log(antennas / proxy.chains)
        strongest = proxy.chains * threshold
        for m in range(antennas):
            strongest += max(abs2(gains[m]) - threshold, 0.0)
        bound += math.log1p(strongest)
    return bool(linear.weights[stream] * bound > value * len(linear.rows))
