"""The largest eigenvalue of a symmetric matrix that depends linearly on x."""

from typing import Any

import numpy as np

from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.summation import accurate_dot
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.float_errors import with_defaults
from fastellipsoid._core.numbers import FLOAT64, Array, Real
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.vectors import add_scaled, scale
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.algebra import Expression
from fastellipsoid._problem.functions.data import mean, rational, read_square
from fastellipsoid._problem.functions.eigensolver import Eigensolver, row_slice
from fastellipsoid._problem.functions.evaluator import Evaluator, column_lengths


class MaxEigenvalue(Expression):
    """The largest eigenvalue of F0 + Σ xᵢ·Fᵢ.

    Args:
        F0: A symmetric matrix, dense or sparse.
        F: One such matrix for each variable. Where rounding has left a matrix not quite
            symmetric, its symmetric part is used.
    """

    @with_defaults
    def __init__(self, F0: Any, F: Any) -> None:
        constant = _read_symmetric(F0, "F0")
        if not np.iterable(F) or getattr(F, "ndim", 3) == 2:
            raise ValueError("F must be a list of matrices, one for each variable")
        matrices = [_read_symmetric(matrix, f"F[{i}]") for i, matrix in enumerate(F)]
        if not matrices:
            raise ValueError("F must hold a matrix for each variable, but is empty")
        for i, matrix in enumerate(matrices):
            if matrix.shape != constant.shape:
                raise ValueError(f"F[{i}] has shape {matrix.shape}, but F0 has {constant.shape}")
        self._matrices, self.n = np.stack([constant, *matrices], axis=-1), len(matrices)
        self._is_affine = len(constant) == 1

    def _evaluator(self, tier: Tier, name: str) -> Function:
        return _TopQuotient(self._matrices, tier, name)

    def identity(self) -> Any:
        return "MaxEigenvalue", self._matrices

    def __repr__(self) -> str:
        order = len(self._matrices)
        return f"MaxEigenvalue({order}×{order}, n={self.n})"


def _read_symmetric(values: Any, name: str) -> Array:
    matrix = read_square(values, name)
    entries, slack = matrix, 16 * (len(matrix) + 4) * FLOAT64.eps
    if matrix.dtype == object:
        entries, slack = rational(matrix), rational(slack)
    for i, j in np.argwhere(abs(entries / 2 - entries.T / 2) > abs(entries).max() / 2 * slack):
        raise ValueError(
            f"{name} must be symmetric, but has {matrix[i, j]} at [{i}, {j}] "
            f"and {matrix[j, i]} at [{j}, {i}]"
        )
    return matrix


class _TopQuotient(Evaluator):
    """The Rayleigh quotient v'F(x)v / v'v, for the eigensolver's v.

    For any v that is an affine function below the largest eigenvalue, so the bound owes nothing
    to the eigensolver, and a repeated eigenvalue is no special case.

    Attributes:
        operator: Its columns are the packed lower triangles of the Fᵢ.
        weights: The quotient is their product with a packed triangle.
    """

    operator: Operator
    constant: Vector
    packed: Vector
    weights: Vector
    solver: Eigensolver

    def __init__(self, matrices: Array, tier: Tier, name: str) -> None:
        order, _, count = matrices.shape
        super().__init__(count - 1, tier, name)
        symmetric = mean(matrices, matrices.transpose(1, 0, 2), self.rounded)
        triangles = symmetric[np.tril_indices(order)]
        self.operator, in_product, in_transposed = self.operator_of(triangles[:, 1:].copy())
        self.constant, self.solver = triangles[:, 0].copy(), Eigensolver(order, self.numbers)
        self.packed, self.weights = self.numbers.zeros((2, len(triangles)))
        # Either norm bounds |v|'|F||v| for a unit v.
        frobenius = column_lengths(symmetric.reshape(-1, count))
        norms = np.minimum(frobenius, abs(symmetric).sum(axis=0).max(axis=0))
        self.size, self.slopes = norms[0], norms[1:].copy()
        self.allow(in_product + 9, in_transposed + 6)

    @portable
    def evaluate(self, x: Vector) -> Real:
        self.operator.times(x, self.packed)
        add_scaled(self.packed, 1.0, self.constant)
        self.solver.solve(self.packed)
        vector = self.solver.vector
        twice = 2 / accurate_dot(vector, vector)
        for i in range(len(vector)):
            row = self.weights[row_slice(i)]
            scale(row, twice * vector[i], vector[: i + 1])
            row[i] /= 2
        self.operator.transposed_times(self.weights, self.gradient)
        return self.answer(accurate_dot(self.weights, self.packed))
