"""What the built-in functions share once they are bound to a tier."""

import math

import numpy as np

from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import portable, virtual
from fastellipsoid._problem.function import Function


class Evaluator(Function):
    """A built-in function in one tier. Its account of its rounding covers the worst case.

    It also keeps |value| ≤ size + |slopes|·|x|, which a sum of functions relies on.
    """

    def __init__(self, n: int, tier: Tier, name: str) -> None:
        super().__init__(n, tier.numbers, name)
        self.tier = tier

    def rounded(self, data: Array) -> Array:
        """Exact data in the tier's numbers."""
        array = self.numbers.array(data)
        if not self.numbers.wide and not np.isfinite(array).all():
            raise self.out_of_range()
        return array

    def out_of_range(self) -> ValueError:
        """The error for data that float64 cannot hold."""
        return ValueError(
            f"the data of {self.name} are beyond the range of float64; use a higher precision"
        )

    def operator_of(self, matrix: Array) -> tuple[Operator, int, int]:
        """A `rounded` matrix as an operator, and the roundings in its two products."""
        operator, nonzero = self.tier.backend.operator(matrix, self.tier.threads), matrix != 0
        in_row, in_column = int(nonzero.sum(axis=1).max()), int(nonzero.sum(axis=0).max())
        return operator, operator.roundings(in_row, False), operator.roundings(in_column, True)

    def allow(self, in_value: int, in_gradient: int) -> None:
        """Declare how many roundings, of eps/2 each, a term of each answer may pass through.

        `Function` grants a subgradient four of them, so more need a coarser `accuracy`.
        """
        coarseness = max(1.0, in_gradient / 4)
        self.accuracy = self.numbers.eps * coarseness
        self.roundings = max(self.roundings, 1 + in_value / 2) / coarseness

    @portable
    def answer(self, value: Real) -> Real:
        """Count a call, and return its value if that is finite."""
        self.calls += 1
        if not abs(value) < math.inf:
            self.overflow(value)
        return value

    @virtual
    def overflow(self, value: Real) -> None:
        """Raise for a value that is not finite."""
        raise OracleError(
            f"{self.name} overflowed float64 and gave {value}. Rescale the problem, or use a "
            "smaller radius or a higher precision."
        )


def column_lengths(matrix: Array) -> Array:
    """The 2-norms of the columns, whatever their range."""
    magnitudes = abs(matrix)
    largest = magnitudes.max(axis=0)
    magnitudes /= np.where(largest > 0, largest, 1)
    return largest * (magnitudes * magnitudes).sum(axis=0) ** 0.5
