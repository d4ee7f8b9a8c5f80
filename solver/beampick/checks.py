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
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ProblemError(field, "must be one real number")
    if not 1 / LARGEST <= value <= most:  # type: ignore[operator]
        raise ProblemError(field, f"must be greater than 0, from {1 / LARGEST:g} to {most:g}")
    return float(value)


def integer(field: str, value: Any, least: int, most: int, meaning: str = "") -> int:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    whole = isinstance(value, Integral) or (
        isinstance(value, Real) and math.isfinite(value) and not value % 1
    )
    if isinstance(value, bool) or not whole or not least <= value <= most:
        raise ProblemError(field, f"must be an integer from {least} to {most}{meaning}")
    return int(value)


def complex_array(field: str, value: object) -> Complexes:
    """A finite, read-only copy."""
    array = _numbers(field, value, "iufc").astype(np.complex128, order="C")
    _require(field, abs(array) <= LARGEST, f"must be finite, and at most {LARGEST:g} in magnitude")
    return _frozen(array)


def one_or_each(field: str, value: object, count: int, owner: str, least: float, most: float) -> Floats:
    """One number per `owner`, of which there are `count`. A single number stands for all."""
    array = _vector(field, value)
    if array.size not in (1, count):
        raise ProblemError(field, f"has {array.size} values; give one, or one per {owner} ({count})")
    inside = (array >= least) & (array <= most)
    rule = "greater than 0, " * (least > 0) + f"from {least:g} to {most:g}"
    _require(field, inside.reshape(()) if np.isscalar(value) else inside, f"must be {rule}")
    return _frozen(np.full(count, array, np.float64))


def antenna_indices(field: str, value: object, antennas: int, within: tuple[int, ...] = ()) -> Integers:
    """Distinct indices below `antennas`, in the order given."""
    array = _vector(field, sorted(value) if isinstance(value, set | frozenset) else value)
    valid = (array >= 0) & (array < antennas) & (array == np.floor(array))
    _require(
        field, valid, f"must be an antenna index from 0 to {antennas - 1} (counting starts at 0)", within
    )
    indices = array.astype(np.int64)
    seen: set[int] = set()
    for place, antenna in enumerate(indices.tolist()):
        if antenna in seen:
            raise ProblemError(field, f"lists antenna {antenna} twice", (*within, place))
        seen.add(antenna)
    return _frozen(indices)


def _numbers(field: str, value: object, kinds: str) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ProblemError(field, "must be rectangular, but its rows differ in length") from None
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise ProblemError(field, f"must hold {wanted}, not {array.dtype.name}")
    return array


def _vector(field: str, value: object) -> Floats:
    array = _numbers(field, value, "iuf")
    # MATLAB has no 1-D arrays, so a row or a column counts as a list.
    if array.ndim > 1 and array.size not in (0, max(array.shape)):
        raise ProblemError(field, f"must be a flat list, not of shape {array.shape}")
    return array.astype(np.float64, copy=False).ravel()


def _require(field: str, holds: NDArray[np.bool_], detail: str, within: tuple[int, ...] = ()) -> None:
    if not holds.all():
        place = np.unravel_index(holds.argmin(), holds.shape)
        raise ProblemError(field, detail, (*within, *map(int, place)))


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array
