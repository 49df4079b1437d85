"""Rational arithmetic, and the steps out of it that round to the safe side."""

import math
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from fastellipsoid._core.numbers import FLOAT64, Array, Real

_ZERO = mpq(0)


def rationals(array: Array) -> Array:
    """The same finite numbers, as mpq."""
    out, is_used = np.full(array.shape, _ZERO), array != 0
    out[is_used] = np.fromiter(map(mpq, array[is_used].tolist()), object)
    return out


class Sparse:
    """A table of rationals, whose zeros take no time."""

    def __init__(self, table: Array) -> None:
        self.entries, self.is_used = rationals(table), table != 0

    def times(self, factors: Array) -> Array:
        """The products of the entries with factors that broadcast to them."""
        out = np.full(self.entries.shape, _ZERO)
        return np.multiply(self.entries, factors, out=out, where=self.is_used)

    def summed(self, table: Array, axis: int = 0) -> Array:
        """The sums of a table that is zero where this one is."""
        return table.sum(axis, where=self.is_used, initial=_ZERO)

    def combined(self, weights: Array) -> Array:
        """The weighted sum of the rows."""
        return self.summed(self.times(weights[:, None]))


def rounded_up(value: Any, bits: int) -> Any:
    """An mpq of so many bits. A sum of unrounded quotients has the product of their divisors."""
    return mpq(mpfr(value, bits, gmpy2.context(round=gmpy2.RoundUp)))


def length_above(vector: Array, bits: int) -> Any:
    """An mpq that is at least the 2-norm of a vector of mpq, and good to `bits` bits."""
    with gmpy2.context(precision=bits, round=gmpy2.RoundUp):
        return mpq(gmpy2.sqrt(mpfr(sum(vector * vector))))


def singular_value_below(matrix: Array) -> Any:
    """An mpq σ ≥ 0 with ‖Md‖ ≥ σ·‖d‖ for all d, for a matrix M of mpq.

    For any X with ‖I − XM‖ ≤ 3/4, σ = 1/(4‖X‖) will do. X is found in float64. The test allows
    for the worst rounding of M and of the product, and asks for 1/2 to cover that of the norms.
    """
    (rows, columns), unit = matrix.shape, abs(matrix).max()
    if rows < columns or unit == 0:
        return mpq(0)
    rounded = FLOAT64.array(matrix / unit)
    inverse = np.linalg.pinv(rounded)
    size = np.linalg.norm(inverse)
    miss = np.linalg.norm(np.eye(columns) - inverse @ rounded)
    miss += (rows + 2) * FLOAT64.eps * size * np.linalg.norm(rounded)
    return unit / mpq(4 * size) if miss <= 0.5 else mpq(0)


def rounded_down(value: Any, like: Real) -> Real:
    """The largest number of the type and precision of `like` that does not exceed `value`."""
    if isinstance(like, mpfr):
        with gmpy2.context(precision=like.precision, round=gmpy2.RoundDown):
            return mpfr(value)
    nearest = FLOAT64.scalar(value)
    return math.nextafter(nearest, -math.inf) if nearest > value else nearest
