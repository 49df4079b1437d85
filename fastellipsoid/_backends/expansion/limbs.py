"""Floating-point expansions on `Lanes`: numbers that are unevaluated sums of doubles.

In a kernel, eight expansions are a tuple of lanes, the largest limb first; in memory they are
a table with one row for each limb. A tuple's length is part of its type, so each operation is
written once, in Python, and unrolled for that length when a kernel is compiled.

Limb l of an operand is about 2^(−53·l) of its value, its *level*. An operation sorts exact
products into levels, adds each level but the last without error by passing what is rounded off
to the next, and renormalises.
"""

import inspect
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.intrinsics import call_llvm, intrinsic_for, unpack_tuple
from fastellipsoid._jit.lanes import LANES, fma_in_python, lanes, spread
from fastellipsoid._jit.struct import portable, portable_with

LIMB_BITS = 53
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FMA = f"llvm.fma.v{LANES}f64"
_MASK = ir.VectorType(ir.IntType(32), LANES)


def relative_error(limbs: int) -> float:
    """A bound on an operation's error, as a share of the sum of the magnitudes of its terms."""
    return 2.0 ** (-50 * limbs)


def product_microseconds(limbs: int) -> float:
    """About how long it takes to add one product of expansions."""
    return 4.5e-5 * limbs**2.6


@portable
def double_zero() -> tuple[Any, ...]:
    """Zeros of two limbs. A kernel that is given them is compiled for that length."""
    return spread(0.0), spread(0.0)


@portable
def quad_zero() -> tuple[Any, ...]:
    """Zeros of four limbs."""
    return double_zero() + double_zero()


def _two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """The rounded sum, and its exact error."""
    rounded = a + b
    part_of_b = rounded - a
    return rounded, (a - (rounded - part_of_b)) + (b - part_of_b)


def _renormalised(limbs: Sequence[Any]) -> list[Any]:
    result, rest = [], limbs[0]
    for limb in limbs[1:-1]:
        rounded, rest = _two_sum(rest, limb)
        result.append(rounded)
    # The quick form errs only if the last limb is the larger, and then by less than its rounding.
    rounded = rest + limbs[-1]
    return [*result, rounded, limbs[-1] - (rounded - rest)]


def sum_of(products: Sequence[tuple[Any, Any]], addends: Sequence[Any] = ()) -> list[Any]:
    """Σ a·b + Σ addends, to as many limbs as the first addend has, or else the first factor.

    Limbs are anything with `+`, `-`, `*`, negation and a method `fma`.
    """
    last = len(addends[0] if addends else products[0][0]) - 1
    levels: list[list[Any]] = [[addend[level] for addend in addends] for level in range(last + 1)]
    factors: list[list[tuple[Any, Any]]] = [[] for _ in levels]
    for a, b in products:
        for i, j in itertools.product(range(len(a)), range(len(b))):
            if i + j <= last:
                factors[i + j].append((a[i], b[j]))
    limbs = [
        _add_level(levels[level], factors[level], levels[level + 1], level + 1 == last)
        for level in range(last)
    ]
    smallest, *terms = levels[last]
    for x, y in factors[last]:
        smallest = x.fma(y, smallest)
    return _renormalised([*limbs, sum(terms, smallest)])


def _add_level(terms: list[Any], factors: list[Any], errors: list[Any], may_round: bool) -> Any:
    """Add up terms and products, and append to `errors` all that is rounded off."""
    partial = terms[0] if terms else None
    for x, y in factors:
        product = x * y
        if partial is None:
            partial = product
            errors.append(x.fma(y, -product))
        elif may_round:
            # One FMA finds what both the product and the sum lose of x·y.
            before, partial = partial, partial + product
            kept = partial - before
            errors += [x.fma(y, -kept), before - (partial - kept)]
        else:
            partial, error = _two_sum(partial, product)
            errors += [x.fma(y, -product), error]
    for term in terms[1:]:
        partial, error = _two_sum(partial, term)
        errors.append(error)
    return partial


@dataclass
class _Limb:
    """Lanes in the code being compiled. Arithmetic on them emits instructions."""

    builder: Any
    value: Any

    def __add__(self, other: "_Limb") -> "_Limb":
        return _Limb(self.builder, self.builder.fadd(self.value, other.value))

    def __sub__(self, other: "_Limb") -> "_Limb":
        return _Limb(self.builder, self.builder.fsub(self.value, other.value))

    def __mul__(self, other: "_Limb") -> "_Limb":
        return _Limb(self.builder, self.builder.fmul(self.value, other.value))

    def __neg__(self) -> "_Limb":
        return _Limb(self.builder, self.builder.fneg(self.value))

    def fma(self, factor: "_Limb", addend: "_Limb") -> "_Limb":
        operands = self.value, factor.value, addend.value
        return _Limb(self.builder, call_llvm(self.builder, _FMA, _VECTOR, *operands))

    def swapped(self, distance: int) -> "_Limb":
        mask = _MASK([lane ^ distance for lane in range(LANES)])
        return _Limb(self.builder, self.builder.shuffle_vector(self.value, self.value, mask))


class _InterpretedLimb(np.ndarray):
    """Lanes in the interpreter."""

    def fma(self, factor: Array, addend: Array) -> Array:
        return fma_in_python(self, factor, addend)

    def swapped(self, distance: int) -> Array:
        return self[np.arange(LANES) ^ distance]


def _operation(formula: Callable[..., list[Any]]) -> Any:
    """A formula on expansions as an operation of kernels, with a result like its first operand."""

    def in_python(*operands: Any) -> tuple[Array, ...]:
        return tuple(formula(*([x.view(_InterpretedLimb) for x in limbs] for limbs in operands)))

    def typed(typing: Any, *kinds: Any) -> Any:
        return _unrolled(formula, *kinds)

    parameters = inspect.signature(formula).parameters.values()
    context = inspect.Parameter("typing", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    vars(typed)["__signature__"] = inspect.Signature([context, *parameters])
    return intrinsic_for(in_python)(typed)


def _unrolled(formula: Callable[..., list[_Limb]], *kinds: Any) -> Any:
    """The signature and the code of a formula whose result is like its first operand."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = (unpack_tuple(builder, value) for value in values)
        result = formula(*([_Limb(builder, limb) for limb in limbs] for limbs in unpacked))
        return context.make_tuple(builder, kinds[0], [limb.value for limb in result])

    return kinds[0](*kinds), emit


@_operation
def add(a: Any, b: Any) -> Any:
    """a + b."""
    return sum_of([], [a, b])


@_operation
def multiply(a: Any, b: Any) -> Any:
    """a·b. Here and below, a second factor may have fewer limbs."""
    return sum_of([(a, b)])


@_operation
def add_product(c: Any, a: Any, b: Any) -> Any:
    """c + a·b."""
    return sum_of([(a, b)], [c])


@_operation
def two_products(a: Any, b: Any, c: Any, d: Any) -> Any:
    """a·b + c·d."""
    return sum_of([(a, b), (c, d)])


def _ordered(a: Any) -> Any:
    for _ in a[2:]:
        a = _renormalised(a)
    return a


@_operation
def ordered(a: Any) -> Any:
    """The same sum, in which the first limb leads even after cancellation."""
    return _ordered(a)


@_operation
def across(a: Any) -> Any:
    """The sum of the lanes, `ordered`, in each of them."""
    for step in range(LANES.bit_length() - 1):
        a = sum_of([], [a, [limb.swapped(1 << step) for limb in a]])
    return _ordered(a)


def _pointers(context: Any, builder: Any, signature: Any, values: Any, element: Any) -> list[Any]:
    """For arguments (table, place, expansion): where each of the expansion's limbs lies."""
    table = context.make_array(signature.args[0])(context, builder, values[0])
    width = builder.extract_value(table.shape, 1)
    offsets = (builder.mul(width, width.type(limb)) for limb in range(len(signature.args[2])))
    pointers = (builder.gep(table.data, [builder.add(values[1], offset)]) for offset in offsets)
    return [builder.bitcast(pointer, element.as_pointer()) for pointer in pointers]


@intrinsic_for(lambda table, start, like: tuple(table[: len(like), start : start + LANES].copy()))
def load_limbs(typing: Any, table: Any, start: Any, like: Any) -> Any:
    """Eight expansions from column `start` on, with as many limbs as the tuple `like`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, signature, values, _VECTOR)
        limbs = [builder.load(pointer, align=8) for pointer in pointers]
        return context.make_tuple(builder, signature.return_type, limbs)

    return types.UniTuple(lanes, len(like))(table, types.intp, like), emit


@intrinsic_for(lambda table, column, like: tuple(table[: len(like), [column] * LANES].copy("C")))
def spread_limbs(typing: Any, table: Any, column: Any, like: Any) -> Any:
    """The expansion in one column, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        single = ir.VectorType(ir.DoubleType(), 1)
        pointers = _pointers(context, builder, signature, values, single)
        loaded = (builder.load(pointer, align=8) for pointer in pointers)
        limbs = [builder.shuffle_vector(limb, limb, _MASK([0] * LANES)) for limb in loaded]
        return context.make_tuple(builder, signature.return_type, limbs)

    return types.UniTuple(lanes, len(like))(table, types.intp, like), emit


def _store_in_python(table: Array, start: int, value: Any) -> None:
    table[: len(value), start : start + LANES] = value


@intrinsic_for(_store_in_python)
def store_limbs(typing: Any, table: Any, start: Any, value: Any) -> Any:
    """Write eight expansions from column `start` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = _pointers(context, builder, signature, values, _VECTOR)
        for limb, pointer in zip(unpack_tuple(builder, values[2]), pointers, strict=True):
            builder.store(limb, pointer, align=8)

    return types.none(table, types.intp, value), emit


@portable_with(forceinline=True)
def accumulate(table: Array, start: int, a: Any, b: Any) -> None:
    """Add a·b to the eight expansions from column `start` on."""
    store_limbs(table, start, add_product(load_limbs(table, start, a), a, b))
