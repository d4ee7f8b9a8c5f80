"""Turns a caller's values into clean arrays, or says what is wrong with them."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beampick.arrays import Complexes, Floats, Integers

# Far beyond physics, and small enough that products of two or three values stay finite.
LARGEST = 1e100
# The built-in types come first, as the abstract ones are slow to test.
_REAL, _WHOLE = (float, int, Real), (int, Integral)


class ProblemError(ValueError):
    """An argument is wrong: `field` names it, `index` is the place within it, `detail` the cause."""

    def __init__(self, field: str, detail: str, index: tuple[int, ...] = ()) -> None:
        super().__init__(field, detail, index)
        self.field, self.detail, self.index = field, detail, index

    def __str__(self) -> str:
        return f"{self.field}{list(self.index) if self.index else ''}: {self.detail}"


def one_of(field: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ProblemError(field, f"must be one of {', '.join(choices)}")


def positive(field: str, value: Any, most: float = LARGEST) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, _REAL):
        raise ProblemError(field, "must be one real number")
    if not 1 / LARGEST <= value <= most:  # type: ignore[operator]
        raise ProblemError(field, f"must be greater than 0, from {1 / LARGEST:g} to {most:g}")
    return float(value)


def integer(field: str, value: Any, least: int, most: int, meaning: str = "") -> int:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    whole = isinstance(value, _WHOLE) or (isinstance(value, Real) and math.isfinite(value) and not value % 1)
    if isinstance(value, bool) or not whole or not least <= value <= most:
        raise ProblemError(field, f"must be an integer from {least} to {most}{meaning}")
    return int(value)


def complex_array(field: str, value: object) -> Complexes:
    """A finite, read-only copy."""
    array = _numbers(field, value, "iufc").astype(np.complex128, order="C")
    # One pass clears nearly every matrix.
    if not np.vdot(array, array).real <= LARGEST:
        fits = abs(array) <= LARGEST
        if not fits.all():
            place = tuple(map(int, np.unravel_index(fits.argmin(), fits.shape)))
            raise ProblemError(field, f"must be finite, and at most {LARGEST:g} in magnitude", place)
    return _frozen(array)


def one_or_each(field: str, value: object, count: int, owner: str, least: float, most: float) -> Floats:
    """One number per `owner`, of which there are `count`. A single number stands for all."""
    numbers = _list(field, value)
    if len(numbers) not in (1, count):
        raise ProblemError(field, f"has {len(numbers)} values; give one, or one per {owner} ({count})")
    for place, number in enumerate(numbers):
        if not least <= number <= most:
            rule = "greater than 0, " * (least > 0) + f"from {least:g} to {most:g}"
            raise ProblemError(field, f"must be {rule}", () if np.isscalar(value) else (place,))
    return _frozen(np.array(numbers * count if len(numbers) == 1 else numbers, np.float64))


def antenna_indices(field: str, value: object, antennas: int, within: tuple[int, ...] = ()) -> Integers:
    """Distinct indices below `antennas`, in the order given."""
    numbers = _list(field, list(value) if isinstance(value, set | frozenset) else value)
    seen: set[float] = set()
    for place, number in enumerate(numbers):
        if not 0 <= number < antennas or number % 1:
            detail = f"must be an antenna index from 0 to {antennas - 1} (counting starts at 0)"
            raise ProblemError(field, detail, (*within, place))
        if number in seen:
            raise ProblemError(field, f"lists antenna {int(number)} twice", (*within, place))
        seen.add(number)
    return _frozen(np.array(numbers, np.int64))


def _numbers(field: str, value: object, kinds: str) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ProblemError(field, "must be rectangular, but its rows differ in length") from None
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise ProblemError(field, f"must hold {wanted}, not {array.dtype.name}")
    return array


def _list(field: str, value: object) -> list[float]:
    """These lists are short, and plain Python checks them faster than NumPy does."""
    if isinstance(value, float):
        return [value]
    array = _numbers(field, value, "iuf")
    # MATLAB has no 1-D arrays, so a row or a column counts as a list.
    if array.ndim > 1 and array.size not in (0, max(array.shape)):
        raise ProblemError(field, f"must be a flat list, not of shape {array.shape}")
    numbers: list[float] = array.ravel().tolist()
    return numbers


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.setflags(write=False)
    return array
