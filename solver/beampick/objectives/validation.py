"""Holds the rates that will be promised to their targets.

Under an outage the beamformer only estimates those rates. So they are found on draws that it has not seen,
and the beams are fitted again to make up the difference, with a margin for the error of sampling.
"""

from collections.abc import Callable

import numpy as np

from beampick.arrays import Floats
from beampick.beams.fitting import Fit
from beampick.channels.model import Model
from beampick.channels.normals import PROMISE, VALIDATION
from beampick.compiled.clock import expired
from beampick.objectives.interfaces import Search

# Above a floor: nats, or that share of a small floor. Each is a look at the draws that the promise rests on,
# and a search without jamming may have as many, which makes `promise.ranks.LOOKS`.
_MARGINS = 0.025, 0.15


def meets_floors(model: Model, fit: Fit, search: Search) -> bool:
    rates = fit.rates
    if not search.is_exact and (rates + _MARGINS[1] >= model.floors).all():
        rates = search.promised(fit, VALIDATION) - _margin(model, _MARGINS[0])
    return bool((rates >= model.floors).all())


def in_proportion(model: Model) -> Model:
    """Raising all rates in proportion to their floors is the surest way to meet them."""
    zeros = np.zeros(len(model.floors))
    return model._replace(weights=zeros, shares=model.floors / model.floors.mean(), floors=zeros)


def best_validated(
    model: Model, fits: list[Fit], search: Search, standing: Callable[[Model, Floats], tuple[float, ...]]
) -> Fit:
    """The best of the `fits`, and of new fits for the first."""
    if search.is_exact or expired(search.clock):
        return max(fits, key=lambda fit: standing(model, fit.rates))

    def leader(margin: float) -> Fit:
        """An answer that clears its floors by a margin is likelier to meet them on other draws."""

        def rank(answer: tuple[Fit, Floats]) -> tuple[float, ...]:
            usual = standing(model, answer[1])
            return usual[0], standing(model, answer[1] - _margin(model, margin / 2))[0], *usual

        return max(answers, key=rank)[0]

    # Draws are dear, and would not bring back an answer that is far behind.
    fits = [
        fit for fit in fits if standing(model, fit.rates + 2 * _MARGINS[1]) >= standing(model, fits[0].rates)
    ]
    answers, looked = [(fit, search.promised(fit, VALIDATION)) for fit in fits], []
    latest, rates = answers[0]
    aim = model._replace(
        shares=model.shares * (latest.rates > 0), floors=model.floors * (latest.rates >= model.floors)
    )
    for margin in _MARGINS:
        offsets = latest.rates - rates + _margin(aim, margin)
        again = search.refit(aim, latest, offsets)
        if (again.rates - offsets < aim.floors)[aim.floors > 0].any():
            again = search.refit(in_proportion(aim), latest, offsets)
        if expired(search.clock):
            break
        latest, rates = again, search.promised(again, VALIDATION)
        answers.append((latest, rates))
        best = leader(margin)
        if not aim.floors.any():
            return best
        promised = search.promised(best, PROMISE)
        looked.append((standing(model, promised), margin, best))
        if (promised >= aim.floors).all():
            break
    return max(looked)[2] if looked else leader(_MARGINS[0])


def _margin(model: Model, margin: float) -> Floats:
    return margin * np.minimum(model.floors + 0.05, 1) * (model.floors > 0)
