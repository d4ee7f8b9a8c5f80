"""The rates that hold for given beams. Every figure that an answer reports comes from here.

`information` has the exact rates of known channels, and `outage` the level that leakage keeps to where
they are uncertain. Neither takes anything from the algorithm that made the beams.
"""

import math

import numpy as np

from beampick.arrays import Complexes, Floats
from beampick.channels.model import Model
from beampick.channels.sources import PROMISE
from beampick.compiled.clock import Clock
from beampick.compiled.jit import kernel
from beampick.promise.information import HEARD, LEAKED, POWER, information
from beampick.promise.outage import leakage_levels

_LOUDEST = 690  # nats: many streams together can pass the range of a float, and the ratio reported stops here


def promise(model: Model, sent: Complexes, budget_w: float, clock: Clock, draws: int = PROMISE) -> Floats:
    """A row for each user, with means over the band: secrecy rate in bit/s/Hz, SINR, leakage and watts.

    `sent` is F × M × (streams, then noise beams), in √W.
    """
    figures = information(model, sent, budget_w)
    if model.outage:
        figures[LEAKED] = leakage_levels(model, sent / math.sqrt(budget_w), clock, draws)
    return _means(figures, budget_w)


@kernel
def _means(figures: Floats, budget_w: float) -> Floats:
    _, subcarriers, users = figures.shape
    means = np.zeros((users, 4))
    for f in range(subcarriers):
        for k in range(users):
            heard, leaked = figures[HEARD, f, k], figures[LEAKED, f, k]
            means[k, 0] += max(heard - leaked, 0.0) / math.log(2) / subcarriers
            means[k, 1] += math.expm1(min(heard, _LOUDEST)) / subcarriers
            means[k, 2] += math.expm1(min(leaked, _LOUDEST)) / subcarriers
            means[k, 3] += figures[POWER, f, k] * budget_w / subcarriers
    return means
