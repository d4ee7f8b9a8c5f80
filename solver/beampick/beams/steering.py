"""The best directions for the beams, at given prices.

At a stationary point, beam k points along

    (Σ_i price_i·h_iᴴh_i + leak_price_k·GᴴG + ridge·D)⁻¹ h_kᴴ

where the ridge is the price of power and the diagonal D says how it differs between antennas. With the
rows stacked as B and their prices as C, that is along D⁻¹Bᴴ z, where (B D⁻¹Bᴴ + ridge·C⁻¹) z = e_k. This
system has a row per terminal, however many antennas there are, and streams differ only in its
eavesdropper block: the rest is factored once for all.
"""

from beampick.beams.bundle import Bundle, error_price, free_budget, typical_leak_price
from beampick.compiled.jit import inline, routine
from beampick.compiled.lanes import Lanes, conj
from beampick.compiled.matrices import TINY, cholesky, correlate, multiply, solve_lower, solve_upper


@routine
def steer(bundle: Bundle, count: int, multiplier: Lanes, new_rows: bool) -> None:
    """Points the beams, at any length, for the streams' prices and this multiplier of the budget."""
    streams, factors, size = bundle.streams, bundle.factors, count + bundle.eavesdroppers
    factor, mix = factors.factor, factors.mix
    base_ridge, ridge = prepare_gram(bundle, count, multiplier, new_rows)
    for i in range(size):
        for j in range(i + 1):
            factor[i, j] = factors.gram[i, j]
        if i < count:
            factor[i, i] += shift(ridge, streams.price[i])
    cholesky(factor, 0, count, size)
    for i in range(bundle.eavesdroppers):
        for j in range(i + 1):
            factors.block[i, j] = factor[count + i, count + j]

    for k in range(count):
        own_ridge = base_ridge + streams.leak_price[k] * bundle.leak_error[0]
        for i in range(bundle.eavesdroppers):
            for j in range(i + 1):
                factor[count + i, count + j] = factors.block[i, j]
            factor[count + i, count + i] += shift(own_ridge, streams.leak_price[k])
        cholesky(factor, count, size, size)
        for i in range(size):
            mix[k, i] = 1.0 * (i == k)
        solve_lower(factor, mix[k], k, size, size)
        solve_upper(factor, mix[k], 0, size, size)
        for i in range(size):
            mix[k, i] = conj(mix[k, i])
    multiply(bundle.beams, mix, factors.scaled, count, bundle.rows.shape[1], size)


@routine
def prepare_gram(bundle: Bundle, count: int, multiplier: Lanes, new_rows: bool) -> tuple[Lanes, Lanes]:
    """Brings B D⁻¹Bᴴ up to date. Returns the ridge without what leaks in any direction, and with it.

    That part differs between streams, but a typical value costs only the square of its error.
    """
    streams, factors, size = bundle.streams, bundle.factors, count + bundle.eavesdroppers
    antennas, limited = bundle.rows.shape[1], bundle.amplifiers.limited
    multiplier /= free_budget(bundle)
    base_ridge = multiplier + error_price(streams, count)
    ridge = base_ridge + bundle.leak_error[0] * typical_leak_price(streams, count)
    if limited:
        for n in range(antennas):
            # Of the ridge, only the budget's part follows the antennas' costs.
            metric = factors.metric[n] = 1 / max(
                1 + multiplier / ridge * (bundle.amplifiers.cost[n] - 1), 1e-12
            )
            for i in range(size):
                factors.scaled[i, n] = bundle.rows[i, n] * metric
    if limited or new_rows:
        correlate(factors.gram, factors.scaled, bundle.rows, size, 0, antennas)
    return base_ridge, ridge


@inline
def shift(ridge: Lanes, price: Lanes) -> Lanes:
    """An entry of ridge·C⁻¹. For a row that is free to hear anything it is huge, but squares safely."""
    return min(ridge / (price + TINY), 1e40)
