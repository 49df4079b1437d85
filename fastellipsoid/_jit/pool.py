"""What kernels need in order to share Numba's pool of threads."""

import ctypes
import functools
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.intrinsics import intrinsic_for
from fastellipsoid._jit.requirements import require

_INT = ir.IntType(32)


@intrinsic_for(lambda cell, value: 1)
def exchange(typing: Any, cell: Any, value: Any) -> Any:
    """Atomically set a lock's word, and return what it was. The interpreter finds it taken."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(cell)(context, builder, values[0]).data
        return builder.atomic_rmw("xchg", data, values[1], "seq_cst")

    return types.int64(cell, types.int64), emit


@functools.cache
def pool_functions() -> Array:
    """The addresses for `resize_pool`. A kernel that named Numba's own could not be cached."""
    numba.get_num_threads()  # loads them
    names = (f"np.ufunc.parallel._{verb}_num_threads" for verb in ("get", "set"))
    functions = (require(numba, name, "numba") for name in names)
    return np.array([ctypes.cast(item, ctypes.c_void_p).value for item in functions], np.int64)


@intrinsic_for(lambda functions, size: size)
def resize_pool(typing: Any, functions: Any, size: Any) -> Any:
    """Set how many threads this thread's parallel loops wake, and return how many they did."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(functions)(context, builder, values[0]).data
        kinds = ir.FunctionType(_INT, []), ir.FunctionType(ir.VoidType(), [_INT])
        read, write = (
            builder.inttoptr(builder.load(builder.gep(data, [_INT(i)])), kind.as_pointer())
            for i, kind in enumerate(kinds)
        )
        before = builder.call(read, [])
        builder.call(write, [builder.trunc(values[1], _INT)])
        return builder.sext(before, values[1].type)

    return types.int64(functions, types.int64), emit
