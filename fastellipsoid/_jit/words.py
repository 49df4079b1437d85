"""Machine words, and memory and C functions by their addresses."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastellipsoid._jit.intrinsics import call_llvm, intrinsic_for

_WORD, _DOUBLE_WORD = ir.IntType(64), ir.IntType(128)


@intrinsic
def words(typing: Any, address: Any) -> Any:
    """The int64 words at an address, to be indexed. Nothing checks the range."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], _WORD.as_pointer())

    return types.CPointer(types.int64)(types.int64), emit


@intrinsic
def call_c(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a C function whose arguments and result are integers or pointers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_WORD, [_WORD] * len(arguments))
        callee = builder.inttoptr(values[0], kind.as_pointer())
        return builder.call(callee, cgutils.unpack_tuple(builder, values[1]))

    return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), emit


@intrinsic_for(lambda cell, value: 1)
def exchange(typing: Any, cell: Any, value: Any) -> Any:
    """Atomically set a lock's word, and return what it was. The interpreter finds it taken."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(cell)(context, builder, values[0]).data
        return builder.atomic_rmw("xchg", data, values[1], "seq_cst")

    return types.int64(cell, types.int64), emit


@intrinsic
def multiply_words(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The high and low words of a·b + c + d, all taken as unsigned."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c, d = (builder.zext(value, _DOUBLE_WORD) for value in values)
        exact = builder.add(builder.add(builder.mul(a, b), c), d)
        halves = builder.lshr(exact, _DOUBLE_WORD(64)), exact
        return cgutils.pack_array(builder, [builder.trunc(half, _WORD) for half in halves])

    return types.UniTuple(types.int64, 2)(*[types.int64] * 4), emit


@intrinsic
def window(typing: Any, high: Any, low: Any, shift: Any) -> Any:
    """The word that starts `shift` bits, fewer than 64, up a pair of words."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call_llvm(builder, "llvm.fshr.i64", _WORD, *values)

    return types.int64(*[types.int64] * 3), emit


@intrinsic
def leading_zeros(typing: Any, word: Any) -> Any:
    """How many bits of a word lie above its highest 1."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctlz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit
