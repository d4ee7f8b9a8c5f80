"""What eavesdroppers overhear when their channels are drawn at random, eight cases at once.

An error matters only through its products with the beams. So it is drawn in a basis of the noise beams,
extended by each user's own streams, and not on all N antennas. No rate depends on two users at once,
which lets all users share the draws for the extension.
"""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Floats, Integers
from beampick.compiled.algebra.covariance import absorb, probe, reset
from beampick.compiled.algebra.lanes import Lanes, any_less, dot, wide
from beampick.compiled.algebra.matrices import DEPENDENT, copy, correlate, energy, orthonormalise
from beampick.compiled.algebra.packed import Packed, complexes
from beampick.compiled.jit import allocator, inline, routine

SATURATED = 1e300  # a leakage that may be any higher


class Wiretap(NamedTuple):
    """The columns are the L noise beams and then the S streams."""

    first_streams: Integers  # (K + 1,)
    deviations: Floats  # (J,) of the two parts of an entry's error
    channels: Packed  # (J, N) the estimates, conjugated
    columns: Packed  # (L + S, N) at their power
    means: Packed  # (L + S, J) each column's amplitude at the estimates
    basis: Packed  # (L + most streams of a user, N)
    coordinates: Packed  # (L + S, as many)
    spans: Integers  # (L + S, 2) the range of each column's coordinates that are not 0
    errors: Packed  # (J, as many) one draw
    heard: Packed  # (L + S, J) the amplitudes under that draw
    jamming: Packed  # (J, J) the eavesdroppers' covariance, as `compiled.covariance` keeps it
    scratch: Packed  # (J + 1, J)


@allocator
def new_wiretap(first_streams: Integers, variances: Floats, jammers: int, antennas: int) -> Wiretap:
    eavesdroppers, columns, depth = len(variances), jammers + first_streams[len(first_streams) - 1], jammers
    for k in range(len(first_streams) - 1):
        depth = max(depth, jammers + first_streams[k + 1] - first_streams[k])
    deviations = np.empty(eavesdroppers)
    for j in range(eavesdroppers):
        deviations[j] = math.sqrt(variances[j] / 2)
    return Wiretap(
        first_streams,
        deviations,
        complexes((eavesdroppers, antennas)),
        complexes((columns, antennas)),
        complexes((columns, eavesdroppers)),
        complexes((depth, antennas)),
        complexes((columns, depth)),
        np.empty((columns, 2), np.int64),
        complexes((eavesdroppers, depth)),
        complexes((columns, eavesdroppers)),
        complexes((eavesdroppers, eavesdroppers)),
        complexes((eavesdroppers + 1, eavesdroppers)),
    )


@routine
def listen(tap: Wiretap, jammers: int) -> None:
    """Prepares for draws, once `channels` and `columns` are set."""
    eavesdroppers, antennas = tap.channels.shape
    correlate(tap.means, tap.columns, tap.channels, len(tap.columns), eavesdroppers, antennas)
    rank = 0
    for c in range(jammers):
        rank += _express(tap, c, rank)
    for k in range(len(tap.first_streams) - 1):
        place = rank
        for s in range(tap.first_streams[k], tap.first_streams[k + 1]):
            place += _express(tap, jammers + s, place)


@routine
def _express(tap: Wiretap, c: int, place: int) -> bool:
    """Finds the coordinates of column c, and says whether it extends the basis at `place`."""
    antennas, coordinates = tap.columns.shape[1], tap.coordinates[c]
    least = DEPENDENT * energy(tap.columns[c], antennas)
    for n in range(antennas):
        tap.basis[place, n] = tap.columns[c, n]
    tap.spans[c, 0] = tap.spans[c, 1] = 0
    if any_less(0, least):
        coordinates[place] = orthonormalise(tap.basis, place, coordinates)
        start = 0
        while start < place and not any_less(least, dot(coordinates[start], coordinates[start])):
            start += 1
        tap.spans[c, 0], tap.spans[c, 1] = start, place + 1
    return bool(tap.spans[c, 1])


@routine
def overhear(tap: Wiretap, jammers: int) -> None:
    """Sets the streams' amplitudes in `heard`, and `jamming`, for the draw in `errors`."""
    eavesdroppers = len(tap.deviations)
    reset(tap.jamming, eavesdroppers)
    for c in range(len(tap.columns)):
        if tap.spans[c, 1]:
            hear_column(tap, c)
            if c < jammers:
                absorb(tap.jamming, tap.heard[c], eavesdroppers)


@inline
def joint_leakage(tap: Wiretap, first: int, last: int) -> Lanes:
    """det(I + YᴴC⁻¹Y) − 1 for these columns, as a product of one factor for each."""
    eavesdroppers, total = len(tap.deviations), wide(0)
    vector = tap.scratch[eavesdroppers]
    if last - first > 1:
        copy(tap.jamming, tap.scratch, eavesdroppers, eavesdroppers)
    for c in range(first, last):
        if tap.spans[c, 1]:
            for j in range(eavesdroppers):
                vector[j] = tap.heard[c, j]
            if last - first == 1:
                return probe(tap.jamming, vector, eavesdroppers)
            total = min(total + (1 + total) * absorb(tap.scratch, vector, eavesdroppers), SATURATED)
    return total


@inline
def hear_column(tap: Wiretap, c: int) -> None:
    coordinates, errors, last = tap.coordinates[c], tap.errors, len(tap.deviations) - 1
    # Two eavesdroppers at a time, so that one sum need not wait for the other.
    for j in range(0, last + 1, 2):
        other = min(j + 1, last)
        first, second = tap.means[c, j], tap.means[c, other]
        for q in range(tap.spans[c, 0], tap.spans[c, 1]):
            first, second = first + coordinates[q] * errors[j, q], second + coordinates[q] * errors[other, q]
        tap.heard[c, j], tap.heard[c, other] = first, second
