"""Dense linear algebra on the leading part of a workspace.

The matrices are mostly under 16 × 16, where a call to LAPACK costs more than the arithmetic.
"""

import math

from beampick.arrays import Complexes
from beampick.compiled.algebra.rows import inner
from beampick.compiled.jit import inline, routine

# Added to each diagonal entry, relative to it: keeps pivots positive when rows are dependent.
JITTER = 1e-13


@inline
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def times(z: complex, factor: float) -> complex:
    """Half the work of `z * factor`, which Numba runs as a complex product."""
    return complex(z.real * factor, z.imag * factor)


@routine
def cholesky(matrix: Complexes, size: int, pivots: int) -> None:
    """Factors the first `pivots` columns of a Hermitian matrix in its lower triangle.

    The diagonal receives 1 / L_ii, and the trailing block its Schur complement.
    """
    for i in range(size):
        for j in range(i):
            rest = matrix[i, j] - inner(matrix, i, matrix, j, min(j, pivots))
            matrix[i, j] = times(rest, matrix[j, j].real) if j < pivots else rest
        diagonal = matrix[i, i].real
        pivot = max(diagonal - inner(matrix, i, matrix, i, min(i, pivots)).real, 0.0) + JITTER * diagonal
        matrix[i, i] = 1 / math.sqrt(pivot) if i < pivots else pivot


@inline
def solve_lower(factor: Complexes, vector: Complexes, size: int, pivots: int) -> None:
    """Forward substitution in place, with a factor from `cholesky`."""
    for i in range(size):
        rest = vector[i]
        for j in range(min(i, pivots)):
            rest -= factor[i, j] * vector[j]
        vector[i] = times(rest, factor[i, i].real) if i < pivots else rest


@inline
def solve_upper(factor: Complexes, vector: Complexes, size: int, pivots: int) -> None:
    """Back substitution in place. Entries from `pivots` on are taken as solved."""
    for i in range(size - 1, -1, -1):
        if i < pivots:
            vector[i] = times(vector[i], factor[i, i].real)
        solved = vector[i]
        for j in range(min(i, pivots)):
            vector[j] -= factor[i, j].conjugate() * solved
