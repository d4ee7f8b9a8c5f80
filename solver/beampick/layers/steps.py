"""The parts of a step on a scene: the core's, with each layer's turn before or after."""

import math
from typing import NamedTuple

from beampick.arrays import Integers
from beampick.beams.amplifiers import feasible_level, reprice
from beampick.beams.ascent import remember, resume_shares, start_nulling
from beampick.beams.bundle import Streams, bundle_at, disturb, receive, set_harm, set_prices
from beampick.beams.power import set_level, water_fill
from beampick.beams.steering import steer
from beampick.compiled.algebra.lanes import Lanes, if_less, wide
from beampick.compiled.algebra.matrices import TINY
from beampick.compiled.algebra.packed import Packed
from beampick.compiled.clock import Clock
from beampick.compiled.jit import inline, routine
from beampick.layers.band import Band, jamming_at, over_band
from beampick.layers.fairness import ASSURED, COST, HEARD, RATE, WORTH, Balance
from beampick.layers.jamming import Jammer, place_noise, whiten_eavesdroppers
from beampick.layers.overlap import share_leakage, user_rate
from beampick.layers.scene import Scene
from beampick.layers.streams import Terminal, set_rows, steer_users
from beampick.layers.survey import Surveyor, survey

_HEEDLESS_STEPS = 2  # in which combiners ignore interference, so that they can still turn far
_STARVED = 1e-3  # a stream on its way out, with less than this share of the budget, is gone


class Workspace(NamedTuple):
    band: Band
    balance: Balance
    terminal: Terminal
    jammer: Jammer
    surveyor: Surveyor


@routine
def aim(
    work: Workspace, scene: Scene, b: int, step: int, stride: float, surveys: bool, adapts: bool, clock: Clock
) -> None:
    """New combiners, beams and noise beams for one bundle, at the old shares of the budget.

    The beams follow the prices by this `stride`. Step 0 starts from the streams that `band.load` marked.
    """
    band, terminal = work.band, work.terminal
    bundle, jamming, channels, combiners = (
        bundle_at(band.bundles, b),
        jamming_at(band, b),
        band.channels[b],
        band.combiners[b],
    )
    streams, count, users = bundle.streams, len(bundle.beams), len(scene.user_error)
    estimates, several = channels[scene.first_rows[users] : len(channels)], scene.first_rows[users] > users
    if step:
        if surveys:
            survey(work.surveyor, jamming, bundle, estimates, band.overlaps[b], adapts)
        remember(bundle, count)
        if bundle.amplifiers.limited:
            reprice(bundle, count)
        multiplier, heed = _follow_prices(streams, band.prices[b], stride), step > _HEEDLESS_STEPS
        if several:
            steer_users(terminal, bundle, scene, channels, combiners, multiplier, heed, clock)
        if not (several and heed):
            steer(bundle, count, multiplier, True, False)
    else:
        _weigh(streams.weight, scene.first_streams, work.balance.weights)
        for s in range(count):
            streams.target[s] *= max(streams.weight[s], 1e-3)
        for k in range(users):
            set_rows(bundle, scene, channels, combiners, k)
    if scene.jammers:
        place_noise(work.jammer, jamming, bundle, estimates, band.spared)
    if scene.jammers or surveys or not step:
        whiten_eavesdroppers(work.jammer, jamming, bundle, scene.variances, estimates)
    if step:
        receive(bundle, count)
        resume_shares(streams, count)
        disturb(streams, bundle.heard, count)
    else:
        start_nulling(bundle, count, 0.0)
    if several:
        share_leakage(
            bundle,
            scene.first_streams,
            scene.error_rank,
            band.overlaps[b],
            terminal.basis,
            terminal.vectors[0],
        )


@inline
def _follow_prices(streams: Streams, steered: Packed, stride: float) -> Lanes:
    """Sets prices only part of the way from the last step's to the present ones; returns the multiplier."""
    count = steered.shape[1]
    multiplier = set_prices(streams, count)
    if stride < 1:
        multiplier = steered[2, 0] + stride * (multiplier - steered[2, 0])
        for s in range(count):
            streams.price[s] = steered[0, s] + stride * (streams.price[s] - steered[0, s])
            streams.leak_price[s] = steered[1, s] + stride * (streams.leak_price[s] - steered[1, s])
    for s in range(count):
        steered[0, s], steered[1, s], steered[2, 0] = streams.price[s], streams.leak_price[s], multiplier
    return multiplier


@routine
def _weigh(of_streams: Packed, first_streams: Integers, of_users: Packed) -> None:
    for k in range(len(of_users)):
        for s in range(first_streams[k], first_streams[k + 1]):
            of_streams[s] = of_users[k]


@routine
def allocate(
    band: Band, balance: Balance, first_streams: Integers, pace: float, one_subcarrier: bool
) -> None:
    """Water-fills, at a `pace` below 1 only part of the way. A held user's only stream is left to `boost`."""
    for b in range(len(band.portion)):
        bundle, before = bundle_at(band.bundles, b), band.amplitudes[b]
        streams, count = bundle.streams, len(bundle.beams)
        _weigh(streams.weight, first_streams, balance.weights)
        for s in range(count):
            before[s] = streams.power[s]
        water_fill(streams, bundle.heard, count)
        for k in range(len(balance.weights) if pace < 1 else 0):
            first, last = first_streams[k], first_streams[k + 1]
            for s in range(first, last):
                power = before[s] + pace * (streams.power[s] - before[s])
                if one_subcarrier and last - first == 1:
                    power = if_less(0, balance.held[k] * before[s], before[s], power)
                starved = if_less(power * streams.share[s], _STARVED, 1 - band.spared[s], 0)
                streams.power[s] = if_less(streams.power[s], starved * TINY, 0, power)
        set_level(streams, bundle.heard, count)


@routine
def boost(band: Band, balance: Balance, first_streams: Integers) -> None:
    """Applies the power control. The users that are not held make up the difference."""
    for b in range(len(band.portion)):
        bundle = bundle_at(band.bundles, b)
        streams, free, extra = bundle.streams, wide(TINY), wide(0)
        for k in range(len(balance.weights)):
            for s in range(first_streams[k], first_streams[k + 1]):
                share = streams.power[s] * streams.share[s]
                free, extra = free + share * (1 - balance.held[k]), extra + share * (balance.boost[k] - 1)
        squeeze = min(max(1 - extra / free, 0.5), 2)
        for k in range(len(balance.weights)):
            for s in range(first_streams[k], first_streams[k + 1]):
                streams.power[s] *= if_less(0, balance.held[k], balance.boost[k], squeeze)
        set_level(streams, bundle.heard, len(bundle.beams))


@routine
def account(band: Band, balance: Balance, first_streams: Integers, scratch: Packed) -> None:
    """Fills the balance's sums, and the band's amplitudes. A user without a positive rate is silenced, and
    with the last of them the noise.
    """
    sums, users = balance.sums, len(balance.weights)
    for kind in range(len(sums)):
        for k in range(users):
            sums[kind, k] = 0.0
    for b in range(len(band.portion)):
        bundle, portion = bundle_at(band.bundles, b), band.portion[b]
        streams, count, limited = bundle.streams, len(bundle.beams), bundle.amplifiers.limited
        _weigh(streams.weight, first_streams, balance.weights)
        level, multiplier = feasible_level(bundle, count) if limited else wide(1), set_prices(streams, count)
        set_harm(streams, bundle.heard, count)
        band.amplitudes[b, count] = 0.0
        for k in range(users):
            first, last = first_streams[k], first_streams[k + 1]
            rate = user_rate(streams, band.overlaps[b], first, last, wide(1), scratch)
            assured = user_rate(streams, band.overlaps[b], first, last, level, scratch) if limited else rate
            sums[RATE, k] += portion * max(rate, 0)
            sums[ASSURED, k] += portion * max(assured, 0)
            for s in range(first, last):
                # A trace of power shows at what weight a silent user would be let in.
                power, trace = streams.power[s], max(streams.power[s], 1e-25)
                signal, leakage = streams.gain[s] * trace, streams.leak[s] * trace
                band.amplitudes[b, s] = if_less(1e-9 * min(leakage, 1), assured, math.sqrt(level * power), 0)
                band.amplitudes[b, count] = if_less(
                    0, band.amplitudes[b, s], math.sqrt(level), band.amplitudes[b, count]
                )
                heard, overheard = signal / (signal + streams.disturbance[s]), leakage / (1 + leakage)
                cost = (streams.harm[s] + multiplier) * trace * streams.share[s]
                sums[WORTH, k] += portion * max(heard - overheard, 0)
                sums[HEARD, k] += portion * heard
                sums[COST, k] += portion * if_less(overheard, heard, cost, 0)
    for kind in range(len(sums)):
        for k in range(users):
            sums[kind, k] = over_band(band.rivals, sums[kind, k])
