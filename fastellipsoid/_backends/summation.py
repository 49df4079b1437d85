"""A product of vectors whose error does not grow with their length."""

import math

import gmpy2

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.lanes import LANES, lane, load, spread
from fastellipsoid._jit.mpfr_numbers.api import NEAREST
from fastellipsoid._jit.mpfr_numbers.digits import (
    bits_of,
    mpfr_add,
    mpfr_mul,
    set_float,
    set_number,
)
from fastellipsoid._jit.mpfr_numbers.number_type import new_number, number_at, value_of
from fastellipsoid._jit.struct import portable, twin

_GUARD_BITS = 64  # of a sum of mpfr; so many that all its roundings are far less than the last


@portable
def _add(total: Real, lost: Real, term: Real) -> tuple[Real, Real]:
    """Add a term to a sum, and what that rounds away to `lost`."""
    new = total + term
    taken = new - total
    return new, lost + ((total - (new - taken)) + (term - taken))


def _compensated_dot(a: Array, b: Array) -> float:
    whole = len(a) - len(a) % LANES
    totals = losses = spread(0.0)
    for i in range(0, whole, LANES):
        totals, losses = _add(totals, losses, load(a, i) * load(b, i))
    total = lost = 0.0
    for i in range(LANES):
        total, lost = _add(total, lost + lane(losses, i), lane(totals, i))
    for i in range(whole, len(a)):
        total, lost = _add(total, lost, a[i] * b[i])
    return total + lost


def _guarded_dot(a: Array, b: Array) -> Real:
    bits = bits_of(a)
    total, term = new_number(bits + _GUARD_BITS), new_number(bits)
    set_float(total, 0.0, 0)
    for i in range(len(a)):
        mpfr_mul((term, number_at(a, i), number_at(b, i), NEAREST))
        mpfr_add((total, total, term, NEAREST))
    set_number(term, total)
    return value_of(term)


@twin(_compensated_dot, _guarded_dot)
def accurate_dot(a: Array, b: Array) -> Real:
    """a·b with two roundings to a term, however many terms there are. There must be one."""
    terms = (a * b).tolist()
    if a.dtype != object:
        return math.fsum(terms)
    with gmpy2.context(precision=gmpy2.get_context().precision + _GUARD_BITS):
        total = sum(terms, gmpy2.mpfr(0))
    return +total
