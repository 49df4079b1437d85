"""Helpers for operations that are written as LLVM instructions."""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

unpack_tuple = cgutils.unpack_tuple
_INTRINSIC = type(intrinsic(lambda typing: None))


def intrinsic_for(in_python: Callable[..., Any]) -> Callable[..., Any]:
    """`numba.extending.intrinsic`, for an operation that gives the same bits as `in_python`."""

    def mark(definition: Callable[..., Any]) -> Any:
        operation = intrinsic(definition)
        operation.in_python = in_python
        return operation

    return mark


def instruction(signature: Any) -> Callable[..., Any]:
    """Make an intrinsic of `emit(builder, *values)`. `signature` may be a function of the types."""

    def mark(emit: Callable[..., Any]) -> Any:
        @functools.wraps(emit)
        def definition(typing: Any, *kinds: Any) -> Any:
            typed = signature(*kinds) if callable(signature) else signature
            return typed, lambda context, builder, _, values: emit(builder, *values)

        return intrinsic(definition)

    return mark


def is_intrinsic(item: Any) -> bool:
    """Whether only compiled code can call this."""
    return isinstance(item, _INTRINSIC)


def call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call of a function that LLVM knows by name."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)
