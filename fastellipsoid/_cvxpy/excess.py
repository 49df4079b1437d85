"""The objective and the nonlinear constraints as the functions that the solver calls."""

import numpy as np

from fastellipsoid._autodiff.wide.products import matmul
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._cvxpy.code import Code, in_numbers
from fastellipsoid._cvxpy.linear_atoms import Operation
from fastellipsoid._cvxpy.tracing import evaluate, highest

_LONGEST_NAME = 60  # of a constraint, in a message


class Excess:
    """The largest of several convex functions of x, each of which is minus an entry."""

    def __init__(self, code: Operation, numbers: Numbers, name: str) -> None:
        self.code, self.numbers = code, numbers
        self.__name__ = name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}…"

    def __call__(self, x: Array) -> tuple[Real, Array | None]:
        _, value, slopes = highest(self.code, np.asarray(x), self.numbers)
        return self.code.shortened(value) if isinstance(self.code, Code) else value, slopes

    def value(self, x: Array) -> Real:
        """The value alone."""
        return evaluate(self.code, x, self.numbers).max()

    def add_dual(self, dual: Array, x: Array, weight: Real) -> None:
        """Add the share of the cut that was made at x."""
        dual[evaluate(self.code, x, self.numbers).argmax() if len(dual) > 1 else 0] += weight


class ConeExcess(Excess):
    """The same for functions of the entries A @ x + b."""

    def __init__(
        self, code: Operation, matrix: Array, offset: Array, numbers: Numbers, name: str
    ) -> None:
        super().__init__(code, numbers, name)
        self.matrix, self.offset = in_numbers(matrix, numbers), in_numbers(offset, numbers)
        self._times = matmul if numbers.wide else np.matmul

    def _entries(self, x: Array) -> Array:
        return self._times(self.matrix, np.asarray(x)) + self.offset

    def __call__(self, x: Array) -> tuple[Real, Array | None]:
        value, slopes = super().__call__(self._entries(x))
        return value, None if slopes is None else self._times(self.matrix.T, slopes)

    def value(self, x: Array) -> Real:
        return super().value(self._entries(x))

    def add_dual(self, dual: Array, x: Array, weight: Real) -> None:
        dual -= highest(self.code, self._entries(x), self.numbers)[2] * weight
