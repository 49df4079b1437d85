"""Helpers for operations that are written as LLVM instructions."""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

_INTRINSIC = type(intrinsic(lambda typing: None))


def instruction(signature: Any, in_python: Any = None) -> Callable[..., Any]:
    """Make an operation for kernels of `emit(builder, *values)`.

    To `emit` a tuple is a list, and an array has the attributes `data`, `shape` and `strides`.

    Args:
        signature: Numba's, or a function that gives it for the types of the arguments.
        in_python: What gives the same bits in the interpreter, if anything can.
    """

    def mark(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, typed: Any, values: Any) -> Any:
            pairs = zip(typed.args, values, strict=True)
            result = emit(builder, *(_opened(context, builder, *pair) for pair in pairs))
            is_tuple = isinstance(result, list)
            return context.make_tuple(builder, typed.return_type, result) if is_tuple else result

        @intrinsic
        @functools.wraps(emit)
        def operation(typing: Any, *kinds: Any) -> Any:
            typed = signature(*kinds) if callable(signature) else signature
            return None if typed is None else (typed, lower)

        operation.in_python = in_python
        return operation

    return mark


def _opened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value)
    return cgutils.unpack_tuple(builder, value) if isinstance(kind, types.BaseTuple) else value


def define(functions: Any, signature: Any, emit: Any, cases: list[tuple[Any, ...]]) -> None:
    """Extend operators or built-in functions to the `cases`, for which `signature` is not None."""

    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            return signature(*kinds)

    for function in functions:
        infer_global(function)(Typing)
        for case in cases:
            lower_builtin(function, *case)(lambda _, builder, typed, values: emit(builder, *values))


def is_intrinsic(item: Any) -> bool:
    """Whether only compiled code can call this."""
    return isinstance(item, _INTRINSIC)


def call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call of a function that LLVM knows by name."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)
