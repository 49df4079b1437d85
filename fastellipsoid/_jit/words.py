"""Machine words, and memory and C functions by their addresses."""

from typing import Any

from llvmlite import ir
from numba import types

from fastellipsoid._jit.intrinsics import call_llvm, instruction

_WORD, _DOUBLE_WORD = ir.IntType(64), ir.IntType(128)


@instruction(types.CPointer(types.int64)(types.int64))
def words(builder: Any, address: Any) -> Any:
    """The int64 words at an address, to be indexed. Nothing checks the range."""
    return builder.inttoptr(address, _WORD.as_pointer())


@instruction(lambda _, given: types.int64(types.int64, types.UniTuple(types.int64, len(given))))
def call_c(builder: Any, address: Any, values: Any) -> Any:
    """Call a C function whose arguments and result are integers or pointers."""
    kind = ir.FunctionType(_WORD, [_WORD] * len(values))
    return builder.call(builder.inttoptr(address, kind.as_pointer()), values)


@instruction(lambda cell, _: types.int64(cell, types.int64), lambda cell, value: 1)
def exchange(builder: Any, cell: Any, value: Any) -> Any:
    """Atomically set a lock's word, and return what it was. The interpreter finds it taken."""
    return builder.atomic_rmw("xchg", cell.data, value, "seq_cst")


@instruction(types.UniTuple(types.int64, 2)(*[types.int64] * 4))
def multiply_words(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The high and low words of a·b + c + d, all taken as unsigned."""
    a, b, c, d = (builder.zext(value, _DOUBLE_WORD) for value in (a, b, c, d))
    exact = builder.add(builder.add(builder.mul(a, b), c), d)
    return [builder.trunc(half, _WORD) for half in (builder.lshr(exact, _DOUBLE_WORD(64)), exact)]


@instruction(types.int64(*[types.int64] * 3))
def window(builder: Any, high: Any, low: Any, shift: Any) -> Any:
    """The word that starts `shift` bits, fewer than 64, up a pair of words."""
    return call_llvm(builder, "llvm.fshr.i64", _WORD, high, low, shift)


@instruction(types.int64(types.int64))
def leading_zeros(builder: Any, word: Any) -> Any:
    """How many bits of a word lie above its highest 1."""
    return builder.ctlz(word, ir.IntType(1)(0))
