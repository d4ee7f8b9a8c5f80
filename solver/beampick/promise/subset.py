"""Past misses are replayed on a part of a wide band, as a mean over it needs only some of its subcarriers.

What the errors cost is found there, and taken off the rate that the estimates have on the whole band. So the
part stands only for that cost, which varies far less over the band than the rate does.
"""

import math
from typing import NamedTuple

import numpy as np

from beampick.arrays import Floats, Integers
from beampick.channels.knowledge import Truth
from beampick.promise.information import HEARD

_SUBCARRIERS = 16
_WORTHWHILE = 24  # subcarriers of the band, from which it pays
_GOLDEN = (math.sqrt(5) - 1) / 2


class Subset(NamedTuple):
    subcarriers: Integers
    # The figures of `information` for each user, as means over the band and over the part; None if it is all.
    means: tuple[Floats, Floats] | None = None

    @staticmethod
    def of(known: Floats, users: Truth, eavesdroppers: Truth) -> "Subset":
        """`known` is (3, F, K). Stated errors and samples are always drawn on all of the band."""
        band = known.shape[1]
        if band < _WORTHWHILE or users.replayed is None or users.sources or eavesdroppers.sources:
            return Subset(np.arange(band))
        # One from each stretch, at a place that no comb or hop keeps in step with.
        stretches = np.arange(_SUBCARRIERS)
        edges = np.arange(_SUBCARRIERS + 1) * band // _SUBCARRIERS
        part = edges[:-1] + (np.diff(edges) * ((0.5 + _GOLDEN * stretches) % 1)).astype(np.int64)
        return Subset(part, (known.mean(1), known[:, part].mean(1)))

    def to_whole_band(self, levels: Floats, figure: int) -> Floats:
        """From the `levels` of HEARD or LEAKED on the part."""
        if self.means is None:
            return levels
        whole, part = self.means
        # A user that is sent less there than elsewhere has more to lose than it shows.
        is_seen = part[HEARD] > 0
        shortfall = np.divide(whole[HEARD], part[HEARD], out=np.ones(len(levels)), where=is_seen)
        change = levels - part[figure]
        is_worse = change < 0 if figure == HEARD else change > 0
        estimate = whole[figure] + change * np.where(
            is_worse, np.maximum(shortfall, 1), np.minimum(shortfall, 1)
        )
        return np.where(is_seen, np.maximum(estimate, 0), 0)
