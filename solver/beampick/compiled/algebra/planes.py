"""Lanes of single precision along the rows of an array: eight antennas at a time.

A complex array is stored as float32 planes, of shape (..., 2, M): real parts, then imaginary parts.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from beampick.arrays import Singles
from beampick.compiled.algebra.lanes import Lanes, LanesType, count_from, if_less, unpack
from beampick.compiled.jit import inline

_VECTOR = LanesType(1, 32).vector


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Where each plane's entry lies. An index that skips the planes' axis means a complex number."""
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    values = zip(cgutils.unpack_tuple(builder, arguments[1]), index_kind, strict=True)
    *outer, last = (context.cast(builder, value, source, types.intp) for value, source in values)
    planes = [[]] if kind.ndim == len(index_kind) else [[last.type(0)], [last.type(1)]]
    return [
        cgutils.get_item_pointer(
            context, builder, kind, array, [*outer, *plane, last], boundscheck=context.enable_boundscheck
        )
        for plane in planes
    ]


def _reader(read: Callable[[Any, Any, Any], Any]) -> Callable[[Any, tuple[int, ...]], Lanes]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return cgutils.make_anonymous_struct(builder, [read(context, builder, at) for at in addresses])

    def typed(_: Any, array: Any, index: Any) -> Any:
        return (LanesType(1 + array.ndim - len(index), 32))(array, index), generate

    return intrinsic(typed)  # type: ignore[no-any-return]


load = _reader(lambda _, builder, at: builder.load(builder.bitcast(at, _VECTOR.as_pointer()), align=4))
"""The eight entries of a float32 array from `index` on."""
broadcast = _reader(
    lambda context, builder, at: unpack(context, builder, types.float32, builder.load(at), 32)[0]
)
"""The entry at `index`, in every lane."""


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for part, at in enumerate(_addresses(context, builder, signature, arguments)):
            vector = builder.extract_value(arguments[2], part)
            builder.store(vector, builder.bitcast(at, _VECTOR.as_pointer()), align=4)

    return types.void(array, index, lanes), generate


@inline
def one_hot(lane: int) -> Lanes:
    """1 in that lane and 0 in the others; all 0 if there is no such lane."""
    distance = count_from(-lane)
    return if_less(distance * distance, 0.5, 1, 0)


@inline
def get(planes: Singles, index: tuple[int, ...]) -> complex:
    """One entry of a complex array."""
    row, m = index[:-1], index[-1]
    return complex(np.float64(planes[(*row, 0, m)]), np.float64(planes[(*row, 1, m)]))


@inline
def put(planes: Singles, index: tuple[int, ...], value: complex) -> None:
    row, m = index[:-1], index[-1]
    planes[(*row, 0, m)], planes[(*row, 1, m)] = value.real, value.imag
