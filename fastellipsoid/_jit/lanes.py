"""Eight doubles as one value, for kernels that must vectorise without reordering arithmetic.

Lanes take `+`, `-` and `*`, and a float beside them is repeated in every lane. LLVM splits
them over the registers that the processor has, so the results do not depend on their width.
Interpreted, they are a NumPy array.
"""

import contextlib
import functools
import math
import operator
from typing import Any

import gmpy2
import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.intrinsics import call_llvm, intrinsic_for
from fastellipsoid._jit.kernel import HAS_JIT, kernel

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


def aligned_zeros(*shape: int) -> Array:
    """An array of zeros that starts on a cache line."""
    size = math.prod(shape)
    spare = np.zeros(size + LANES)
    skip = -spare.__array_interface__["data"][0] // 8 % LANES
    return spare[skip : skip + size].reshape(shape)


def padded(length: int) -> int:
    """The least multiple of `LANES` that is at least `length`."""
    return -(-length // LANES) * LANES


@functools.cache
def fills_one_register() -> bool:
    """Whether kernels hold lanes in one register, as with AVX-512, and so have many to spare."""
    features = numba.config.CPU_FEATURES
    if features is None:
        with contextlib.suppress(RuntimeError):  # the platform does not tell
            features = binding.get_host_cpu_features().flatten()
    return "+avx512f" in (features or "")


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


lanes = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _in_place(array: Array, start: int) -> Array:
    return array.reshape(-1)[start : start + LANES]


@intrinsic_for(lambda array, start: _in_place(array, start).copy())
def load(typing: Any, array: Any, start: Any) -> Any:
    """The lanes at flat index `start` of a contiguous array. Nothing checks the range."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=8)

    return lanes(array, types.intp), emit


@intrinsic_for(lambda array, start, value: np.copyto(_in_place(array, start), value))
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """Write lanes at flat index `start` of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values), align=8)

    return types.none(array, types.intp, lanes), emit


@intrinsic_for(lambda array, start: None)
def prefetch(typing: Any, array: Any, start: Any) -> Any:
    """Start to fetch the cache line at flat index `start`, which may lie beyond the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = builder.bitcast(_pointer(context, builder, signature, values), cgutils.voidptr_t)
        hints = _INDEX(0), _INDEX(3), _INDEX(1)  # read, keep, data
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, *hints)

    return types.none(array, types.intp), emit


@intrinsic_for(lambda value: np.full(LANES, float(value)))
def spread(typing: Any, value: Any) -> Any:
    """Lanes that all hold `value`."""
    return lanes(types.float64), lambda context, builder, _, values: _spread(builder, values[0])


@intrinsic_for(operator.getitem)
def lane(typing: Any, value: Any, index: Any) -> Any:
    """One of the lanes."""
    signature = types.float64(lanes, types.intp)
    return signature, lambda context, builder, _, values: builder.extract_element(*values)


def _halved(value: Array) -> float:
    while half := len(value) // 2:
        value = value[:half] + value[half:]
    return value[0]


@intrinsic_for(_halved)
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes, by halving."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while half := vector.type.count // 2:
            masks = (ir.VectorType(_INDEX, half)(list(range(i, i + half))) for i in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, mask) for mask in masks))
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(lanes), emit


def _signature(*kinds: Any) -> Any:
    result = lanes if lanes in kinds else types.float64
    return result(*(lanes if kind == lanes else types.float64 for kind in kinds))


def _llvm(name: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        suffix = "f64"
        if signature.return_type == lanes:
            suffix, values = f"v{LANES}f64", [_spread(builder, value) for value in values]
        return call_llvm(builder, f"llvm.{name}.{suffix}", values[0].type, *values)

    return emit


_fuse = np.frompyfunc(gmpy2.ieee(64).fma, 3, 1)


def fma_in_python(a: Any, b: Any, c: Any) -> Any:
    """What `fma` does when it is interpreted."""
    fused = _fuse(a, b, c)
    return fused.astype(np.float64) if isinstance(fused, np.ndarray) else float(fused)


def _multiply_add_once(a: float, b: float, c: float) -> float:
    return multiply_add(a, b, c)


@functools.cache
def _processor_fuses() -> bool:
    return HAS_JIT and kernel(_multiply_add_once)(0.1, 10.0, -1.0) != 0


@intrinsic_for(fma_in_python)
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c with one rounding, on lanes or floats."""
    return _signature(a, b, c), _llvm("fma")


@intrinsic_for(lambda a, b, c: fma_in_python(a, b, c) if _processor_fuses() else a * b + c)
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, fused where the processor can do that."""
    return _signature(a, b, c), _llvm("fmuladd")


def _define(operations: tuple[Any, ...], instruction: str, *cases: tuple[Any, ...]) -> None:
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            return _signature(*kinds) if lanes in kinds else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in values))

    for operation in operations:
        infer_global(operation)(Typing)
        for case in cases:
            lower_builtin(operation, *case)(emit)


_PAIRS = (lanes, lanes), (lanes, types.float64), (types.float64, lanes)
_define((operator.add, operator.iadd), "fadd", *_PAIRS)
_define((operator.sub, operator.isub), "fsub", *_PAIRS)
_define((operator.mul, operator.imul), "fmul", *_PAIRS)
_define((operator.neg,), "fneg", (lanes,))
