"""Only what is sent is drawn for, so that the same beams meet the same draws however a model numbers them."""

from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Integers
from beampick.channels.model import starts
from beampick.compiled.algebra.rows import times
from beampick.compiled.jit import kernel


class Sent(NamedTuple):
    antennas: Integers  # (N,) that transmit
    first_streams: Integers  # (K + 1,) where a silent user has none
    columns: Complexes  # (F, N, streams and then noise beams) at a unit budget


def only_sent(columns: Complexes, first_streams: Integers, budget_w: float) -> Sent:
    used = _used(columns)
    antennas, kept = np.flatnonzero(used.any(1)), np.asarray(used.any(0))
    streams = np.add.reduceat(kept[: first_streams[-1]], first_streams[:-1], dtype=np.int64)
    return Sent(antennas, starts(streams), _take(columns, antennas, np.flatnonzero(kept), budget_w**-0.5))


@kernel
def _used(columns: Complexes) -> Flags:
    subcarriers, antennas, count = columns.shape
    used = np.zeros((antennas, count), np.bool_)
    for f in range(subcarriers):
        for m in range(antennas):
            for c in range(count):
                used[m, c] |= (columns[f, m, c].real != 0) | (columns[f, m, c].imag != 0)
    return used


@kernel
def _take(columns: Complexes, antennas: Integers, kept: Integers, scale: float) -> Complexes:
    taken = np.empty((len(columns), len(antennas), len(kept)), np.complex128)
    for f in range(len(columns)):
        for n in range(len(antennas)):
            for c in range(len(kept)):
                taken[f, n, c] = times(columns[f, antennas[n], kept[c]], scale)
    return taken
