"""A stand-in for the WSSR that needs no beams.

Stack the eavesdroppers and the served users as the rows of B, each scaled by the root of its power in
the dual uplink, and let P = (I + B_S B_Sᴴ)⁻¹ over the chosen antennas S. Then −log P_kk is the rate of
user k under an MMSE receiver that treats the eavesdroppers as interference, and the score is the
weighted sum of these rates. docs/search.md says when it is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Flags, Floats, Integers, Records
from beampick.compiled.algebra.lanes import Lanes
from beampick.compiled.algebra.rows import inner
from beampick.compiled.jit import allocator, inline, routine
from beampick.model import Model

# The antennas are chosen on at most this many subcarriers, spread over the band;
# on fewer if their tableaus would exceed this many entries.
_SAMPLES, _ENTRIES = 16, 2**21
# Louder channels are scaled down to this SNR, beyond which P drowns in rounding.
_LOUDEST = 1e11

# The operating point, which `race.retune` takes from the best beams so far.
TUNING = np.dtype(
    [
        ("level", np.float64),  # the share of the budget in use
        ("wariness", np.float64),  # the eavesdroppers' uplink power beyond a user's
        ("quiet", np.float64),  # turns all rows down alike, as their ratios matter most where they overlap
    ]
)


class Proxy(NamedTuple):
    model: Model
    samples: Integers  # the subcarriers that stand for the band
    uniform: bool  # whether all weights are 1, which spares logarithms
    ceiling: float  # the share of the budget that the amplifiers can deliver
    reach: Floats  # (M,) the amplitude that each allows, relative to an even share of that
    energy: Floats  # (K + J,) each row's SNR on N average antennas, on its best sampled subcarrier
    tuning: Records  # (1,) of TUNING
    gains: Floats  # (K + J,) each row's uplink amplitude for the current users
    members: Integers  # (K,) the served users


@allocator
def new_proxy(model: Model) -> Proxy:
    subcarriers, terminals, antennas = model.rows.shape
    affordable = max(_ENTRIES // ((model.chains + terminals) * antennas), 1)
    samples = np.empty(min(subcarriers, _SAMPLES, affordable), np.int64)
    for s in range(len(samples)):
        samples[s] = (2 * s + 1) * subcarriers // (2 * len(samples))
    ceiling = 0.0
    for cap in model.caps:
        ceiling = max(ceiling, min(cap * model.chains, 1.0))
    reach = np.empty(antennas, np.float64)
    for m in range(antennas):
        reach[m] = math.sqrt(min(model.caps[m] * model.chains / ceiling, 1.0))
    energy = np.zeros(terminals)
    for f in samples:
        for row in range(terminals):
            total = inner(model.rows[f], row, model.rows[f], row, antennas).real
            energy[row] = max(energy[row], total * model.chains / antennas)
    uniform = True
    for k in range(len(model.weights)):
        uniform &= abs(model.weights[k] - 1) < 1e-9 and not model.required[k]
    gains, members = np.empty(terminals, np.float64), np.empty(len(model.weights), np.int64)
    proxy = Proxy(model, samples, uniform, ceiling, reach, energy, np.empty(1, TUNING), gains, members)
    tune(proxy, ceiling, 0.0)
    return proxy


@inline
def tune(proxy: Proxy, level: float, wariness: float) -> None:
    tuning = proxy.tuning[0]
    tuning.level, tuning.wariness, tuning.quiet = level, wariness, 1.0
    for k in range(len(proxy.members)):
        tuning.quiet = min(tuning.quiet, _LOUDEST * (1 / level + proxy.model.user_error[k]) / proxy.energy[k])


@routine
def set_gains(proxy: Proxy, served: Flags) -> tuple[int, float]:
    """Shares the power among the served users by weight, and lists them in `members`.

    Returns their count, and the score that they lose through the error in the eavesdroppers' channels.
    Other users get the gain they would have in a served user's place.
    """
    model, users, level = proxy.model, len(served), proxy.tuning[0].level
    count, total = 0, 0.0
    for k in range(users):
        if served[k]:
            proxy.members[count] = k
            count += 1
            total += model.weights[k]
    loss = typical = 0.0
    for k in range(users):
        proxy.gains[k] = user_gain(proxy, k, max(total, model.weights[k]))
        if served[k]:
            power = level * model.weights[k] / total
            typical += power * model.weights[k] / total
            if model.eavesdropper_error:
                loss += model.weights[k] * math.log1p(model.eavesdropper_error * power)
    for row in range(users, len(proxy.gains)):
        proxy.gains[row] = eavesdropper_gain(proxy, row, typical)
    return count, loss


@inline
def user_gain(proxy: Proxy, user: int, total_weight: Lanes) -> Lanes:
    """Like the next, for a number or for lanes."""
    model, tuning = proxy.model, proxy.tuning[0]
    power = tuning.quiet * tuning.level * model.weights[user] / (1 + model.user_error[user] * tuning.level)
    return math.sqrt(power / total_weight)


@inline
def eavesdropper_gain(proxy: Proxy, row: int, typical_power: Lanes) -> Lanes:
    tuning = proxy.tuning[0]
    power = (typical_power + tuning.wariness) / (1 + proxy.model.eavesdropper_error * typical_power)
    return math.sqrt(min(tuning.quiet * power, 10 * _LOUDEST / proxy.energy[row]))
