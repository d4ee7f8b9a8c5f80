"""How much power beams of fixed direction should get."""

import math

from beampick.beams.link import Link, amplify, spent
from beampick.compiled.jit import inline, routine
from beampick.compiled.linalg import abs2


@routine
def water_fill(link: Link, count: int) -> None:
    """Gives each user the share that maximises its own rate less what it costs the others.

    That is weight·log((1 + gain·p) / (1 + leak·p)) − (toll + λ)·p, with λ set to meet the budget.
    """
    error_price = 0.0
    for k in range(count):
        error_price += link.users[k].price * link.users[k].error

    # Start where one user would take the whole budget. From there Newton's method rises to the root.
    multiplier = 0.0
    for k in range(count):
        user = link.users[k]
        toll = error_price * user.power
        for i in range(count):
            toll += link.users[i].price * link.heard[k, i]
        user.toll = toll / user.share
        gain, leak = _gains(link, k)
        multiplier = max(multiplier, user.weight * (gain - leak) / ((1 + gain) * (1 + leak)) - user.toll)

    for _ in range(30):
        total = decline = 0.0
        for k in range(count):
            user = link.users[k]
            gain, leak = _gains(link, k)
            cost = user.toll + multiplier
            excess = user.weight * (gain - leak) / cost - 1
            user.target = 0.0
            if excess > 0:
                root = math.sqrt((gain + leak) ** 2 + 4 * gain * leak * excess)
                user.target = 2 * excess / (gain + leak + root)
                total += user.target
                decline += (excess + 1) / (cost * root)
        if not total > 1.01:
            break
        multiplier += (total - 1) / decline

    # At vanishing SNR rounding can leave everyone out, and the shares are best left alone.
    if total > 0:
        for k in range(count):
            amplify(link, count, k, link.users[k].target / link.users[k].share)


@routine
def best_level(link: Link, count: int) -> float:
    """The factor on all power that maximises the value within the budget.

    Full power is not best once estimation error or interference grows as fast as the signal.
    """
    full = 1 / max(spent(link, count), 1e-300)
    if _slope(link, count, full) >= 0:
        return full
    high, low = full, full / 16
    while _slope(link, count, low) < 0:
        if low < 1e-20 * full:
            return full  # no level has a positive value, and better directions are found at this one
        high, low = low, low / 16
    for _ in range(8):
        middle = math.sqrt(low * high)
        if _slope(link, count, middle) < 0:
            high = middle
        else:
            low = middle
    return math.sqrt(low * high)


@inline
def _gains(link: Link, k: int) -> tuple[float, float]:
    """SINR and leakage per unit of share."""
    user = link.users[k]
    return abs2(user.amplitude) / (user.disturbance * user.share), user.leakage / user.share


@inline
def _slope(link: Link, count: int, level: float) -> float:
    slope = 0.0
    for k in range(count):
        user = link.users[k]
        signal, disturbance = abs2(user.amplitude), 1 + level * (user.disturbance - 1)
        gained = signal / (disturbance * (disturbance + level * signal))
        slope += user.weight * (gained - user.leakage / (1 + level * user.leakage))
    return slope
