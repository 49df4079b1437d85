"""What the solve of a program returns, and how exact values are rounded for it."""

import math
from dataclasses import dataclass, field
from typing import Any

import gmpy2
import numpy as np

from fastellipsoid._backends.registry import AUTO, backend_for
from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, Real
from fastellipsoid._core.result import Result
from fastellipsoid._lp.model import Limit, Rational, is_finite
from fastellipsoid._lp.proof import Vector

_GUARD_BITS = 8  # kept below `tol` before float64 is thought too narrow for it


@dataclass(frozen=True, kw_only=True, eq=False)
class ProgramResult(Result):
    """What `solve` returns: a `Result` for a linear or quadratic program, with its proof.

    Everything is in the program's own variables and sense. The optimum lies between `lower_bound`
    and `upper_bound`, which hold over the whole space, so `radius` is infinite. When maximising,
    `gap` is `upper_bound - fun`. With `exact=True` every finite number is a `gmpy2.mpq`.

    Attributes:
        upper_bound: The optimum is no higher than this.
        sense: "minimize" or "maximize", whichever was solved.
        duals: At an optimum, the rate at which it changes with each row's limit; otherwise None.
        reduced_costs: The same for each variable's bound.
        farkas: If the status is `infeasible`, weights on the rows that prove it.
        ray: If the status is `unbounded`, a direction from `x` along which the objective improves
            for ever.
        pivots: How many pivots repaired the vertex that the method led to.
        column_names: The variables' names in the file, in the order of `x`.
        row_names: The rows' names in the file, in the order of `duals` and `farkas`.
        path: For the apex method, the points that it visited, one in each row.
    """

    upper_bound: Real
    sense: str | None = None
    duals: Array | None = field(default=None, repr=False)
    reduced_costs: Array | None = field(default=None, repr=False)
    farkas: Array | None = field(default=None, repr=False)
    ray: Array | None = field(default=None, repr=False)
    pivots: int = 0
    column_names: tuple[str, ...] = field(default=(), repr=False)
    row_names: tuple[str, ...] = field(default=(), repr=False)
    path: Array | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Format:
    """The type of a result's numbers, with the `precision` that names it. None is mpq."""

    numbers: Numbers | None
    precision: str | int

    @classmethod
    def choose(cls, precision: str | int, tol: Rational, exact: bool) -> "Format":
        """The format asked for; under "auto", the narrowest that can show `tol`."""
        if exact:
            return cls(None, "float64" if precision == AUTO else precision)
        if precision != AUTO:
            return cls(backend_for(precision).numbers, precision)
        bits = _GUARD_BITS + (int(1 / tol).bit_length() if tol else 0)
        return cls(FLOAT64, "float64") if bits <= FLOAT64.bits else cls.of_bits(bits)

    @classmethod
    def of(cls, result: Result) -> "Format":
        """The format that a result is in."""
        if result.x.dtype != object:
            return cls(FLOAT64, result.precision)
        wide = isinstance(result.radius, gmpy2.mpfr)
        return cls(Numbers(result.radius.precision) if wide else None, result.precision)

    @classmethod
    def of_bits(cls, least: int) -> "Format":
        """An mpfr format of whole 64-bit words."""
        bits = 64 * math.ceil(least / 64)
        return cls(Numbers(bits), bits)

    def scalar(self, value: Limit, direction: int = gmpy2.RoundToNearest) -> Real:
        """Round one value."""
        if self.numbers is None:
            return value
        wide = self.numbers.wide
        with self.numbers.context() if wide else gmpy2.ieee(64):
            gmpy2.get_context().round = direction
            rounded = gmpy2.mpfr(value, self.numbers.bits)
            return rounded if wide else float(rounded)

    def array(self, values: Vector) -> Array:
        """Round a vector to nearest."""
        dtype: Any = np.float64 if self.numbers == FLOAT64 else object
        return np.array([self.scalar(value) for value in values], dtype=dtype)


def unrounded(value: Real) -> Limit:
    """A result's number as an mpq, or an infinite float."""
    if isinstance(value, gmpy2.mpfr | float) and gmpy2.is_infinite(value):
        return float(value)
    return gmpy2.mpq(value)


def difference(high: Limit, low: Limit) -> Limit:
    """`high - low`, where equal infinities are no distance apart."""
    if high == low:
        return gmpy2.mpq(0)
    if is_finite(high) and is_finite(low):
        return high - low
    return math.inf if high > low else -math.inf
