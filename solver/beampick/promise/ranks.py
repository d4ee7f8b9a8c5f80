"""How many draws may lie above a level that is to hold with a given chance. With too few, it is −1."""

import functools

import numpy as np
from scipy import special

LOOKS = 4  # answers that a solve may try on the same draws, all within the one confidence
_RISK = 0.01 / LOOKS


@functools.lru_cache(maxsize=256)
def allowed_above(draws: int, chance: float) -> int:
    """The level holds for all but a small share of the sets of draws."""
    return int((special.bdtr(np.arange(int(draws * chance) + 1), draws, chance) <= _RISK).sum()) - 1


def conformal_above(draws: int, chance: float) -> int:
    """The level holds on average over the sets of draws, as one more draw is equally likely at every rank."""
    return int((draws + 1) * chance + 1e-9) - 1
