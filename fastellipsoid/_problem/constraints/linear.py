"""Linear constraints and bounds."""

import math
from typing import Any

import numpy as np

from fastellipsoid._backends.operators import Operator
from fastellipsoid._core.numbers import Array, Numbers, Real, exact_array
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.vectors import absolute_dot, clear, copy, norm, scale
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.noise.allowance import term_error


class LinearConstraint:
    """The constraints lb ≤ Ax ≤ ub. Rows with lb == ub are equalities.

    Args:
        A: A dense or sparse matrix, or a single row. It is copied, and not rounded.
        lb, ub: One limit for each row, or one for all. None means no limit.
    """

    def __init__(self, A: Any, lb: Any = -math.inf, ub: Any = math.inf) -> None:
        matrix = exact_array(A, "A")
        self.A = matrix.reshape(1, -1) if matrix.ndim == 1 else matrix
        if self.A.ndim != 2:
            raise ValueError(f"A must be a matrix or one row, but has shape {matrix.shape}")
        self.lb, self.ub = limits(lb, ub, len(self.A), ("lb", "ub"), "row")

    def __repr__(self) -> str:
        return f"<LinearConstraint: {self.A.shape[0]} rows, {self.A.shape[1]} variables>"


def limits(low: Any, high: Any, count: int, names: tuple[str, str], item: str) -> list[Array]:
    """Check the lower and upper limits of `count` items, and return them as exact arrays."""
    sides = []
    for values, name, absent in zip((low, high), names, (-math.inf, math.inf), strict=True):
        if not hasattr(values, "dtype") or values.dtype == object:
            values = np.array(values, dtype=object)
            values[values == None] = absent  # noqa: E711
        side = exact_array(values, name, finite=False)
        if side.shape not in ((), (1,), (count,)):
            raise ValueError(f"{name} has shape {side.shape}, but there are {count} {item}s")
        sides.append(np.broadcast_to(side, count).copy())
    low, high = sides
    for index in np.flatnonzero((low > high) | (low == math.inf) | (high == -math.inf)):
        raise ValueError(
            f"{item} {index} allows no value: {names[0]} is {low[index]} "
            f"and {names[1]} is {high[index]}"
        )
    return sides


class Rows(Function):
    """low ≤ Ax ≤ high, as the function of the row from which x is farthest on the wrong side.

    Attributes:
        sizes: The magnitudes of x, if a row may be violated by its own rounding; else empty.
    """

    operator: Operator
    low: Vector
    high: Vector
    weights: Vector  # turn a row's violation into a distance
    products: Vector
    sizes: Vector

    def __init__(
        self, operator: Operator, low: Array, high: Array, n: int, numbers: Numbers, name: str
    ) -> None:
        super().__init__(n, numbers, name)
        self.operator, self.low, self.high = operator, low, high
        self.products, self.weights = numbers.zeros(len(low)), numbers.zeros(len(low)) + 1
        self.sizes, self.is_in_users_units = numbers.zeros(0), False
        self.matrix: Array | None = None  # None is the identity

    @classmethod
    def of(
        cls, operator: Operator, matrix: Array, low: Array, high: Array, numbers: Numbers
    ) -> Any:
        """The rows of `matrix`, whose products `operator` computes."""
        rows = cls(operator, low, high, matrix.shape[1], numbers, "the linear constraints")
        rows.matrix = numbers.array(matrix)
        rows.measure_in(None)
        return rows

    def measure_in(self, units: Array | None) -> None:
        """Take distances in these units of the variables, or in the user's."""
        if units is None and self.is_in_users_units:
            return
        self.is_in_users_units = units is None
        if self.matrix is None:
            self.weights[:] = [1 / (unit or 1) for unit in units] if units is not None else 1
        else:
            scaled = self.matrix if units is None else self.matrix * units
            self.weights[:] = [1 / (norm(row) or 1) for row in scaled]

    @portable
    def evaluate(self, x: Vector) -> Real:
        """The violation of the worst row, or 0 if none exceeds the tolerance."""
        products, low, high, weights = self.products, self.low, self.high, self.weights
        self.operator.times(x, products)
        accepted = max(self.tolerance, 0.0)
        worst, distance = -1, 0.0
        for i in range(len(products)):
            excess = (max(products[i] - high[i], low[i] - products[i]) - accepted) * weights[i]
            if excess > distance and not (len(self.sizes) and self._is_rounding(i)):
                worst, distance = i, excess
        if worst < 0:
            return 0.0
        self.row, self.side = worst, 1 if products[worst] > high[worst] else -1
        limit = self.limit = high[worst] if self.side > 0 else low[worst]
        self.operator.row(worst, self.gradient)
        scale(self.gradient, 1.0 * self.side, self.gradient)
        self.size, self.span = abs(limit), high[worst] - low[worst]
        return self.side * (products[worst] - limit)

    @portable
    def _is_rounding(self, i: int) -> bool:
        """Whether row i is violated by no more than the rounding of its own terms."""
        product = self.products[i]
        limit = self.high[i] if product > self.high[i] else self.low[i]
        self.operator.row(i, self.gradient)
        terms = abs(limit) + absolute_dot(self.gradient, self.sizes)
        return abs(product - limit) <= term_error(self) * terms

    @portable
    def clip(self, x: Vector) -> None:
        """Move x within the limits, where A is the identity."""
        clip(x, self.low, self.high)


@portable
def clip(x: Vector, low: Vector, high: Vector) -> None:
    """Move x within limits."""
    for i in range(len(x)):
        x[i] = min(max(x[i], low[i]), high[i])


class Identity(Operator):
    """The matrix of the bounds."""

    def __init__(self) -> None:
        pass

    @portable
    def times(self, x: Vector, out: Vector) -> None:
        copy(out, x)

    @portable
    def row(self, index: int, out: Vector) -> None:
        clear(out)
        out[index] += 1
