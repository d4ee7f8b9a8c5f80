"""Compiles a kernel and all that it calls as one unit.

Left to itself, Numba optimises and generates machine code for every function again inside each of its
callers, which makes a deep call tree slow to compile and keeps every copy in memory. Here a routine
stops at LLVM IR, and the kernel that calls it is optimised once, as a whole.

This is the only file that leans on Numba's compiler classes.
"""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba.core import compiler, ir, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typed_passes import NoPythonSupportedFeatureValidation
from numba.core.typing import templates
from numba.extending import lower_builtin


class _RoutineLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = binding.Linkage.linkonce_odr
        # Bitcode takes a fraction of the memory.
        self._bitcode = self._final_module.as_bitcode()
        self._final_module.close()
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return binding.parse_bitcode(self._bitcode)

    def with_callees(self) -> list[Any]:
        return list(dict.fromkeys([self, *self._linking_libraries]))


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        # Once routines are private, LLVM drops the many workspace fields that each leaves unused.
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        # Loops here are short or already in lanes, so unrolled and vectorised copies would only add
        # branches. Pairing the two parts of a complex number does pay.
        tuning.loop_vectorization = tuning.loop_unrolling = tuning.loop_interleaving = False
        tuning.slp_vectorization = True
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


@register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndices(FunctionPass):  # type: ignore[misc]
    """Drops the test for a negative index from array accesses. In short loops it is much of the work."""

    _name = "beampick_unsigned_indices"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        def unsigned(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return types.Tuple([unsigned(part) for part in kind])
            return types.uintp if isinstance(kind, types.Integer) else kind

        for node, signature in list(state.calltypes.items()):
            is_access = isinstance(node, ir.SetItem) or getattr(node, "op", None) == "getitem"
            if is_access and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                del state.calltypes[node]
                state.calltypes[node] = signature.replace(args=(array, unsigned(index), *value))
        return True


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_UnsignedIndices, NoPythonSupportedFeatureValidation)
        pipeline.finalize()
        return [pipeline]


class KernelCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def make_callable(function: Callable[..., Any], fastmath: set[str], *, allocates: bool, inline: bool) -> None:
    """Lets compiled code call `function`, with positional arguments. To Python it stays what it was."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.forceinline, flags.boundscheck = allocates, inline, None
    flags.fastmath, flags.error_model = FastMathOptions(fastmath), "numpy"

    @functools.cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _RoutineLibrary(target.codegen(), function.__qualname__)
        result = compiler.compile_extra(
            typing, target, function, arguments, None, flags, {}, library, _Compiler
        )
        library.finalize()
        return result.signature, result.fndesc, library

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(function)

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            return compiled(tuple(map(types.unliteral, arguments)))[0]

    templates.infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, descriptor, library = compiled(signature.args)
        context.add_linking_libs(library.with_callees())
        return context.call_internal(builder, descriptor, signature, values)
