"""Lets kernels watch a deadline themselves.

Numba has no clock, so kernels call the C function behind `time.perf_counter_ns`, which needs no GIL.
A solve is then one uninterrupted call, and never queues for the GIL behind a busy event loop.
"""

import ctypes
import sys
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from beampick.arrays import Integers
from beampick.compiled.jit import routine

Clock = Integers  # the deadline in nanoseconds, then 1 once it has cut any work short

_WRITES_TO_POINTER = sys.version_info >= (3, 13)
_COUNTER = ctypes.pythonapi["PyTime_PerfCounterRaw" if _WRITES_TO_POINTER else "_PyTime_GetPerfCounter"]
# Cached code refers to the name, so it survives a change of address between processes.
_SYMBOL = "beampick_perf_counter"
binding.add_symbol(_SYMBOL, ctypes.cast(_COUNTER, ctypes.c_void_p).value)


@intrinsic  # type: ignore[untyped-decorator]
def _now_ns(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def call(result: Any, *values: Any) -> Any:
            prototype = ir.FunctionType(result, [value.type for value in values])
            return builder.call(cgutils.get_or_insert_function(builder.module, prototype, _SYMBOL), values)

        if not _WRITES_TO_POINTER:
            return call(ir.IntType(64))
        reading = cgutils.alloca_once(builder, ir.IntType(64))
        call(ir.IntType(32), reading)
        return builder.load(reading)

    return types.int64(), generate


@routine
def expired(clock: Clock) -> bool:
    """Whether to stop. Ask only where work remains: a yes marks the answer as timed out."""
    if _now_ns() < clock[0]:
        return False
    clock[1] = 1
    return True


def interrupted(clock: Clock) -> bool:
    return bool(clock[1])
