"""What a follower has missed of late: whether a new miss is like those, and the draw that it gives.

The error of a class of bins at a lead τ is taken to be c · e(τ), where e is the filter's own variance and c
is by how much the class really missed more, as in `replay`. A miss over a gap g is scaled to the lead τ by

    √(c · e(τ) / (c · e(g) + noise)),   class by class.
"""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Complexes, Floats, Integers
from beampick.compiled.algebra.rows import abs2, times
from beampick.compiled.jit import kernel
from beampick.tracking.replay import energies_of, trend
from beampick.tracking.window import CLASSES, Filters, Layout, extrapolate

_DRAWS = 8  # past misses that are kept
_MEMORY = 0.85  # the weight of past misses against the next
_FURTHEST = 2  # of several new soundings, this one's miss is kept: a later one's is too large to say much
_FAR = 3  # times the miss that was expected
_FEW_ENTRIES = 16  # so few scatter enough to double that
_QUIET = 0.5  # of the usual miss outside the active bins: less is no longer independent noise
_SMOOTHED = 0.11  # that `shared` may be. An estimator that averages over time gives about 0.2
_CHANCE = 0.3  # over the root of the bins, for its scatter
_NO_ERROR = 1e-30
_OUTSIDE = CLASSES  # the class of the bins that are not active


class Misses(NamedTuple):
    # Running means, of each class:
    excess: Floats  # the misses' energy, without their noise
    foreseen: Floats  # e at their gaps
    factors: Floats  # c
    outside: float  # that of the power in a bin that is not active, with its noise
    shared: float  # a quicker one of `News.shared`, over the energy outside
    errors: Complexes  # (n, F, M) the latest draws, over the root of Σ c · e
    power: float  # of an entry of those
    trend: float  # the factor on them that the latest call for

    @staticmethod
    def first(errors: Complexes, variance: float, expected: Floats, outside: float) -> "Misses":
        """From a fit's `errors`, with that `variance` in an entry, at a lead where e is as `expected`."""
        factor = max(variance * errors[0].size / expected.sum(), 1)
        draws: Complexes = (errors[-_DRAWS:] / math.sqrt(factor * expected.sum())).astype(np.complex64)
        power = sum(energies_of(draws)) / draws.size
        return Misses(
            factor * expected, expected, np.full(CLASSES + 1, factor), outside, 0.0, draws, power, 1.0
        )

    def after(self, news: "News", layout: Layout, filters: Filters, sure_noise: float) -> "Misses | None":
        """None if a new sounding is missed by far more than usual, or if their noise is not as it was."""
        predicted, expected = extrapolate(filters, news.leads)
        missed = _by_class(news.seen, predicted, news.energies, layout.classes)
        if not _is_usual(missed, expected, self.factors, layout.sizes, sure_noise, self.outside):
            return None
        shared = self.shared
        if news.shared is not None:
            shared = (shared + news.shared / (missed[0, _OUTSIDE] + _NO_ERROR)) / 2
            if shared > _SMOOTHED + _CHANCE / math.sqrt(layout.sizes[_OUTSIDE]):
                return None
        kept = min(len(missed), _FURTHEST) - 1
        noise = sure_noise * layout.sizes
        excess = _MEMORY * self.excess + (1 - _MEMORY) * (missed[kept] - noise)
        foreseen = _MEMORY * self.foreseen + (1 - _MEMORY) * expected[kept]
        outside = _MEMORY * self.outside + (1 - _MEMORY) * missed[kept, _OUTSIDE] / layout.sizes[_OUTSIDE]
        factors, scales = _scales(excess, foreseen, expected[kept], expected[-1], noise)

        # The whole sounding is scaled as the bins outside are, and then the active ones are corrected.
        corrections = _corrections(news.seen[kept], predicted[kept], scales, layout.classes)
        error = layout.to_channels(corrections, news.soundings.shape[1])
        error += float(scales[_OUTSIDE]) * news.soundings[kept]
        errors = np.concatenate((self.errors[1 - _DRAWS :], error))
        energies = energies_of(errors)
        return Misses(
            excess, foreseen, factors, outside, shared, errors, sum(energies) / errors.size, trend(energies)
        )


class News(NamedTuple):
    """Of n soundings, scaled and without drift."""

    soundings: Complexes  # (n, F, M)
    seen: Complexes  # (n, active) their active bins
    energies: Floats  # (n,)
    shared: (
        float | None
    )  # the first one's correlation outside those bins with the one before, less two before
    leads: Floats  # (n + 1,) their gaps to the window, and then the lead that the draws are for


@kernel
def _by_class(seen: Complexes, predicted: Complexes, energies: Floats, classes: Integers) -> Floats:
    """The misses' energies (n, classes + 1). Bins outside are predicted as 0, and missed by all they hold."""
    missed = np.zeros((len(seen), CLASSES + 1))
    for t in range(len(seen)):
        inside = 0.0
        for b in range(len(classes)):
            missed[t, classes[b]] += abs2(seen[t, b] - predicted[t, b])
            inside += abs2(seen[t, b])
        missed[t, _OUTSIDE] = max(energies[t] - inside, 0.0)
    return missed


@kernel
def _is_usual(
    missed: Floats, expected: Floats, factors: Floats, sizes: Floats, noise: float, usual_outside: float
) -> bool:
    for t in range(len(missed)):
        total = error = entries = 0.0
        for c in range(CLASSES + 1):
            total += missed[t, c]
            error += factors[c] * expected[t, c]
            entries += sizes[c]
        if total > _FAR * (1 + _FEW_ENTRIES / entries) * (error + noise * entries):
            return False
        # At a long gap, only this still shows a burst. Some of the error strays there as directions go stale.
        outside = missed[t, _OUTSIDE] / sizes[_OUTSIDE]
        scatter = 1 + _FEW_ENTRIES / sizes[_OUTSIDE]
        if (
            not _QUIET * usual_outside / scatter
            <= outside
            <= _FAR * scatter * usual_outside + error / entries
        ):
            return False
    return True


@kernel
def _scales(
    excess: Floats, foreseen: Floats, then: Floats, now: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """c, and the scale of each class, where e was as `then` for the miss and is as `now` for the draw."""
    factors = np.empty(CLASSES + 1)
    scales = np.empty(CLASSES + 1)
    total = 0.0
    for c in range(CLASSES + 1):
        # To miss by less than a true spectrum would is luck, in taking out the noise.
        factors[c] = max(excess[c] / (foreseen[c] + _NO_ERROR), 1.0)
        total += factors[c] * now[c]
    for c in range(CLASSES + 1):
        scales[c] = math.sqrt(factors[c] * now[c] / total / (factors[c] * then[c] + noise[c] + _NO_ERROR))
    return factors, scales


@kernel
def _corrections(seen: Complexes, predicted: Complexes, scales: Floats, classes: Integers) -> Complexes:
    corrections = np.empty((1, len(seen)), np.complex128)
    for b in range(len(seen)):
        corrections[0, b] = times(seen[b] - predicted[b], scales[classes[b]]) - times(
            seen[b], scales[_OUTSIDE]
        )
    return corrections
