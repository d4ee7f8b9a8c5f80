"""The beamformer's part for floors and max-min. `multipliers` has the maths for each user's target."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Floats
from beampick.beams.band import FEASIBLE, RELAXED, Band, over_band
from beampick.beams.bundle import (
    Streams,
    set_interference_costs,
    set_prices,
)
from beampick.beams.linearisation import Linearisation, WarmStart
from beampick.beams.power import set_level, water_fill
from beampick.beams.rates import measure
from beampick.channels.model import Model
from beampick.compiled.algebra.elementary import exp, log
from beampick.compiled.algebra.lanes import WIDTH, Lanes, if_less, wide
from beampick.compiled.algebra.matrices import TINY
from beampick.compiled.algebra.packed import Packed, reals
from beampick.compiled.jit import allocator, by_reference, inline, routine
from beampick.objectives.multipliers import (
    AIM,
    COST,
    LENIENCY,
    MARGIN,
    SCALE,
    SURPLUS,
    WORTH,
    Goal,
    Multipliers,
    common_level,
    control_power,
    give_up_dearest,
    infer_weights,
    lagrangian,
    new_multipliers,
)

# Full steps overshoot. So prices take ever shorter ones, down to the second of these, and powers the third.
_PRICE_DECAY, _PRICE_STEP, _POWER_STEP = 0.6, 0.25, 0.7
_CONTROLS, _INFERENCES = 3, 2  # in a step
_STEPS_AHEAD = 10  # like the last, which bound what is still to be gained
_GAP = 2.5  # tolerances by which the Lagrangian may lead the value
_PATIENCE = 4  # a floor is given up if so many steps like the last would not bring it within reach
_LENIENCY, _LENIENCY_DECAY = 0.3, 0.7  # of the floors' worth, and its factor in each step
_PENALTY = 30.0  # on a shortfall, in units of the objective
_UNKNOWN = -1e9  # a surplus


class Targets(NamedTuple):
    goal: Goal
    offsets: Floats  # as in `WarmStart`
    tolerance: float  # of the Lagrangian's change in the last step
    state: Multipliers
    prices: Packed  # (bundles, 3, S) at which the beams were last steered: disturbance, leakage, the budget
    powers: Packed  # (S,) scratch space
    before: Packed  # (1,) the Lagrangian after the last step

    @routine
    def guess(self, linear: Linearisation) -> None:
        """Over a band users can take turns, but on one subcarrier each with a target needs a stream."""
        for s in range(len(linear.owners) if len(linear.rows) == 1 else 0):
            k = linear.owners[s]
            is_first = s == 0 or linear.owners[s - 1] != k
            linear.required[s] = is_first and self.goal.floors[k] + self.goal.shares[k] > 0

    @routine
    def start(self, band: Band, warm: WarmStart) -> None:
        state, goal, total, scale = self.state, self.goal, TINY, math.inf
        for k in range(len(goal.weights)):
            total += warm.multipliers[k] / len(goal.weights)
        for k in range(len(goal.weights)):
            weight = max(warm.multipliers[k] / total, 1e-6)
            state.weights[k], state.floors[k], state.held[k] = weight, goal.floors[k], 1.0
            scale = min(scale, weight / max(goal.weights[k], 1e-100))
        state.scalars[SCALE], state.scalars[AIM], state.scalars[SURPLUS] = min(scale, 1.0), MARGIN, _UNKNOWN
        state.scalars[LENIENCY], self.before[0] = _LENIENCY, -math.inf

    @routine
    def set_prices(self, band: Band, b: int, step: int) -> Lanes:
        streams, last = band.bundles[b].streams, self.prices[b]
        part = max(_PRICE_DECAY ** (step - 1), _PRICE_STEP)
        multiplier = set_prices(streams, band.counts[b])
        if step > 1:
            multiplier = _towards(last[2, 0], multiplier, part)
            for s in range(band.counts[b]):
                streams.price[s] = _towards(last[0, s], streams.price[s], part)
                streams.leak_price[s] = _towards(last[1, s], streams.leak_price[s], part)
        for s in range(band.counts[b]):
            last[0, s], last[1, s], last[2, 0] = streams.price[s], streams.leak_price[s], multiplier
        return multiplier

    @routine
    def allocate(self, band: Band) -> None:
        """The powers meet the targets first, so that the weights are inferred where they hold."""
        state = self.state
        for _ in range(_CONTROLS):
            _sum_up(band, state)
            control_power(state, self.goal, self.offsets)
            _boost(band, state)
        for _ in range(_INFERENCES):
            _sum_up(band, state)
            infer_weights(state, self.goal, self.offsets)
        _water_fill(band, state, self.powers)
        _sum_up(band, state)

    @routine
    def assess(self, band: Band, best: Lanes, step: int) -> tuple[Lanes, Lanes, Lanes]:
        """Also moves the aim above the floors, and gives up one that the Lagrangian shows to be too dear."""
        state, goal, scalars = self.state, self.goal, self.state.scalars
        value, least = wide(0), wide(1e100 * goal.has_minimum)
        missed = pending = given_up = at_stake = wide(0)
        for k in range(len(goal.weights)):
            rate = max(state.sums[FEASIBLE, k] - self.offsets[k], 0)
            value += goal.weights[k] * rate
            least = min(least, rate / goal.shares[k]) if goal.shares[k] else least
            missed += if_less(rate, goal.floors[k] * (1 + 1e-7), 1, 0)
            pending += if_less(rate, state.floors[k] * (1 + 1e-7), 1, 0)
            given_up += if_less(state.floors[k], goal.floors[k], 1, 0)
            at_stake += state.weights[k] * state.floors[k]
        scalars[AIM] = min(max(scalars[AIM] * if_less(0, pending, 1.2, 0.5), 1e-5), MARGIN)

        level = common_level(state, goal, self.offsets)
        surplus, unit = lagrangian(state, goal, self.offsets, level)
        # The Lagrangian dips while the beams lag behind the weights, so at first only a deep dip counts.
        foreseen = surplus + _PATIENCE * max(surplus - scalars[SURPLUS], 0) + scalars[LENIENCY] * at_stake
        hopeless = if_less(foreseen, 0, pending * (step > 1), 0)
        scalars[LENIENCY] = if_less(0, hopeless, _LENIENCY, _LENIENCY_DECAY * scalars[LENIENCY])
        give_up_dearest(state, hopeless)
        scalars[SURPLUS] = if_less(0, hopeless, _UNKNOWN, surplus)

        value, estimate = value + least, max(surplus / unit, 0)
        change, self.before[0] = abs(estimate - self.before[0]), estimate
        unsettled = max(change - self.tolerance * estimate, estimate - (1 + _GAP * self.tolerance) * value)
        unsettled = max(unsettled, pending - 0.5)
        within_reach = if_less(0, surplus, min(estimate + _STEPS_AHEAD * change, 1e100), 1e100)
        return _ranked(value, missed), _ranked(within_reach, given_up), unsettled

    @routine
    def remember(self, lane: int, warm: WarmStart) -> None:
        for k in range(len(warm.multipliers)):
            warm.multipliers[k] = self.state.weights[k, lane]

    @routine
    def linearise(self, band: Band, lane: int, warm: WarmStart, linear: Linearisation) -> bool:
        """Multipliers become the proxy's weights, and the prices of required streams its uplink powers."""
        streams, prices = len(linear.owners), band.bundles[0].streams.price
        total = mean_price = TINY
        self.remember(lane, warm)
        for s in range(streams):
            k = linear.owners[s]
            linear.weights[s] = linear.powers[s] = max(warm.multipliers[k], 1e-6)
            if linear.required[s]:
                # The proxy scores it by 1 − exp(−rate), whose slope the factor makes up for.
                linear.weights[s] *= math.exp(min(self.state.sums[FEASIBLE, k, lane], 30))
            total, mean_price = total + linear.weights[s], mean_price + prices[s, lane] / streams
        for s in range(streams):
            linear.weights[s] = max(linear.weights[s] * streams / total, 1e-6)
            if linear.required[s] and prices[s, lane] > 0:
                linear.powers[s] = max(prices[s, lane] / mean_price * (1 + linear.errors[s]), 1e-12)
        return True


def aimed_rates(model: Model, rates: Floats) -> Floats:
    """Each user's target, were the common level of max-min that of the median user."""
    counted = model.shares > 0
    level = np.median(rates[counted] / model.shares[counted]) if counted.any() else 0
    return np.maximum(model.floors, level * model.shares)


def smooth_value(model: Model, rates: Floats) -> Floats:
    """Of rates (..., K), with soft floors and a soft minimum, so that a plan gets credit for coming near."""
    short = np.maximum(model.floors - rates, 0) ** 2 / np.maximum(model.floors, 1e-9)
    counted = model.shares > 0
    if counted.any():
        value = ((rates[..., counted] / model.shares[counted] + 1e-3) ** -3).mean(-1) ** (-1 / 3)
    else:
        value = rates @ model.weights
    worth: Floats = value - _PENALTY * short.sum(-1)
    return worth


@allocator
def new_targets(model: Model, warm: WarmStart, band: Band, tolerance: float) -> Targets:
    (bundles, streams, _), has_minimum = band.members.shape, False
    for share in model.shares:
        has_minimum |= share > 0
    return by_reference(
        Targets(
            Goal(model.weights, model.shares, model.floors, has_minimum),
            warm.offsets,
            tolerance,
            new_multipliers(len(model.weights)),
            reals((bundles, 3, streams)),
            reals((streams,)),
            reals((1,)),
        )
    )


@routine
def _towards(old: Lanes, new: Lanes, part: float) -> Lanes:
    """In decibels, as the prices of near and far users lie decades apart. One of 0 has no decibels."""
    geometric = old * exp(part * log(min(max(new / old, 1e-6), 1e6)))
    return if_less(0, min(old, new), geometric, old + part * (new - old))


@inline
def _ranked(value: Lanes, missed: Lanes) -> Lanes:
    """Floors come first: where some are missed, it lies below 0 by about their number."""
    return if_less(0, missed, value / (2 + 2 * value) - missed, value)


@inline
def _weigh(band: Band, b: int, state: Multipliers) -> Streams:
    """The bundle's streams, with their users' present weights."""
    streams = band.bundles[b].streams
    for k in range(len(state.weights)):
        for s in range(band.first_streams[k], band.first_streams[k + 1]):
            streams.weight[s] = state.weights[k]
    return streams


@routine
def _sum_up(band: Band, state: Multipliers) -> None:
    """Measures the rates, and fills `sums`."""
    sums, users = state.sums, len(state.weights)
    for kind in range(len(sums)):
        for k in range(users):
            sums[kind, k] = 0.0
    for b in range(len(band.counts)):
        streams, portion = _weigh(band, b, state), band.portion[b]
        measure(band, b)
        multiplier = set_prices(streams, band.counts[b])
        set_interference_costs(streams, band.bundles[b].heard, band.counts[b])
        for k in range(users):
            sums[RELAXED, k] += portion * max(band.rates[b, RELAXED, k], 0)
            sums[FEASIBLE, k] += portion * band.rates[b, FEASIBLE, k]
            for s in range(band.first_streams[k], band.first_streams[k + 1]):
                # A trace of power shows at what weight a silent user would be let in.
                power = max(streams.power[s], 1e-25)
                signal, leakage = streams.gain[s] * power, streams.leak[s] * power
                heard, overheard = signal / (signal + streams.disturbance[s]), leakage / (1 + leakage)
                cost = (streams.interference_cost[s] + multiplier) * power * streams.unit_cost[s]
                sums[WORTH, k] += portion * max(heard - overheard, 0)
                sums[COST, k] += portion * if_less(overheard, heard, cost, 0)
    for kind in range(len(sums)):
        for k in range(users):
            sums[kind, k] = over_band(band.rivals, sums[kind, k])


@routine
def _water_fill(band: Band, state: Multipliers, before: Packed) -> None:
    """Part of the way. A held user with only one stream in the whole band keeps the power that holds it."""
    one_subcarrier = band.portion[0, WIDTH - 1] == 1
    for b in range(len(band.counts)):
        streams, heard, count = _weigh(band, b, state), band.bundles[b].heard, band.counts[b]
        for s in range(count):
            before[s] = streams.power[s]
        water_fill(streams, heard, count)
        for k in range(len(state.weights)):
            first, last = band.first_streams[k], band.first_streams[k + 1]
            kept = state.held[k] * (one_subcarrier and last - first == 1)
            for s in range(first, last):
                power = before[s] + _POWER_STEP * (streams.power[s] - before[s])
                streams.power[s] = if_less(0, kept * before[s], before[s], power)
        set_level(streams, heard, count)


@routine
def _boost(band: Band, state: Multipliers) -> None:
    """Applies the power control. The users that are not held make up the difference."""
    for b in range(len(band.counts)):
        streams, free, extra = _weigh(band, b, state), wide(TINY), wide(0)
        for k in range(len(state.weights)):
            for s in range(band.first_streams[k], band.first_streams[k + 1]):
                share = streams.power[s] * streams.unit_cost[s]
                free, extra = free + share * (1 - state.held[k]), extra + share * (state.boost[k] - 1)
        squeeze = min(max(1 - extra / free, 0.5), 2)
        for k in range(len(state.weights)):
            for s in range(band.first_streams[k], band.first_streams[k + 1]):
                streams.power[s] *= if_less(0, state.held[k], state.boost[k], squeeze)
        set_level(streams, band.bundles[b].heard, band.counts[b])
