"""The decorators for compiled code.

A `kernel` is called from Python; it releases the GIL and is cached on disk, with all that it calls.
A `routine` is called from other compiled code and cannot allocate, so it counts no references.
An `inline` routine always dissolves into its caller, and an `allocator` is one that builds a workspace.
A workspace is a named tuple of arrays, passed `by_reference`; a `table` holds several of them.
The methods of a named tuple may be routines too, and `either` picks between two such parts at run time.
"""

import functools
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

from beampick.compiled.toolchain.linking import KernelDispatcher, Unprepared, make_callable
from beampick.compiled.toolchain.methods import Either
from beampick.compiled.toolchain.preparing import prepare
from beampick.compiled.toolchain.references import by_reference, table

__all__ = ["allocator", "by_reference", "either", "inline", "kernel", "routine", "table"]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    dispatcher = KernelDispatcher(function)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        while True:
            began_ns = time.perf_counter_ns()
            try:
                return dispatcher(*arguments, **keywords)
            except Unprepared as missing:
                signature = missing.signature
            except SystemError as error:
                raise _first_cause(error) from None
            prepare(dispatcher, signature, began_ns)

    make_callable(call, function, allocates=True, inline=False)
    return cast(Function, call)


def routine(function: Function) -> Function:
    make_callable(function, function, allocates=False, inline=False)
    return function


def inline(function: Function) -> Function:
    make_callable(function, function, allocates=False, inline=True)
    return function


def allocator(function: Function) -> Function:
    make_callable(function, function, allocates=True, inline=False)
    return function


@allocator
def either(is_first: bool, first: Any, second: Any) -> Any:
    """`first if is_first else second`, for parts of different classes."""
    return Either(is_first, first, second)


def _first_cause(error: BaseException) -> BaseException:
    """Numba runs Python code to return an array. What a signal's handler raises there comes out wrapped."""
    while isinstance(error, SystemError) and error.__cause__:
        error = error.__cause__
    return error
