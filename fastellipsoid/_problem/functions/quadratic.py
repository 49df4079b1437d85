"""Convex quadratic functions."""

import functools
from typing import Any

import numpy as np

from fastellipsoid._backends.elementwise import multiply
from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.summation import accurate_dot
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.float_errors import with_defaults
from fastellipsoid._core.numbers import Array, Real, exact_array
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.vectors import add_scaled, copy, norm
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.algebra import Expression
from fastellipsoid._problem.functions.data import mean, read_square, read_vector
from fastellipsoid._problem.functions.evaluator import Evaluator, column_lengths
from fastellipsoid._problem.functions.semidefinite import is_nearly_semidefinite, is_semidefinite


class Quadratic(Expression):
    """x'Px/2 + q'x + r.

    Args:
        P: A dense or sparse matrix whose symmetric part is positive semidefinite. One of floats
            may miss that by rounding, as a computed A'A does; a solve in more digits refuses it.
        q: One number for each variable, or one for all.
        r: A number.
    """

    @with_defaults
    def __init__(self, P: Any, q: Any = 0, r: Any = 0) -> None:
        self._P = read_square(P, "P")
        self.n = len(self._P)
        self._q, self._r = read_vector(q, "q", self.n, "P"), exact_array(r, "r", 0).reshape(1)
        self._is_affine = not self._P.any()
        is_rounded = self._P.dtype != object
        if not (is_nearly_semidefinite(self._P) and (is_rounded or self._is_exactly_convex)):
            raise ValueError("P must be positive semidefinite, or the function is not convex")

    @functools.cached_property
    def _is_exactly_convex(self) -> bool:
        return is_semidefinite(self._P)

    def _check_convex(self, tier: Tier, name: str) -> None:
        if tier.numbers.wide and not self._is_exactly_convex:
            raise ValueError(
                f"in {name}, P is positive semidefinite only to within float64's rounding, so in "
                "more digits the function is not convex. Form P exactly (from ints or Fractions), "
                "use Norm(A, b) in place of A'A, or pass precision='float64'."
            )

    def _evaluator(self, tier: Tier, name: str) -> Function:
        return _Parabola(self._P, self._q, self._r, tier, name)

    def identity(self) -> Any:
        return "Quadratic", self._P, self._q, self._r

    def __repr__(self) -> str:
        return f"Quadratic({self.n}×{self.n})"


class _Parabola(Evaluator):
    """With d the roots of P's diagonal, the terms of (Px)ᵢ are at most ‖Pᵢ/d‖·‖d∘x‖ in all.

    That needs no second product, and does not depend on the units of the variables.
    """

    operator: Operator
    q: Vector
    r: Real
    roots: Vector
    row_lengths: Vector
    q_magnitudes: Vector
    work: Vector

    def __init__(self, P: Array, q: Array, r: Array, tier: Tier, name: str) -> None:
        super().__init__(len(q), tier, name)
        matrix = mean(P, P.T, self.rounded)
        self.operator, in_product, _ = self.operator_of(matrix)
        self.q, self.r = self.rounded(q), self.rounded(r)[0]
        self.roots = matrix.diagonal() ** 0.5
        self.row_lengths = column_lengths(matrix / np.where(self.roots > 0, self.roots, 1)[:, None])
        self.q_magnitudes, self.size = abs(self.q), abs(self.r)
        self.slopes, self.work = self.numbers.zeros((2, len(q)))
        self.allow(in_product + 5, in_product + 2)

    @portable
    def evaluate(self, x: Vector) -> Real:
        gradient, work = self.gradient, self.work
        multiply(work, self.roots, x)
        copy(self.slopes, self.q_magnitudes)
        add_scaled(self.slopes, norm(work), self.row_lengths)
        self.operator.times(x, gradient)
        copy(work, self.q)
        add_scaled(work, 0.5, gradient)
        add_scaled(gradient, 1.0, self.q)
        return self.answer(accurate_dot(work, x) + self.r)
