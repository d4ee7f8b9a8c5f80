"""The beamformer: alternates the best directions and the best powers for the current prices.

FP moves a beam's power by about 1/SINR per step, so it crawls at high SNR. Here each step solves the
stationarity conditions outright for fixed prices, and a few steps do the work of hundreds.
"""

import math

from beampick.beams.amplifiers import feasible_level, reprice
from beampick.beams.bundle import Bundle, Streams, disturb, receive, set_prices
from beampick.beams.power import set_level, water_fill
from beampick.beams.steering import steer
from beampick.compiled.algebra.elementary import log1p_less
from beampick.compiled.algebra.lanes import Lanes, any_less, if_less, largest, summed, wide
from beampick.compiled.algebra.matrices import TINY
from beampick.compiled.algebra.packed import Packed
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import inline, routine

_STEPS = 100
_HALVINGS = 4
_WEEDING_STEPS = 2  # on a band. Rivals differ in their users already
_TOLERANCE = 1e-4  # a step that gains less ends the ascent, with about 1e-7 of the value left
_BAND_TOLERANCE = 1e-3  # and with about 1e-4, which a band's mean does not miss
_GAP = 1e-3  # by how much beams that keep the amplifiers' limits may stay below the relaxation


@routine
def start_nulling(bundle: Bundle, count: int, wariness: float) -> Lanes:
    """Regularised zero-forcing of streams and eavesdroppers. Returns the value.

    The budget is shared in proportion to the streams' `target`. `wariness` prices leakage above
    interference; 0 prices them alike.
    """
    streams = bundle.streams
    total, served = wide(TINY), wide(0)
    for k in range(count):
        total += streams.target[k]
        served += if_less(0, streams.target[k], 1, 0)
    served = max(served, 1)
    for k in range(count):
        streams.power[k] = streams.target[k] = streams.target[k] / total
        streams.price[k] = streams.target[k] / (1 + streams.error[k])
        streams.leak_price[k] = (1 / served + wariness) / (1 + bundle.leak_error[0] / served)
    steer(bundle, count, wide(1), True, False)
    receive(bundle, count)
    resume_shares(streams, count)
    return set_level(streams, bundle.heard, count)


@routine
def ascend(bundle: Bundle, count: int, value: Lanes, bar: float, best_beams: Packed, clock: Clock) -> Lanes:
    """Improves beams of this value, writes out the best that keep every limit, and returns their value.

    With a `bar` of −∞ the lanes are subcarriers, whose sum counts. Otherwise they are rivals, and one
    that plainly cannot pass both the bar and the others is not waited for. Channels that are not
    numbers give a value that is none.
    """
    streams, amplifiers = bundle.streams, bundle.amplifiers
    if bar == -math.inf:
        water_fill(streams, bundle.heard, count)
        value = set_level(streams, bundle.heard, count)
    best, unsound = _keep_best(bundle, count, wide(-1), best_beams), 0 * value
    # Rivals first settle without the limits, which is enough to rule most of them out.
    rivals = bar > -math.inf
    open_gain, pricing = wide(math.inf), amplifiers.limited and not rivals
    for step in range(_STEPS):
        if expired(clock):
            break
        if pricing:
            reprice(bundle, count)
            value = set_level(streams, bundle.heard, count)
        before = value
        remember(bundle, count)
        steer(bundle, count, set_prices(streams, count), False, step < _WEEDING_STEPS and not rivals)
        receive(bundle, count)
        value = allocate(streams, bundle.heard, count)
        least = if_less(0, open_gain, before - 0.1 * _TOLERANCE * abs(before), -math.inf)
        for halving in range(_HALVINGS + 1):
            if not any_less(value, least):
                break
            retreat(bundle, count, if_less(value, least, 0.5 * (halving < _HALVINGS), 1))
            value = set_level(streams, bundle.heard, count)
        best = _keep_best(bundle, count, best, best_beams)

        gain = value - before
        alive = if_less(value + 3 * gain, max(bar, largest(best)), 0, 1) if rivals else wide(1)
        open_gain = gain - (_TOLERANCE if rivals else _BAND_TOLERANCE) * abs(value)
        pricing |= amplifiers.limited and not _any_left(alive * open_gain, rivals)
        open_gain = alive * (max(open_gain, value - (1 + _GAP) * best) if pricing else open_gain)
        if not _any_left(open_gain, rivals):
            break
    return best + unsound


@inline
def _any_left(open_gain: Lanes, rivals: bool) -> bool:
    return bool(any_less(0, open_gain) if rivals else summed(open_gain) > 0)


@routine
def remember(bundle: Bundle, count: int) -> None:
    """Notes the beams and their shares before they are steered."""
    streams = bundle.streams
    for k in range(count):
        streams.target[k], amplitude = streams.power[k] * streams.share[k], math.sqrt(streams.power[k])
        for n in range(bundle.beams.shape[1]):
            bundle.previous[k, n] = bundle.beams[k, n] * amplitude


@inline
def resume_shares(streams: Streams, count: int) -> None:
    for k in range(count):
        streams.power[k] = streams.target[k] / streams.share[k]


@routine
def allocate(streams: Streams, heard: Packed, count: int) -> Lanes:
    """Shares out the power among beams that have just been steered, and returns their value."""
    resume_shares(streams, count)
    disturb(streams, heard, count)
    water_fill(streams, heard, count)
    return set_level(streams, heard, count)


@routine
def retreat(bundle: Bundle, count: int, kept: Lanes) -> None:
    """Keeps only this part of the last step: all streams respond to the same prices, and can overshoot."""
    for k in range(count):
        amplitude = kept * math.sqrt(bundle.streams.power[k])
        for n in range(bundle.beams.shape[1]):
            bundle.beams[k, n] = bundle.beams[k, n] * amplitude + bundle.previous[k, n] * (1 - kept)
    receive(bundle, count)


@routine
def _keep_best(bundle: Bundle, count: int, best: Lanes, best_beams: Packed) -> Lanes:
    """Streams without a positive rate are silenced, which only helps the others."""
    streams, limited = bundle.streams, bundle.amplifiers.limited
    level, value = feasible_level(bundle, count) if limited else wide(1), wide(0)
    for k in range(count):
        power, rate = streams.power[k] * level, streams.rate[k]
        disturbance = streams.noise[k] + level * (streams.disturbance[k] - streams.noise[k])
        sinr, leakage = streams.gain[k] * power / disturbance, streams.leak[k] * power
        if limited:
            rate = log1p_less(sinr, leakage)
        # The margin keeps rounding from passing for a rate.
        streams.target[k] = if_less(leakage * (1 + 1e-9), sinr, math.sqrt(power), 0)
        value += if_less(0, streams.target[k], streams.weight[k] * rate, 0)
    for k in range(count if any_less(best, value) else 0):
        amplitude = streams.target[k]
        for n in range(bundle.beams.shape[1]):
            beam = if_less(0, amplitude, bundle.beams[k, n] * amplitude, wide(0j))
            best_beams[k, n] = if_less(best, value, beam, best_beams[k, n])
    return max(best, value)
