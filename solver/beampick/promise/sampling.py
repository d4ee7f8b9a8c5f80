"""The highest leakages of given beams under many drawn channels."""

import math

from beampick.arrays import Complexes, Floats, Integers, Singles
from beampick.channels.sources import new_source
from beampick.channels.wiretap import SATURATED, hear_noise, leakage, new_wiretap, transmit
from beampick.compiled.algebra.lanes import WIDTH, any_less, if_less, lane_of, largest, summed, wide
from beampick.compiled.algebra.packed import Packed, reals
from beampick.compiled.jit import kernel, routine

_RANGE, _HALVINGS = 1e-50, 17  # of the search for a rank, which then errs upwards by under 0.1%


@kernel
def sample_leakage(
    estimates: Complexes,
    variances: Floats,
    columns: Complexes,
    first_streams: Integers,
    numbers: Singles,
    highest: Floats,
) -> None:
    """Updates the `highest` leakages (F, K, so many) with those under the draws that the `numbers` make.

    The estimates are F × J × N, and the columns F × N × (streams, then noise beams).
    """
    (eavesdroppers, antennas), (users, kept) = estimates.shape[1:], highest.shape[1:]
    tap = new_wiretap(first_streams, columns.shape[2] - first_streams[users], eavesdroppers, antennas)
    source, samples = new_source(tap, variances, numbers), reals((users, len(numbers) + kept // WIDTH + 1))
    for f in range(len(columns)):
        for n in range(antennas):
            for j in range(eavesdroppers):
                tap.estimates[j, n] = estimates[f, j, n].conjugate()
            for c in range(len(tap.columns)):
                tap.columns[c, n] = columns[f, n, c]
        transmit(tap)
        source.prepare(tap)
        for block in range(len(numbers)):
            source.draw(tap, block * WIDTH, True)
            hear_noise(tap)
            for k in range(users):
                leaked = leakage(tap, k)
                samples[k, block] = if_less(leaked, SATURATED, leaked, SATURATED)
        for k in range(users):
            _keep_highest(samples[k], len(numbers), highest[f, k])


@routine
def _keep_highest(samples: Packed, drawn: int, highest: Floats) -> None:
    """Of so many blocks of samples and itself. Counting in vectors is far faster than partitioning."""
    for i in range((len(samples) - drawn) * WIDTH):
        samples[drawn + i // WIDTH, i % WIDTH] = highest[i] if i < len(highest) else 0.0
    top = wide(0)
    for block in range(len(samples)):
        top = max(top, samples[block])
    bar, step = largest(top), _RANGE
    for _ in range(_HALVINGS if bar else 0):
        step = math.sqrt(step)
        trial, above = bar * step, wide(0)
        for block in range(len(samples)):
            above += if_less(trial, samples[block], 1, 0)
        if summed(above) < len(highest):
            bar = trial
    kept = 0
    for block in range(len(samples)):
        for lane in range(WIDTH if any_less(bar, samples[block]) else 0):
            highest[kept] = lane_of(samples[block], lane)
            kept += highest[kept] > bar
    for i in range(kept, len(highest)):
        highest[i] = bar
