"""Compiles a kernel and all that it calls as one unit.

Left to itself, Numba optimises and generates machine code for every function again inside each of its
callers, which makes a deep call tree slow to compile and keeps every copy in memory. Here a routine
stops at LLVM IR, and the kernel that calls it is optimised once, as a whole.

It pays: with `numba.njit` behind all four decorators instead, the kernels for the paper's problem took 2.1
times as long to compile, with 1.7 times the memory, and `search` ran half as fast (0.90 against 0.45 ms).

This is the only file that leans on Numba's compiler classes.
"""

import functools
import pickle
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba.core import compiler, ir, types
from numba.core.caching import CompileResultCacheImpl
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typed_passes import NopythonRewrites, NoPythonSupportedFeatureValidation
from numba.core.typing import templates
from numba.extending import lower_builtin

# Not full fastmath, which would assume away the NaNs and infinities that guards rely on.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}
_SHORT_ROUTINE = 12  # basic blocks


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _RoutineLibrary(_Library):
    def add_ir_module(self, module: Any) -> None:
        # LLVM would dissolve a long routine into its only caller, which doubles its own work.
        for function in module.functions:
            if len(function.blocks) > _SHORT_ROUTINE and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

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


class _KernelLibrary(_Library):
    def finalize(self) -> None:
        # Numba would copy every module first, and a routine's is parsed afresh anyway.
        for library in dict.fromkeys(self._linking_libraries):
            kept = not isinstance(library, _RoutineLibrary)
            self._final_module.link_in(library._get_module_for_linking(), preserve=kept)
        self._linking_libraries.clear()
        super().finalize()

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
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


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
        # This one fuses expressions on whole arrays, which kernels never write.
        pipeline.passes = [step for step in pipeline.passes if step[0] is not NopythonRewrites]
        pipeline.finalize()
        return [pipeline]


class _KernelCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        result = super().compile_extra(function)
        if _has_named_tuple(result.signature.return_type):
            # Numba crashes if a signal's handler raises while it looks up the class.
            raise TypeError(f"{function.__name__} must return plain tuples to Python, not named ones")
        if result.library.has_dynamic_globals:
            raise TypeError(f"{function.__name__} cannot be cached: it holds an address of this process")
        return result


def _has_named_tuple(kind: Any) -> bool:
    parts = kind if isinstance(kind, types.BaseTuple) else ()
    return isinstance(kind, types.BaseNamedTuple) or any(map(_has_named_tuple, parts))


class Unprepared(Exception):
    """A kernel has no machine code yet for arguments of these types."""

    def __init__(self, signature: tuple[Any, ...]) -> None:
        self.signature = signature


class KernelDispatcher(CPUDispatcher):  # type: ignore[misc]
    """Runs a kernel's machine code, and leaves it to the caller when to compile or load any.

    Numba's own cache would not do: it misses edits to a callee in another file, ignores a folder that is
    read-only or was filled for a family of processors, and trusts whatever a file holds.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        options = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
        super().__init__(function, {}, options | {"fastmath": _FASTMATH}, _KernelCompiler)

    def compile(self, signature: tuple[Any, ...]) -> Any:
        if signature not in self.overloads:
            raise Unprepared(signature)
        return self.overloads[signature].entry_point

    def build(self, signature: tuple[Any, ...]) -> bytes:
        """Compiles, and returns what `load` takes in another process."""
        if numba.config.DISABLE_JIT:
            raise RuntimeError(
                "beampick must compile its kernels, which NUMBA_DISABLE_JIT forbids. Unset it, or fill "
                "the cache first by running `beampick.warm_up()` once without it"
            )
        with global_compiler_lock:
            super().compile(signature)
            return pickle.dumps(CompileResultCacheImpl.reduce(None, self.overloads[signature]))

    def load(self, code: bytes) -> None:
        with global_compiler_lock:
            self.targetctx.refresh()
            self.add_overload(CompileResultCacheImpl.rebuild(None, self.targetctx, pickle.loads(code)))


def make_callable(name: Any, function: Callable[..., Any], *, allocates: bool, inline: bool) -> None:
    """Lets compiled code call `function` as `name`, with positional arguments. Python sees no change."""
    vars(name)["compiled_as"] = allocates, inline  # for the fingerprint
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.forceinline, flags.boundscheck = allocates, inline, None
    flags.fastmath, flags.error_model = FastMathOptions(_FASTMATH), "numpy"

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
        key = staticmethod(name)

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            return compiled(tuple(map(types.unliteral, arguments)))[0]

    templates.infer_global(name, types.Function(Typing))

    @lower_builtin(name, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, descriptor, library = compiled(signature.args)
        context.add_linking_libs(library.with_callees())
        return context.call_internal(builder, descriptor, signature, values)
