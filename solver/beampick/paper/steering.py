"""The closed-form beams of FP's W block, for one link.

The equations are those of `beams.steering`, in which every antenna costs the same. FP must solve them
exactly for each user to keep its guarantee of ascent, and PDD on all M antennas of a single link.
"""

import math

from beampick.compiled.algebra.matrices import cholesky, copy, solve_lower, solve_upper
from beampick.compiled.algebra.rows import add_multiple, inner, times
from beampick.compiled.jit import routine
from beampick.paper.link import Link, measure


@routine
def steer(link: Link, count: int, multiplier: float) -> None:
    """Sets each beam to Bᴴz, for the current prices and this multiplier of the budget."""
    factor, mix, size, antennas = link.factor, link.mix, count + link.eavesdroppers, link.rows.shape[1]
    if link.stale[0]:
        link.stale[0] = False
        for i in range(size):
            for j in range(i + 1):
                link.gram[i, j] = inner(link.rows, j, link.rows, i, antennas)
    error_price = ridge = leak_price = 0.0
    for k in range(count):
        error_price += link.users[k].price * link.users[k].error
    for k in range(count):
        own_price = link.users[k].leak_price
        own_ridge = multiplier + error_price + own_price * link.eavesdropper_error
        if own_ridge != ridge:
            ridge, leak_price = own_ridge, 0.0
            copy(link.gram, factor, size, size)
            for i in range(count):
                factor[i, i] += ridge / link.users[i].price
            cholesky(factor, 0, count, size)
            copy(factor[count:, count:], link.block, link.eavesdroppers, link.eavesdroppers)
        if own_price != leak_price:
            leak_price = own_price
            copy(link.block, factor[count:, count:], link.eavesdroppers, link.eavesdroppers)
            for i in range(count, size):
                factor[i, i] += ridge / leak_price
            cholesky(factor, count, size, size)
        for i in range(size):
            mix[i] = i == k
        solve_lower(factor, mix, 0, size, size)
        solve_upper(factor, mix, 0, size, size)
        for n in range(antennas):
            link.beams[k, n] = 0
        for i in range(size):
            add_multiple(link.beams, k, mix[i], link.rows, i, antennas)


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
