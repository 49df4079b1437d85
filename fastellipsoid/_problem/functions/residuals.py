"""Functions of the residuals Ax − b: their maximum, and their norms."""

import math
from typing import Any

import numpy as np

from fastellipsoid._backends.operators import Misfit, Operator
from fastellipsoid._backends.summation import accurate_dot
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Real, exact
from fastellipsoid._jit.struct import Vector, portable, twin
from fastellipsoid._jit.vectors import absolute_dot, clear, copy, norm, scale, sqrt, subtract
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.algebra import Expression
from fastellipsoid._problem.functions.data import read_rows, read_vector
from fastellipsoid._problem.functions.evaluator import Evaluator, column_lengths


class _OfResiduals(Expression):
    def __init__(self, A: Any, b: Any = 0) -> None:
        self._A = read_rows(A, "A")
        self._b = read_vector(b, "b", len(self._A), "A")
        self.n = self._A.shape[1]


class MaxAffine(_OfResiduals):
    """max(Ax − b), the largest entry. With one row it is affine, and may be subtracted.

    Args:
        A: A dense or sparse matrix, or a single row. It is copied, and not rounded.
        b: One number for each row, or one for all.
    """

    @property
    def _is_affine(self) -> bool:  # type: ignore[override]
        return len(self._A) == 1

    def _evaluator(self, tier: Tier, name: str) -> Function:
        return _WorstRow(self._A, self._b, tier, name, is_absolute=False)

    def identity(self) -> Any:
        return "MaxAffine", self._A, self._b

    def __repr__(self) -> str:
        return f"MaxAffine({len(self._A)}×{self.n})"


class Norm(_OfResiduals):
    """‖Ax − b‖ in the p-norm.

    Args:
        A: A dense or sparse matrix, or a single row. It is copied, and not rounded.
        b: One number for each row, or one for all.
        p: 1, 2 or inf.
    """

    def __init__(self, A: Any, b: Any = 0, p: Any = 2) -> None:
        if exact(p, "p") not in (1, 2, math.inf):
            raise ValueError(f"p must be 1, 2 or inf, not {p}")
        super().__init__(A, b)
        self._p = float(exact(p, "p"))

    def _evaluator(self, tier: Tier, name: str) -> Function:
        if self._p == math.inf:
            return _WorstRow(self._A, self._b, tier, name, is_absolute=True)
        return (_OneNorm if self._p == 1 else _TwoNorm)(self._A, self._b, tier, name)

    def identity(self) -> Any:
        return "Norm", self._A, self._b, self._p

    def __repr__(self) -> str:
        return f"Norm({len(self._A)}×{self.n}, p={self._p:g})"


class _WorstRow(Evaluator):
    """The largest residual, or the largest in magnitude. Only that row's rounding counts."""

    operator: Operator
    b: Vector
    is_absolute: bool
    residuals: Vector

    def __init__(self, A: Array, b: Array, tier: Tier, name: str, is_absolute: bool) -> None:
        super().__init__(A.shape[1], tier, name)
        self.operator, in_product, _ = self.operator_of(self.rounded(A))
        self.b, self.is_absolute = self.rounded(b), is_absolute
        self.residuals = self.numbers.zeros(len(b))
        self.allow(in_product + 2, 1)

    @portable
    def evaluate(self, x: Vector) -> Real:
        residuals = self.residuals
        self.operator.times(x, residuals)
        subtract(residuals, residuals, self.b)
        row = _worst(residuals, self.is_absolute)
        value, self.size = residuals[row], abs(self.b[row])
        self.operator.row(row, self.gradient)
        if self.is_absolute and value < 0:
            scale(self.gradient, -1.0, self.gradient)
            value = -value
        return self.answer(value)


def _worst_in_kernel(residuals: Array, is_absolute: bool) -> int:
    row, highest = 0, -math.inf
    for i in range(len(residuals)):
        value = abs(residuals[i]) if is_absolute else residuals[i]
        if not value <= highest:
            if value != value:
                return i
            row, highest = i, value
    return row


@twin(_worst_in_kernel)
def _worst(residuals: Array, is_absolute: bool) -> int:
    """The index of the first largest entry, or of a NaN."""
    return int((abs(residuals) if is_absolute else residuals).argmax())


class _SummedNorm(Evaluator):
    """A norm that sums over all the rows, so its terms are the norms of A's columns and of b."""

    misfit: Misfit
    column_norms: Vector
    b_norm: Real

    takes_signs = False
    own_roundings = 0

    def __init__(self, A: Array, b: Array, tier: Tier, name: str) -> None:
        super().__init__(A.shape[1], tier, name)
        matrix, b = self.rounded(A), self.rounded(b)
        operator, in_product, in_transposed = self.operator_of(matrix)
        self.misfit = operator.misfit(b, self.takes_signs)
        with np.errstate(over="ignore"):
            if self.takes_signs:
                self.column_norms, self.b_norm = abs(matrix).sum(axis=0), abs(b).sum()
            else:
                self.column_norms, self.b_norm = column_lengths(matrix), norm(b)
        if max(self.column_norms.max(), self.b_norm) == math.inf:
            raise self.out_of_range()
        self.slopes = self.column_norms.copy()
        self.allow(in_product + 4 + self.own_roundings, in_transposed + 1 + self.own_roundings)

    @portable
    def account(self, x: Vector, value: Real) -> Real:
        """Set `slopes` and `size` for this value, and return it."""
        if value == 0:  # no norm is lower, so the zero subgradient is exact
            clear(self.gradient)
            clear(self.slopes)
            self.size = self.b_norm + absolute_dot(self.column_norms, x)
        else:
            copy(self.slopes, self.column_norms)
            self.size = self.b_norm
        return self.answer(value)


class _OneNorm(_SummedNorm):
    takes_signs = True

    @portable
    def evaluate(self, x: Vector) -> Real:
        return self.account(x, self.misfit.pull(x, self.gradient))


class _TwoNorm(_SummedNorm):
    tiny: Real

    own_roundings = 5

    def __init__(self, A: Array, b: Array, tier: Tier, name: str) -> None:
        super().__init__(A, b, tier, name)
        self.tiny = self.numbers.tiny

    @portable
    def evaluate(self, x: Vector) -> Real:
        weights, gradient = self.misfit.weights, self.gradient
        value = length = sqrt(self.misfit.pull(x, gradient))
        # Squares, and A times the residuals, may leave float64's range when the answers do not.
        if self.tiny > 0 and not (1e-100 < length < 1e100 and 1e-200 < norm(gradient) < 1e200):
            if norm(weights) < self.tiny:
                return self.account(x, 0 * value)
            factor = 1 / norm(weights)
            scale(weights, factor, weights)
            self.misfit.operator.transposed_times(weights, gradient)
            length = sqrt(accurate_dot(weights, weights))
            value = length / factor
        if length > 0:
            scale(gradient, 1 / length, gradient)
        return self.account(x, value)
