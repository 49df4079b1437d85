"""Atoms at the edge of their domain, where a logarithm or a root has no subgradient.

Within `margin` of the edge, and beyond it, such an atom is replaced by its tangent. That is
finite everywhere and lies on the safe side of the atom, so the model is relaxed and a bound on it
holds for the true one. Where the answer stays clear of the margin, the two models agree.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from fastellipsoid._autodiff.differentiate import Differentiator
from fastellipsoid._autodiff.errors import NoSubgradientError
from fastellipsoid._autodiff.traced import Traced
from fastellipsoid._core.numbers import Array, Numbers, Real, is_finite

Operation: TypeAlias = Callable[..., Any]  # NumPy code, whose arguments may be traced


def plain(x: Any) -> Array:
    """The numbers in x, for a choice or a shift that the derivative does not depend on."""
    return np.asarray(x.node.value if isinstance(x, Traced) else x)


class OutsideDomainError(ArithmeticError):
    """An atom is infinite at the point."""


class Edges:
    """The margin of one model's atoms, which may be changed between solves.

    Attributes:
        margin: With 0 the atoms are the true ones, and can be evaluated but not differentiated.
            An argument that rounding has put beyond the edge then counts as on it.
        was_touched: Set whenever an argument comes within the margin.
    """

    def __init__(self, numbers: Numbers) -> None:
        self.numbers, self.margin, self.was_touched = numbers, numbers.scalar(0), False
        self._tangents: list[Callable[[], Array]] = []

    def __len__(self) -> int:
        """How many atoms have an edge."""
        return len(self._tangents)

    def set_margin(self, margin: Real) -> bool:
        """Take the tangents at this margin. Return whether the numbers can hold their slopes."""
        self.margin = self.numbers.scalar(margin)
        with np.errstate(all="ignore"):
            return not margin or all(is_finite(take()).all() for take in self._tangents)

    def continued(self, function: Operation, at_zero: float) -> Operation:
        """A function of positive numbers, entry by entry, with the limit `at_zero`."""
        slope = self.numbers.zeros(1)

        def take_tangent() -> Array:
            slope[:] = _slopes_at(function, self.numbers.array([self.margin]), self.numbers)
            return slope

        def evaluate(x: Any) -> Any:
            margin = self.margin
            if (is_inside := np.asarray(plain(x) > margin)).all():
                return function(x)
            self.was_touched = True
            if margin:
                beyond = np.where(is_inside, 0, x - margin)
                return function(np.where(is_inside, x, margin)) + beyond * slope[0]
            if math.isinf(at_zero):
                raise OutsideDomainError
            return np.where(is_inside, function(np.where(is_inside, x, 1)), at_zero)

        self._tangents.append(take_tangent)
        return evaluate

    def continued_pair(
        self,
        function: Operation,
        shape: tuple[int, ...],
        at_axes: tuple[float, float],
        *,
        is_concave: bool,
    ) -> Operation:
        """A homogeneous function of two positive numbers, entry by entry.

        Its margin is on their ratio, and its two tangents are planes through the origin.

        Args:
            shape: Of the function's own data, such as weights.
            at_axes: Its limits at (1, 0) and at (0, 1).
        """
        planes = self.numbers.zeros((2, 2, *shape))

        def take_tangents() -> Array:
            for plane, ray in zip(planes, ([1, self.margin], [self.margin, 1]), strict=True):
                point = self.numbers.array(np.stack([np.full(shape, entry) for entry in ray]))
                plane[...] = _slopes_at(
                    lambda pair: function(pair[0], pair[1]), point, self.numbers
                )
            return planes

        def evaluate(x: Any, y: Any) -> Any:
            first, second = plain(x), plain(y)
            is_inside = np.asarray(
                (first > self.margin * second) & (second > self.margin * first) & (second > 0)
            )
            if is_inside.all():
                return function(x, y)
            self.was_touched = True
            inside = function(np.where(is_inside, x, 1), np.where(is_inside, y, 1))
            if not self.margin:
                return np.where(is_inside, inside, _on_axes(~is_inside, (x, y), at_axes))
            heights = (x * plane[0] + y * plane[1] for plane in planes)
            return np.where(is_inside, inside, (np.minimum if is_concave else np.maximum)(*heights))

        self._tangents.append(take_tangents)
        return evaluate


def _slopes_at(code: Operation, x: Array, numbers: Numbers) -> Array:
    """The derivatives of code that works entry by entry. One that overflows is infinite."""
    try:
        return Differentiator(lambda x: code(x).sum(), numbers).record(x).subgradient()
    except NoSubgradientError:
        return np.full(x.shape, np.inf)


def _on_axes(is_on_axis: Array, pair: tuple[Any, Any], limits: tuple[float, float]) -> Any:
    total = 0
    for entry, limit in zip(pair, limits, strict=True):
        if not math.isinf(limit):
            total = total + limit * np.maximum(entry, 0)
        elif (is_on_axis & (plain(entry) > 0)).any():
            raise OutsideDomainError
    return total
