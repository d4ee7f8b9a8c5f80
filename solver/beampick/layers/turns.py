"""Which streams take turns on which subcarriers, where the chains cannot serve all users at once.

A fit only trims and revives streams one by one. Here the core's search chooses them afresh under a series of
weights, and each stretch of the band then takes whichever of these plans serves the goal best.
"""

import numpy as np

from beampick.arrays import Complexes, Flags, Floats, Integers
from beampick.compiled.clock import Clock, expired
from beampick.layers.fairness import Goal
from beampick.model import Model
from beampick.search.loop import search_from

_PLANS = 12
_STRETCHES = 64  # at most
_CHUNK = 64  # subcarriers that are rated at once, which bounds the memory
_PENALTY = 30.0  # on a shortfall, in units of the objective


def take_turns(
    model: Model, owners: Integers, goal: Goal, weights: Floats, clock: Clock
) -> tuple[Flags, Floats]:
    """The streams to serve (F, S) on all of the model's antennas, and weights at which they suit the goal.

    With no floor and no minimum, the given weights are kept.
    """
    plans, rates, logs = [], [], [np.log(weights)]
    membership = owners[:, None] == np.arange(len(weights))
    for turn in range(_PLANS if goal.max_min or goal.floors.any() else 1):
        if turn and expired(clock):
            break
        trial = np.exp(logs[-1] - logs[-1].max()).clip(1e-6)[owners]
        beams = search_from(
            model._replace(weights=trial / trial.mean()),
            None,
            np.zeros(len(owners), np.bool_),
            1e-3,
            0,
            clock,
        )[0].beams
        plans.append(beams.any(2))
        parts = (slice(f, f + _CHUNK) for f in range(0, len(beams), _CHUNK))
        rates.append(np.concatenate([_rates(model, part, beams[part]) for part in parts]) @ membership)
        mean = rates[-1].mean(0)
        target = _targets(goal, np.mean(rates, (0, 1)))
        step = np.clip((target - mean) / np.maximum(target, 1e-9), -1, 1) * 1.5 / (1 + turn) ** 0.5
        lightest = -np.inf if goal.max_min else np.log(goal.weights + 1e-9)
        logs.append(np.maximum(logs[-1] + step, lightest))
    chosen = _mix(np.array(rates), goal)
    weights = np.exp(np.array(logs)[chosen].mean(0))
    return np.array(plans)[chosen, np.arange(len(chosen))], weights


def _rates(model: Model, part: slice, beams: Complexes) -> Floats:
    """F × S."""
    streams = beams.shape[1]
    heard, powers = abs(model.rows[part] @ beams.mT) ** 2, (abs(beams) ** 2).sum(2)
    disturbance = heard[:, :streams].sum(2, where=~np.eye(streams, dtype=bool))
    sinr = heard.diagonal(0, 1, 2) / (1 + disturbance + model.user_error * powers.sum(1, keepdims=True))
    rates: Floats = np.log1p(sinr) - np.log1p(heard[:, streams:].sum(1) + model.eavesdropper_error * powers)
    return rates.clip(0)


def _targets(goal: Goal, rates: Floats) -> Floats:
    counted = goal.weights > 0
    level = np.median(rates[counted] / goal.weights[counted]) if goal.max_min and counted.any() else 0
    return np.maximum(goal.floors, level * goal.weights)


def _mix(rates: Floats, goal: Goal) -> Integers:
    """A plan for each subcarrier, by changing one stretch at a time. `rates` is plans × F × K."""
    subcarriers = rates.shape[1]
    starts = np.unique(np.arange(_STRETCHES) * subcarriers // _STRETCHES)
    parts, stretches = np.add.reduceat(rates, starts, axis=1) / subcarriers, np.arange(len(starts))
    chosen = np.full(len(starts), _worth(parts.sum(1), goal).argmax())
    for _ in range(2 * len(starts) if len(rates) > 1 else 0):
        now = parts[chosen, stretches]
        worth = _worth(now.sum(0) + parts - now, goal)
        plan, stretch = np.unravel_index(worth.argmax(), worth.shape)
        if worth[plan, stretch] <= worth[chosen[0], 0] + 1e-9:
            break
        chosen[stretch] = plan
    return chosen.repeat(np.diff(starts, append=subcarriers))


def _worth(rates: Floats, goal: Goal) -> Floats:
    """Smooth enough that no single stretch has to close a whole gap: the fit will trade the rest."""
    short = np.maximum(goal.floors - rates, 0) ** 2 / np.maximum(goal.floors, 1e-9)
    counted = goal.weights > 0
    if goal.max_min and counted.any():
        value = ((rates[..., counted] / goal.weights[counted] + 1e-3) ** -3).mean(-1) ** (-1 / 3)
    else:
        value = rates @ goal.weights
    worth: Floats = value - _PENALTY * short.sum(-1)
    return worth
