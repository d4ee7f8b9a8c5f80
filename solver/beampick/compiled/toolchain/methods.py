"""Lets compiled code call the methods of a named tuple, so that a part is an ordinary small class.

A call goes straight to the method of the tuple's own class, and costs nothing. A kernel is therefore
compiled anew for each combination of classes. `Either` spares that where a branch is cheap enough.
"""

import functools
from typing import Any, NamedTuple

from numba.core import cgutils, types
from numba.core.typing import templates
from numba.extending import lower_builtin

from beampick.compiled.toolchain.references import ReferenceType


class Either(NamedTuple):
    """One of two parts, chosen at run time. It has the methods that they both have."""

    is_first: bool
    first: Any
    second: Any


def _has_method(kind: Any, name: str) -> bool:
    if kind.instance_class is Either:
        return _has_method(kind[1], name) and _has_method(kind[2], name)
    return hasattr(getattr(kind.instance_class, name, None), "compiled_as")


def _function_type(typing: Any, kind: Any, name: str) -> Any:
    return typing.resolve_value_type(getattr(kind.instance_class, name))


def _signature(typing: Any, name: str, kind: Any, arguments: tuple[Any, ...]) -> Any:
    if kind.instance_class is not Either:
        return _function_type(typing, kind, name).get_call_type(typing, (kind, *arguments), {})
    first, second = (_signature(typing, name, member, arguments) for member in kind[1:])
    result = types.unliteral(first.return_type)
    if result != types.unliteral(second.return_type):
        raise TypeError(f"{name} returns {first.return_type} in one part and {second.return_type} in another")
    return templates.signature(result, kind, *first.args[1:])


def _call(context: Any, builder: Any, name: str, signature: Any, values: Any) -> Any:
    kind, *others = signature.args
    if kind.instance_class is not Either:
        function = _function_type(context.typing_context, kind, name)
        return context.get_function(function, signature)(builder, values)
    is_first, *members = cgutils.unpack_tuple(builder, values[0])
    result = cgutils.alloca_once(builder, context.get_value_type(signature.return_type))
    with builder.if_else(is_first) as branches:
        for branch, member_kind, member in zip(branches, kind[1:], members, strict=True):
            with branch:
                own = _signature(context.typing_context, name, member_kind, tuple(others))
                value = _call(context, builder, name, own, [member, *values[1:]])
                builder.store(context.cast(builder, value, own.return_type, signature.return_type), result)
    return builder.load(result)


@functools.cache
def _method(name: str) -> Any:
    """Typing and code generation for the methods of this name, in whatever class."""

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        key = f"beampick.method.{name}"

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            whole = _signature(self.context, name, self.this, arguments)
            return templates.signature(whole.return_type, *whole.args[1:], recvr=self.this)

    lower_builtin(Typing.key, types.VarArg(types.Any))(
        lambda context, builder, signature, values: _call(context, builder, name, signature, values)
    )
    return Typing


@templates.infer_getattr
class _Methods(templates.AttributeTemplate):  # type: ignore[misc]
    key = types.BaseNamedTuple

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return types.BoundFunction(_method(name), kind) if _has_method(kind, name) else None


@templates.infer_getattr
class _MethodsByReference(_Methods):
    key = ReferenceType
