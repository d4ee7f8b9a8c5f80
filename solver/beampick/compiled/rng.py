"""Random numbers whose whole state is one array element, so each solve has a stream of its own."""

import numpy as np
from numpy.typing import NDArray

from beampick.compiled.jit import allocator, routine

Stream = NDArray[np.uint64]  # (1,)


@allocator
def new_stream(seed: int) -> Stream:
    stream = np.empty(1, np.uint64)
    stream[0] = np.uint64(seed)
    return stream


@routine
def scramble(value: np.uint64) -> np.uint64:
    """The mixing function of SplitMix64."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@routine
def uniform(stream: Stream) -> float:
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    return float(scramble(stream[0]) >> np.uint64(11)) * 2.0**-53


@routine
def below(stream: Stream, limit: int) -> int:
    return int(uniform(stream) * limit)
