"""Checks the model of `jamming` against drawn channels.

They say by what factor the level at the outage exceeds the model, and what each noise beam is worth.
"""

import functools
import math
from typing import NamedTuple

from scipy import special

from beampick.arrays import Singles
from beampick.beams.bundle import Bundle, error_price, set_prices, spent
from beampick.compiled.algebra.covariance import probe
from beampick.compiled.algebra.elementary import exp, log
from beampick.compiled.algebra.lanes import WIDTH, Lanes, dot, if_less, real, wide
from beampick.compiled.algebra.matrices import TINY, energy, inner
from beampick.compiled.algebra.packed import Packed, reals
from beampick.compiled.jit import allocator, inline, routine
from beampick.layers.jamming import Jamming, is_aimed, jamming_share
from beampick.layers.overlap import user_leakage
from beampick.layers.scene import Scene
from beampick.secrecy.sampling import TRAINING, page_of_draws
from beampick.secrecy.wiretap import Wiretap, hear_column, joint_leakage, listen, new_wiretap, overhear

_FEWEST_DRAWS = 24  # on a subcarrier
_ADAPTING_DRAWS = 48  # at most: the best split of power is flat, unlike the choice between candidates
_RAREST = 0.04  # the least chance that so few draws resolve
_NONE = 1e-100  # a leakage that stands for 0


class Drawing(NamedTuple):
    draws: Singles  # as `page_of_draws` gives them
    chance: float  # of exceeding the level that is looked for; 0 with nothing uncertain
    stretch: float  # how much further out the outage lies, were the leakage log-normal


class Surveyor(NamedTuple):
    """Scratch space."""

    tap: Wiretap
    drawing: Drawing
    logs: Packed  # (K, draws) of the leakage
    moments: Packed  # (K, 2) their mean and deviation
    totals: Packed  # (S, L + 1) over the draws: what each noise beam takes off the leakage, and the leakage


def plan_drawing(scene: Scene, draws: int) -> Drawing:
    """For so many draws on one subcarrier."""
    depth = scene.jammers + max((scene.first_streams[1:] - scene.first_streams[:-1]).tolist())
    blocks = max(draws // len(scene.rows) ** 2, _FEWEST_DRAWS) // WIDTH if scene.outage else 1
    return _drawing(max(len(scene.variances) * depth, 1), blocks, scene.outage)


@functools.lru_cache(maxsize=16)
def _drawing(entries: int, blocks: int, outage: float) -> Drawing:
    chance = 0.9 * outage  # as the level that is reported errs on that side
    stretch = special.ndtri(chance) / special.ndtri(_RAREST) if 0 < chance < _RAREST else 1.0
    draws = page_of_draws(TRAINING, 0, entries)[:blocks].copy()
    return Drawing(draws, max(chance, _RAREST) if outage else 0.0, float(stretch))


@allocator
def new_surveyor(scene: Scene, antennas: int, drawing: Drawing) -> Surveyor:
    users, tap = (
        len(scene.user_error),
        new_wiretap(scene.first_streams, scene.variances, scene.jammers, antennas),
    )
    logs, totals = (
        reals((users, len(drawing.draws) * WIDTH)),
        reals((scene.first_streams[users], scene.jammers + 1)),
    )
    return Surveyor(tap, drawing, logs, reals((users, 2)), totals)


@routine
def survey(
    surveyor: Surveyor, jamming: Jamming, bundle: Bundle, estimates: Packed, overlaps: Packed, adapt: bool
) -> None:
    """Corrects `caution` for the present beams. To `adapt`, also moves power to where it is worth more."""
    streams, count, first_streams = bundle.streams, len(bundle.beams), surveyor.tap.first_streams
    draws = min(_ADAPTING_DRAWS, surveyor.logs.shape[1]) if adapt else surveyor.logs.shape[1]
    _draw(surveyor, jamming, bundle, estimates, draws, adapt)
    spread = _spread(surveyor, draws)
    multiplier, correction, weight = set_prices(streams, count), wide(0), wide(TINY)
    for k in range(len(surveyor.logs)):
        first, last = first_streams[k], first_streams[k + 1]
        modelled = user_leakage(streams, overlaps, first, last, bundle.factors.factor) + _NONE
        log_level = min(surveyor.moments[k, 0] + spread * surveyor.moments[k, 1], 600)
        # By how much the value falls with the logarithm of the leakage, and then with that of each stream's.
        stake = streams.weight[first] / (1 + exp(-log_level))
        correction += stake * (log_level - log(modelled))
        for s in range(first, last):
            own = streams.leak[s] * streams.power[s]
            part = stake * (own / (1 + own)) * (1 + 1 / modelled)
            weight += part
            for c in range(len(jamming.beams) if adapt else 0):
                surveyor.totals[s, c] *= part / (surveyor.totals[s, len(jamming.beams)] + TINY)
    if surveyor.drawing.chance:
        jamming.caution[0] = min(max(jamming.caution[0] * exp(min(correction / weight, 30)), 1e-3), 1e6)
    if adapt:
        _move_power(surveyor.totals, jamming, bundle, estimates, multiplier * spent(streams, count))


@inline
def _draw(
    surveyor: Surveyor, jamming: Jamming, bundle: Bundle, estimates: Packed, draws: int, adapt: bool
) -> None:
    """Fills `logs` and `totals`. All lanes meet the same draws."""
    tap, totals, count, jammers = surveyor.tap, surveyor.totals, len(bundle.beams), len(jamming.beams)
    (eavesdroppers, antennas), depth = estimates.shape, len(tap.basis)
    for n in range(antennas):
        for j in range(eavesdroppers):
            tap.channels[j, n] = estimates[j, n]
        for c in range(jammers):
            tap.columns[c, n] = jamming.beams[c, n]
        for s in range(count):
            tap.columns[jammers + s, n] = bundle.beams[s, n] * math.sqrt(bundle.streams.power[s])
    listen(tap, jammers)
    for s in range(count):
        for c in range(jammers + 1):
            totals[s, c] = 0.0

    for draw in range(draws):
        entries, lane = surveyor.drawing.draws[draw // WIDTH], draw % WIDTH
        for j in range(eavesdroppers):
            for q in range(depth):
                at = j * depth + q
                tap.errors[j, q] = complex(
                    entries[at, 0, lane] * tap.deviations[j], entries[at, 1, lane] * tap.deviations[j]
                )
        overhear(tap, jammers)
        for k in range(len(surveyor.logs)):
            leakage = joint_leakage(tap, jammers + tap.first_streams[k], jammers + tap.first_streams[k + 1])
            surveyor.logs[k, draw] = log(leakage + _NONE)
        if adapt and jammers:
            _credit_noise(tap, totals)


@inline
def _credit_noise(tap: Wiretap, totals: Packed) -> None:
    eavesdroppers, jammers = len(tap.deviations), totals.shape[1] - 1
    for c in range(jammers):
        if tap.spans[c, 1]:
            hear_column(tap, c)
            probe(tap.jamming, tap.heard[c], eavesdroppers)
            for j in range(eavesdroppers):
                tap.heard[c, j] *= real(tap.jamming[j, j])
    for s in range(len(totals)):
        if tap.spans[jammers + s, 1]:
            totals[s, jammers] += probe(tap.jamming, tap.heard[jammers + s], eavesdroppers)
            for c in range(jammers):
                if tap.spans[c, 1]:
                    masked = inner(tap.heard[c], tap.heard[jammers + s], eavesdroppers)
                    totals[s, c] += dot(masked, masked)


@inline
def _spread(surveyor: Surveyor, draws: int) -> Lanes:
    """By how many deviations the outage's level lies above the mean logarithm. Fills `moments`.

    The users pool their draws for this, as their distributions have nearly one shape.
    """
    logs, moments, active = surveyor.logs, surveyor.moments, wide(TINY)
    for k in range(len(logs)):
        mean = square = wide(0)
        for draw in range(draws):
            offset = logs[k, draw] - logs[k, 0]
            mean, square = mean + offset / draws, square + offset * offset / draws
        moments[k, 0], moments[k, 1] = logs[k, 0] + mean, math.sqrt(max(square - mean * mean, 0))
        active += if_less(0, square, 1, 0)
    spread, step = wide(1.5), 1.25
    for _ in range(8):
        above = wide(0)
        for k in range(len(logs)):
            level = moments[k, 0] + spread * moments[k, 1]
            for draw in range(draws):
                above += if_less(level, logs[k, draw], 1, 0)
        spread, step = (
            spread + if_less(surveyor.drawing.chance * draws * active, above, step, -step),
            step / 2,
        )
    return spread * surveyor.drawing.stretch


@inline
def _move_power(
    totals: Packed, jamming: Jamming, bundle: Bundle, estimates: Packed, beams_worth: Lanes
) -> None:
    """A share grows by the root of its worth over its cost, which is exact once leakage is inverse to it."""
    (count, antennas), shares = bundle.beams.shape, jamming.shares
    left, anywhere = 1 - jamming_share(bundle), error_price(bundle.streams, count)
    total, even, unaimed, used = left, wide(0), wide(TINY), wide(TINY)
    for c in range(len(shares)):
        worth, power = wide(0), energy(jamming.beams[c], antennas)
        for s in range(count):
            worth += totals[s, c]
        cost, has_room = beams_worth * shares[c] / left + anywhere * power + TINY, if_less(0, power, 1, 0)
        shares[c] *= has_room * math.sqrt(min(max(worth / cost, 1 / 16), 16))
        total, used = total + shares[c], used + has_room
        if not is_aimed(estimates, c):
            even, unaimed = even + shares[c], unaimed + has_room
    # Beams that aim at no one are alike, whatever these few draws say.
    even = if_less(0.5, unaimed, even / unaimed, (total - left) / used)
    for c in range(len(shares)):
        shares[c] = (if_less(0, shares[c], shares[c], even) if is_aimed(estimates, c) else even) / total
