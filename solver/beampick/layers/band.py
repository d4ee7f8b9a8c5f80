"""The links of a fit, packed into bundles that keep their state from one step to the next.

Several candidates take a lane each, and a bundle for each subcarrier. A single one spreads its band over the
lanes.
"""

from typing import NamedTuple

from beampick.arrays import Complexes, Flags, Floats, Integers
from beampick.beams.bundle import Bundles, bundle_at, new_bundles
from beampick.compiled.algebra.lanes import WIDTH, Lanes, dot, if_less, summed, wide
from beampick.compiled.algebra.packed import Packed, complexes, reals
from beampick.compiled.jit import allocator, inline, routine
from beampick.layers.jamming import Jamming
from beampick.layers.scene import Scene


class Candidates(NamedTuple):
    """Where a fit starts. Each of the first three has a leading axis of up to eight candidates."""

    antennas: Integers  # (N,)
    served: Flags  # (F, S)
    jamming: Floats  # the share of the budget
    spared: Flags  # (S,) streams that noise must spare, whatever their power
    combiners: Complexes  # these three as in `Heritage`
    weights: Floats
    objective_part: float


class Band(NamedTuple):
    """Each packed array has a leading axis of bundles."""

    rivals: bool  # whether the lanes are candidates
    bundles: Bundles
    channels: Packed  # (users' antennas + J, N) conjugated
    combiners: Packed  # (S, R)
    overlaps: Packed  # (S, R) as in `overlap.share_leakage`
    jamming: Jamming
    portion: Packed  # () of the band that each lane stands for
    amplitudes: Packed  # (S + 1,) of the streams and of the noise, as they would be sent
    prices: Packed  # (3, S) at which the beams were last steered: of disturbance, leakage and the budget
    best: Packed  # (S + L, N) the best streams and noise beams so far
    spared: Packed  # (S,), the same for all bundles


@allocator
def new_band(scene: Scene, start: Candidates) -> Band:
    (candidates, subcarriers, streams), antennas = start.served.shape, start.antennas.shape[1]
    size, eavesdroppers, jammers = (
        subcarriers if candidates > 1 else -(-subcarriers // WIDTH),
        len(scene.variances),
        scene.jammers,
    )
    limited = False
    for cap in scene.caps:
        limited |= cap < 1
    return Band(
        candidates > 1,
        new_bundles(size, streams, eavesdroppers, antennas, limited),
        complexes((size, scene.rows.shape[1], antennas)),
        complexes((size, streams, start.combiners.shape[2])),
        complexes((size, streams, start.combiners.shape[2])),
        Jamming(
            complexes((size, jammers, antennas)),
            reals((size, jammers)),
            reals((size, antennas)),
            reals((size, 1)),
            reals((size, eavesdroppers)),
        ),
        reals((size,)),
        reals((size, streams + 1)),
        reals((size, 3, streams)),
        complexes((size, streams + jammers, antennas)),
        reals((streams,)),
    )


@inline
def jamming_at(band: Band, b: int) -> Jamming:
    return Jamming(
        band.jamming.beams[b],
        band.jamming.shares[b],
        band.jamming.live[b],
        band.jamming.caution[b],
        band.jamming.exposure[b],
    )


@inline
def link_at(candidates: int, subcarriers: int, b: int, lane: int) -> tuple[int, int, bool]:
    """The candidate and the subcarrier in a lane, and whether it counts: spare lanes repeat the last."""
    if candidates > 1:
        return min(lane, candidates - 1), b, lane < candidates
    return 0, min(b * WIDTH + lane, subcarriers - 1), b * WIDTH + lane < subcarriers


@inline
def over_band(rivals: bool, total: Lanes) -> Lanes:
    """Completes a sum over the bundles."""
    return total if rivals else wide(summed(total))


@routine
def load(band: Band, scene: Scene, start: Candidates, b: int) -> None:
    """Takes in the channels, and leaves in the streams' `target` which of them are served."""
    bundle, jamming, subcarriers = bundle_at(band.bundles, b), jamming_at(band, b), start.served.shape[1]
    for lane in range(WIDTH):
        c, f, counts = link_at(len(start.served), subcarriers, b, lane)
        antennas, served = start.antennas[c], 0
        band.portion[b, lane] = (band.rivals or counts) / subcarriers
        for n in range(len(antennas)):
            bundle.amplifiers.caps[n, lane] = scene.caps[antennas[n]]
        for i in range(scene.rows.shape[1]):
            for n in range(len(antennas)):
                band.channels[b, i, n, lane] = scene.rows[f, i, antennas[n]].conjugate()
        # A user's streams become its eigenmodes in order, so those that are served must go first.
        for k in range(len(scene.user_error)):
            place = scene.first_streams[k]
            for wanted in (True, False):
                for s in range(scene.first_streams[k], scene.first_streams[k + 1]):
                    if start.served[c, f, s] == wanted:
                        bundle.streams.target[place, lane] = wanted
                        for r in range(start.combiners.shape[2]):
                            band.combiners[b, place, r, lane] = start.combiners[f, s, r]
                        place, served = place + 1, served + wanted
        for column in range(scene.jammers):
            jamming.shares[column, lane] = start.jamming[c] / min(
                max(len(antennas) - served, 1), scene.jammers
            )
    for n in range(len(jamming.live)):
        reach = wide(0)
        for row in range(scene.rows.shape[1]):
            reach += dot(band.channels[b, row, n], band.channels[b, row, n])
        jamming.live[n] = if_less(0, reach, 1, 0)
    jamming.caution[0] = 2.0 if scene.outage else 1.0
    for k in range(len(scene.user_error)):
        for s in range(scene.first_streams[k], scene.first_streams[k + 1]):
            bundle.streams.error[s], bundle.streams.noise[s], band.spared[s] = (
                scene.user_error[k],
                1.0,
                start.spared[s],
            )
