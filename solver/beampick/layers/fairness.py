"""Minimum rates and max-min fairness, as weights and powers for the core's steps.

The weights are the Lagrange multipliers of the users' targets. Moving them by the shortfalls makes users
jump between served and silent. So the powers are controlled to meet the targets, which is stable, and the
weights are inferred: they are those at which these powers would be the best. Rates are means over the band.
"""

import math
from typing import NamedTuple

from beampick.arrays import Floats
from beampick.compiled.algebra.elementary import exp, log
from beampick.compiled.algebra.lanes import Lanes, any_less, if_less, wide
from beampick.compiled.algebra.matrices import TINY
from beampick.compiled.algebra.packed import Packed, reals
from beampick.compiled.jit import allocator, inline, routine

_LIGHTEST = 1e-12  # of the mean weight
_MARGIN = 0.01  # aiming this much above a floor brings it within reach early, and the aim then comes down
_GAIN, _DAMPING = (
    0.8,
    0.6,
)  # the parts of Newton's step that powers take, and of the inferred step that weights do
_USEFUL = 3.0  # nats: the most that a user's power rises at once, if none of it leaks
_NEAR = 0.2  # nats: a user that is further above its floor is not held to it
_ENTRY = 0.5  # nats above the weight at which a silent user would be let in
_DOUBT = 0.2  # of the targets' errors is taken off a forecast
_PATIENCE = 4  # a floor is given up if so many steps like the last would not bring it within reach

# Sums over the band: a user's rate within the relaxed budget, and once scaled to keep the amplifiers' limits;
# and the slopes, in its log power, of its rate and of the value that the others lose. The last is what
# the first slope would be if nothing leaked.
RATE, ASSURED, WORTH, COST, HEARD = range(5)
# The part that the objective's own weights have in the weights; the aim above floors; what the rates are
# worth beyond the floors, at the last step.
PART, _AIM, _SURPLUS = range(3)


class Goal(NamedTuple):
    """In nats. Each array has a place per user."""

    weights: Floats
    floors: Floats
    offsets: Floats  # by how much the rates that will be reported are known to fall below the modelled ones
    max_min: bool  # whether it is the least rate / weight that counts, among users of a weight above 0


class Balance(NamedTuple):
    weights: Packed  # (K,) of mean 1
    floors: Packed  # (K,) that have not been given up
    held: Packed  # (K,) 1 for a user that is held at its target
    boost: Packed  # (K,) the factor on its power that would meet it
    sums: Packed  # (5, K)
    scalars: Packed  # (3,)


@allocator
def new_balance(goal: Goal, weights: Floats, objective_part: float) -> Balance:
    lists = reals((4, len(weights)))
    balance = Balance(lists[0], lists[1], lists[2], lists[3], reals((5, len(weights))), reals((3,)))
    for k in range(len(weights)):
        balance.weights[k], balance.floors[k], balance.held[k] = weights[k], goal.floors[k], 1.0
    balance.scalars[PART], balance.scalars[_AIM], balance.scalars[_SURPLUS] = objective_part, _MARGIN, -1e9
    return balance


@routine
def merit(balance: Balance, goal: Goal) -> Lanes:
    """The objective at the assured rates. Where floors are missed it lies below 0, by about their number."""
    total, least, missed = wide(0), wide(1e100), wide(0)
    for k in range(len(goal.weights)):
        rate = max(balance.sums[ASSURED, k] - goal.offsets[k], 0)
        total += goal.weights[k] * rate
        missed += if_less(rate, goal.floors[k] * (1 + 1e-7), 1, 0)
        if goal.weights[k]:
            least = min(least, rate / goal.weights[k])
    value = least if goal.max_min else total
    return if_less(0, missed, value / (2 + 2 * value) - missed, value)


@routine
def infer_weights(balance: Balance, goal: Goal, urgency: float) -> None:
    """One step towards the weights at which the present powers are the best.

    With some `urgency` a shortfall raises them further, which wins a user more subcarriers.
    """
    weights, sums, level = balance.weights, balance.sums, _common_level(balance, goal)
    cheapest, free_cost, free_worth = wide(math.inf), wide(TINY), wide(TINY)
    for k in range(len(weights)):
        free = if_less(0, sums[RATE, k], 1 - balance.held[k], 0)
        free_cost += free * sums[COST, k]
        free_worth += free * sums[WORTH, k] * weights[k]
        shortfall = _shortfall(balance, goal, k, level)
        gap = if_less(0, sums[WORTH, k], log(sums[COST, k] / (sums[WORTH, k] * weights[k]) + TINY), 0)
        step = _DAMPING * gap + urgency * _clip(
            shortfall / min(_target(balance, goal, k, level) + TINY, 1), 1
        )
        if not goal.max_min:
            step += min(shortfall + _NEAR, 0)
        if_silent = if_less(0, shortfall, min(max(gap, 0) + _ENTRY, 3), -1)
        weights[k] *= exp(if_less(0, sums[RATE, k], _clip(step, 1), if_silent))
        if goal.weights[k]:
            cheapest = min(cheapest, if_less(0, balance.floors[k], weights[k] / goal.weights[k], math.inf))

    # Users that are not held show what the objective is still worth. With none, the cheapest is set free,
    # or nearly so while the floors leave nothing over.
    part = balance.scalars[PART] * exp(_DAMPING * _clip(log(free_cost / free_worth), 1))
    cheapest = if_less(cheapest, math.inf, cheapest * if_less(0, balance.scalars[_SURPLUS], 1, 1e-3), 0)
    part = if_less(free_worth, 2 * TINY, max(part, cheapest), part)
    balance.scalars[PART], total = part, wide(TINY)
    for k in range(len(weights)):
        shortfall, own = _shortfall(balance, goal, k, level), max(_own_weight(balance, goal, k), _LIGHTEST)
        weights[k] = if_less(0, _target(balance, goal, k, level), max(weights[k], own), own)
        near = if_less(shortfall, -math.inf if goal.max_min else -_NEAR, 0, 1)
        balance.held[k] = if_less(own * (1 + 1e-9), weights[k], near, if_less(0, shortfall, 1, 0))
        total += weights[k]
    for k in range(len(weights)):
        weights[k] *= len(weights) / total
    balance.scalars[PART] = max(part * len(weights) / total, _LIGHTEST)


@routine
def control_power(balance: Balance, goal: Goal) -> None:
    """Sets `boost`, and holds any user that has fallen below its target."""
    level = _common_level(balance, goal)
    for k in range(len(goal.weights)):
        shortfall = _shortfall(balance, goal, k, level)
        balance.held[k] = if_less(0, shortfall, 1, balance.held[k])
        step = _clip(_GAIN * shortfall / (balance.sums[WORTH, k] + TINY), 1.5)
        # Where leakage grows as fast as the signal, more power is no use and only drowns the others.
        step = min(step, _USEFUL * balance.sums[WORTH, k] / (balance.sums[HEARD, k] + TINY))
        balance.boost[k] = exp(if_less(0, balance.sums[RATE, k], step * balance.held[k], 0))


@routine
def forecast(balance: Balance, goal: Goal, may_give_up: bool) -> tuple[Lanes, Lanes]:
    """The merit that the weights are heading for, and the largest error on the way. Adjusts the aim.

    That merit is the Lagrangian, which is accurate long before the targets are met. Below 0 it shows that
    they cannot all be, and the dearest floor may then be given up.
    """
    weights, scalars, level = balance.weights, balance.scalars, _common_level(balance, goal)
    surplus, doubt, scale, error, missed = wide(0), wide(0), wide(TINY), wide(0), wide(0)
    for k in range(len(weights)):
        shortfall, own, floor = (
            _shortfall(balance, goal, k, level),
            _own_weight(balance, goal, k),
            balance.floors[k],
        )
        multiplier, binds = weights[k] - own, if_less(level * goal.weights[k], floor, 1, 0)
        off = if_less(1e-3 * own + 10 * _LIGHTEST, multiplier, abs(shortfall), max(shortfall, 0))
        surplus += weights[k] * (balance.sums[RATE, k] - goal.offsets[k]) - multiplier * floor * binds
        doubt += weights[k] * off
        scale += weights[k] * goal.weights[k] * (1 - binds)
        error = max(error, off / (_target(balance, goal, k, level) + 0.01))
        missed += if_less(max(balance.sums[ASSURED, k] - goal.offsets[k], 0), floor * (1 + 1e-7), 1, 0)
    scalars[_AIM] = min(max(scalars[_AIM] * if_less(0, missed, 1.2, 0.5), 1e-5), _MARGIN)

    hopeless = if_less(surplus + _PATIENCE * max(surplus - scalars[_SURPLUS], 0), 0, missed, 0)
    scalars[_SURPLUS] = surplus
    if may_give_up and any_less(0, hopeless):
        _give_up(balance, goal, hopeless)
    surplus -= _DOUBT * doubt
    return if_less(0, surplus, surplus / (scale if goal.max_min else scalars[PART]), surplus), error + missed


@inline
def _give_up(balance: Balance, goal: Goal, hopeless: Lanes) -> None:
    weights, floors, dearest, which = balance.weights, balance.floors, wide(0), wide(-1)
    for k in range(len(weights)):
        cost = hopeless * weights[k] * (floors[k] + 4 * max(floors[k] - balance.sums[ASSURED, k], 0))
        dearest, which = max(dearest, cost), if_less(dearest, cost, k, which)
    for k in range(len(weights)):
        floors[k] = if_less(abs(which - k), 0.5, 0, floors[k])
    balance.scalars[_SURPLUS] = if_less(0, hopeless, -1e9, balance.scalars[_SURPLUS])


@inline
def _clip(x: Lanes, bound: float) -> Lanes:
    return min(max(x, -bound), bound)


@inline
def _own_weight(balance: Balance, goal: Goal, k: int) -> Lanes:
    return balance.scalars[PART] * (0.0 if goal.max_min else goal.weights[k])


@inline
def _target(balance: Balance, goal: Goal, k: int, level: Lanes) -> Lanes:
    return max(level * goal.weights[k], balance.floors[k])


@routine
def _shortfall(balance: Balance, goal: Goal, k: int, level: Lanes) -> Lanes:
    """From the floor, which only assured rates meet, or from the common level. −1 with no target."""
    floor, offset = balance.floors[k], goal.offsets[k]
    below_floor = floor + balance.scalars[_AIM] * min(floor, 1) - balance.sums[ASSURED, k] + offset
    below_floor = if_less(0, floor, below_floor, -1)
    below_level = level * goal.weights[k] - balance.sums[RATE, k] + offset
    return max(below_level, below_floor) if goal.max_min and goal.weights[k] else below_floor


@routine
def _common_level(balance: Balance, goal: Goal) -> Lanes:
    """The rate per unit of weight at which the targets, floors included, cost what the rates are worth."""
    level = wide(1e100 if goal.max_min else 0)
    for _ in range(3 * goal.max_min):
        worth, scale = wide(0), wide(TINY)
        for k in range(len(goal.weights)):
            binds = if_less(level * goal.weights[k], balance.floors[k], 1, 0)
            worth += balance.weights[k] * (
                balance.sums[RATE, k] - goal.offsets[k] - binds * balance.floors[k]
            )
            scale += balance.weights[k] * goal.weights[k] * (1 - binds)
        level = min(max(worth / scale, 1e-9), level)
    return level
