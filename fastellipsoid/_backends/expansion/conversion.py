"""Turning vectors of mpfr into the limbs of expansions, and back.

The limbs are a table with a row for each, and stand for 2^power times their sum. Callers choose
the power so that the limbs stay within float64's range, whatever that of the numbers.
In a kernel, the table of some `Cells` serves as a vector too.
"""

import functools
import time
from collections.abc import Callable
from typing import Any

import gmpy2
import numpy as np

from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._jit.code import Code, make_ready
from fastellipsoid._jit.layout import signature_of
from fastellipsoid._jit.mpfr_numbers.api import NEAREST, addresses
from fastellipsoid._jit.mpfr_numbers.digits import (
    bits_of,
    exponent_range,
    limb_at,
    mpfr_add,
    set_float,
)
from fastellipsoid._jit.mpfr_numbers.instructions import MOST_BITS
from fastellipsoid._jit.mpfr_numbers.number_type import new_number, number_at
from fastellipsoid._jit.mpfr_numbers.objects import OWN, own, spans_of
from fastellipsoid._jit.struct import FloatTable, Indices, Vector, twin
from fastellipsoid._jit.vectors import shifted

_PATIENCE = 0.2  # seconds
_LARGE_VECTOR = 2**15  # entries


def _also_from_python(compiled: Callable[..., Any], *, writes: bool) -> Callable[..., Any]:
    """Have Python use the kernel `compiled`, once that pays, for a function with the same bits.

    Their first argument is a vector of mpfr, which they either read or, if `writes`, only fill.
    """
    code = Code(compiled, lambda: signature_of(compiled, True), {"nogil": False})

    def mark(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def call(vector: Array, *arguments: Any) -> Any:
            numbers, began = Numbers(gmpy2.get_context().precision), time.perf_counter()
            if not writes and set(map(type, vector.tolist())) != {gmpy2.mpfr}:
                vector = numbers.array(vector)
            is_due = len(vector) > _LARGE_VECTOR or code.lost > _PATIENCE
            if not (code.entry or (addresses() and make_ready([code, OWN], is_due))):
                answer = function(vector, *arguments)
                code.lost += time.perf_counter() - began
                return answer
            objects = numbers.zeros(len(vector)) if writes else np.ascontiguousarray(vector)
            view = np.frombuffer(objects, np.int64)
            if not writes:
                return code.entry(view, *arguments)
            own([objects], spans_of([objects]), numbers)
            code.entry(view, *arguments)
            vector[:] = objects
            return None

        return call

    return mark


def _split(values: Vector, limbs: FloatTable, power: int) -> None:
    for limb in range(len(limbs)):
        for i in range(len(values)):
            limbs[limb, i] = limb_at(values, i, limb, power)


@twin(_split)
@_also_from_python(_split, writes=False)
def split(values: Array, limbs: Array, power: int) -> None:
    """Cut each number into limbs of 53 bits. Those that underflow become 0."""
    _split(values, limbs, power)


def _measure(values: Vector, span: Indices) -> bool:
    span[0], span[1], is_finite = exponent_range(values)
    return is_finite


@twin(_measure)
@_also_from_python(_measure, writes=False)
def measure(values: Array, span: Array) -> bool:
    """Write the least and the greatest exponent to `span`. Return whether all are finite."""
    return _measure(values, span)


def _merge(out: Vector, limbs: FloatTable, power: int) -> None:
    if len(out) == 0:
        return
    term = new_number(min(bits_of(out), MOST_BITS))  # MPFR adds like precisions fastest
    for i in range(len(out)):
        number = number_at(out, i)
        set_float(number, limbs[-1, i], power)
        for limb in range(len(limbs) - 2, -1, -1):
            set_float(term, limbs[limb, i], power)
            mpfr_add((number, term, number, NEAREST))


@twin(_merge)
@_also_from_python(_merge, writes=True)
def merge(out: Array, limbs: Array, power: int) -> None:
    """Add up the limbs of each number, the smallest first."""
    columns = limbs[::-1, : len(out)].T.tolist()
    out[:] = [shifted(sum(rest, gmpy2.mpfr(last)), power) for last, *rest in columns]
