"""An error that no miss shows: that of a terminal which is sounded too seldom.

Paths beyond the Nyquist rate fold onto lines that agree with them at every sounding, but not between. Folding
spreads them evenly, so power near that rate gives it away. Then every path is suspect but the strongest,
whose phase no rate depends on.
"""

import numpy as np

from beampick.arrays import Floats
from beampick.tracking.bins import power_of
from beampick.tracking.predictor import Predictor

_NEAR_NYQUIST = 0.4  # cycles in a period of sounding
_NO_FOLDING = 1e-5  # of all the power, at most, lies there
_SURE_FOLDING = 0.06  # of the weaker paths' power: folded ones put about 0.2 there, and slow ones under 0.001
_FOLDS = np.arange(1, 5)[:, None, None]  # multiples of the rate of sounding, by which a line may be off
_ON_TIME = 1e-6  # a disagreement that is rounding


def folded(predictor: Predictor, leads: Floats) -> Floats | None:
    """The share (leads, active bins) of each bin that may have turned away from its prediction, if any."""
    grid, bins = predictor.screened.grid, predictor.bins
    periods = (leads[:, None] - grid.times) / grid.period
    # Uneven times tell a line from its folds, and then agree in no phase.
    agreement = np.exp(2j * np.pi * _FOLDS * periods).sum(2) / len(grid.times)
    disagreement = (abs(agreement) * (abs(agreement) - agreement.real)).sum(0) / len(_FOLDS)
    if disagreement.max() < _ON_TIME:
        return None
    near_nyquist = predictor.spectrum @ (abs(grid.frequencies) * grid.period > _NEAR_NYQUIST)
    if near_nyquist < _NO_FOLDING:
        return None
    strongest = np.linalg.eigh(predictor.screened.drift.gram)[1][:, -1]
    weaker = np.maximum(bins.signals - power_of(strongest.conj() @ bins.series) / len(strongest), 0)
    chance = min(near_nyquist * bins.signals.sum() / (_SURE_FOLDING * weaker.sum() + bins.noise), 1) ** 2
    shares: Floats = chance * np.minimum(disagreement, 1)[:, None] * (weaker / bins.signals)
    return shares
