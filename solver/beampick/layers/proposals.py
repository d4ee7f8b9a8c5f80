"""Candidates that are worth a fit.

Near a fitted candidate, a scene is to first order a problem of the core's: combiners make a row of each
stream, multipliers become weights, and jamming whitens the eavesdroppers. The core's search can then
shortlist antennas and streams by its proxy.
"""

import math
from collections.abc import Iterator

import numpy as np

from beampick.arrays import Flags, Floats, Integers
from beampick.compiled.clock import Clock, expired
from beampick.layers.individual import Genes, Heritage, Individual, normalised
from beampick.layers.scene import Scene, combine, stream_owners
from beampick.model import Model
from beampick.search.shortlist import shortlist

_FIRST_JAMMING = 0.3  # of the budget; the best share runs from 0.05 to 0.7
_NEWCOMER = 0.3  # of its weight


def first_model(model: Model, scene: Scene, heritage: Heritage, required: Flags) -> Model:
    """Before any fit. Jamming is taken to hide the errors, given as much room as there are eavesdroppers."""
    # With room for every stream none need be held in, and holding a user's first would let its second lead.
    if len(scene.user_error) < len(required) <= model.chains - len(scene.variances):
        required = np.zeros_like(required)
    most = max(model.chains - len(scene.variances), 1) if scene.jammers or required.any() else len(required)
    return model._replace(
        weights=normalised(heritage.weights[stream_owners(scene)]),
        eavesdropper_error=0.0 if scene.jammers else model.eavesdropper_error,
        required=required,
        most_served=min(max(most, int(required.sum())), len(required)),
    )


def model_near(parent: Individual, model: Model, scene: Scene, required: Flags) -> Model:
    (_, served, jamming), owners, streams = parent.genes, stream_owners(scene), len(required)
    weights, uplink, leak_error = parent.heritage.weights[owners], parent.uplink[:-1], parent.exposure[-1]
    powers = np.full(streams + len(scene.variances), 1 - jamming)
    if any_required := required.any():
        # Their multipliers and uplink powers hold only near the parent, so each is taken half way, as its
        # root. The proxy scores them by 1 − exp(−rate), whose slope the factor makes up for.
        slopes = np.exp(np.minimum(parent.rates[owners], 30))
        weights = np.where(required, np.sqrt(weights) * slopes, weights)
    if not jamming:
        # A user that comes in must first pay for the leakage that those who are served have behind them.
        absent = (parent.rates <= 0) & (np.diff(scene.first_streams) > scene.error_rank)
        weights = np.where(absent[owners] & ~required, _NEWCOMER * weights, weights)
    weights, in_use = normalised(weights), served.mean(0)
    shares = weights / max(weights @ in_use, weights.max())
    if any_required:
        # The proxy shares out the uplink's power by weight, and the rows make up the difference.
        wanted = np.sqrt(uplink * uplink.mean()) * (1 + model.user_error)
        np.divide(wanted, shares, out=powers[:streams], where=required & (uplink > 0))
    if jamming:
        # Jamming is only as good as the room that the nulls leave it, so these count for more than they leak.
        powers[streams:] = np.sqrt(parent.exposure[:-1])
    else:
        typical = max(shares**2 @ in_use, 1e-3)
        powers[streams:] = parent.exposure[:-1] * (parent.uplink[-1] * (1 / typical + leak_error))
    return model._replace(
        rows=combine(scene, parent.heritage.combiners) * np.sqrt(np.fmin(powers, 1e9))[:, None],
        weights=weights,
        eavesdropper_error=float(leak_error),
        required=required,
        most_served=max(int(served.sum(1).max()), int(required.sum()), 1) if jamming else streams,
    )


def propose(
    model: Model,
    scene: Scene,
    parent: Individual | None,
    start: Integers,
    rounds: float,
    seed: int,
    clock: Clock,
) -> list[Genes]:
    """The likeliest first. `start` holds the antennas to begin at."""
    served = parent.genes.served if parent else np.zeros((len(model.rows), len(model.weights)), np.bool_)
    jamming = ((parent and parent.genes.jamming) or _FIRST_JAMMING) if scene.jammers else 0.0
    listed = shortlist(model, start, served, math.ceil(rounds), seed, clock)
    best, *others = (Genes(*each, jamming) for each in zip(*listed, strict=True))
    if parent is None and not expired(clock):
        others[:0] = _specialists(model, scene, best._replace(antennas=start), rounds / 2, seed, clock)
    if not (scene.jammers or scene.outage):
        return [best, *others]
    # The proxy cannot tell what the eavesdroppers' errors cost, or what jamming gains from more room.
    base = parent.genes._replace(jamming=jamming) if parent else best
    resized = [base._replace(served=streams) for streams in _resized(model, scene, base.served, parent)]
    return [best, *resized, *[base._replace(jamming=0.0)] * bool(jamming), *others]


def _specialists(
    model: Model, scene: Scene, start: Genes, rounds: float, seed: int, clock: Clock
) -> Iterator[Genes]:
    """Candidates that the proxy underrates where users have several streams."""
    owners, users = stream_owners(scene), len(scene.user_error)

    def among(allowed: Flags, model: Model) -> Genes:
        served, part = np.zeros_like(start.served), model.for_users(np.flatnonzero(allowed))
        antennas, streams = shortlist(
            part, start.antennas, served.compress(allowed, 1), math.ceil(rounds), seed, clock
        )
        served[:, allowed] = streams[0]
        return Genes(antennas[0], served, start.jamming)

    if len(owners) > users > model.chains - len(scene.variances):
        # Where chains are scarce, second streams can crowd out better first ones.
        yield among(np.isin(np.arange(len(owners)), scene.first_streams), model)
    if scene.outage and len(owners) > users:
        # Streams of one user leak less together than apart, and no more than the eavesdroppers can separate.
        ranks = (-np.bincount(owners, _worth(model).mean(0))).argsort().argsort()[owners]
        known = int(scene.rows[0, scene.first_rows[-1] :].any(1).sum())
        fitting = min(max(model.chains - known, 1) * users / len(owners), users)
        for count in sorted({1, max(math.floor(fitting), 1), math.ceil(fitting)}):
            allowed = (ranks < count) | model.required
            genes = among(allowed, model._replace(eavesdropper_error=0.0))
            yield genes._replace(served=genes.served | (allowed & (allowed.sum() <= model.chains)))


def alike_over_band(served: Flags, model: Model, scene: Scene) -> Flags:
    """As many users and streams of each as `served` has, on every subcarrier the worthiest."""
    owners, starts = stream_owners(scene), scene.first_streams[:-1]
    counts = np.add.reduceat(served, starts, axis=1, dtype=int)
    users = max(round(np.count_nonzero(counts) / len(counts)), 1)
    leading = np.arange(len(owners)) - starts[owners] < round(counts.sum() / max(np.count_nonzero(counts), 1))
    ranks = (-np.add.reduceat(_worth(model) * leading, starts, axis=1)).argsort(1).argsort(1)
    alike: Flags = leading & (ranks[:, owners] < users)
    return alike


def _worth(model: Model) -> Floats:
    """F × S: of each stream alone."""
    worth: Floats = model.weights * np.log1p((abs(model.rows[:, : len(model.weights)]) ** 2).sum(2))
    return worth


def _resized(model: Model, scene: Scene, served: Flags, parent: Individual | None) -> list[Flags]:
    """The streams without the weakest few, and with one more."""
    worth = _worth(model)
    if parent is not None:
        worth = model.weights * (parent.rates[stream_owners(scene)] + 1e-3 * worth)
    weakest = np.where(served & ~model.required, worth, np.inf).argsort(1).argsort(1)
    step = max(model.chains // 16, 1)
    fewer = [
        served & ((weakest >= count) | model.required) for count in (step, 2 * step)[: 1 if parent else 2]
    ]
    more = served.copy()
    more[np.arange(len(more)), np.where(served, -np.inf, worth).argmax(1)] = True
    return [streams for streams in (*fewer, more) if streams.any()]
