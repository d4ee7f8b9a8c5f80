"""The level that leakage exceeds with at most a given chance: exact, sampled or bounded.

Every level here is log(1 + leakage) in nats, for each subcarrier and user. docs/secrecy.md gives the methods.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from beampick.arrays import Complexes, Floats, Singles
from beampick.channels.model import Model, counts, starts
from beampick.channels.white import random_numbers
from beampick.channels.wiretap import SATURATED
from beampick.compiled.algebra.lanes import WIDTH
from beampick.compiled.clock import Clock, expired
from beampick.promise.ranks import allowed_above
from beampick.promise.sampling import sample_leakage

# Draws expected above the level. With 800 it is exceeded in about 0.9 of the chance allowed, with 48 in 0.6.
_EXCEEDANCES, _FEWEST_EXCEEDANCES = 800, 48

# Work is counted in complex products, of which a core does some ten thousand in a microsecond.
_SLICE = 10**7  # between looks at the clock; and so much is done whatever it says
_MOST_WORK = 2 * 10**11  # beyond this the bound stands in
_QUANTILE_WORK = 10**5
_NEARLY_NORMAL = 1e4  # the noncentrality beyond which SciPy's quantile is slow


def leakage_levels(model: Model, columns: Complexes, clock: Clock, purpose: int) -> Floats:
    """For `columns` (F, M, streams and then noise beams) at a unit budget. Haste only raises the levels."""
    # Only what is sent is kept, so that the same beams meet the same draws however a model numbers them.
    used = np.asarray(columns.any(0))
    antennas, sent = np.flatnonzero(used.any(1)), np.asarray(used.any(0))
    streams = np.add.reduceat(sent[: model.streams], model.first_streams[:-1], dtype=np.int64)
    levels, served = np.zeros((len(columns), len(streams))), streams > 0
    if served.any():
        columns = columns.take(antennas, 1).compress(sent, 2)
        estimates = model.rows[:, model.first_rows[-1] :].take(antennas, 2)
        noise_beams = columns.shape[2] - int(streams.sum())
        model = model._replace(first_streams=starts(streams[served]), noise_beams=noise_beams)
        levels[:, served] = _levels(model, estimates, columns, _Pace(clock), purpose)
    return levels


def _levels(model: Model, estimates: Complexes, columns: Complexes, pace: "_Pace", purpose: int) -> Floats:
    beams = columns[..., : model.streams]
    powers = _energy(beams)
    by_stream = np.stack((powers, _energy(estimates @ beams), powers > 0))
    powers, overheard, active = np.add.reduceat(by_stream, model.first_streams[:-1], axis=2)
    bound = _bound(model, powers, overheard, np.maximum(active, 1))
    if model.noise_beams or active.max() > 1 or np.ptp(model.variances) > 1e-9 * model.variances.max():
        return _sampled(bound, model, estimates, columns, pace, purpose)
    return _exact(bound, model, powers, overheard, pace)


class _Pace:
    """Cuts the band into slices of work, for as long as the clock allows."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._done, self.stopped = clock, 0, False

    def slices(self, subcarriers: int, work_each: int) -> Iterator[slice]:
        step = max(_SLICE // work_each, 1)
        for start in range(0, subcarriers, step):
            self._done += work_each * min(step, subcarriers - start)
            if self._done > _SLICE and expired(self._clock):
                self.stopped = True
                return
            yield slice(start, start + step)


def _energy(columns: Complexes) -> Floats:
    energy: Floats = (columns.real**2 + columns.imag**2).sum(1)
    return energy


def _bound(model: Model, powers: Floats, overheard: Floats, streams: Floats) -> Floats:
    """Ignores the jamming, which can only raise leakage, and bounds ‖GW‖ by Gaussian concentration."""
    variances = model.variances
    reach = math.sqrt(variances.sum()) + math.sqrt(-math.log(model.outage) * variances.max())
    levels: Floats = streams * np.log1p((np.sqrt(overheard) + reach * np.sqrt(powers)) ** 2 / streams)
    return levels


def _exact(bound: Floats, model: Model, powers: Floats, overheard: Floats, pace: _Pace) -> Floats:
    """One stream, no jamming and equal variances make the leakage a noncentral chi-square."""
    freedom, chance = 2 * len(model.variances), model.outage
    scale = model.variances.max() * powers / 2
    with np.errstate(over="ignore"):
        offset = np.divide(overheard, scale, out=np.zeros_like(scale), where=scale > 0)
    # Far from 0, the error along the estimate gets nearly all of the chance, and all the rest a hundredth.
    along, across = -special.ndtri(0.99 * chance), special.chdtri(freedom - 1, 0.009 * chance)
    quantiles, levels = (np.sqrt(offset) + along) ** 2 + across, bound.copy()
    for part in pace.slices(len(scale), scale.shape[1] * _QUANTILE_WORK):
        near = (offset[part] < _NEARLY_NORMAL) & (scale[part] > 0)
        quantiles[part][near] = special.chndtrix(1 - chance, freedom, offset[part][near])
        levels[part] = np.fmin(bound[part], np.log1p(scale[part] * quantiles[part]))
    return levels


def _sampled(
    bound: Floats, model: Model, estimates: Complexes, columns: Complexes, pace: _Pace, purpose: int
) -> Floats:
    """An order statistic of the leakage under drawn channels. How many are drawn depends on sizes alone."""
    (subcarriers, users), eavesdroppers, chance = bound.shape, len(model.variances), model.outage
    depth = model.noise_beams + int(counts(model.first_streams).max())
    work = eavesdroppers * (model.streams * depth + columns.shape[2] * (eavesdroppers + 2))  # of a draw
    exceedances = min(max(_SLICE * chance / (subcarriers * work), _FEWEST_EXCEEDANCES), _EXCEEDANCES)
    blocks = int(min(exceedances / chance, _MOST_WORK / (subcarriers * work))) // WIDTH
    kept = allowed_above(blocks * WIDTH, chance) + 1
    if kept == 0:
        return bound

    # Where a deadline could cut the work, the whole band first gets just enough draws for a cautious level.
    first = blocks if subcarriers * work * blocks * WIDTH <= _SLICE else math.ceil(2 / chance)
    highest, levels, drawn = np.zeros((subcarriers, users, kept)), bound.copy(), 0
    for draws in _batches(model, purpose, first, blocks):
        if pace.stopped:
            break
        count = len(draws) * WIDTH
        drawn += count
        above = kept - 1 if drawn == blocks * WIDTH else allowed_above(drawn, chance / 2)
        for part in pace.slices(subcarriers, work * count):
            sample_leakage(
                estimates[part],
                model.variances,
                columns[part],
                model.first_streams,
                draws,
                highest[part],
            )
            if above >= 0:
                level = np.partition(highest[part], kept - 1 - above)[..., kept - 1 - above]
                levels[part] = np.where(level < SATURATED, np.fmin(bound[part], np.log1p(level)), bound[part])
    return levels


def _batches(model: Model, purpose: int, first: int, blocks: int) -> Iterator[Singles]:
    """So many blocks of draws, in batches that grow fourfold from the first."""
    page, size, rest = 0, first, random_numbers(model, purpose, 0)
    while blocks:
        if not len(rest):
            rest = random_numbers(model, purpose, page := page + 1)
        batch, rest = np.split(rest, [min(size, blocks)])
        blocks, size = blocks - len(batch), 4 * size
        yield batch
