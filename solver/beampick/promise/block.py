"""The rates of one code block over the band, as order statistics under drawn channels.

Every rate here is a mean over the band of log(1 + ratio), in nats. docs/moving.md gives the method.
"""

import math
from collections.abc import Iterator

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.channels.knowledge import Truth
from beampick.channels.model import counts, starts
from beampick.channels.normals import Normals
from beampick.channels.sources import deviations
from beampick.compiled.algebra.lanes import WIDTH
from beampick.compiled.clock import Clock, expired
from beampick.promise.ranks import allowed_above, conformal_above
from beampick.promise.sampling import sample_block

_EXCEEDANCES, _FEWEST_EXCEEDANCES = 800, 16  # draws expected beyond the level
_WORK = (
    2 * 10**6
)  # complex products that are spent if they buy more than the fewest; also the size of a batch


def code_rates(
    users: Truth,
    first_rows: Integers,
    first_streams: Integers,
    columns: Complexes,
    clock: Clock,
    purpose: int,
) -> Floats:
    """What each user decodes of `columns` (F, M, streams and then noise beams), but for its outage."""
    return np.maximum(-_levels(users, first_rows, first_streams, columns, clock, purpose), 0)


def leakage_rates(
    eavesdroppers: Truth, first_streams: Integers, columns: Complexes, clock: Clock, purpose: int
) -> Floats:
    """What the eavesdroppers learn of each user's streams at most, but for their outage."""
    return _levels(eavesdroppers, np.zeros(0, np.int64), first_streams, columns, clock, purpose)


def _levels(
    truth: Truth,
    first_rows: Integers,
    first_streams: Integers,
    columns: Complexes,
    clock: Clock,
    purpose: int,
) -> Floats:
    """Of the leakage or, given the users' `first_rows`, of minus their rates; infinite if time is short."""
    # Only what is sent is kept, so that the same beams meet the same draws however a model numbers them.
    used = np.asarray(columns.any(0))
    antennas, sent = np.flatnonzero(used.any(1)), np.asarray(used.any(0))
    if not len(antennas):
        return np.zeros(len(first_streams) - 1)
    streams = starts(np.add.reduceat(sent[: first_streams[-1]], first_streams[:-1], dtype=np.int64))
    columns, estimates = columns.take(antennas, 1).compress(sent, 2), truth.estimates.take(antennas, 2)

    work, normals, drawn = estimates.size * columns.shape[2], Normals(purpose), []
    exceedances = min(max(_WORK * truth.outage / work, _FEWEST_EXCEEDANCES), _EXCEEDANCES)
    wanted = truth.samples or math.ceil(exceedances / truth.outage / WIDTH) * WIDTH
    for draws in _batches(wanted, work, clock):
        errors = deviations(truth.sources, estimates.shape[1], antennas, draws, normals)
        drawn.append(sample_block(estimates, errors, columns, first_rows, streams))
    count = sum(map(len, drawn))
    above = _above(truth, count, count == wanted)
    if above < 0:
        return np.where(counts(streams), np.inf, 0)
    figures = np.concatenate(drawn) * (-1 if len(first_rows) else 1)
    levels: Floats = np.partition(figures, count - 1 - above, axis=0)[count - 1 - above]
    return levels


def _above(truth: Truth, draws: int, are_all: bool) -> int:
    if not truth.outage:
        return 0 if are_all else -1
    if truth.samples:
        return conformal_above(draws, truth.outage)
    return allowed_above(draws, truth.outage) if are_all else conformal_above(draws, truth.outage / 2)


def _batches(draws: int, work: int, clock: Clock) -> Iterator[range]:
    """For as long as the clock allows. The first is drawn whatever it says, unless it is too dear."""
    size = max(_WORK // (work * WIDTH), 1) * WIDTH
    for first in range(0, draws, size):
        if (first or work * WIDTH > _WORK) and expired(clock):
            return
        yield range(first, min(first + size, draws))
