"""Tries other users on each subcarrier of the best answer, by what they are really worth.

On one subcarrier the race does this, as it fits many sets of users. A band has too many combinations for
that, but its subcarriers do not depend on each other once the antennas are fixed.
"""

import math

from beampick.beams.seating import fit_seats, store, subcarrier_for
from beampick.compiled.algebra.lanes import WIDTH, lane_of
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import inline, routine
from beampick.search.moves import toggle
from beampick.search.pool import INCUMBENT, Pool
from beampick.search.proxy import Proxy
from beampick.search.race import Race
from beampick.search.users import Chooser, best_move, list_moves

_PASSES = 3  # at most
_WORTHWHILE = 1e-3  # the gain of a pass, as a share of what its subcarriers are worth


@routine
def polish_users(race: Race, chooser: Chooser, proxy: Proxy, pool: Pool, clock: Clock) -> None:
    model, seats, standing = proxy.model, race.seats, race.standing[0]
    beams, values, subcarriers = race.shelves[standing.shelf], race.values[standing.shelf], len(model.rows)
    lanes, turns = min(subcarriers, WIDTH), -(-subcarriers // WIDTH)
    start = standing.value
    for lane in range(WIDTH):
        for n in range(model.chains):
            seats.antennas[lane, n] = pool.antennas[INCUMBENT, n]
    for turn in range(turns):
        for lane in range(WIDTH):
            seats.subcarriers[lane] = subcarrier_for(lane, lanes, turn, subcarriers) if lane < lanes else -1
        for _ in range(_PASSES):
            before = standing.value
            _seat_users(race)
            list_moves(chooser, proxy, seats.subcarriers, seats.antennas[0], seats.served)
            for kind in range(3):
                if expired(clock):
                    return
                for lane in range(WIDTH):
                    toggle(seats.served[lane], best_move(chooser, kind, lane))
                fitted = fit_seats(seats, model, proxy.tuning[0].wariness, -math.inf, 1, clock)
                for lane in range(WIDTH):
                    f, value = seats.subcarriers[lane], lane_of(fitted, lane)
                    if f >= 0 and value > values[f] * (1 + 1e-4):
                        standing.value, values[f] = standing.value + (value - values[f]) / subcarriers, value
                        store(seats, lane, beams[f])
                    toggle(seats.served[lane], best_move(chooser, kind, lane))
            if (standing.value - before) * turns < _WORTHWHILE * before:
                break
        if (standing.value - start) * turns < _WORTHWHILE * start * (turn - 1):
            break


@inline
def _seat_users(race: Race) -> None:
    """Those that the incumbent serves."""
    seats, beams = race.seats, race.shelves[race.standing[0].shelf]
    for lane in range(WIDTH):
        for k in range(beams.shape[1]):
            seats.served[lane, k] = False
            for entry in beams[max(seats.subcarriers[lane], 0), k]:
                seats.served[lane, k] |= entry != 0
