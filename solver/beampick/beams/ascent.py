"""The fast beamformer: alternates the best directions and the best powers for the current prices.

FP moves a beam's power by about 1/SINR per step, so it crawls at high SNR. Here each step solves the
stationarity conditions outright for fixed prices, and a few steps do the work of hundreds.
"""

import math

from beampick.beams.link import (
    Link,
    amplify,
    amplify_all,
    assess,
    copy_beams,
    dismiss_starved,
    disturb,
    measure,
    price,
    receive,
    spent,
)
from beampick.beams.power import best_level, water_fill
from beampick.beams.steering import steer
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import inline, routine
from beampick.compiled.linalg import times

_HALVINGS = 4
_STARVED = 1e-12
_SLACK = 0.03  # a price that is this far off costs its square, of a small part of the value


@routine
def ascend(
    link: Link, count: int, steps: int, tolerance: float, bar: float, clock: Clock
) -> tuple[int, float]:
    """Improves received beams, and returns the count of users still served and their value.

    Stops when a step gains under `tolerance` of the value, or when `bar` is plainly out of reach.
    """
    value = _set_level(link, count)
    for _ in range(steps):
        if count == 0 or expired(clock):
            break
        before = value
        copy_beams(link.beams, link.previous, count)
        value = _step(link, count)
        for _ in range(_HALVINGS):
            if value >= before - 0.1 * tolerance * abs(before):
                break
            value = _halve_step(link, count)
        if not value >= before:
            copy_beams(link.previous, link.beams, count)
            return count, measure(link, count)
        count = dismiss_starved(link, count, _STARVED)
        gain = value - before
        if gain <= tolerance * abs(value) or value + 3 * gain < bar:
            break
    return count, value


@inline
def _step(link: Link, count: int) -> float:
    slope = price(link, count)
    cheapest = math.inf
    for k in range(count):
        user = link.users[k]
        cheapest = min(cheapest, user.leak_price, user.price)
        user.target = user.share
    steer(link, count, max(slope / spent(link, count), 1e-4 * cheapest), _SLACK)
    receive(link, count)
    for k in range(count):
        amplify(link, count, k, link.users[k].target / link.users[k].share)
    disturb(link, count)
    price(link, count)
    water_fill(link, count)
    return _set_level(link, count)


@routine
def _halve_step(link: Link, count: int) -> float:
    """All users respond to the same prices at once, and together they can overshoot."""
    for k in range(count):
        for n in range(link.beams.shape[1]):
            link.beams[k, n] = times(link.beams[k, n] + link.previous[k, n], 0.5)
    receive(link, count)
    return _set_level(link, count)


@routine
def _set_level(link: Link, count: int) -> float:
    disturb(link, count)
    amplify_all(link, count, best_level(link, count))
    return assess(link, count)
