"""Carries links from a `Model` into the lanes of a bundle, and their beams back out."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Integers
from beampick.beams.ascent import ascend, start_nulling
from beampick.beams.bundle import Bundle, Bundles, bundle_at, new_bundles
from beampick.compiled.algebra.lanes import WIDTH, Lanes, if_less, lane_of
from beampick.compiled.algebra.matrices import energy
from beampick.compiled.algebra.packed import Packed, complexes
from beampick.compiled.clock import Clock, ration, restore
from beampick.compiled.jit import allocator, inline, kernel, routine
from beampick.model import NEGLIGIBLE, Model

_NEW_CHANCE = 0.15  # of an even share


class Seats(NamedTuple):
    """What each lane is to fit, and what came of it."""

    subcarriers: Integers  # (lanes,) negative for an empty lane
    antennas: Integers  # (lanes, N)
    served: Flags  # (lanes, K)
    counts: Integers  # (lanes,) of served users
    shares: Floats  # (lanes, K) of the budget that the users start from, beside their weights
    beams: Packed  # (K, N) of the served users, in order
    bundles: Bundles  # one


@allocator
def new_seats(model: Model) -> Seats:
    users, limited = len(model.weights), False
    for cap in model.caps:
        limited |= cap < 1
    return Seats(
        np.empty(WIDTH, np.int64),
        np.empty((WIDTH, model.chains), np.int64),
        np.empty((WIDTH, users), np.bool_),
        np.empty(WIDTH, np.int64),
        np.ones((WIDTH, users)),
        complexes((users, model.chains)),
        new_bundles(1, users, model.rows.shape[1] - users, model.chains, limited),
    )


@inline
def subcarrier_for(lane: int, lanes: int, turn: int, subcarriers: int) -> int:
    """Each lane works through a stretch of the band, and so inherits the amplifiers' costs of a neighbour."""
    subcarrier = lane * subcarriers // lanes + turn
    return subcarrier if subcarrier < (lane + 1) * subcarriers // lanes else -1


@routine
def fit_seats(
    seats: Seats, model: Model, wariness: float, bar: float, turns_left: int, clock: Clock
) -> Lanes:
    """Optimises the beams of every lane, and returns their values.

    The turn gets no more than its part of the time, so that a deadline finds the whole band equally good.
    """
    previous = ration(clock, 1 / turns_left)
    bundle = bundle_at(seats.bundles, 0)
    count = _load(seats, bundle, model)
    value = ascend(bundle, count, start_nulling(bundle, count, wariness), bar, seats.beams, clock)
    restore(clock, previous)
    return value


@routine
def store(seats: Seats, lane: int, beams: Complexes) -> None:
    slot = 0
    for k in range(beams.shape[0]):
        for n in range(beams.shape[1]):
            beams[k, n] = seats.beams[slot, n, lane] if seats.served[lane, k] else 0j
        slot += seats.served[lane, k]


@routine
def _hand_on(seats: Seats, lane: int, weights: Floats) -> None:
    """The next subcarrier starts near this one's shares, and gives silent users a new chance."""
    streams, slot = bundle_at(seats.bundles, 0).streams, 0
    for k in range(len(weights)):
        share = streams.power[slot, lane] * streams.share[slot, lane] if seats.served[lane, k] else 0.0
        seats.shares[lane, k] = _NEW_CHANCE + min(share * len(weights) / weights[k], 1.0)
        slot += seats.served[lane, k]


@inline
def _load(seats: Seats, bundle: Bundle, model: Model) -> int:
    users, chains = len(model.weights), model.chains
    streams, count = bundle.streams, 1
    for lane in range(WIDTH):
        seats.counts[lane] = 0
        for k in range(users if seats.subcarriers[lane] >= 0 else 0):
            seats.counts[lane] += seats.served[lane, k]
        count = max(count, seats.counts[lane])

    bundle.leak_error[0] = model.eavesdropper_error
    for k in range(count):
        streams.weight[k] = streams.error[k] = streams.target[k] = 0.0
        streams.noise[k] = 1.0
    for n in range(chains):
        bundle.amplifiers.caps[n] = 1.0
        for i in range(count + bundle.eavesdroppers):
            bundle.rows[i, n] = 0.0
    for lane in range(WIDTH):
        if seats.subcarriers[lane] < 0:
            continue
        rows, antennas, slot = model.rows[seats.subcarriers[lane]], seats.antennas[lane], 0
        for n in range(chains):
            bundle.amplifiers.caps[n, lane] = model.caps[antennas[n]]
        for i in range(len(rows)):
            if i >= users:
                slot = count + i - users
            elif seats.served[lane, i]:
                streams.weight[slot, lane], streams.error[slot, lane] = model.weights[i], model.user_error[i]
                streams.target[slot, lane] = seats.shares[lane, i]
            else:
                continue
            for n in range(chains):
                bundle.rows[slot, n, lane] = rows[i, antennas[n]].conjugate()
            slot += 1
    for k in range(count):
        reached = if_less(NEGLIGIBLE, energy(bundle.rows[k], chains), streams.weight[k], 0)
        streams.weight[k], streams.target[k] = reached, reached * streams.target[k]
    return int(count)


@kernel
def fit_band(model: Model, antennas: Integers, served: Flags, beams: Complexes, clock: Clock) -> float:
    """Fills `beams` (F, K, N) for the users that each subcarrier has `served`; returns their mean value."""
    seats, subcarriers = new_seats(model), len(beams)
    lanes, turns, total = min(subcarriers, WIDTH), -(-subcarriers // WIDTH), 0.0
    for turn in range(turns):
        for lane in range(WIDTH):
            f = seats.subcarriers[lane] = (
                subcarrier_for(lane, lanes, turn, subcarriers) if lane < lanes else -1
            )
            for n in range(len(antennas)):
                seats.antennas[lane, n] = antennas[n]
            for k in range(served.shape[1]):
                seats.served[lane, k] = served[max(f, 0), k]
        values = fit_seats(
            seats, model, 0.0, -math.inf, (turns - turn + 1) // 2 if turn == 0 else turns - turn, clock
        )
        for lane in range(lanes):
            if seats.subcarriers[lane] >= 0:
                total += lane_of(values, lane)
                store(seats, lane, beams[seats.subcarriers[lane]])
                _hand_on(seats, lane, model.weights)
    return total / subcarriers
