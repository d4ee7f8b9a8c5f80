"""The rates of given beams under many drawn channels, eight draws at a time."""

import numpy as np

from beampick.arrays import Complexes, Floats, Integers, Singles
from beampick.channels.white import new_white_draws
from beampick.channels.wiretap import SATURATED, Wiretap, hear_noise, leakage, new_wiretap, transmit
from beampick.compiled.algebra.covariance import absorb, reset
from beampick.compiled.algebra.elementary import log1p_less
from beampick.compiled.algebra.lanes import (
    WIDTH,
    Lanes,
    dot,
    if_less,
    lane_of,
    wide,
)
from beampick.compiled.algebra.matrices import multiply
from beampick.compiled.algebra.packed import complexes, reals
from beampick.compiled.jit import kernel, routine


@kernel
def sample_leakage(
    estimates: Complexes,
    variances: Floats,
    columns: Complexes,
    first_streams: Integers,
    numbers: Singles,
    first_blocks: Integers,
    blocks: int,
) -> Floats:
    """F × K × draws, under so many blocks of the `numbers`, from each subcarrier's first on.

    The estimates are F × J × N, and the columns F × N × (streams, then noise beams).
    """
    (subcarriers, eavesdroppers, antennas), users = estimates.shape, len(first_streams) - 1
    tap = new_wiretap(first_streams, columns.shape[2] - first_streams[users], eavesdroppers, antennas)
    source, samples = new_white_draws(tap, variances, numbers), np.empty((subcarriers, users, blocks * WIDTH))
    for f in range(subcarriers):
        for n in range(antennas):
            for j in range(eavesdroppers):
                tap.estimates[j, n] = estimates[f, j, n].conjugate()
            for c in range(len(tap.columns)):
                tap.columns[c, n] = columns[f, n, c]
        transmit(tap)
        source.prepare(tap)
        for block in range(blocks):
            source.draw(tap, (first_blocks[f] + block) * WIDTH, True)
            hear_noise(tap)
            for k in range(users):
                leaked = leakage(tap, k)
                leaked = if_less(leaked, SATURATED, leaked, SATURATED)
                for lane in range(WIDTH):
                    samples[f, k, block * WIDTH + lane] = lane_of(leaked, lane)
    return samples


@kernel
def sample_block(
    estimates: Complexes, errors: Complexes, columns: Complexes, first_rows: Integers, first_streams: Integers
) -> Floats:
    """Draws × K rates over the band: those that the users decode or, without their `first_rows`, that leak.

    The estimates are F × rows × N, the errors rows × stretches × draws × N, and the columns as above.
    """
    (rows, stretches, draws, antennas), users = errors.shape, len(first_streams) - 1
    tap = new_wiretap(first_streams, columns.shape[2] - first_streams[users], rows, antennas)
    drawn, totals = complexes((2, antennas, rows)), reals((users,))
    rates, subcarriers = np.empty((draws, users)), len(columns)
    for c in range(len(tap.sent)):
        tap.sent[c] = True
    for first in range(0, draws, WIDTH):
        for k in range(users):
            totals[k] = 0.0
        for f in range(subcarriers):
            stretch = f * stretches // subcarriers
            for lane in range(WIDTH if not f or stretch > (f - 1) * stretches // subcarriers else 0):
                for j in range(rows):
                    for n in range(antennas):
                        drawn[0, n, j, lane] = errors[j, stretch, min(first + lane, draws - 1), n]
            for n in range(antennas):
                for j in range(rows):
                    drawn[1, n, j] = drawn[0, n, j] + wide(estimates[f, j, n])
                for c in range(len(tap.columns)):
                    tap.columns[c, n] = columns[f, n, c]
            multiply(tap.heard, tap.columns, drawn[1], len(tap.columns), rows, antennas)
            if not len(first_rows):
                hear_noise(tap)
            for k in range(users):
                if first_streams[k] < first_streams[k + 1]:
                    ratio = (
                        _sinr(tap, k, first_rows[k], first_rows[k + 1])
                        if len(first_rows)
                        else leakage(tap, k)
                    )
                    totals[k] += if_less(
                        ratio, SATURATED, log1p_less(ratio, wide(0)), 1e300 * (not len(first_rows))
                    )
        for lane in range(min(WIDTH, draws - first)):
            for k in range(users):
                rates[first + lane, k] = totals[k, lane] / subcarriers
    return rates


@routine
def _sinr(tap: Wiretap, user: int, first_row: int, last_row: int) -> Lanes:
    """det(I + YᴴC⁻¹Y) − 1 for a user's own streams Y, where all other columns make up C."""
    first, last, size = tap.first_streams[user], tap.first_streams[user + 1], last_row - first_row
    if size == 1:
        noise = wide(1)
        for c in range(len(tap.heard)):
            if c != first:
                noise += dot(tap.heard[c, first_row], tap.heard[c, first_row])
        return dot(tap.heard[first, first_row], tap.heard[first, first_row]) / noise
    vector, total = tap.scratch[0], wide(0)
    reset(tap.jamming, size)
    for turn in range(len(tap.heard)):
        c = (last + turn) % len(tap.heard)
        for i in range(size):
            vector[i] = tap.heard[c, first_row + i]
        growth = absorb(tap.jamming, vector, size)
        if first <= c < last:
            total = min(total + (1 + total) * growth, SATURATED / 2)
    return total
