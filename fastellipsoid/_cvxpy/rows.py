"""A model's linear conditions as bounds and one `LinearConstraint`."""

import math
from typing import Any

import numpy as np
from gmpy2 import mpq

from fastellipsoid._core.numbers import Array
from fastellipsoid._problem.constraints.linear import LinearConstraint

_NO_ROW = -1


class Rows:
    """The rows A @ x + b ≥ 0, or = 0. One in a single coordinate becomes a bound, which is exact.

    Attributes:
        bounds: A pair for each coordinate.
        constraint: The other rows.
    """

    def __init__(self, matrix: Array, offset: Array, are_zero: list[bool]) -> None:
        lb, ub = -offset, np.where(are_zero, -offset, math.inf)
        self.matrix, n = matrix, matrix.shape[1]
        self.bounds = [(-math.inf, math.inf)] * n
        self._owners = np.full((n, 2), _NO_ROW)  # the row that each bound comes from
        is_single = np.count_nonzero(matrix, axis=1) == 1
        self._kept = [
            row
            for row in range(len(matrix))
            if not (is_single[row] and self._take_as_bound(row, lb[row], ub[row]))
        ]
        self.constraint = LinearConstraint(matrix[self._kept], lb[self._kept], ub[self._kept])

    def _take_as_bound(self, row: int, lb: Any, ub: Any) -> bool:
        """Of equal bounds the first is kept. One that contradicts another must stay a row."""
        (column,) = np.flatnonzero(self.matrix[row])
        factor = mpq(self.matrix[row, column])
        low, high = sorted(_quotient(limit, factor) for limit in (lb, ub))
        old_low, old_high = self.bounds[column]
        if low > old_high or high < old_low or low == math.inf or high == -math.inf:
            return False
        self._owners[column, [low > old_low, high < old_high]] = row
        self.bounds[column] = max(low, old_low), min(high, old_high)
        return True

    def multipliers(self, of_rows: Array, of_bounds: Array) -> Array:
        """For every row, from those of `constraint` and of the bounds; positive at upper limits."""
        multipliers = np.zeros(len(self.matrix))
        multipliers[self._kept] = of_rows
        for column in np.flatnonzero(of_bounds):
            if (row := self._owners[column, int(of_bounds[column] > 0)]) != _NO_ROW:
                multipliers[row] = of_bounds[column] / self.matrix[row, column]
        return multipliers


def _quotient(limit: Any, factor: Any) -> Any:
    return mpq(limit) / factor if abs(limit) < math.inf else float(limit) * int(np.sign(factor))
