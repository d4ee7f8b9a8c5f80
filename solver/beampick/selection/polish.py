"""The streams on each subcarrier, where the objective is a sum over subcarriers.

On fixed antennas those do not depend on each other. So the whole band is fitted for the proxy's next best
streams, and each subcarrier keeps whichever beams are really worth more.
"""

from collections.abc import Callable

from beampick.arrays import Flags
from beampick.beams.fitting import Fit
from beampick.beams.linearisation import Linearisation, WarmStart
from beampick.compiled.clock import Clock, expired
from beampick.selection.streams import plan_streams

_WORTHWHILE = 1e-3  # the gain of a pass, as a share of the value


def polish(
    best: Fit, linear: Linearisation, fit: Callable[[Flags, WarmStart], Fit], clock: Clock, plans: int
) -> Fit:
    """Tries up to so many plans for the band. `fit` finds the beams for one."""
    model, settles, values = best.model, True, best.link_rates @ best.model.weights
    while plans > 0 and not expired(clock):
        before, served = values.sum(), best.served
        for plan in plan_streams(model, linear, best.antennas, served, settles, clock)[0][:plans]:
            if (plan != served).any() and not expired(clock):
                other, plans = fit(plan, best.warm), plans - 1
                better = other.link_rates @ model.weights > values * (1 + 1e-4)
                best.beams[better], best.link_rates[better] = other.beams[better], other.link_rates[better]
                values = best.link_rates @ model.weights
        if not settles and values.sum() <= before * (1 + _WORTHWHILE):
            break
        settles = False
    return best
