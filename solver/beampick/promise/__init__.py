"""The rates that hold for given beams. Every figure that an answer reports comes from here.

`information` has the exact rates of known channels. Where those are uncertain, `outage` has the level that
leakage keeps to on each subcarrier, and `block` the rates of one code over the whole band. None takes
anything from the algorithm that made the beams.
"""

import math

import numpy as np

from beampick.arrays import Complexes, Floats
from beampick.channels.knowledge import Block, Knowledge
from beampick.channels.model import Model
from beampick.channels.normals import PROMISE
from beampick.compiled.clock import Clock, rationed
from beampick.compiled.jit import kernel
from beampick.promise.block import code_rates, leakage_rates
from beampick.promise.information import HEARD, LEAKED, POWER, information
from beampick.promise.outage import leakage_levels
from beampick.promise.sent import Sent, only_sent
from beampick.promise.subset import drawn_subcarriers, to_whole_band
from beampick.threads import slices, spread

_STRETCH = 72  # subcarriers for one thread at a time
_LOUDEST = 690  # nats: many streams together can pass the range of a float, and the ratio reported stops here


def promise(
    knowledge: Knowledge, sent: Complexes, budget_w: float, clock: Clock, purpose: int = PROMISE
) -> Floats:
    """A row for each user: secrecy rate, SINR, leakage, watts, code rate and leakage rate.

    `sent` is F × M × (streams, then noise beams), in √W. The rates are in bit/s/Hz.
    """
    model, block = knowledge.model, knowledge.block
    if not knowledge.is_drawn:
        return _exact(model, sent, budget_w)

    def known(part: slice, _: Clock) -> Floats:
        return information(model._replace(rows=model.rows[part]), sent[part], budget_w)

    figures = np.concatenate(spread(known, slices(len(sent), _STRETCH), clock), axis=1)
    used = only_sent(sent, model.first_streams, budget_w)
    if block:
        figures = _draw_block(figures, model, block, used, clock, purpose)[:, None]
    else:
        figures[LEAKED] = leakage_levels(model, used, clock, purpose)
    return _means(np.ascontiguousarray(figures), budget_w)


def _draw_block(known: Floats, model: Model, block: Block, sent: Sent, clock: Clock, purpose: int) -> Floats:
    """The figures of the whole band, from those that are `known` of each subcarrier's estimates."""
    figures: Floats = known.mean(1)
    eavesdroppers = block.eavesdroppers if purpose == PROMISE else block.rehearsed
    part = drawn_subcarriers(known.shape[1], block.users, eavesdroppers)
    is_all = len(part) == known.shape[1]
    if block.users.all_sources:
        with rationed(clock, 0.6 if eavesdroppers.all_sources else 1.0):
            rates = code_rates(block.users, model.first_rows, sent, part, clock, purpose)
        figures[HEARD] = rates if is_all else to_whole_band(rates, known[HEARD], part, 0.0)
    if eavesdroppers.all_sources:
        rates = leakage_rates(eavesdroppers, sent, part, clock, purpose)
        figures[LEAKED] = rates if is_all else to_whole_band(rates, known[LEAKED], part, math.inf)
    return figures


@kernel
def _exact(model: Model, sent: Complexes, budget_w: float) -> Floats:
    """In one call, as each that lets go of the GIL may have to queue for it."""
    return _means(information(model, sent, budget_w), budget_w)


@kernel
def _means(figures: Floats, budget_w: float) -> Floats:
    """Over the band. Where nothing is secret, nothing is sent, which counts 0 in all three rates."""
    _, subcarriers, users = figures.shape
    means = np.zeros((users, 6))
    for f in range(subcarriers):
        for k in range(users):
            heard, leaked = figures[HEARD, f, k], figures[LEAKED, f, k]
            means[k, 1] += math.expm1(min(heard, _LOUDEST)) / subcarriers
            means[k, 2] += math.expm1(min(leaked, _LOUDEST)) / subcarriers
            means[k, 3] += figures[POWER, f, k] * budget_w / subcarriers
            if heard > leaked:
                means[k, 0] += (heard - leaked) / math.log(2) / subcarriers
                means[k, 4] += heard / math.log(2) / subcarriers
                means[k, 5] += leaked / math.log(2) / subcarriers
    return means
