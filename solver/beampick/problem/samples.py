"""Splits an eavesdropper's samples: some shape the beams, and the others, unseen, set the level of leakage.

That is split conformal prediction. At an outage of 0 no other place matters, and all samples do both.
"""

import math

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.channels.knowledge import Truth
from beampick.channels.model import Model
from beampick.channels.normals import TRAINING, Normals
from beampick.channels.sources import Samples, deviations

_CALIBRATING = 0.45  # of the samples, about
_CAUTION = 0.9  # of the outage is aimed at, where there are samples enough
_MOST_DRAWS, _FEWEST_DRAWS = 256, 32  # that the beamformer steers against
_WORK = 2**20  # products for its covariances, in a step
_GUIDES = 12  # rows of samples that the choice of antennas is guided by
_BLUR = 0.5  # its amplitude, where there is one training sample for each chain
_DRAWS_PER_CHAIN = 8  # fewer samples are repeated, each time with another blur


def with_samples(model: Model, others: Truth, samples: Complexes) -> tuple[Model, Truth, Truth]:
    """The model with draws to steer against, and the eavesdroppers for the promise and for validation.

    The `samples` (S, F, rows, M) pool with the `others`.
    """
    (count, subcarriers, size, antennas), first = samples.shape, others.estimates.shape[1]
    estimates = np.concatenate((others.estimates, np.zeros_like(samples[0])), axis=1)
    work = (first + size) * model.chains**2 * len(model.weights) * min(subcarriers, 8)
    most = min(max(_WORK // work, _FEWEST_DRAWS), _MOST_DRAWS)
    is_fair = bool((model.floors + model.shares).any())

    def truth(order: Integers, blur: float = 0.0, outage: float = others.outage) -> Truth:
        sources = [*others.sources, Samples(slice(first, None), samples, order, blur)]
        return Truth(estimates, sources, outage, 0 if blur else len(order), others.replayed)

    if others.outage:
        # Fair rates are fitted again to the levels that they met, which takes a margin in the chance.
        outage = max(others.outage / (1 + is_fair), 1 / count)
        training, calibration = _split(count, outage, most)
        blur = min(_BLUR * model.chains / len(training), 1) ** 2
        trained, promised = truth(training, blur), truth(calibration, outage=outage)
        draws = max(len(training), min(_DRAWS_PER_CHAIN * model.chains, most))
    else:
        training = np.argsort(-_threats(model, samples))[:most]
        trained, promised, draws = truth(training), truth(np.arange(count)), len(training)
    normals = Normals(TRAINING)
    errors = deviations(trained.all_sources, first + size, np.arange(antennas), range(draws), normals)
    drawn = np.ascontiguousarray(errors.transpose(1, 2, 0, 3) + estimates[:, None])
    model = _guided(model, samples[training], others.outage)._replace(draws=drawn, outage=others.outage)
    return model, promised, trained if others.outage and not is_fair else promised


def _split(count: int, outage: float, most: int) -> tuple[Integers, Integers]:
    """The calibration samples are so many that a whole rank falls on the chance that is aimed at."""
    chance = _CAUTION * outage
    ranks = max(round(_CALIBRATING * count * chance), 1)
    training = min(max(count + 1 - math.ceil(ranks / chance), 1), most)
    # Neighbours in a survey are alike, so the order is mixed.
    order = np.random.default_rng(0).permutation(count)
    return order[:training], order[training:]


def _threats(model: Model, samples: Complexes) -> Floats:
    """What each sample would hear of beams straight at the users."""
    users = model.rows[:, : model.first_rows[-1]]
    beams = users.conj().mT / (np.linalg.norm(users, axis=(0, 2)) + 1e-150)
    count, subcarriers, _, antennas = samples.shape
    heard = samples.swapaxes(0, 1).reshape(subcarriers, -1, antennas) @ beams
    threats: Floats = (abs(heard.reshape(subcarriers, count, -1)) ** 2).sum((0, 2))
    return threats


def _guided(model: Model, training: Complexes, outage: float) -> Model:
    """With rows for the most threatening samples, and a white error for the rest.

    These stand in for the draws where those are too many: in the proxy, and in the paper's methods.
    """
    count, subcarriers, size, antennas = training.shape
    powers = (abs(training) ** 2).mean((1, 2, 3))
    # Jamming evens out the samples, as it reaches each as well as the beams do.
    ceiling = np.median(powers) if model.noise_beams else np.quantile(powers, 1 - outage)
    scales = np.minimum(ceiling / (powers + 1e-300), 1)
    order = np.argsort(-_threats(model, training) * scales)
    guides, rest = np.split(order, [max(_GUIDES // size, 1)])
    share = 1 / max(4 * count * outage, 1)  # their pool then leaks a few times the mean, as a quantile does
    rows = training[guides] * np.sqrt(share * scales[guides, None, None, None])
    variances = np.full(len(guides) * size, share * (powers * scales)[rest].sum() / len(guides))
    rows = np.concatenate((model.rows, rows.swapaxes(0, 1).reshape(subcarriers, -1, antennas)), axis=1)
    return model._replace(
        rows=np.ascontiguousarray(rows),
        variances=np.concatenate((model.variances, variances)),
    )
