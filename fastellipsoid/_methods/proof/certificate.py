"""A lower bound that can be checked without trusting the solver."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from fastellipsoid._core.numbers import FLOAT64, Array, Real, exact_array, non_negative

_SUM_TOLERANCE = 1e-12
_GUARD_BITS = 64


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Certificate:
    """Weighted cuts. Cut t says that its function, at each y within `radius` of `x0`, is at least

        values[t] + subgradients[t]·(y − points[t]) − errors[t].

    Attributes:
        weights: Not negative. Those of the objective's cuts sum to 1, if there are any.
        points, values, subgradients: Where each function was asked, and what it answered.
        errors: The allowance for rounding in each answer.
        sources: Which function made each cut: the index of a constraint, `OBJECTIVE` or `BOUNDS`.
        rows: The row of a `LinearConstraint`, or the variable of a bound; otherwise −1.
        sides: −1 for the lower limit of a row or a variable; otherwise 1.
        x0, radius: The ball over which the bound holds.
    """

    OBJECTIVE: ClassVar[int] = -1
    BOUNDS: ClassVar[int] = -2

    weights: Array
    points: Array
    values: Array
    subgradients: Array
    errors: Array
    sources: Array
    rows: Array
    sides: Array
    x0: Array
    radius: Real

    def __repr__(self) -> str:
        return f"<Certificate: {len(self.weights)} cuts, {len(self.x0)} variables>"

    @property
    def is_objective(self) -> Array:
        """A mask of the objective's cuts."""
        return np.asarray(self.sources) == self.OBJECTIVE

    @property
    def bound_multipliers(self) -> Array:
        """A multiplier for each variable: positive at its high bound, negative at its low one."""
        return row_multipliers(self, self.BOUNDS, len(self.x0))

    def verify(self) -> Real:
        """Return a value below which no feasible point of the ball lies:

            Σ weight·(value + subgradient·(x0 − point) − error) − radius·‖Σ weight·subgradient‖

        over the sum of the objective's weights. The arithmetic is exact, but for the root and
        the result, which are rounded to the safe side. With no cut of the objective, the result
        is +inf if the formula is positive, so that no point is feasible, and otherwise −inf.

        Raises:
            ValueError: If the arrays do not fit together or are not finite, a weight or an error
                is negative, or the objective's weights do not sum to 1.
        """
        count, n = len(self.weights), len(self.x0)
        weights, values, errors = (self._exact(name, count) for name in _PER_CUT)
        points, slopes = (self._exact(name, count, n) for name in ("points", "subgradients"))
        if np.shape(self.sources) != (count,):
            raise ValueError(f"the certificate's sources must have shape {(count,)}")
        if (weights < 0).any() or (errors < 0).any():
            raise ValueError("the certificate's weights and errors must not be negative")
        total = sum(weights[self.is_objective])
        if total and abs(total - 1) > _SUM_TOLERANCE:
            raise ValueError(f"the objective's weights sum to {float(total)!r}, not to 1")

        heights = values - errors + (slopes * (self._exact("x0", n) - points)).sum(axis=1)
        residual = (weights[:, None] * slopes).sum(axis=0)
        bits = self.radius.precision if isinstance(self.radius, mpfr) else FLOAT64.bits
        length = root_above(sum(residual * residual), 2 * bits + _GUARD_BITS)
        bound = sum(weights * heights) - mpq(non_negative(self.radius, "radius")) * length
        verdict = bound / total if total else (math.inf if bound > 0 else -math.inf)
        return rounded_down(verdict, self.radius)

    def _exact(self, name: str, *shape: int) -> Array:
        array = exact_array(getattr(self, name), f"the certificate's {name}")
        if array.shape != shape:
            raise ValueError(f"the certificate's {name} must have shape {shape}, not {array.shape}")
        return rationals(array)


_PER_CUT = ("weights", "values", "errors")


def row_multipliers(certificate: Certificate, source: int, count: int) -> Array:
    """The signed weight of each of the `count` rows of a linear source."""
    x0, weights = certificate.x0, certificate.weights
    multipliers = np.full(count, type(x0[0])(0), x0.dtype)
    with gmpy2.context(precision=getattr(x0[0], "precision", FLOAT64.bits)):
        for t in np.flatnonzero(certificate.sources == source):
            multipliers[certificate.rows[t]] += int(certificate.sides[t]) * weights[t]
    return multipliers


def rationals(array: Array) -> Array:
    """The same finite numbers, as mpq."""
    return np.fromiter(map(mpq, array.ravel().tolist()), object, array.size).reshape(array.shape)


def root_above(square: Any, bits: int) -> Any:
    """An mpq that is at least the square root of an mpq, and good to `bits` bits."""
    with gmpy2.context(precision=bits, round=gmpy2.RoundUp):
        return mpq(gmpy2.sqrt(mpfr(square)))


def rounded_down(value: Any, like: Real) -> Real:
    """The largest number of the type and precision of `like` that does not exceed `value`."""
    if isinstance(like, mpfr):
        with gmpy2.context(precision=like.precision, round=gmpy2.RoundDown):
            return mpfr(value)
    nearest = FLOAT64.scalar(value)
    return math.nextafter(nearest, -math.inf) if nearest > value else nearest
