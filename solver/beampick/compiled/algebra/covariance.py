"""A covariance I + Σ v vᴴ, kept as L D Lᴴ and grown one vector at a time by Gentleman's rotations.

Forming the sum would lose the identity beside vectors 100 dB stronger, and with it every rate that
depends on a null. The factor's diagonal holds 1 / D. These routines take plain and packed arrays alike,
which must have an entry even where the size is 0.
"""

from typing import Any

from beampick.compiled.algebra.lanes import conj, dot, real
from beampick.compiled.jit import inline, routine


@inline
def reset(factor: Any, size: int) -> None:
    for i in range(size):
        for j in range(i):
            factor[i, j] = 0.0
        factor[i, i] = 1.0


@routine
def absorb(factor: Any, vector: Any, size: int) -> Any:
    """Adds v vᴴ, and returns vᴴC⁻¹v for the covariance C before. Overwrites the vector."""
    growth = 0 * real(factor[0, 0])
    for i in range(size):
        entry, inverse, before = vector[i], real(factor[i, i]), 1 + growth
        growth += dot(entry, entry) * inverse
        scale = 1 / (1 + growth)
        kept, gained = before * scale, conj(entry) * (inverse * scale)
        factor[i, i] = inverse * kept
        for j in range(i + 1, size):
            old, below = factor[j, i], vector[j]
            factor[j, i], vector[j] = old * kept + gained * below, below - entry * old
    return growth


@inline
def probe(factor: Any, vector: Any, size: int) -> Any:
    """Returns vᴴC⁻¹v, and leaves L⁻¹v in the vector."""
    growth = 0 * real(factor[0, 0])
    for i in range(size):
        entry = vector[i]
        for j in range(i):
            entry -= factor[i, j] * vector[j]
        vector[i] = entry
        growth += dot(entry, entry) * real(factor[i, i])
    return growth
