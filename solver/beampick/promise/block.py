"""The rates of one code block over the band, as order statistics under drawn channels.

Every rate here is a mean over the band of log(1 + ratio), in nats. docs/moving.md gives the method.
"""

import math

import numpy as np

from beampick.arrays import Floats, Integers
from beampick.channels.knowledge import Truth
from beampick.channels.model import counts
from beampick.channels.normals import Normals
from beampick.channels.replayed import NO_REPLAY, replay_quantiles
from beampick.channels.sources import deviations
from beampick.compiled.algebra.lanes import WIDTH
from beampick.compiled.clock import Clock, expired
from beampick.promise.ranks import allowed_above, conformal_above
from beampick.promise.sampling import sample_block
from beampick.promise.sent import Sent
from beampick.threads import slices, spread

_EXCEEDANCES, _FEWEST_EXCEEDANCES = 800, 10  # draws expected beyond the level
_WORK = 2 * 10**6  # complex products that are spent if they buy more than the fewest
_BATCH = 2 * 10**7  # the same, between looks at the clock
# A few past misses show the tail of the next one poorly, so their level is for this share of the outage. That
# is also where the most is delivered. Their draws are spread evenly, and so need fewer beyond the level.
_REPLAY_CAUTION = 0.4
_REPLAY_EXCEEDANCES = 3


def code_rates(
    users: Truth, first_rows: Integers, sent: Sent, subcarriers: Integers, clock: Clock, purpose: int
) -> Floats:
    """What each user decodes at least on these `subcarriers`, but for its outage."""
    return np.maximum(-_levels(users, first_rows, sent, subcarriers, clock, purpose), 0)


def leakage_rates(
    eavesdroppers: Truth, sent: Sent, subcarriers: Integers, clock: Clock, purpose: int
) -> Floats:
    """What the eavesdroppers learn there of each user's streams at most, but for their outage."""
    return _levels(eavesdroppers, np.zeros(0, np.int64), sent, subcarriers, clock, purpose)


def _levels(
    truth: Truth, first_rows: Integers, sent: Sent, subcarriers: Integers, clock: Clock, purpose: int
) -> Floats:
    """Of the leakage or, given the users' `first_rows`, of minus their rates; infinite if time is short."""
    antennas, streams, columns = sent
    if not len(antennas):
        return np.zeros(len(streams) - 1)
    estimates = truth.estimates
    if len(subcarriers) < len(columns):
        estimates, columns = estimates[subcarriers], columns[subcarriers]
    estimates = estimates.take(antennas, 2)
    work = estimates.size * columns.shape[2]
    wanted = _draws_wanted(truth, work)
    nominal = estimates @ columns
    replayed = NO_REPLAY if truth.replayed is None else truth.replayed.heard(subcarriers, antennas, columns)
    if not truth.sources:  # no draw then goes through the antennas
        work //= len(antennas)
    size = max(_BATCH // (work * WIDTH), 1) * WIDTH

    def draw(part: slice, clock: Clock) -> Floats:
        """A little is drawn whatever the clock says."""
        draws = range(wanted)[part]
        if (part.start or work * len(draws) > _BATCH / 4) and expired(clock):
            return np.zeros((0, len(streams) - 1))
        errors = np.zeros((estimates.shape[1], 0, len(draws), len(antennas)), np.complex128)
        if truth.sources:
            normals = Normals(purpose, part.start * len(truth.sources) * estimates[0].size)
            errors = deviations(truth.sources, estimates.shape[1], antennas, draws, normals)
        quantiles = replay_quantiles(draws, purpose)
        return sample_block(nominal, errors, replayed, quantiles, part.start, columns, first_rows, streams)

    drawn = spread(draw, slices(wanted, size), clock)
    count = sum(map(len, drawn))
    above = _above(truth, count, count == wanted)
    if above < 0:
        return np.where(counts(streams), np.inf, 0)
    figures = np.concatenate(drawn) * (-1 if len(first_rows) else 1)
    levels: Floats = np.partition(figures, count - 1 - above, axis=0)[count - 1 - above]
    return levels


def _draws_wanted(truth: Truth, work: int) -> int:
    """`work` is that of one draw."""
    if truth.samples:
        return truth.samples
    if truth.replayed is not None:
        every_miss = WIDTH * truth.replayed.misses
        return max(round(_REPLAY_EXCEEDANCES / (_REPLAY_CAUTION * truth.outage) / every_miss), 1) * every_miss
    exceedances = min(max(_WORK * truth.outage / work, _FEWEST_EXCEEDANCES), _EXCEEDANCES)
    return math.ceil(exceedances / truth.outage / WIDTH) * WIDTH


def _above(truth: Truth, draws: int, are_all: bool) -> int:
    if not truth.outage:
        return 0 if are_all else -1
    if truth.samples:
        return conformal_above(draws, truth.outage)
    if truth.replayed is not None and are_all:
        return conformal_above(draws, _REPLAY_CAUTION * truth.outage)
    return allowed_above(draws, truth.outage) if are_all else conformal_above(draws, truth.outage / 2)
