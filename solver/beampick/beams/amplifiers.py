"""Keeps each antenna within its amplifier's limit.

Giving the antennas costs folds all limits into one budget, Σ cost·power ≤ 1, which `ascend` can meet.
That is a relaxation; raising the cost of overloaded antennas tightens it until its optimum is feasible.
"""

import math

from beampick.arrays import Complexes, Floats
from beampick.beams.ascent import ascend
from beampick.beams.link import Link, receive, spent, store
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import inline, routine
from beampick.compiled.linalg import abs2

_ROUNDS = 60
_GAP = 1e-3


@routine
def store_within_limits(
    link: Link, count: int, caps: Floats, bar: float, beams: Complexes, clock: Clock
) -> float:
    """Writes out the best beams that keep the limits, from assessed ones that may not; returns their value.

    Gives up early when even the relaxation falls below `bar`.
    """
    overload = _overload(link, count, caps)
    best = store(link, count, 1 / overload, beams)
    if overload <= 1 + 1e-9:
        return best

    base_cost = 1.0
    for _ in range(_ROUNDS):
        if count == 0 or expired(clock):
            break
        base_cost = _reprice(link, count, caps, base_cost)
        receive(link, count)
        count, relaxed = ascend(link, count, 1, 1e-4, -math.inf, clock)
        level = 1 / _overload(link, count, caps)
        if store(link, count, level, link.previous) > best:
            best = store(link, count, level, beams)
        if relaxed < bar or relaxed - best <= _GAP * best:
            break
    return best


@inline
def _antenna_power(link: Link, count: int, n: int) -> float:
    power = 0.0
    for k in range(count):
        power += abs2(link.beams[k, n])
    return power


@routine
def _overload(link: Link, count: int, caps: Floats) -> float:
    """The factor by which all power must shrink to keep every limit and the budget."""
    total, overload = 0.0, 1.0
    for n in range(len(caps)):
        power = _antenna_power(link, count, n)
        total += power
        overload = max(overload, power / caps[n])
    return max(overload, total)


@inline
def _reprice(link: Link, count: int, caps: Floats, base_cost: float) -> float:
    """One multiplicative step on the dual variables. `base_cost` is that of the total budget."""
    total = 0.0
    used = max(spent(link, count), 1e-300)
    for n in range(len(caps)):
        power = _antenna_power(link, count, n) / used
        total += power
        link.cost[n] *= max(power / caps[n], 0.01) ** 0.5
    base_cost = max(base_cost * max(total, 0.01) ** 0.5, 1e-4)
    budget = base_cost
    for n in range(len(caps)):
        link.cost[n] = max(link.cost[n], base_cost)
        budget += (link.cost[n] - base_cost) * caps[n]
    for n in range(len(caps)):
        link.cost[n] /= budget
    return base_cost / budget
