"""Optimises the beams of the candidates that might win, and keeps the best answer so far."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Records
from beampick.beams.amplifiers import store_within_limits
from beampick.beams.ascent import ascend
from beampick.beams.link import Link, copy_beams, load, new_link
from beampick.beams.steering import start_nulling
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import allocator, inline, routine
from beampick.model import Model
from beampick.selection.search.pool import CHAMPION, SIZE, TRIAL, Pool, copy
from beampick.selection.search.proxy import Proxy
from beampick.selection.search.users import Chooser, choose_users

_STEPS, _TOLERANCE = 100, 1e-4  # convergence is fast: about 1e-7 of the value is left after that
_SUBCARRIERS_PER_RACE = 64  # beyond its first two candidates

# Figures are means over the subcarriers.
STANDING = np.dtype(
    [
        ("value", np.float64),  # the champion's; −∞ until there is one
        ("power", np.float64),  # that it uses
        ("strength", np.float64),  # its Σ (exp(rate) − 1) over the users
        ("bias", np.float64),  # the most by which a value has exceeded its score
    ]
)


class Referee(NamedTuple):
    standing: Records  # (1,) of STANDING
    best: Complexes  # (F, K, N) the champion's beams
    trial: Complexes  # (F, K, N)
    caps: Floats  # (N,)
    served: Flags  # (K,)
    link: Link


@allocator
def new_referee(model: Model, best: Complexes) -> Referee:
    standing = np.empty(1, STANDING)
    standing[0].value = standing[0].bias = -math.inf
    caps, served = np.empty(model.chains, np.float64), np.empty(len(model.weights), np.bool_)
    return Referee(
        standing, best, np.empty(best.shape, np.complex128), caps, served, new_link(model, model.chains)
    )


@routine
def race(referee: Referee, chooser: Chooser, proxy: Proxy, pool: Pool, doubt: float, clock: Clock) -> None:
    """Fits new candidates, best score first, while they might win. Afterwards there is a champion.

    A score may be off by the share `doubt`, and by more where the proxy has proved biased.
    """
    standing = referee.standing[0]
    allowed = 2 + _SUBCARRIERS_PER_RACE // len(referee.best)
    for rank in range(SIZE):
        place = pool.ranking[rank]
        if pool.fitted[place]:
            continue
        score, bias = pool.scores[place] / len(proxy.samples), standing.bias
        hopeless = bias > -math.inf and score + bias + 0.5 * abs(bias) + doubt * abs(score) < standing.value
        if hopeless or allowed == 0:
            break
        pool.fitted[place], allowed = True, allowed - 1
        standing.bias = max(bias, _fit(referee, chooser, proxy, pool, place, clock) - score)
    if standing.value == -math.inf:
        _fit(referee, chooser, proxy, pool, TRIAL, clock)


@routine
def _fit(referee: Referee, chooser: Chooser, proxy: Proxy, pool: Pool, place: int, clock: Clock) -> float:
    """Optimises a candidate's beams, crowns it if it wins, and returns its value.

    Past the deadline the first candidate gets closed-form beams, and a later one is abandoned.
    """
    model, link, served, standing = proxy.model, referee.link, referee.served, referee.standing[0]
    antennas, subcarriers, first = pool.antennas[place], len(model.rows), standing.value == -math.inf
    for n in range(len(antennas)):
        referee.caps[n] = model.caps[antennas[n]]
    bar = standing.value if subcarriers == 1 else -math.inf

    value = power = strength = 0.0
    for f in range(subcarriers):
        late = expired(clock)
        if late and not first:
            return -math.inf
        sample = f * len(proxy.samples) // subcarriers
        for k in range(len(served)):
            served[k] = pool.served[place, sample, k]
        if f != proxy.samples[sample] and not late:
            choose_users(chooser, proxy, f, antennas, served, clock)
        count = load(link, model, f, antennas, served)
        start_nulling(link, count, proxy.tuning[0].wariness)
        count, _ = ascend(link, count, _STEPS, _TOLERANCE, bar, clock)
        for k in range(count):
            user = link.users[k]
            power += user.power
            strength += math.expm1(max(user.rate, 0.0) + math.log1p(link.eavesdropper_error * user.power))
        value += store_within_limits(link, count, referee.caps, bar, referee.trial[f], clock)

    value /= subcarriers
    if first or value > standing.value:
        # A champion that is not a number gives way to any other.
        standing.value = value if value >= 0 else -1.0
        standing.power, standing.strength = power / subcarriers, strength / subcarriers
        copy(pool, place, CHAMPION)
        for f in range(subcarriers):
            copy_beams(referee.trial[f], referee.best[f], len(served))
    return value


@inline
def retune(referee: Referee, proxy: Proxy) -> bool:
    """Moves the proxy to the champion's operating point, if that is far off. Old scores are then void.

    For one user this is Dinkelbach's method: a set beats the champion exactly when its score does.
    """
    standing, tuning = referee.standing[0], proxy.tuning[0]
    if standing.value > 0:
        level, wariness = min(standing.power, proxy.ceiling), standing.power / standing.strength
    else:
        # No one has a positive rate yet, so look harder for nulls.
        level, wariness = tuning.level, 30 * (tuning.wariness + tuning.level)
    warier = abs(wariness - tuning.wariness) > 0.03 * wariness + 0.1 * level
    moved = warier or abs(level - tuning.level) > 0.3 * level
    if moved:
        tuning.level, tuning.wariness, standing.bias = level, wariness, -math.inf
    return bool(moved)
