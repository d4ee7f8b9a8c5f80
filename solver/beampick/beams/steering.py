"""The closed-form beam directions that every beamformer here is built on.

At a stationary point, beam k points along

    (Σ_i price_i·h_iᴴh_i + leak_price_k·GᴴG + ridge_k·D)⁻¹ h_kᴴ

where the ridge is the price of power and the diagonal D says how it differs between antennas. With the
rows stacked as B and their prices as C, that equals D⁻¹Bᴴ z / price_k, where (B D⁻¹Bᴴ + ridge·C⁻¹) z = e_k.
This system has a row per terminal, however many antennas there are, and users differ only in its
eavesdropper block: the rest is factored once for all.
"""

from beampick.beams.link import Link, amplify, assess, receive
from beampick.compiled.jit import inline, routine
from beampick.compiled.linalg import cholesky, solve_lower, solve_upper, times
from beampick.compiled.rows import add_multiple, inner


@routine
def steer(link: Link, count: int, multiplier: float, slack: float) -> None:
    """Sets each beam to D⁻¹Bᴴ z, for the current prices and this multiplier of the budget.

    A user reuses the factors of the one before if its prices differ by at most the share `slack`.
    """
    error_price = 0.0
    for k in range(count):
        error_price += link.users[k].price * link.users[k].error
    ridge = leak_price = 0.0
    for k in range(count):
        own_price = link.users[k].leak_price
        own_ridge = multiplier + error_price + own_price * link.eavesdropper_error
        if abs(own_ridge - ridge) > slack * own_ridge:
            ridge, leak_price = own_ridge, 0.0
            _update_gram(link, count, multiplier / ridge)
            _factor_users(link, count, ridge)
        if abs(own_price - leak_price) > slack * own_price:
            leak_price = own_price
            _factor_eavesdroppers(link, count, ridge / leak_price)
        _aim(link, count, k)


@routine
def start_nulling(link: Link, count: int, wariness: float) -> float:
    """Regularised zero-forcing of users and eavesdroppers, with power by weight. Returns the value.

    `wariness` prices leakage above interference; 0 prices them alike.
    """
    total = 0.0
    for k in range(count):
        total += link.users[k].weight
    for k in range(count):
        user = link.users[k]
        user.price = user.weight / total / (1 + user.error)
        user.leak_price = (1 / count + wariness) / (1 + link.eavesdropper_error / count)
    steer(link, count, 1.0, 0.0)
    receive(link, count)
    for k in range(count):
        user = link.users[k]
        amplify(link, count, k, user.weight / total / max(user.share, 1e-300))
    return assess(link, count)


@inline
def _update_gram(link: Link, count: int, budget_part: float) -> None:
    """Brings B D⁻¹Bᴴ up to date. Of the ridge, only the budget's part follows the antennas' costs."""
    stale = False
    for n in range(len(link.cost)):
        metric = 1 / max(1 + budget_part * (link.cost[n] - 1), 1e-12)
        stale |= metric != link.metric[n]
        link.metric[n] = metric
    if stale:
        for i in range(count + link.eavesdroppers):
            for n in range(len(link.cost)):
                link.weighted[0, n] = times(link.rows[i, n], link.metric[n])
            for j in range(i + 1):
                link.gram[i, j] = inner(link.rows, j, link.weighted, 0, len(link.cost))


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
    eavesdroppers, mix, antennas = link.eavesdroppers, link.mix, len(link.cost)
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
    for n in range(antennas):
        link.beams[k, n] = times(link.beams[k, n], link.metric[n])
