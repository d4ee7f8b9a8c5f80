"""The leakage of given beams under many drawn channels. The draws are the same in every process."""

import functools
import math

import numpy as np

from beampick.arrays import Complexes, Floats, Integers, Singles
from beampick.compiled.algebra.lanes import WIDTH, any_less, if_less, lane_of, largest, summed, wide
from beampick.compiled.algebra.packed import Packed, reals
from beampick.compiled.algebra.planes import load
from beampick.compiled.jit import kernel, routine
from beampick.secrecy.wiretap import SATURATED, joint_leakage, listen, new_wiretap, overhear

# Beams are shaped on one set of draws, checked on a second, and promised on a third that they owe nothing to.
TRAINING, REHEARSAL, PROMISE = range(3)
_PAGE = 2**20  # numbers
_RANGE, _HALVINGS = 1e-50, 17  # of the search for a rank, which then errs upwards by under 0.1%


@functools.lru_cache(maxsize=8)
def _page(purpose: int, number: int, size: int) -> Singles:
    return np.random.default_rng((purpose, number)).standard_normal(size, np.float32)


def page_of_draws(purpose: int, number: int, entries: int) -> Singles:
    """Unit normal draws of so many complex entries each, of shape (blocks, entries, 2, WIDTH)."""
    block = entries * 2 * WIDTH
    page = _page(purpose, number, max(_PAGE, block))
    return page[: len(page) // block * block].reshape(-1, entries, 2, WIDTH)


@kernel
def sample_leakage(
    estimates: Complexes,
    variances: Floats,
    columns: Complexes,
    first_streams: Integers,
    draws: Singles,
    highest: Floats,
) -> None:
    """Updates the `highest` leakages (F, K, so many) with those under the draws.

    The estimates are F × J × N, and the columns F × N × (streams, then noise).
    """
    (eavesdroppers, antennas), streams = estimates.shape[1:], first_streams[len(first_streams) - 1]
    jammers = columns.shape[2] - streams
    tap = new_wiretap(first_streams, variances, jammers, antennas)
    depth, samples = len(tap.basis), reals((highest.shape[1], len(draws) + highest.shape[2] // WIDTH + 1))
    for f in range(len(columns)):
        for n in range(antennas):
            for j in range(eavesdroppers):
                tap.channels[j, n] = estimates[f, j, n].conjugate()
            for c in range(streams + jammers):
                tap.columns[(c + jammers) % (streams + jammers), n] = columns[f, n, c]
        listen(tap, jammers)
        for block in range(len(draws)):
            for j in range(eavesdroppers):
                for q in range(depth):
                    tap.errors[j, q] = wide(load(draws, (block, j * depth + q, 0))) * tap.deviations[j]
            overhear(tap, jammers)
            for k in range(len(first_streams) - 1):
                leakage = joint_leakage(tap, jammers + first_streams[k], jammers + first_streams[k + 1])
                samples[k, block] = if_less(leakage, SATURATED, leakage, SATURATED)
        for k in range(len(samples)):
            _keep_highest(samples[k], len(draws), highest[f, k])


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
