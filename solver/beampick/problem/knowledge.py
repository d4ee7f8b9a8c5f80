"""From a problem to its `Knowledge`: predicts from any soundings, and lists the sources of draws."""

import numpy as np

from beampick.arrays import Floats
from beampick.channels.forecast import Forecast
from beampick.channels.knowledge import Block, Knowledge, Truth
from beampick.channels.model import Model, counts
from beampick.channels.sources import PredictionErrors, Source, WhiteErrors
from beampick.compiled.clock import Clock
from beampick.prediction import forecast
from beampick.problem import Problem, given_of
from beampick.problem.modelling import decoding_outage, secrecy_outage, spans_band, stated_errors
from beampick.problem.samples import with_samples

_WORST_ERROR_DB = 60  # the top of the scale of `csi_error_db`


def knowledge_of(problem: Problem, clock: Clock) -> Knowledge:
    """Rows that there is no time to predict count as unknown."""
    model, soundings, samples = given_of(problem)
    if not spans_band(problem):
        return Knowledge(model)
    outage, first_known, error_db = decoding_outage(problem), int(model.first_rows[-1]), None
    user_sources: list[Source] = []
    eavesdropper_sources: list[Source] = []
    stated = model
    if soundings is not None and problem.sounding_age_ms is not None:
        predicted = forecast(soundings, problem.sounding_age_ms, clock)
        user_error, variances = stated_errors(problem, predicted.power, model.first_rows, model.variances)
        stated = model._replace(user_error=user_error, variances=variances)
        model, error_db = _predicted(stated, predicted)
        users, known = predicted.part(slice(first_known)), predicted.part(slice(first_known, None))
        # An unknown row may be anything, so it is not even credited with the luck of a white one.
        users = users.scaled(np.where(users.channels.any((1, 2)), 1.0, 0.0))
        user_sources.append(PredictionErrors(slice(None), users))
        if len(known.power):
            eavesdropper_sources.append(PredictionErrors(slice(len(known.power)), known))
    if outage and stated.user_error.any():
        user_sources.append(WhiteErrors(slice(None), stated.user_error.repeat(counts(model.first_rows))))
    if stated.variances.any():
        eavesdropper_sources.append(WhiteErrors(slice(len(stated.variances)), stated.variances))

    model = model._replace(outage=secrecy_outage(problem) if eavesdropper_sources else 0.0)
    eavesdroppers = rehearsed = Truth(
        model.rows[:, first_known:], eavesdropper_sources, secrecy_outage(problem)
    )
    decoders = Truth(model.rows[:, :first_known], user_sources, outage)
    if samples is not None:
        model, eavesdroppers, rehearsed = with_samples(model, eavesdroppers, samples)
    return Knowledge(model, Block(decoders, eavesdroppers, rehearsed), error_db)


def _predicted(model: Model, predicted: Forecast) -> tuple[Model, Floats]:
    """The model on the predicted rows, with their errors taken to be white; and the users' errors in dB."""
    first_known, error = model.first_rows[-1], predicted.error
    rows, variances = model.rows.copy(), model.variances.copy()
    rows[:, : len(error)] = predicted.channels.swapaxes(0, 1)
    variances[: len(error) - first_known] += error[first_known:]
    errors, powers = (
        np.add.reduceat(each[:first_known], model.first_rows[:-1]) for each in (error, predicted.power)
    )
    user_error = model.user_error + errors / counts(model.first_rows)
    return model._replace(rows=rows, user_error=user_error, variances=variances), relative_db(errors, powers)


def relative_db(errors: Floats, powers: Floats) -> Floats:
    """A terminal that was never heard has an error of 0 dB, as nothing is known of it."""
    ratios = np.divide(errors, powers, out=np.ones(len(powers)), where=powers > 0)
    decibels: Floats = np.minimum(10 * np.log10(ratios + 1e-30), _WORST_ERROR_DB)
    return decibels
