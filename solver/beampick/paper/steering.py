"""The closed-form beams of FP's W block, for one link.

The equations are those of `beams.steering`, in which every antenna costs the same. FP must solve them
exactly for each user to keep its guarantee of ascent, and PDD on all M antennas of a single link.
"""

import math

from beampick.compiled.algebra.linalg import cholesky, solve_lower, solve_upper, times
from beampick.compiled.algebra.rows import add_multiple, inner
from beampick.compiled.jit import inline, routine
from beampick.paper.link import Link, measure


@routine
def steer(link: Link, count: int, multiplier: float) -> None:
    """Sets each beam to Bᴴz, for the current prices and this multiplier of the budget."""
    if link.stale[0]:
        link.stale[0] = False
        for i in range(count + link.eavesdroppers):
            for j in range(i + 1):
                link.gram[i, j] = inner(link.rows, j, link.rows, i, link.rows.shape[1])
    error_price = ridge = leak_price = 0.0
    for k in range(count):
        error_price += link.users[k].price * link.users[k].error
    for k in range(count):
        own_price = link.users[k].leak_price
        own_ridge = multiplier + error_price + own_price * link.eavesdropper_error
        if own_ridge != ridge:
            ridge, leak_price = own_ridge, 0.0
            _factor_users(link, count, ridge)
        if own_price != leak_price:
            leak_price = own_price
            _factor_eavesdroppers(link, count, ridge / leak_price)
        _aim(link, count, k)


@routine
def start_nulling(link: Link, count: int) -> float:
    """Regularised zero-forcing of users and eavesdroppers, with power by weight. Returns the value."""
    total, antennas = 0.0, link.rows.shape[1]
    for k in range(count):
        total += link.users[k].weight
    for k in range(count):
        user = link.users[k]
        user.price = user.weight / total / (1 + user.error)
        user.leak_price = 1 / (count + link.eavesdropper_error)
    steer(link, count, 1.0)
    for k in range(count):
        power = max(inner(link.beams, k, link.beams, k, antennas).real, 1e-300)
        for n in range(antennas):
            link.beams[k, n] = times(link.beams[k, n], math.sqrt(link.users[k].weight / total / power))
    return measure(link, count)


@inline
def _factor_users(link: Link, count: int, ridge: float) -> None:
    size = count + link.eavesdroppers
    for i in range(size):
        for j in range(i + 1):
            link.factor[i, j] = link.gram[i, j]
    for k in range(count):
        link.factor[k, k] += ridge / link.users[k].price
    cholesky(link.factor, size, count)


@inline
def _factor_eavesdroppers(link: Link, count: int, shift: float) -> None:
    for i in range(link.eavesdroppers):
        for j in range(i + 1):
            link.block[i, j] = link.factor[count + i, count + j]
        link.block[i, i] += shift
    cholesky(link.block, link.eavesdroppers, link.eavesdroppers)


@inline
def _aim(link: Link, count: int, k: int) -> None:
    eavesdroppers, mix, antennas = link.eavesdroppers, link.mix, link.rows.shape[1]
    size = count + eavesdroppers
    for i in range(size):
        mix[i] = i == k
    solve_lower(link.factor, mix, size, count)
    solve_lower(link.block, mix[count:], eavesdroppers, eavesdroppers)
    solve_upper(link.block, mix[count:], eavesdroppers, eavesdroppers)
    solve_upper(link.factor, mix, size, count)

    for n in range(antennas):
        link.beams[k, n] = 0
    for i in range(size):
        add_multiple(link.beams, k, mix[i], link.rows, i, antennas)
