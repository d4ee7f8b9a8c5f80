"""Workspaces that compiled code passes as one pointer.

Numba passes a named tuple as all the numbers in it, which for a workspace are hundreds. Nine tenths of what
LLVM was given only moved those about. Behind a reference, a field is fetched where it is read.
"""

import hashlib
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing import templates
from numba.cpython.listobj import ListInstance
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

T = TypeVar("T")


class ReferenceType(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        # The full name runs to kilobytes, and would be spelt out in every call of a routine.
        digest = hashlib.sha256(target.name.encode()).hexdigest()[:12]
        super().__init__(f"&{target.instance_class.__name__}{digest}")
        self.target, self.instance_class = target, target.instance_class

    @property
    def key(self) -> Any:
        return self.target


class _TableType(types.Type):  # type: ignore[misc]
    def __init__(self, source: Any) -> None:
        super().__init__(f"table({source.dtype.name})")
        self.source = source

    @property
    def key(self) -> Any:
        return self.source


@register_model(ReferenceType)
class _ReferenceModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: ReferenceType) -> None:
        super().__init__(
            manager, kind, [("owner", types.MemInfoPointer(types.byte)), ("data", types.voidptr)]
        )


@register_model(_TableType)
class _TableModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _TableType) -> None:
        super().__init__(manager, kind, [("owner", kind.source), ("data", types.CPointer(kind.source.dtype))])


def _reference(_: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        layout, view = context.get_value_type(target), context.make_helper(builder, signature.return_type)
        size = context.get_constant(types.uintp, context.get_abi_sizeof(layout))
        view.owner = context.nrt.meminfo_alloc_dtor(
            builder, size, _destructor(context, builder.module, target)
        )
        data = context.nrt.meminfo_data(builder, view.owner)
        context.nrt.incref(builder, target, arguments[0])
        builder.store(arguments[0], builder.bitcast(data, layout.as_pointer()))
        # Fields are read as constants. The empty assembly keeps LLVM from doing so before they are stored.
        view.data = builder.asm(ir.FunctionType(data.type, [data.type]), "", "=r,0,~{memory}", [data], True)
        return view._getvalue()

    return ReferenceType(target)(target), generate


def _destructor(context: Any, module: Any, target: Any) -> Any:
    prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, cgutils.intp_t, cgutils.voidptr_t])
    function = ir.Function(module, prototype, module.get_unique_name("release"))
    function.linkage, builder = "internal", ir.IRBuilder(function.append_basic_block())
    layout = context.get_value_type(target)
    context.nrt.decref(builder, target, builder.load(builder.bitcast(function.args[0], layout.as_pointer())))
    builder.ret_void()
    return function


def _table(_: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = context.make_helper(builder, signature.return_type)
        table.owner, table.data = arguments[0], ListInstance(context, builder, source, arguments[0]).data
        return impl_ret_borrowed(context, builder, signature.return_type, table._getvalue())

    return _TableType(source)(source), generate


by_reference: Callable[[T], T] = intrinsic(_reference)
"""A named tuple, passed as one pointer. Its fields and methods work as before, but it does not unpack."""
table: Callable[[list[T]], Sequence[T]] = intrinsic(_table)
"""A finished list, which routines can index."""


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = ReferenceType

    def generic_resolve(self, kind: ReferenceType, name: str) -> Any:
        return dict(zip(kind.target.fields, kind.target, strict=True)).get(name)


@lower_getattr_generic(ReferenceType)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, kind: ReferenceType, value: Any, name: str) -> Any:
    place, layout = kind.target.fields.index(name), context.get_value_type(kind.target)
    fields = builder.bitcast(builder.extract_value(value, 1), layout.as_pointer())
    field = builder.load(cgutils.gep_inbounds(builder, fields, 0, place))
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return impl_ret_borrowed(context, builder, kind.target[place], field)


type_callable(operator.getitem)(
    lambda _: lambda table, index: table.source.dtype if isinstance(table, _TableType) else None
)


@lower_builtin(operator.getitem, _TableType, types.Integer)  # type: ignore[untyped-decorator]
def _read_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    item = builder.load(builder.gep(builder.extract_value(arguments[0], 1), [arguments[1]]))
    return impl_ret_borrowed(context, builder, signature.return_type, item)
