"""Random numbers whose whole state is one array element, so each solve has its own."""

import numpy as np
from numpy.typing import NDArray

from beampick.compiled.jit import allocator, routine

Generator = NDArray[np.uint64]  # (1,)


@allocator
def new_generator(seed: int) -> Generator:
    generator = np.empty(1, np.uint64)
    generator[0] = np.uint64(seed)
    return generator


@routine
def scramble(value: np.uint64) -> np.uint64:
    """The mixing function of SplitMix64."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@routine
def uniform(generator: Generator) -> float:
    generator[0] += np.uint64(0x9E3779B97F4A7C15)
    return float(scramble(generator[0]) >> np.uint64(11)) * 2.0**-53


@routine
def below(generator: Generator, limit: int) -> int:
    return int(uniform(generator) * limit)
