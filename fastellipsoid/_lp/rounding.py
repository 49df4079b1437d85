"""Rows whose data were rounded to float64 before we saw them.

Supplies and demands that balance on paper rarely balance as floats, and read exactly they are
infeasible. Unless the answer is to be exact, such a row may be missed by its own rounding error.
That only enlarges the feasible set, so every bound and every Farkas vector still holds.
"""

from dataclasses import replace

from gmpy2 import mpfr, mpq, popcount

from fastellipsoid._lp.model import ZERO, Limit, Program, Rational, is_finite, times
from fastellipsoid._lp.proof import Vector

_ROUNDING = mpq(1, 2**49)  # of the sum of the magnitudes of a row's terms
_FULL_MANTISSA = range(40, 54)  # bits; a float with fewer was surely meant as it is
_WIDEST_SPREAD = 10**8  # beyond this, the rounding of a large term could hide a small one


def rounded_rows(program: Program) -> list[int]:
    """The rows that hold a number which looks like a rounded float."""
    sizes = [abs(entry) for row in program.rows for entry in row.values()]
    if not sizes or max(sizes) > _WIDEST_SPREAD * min(sizes):
        return []
    rows = zip(program.rows, program.row_lower, program.row_upper, strict=True)
    return [
        i
        for i, (row, low, high) in enumerate(rows)
        if any(map(_looks_rounded, (low, high, *row.values())))
    ]


def allowances(program: Program, rounded: list[int], x: Vector) -> list[Rational]:
    """By how much each row may be missed near `x`."""
    allowed = [ZERO] * len(program.rows)
    magnitudes = ({j: abs(entry) for j, entry in program.rows[i].items()} for i in rounded)
    for i, size in zip(rounded, times(magnitudes, list(map(abs, x))), strict=True):
        allowed[i] = _ROUNDING * mpq(mpfr(size, 8))  # a few digits keep the limits short
    return allowed


def stretched(program: Program, rounded: list[int], x: Vector) -> Program:
    """The program with the limits of the `rounded` rows moved just far enough to admit `x`."""
    lower, upper = list(program.row_lower), list(program.row_upper)
    for i, activity in zip(rounded, times((program.rows[i] for i in rounded), x), strict=True):
        lower[i], upper[i] = min(lower[i], activity), max(upper[i], activity)
    if (lower, upper) == (program.row_lower, program.row_upper):
        return program
    return replace(program, row_lower=lower, row_upper=upper)


def _looks_rounded(value: Limit) -> bool:
    if not is_finite(value) or value.denominator == 1 or popcount(value.denominator) > 1:
        return False
    return value.numerator.bit_length() in _FULL_MANTISSA
