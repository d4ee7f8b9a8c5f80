"""An error that no miss shows: that of a terminal which is sounded too seldom.

Paths beyond the Nyquist rate fold onto lines that agree with them at every sounding, but not between. Folding
spreads them evenly, so power near that rate gives it away. Then every path is suspect but the strongest,
whose phase no rate depends on. The share of a bin's prediction that it may have turned away from is

    foldable · disagreement.
"""

import numpy as np

from beampick.arrays import Floats
from beampick.tracking.bins import power_of
from beampick.tracking.grid import Grid
from beampick.tracking.wiener import Bins

_NEAR_NYQUIST = 0.4  # cycles in a period of sounding
_NO_FOLDING = 1e-5  # of all the power, at most, lies there
_SURE_FOLDING = 0.06  # of the weaker paths' power: folded ones put about 0.2 there, and slow ones under 0.001
_UNLIKELY = 1e-3  # a chance of folding that is not worth its time
_FOLDS = np.arange(1, 5)[:, None, None]  # multiples of the rate of sounding, by which a line may be off


def foldable(grid: Grid, spectrum: Floats, bins: Bins) -> Floats | None:
    """The share of each bin that may be folded, if any."""
    near_nyquist = spectrum @ (abs(grid.frequencies) * grid.period > _NEAR_NYQUIST)
    if near_nyquist < _NO_FOLDING:
        return None
    strongest = np.linalg.eigh(bins.series @ bins.series.conj().T)[1][:, -1]
    weaker = np.maximum(bins.signals - power_of(strongest.conj() @ bins.series) / len(strongest), 0)
    chance = min(near_nyquist * bins.signals.sum() / (_SURE_FOLDING * weaker.sum() + bins.noise), 1) ** 2
    return chance * weaker / bins.signals if chance > _UNLIKELY else None


def disagreement(grid: Grid, leads: Floats) -> Floats:
    """Between a line and its folds at each lead: 0 after whole periods, and up to 1."""
    periods = (leads[:, None] - grid.times) / grid.period
    # Uneven times tell a line from its folds, and then agree in no phase.
    agreement = np.exp(2j * np.pi * _FOLDS * periods).sum(2) / len(grid.times)
    shares: Floats = (abs(agreement) * (abs(agreement) - agreement.real)).sum(0) / len(_FOLDS)
    return shares.clip(0, 1)
