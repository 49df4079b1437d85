"""The constraint low ≤ fun(x) ≤ high, for a function with several values and a Jacobian."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array, Real, is_finite
from fastellipsoid._jit.struct import Indices, stored
from fastellipsoid._problem.builtin import Builtin
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.compound import Compound
from fastellipsoid._problem.user.python_function import PythonFunction, WideFunction

# The kinds of limit. The first two are also the signs of their excesses.
_UPPER, _LOWER, _EQUAL = 1, -1, 0


class RangeConstraint(Builtin):
    """The largest excess of a component over its limits.

    Attributes:
        low, high: Exact limits: one for each component, or one for all.
        rows: For each kind of limit that occurs, the components that have it.
        sign: Of the multiplier of an upper limit.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Callable[..., Any],
        low: Array,
        high: Array,
        n: int,
        sign: int,
    ) -> None:
        self.sign = sign
        self.fun, self.jac, self.low, self.high, self.n = fun, jac, low, high, n
        self.__name__ = getattr(fun, "__name__", type(fun).__name__)
        masks = {
            _UPPER: (high < math.inf) & (low != high),
            _LOWER: (low > -math.inf) & (low != high),
            _EQUAL: low == high,
        }
        self.rows: dict[int, Any] = {
            kind: slice(None) if mask.all() else mask for kind, mask in masks.items() if mask.any()
        }

    def bind(self, tier: Tier, name: str) -> Function:
        return _Excess(_Answers(self, name), tier, name)

    def identity(self) -> Any:
        return "callable", self.low, self.high

    def multipliers(self, points: Array, weights: Array, x: Array) -> list[Real]:
        """Give the weight of the cut at each point to the component that made it.

        `x` is any point at which the function may be asked how many components it has.
        """
        answers = _Answers(self, self.__name__)
        shares: list[Real] = [0] * np.size(self.fun(x.copy()))
        for point, weight in zip(points, weights, strict=True):
            values = answers.ask(point)[0]
            above, below = values - self.high, self.low - values
            side, excess = (1, above) if above.max() >= below.max() else (-1, below)
            shares[excess.argmax()] += self.sign * side * weight
        return shares


class _Answers:
    """Calls the user's code once for each point, and checks what it returns."""

    def __init__(self, constraint: RangeConstraint, name: str) -> None:
        self.constraint, self.name = constraint, name
        self.point: list[Real] = []
        self.equality_rows: Array | None = None

    def excess(self, kind: int, x: Array) -> tuple[Real, Array]:
        """The largest excess over the limits of one kind, and its subgradient."""
        if (point := x.tolist()) != self.point:
            self.point = []
            self.values, self.jacobian = self.ask(x)
            self.point = point
        constraint, rows = self.constraint, self.constraint.rows[kind]
        values, jacobian = self.values[rows], self.jacobian[rows]
        if not (usable := is_finite(values)).all():
            return values[usable.argmin()], jacobian[usable.argmin()]
        offsets = values - (constraint.low if kind == _LOWER else constraint.high)[rows]
        row = (abs(offsets) if kind == _EQUAL else kind * offsets).argmax()
        if kind == _EQUAL:
            self._check_affine(jacobian, is_stuck=offsets[row] != 0 and not jacobian[row].any())
        side = kind or (1 if offsets[row] >= 0 else -1)
        return side * offsets[row], side * jacobian[row]

    def ask(self, x: Array) -> tuple[Array, Array]:
        """The values and the Jacobian."""
        constraint = self.constraint
        values = self._array(constraint.fun(x.copy()), "values").ravel()
        jacobian = self._array(constraint.jac(x.copy()), "a Jacobian")
        count, limits = len(values), len(constraint.low)
        if count == 0 or limits not in (1, count):
            raise OracleError(f"{self.name} returned {count} values, but has {limits} limits")
        shape = count, len(x)
        is_line = jacobian.ndim < 2 and 1 in shape and jacobian.size == max(shape)
        if jacobian.shape != shape and not is_line:
            raise OracleError(
                f"{self.name} returned a Jacobian of shape {jacobian.shape}, not {shape}"
            )
        return values, jacobian.reshape(shape)

    def _array(self, answer: Any, what: str) -> Array:
        try:
            array = np.array(answer.toarray() if hasattr(answer, "toarray") else answer)
            is_finite(array)
        except (TypeError, ValueError):
            raise OracleError(f"{self.name} did not return {what} as an array of numbers") from None
        return array

    def _check_affine(self, rows: Array, is_stuck: bool) -> None:
        if self.equality_rows is None:
            self.equality_rows = rows
        if is_stuck or not np.array_equal(rows, self.equality_rows):
            raise OracleError(
                f"{self.name} is an equality whose Jacobian {'is zero' if is_stuck else 'varies'}. "
                "Only an affine equality is convex, and that is best given as a LinearConstraint."
            )


class _Excess(Compound):
    """The highest of one checked function for each kind of limit.

    A kind need be convex only once it has been violated, since until then no cut has come from
    it. So the idle lower limit in 0 ≤ x·x ≤ 1 does no harm.
    """

    has_cut: Indices

    saved = Compound.saved | stored("has_cut")

    def __init__(self, answers: _Answers, tier: Tier, name: str) -> None:
        numbers, n, self.kinds = tier.numbers, answers.constraint.n, list(answers.constraint.rows)
        checked = WideFunction if numbers.wide else PythonFunction
        codes = (functools.partial(answers.excess, kind) for kind in self.kinds)
        super().__init__([checked(code, n, numbers, name) for code in codes], tier, name)
        self.has_cut = np.zeros(len(self.kinds), np.int64)

    def evaluate(self, x: Array) -> Real:
        values = [part.evaluate(x) for part in self.parts]
        top = values.index(value := max(values))
        self.has_cut[top] |= value > 0
        self.adopt(self.parts[top])
        self.extra_error = self.parts[top].extra_error
        if self.kinds[top] == _EQUAL and self.calls < 2:
            self.extra_error += value  # not yet seen to be affine, so its depth must prove nothing
        self.calls += 1
        self.convex = all(part.convex for part in self._cutting_parts())
        return value

    def _cutting_parts(self) -> list[Function]:
        return [part for part, has_cut in zip(self.parts, self.has_cut, strict=True) if has_cut]

    def complaint(self) -> str:
        return next(filter(None, (part.complaint() for part in self._cutting_parts())), "")
