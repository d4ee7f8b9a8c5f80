"""Fits beams, noise and the split of power for up to eight candidates of a scene at once."""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Flags, Floats
from beampick.beams.bundle import bundle_at, error_price, set_prices, typical_leak_price
from beampick.compiled.algebra.lanes import WIDTH, Lanes, any_less, if_less, lane_of, wide
from beampick.compiled.algebra.matrices import TINY
from beampick.compiled.clock import Clock, expired
from beampick.compiled.jit import kernel, routine
from beampick.layers.band import Band, Candidates, jamming_at, link_at, load, new_band
from beampick.layers.fairness import (
    ASSURED,
    PART,
    Balance,
    Goal,
    control_power,
    forecast,
    infer_weights,
    merit,
    new_balance,
)
from beampick.layers.individual import Genes, Heritage, Individual
from beampick.layers.jamming import jamming_share, new_jammer
from beampick.layers.scene import Scene
from beampick.layers.steps import Workspace, account, aim, allocate, boost
from beampick.layers.streams import new_terminal
from beampick.layers.survey import Drawing, new_surveyor, plan_drawing


class _Schedule(NamedTuple):
    steps: int  # at most
    fair_steps: int  # the same with targets, which take longer to settle
    last_survey: int  # the step. It only measures, and leaves the beams time to follow it
    draws: int  # in the last survey on one subcarrier; a band needs far fewer
    tolerance: float
    gives_up: bool  # floors that prove out of reach


_ROUGH, _FINAL = _Schedule(3, 30, 2, 32, 1e-3, False), _Schedule(60, 80, 5, 1024, 1e-4, True)
# With targets, full steps overshoot. Directions take ever shorter strides, and powers a steady pace.
_STRIDE_DECAY, _SHORTEST_STRIDE, _PACE = 0.5, 0.15, 0.7
_INFERENCES, _CONTROLS = 2, 3  # in a step; they cost little beside the directions
_URGENCY = 0.3  # as in `infer_weights`, on a band

_MERIT, _ESTIMATE, _PART, _JAMMING = range(4)


class _Fitted(NamedTuple):
    """The fields of `Individual`, with a leading axis of candidates."""

    columns: Complexes
    rates: Floats
    figures: Floats  # (4,) as numbered above
    combiners: Complexes
    weights: Floats
    uplink: Floats
    exposure: Floats


def fit(
    scene: Scene,
    goal: Goal,
    candidates: list[Genes],
    heritage: Heritage,
    required: Flags,
    final: bool,
    clock: Clock,
) -> list[Individual]:
    """Roughly, to rank them, or to the end. Past the deadline each still gets closed-form beams."""
    antennas, served, jamming = map(np.array, zip(*candidates, strict=True))
    (count, subcarriers, streams), users = served.shape, len(goal.weights)
    fitted = _Fitted(
        columns=np.empty((count, subcarriers, streams + scene.jammers, antennas.shape[1]), np.complex128),
        rates=np.empty((count, users)),
        figures=np.zeros((count, 4)),
        combiners=np.empty((count, *heritage.combiners.shape), np.complex128),
        weights=np.empty((count, users)),
        uplink=np.zeros((count, streams + 1)),
        exposure=np.zeros((count, len(scene.variances) + 1)),
    )
    start, schedule = (
        Candidates(antennas, served | required, jamming, required, *heritage),
        _FINAL if final else _ROUGH,
    )
    _fit(scene, goal, start, schedule, plan_drawing(scene, schedule.draws), fitted, clock)
    served = np.asarray(fitted.columns[:, :, :streams].any(3))
    return [
        Individual(
            goal,
            fitted.columns[c],
            fitted.rates[c],
            achieved,
            max(-1e300, estimate),
            Genes(antennas[c], served[c], share),
            Heritage(fitted.combiners[c], fitted.weights[c], part),
            fitted.uplink[c],
            fitted.exposure[c],
        )
        for c, (achieved, estimate, part, share) in enumerate(fitted.figures.tolist())
    ]


@kernel
def _fit(
    scene: Scene,
    goal: Goal,
    start: Candidates,
    schedule: _Schedule,
    drawing: Drawing,
    fitted: _Fitted,
    clock: Clock,
) -> None:
    (_, count, size), antennas, eavesdroppers = (
        start.combiners.shape,
        start.antennas.shape[1],
        len(scene.variances),
    )
    band, balance = new_band(scene, start), new_balance(goal, start.weights, start.objective_part)
    terminal = new_terminal(size, count + eavesdroppers, eavesdroppers, antennas)
    work = Workspace(
        band, balance, terminal, new_jammer(scene, antennas), new_surveyor(scene, antennas, drawing)
    )
    _export(band, balance, _iterate(work, scene, goal, start, schedule, fitted, clock), fitted)


@routine
def _iterate(
    work: Workspace,
    scene: Scene,
    goal: Goal,
    start: Candidates,
    schedule: _Schedule,
    fitted: _Fitted,
    clock: Clock,
) -> Lanes:
    """Each step sweeps the whole band, so a deadline finds it equally good. Returns the last estimate."""
    band, balance, scratch, owners = work.band, work.balance, work.terminal.basis, scene.first_streams
    fair, one_subcarrier = goal.max_min, len(scene.rows) == 1
    for floor in goal.floors:
        fair |= floor > 0
    last_survey = schedule.last_survey if scene.outage or scene.jammers else 0
    best = estimate = before = wide(-math.inf)
    for step in range((schedule.fair_steps if fair else schedule.steps) + 1):
        surveys = 0 < step <= last_survey and step != 3
        stride = max(_STRIDE_DECAY ** (step - 1), _SHORTEST_STRIDE) if fair else 1.0
        for b in range(len(band.portion)):
            if not step:
                load(band, scene, start, b)
            elif expired(clock):
                return estimate
            aim(work, scene, b, step, stride, surveys, step < last_survey, clock)
        balances = fair and (step > 0 or len(band.portion) <= WIDTH or not expired(clock))
        for _ in range(_INFERENCES * balances):
            account(band, balance, owners, scratch)
            infer_weights(balance, goal, 0.0 if one_subcarrier else _URGENCY)
        allocate(band, balance, owners, _PACE if fair else 1.0, one_subcarrier)
        for control in range(1 + _CONTROLS * balances):
            if control:
                control_power(balance, goal)
                boost(band, balance, owners)
            account(band, balance, owners, scratch)

        # Merits from before a survey were measured by another rule.
        achieved, best = max(wide(-1e300), merit(balance, goal)), wide(-math.inf) if surveys else best
        _keep_best(band, balance, if_less(best, achieved, 1, 0), achieved, fitted)
        best = max(best, achieved)
        estimate, error = (
            forecast(balance, goal, schedule.gives_up and step >= 2) if fair else (best, wide(0))
        )
        progress = estimate if fair else achieved
        change, before = abs(progress - before) / (abs(estimate) + TINY), progress
        if step > max(last_survey, 2) and not any_less(schedule.tolerance, max(change, 0.1 * error)):
            break
    return estimate


@routine
def _keep_best(band: Band, balance: Balance, better: Lanes, achieved: Lanes, fitted: _Fitted) -> None:
    count = band.bundles.beams.shape[1]
    for b in range(len(band.portion) if any_less(0, better) else 0):
        for c in range(band.best.shape[1]):
            source = band.bundles.beams[b, c] if c < count else band.jamming.beams[b, c - count]
            amplitude = band.amplitudes[b, min(c, count)]
            for n in range(len(source)):
                sent = if_less(0, amplitude, source[n] * amplitude, wide(0j))
                band.best[b, c, n] = if_less(0, better, sent, band.best[b, c, n])
    for c in range(len(fitted.rates)):
        if lane_of(better, c):
            fitted.figures[c, _MERIT] = lane_of(achieved, c)
            for k in range(fitted.rates.shape[1]):
                fitted.rates[c, k] = balance.sums[ASSURED, k, c]


@routine
def _export(band: Band, balance: Balance, estimate: Lanes, fitted: _Fitted) -> None:
    candidates, subcarriers = fitted.columns.shape[:2]
    for c in range(candidates):
        fitted.figures[c, _ESTIMATE], fitted.figures[c, _PART] = (
            lane_of(estimate, c),
            balance.scalars[PART, c],
        )
        for k in range(fitted.weights.shape[1]):
            fitted.weights[c, k] = balance.weights[k, c]
    for b in range(len(band.portion)):
        bundle, exposure = bundle_at(band.bundles, b), jamming_at(band, b).exposure
        streams, count = bundle.streams, len(bundle.beams)
        multiplier, share = set_prices(streams, count), jamming_share(bundle)
        leak_price = typical_leak_price(streams, count)
        ridge = (
            multiplier / max(1 - share, 1e-3)
            + error_price(streams, count)
            + leak_price * bundle.leak_error[0]
        )
        for lane in range(WIDTH):
            c, f, counts = link_at(candidates, subcarriers, b, lane)
            if not counts:
                continue
            for column in range(band.best.shape[1]):
                for n in range(band.best.shape[2]):
                    fitted.columns[c, f, column, n] = band.best[b, column, n, lane]
            for s in range(count):
                fitted.uplink[c, s] += lane_of(streams.price[s] / ridge, lane) / subcarriers
                for r in range(fitted.combiners.shape[3]):
                    fitted.combiners[c, f, s, r] = band.combiners[b, s, r, lane]
            for j in range(len(exposure)):
                fitted.exposure[c, j] += exposure[j, lane] / subcarriers
            fitted.exposure[c, len(exposure)] += bundle.leak_error[0, lane] / subcarriers
            fitted.uplink[c, count] += lane_of(leak_price / ridge, lane) / subcarriers
            fitted.figures[c, _JAMMING] += lane_of(share, lane) / subcarriers
