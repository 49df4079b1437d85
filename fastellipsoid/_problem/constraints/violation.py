"""How far a point is outside the linear constraints, equalities included, in their own terms."""

import math
from typing import Any

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._problem.function import usual_roundings
from fastellipsoid._problem.problem import Problem


class Violation:
    """The rows of a problem, in a tier's numbers. Bounds are never violated."""

    def __init__(self, problem: Problem, numbers: Numbers, feas_tol: Any) -> None:
        self.numbers, self.feas_tol = numbers, numbers.scalar(feas_tol or 0)
        rows = problem.linear()
        self.matrix, self.low, self.high = map(numbers.array, rows) if len(rows[0]) else rows
        self.last: tuple[list[Real], Real] = [], 0

    def _excesses(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            products = self.matrix.dot(x)
            return np.maximum(products - self.high, self.low - products)

    def of_rows(self, x: Array) -> Real:
        """The largest violation, or 0."""
        if len(self.matrix) == 0:
            return self.numbers.scalar(0)
        # A callback asks after each iteration, and the best point seldom changes.
        if (point := x.tolist()) != self.last[0]:
            self.last = point, self.numbers.scalar(max(self._excesses(x).max(), 0))
        return self.last[1]

    def exceeds_rounding(self, x: Array) -> bool:
        """Whether a row is violated by more than both `feas_tol` and its own terms' rounding."""
        if self.of_rows(x) == 0:
            return False
        limits = np.minimum(abs(self.low), abs(self.high))
        terms = abs(self.matrix).dot(abs(x)) + np.where(limits < math.inf, limits, 0)
        rounding = terms * (usual_roundings(len(x)) * self.numbers.eps)
        return bool((self._excesses(x) > rounding + self.feas_tol).any())
