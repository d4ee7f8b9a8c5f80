"""The short way for a wide band on which every terminal can be nulled: prune the antennas, and fit once."""

import math

import numpy as np

from beampick.arrays import Integers
from beampick.beams.seating import fit_band
from beampick.compiled.algebra.lanes import WIDTH
from beampick.compiled.clock import Clock, affords, ration, restore, time_left
from beampick.model import Model, sampled
from beampick.outcome import Outcome
from beampick.ranking import best_antennas, gains
from beampick.search.pruning import prune

# Fitted on cells of 24 to 128 antennas, correlated or not. `make bench-cell` shows what more effort adds.
_ENTRIES = 42_000  # of the sampled channels at effort 1: 32 subcarriers at 64 antennas and 20 terminals
_SURPLUS = 1.5  # times the chains: the strongest antennas that pruning starts from
_PATIENCE = 3
_FAITHFUL, _NATS_PER_USER = 0.3, 0.5  # the score may be off by this share, or at low SNR by so much
_TIME = 0.4  # of what is left, at most


def prune_and_fit(model: Model, effort: float, clock: Clock) -> tuple[Outcome, bool]:
    """Also says whether the answer's value agrees with the score that its antennas were chosen by.

    The beamformer silences the users that are not worth serving, and pruning counts on their being few.
    """
    antennas, score = np.arange(model.chains), math.nan
    if model.chains < len(model.caps):
        previous = ration(clock, _TIME)
        antennas, score = _prune(model, effort, clock)
        restore(clock, previous)
    beams = np.empty((len(model.rows), len(model.weights), model.chains), np.complex128)
    value = max(-1.0, fit_band(model, antennas, np.ones(beams.shape[:2], np.bool_), beams, clock))
    faithful = value > 0 and not abs(value - score) > max(
        _FAITHFUL * value, _NATS_PER_USER * len(model.weights)
    )
    return Outcome(antennas, beams, 1, True, np.array([value])), faithful


def _prune(model: Model, effort: float, clock: Clock) -> tuple[Integers, float]:
    """On eight subcarriers first, which is nearly as good, and then trading on more of them."""
    subcarriers, terminals, antennas = model.rows.shape
    strengths, chosen = gains(model) * np.minimum(model.caps * model.chains, 1), np.zeros(antennas, np.bool_)
    chosen[best_antennas(model, strengths)] = True
    chosen[strengths.argsort()[-int(_SURPLUS * model.chains) :]] = True
    before, patience = time_left(clock), math.ceil(min(_PATIENCE * effort, antennas))
    merit, score = prune(model, sampled(subcarriers, WIDTH), chosen, patience, clock)

    affordable = max(int(min(effort, 64) * _ENTRIES / (terminals * antennas * WIDTH)), 1)
    blocks = min(affordable, math.ceil(subcarriers / WIDTH))
    if blocks > 1 and affords(clock, (blocks + 1) * (before - time_left(clock))):
        merit, score = prune(model, sampled(subcarriers, blocks * WIDTH), merit > 0, patience, clock)
    return best_antennas(model, merit), score
