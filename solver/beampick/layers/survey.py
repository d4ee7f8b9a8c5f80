"""Checks the model of `jamming` against drawn channels.

They say by what factor the level at the outage exceeds the model, and what each noise beam is worth.
"""

import functools
import math
from typing import NamedTuple

from scipy import special

from beampick.arrays import Singles
from beampick.beams.bundle import Bundle, error_price, set_prices, spent
from beampick.compiled.covariance import probe
from beampick.compiled.elementary import exp, log
from beampick.compiled.jit import allocator, inline, routine
from beampick.compiled.lanes import WIDTH, Lanes, dot, if_less, real, wide
from beampick.compiled.matrices import TINY, energy, inner
from beampick.compiled.packed import Packed, reals
from beampick.layers.jamming import Jamming, is_aimed, jamming_share
from beampick.layers.scene import Scene
from beampick.secrecy.sampling import TRAINING, page_of_draws
from beampick.secrecy.wiretap import Wiretap, hear_column, listen, new_wiretap, overhear

_FEWEST_DRAWS = 24  # on a subcarrier
_ADAPTING_DRAWS = 48  # at most: the best split of power is flat, unlike the choice between candidates
_RAREST = 0.04  # the least chance that so few draws resolve


class Drawing(NamedTuple):
    draws: Singles  # as `page_of_draws` gives them
    chance: float  # of exceeding the level that is looked for; 0 with nothing uncertain
    stretch: float  # how much further out the outage lies, were the leakage log-normal


class Surveyor(NamedTuple):
    """Scratch space."""

    tap: Wiretap
    drawing: Drawing
    logs: Packed  # (S, draws) of the leakage
    means: Packed  # (S,) of those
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
    streams, tap = (
        scene.first_streams[len(scene.user_error)],
        new_wiretap(scene.first_streams, scene.variances, scene.jammers, antennas),
    )
    logs = reals((streams, len(drawing.draws) * WIDTH))
    return Surveyor(tap, drawing, logs, reals((streams,)), reals((streams, scene.jammers + 1)))


@routine
def survey(surveyor: Surveyor, jamming: Jamming, bundle: Bundle, estimates: Packed, adapt: bool) -> None:
    """Corrects `caution` for the present beams. To `adapt`, also moves power to where it is worth more."""
    streams, count, (eavesdroppers, antennas) = bundle.streams, len(bundle.beams), estimates.shape
    draws = min(_ADAPTING_DRAWS, surveyor.logs.shape[1]) if adapt else surveyor.logs.shape[1]
    _draw(surveyor, jamming, bundle, estimates, draws, adapt)
    spread = _spread(surveyor, streams.power, draws)
    multiplier, correction, weight = set_prices(streams, count), wide(0), wide(TINY)
    for s in range(count):
        modelled = bundle.leak_error[0] + TINY
        for j in range(eavesdroppers):
            amplitude = inner(bundle.beams[s], bundle.rows[count + j], antennas)
            modelled += dot(amplitude, amplitude)
        log_level = surveyor.means[s] + spread
        # A stream counts only with what it leaks beyond its user's others.
        leakage = exp(log_level) * streams.power[s] * (streams.leak[s] / modelled)
        # By how much the value falls with the logarithm of the leakage.
        stake = streams.weight[s] * leakage / (1 + leakage)
        correction, weight = correction + stake * (log_level - log(modelled)), weight + stake
        for c in range(len(jamming.beams) if adapt else 0):
            surveyor.totals[s, c] *= stake / (surveyor.totals[s, len(jamming.beams)] + TINY)
    if surveyor.drawing.chance:
        jamming.caution[0] = min(max(jamming.caution[0] * exp(correction / weight), 1e-3), 1e6)
    if adapt:
        _move_power(surveyor.totals, jamming, bundle, estimates, multiplier * spent(streams, count))


@inline
def _draw(
    surveyor: Surveyor, jamming: Jamming, bundle: Bundle, estimates: Packed, draws: int, adapt: bool
) -> None:
    """Fills `logs` and `totals`, per unit of each stream's power. All lanes meet the same draws."""
    tap, totals, count, jammers = surveyor.tap, surveyor.totals, len(bundle.beams), len(jamming.beams)
    (eavesdroppers, antennas), depth = estimates.shape, len(tap.basis)
    for n in range(antennas):
        for j in range(eavesdroppers):
            tap.channels[j, n] = estimates[j, n]
        for c in range(jammers):
            tap.columns[c, n] = jamming.beams[c, n]
        for s in range(count):
            tap.columns[jammers + s, n] = bundle.beams[s, n] * if_less(0, bundle.streams.power[s], 1, 0)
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
        for c in range(jammers if adapt else 0):
            if tap.spans[c, 1]:
                hear_column(tap, c)
                probe(tap.jamming, tap.heard[c], eavesdroppers)
                for j in range(eavesdroppers):
                    tap.heard[c, j] *= real(tap.jamming[j, j])
        for s in range(count):
            leakage = wide(0)
            if tap.spans[jammers + s, 1]:
                leakage = probe(tap.jamming, tap.heard[jammers + s], eavesdroppers)
                for c in range(jammers if adapt else 0):
                    if tap.spans[c, 1]:
                        masked = inner(tap.heard[c], tap.heard[jammers + s], eavesdroppers)
                        totals[s, c] += dot(masked, masked)
            totals[s, jammers] += leakage
            surveyor.logs[s, draw] = log(leakage + 1e-100)


@inline
def _spread(surveyor: Surveyor, powers: Packed, draws: int) -> Lanes:
    """How far the outage's level lies above the mean logarithm, which it leaves in `means`.

    The streams pool their draws for this, as they have nearly the same spread.
    """
    logs, means, count, active = surveyor.logs, surveyor.means, len(surveyor.logs), wide(TINY)
    for s in range(count):
        mean = wide(0)
        for draw in range(draws):
            mean += logs[s, draw]
        means[s], active = mean / draws, active + if_less(0, powers[s], 1, 0)
    spread, step = wide(3), 2.5
    for _ in range(9):
        above = wide(0)
        for s in range(count):
            level = if_less(0, powers[s], means[s] + spread, math.inf)
            for draw in range(draws):
                above += if_less(level, logs[s, draw], 1, 0)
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
