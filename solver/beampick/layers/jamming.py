"""Artificial noise, and the eavesdroppers as the core should see them under it and under an outage.

Noise goes where no served stream hears it: first towards the known eavesdroppers, then anywhere. The core
gets their rows whitened by the mean jamming, and their errors as leakage in any direction.
"""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats
from beampick.beams.bundle import Bundle
from beampick.compiled.algebra.covariance import absorb, probe, reset
from beampick.compiled.algebra.lanes import Lanes, any_less, dot, if_less, real, wide
from beampick.compiled.algebra.matrices import TINY, energy, inner, orthonormalise
from beampick.compiled.algebra.packed import Packed, complexes
from beampick.compiled.jit import allocator, inline, routine
from beampick.layers.scene import Scene

_FADING = (
    0.5  # of the mean jamming through the errors, about this much reaches the eavesdroppers' best combiner
)
_MOST, _LEAST = 0.95, 1e-4  # of the budget; less than the least is none
_SERVED = 1e-4  # a stream with less of the beams' budget is not spared


class Jamming(NamedTuple):
    """For one bundle."""

    beams: Packed  # (L, N) at their power
    shares: Packed  # (L,) of the budget; kept for a beam that has no room, in case it gets some
    live: Packed  # (N,) 0 for an antenna that reaches no one known, which is how a dead amplifier looks
    caution: Packed  # (1,) the factor on the model's leakage
    exposure: Packed  # (J,) the factor on the power of each eavesdropper's row


class Jammer(NamedTuple):
    """Scratch space."""

    directions: Complexes  # (L, N) in general position to any array's channels
    basis: Packed  # (S + L, N)
    vector: Packed  # (S + L + J,)
    covariance: Packed  # (J, J)


@allocator
def new_jammer(scene: Scene, antennas: int) -> Jammer:
    size, eavesdroppers = scene.first_streams[len(scene.user_error)] + scene.jammers, len(scene.variances)
    directions = np.empty((scene.jammers, antennas), np.complex128)
    for c in range(scene.jammers):
        for n in range(antennas):
            phase = math.pi * n * (math.sqrt(2) * n + math.sqrt(5) * c)
            directions[c, n] = complex(math.cos(phase), math.sin(phase))
    return Jammer(
        directions,
        complexes((size, antennas)),
        complexes((size + eavesdroppers,)),
        complexes((eavesdroppers, eavesdroppers)),
    )


@inline
def jamming_share(bundle: Bundle) -> Lanes:
    share = wide(0)
    for n in range(bundle.beams.shape[1]):
        share += bundle.amplifiers.reserved[n] * bundle.amplifiers.cost[n]
    return share


@routine
def is_aimed(estimates: Packed, c: int) -> bool:
    """Whether noise beam c has a known eavesdropper to go for."""
    return c < len(estimates) and any_less(0, energy(estimates[c], estimates.shape[1]))


@routine
def place_noise(jammer: Jammer, jamming: Jamming, bundle: Bundle, estimates: Packed, spared: Packed) -> None:
    """Aims the noise beams, and tells the bundle what they take and whom they disturb.

    Streams are spared if they have a share in `target`, or are marked as `spared`.
    """
    basis, streams, costs, (jammers, antennas) = (
        jammer.basis,
        bundle.streams,
        bundle.amplifiers.cost,
        jamming.beams.shape,
    )
    place, total = 0, wide(TINY)
    for s in range(len(bundle.beams)):
        served = if_less(_SERVED, streams.target[s] + spared[s], 1, 0)
        if any_less(0, served):
            for n in range(antennas):
                basis[place, n] = bundle.rows[s, n] * (served / math.sqrt(costs[n]))
            orthonormalise(basis, place, jammer.vector)
            place += 1
    for c in range(jammers):
        known = is_aimed(estimates, c)
        for n in range(antennas):
            direction = estimates[c, n] if known else wide(jammer.directions[c, n])
            basis[place + c, n] = direction * (jamming.live[n] / math.sqrt(costs[n]))
        room = orthonormalise(basis, place + c, jammer.vector)
        total += if_less(0, room, jamming.shares[c], 0)

    scale = if_less(total, _LEAST, 0, min(_MOST / total, 1))
    for n in range(antennas):
        bundle.amplifiers.reserved[n] = 0.0
    for c in range(jammers):
        for n in range(antennas):
            entry = jamming.beams[c, n] = basis[place + c, n] * math.sqrt(
                scale * jamming.shares[c] / costs[n]
            )
            bundle.amplifiers.reserved[n] += dot(entry, entry)
    power = _power(bundle)
    for s in range(len(bundle.beams)):
        streams.noise[s] = 1 + streams.error[s] * power
        for c in range(jammers if any_less(streams.target[s] + spared[s], 2 * _SERVED) else 0):
            amplitude = inner(jamming.beams[c], bundle.rows[s], antennas)
            streams.noise[s] += dot(amplitude, amplitude)


@inline
def _power(bundle: Bundle) -> Lanes:
    power = wide(0)
    for n in range(bundle.beams.shape[1]):
        power += bundle.amplifiers.reserved[n]
    return power


@routine
def whiten_eavesdroppers(
    jammer: Jammer, jamming: Jamming, bundle: Bundle, variances: Floats, estimates: Packed
) -> None:
    """Sets the eavesdroppers' rows in the bundle, and its `leak_error`."""
    (eavesdroppers, antennas), factor, vector = estimates.shape, jammer.covariance, jammer.vector
    first, caution, power = len(bundle.beams), jamming.caution[0], _power(bundle)
    reset(factor, eavesdroppers)
    for j in range(eavesdroppers):
        factor[j, j] = 1 / (1 + _FADING * variances[j] * power)
    for c in range(len(jamming.beams)):
        for j in range(eavesdroppers):
            vector[j] = inner(estimates[j], jamming.beams[c], antennas)
        absorb(factor, vector, eavesdroppers)

    bundle.leak_error[0] = 0.0
    for j in range(eavesdroppers):
        for i in range(eavesdroppers):
            vector[i] = 1.0 * (i == j)
        jamming.exposure[j] = caution * probe(factor, vector, eavesdroppers)
        bundle.leak_error[0] += jamming.exposure[j] * variances[j]
    for n in range(antennas if eavesdroppers else 0):
        for j in range(eavesdroppers):
            vector[j] = estimates[j, n]
        probe(factor, vector, eavesdroppers)
        for j in range(eavesdroppers):
            bundle.rows[first + j, n] = vector[j]
    for j in range(eavesdroppers):
        scale = math.sqrt(caution * real(factor[j, j]))
        for n in range(antennas):
            bundle.rows[first + j, n] *= scale
