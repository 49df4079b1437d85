"""Turning vectors of mpfr into the limbs of expansions, and back.

The limbs are a table with a row for each, and stand for 2^power times their sum. Callers choose
the power so that the limbs stay within float64's range, whatever that of the numbers.
"""

import gmpy2

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.mpfr_numbers.api import NEAREST
from fastellipsoid._jit.mpfr_numbers.digits import (
    bits_of,
    exponent_range,
    limb_at,
    mpfr_add,
    set_float,
)
from fastellipsoid._jit.mpfr_numbers.instructions import MOST_BITS
from fastellipsoid._jit.mpfr_numbers.number_type import new_number, number_at
from fastellipsoid._jit.mpfr_numbers.objects import also_from_python
from fastellipsoid._jit.struct import FloatTable, Indices, Vector, twin
from fastellipsoid._jit.vectors import shifted


def _split(values: Vector, limbs: FloatTable, power: int) -> None:
    for limb in range(len(limbs)):
        for i in range(len(values)):
            limbs[limb, i] = limb_at(values, i, limb, power)


@twin(_split)
@also_from_python(_split, writes=False)
def split(values: Array, limbs: Array, power: int) -> None:
    """Cut each number into limbs of 53 bits. Those that underflow become 0."""
    _split(values, limbs, power)


def _measure(values: Vector, span: Indices) -> bool:
    span[0], span[1], is_finite = exponent_range(values)
    return is_finite


@twin(_measure)
@also_from_python(_measure, writes=False)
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
@also_from_python(_merge, writes=True)
def merge(out: Array, limbs: Array, power: int) -> None:
    """Add up the limbs of each number, the smallest first."""
    columns = limbs[::-1, : len(out)].T.tolist()
    out[:] = [shifted(sum(rest, gmpy2.mpfr(last)), power) for last, *rest in columns]
