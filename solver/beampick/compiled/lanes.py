"""Eight single-precision numbers in one vector register, real or complex, with ordinary arithmetic.

LLVM's own vectoriser leaves rows as short as 24 antennas mostly to its scalar remainder loops. Written
with `Lanes`, a loop is vector code whatever its length: AVX on x86, pairs of NEON registers on ARM.
Scalars mix in freely and are broadcast. These functions exist in compiled code only.

A complex array is stored as float32 planes, of shape (..., 2, M): real parts, then imaginary parts.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from beampick.arrays import Singles
from beampick.compiled.jit import inline

WIDTH = 8
Lanes = Any

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_Parts = tuple[Any, ...]  # one vector if real, two if complex


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, parts: int) -> None:
        super().__init__(f"lanes{parts}")
        self.parts = parts


_REAL, _COMPLEX = _LanesType(1), _LanesType(2)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([_VECTOR] * kind.parts))


def _unpack(context: Any, builder: Any, kind: Any, value: Any) -> _Parts:
    if isinstance(kind, _LanesType):
        return tuple(builder.extract_value(value, part) for part in range(kind.parts))
    if isinstance(kind, types.Complex):
        parts = cgutils.unpack_tuple(builder, value, 2)
        return tuple(_unpack(context, builder, kind.underlying_float, part)[0] for part in parts)
    single = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(None), single, ir.IntType(32)(0))
    return (builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None)),)


def _operation(emit: Callable[..., _Parts], result: _LanesType | None = None) -> tuple[Any, Any]:
    """Typing and code generation for `emit`. Unless given, the result is complex if an operand is."""

    def result_type(*kinds: Any) -> _LanesType:
        return result or (
            _COMPLEX if any(k == _COMPLEX or isinstance(k, types.Complex) for k in kinds) else _REAL
        )

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = (_unpack(context, builder, *pair) for pair in zip(signature.args, arguments, strict=True))
        return cgutils.make_anonymous_struct(builder, emit(builder, *operands))

    return result_type, generate


def _operator(symbols: tuple[Any, ...], emit: Callable[..., _Parts]) -> None:
    result_type, generate = _operation(emit)

    def typer(a: Any, b: Any) -> _LanesType | None:
        return result_type(a, b) if isinstance(a, _LanesType) or isinstance(b, _LanesType) else None

    for symbol in symbols:
        type_callable(symbol)(lambda _: typer)
        for kinds in (_LanesType, _LanesType), (_LanesType, types.Any), (types.Number, _LanesType):
            lower_builtin(symbol, *kinds)(generate)


def _unary(emit: Callable[..., _Parts], result: _LanesType | None = None) -> Callable[[Any], Lanes]:
    result_type, generate = _operation(emit, result)
    return intrinsic(lambda _, a: (result_type(a)(a), generate))  # type: ignore[no-any-return]


def _binary(emit: Callable[..., _Parts], result: _LanesType | None = None) -> Callable[[Any, Any], Lanes]:
    result_type, generate = _operation(emit, result)
    return intrinsic(lambda _, a, b: (result_type(a, b)(a, b), generate))  # type: ignore[no-any-return]


def _add(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    return (
        builder.fadd(a[0], b[0]),
        *(map(builder.fadd, a[1:], b[1:]) if len(a) == len(b) else a[1:] + b[1:]),
    )


def _subtract(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    return _add(builder, a, tuple(map(builder.fneg, b)))


def _multiply(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    if len(a) == 1 or len(b) == 1:
        return tuple(builder.fmul(x, y) for x in a for y in b)
    (rr, ri), (ir_, ii) = ([builder.fmul(x, y) for y in b] for x in a)
    return builder.fsub(rr, ii), builder.fadd(ri, ir_)


def _call(builder: Any, name: str, result: Any, vector: Any) -> Any:
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, [_VECTOR]), name)
    return builder.call(function, [vector])


_operator((operator.add, operator.iadd), _add)
_operator((operator.sub, operator.isub), _subtract)
_operator((operator.mul, operator.imul), _multiply)
_operator((operator.truediv,), lambda builder, a, b: tuple(builder.fdiv(x, b[0]) for x in a))

splat = _unary(lambda _, a: a)
"""A real scalar in every lane."""
pair = _binary(lambda _, real, imaginary: real + imaginary, _COMPLEX)
"""Complex lanes from their two parts, which may be scalars."""
conj = _unary(lambda builder, a: (a[0], builder.fneg(a[1])))
sqrt = _unary(lambda builder, a: (_call(builder, f"llvm.sqrt.v{WIDTH}f32", _VECTOR, a[0]),))
count_from = _unary(lambda builder, a: (builder.fadd(a[0], _VECTOR([float(i) for i in range(WIDTH)])),))
"""a, a + 1, …, a + 7."""
dot = _binary(lambda builder, a, b: (builder.fadd(*map(builder.fmul, a, b)),), _REAL)
"""Re(a · conj(b))."""


@intrinsic  # type: ignore[untyped-decorator]
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then if a < b else otherwise`."""

    def emit(builder: Any, a: _Parts, b: _Parts, then: _Parts, otherwise: _Parts) -> _Parts:
        return (builder.select(builder.fcmp_ordered("<", a[0], b[0]), then[0], otherwise[0]),)

    return _REAL(a, b, then, otherwise), _operation(emit)[1]


@intrinsic  # type: ignore[untyped-decorator]
def smallest(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.extract_value(arguments[0], 0)
        return _call(builder, f"llvm.vector.reduce.fmin.v{WIDTH}f32", ir.FloatType(), vector)

    return types.float32(lanes), generate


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
        return (_REAL if array.ndim == len(index) else _COMPLEX)(array, index), generate

    return intrinsic(typed)  # type: ignore[no-any-return]


load = _reader(lambda _, builder, at: builder.load(builder.bitcast(at, _VECTOR.as_pointer()), align=4))
"""The eight entries of a float32 array from `index` on."""
broadcast = _reader(
    lambda context, builder, at: _unpack(context, builder, types.float32, builder.load(at))[0]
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
