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
from functools import partialmethod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.intrinsics import instruction
from fastellipsoid._jit.lanes import (
    LANES,
    call_on_lanes,
    fma_in_python,
    lanes,
    pointer_to,
    repeated,
    spread,
)
from fastellipsoid._jit.struct import portable, portable_with

LIMB_BITS = 53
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

    def _emit(self, name: str, *others: "_Limb") -> "_Limb":
        operands = (limb.value for limb in (self, *others))
        return _Limb(self.builder, getattr(self.builder, name)(*operands))

    __add__, __sub__ = partialmethod(_emit, "fadd"), partialmethod(_emit, "fsub")
    __mul__, __neg__ = partialmethod(_emit, "fmul"), partialmethod(_emit, "fneg")

    def fma(self, factor: "_Limb", addend: "_Limb") -> "_Limb":
        operands = self.value, factor.value, addend.value
        return _Limb(self.builder, call_on_lanes(self.builder, "fma", *operands))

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

    def emit(builder: Any, *operands: Any) -> list[Any]:
        result = formula(*([_Limb(builder, limb) for limb in limbs] for limbs in operands))
        return [limb.value for limb in result]

    parameters = inspect.signature(formula).parameters.values()
    first = inspect.Parameter("builder", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    vars(emit)["__signature__"] = inspect.Signature([first, *parameters])
    return instruction(lambda *kinds: kinds[0](*kinds), in_python)(emit)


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


def _pointers(builder: Any, table: Any, column: Any, limbs: list[Any], *kind: Any) -> list[Any]:
    """Where each limb of the expansion in a column lies."""
    width = builder.extract_value(table.shape, 1)
    offsets = (builder.mul(width, width.type(limb)) for limb in range(len(limbs)))
    return [pointer_to(builder, table, builder.add(column, offset), *kind) for offset in offsets]


def _reading(table: Any, column: Any, like: Any) -> Any:
    return types.UniTuple(lanes, len(like))(table, types.intp, like)


@instruction(_reading, lambda table, i, like: tuple(table[: len(like), i : i + LANES].copy()))
def load_limbs(builder: Any, table: Any, start: Any, like: Any) -> Any:
    """Eight expansions from column `start` on, with as many limbs as the tuple `like`."""
    return [builder.load(pointer, align=8) for pointer in _pointers(builder, table, start, like)]


@instruction(_reading, lambda table, i, like: tuple(table[: len(like), [i] * LANES].copy("C")))
def spread_limbs(builder: Any, table: Any, column: Any, like: Any) -> Any:
    """The expansion in one column, in every lane."""
    pointers = _pointers(builder, table, column, like, ir.DoubleType())
    return [repeated(builder, builder.load(pointer)) for pointer in pointers]


@instruction(
    lambda table, _, value: types.none(table, types.intp, value),
    lambda table, start, value: np.copyto(table[: len(value), start : start + LANES], value),
)
def store_limbs(builder: Any, table: Any, start: Any, value: Any) -> None:
    """Write eight expansions from column `start` on."""
    for limb, pointer in zip(value, _pointers(builder, table, start, value), strict=True):
        builder.store(limb, pointer, align=8)


@portable_with(forceinline=True)
def accumulate(table: Array, start: int, a: Any, b: Any) -> None:
    """Add a·b to the eight expansions from column `start` on."""
    store_limbs(table, start, add_product(load_limbs(table, start, a), a, b))
