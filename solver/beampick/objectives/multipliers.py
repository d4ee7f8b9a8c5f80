"""Holds users to their targets: a floor, or a share of the common level that max-min raises.

At the optimum the beams maximise a weighted sum, whose weights hold the targets' Lagrange multipliers. Moving
those by the shortfalls makes users jump between served and silent. So the powers are controlled to meet the
targets, which is stable, and the weights are inferred: they are those at which these powers would be best.
"""

import math
from typing import NamedTuple

from beampick.arrays import Floats
from beampick.beams.band import FEASIBLE, RELAXED
from beampick.compiled.algebra.elementary import exp, log
from beampick.compiled.algebra.lanes import Lanes, if_less, wide
from beampick.compiled.algebra.matrices import TINY
from beampick.compiled.algebra.packed import Packed, reals
from beampick.compiled.jit import allocator, by_reference, inline, routine

MARGIN = 0.01  # aiming this much above a floor brings it within reach early, and the aim then comes down
_LIGHTEST = 1e-12  # of the mean weight
_GAIN = 0.7  # the part of Newton's step that powers take
_DAMPING = 0.6  # the part of the inferred step that weights take
_NEAR = 0.2  # nats: a user that is further above its floor is not held to it
_ENTRY = 0.5  # nats above the weight at which a silent user would be let in

# Means over the band, after the RELAXED and the FEASIBLE rate: the slopes, in the logarithm of a user's
# power, of its own rate and of the value that the others lose.
WORTH, COST = 2, 3
# The factor on the objective's own weights within the weights; the aim above floors; what the rates were
# worth beyond the floors at the last step; and how far below 0 that may be before a floor is given up.
SCALE, AIM, SURPLUS, LENIENCY = range(4)


class Goal(NamedTuple):
    weights: Floats  # these three as in `Model`
    shares: Floats
    floors: Floats
    has_minimum: bool  # whether any share is above 0


class Multipliers(NamedTuple):
    """Each array but the last has a place per user."""

    weights: Packed  # of mean 1
    floors: Packed  # that have not been given up
    held: Packed  # 1 for a user that is held at its target
    boost: Packed  # the factor on its power that would meet the target
    sums: Packed  # (4, K) as numbered above
    scalars: Packed  # (4,)


@allocator
def new_multipliers(users: int) -> Multipliers:
    lists = reals((4, users))
    return by_reference(Multipliers(lists[0], lists[1], lists[2], lists[3], reals((4, users)), reals((4,))))


@routine
def infer_weights(state: Multipliers, goal: Goal, offsets: Floats) -> None:
    """One step towards the weights at which the present powers are the best."""
    weights, sums, level = state.weights, state.sums, common_level(state, goal, offsets)
    cheapest, free_cost, free_worth = wide(math.inf), wide(TINY), wide(TINY)
    for k in range(len(weights)):
        free = if_less(0, sums[RELAXED, k], 1 - state.held[k], 0)
        free_cost += free * sums[COST, k]
        free_worth += free * sums[WORTH, k] * weights[k]
        shortfall = _shortfall(state, goal, offsets, k, level)
        gap = if_less(0, sums[WORTH, k], log(sums[COST, k] / (sums[WORTH, k] * weights[k]) + TINY), 0)
        step = _DAMPING * gap
        if not goal.has_minimum:
            step += min(shortfall + _NEAR, 0)
        if_silent = if_less(0, shortfall, min(max(gap, 0) + _ENTRY, 3), -1)
        weights[k] *= exp(if_less(0, sums[RELAXED, k], _clip(step, 1), if_silent))
        if goal.weights[k]:
            cheapest = min(cheapest, if_less(0, state.floors[k], weights[k] / goal.weights[k], math.inf))

    # Users that are not held show what the objective is still worth. With none, the cheapest is set free,
    # or nearly so while the floors leave nothing over.
    scale = state.scalars[SCALE] * exp(_DAMPING * min(max(log(free_cost / free_worth), -1), 3))
    cheapest = if_less(cheapest, math.inf, cheapest * if_less(0, state.scalars[SURPLUS], 1, 1e-3), 0)
    scale, total = if_less(free_worth, 2 * TINY, max(scale, cheapest), scale), wide(TINY)
    for k in range(len(weights)):
        shortfall, own = _shortfall(state, goal, offsets, k, level), max(scale * goal.weights[k], _LIGHTEST)
        weights[k] = if_less(0, max(level * goal.shares[k], state.floors[k]), max(weights[k], own), own)
        near = if_less(shortfall, -math.inf if goal.has_minimum else -_NEAR, 0, 1)
        state.held[k] = if_less(own * (1 + 1e-9), weights[k], near, if_less(0, shortfall, 1, 0))
        total += weights[k]
    for k in range(len(weights)):
        weights[k] *= len(weights) / total
    state.scalars[SCALE] = max(scale * len(weights) / total, _LIGHTEST)


@routine
def control_power(state: Multipliers, goal: Goal, offsets: Floats) -> None:
    """Sets `boost`, and holds any user that has fallen below its target."""
    level = common_level(state, goal, offsets)
    for k in range(len(state.weights)):
        shortfall = _shortfall(state, goal, offsets, k, level)
        state.held[k] = if_less(0, shortfall, 1, state.held[k])
        step = _clip(_GAIN * shortfall / (state.sums[WORTH, k] + TINY), 1.5)
        state.boost[k] = exp(if_less(0, state.sums[RELAXED, k], step * state.held[k], 0))


@routine
def lagrangian(state: Multipliers, goal: Goal, offsets: Floats, level: Lanes) -> tuple[Lanes, Lanes]:
    """What the rates are worth beyond the floors that bind at this level, and what the objective's unit is.

    Their ratio is accurate long before the targets are met. Below 0 it shows that they cannot all be.
    """
    surplus, unit = wide(0), wide(TINY) if goal.has_minimum else state.scalars[SCALE]
    for k in range(len(state.weights)):
        weight, binds = state.weights[k], if_less(level * goal.shares[k], state.floors[k], 1, 0)
        multiplier = weight - state.scalars[SCALE] * goal.weights[k]
        surplus += weight * (state.sums[RELAXED, k] - offsets[k]) - multiplier * state.floors[k] * binds
        unit += weight * goal.shares[k] * (1 - binds)
    return surplus, unit


@routine
def common_level(state: Multipliers, goal: Goal, offsets: Floats) -> Lanes:
    """The rate per unit of share at which the targets, floors included, cost what the rates are worth."""
    level = wide(1e100 * goal.has_minimum)
    for _ in range(3 * goal.has_minimum):
        surplus, unit = lagrangian(state, goal, offsets, level)
        level = min(max(surplus / unit, 1e-9), level)
    return level


@routine
def give_up_dearest(state: Multipliers, where: Lanes) -> None:
    """Drops one floor in the lanes `where` that is above 0."""
    floors, dearest, which = state.floors, wide(0), wide(-1)
    for k in range(len(floors)):
        cost = where * state.weights[k] * (floors[k] + 4 * max(floors[k] - state.sums[FEASIBLE, k], 0))
        dearest, which = max(dearest, cost), if_less(dearest, cost, k, which)
    for k in range(len(floors)):
        floors[k] = if_less(abs(which - k), 0.5, 0, floors[k])


@routine
def _shortfall(state: Multipliers, goal: Goal, offsets: Floats, k: int, level: Lanes) -> Lanes:
    """From the floor, which only feasible rates meet, or from the common level. −1 with no target."""
    floor = state.floors[k]
    below_floor = floor + state.scalars[AIM] * min(floor, 1) - state.sums[FEASIBLE, k] + offsets[k]
    below_floor = if_less(0, floor, below_floor, -1)
    below_level = level * goal.shares[k] - state.sums[RELAXED, k] + offsets[k]
    return max(below_level, below_floor) if goal.shares[k] else below_floor


@inline
def _clip(x: Lanes, bound: float) -> Lanes:
    return min(max(x, -bound), bound)
