"""Optimises the beams of the candidates that might win, and keeps the best answer so far."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats, Integers, Records
from beampick.beams.bundle import bundle_at, reset_amplifiers
from beampick.beams.seating import Seats, fit_seats, new_seats, store, subcarrier_for
from beampick.compiled.algebra.lanes import WIDTH, Lanes, lane_of, wide
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import allocator, inline, routine
from beampick.model import Model
from beampick.search.pool import INCUMBENT, SIZE, TRIAL, Pool, copy
from beampick.search.proxy import Proxy, tune
from beampick.search.users import Chooser, choose_users

_SUBCARRIERS_PER_RACE = 32  # beyond its first heat

# Figures are means over the subcarriers.
STANDING = np.dtype(
    [
        ("value", np.float64),  # the incumbent's; −∞ until there is one
        ("power", np.float64),  # that it uses
        ("strength", np.float64),  # its Σ (exp(rate) − 1) over the users
        ("bias", np.float64),  # the most by which a value has exceeded its score
        ("shelf", np.int64),  # where its beams are
    ]
)


class Race(NamedTuple):
    """A heat is as many candidates as fit into the lanes together: eight on one subcarrier, one on a band."""

    standing: Records  # (1,) of STANDING
    heat: Integers  # their places in the pool
    figures: Floats  # (heat, 3) their value, power and strength
    shelves: Complexes  # (heat + 1, F, K, N) their beams and the incumbent's
    values: Floats  # (heat + 1, F) of those
    seats: Seats


@allocator
def new_race(model: Model) -> Race:
    standing, subcarriers = np.empty(1, STANDING), len(model.rows)
    standing[0].value = standing[0].bias = -math.inf
    size = standing[0].shelf = max(WIDTH // subcarriers, 1)
    shelves = np.empty((size + 1, subcarriers, len(model.weights), model.chains), np.complex128)
    return Race(
        standing,
        np.empty(size, np.int64),
        np.empty((size, 3)),
        shelves,
        np.empty((size + 1, subcarriers)),
        new_seats(model),
    )


@routine
def run_race(race: Race, chooser: Chooser, proxy: Proxy, pool: Pool, margin: float, clock: Clock) -> None:
    """Fits new candidates, best score first, while they might win. Afterwards there is an incumbent.

    A score may be off by the share `margin`, and by more where the proxy has proved biased.
    """
    standing, rank = race.standing[0], 0
    for _ in range(1 + _SUBCARRIERS_PER_RACE // max(len(proxy.model.rows), WIDTH)):
        size = 0
        while rank < SIZE and size < len(race.heat):
            place = pool.ranking[rank]
            # Once a heat is on, its other lanes are free.
            if not size and _hopeless(race, pool.scores[place] / len(proxy.samples), margin):
                break
            if not pool.fitted[place]:
                pool.fitted[place], race.heat[size], size = True, place, size + 1
            rank += 1
        if standing.value == -math.inf and not size:
            race.heat[0], size = TRIAL, 1
        if not (size and _run_heat(race, chooser, proxy, pool, size, clock)):
            break
        _judge(race, pool, size, len(proxy.samples), margin)


@inline
def _hopeless(race: Race, score: float, margin: float) -> bool:
    value, bias = race.standing[0].value, race.standing[0].bias
    return bool(bias > -math.inf and score + bias + abs(bias) / 2 + margin * abs(score) < value)


@inline
def _run_heat(race: Race, chooser: Chooser, proxy: Proxy, pool: Pool, size: int, clock: Clock) -> bool:
    """Past the deadline the first heat gets closed-form beams, and a later one is abandoned."""
    model, seats, standing = proxy.model, race.seats, race.standing[0]
    subcarriers = len(model.rows)
    lanes, turns = min(subcarriers, WIDTH), -(-subcarriers // WIDTH)
    bar = max(standing.value, 0.0) if subcarriers == 1 else -math.inf
    for runner in range(size):
        race.figures[runner, 0] = race.figures[runner, 1] = race.figures[runner, 2] = 0.0
    reset_amplifiers(seats.bundles, 0)

    for turn in range(turns):
        late = expired(clock)
        if late and standing.value > -math.inf:
            return False
        _seat(race, proxy, pool, size, turn)
        if len(proxy.samples) < subcarriers and not (late or is_roomy(model)):
            choose_users(chooser, proxy, seats.subcarriers, seats.antennas[0], seats.served, clock)
        values = fit_seats(seats, model, proxy.tuning[0].wariness, bar, turns - turn, clock)
        power, strength = _operating_point(seats)
        for lane in range(size * lanes):
            runner, f = lane // lanes, seats.subcarriers[lane]
            if f >= 0:
                race.figures[runner, 0] += lane_of(values, lane) / subcarriers
                race.figures[runner, 1] += lane_of(power, lane) / subcarriers
                race.figures[runner, 2] += lane_of(strength, lane) / subcarriers
                shelf = runner + (runner >= standing.shelf)
                race.values[shelf, f] = lane_of(values, lane)
                store(seats, lane, race.shelves[shelf, f])
    return True


@inline
def _seat(race: Race, proxy: Proxy, pool: Pool, size: int, turn: int) -> None:
    """Between the sampled subcarriers, users start as on the nearest one."""
    model, seats, subcarriers = proxy.model, race.seats, len(proxy.model.rows)
    lanes = min(subcarriers, WIDTH)
    for lane in range(WIDTH):
        f = subcarrier_for(lane % lanes, lanes, turn, subcarriers) if lane < size * lanes else -1
        place, sample = race.heat[min(lane // lanes, size - 1)], max(f, 0) * len(proxy.samples) // subcarriers
        seats.subcarriers[lane], everyone = f, f != proxy.samples[sample] and is_roomy(model)
        for n in range(model.chains):
            seats.antennas[lane, n] = pool.antennas[place, n]
        for k in range(len(model.weights)):
            seats.served[lane, k] = everyone or pool.served[place, sample, k]


@inline
def is_roomy(model: Model) -> bool:
    """Where every terminal can be nulled, the beamformer picks the users as well as the proxy would."""
    return bool(model.chains >= model.rows.shape[1] and model.most_served == len(model.weights))


@inline
def _operating_point(seats: Seats) -> tuple[Lanes, Lanes]:
    streams, count = bundle_at(seats.bundles, 0).streams, 0
    for served in seats.counts:
        count = max(count, served)
    power = strength = wide(0)
    for k in range(count):
        own = streams.power[k]
        leakage, anywhere = streams.leak[k] * own, bundle_at(seats.bundles, 0).leak_error[0] * own
        lead = max(streams.gain[k] * own / streams.disturbance[k] - leakage, 0) / (1 + leakage)
        power, strength = power + own, strength + lead + anywhere * (1 + lead)
    return power, strength


@inline
def _judge(race: Race, pool: Pool, size: int, samples: int, margin: float) -> None:
    standing = race.standing[0]
    taken = standing.shelf
    for runner in range(size):
        # A value that is not a number gives way to any other.
        place, value = race.heat[runner], max(-1.0, race.figures[runner, 0])
        if place != TRIAL and not _hopeless(race, pool.scores[place] / samples, margin):
            standing.bias = max(standing.bias, value - pool.scores[place] / samples)
        if value > standing.value:
            standing.value, standing.shelf = value, runner + (runner >= taken)
            standing.power, standing.strength = race.figures[runner, 1], race.figures[runner, 2]
            copy(pool, place, INCUMBENT)


@inline
def retune(race: Race, proxy: Proxy) -> bool:
    """Moves the proxy to the incumbent's operating point, if that is far off. Old scores are then void.

    For one user this is Dinkelbach's method: a set beats the incumbent exactly when its score does.
    """
    standing, tuning = race.standing[0], proxy.tuning[0]
    if standing.value > 0 and standing.strength > 0:
        level, wariness = min(standing.power, proxy.ceiling), standing.power / standing.strength
    else:
        # No one has a positive rate yet, so look harder for nulls.
        level, wariness = tuning.level, 30 * (tuning.wariness + tuning.level)
    warier = abs(wariness - tuning.wariness) > 0.03 * wariness + 0.1 * level
    moved = warier or abs(level - tuning.level) > 0.3 * level
    if moved:
        tune(proxy, level, wariness)
        standing.bias = -math.inf
    return bool(moved)
