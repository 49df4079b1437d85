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
from numba.extending import models, register_model

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.intrinsics import call_llvm, define, instruction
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


def repeated(builder: Any, value: Any) -> Any:
    """In an `instruction`, a float as lanes. Lanes stay as they are."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


def pointer_to(builder: Any, array: Any, start: Any, kind: Any = _VECTOR) -> Any:
    """In an `instruction`, where the flat index `start` of a contiguous array lies."""
    return builder.bitcast(builder.gep(array.data, [start]), kind.as_pointer())


def _in_place(array: Array, start: int) -> Array:
    return array.reshape(-1)[start : start + LANES]


@instruction(lambda array, _: lanes(array, types.intp), lambda *place: _in_place(*place).copy())
def load(builder: Any, array: Any, start: Any) -> Any:
    """The lanes at flat index `start` of a contiguous array. Nothing checks the range."""
    return builder.load(pointer_to(builder, array, start), align=8)


@instruction(
    lambda array, *_: types.none(array, types.intp, lanes),
    lambda array, start, value: np.copyto(_in_place(array, start), value),
)
def store(builder: Any, array: Any, start: Any, value: Any) -> None:
    """Write lanes at flat index `start` of a contiguous array."""
    builder.store(value, pointer_to(builder, array, start), align=8)


@instruction(lambda array, _: types.none(array, types.intp), lambda array, start: None)
def prefetch(builder: Any, array: Any, start: Any) -> None:
    """Start to fetch the cache line at flat index `start`, which may lie beyond the array."""
    pointer = pointer_to(builder, array, start, ir.IntType(8))
    hints = _INDEX(0), _INDEX(3), _INDEX(1)  # read, keep, data
    call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, *hints)


@instruction(lanes(types.float64), lambda value: np.full(LANES, float(value)))
def spread(builder: Any, value: Any) -> Any:
    """Lanes that all hold `value`."""
    return repeated(builder, value)


@instruction(types.float64(lanes, types.intp), operator.getitem)
def lane(builder: Any, value: Any, index: Any) -> Any:
    """One of the lanes."""
    return builder.extract_element(value, index)


def _halved(value: Array) -> float:
    while half := len(value) // 2:
        value = value[:half] + value[half:]
    return value[0]


@instruction(types.float64(lanes), _halved)
def total(builder: Any, vector: Any) -> Any:
    """The sum of the lanes, by halving."""
    while half := vector.type.count // 2:
        masks = (ir.VectorType(_INDEX, half)(list(range(i, i + half))) for i in (0, half))
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, mask) for mask in masks))
    return builder.extract_element(vector, _INDEX(0))


def _signature(*kinds: Any) -> Any:
    """That of an operation on lanes and floats, with lanes among them."""
    operands = (lanes if kind == lanes else types.float64 for kind in kinds)
    return lanes(*operands) if lanes in kinds else None


def call_on_lanes(builder: Any, name: str, *values: Any) -> Any:
    """In an `instruction`, one of LLVM's arithmetic functions."""
    operands = (repeated(builder, value) for value in values)
    return call_llvm(builder, f"llvm.{name}.v{LANES}f64", _VECTOR, *operands)


_fuse = np.frompyfunc(gmpy2.ieee(64).fma, 3, 1)


def fma_in_python(a: Any, b: Any, c: Any) -> Array:
    """What `fma` does when it is interpreted."""
    return _fuse(a, b, c).astype(np.float64)


def _multiply_add_once(a: float, b: float, c: float) -> float:
    return lane(multiply_add(a, b, spread(c)), 0)


@functools.cache
def _can_fuse() -> bool:
    return HAS_JIT and kernel(_multiply_add_once)(0.1, 10.0, -1.0) != 0


@instruction(_signature, fma_in_python)
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c with one rounding."""
    return call_on_lanes(builder, "fma", a, b, c)


@instruction(_signature, lambda a, b, c: fma_in_python(a, b, c) if _can_fuse() else a * b + c)
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, fused where the processor can do that."""
    return call_on_lanes(builder, "fmuladd", a, b, c)


def _arithmetic(name: str) -> Any:
    return lambda builder, a, b: getattr(builder, name)(repeated(builder, a), repeated(builder, b))


_PAIRS = [(lanes, lanes), (lanes, types.float64), (types.float64, lanes)]
define((operator.add, operator.iadd), _signature, _arithmetic("fadd"), _PAIRS)
define((operator.sub, operator.isub), _signature, _arithmetic("fsub"), _PAIRS)
define((operator.mul, operator.imul), _signature, _arithmetic("fmul"), _PAIRS)
