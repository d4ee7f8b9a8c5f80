"""The level of white noise, from the eigenvalues of a Gram matrix."""

import numpy as np

from beampick.arrays import Floats

LEAST_NOISE = 1e-6  # of a row's power: its Gram matrices are summed in single precision


def noise_floor(eigenvalues: Floats, length: int) -> Floats:
    """The variance of an entry, for the ascending eigenvalues (rows, d) of X·Xᴴ, with X of d × `length`.

    Noise alone spreads them as far as the edge of the Marchenko-Pastur law. So it is read from the longest
    run of the smallest that stays within that edge. Signal that hides among them counts as noise.
    """
    count = np.arange(1, eigenvalues.shape[1] + 1)
    freedom = length - count[::-1] + 1
    variances = eigenvalues.cumsum(1) / (count * freedom)
    fits = eigenvalues <= variances * (np.sqrt(count) + np.sqrt(freedom)) ** 2
    longest = (fits * count).argmax(1)
    noise: Floats = np.maximum(variances[np.arange(len(longest)), longest], LEAST_NOISE)
    return noise
