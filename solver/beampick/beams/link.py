"""The workspace of every beamformer: one subcarrier, one antenna set, and the users being served.

Served users fill the first `count` places of each per-user array, and routines pass `count` along.
"""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Integers, Records
from beampick.compiled.jit import allocator, inline, routine
from beampick.compiled.linalg import abs2, times
from beampick.compiled.rows import inner
from beampick.model import NEGLIGIBLE, Model
from beampick.rates import secrecy_rate

# One record per served user. The first three describe it; the rest follows from the beams.
USER = np.dtype(
    [
        ("id", np.int64),  # its number in the model
        ("weight", np.float64),
        ("error", np.float64),  # variance of its channel estimate
        ("amplitude", np.complex128),  # h_k w_k
        ("power", np.float64),  # ‖w_k‖²
        ("share", np.float64),  # of the budget: power, weighted by the antennas' costs
        ("leakage", np.float64),
        ("disturbance", np.float64),  # noise, interference and estimation error
        ("rate", np.float64),  # log(1 + sinr) − log(1 + leakage), which may be negative
        ("price", np.float64),  # value lost per unit of disturbance at this user
        ("leak_price", np.float64),  # value lost per unit of its leakage
        ("target", np.float64),  # the share it is about to get
        ("toll", np.float64),  # value that the others lose per unit of its share
    ],
    align=True,
)


class Link(NamedTuple):
    users: Records  # (K,) of USER
    eavesdroppers: int
    eavesdropper_error: float
    rows: Complexes  # (K + J, n): conjugated channels: the served users, then the eavesdroppers
    beams: Complexes  # (K, n)
    previous: Complexes  # (K, n) the beams before the last step
    heard: Floats  # (K, K): the power of beam k at user i
    cost: Floats  # (n,) of power at each antenna; the budget is Σ cost·power ≤ 1
    # Scratch space of `steering`:
    metric: Floats  # (n,) the column weights in `gram`; a leading 0 marks it as stale
    gram: Complexes  # (K + J, K + J)
    factor: Complexes  # (K + J, K + J)
    block: Complexes  # (J, J)
    mix: Complexes  # (K + J,)
    weighted: Complexes  # (1, n)


@allocator
def new_link(model: Model, antennas: int) -> Link:
    k, terminals = len(model.weights), model.rows.shape[1]
    j = terminals - k
    return Link(
        np.empty(k, USER),
        j,
        model.eavesdropper_error,
        np.empty((terminals, antennas), np.complex128),
        np.empty((k, antennas), np.complex128),
        np.empty((k, antennas), np.complex128),
        np.empty((k, k), np.float64),
        np.empty(antennas, np.float64),
        np.empty(antennas, np.float64),
        np.empty((terminals, terminals), np.complex128),
        np.empty((terminals, terminals), np.complex128),
        np.empty((j, j), np.complex128),
        np.empty(terminals, np.complex128),
        np.empty((1, antennas), np.complex128),
    )


@routine
def load(link: Link, model: Model, subcarrier: int, antennas: Integers, served: Flags) -> int:
    """Takes in the `served` users that these antennas reach, and returns their count."""
    rows, users = model.rows[subcarrier], len(model.weights)
    count = 0
    for k in range(users):
        if served[k]:
            gain = 0.0
            for n in range(len(antennas)):
                link.rows[count, n] = rows[k, antennas[n]].conjugate()
                gain += abs2(link.rows[count, n])
            if gain > NEGLIGIBLE:
                user = link.users[count]
                user.id, user.weight, user.error = k, model.weights[k], model.user_error[k]
                count += 1
    for n in range(len(antennas)):
        link.cost[n] = 1.0
        for j in range(link.eavesdroppers):
            link.rows[count + j, n] = rows[users + j, antennas[n]].conjugate()
    link.metric[0] = 0.0
    return count


@routine
def store(link: Link, count: int, level: float, beams: Complexes) -> float:
    """Writes the beams out at `level` times their power, and returns their value.

    Users without a positive rate are silenced, which only helps the others.
    """
    for k in range(beams.shape[0]):
        for n in range(beams.shape[1]):
            beams[k, n] = 0
    value = 0.0
    for k in range(count):
        user = link.users[k]
        sinr, leakage = (
            level * abs2(user.amplitude) / (1 + level * (user.disturbance - 1)),
            level * user.leakage,
        )
        # The margin keeps rounding from passing for a rate, and NaNs pass so that they are noticed.
        if not sinr <= leakage * (1 + 1e-9):
            value += user.weight * secrecy_rate(sinr, leakage)
            for n in range(beams.shape[1]):
                beams[user.id, n] = times(link.beams[k, n], math.sqrt(level))
    return value


@routine
def receive(link: Link, count: int) -> None:
    """Passes the beams through the channels."""
    antennas = link.rows.shape[1]
    for k in range(count):
        user = link.users[k]
        power = share = 0.0
        for n in range(antennas):
            power += abs2(link.beams[k, n])
            share += abs2(link.beams[k, n]) * link.cost[n]
        user.power, user.share, user.leakage = power, share, link.eavesdropper_error * power
        for i in range(count + link.eavesdroppers):
            amplitude = inner(link.beams, k, link.rows, i, antennas)
            if i >= count:
                user.leakage += abs2(amplitude)
            elif i == k:
                user.amplitude, link.heard[k, i] = amplitude, 0.0
            else:
                link.heard[k, i] = abs2(amplitude)


@inline
def amplify(link: Link, count: int, k: int, level: float) -> None:
    """Multiplies the power of beam k by `level`, keeping what `receive` found up to date."""
    user, gain = link.users[k], math.sqrt(level)
    user.amplitude = times(user.amplitude, gain)
    user.power *= level
    user.share *= level
    user.leakage *= level
    for i in range(count):
        link.heard[k, i] *= level
    for n in range(link.beams.shape[1]):
        link.beams[k, n] = times(link.beams[k, n], gain)


@routine
def amplify_all(link: Link, count: int, level: float) -> None:
    for k in range(count):
        amplify(link, count, k, level)


@inline
def spent(link: Link, count: int) -> float:
    """The share of the budget in use."""
    total = 0.0
    for k in range(count):
        total += link.users[k].share
    return total


@inline
def disturb(link: Link, count: int) -> None:
    """Sums up each user's disturbance."""
    power = 0.0
    for k in range(count):
        power += link.users[k].power
    for i in range(count):
        disturbance = 1 + link.users[i].error * power
        for k in range(count):
            disturbance += link.heard[k, i]
        link.users[i].disturbance = disturbance


@routine
def assess(link: Link, count: int) -> float:
    """The weighted sum of the rates, negative ones included, for beams already received."""
    disturb(link, count)
    value = 0.0
    for k in range(count):
        user = link.users[k]
        user.rate = secrecy_rate(abs2(user.amplitude) / user.disturbance, user.leakage)
        value += user.weight * user.rate
    return value


@inline
def measure(link: Link, count: int) -> float:
    receive(link, count)
    return assess(link, count)


@inline
def price(link: Link, count: int) -> float:
    """Sets the prices of disturbance and leakage, and returns the slope of the value in log power."""
    slope = 0.0
    for k in range(count):
        user = link.users[k]
        signal = abs2(user.amplitude)
        user.price = max(user.weight * signal / (user.disturbance * (user.disturbance + signal)), 1e-150)
        user.leak_price = user.weight / (1 + user.leakage)
        slope += user.price - user.leak_price * user.leakage
    return slope


@routine
def copy_beams(source: Complexes, target: Complexes, count: int) -> None:
    for k in range(count):
        for n in range(source.shape[1]):
            target[k, n] = source[k, n]


@routine
def dismiss(link: Link, count: int, k: int) -> int:
    """Stops serving user k and returns the new count. The link must be measured again."""
    last, end = count - 1, count - 1 + link.eavesdroppers
    link.users[k] = link.users[last]
    for n in range(link.rows.shape[1]):
        link.beams[k, n] = link.beams[last, n]
        link.rows[k, n] = link.rows[last, n]
        link.rows[last, n] = link.rows[end, n]
    link.metric[0] = 0.0
    return last


@routine
def dismiss_starved(link: Link, count: int, least_share: float) -> int:
    """Stops serving users with next to no power, and returns the new count of a measured link."""
    before, least = count, least_share * spent(link, count)
    for k in range(before - 1, -1, -1):
        if link.users[k].share <= least:
            count = dismiss(link, count, k)
    if count < before:
        measure(link, count)
    return count


@routine
def dismiss_surplus(link: Link, count: int) -> int:
    """Stops serving the least promising users until the antennas can null the rest; returns their count."""
    antennas = link.rows.shape[1]
    for k in range(count):
        link.users[k].rate = math.log1p(inner(link.rows, k, link.rows, k, antennas).real)
    while count > max(antennas - link.eavesdroppers, 1):
        count = dismiss(link, count, least_valuable(link, count))
    return count


@inline
def least_valuable(link: Link, count: int) -> int:
    """The user with the lowest weighted rate."""
    worst, lowest = 0, math.inf
    for k in range(count):
        if link.users[k].weight * link.users[k].rate <= lowest:
            worst, lowest = k, link.users[k].weight * link.users[k].rate
    return worst
