"""A fixed matrix, and its products with vectors."""

import numpy as np

from fastellipsoid._backends.summation import accurate_dot
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import Struct, Table, Vector, portable, twin, virtual
from fastellipsoid._jit.vectors import copy, subtract

LARGE_MATRIX = 2**16  # entries, from which products are compiled at once


class Operator(Struct):
    """A matrix A, multiplied by NumPy. Tiers override the products with their kernels.

    Vectors are in the tier's numbers. The error of an entry of a product is at most `roundings`
    times the tier's rounding error, eps/2, times the sum of the magnitudes of its terms.
    """

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    @virtual
    def times(self, x: Vector, out: Vector) -> None:
        """out ← Ax."""
        out[:] = self.matrix.dot(x)

    @virtual
    def transposed_times(self, y: Vector, out: Vector) -> None:
        """out ← A'y."""
        out[:] = y.dot(self.matrix)

    @virtual
    def row(self, index: int, out: Vector) -> None:
        """out ← row `index` of A."""
        out[:] = self.matrix[index]

    def roundings(self, terms: int, transposed: bool) -> int:
        """How many roundings can add up in an entry of a product with this many nonzero terms."""
        # An operation on expansions errs by more than one rounding.
        return 2 * terms + 4

    def misfit(self, b: Array, takes_signs: bool) -> "Misfit":
        """The residuals of Ax = b, for a b in the tier's numbers."""
        return Misfit(self, b, takes_signs)


class WideOperator(Operator):
    """A matrix above float64, whose rows kernels can read."""

    matrix: Table

    def __init__(self, matrix: Array) -> None:
        super().__init__(np.ascontiguousarray(matrix))

    @portable
    def row(self, index: int, out: Vector) -> None:
        copy(out, self.matrix[index])


class Misfit(Struct):
    """The two products behind a norm of Ax − b, which a tier may fuse into one pass over A.

    Attributes:
        residuals: Ax − b. Only in float64 is `pull` bound to set these two.
        weights: Their signs if `takes_signs`, or else a copy of them.
    """

    operator: Operator
    b: Vector
    takes_signs: bool
    residuals: Vector
    weights: Vector

    def __init__(self, operator: Operator, b: Array, takes_signs: bool) -> None:
        self.operator, self.b, self.takes_signs = operator, b, takes_signs
        self.residuals, self.weights = b.copy(), b.copy()

    @virtual
    @portable
    def pull(self, x: Vector, out: Vector) -> Real:
        """Set out ← A'·weights for x, and return weights·residuals as `accurate_dot` would."""
        return self.pull_in_steps(x, out)

    @portable
    def pull_in_steps(self, x: Vector, out: Vector) -> Real:
        """`pull`, by the operator's two products."""
        self.operator.times(x, self.residuals)
        subtract(self.residuals, self.residuals, self.b)
        if self.takes_signs:
            _take_signs(self.weights, self.residuals)
        else:
            copy(self.weights, self.residuals)
        self.operator.transposed_times(self.weights, out)
        return accurate_dot(self.weights, self.residuals)


@portable
def sign(value: Real) -> float:
    """−1, 0 or 1, without a branch."""
    return (1.0 if value > 0 else 0.0) - (1.0 if value < 0 else 0.0)


def _take_signs_in_kernel(target: Array, source: Array) -> None:
    for i in range(len(source)):
        target[i] = sign(source[i])


@twin(_take_signs_in_kernel)
def _take_signs(target: Array, source: Array) -> None:
    zero = 0 * source[0]
    signs = np.array([zero, zero + 1, zero - 1])
    target[:] = signs[(source > zero).astype(int) - (source < zero)]
