"""From a problem to its `Knowledge`: predicts from any soundings, and lists the sources of draws."""

import numpy as np

from beampick.arrays import Complexes, Floats
from beampick.channels.knowledge import Block, Knowledge, Truth
from beampick.channels.model import Model, counts
from beampick.channels.sources import PredictionErrors, Source, WhiteErrors
from beampick.compiled.clock import Clock
from beampick.problem import Problem, given_of
from beampick.problem.modelling import decoding_outage, secrecy_outage, spans_band, stated_errors
from beampick.problem.samples import with_samples
from beampick.problem.soundings import Predicted, predict_rows, relative_db


def knowledge_of(problem: Problem, clock: Clock) -> Knowledge:
    """Rows that there is no time to predict count as unknown."""
    model, soundings, samples = given_of(problem)
    if not spans_band(problem):
        return Knowledge(model)
    if soundings is None or problem.sounding_age_ms is None:
        knowledge = Knowledge(model)
        users, eavesdroppers = _truths(problem, model, model.rows)
    else:
        predicted = predict_rows(soundings, problem.sounding_age_ms, problem.hold_ms, model.first_rows, clock)
        user_error, variances = stated_errors(problem, predicted.powers, model.first_rows, model.variances)
        stated = model._replace(user_error=user_error, variances=variances)
        error_db = _users_error_db(stated, predicted)
        knowledge = Knowledge(_planning_model(stated, predicted), None, error_db, predicted.warnings)
        users, eavesdroppers = _predicted_truths(problem, stated, predicted)

    model = knowledge.model._replace(outage=eavesdroppers.outage if eavesdroppers.sources else 0.0)
    rehearsed = eavesdroppers
    if samples is not None:
        model, eavesdroppers, rehearsed = with_samples(model, eavesdroppers, samples)
    return knowledge._replace(model=model, block=Block(users, eavesdroppers, rehearsed))


def _truths(problem: Problem, stated: Model, estimates: Complexes) -> tuple[Truth, Truth]:
    """Of the users and the eavesdroppers, under the errors that the caller stated."""
    outage = decoding_outage(problem)
    first_known = stated.first_rows[-1]
    user_sources: list[Source] = []
    eavesdropper_sources: list[Source] = []
    if outage and stated.user_error.any():
        user_sources.append(WhiteErrors(slice(None), stated.user_error.repeat(counts(stated.first_rows))))
    if stated.variances.any():
        eavesdropper_sources.append(WhiteErrors(slice(len(stated.variances)), stated.variances))
    return (
        Truth(estimates[:, :first_known], user_sources, outage),
        Truth(estimates[:, first_known:], eavesdropper_sources, secrecy_outage(problem)),
    )


def _predicted_truths(problem: Problem, stated: Model, predicted: Predicted) -> tuple[Truth, Truth]:
    """The same, with the errors of prediction on top."""
    estimates = np.zeros_like(stated.rows)
    for row, forecast in enumerate(predicted.forecasts):
        estimates[:, row] = forecast.channels
    users, eavesdroppers = _truths(problem, stated, estimates)
    first_known = stated.first_rows[-1]
    users = users.with_replay(PredictionErrors(slice(None), predicted.forecasts[:first_known]))
    if known := predicted.forecasts[first_known:]:
        eavesdroppers = eavesdroppers.with_replay(PredictionErrors(slice(len(known)), known))
    return users, eavesdroppers


def _planning_model(stated: Model, predicted: Predicted) -> Model:
    """On the predicted rows, with their errors taken to be white."""
    first_known = stated.first_rows[-1]
    sounded = len(predicted.errors)
    rows = stated.rows.copy()
    rows[:, :sounded] = predicted.planned
    variances = stated.variances.copy()
    variances[: sounded - first_known] += predicted.errors[first_known:]
    user_error = stated.user_error + _per_user(stated, predicted.errors)
    return stated._replace(rows=rows, user_error=user_error, variances=variances)


def _users_error_db(model: Model, predicted: Predicted) -> Floats:
    is_credited = np.array([forecast.power > 0 for forecast in predicted.forecasts])
    errors = np.where(is_credited, predicted.errors, predicted.powers)
    return relative_db(_per_user(model, errors), _per_user(model, predicted.powers))


def _per_user(model: Model, of_rows: Floats) -> Floats:
    """The mean over each user's antennas."""
    totals = np.add.reduceat(of_rows[: model.first_rows[-1]], model.first_rows[:-1])
    means: Floats = totals / counts(model.first_rows)
    return means
