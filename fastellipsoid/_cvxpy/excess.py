"""The objective and the nonlinear constraints as the functions that the solver calls."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from fastellipsoid._autodiff.differentiate import Differentiator
from fastellipsoid._autodiff.wide.products import matmul
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._cvxpy.code import Code, evaluate, in_numbers
from fastellipsoid._cvxpy.edges import Edges, Operation
from fastellipsoid._cvxpy.forms import Form

_LONGEST_NAME = 60  # of a constraint, in a message
_LONGEST_ARRAY = 6  # that a name spells out, since printing numbers is slow


class Excess:
    """The largest of several convex functions of x, each of which is minus an entry.

    Attributes:
        is_met: A quicker way to tell that it is negative at x. It then answers as max(it, 0).
    """

    def __init__(self, code: Operation, numbers: Numbers, source: Any) -> None:
        self.code, self.numbers = code, numbers
        self.is_met: Callable[[Array], bool] = lambda x: False
        name = type(source).__name__  # CVXPY cannot print a sparse complex matrix
        with np.printoptions(threshold=_LONGEST_ARRAY, edgeitems=1), suppress(TypeError):
            name = str(source)
        self.__name__ = name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}…"

    def __call__(self, x: Array) -> tuple[Real, Array | None]:
        if self.is_met(x := np.asarray(x)):
            return self.numbers.scalar(0), self.numbers.zeros(len(x))
        value, slopes = self._highest(x)
        return self.code.shortened(value) if isinstance(self.code, Code) else value, slopes

    def _highest(self, x: Array) -> tuple[Real, Array | None]:
        recording = Differentiator(self.code, self.numbers).record(x)
        value = recording.values[index := int(recording.values.argmax())]
        return value, recording.subgradient(index) if abs(value) < np.inf else None

    def value(self, x: Array) -> Real:
        """The value alone."""
        return evaluate(self.code, x, self.numbers).max()

    def add_dual(self, dual: Array, x: Array, weight: Real) -> None:
        """Add the share of the cut that was made at x."""
        dual[evaluate(self.code, x, self.numbers).argmax() if len(dual) > 1 else 0] += weight


class ConeExcess(Excess):
    """The same for functions of affine entries."""

    def __init__(
        self, code: Operation, entries: Form, n: int, numbers: Numbers, source: Any
    ) -> None:
        super().__init__(code, numbers, source)
        self.matrix, self.offset = (in_numbers(part, numbers) for part in entries.matrix(n))
        self._times = matmul if numbers.wide else np.matmul

    def _entries(self, x: Array) -> Array:
        return self._times(self.matrix, np.asarray(x)) + self.offset

    def __call__(self, x: Array) -> tuple[Real, Array | None]:
        value, slopes = super().__call__(self._entries(x))
        return value, None if slopes is None else self._times(self.matrix.T, slopes)

    def value(self, x: Array) -> Real:
        return super().value(self._entries(x))

    def add_dual(self, dual: Array, x: Array, weight: Real) -> None:
        dual -= self._highest(self._entries(x))[1] * weight


class Screen:
    """Tells in one pass which of many inequalities hold, so that only the others are traced."""

    def __init__(self, code: Code, edges: Edges) -> None:
        self.code, self.edges = code, edges
        self._asked: Any = None

    def holds(self, index: Array, x: Array) -> bool:
        """Whether the code's values at these places are all negative."""
        if (asked := (self.edges.margin, x.tolist())) != self._asked:
            self._are_met, self._asked = evaluate(self.code, x, self.code.numbers) < 0, asked
        return bool(self._are_met[index].all())
