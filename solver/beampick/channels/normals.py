"""The random numbers behind every draw. They are the same in every process, and do not depend on a seed."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beampick.arrays import Singles

# Beams are shaped on one set of draws, checked on a second, and promised on a third. Only the choice among a
# few finished answers may look at the third, which the promise allows for.
TRAINING, VALIDATION, PROMISE = range(3)
PAGE = 2**20  # numbers


@functools.lru_cache(maxsize=8)
def normals(purpose: int, page: int, size: int) -> Singles:
    return np.random.default_rng((purpose, page)).standard_normal(size, np.float32)


class Normals:
    """Reads through the numbers of one purpose, after skipping so many."""

    def __init__(self, purpose: int, skipped: int = 0) -> None:
        self.purpose, (self._page, self._used) = purpose, divmod(2 * skipped, PAGE)

    def take(self, *shape: int) -> NDArray[Any]:
        """Complex numbers whose two parts are standard normal. They must not be written to."""
        parts: list[Singles] = []
        wanted = 2 * math.prod(shape)
        while wanted or not parts:
            if self._used == PAGE:
                self._page, self._used = self._page + 1, 0
            parts.append(normals(self.purpose, self._page, PAGE)[self._used : self._used + wanted])
            self._used, wanted = self._used + len(parts[-1]), wanted - len(parts[-1])
        return (parts[0] if len(parts) == 1 else np.concatenate(parts)).view(np.complex64).reshape(shape)
