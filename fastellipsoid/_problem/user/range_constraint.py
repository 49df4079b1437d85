"""The constraint low ≤ fun(x) ≤ high, for a function with several values."""

import functools
import math
from typing import Any

import numpy as np

from fastellipsoid._autodiff.errors import DifferentiationError, naming
from fastellipsoid._autodiff.untraced import UntracedError
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, Real, is_finite
from fastellipsoid._jit.struct import Indices, stored
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.functions.compound import Compound
from fastellipsoid._problem.user.answers import Codes, as_jacobian, name_of
from fastellipsoid._problem.user.caller import Caller
from fastellipsoid._problem.user.python_function import PythonFunction, WideFunction

# The kinds of limit. The first two are also the signs of their excesses.
_UPPER, _LOWER, _EQUAL = 1, -1, 0
_AFFINE = "Only an affine equality is convex, and that is best given as a LinearConstraint."


class RangeConstraint(Builtin):
    """The largest excess of a component over its limits.

    Attributes:
        codes: `(fun, jac)`, or `(fun,)`, which is then differentiated.
        low, high: Exact limits: one for each component, or one for all.
        rows: For each kind of limit that occurs, the components that have it.
        sign: Of the multiplier of an upper limit.
    """

    def __init__(self, codes: Codes, low: Array, high: Array, n: int, sign: int) -> None:
        self.codes, self.low, self.high, self.n, self.sign = codes, low, high, n, sign
        self.__name__ = name_of(codes[0])
        masks = {
            _UPPER: (high < math.inf) & (low != high),
            _LOWER: (low > -math.inf) & (low != high),
            _EQUAL: low == high,
        }
        self.rows: dict[int, Any] = {
            kind: slice(None) if mask.all() else mask for kind, mask in masks.items() if mask.any()
        }

    def bind(self, tier: Tier, name: str) -> Function:
        return _Excess(_Answers(self, tier.numbers, name), tier, name)

    def identity(self) -> Any:
        return "callable", self.low, self.high

    def multipliers(self, points: Array, weights: Array, x: Array) -> list[Real]:
        """Give the weight of the cut at each point to the component that made it.

        `x` is any point at which the function may be asked how many components it has.
        """
        numbers = Numbers(x[0].precision) if x.dtype == object else FLOAT64
        answers = _Answers(self, numbers, self.__name__)
        shares: list[Real] = [0] * len(answers.values_at(x))
        for point, weight in zip(points, weights, strict=True):
            values = answers.values_at(point)
            above, below = values - self.high, self.low - values
            side, excess = (1, above) if above.max() >= below.max() else (-1, below)
            shares[excess.argmax()] += self.sign * side * weight
        return shares


class _Answers:
    """Calls the user's code once for each point, and checks what it returns."""

    def __init__(self, constraint: RangeConstraint, numbers: Numbers, name: str) -> None:
        self.constraint, self.name = constraint, name
        self.point: list[Real] = []
        self.jacobian: Array | None = None
        self.equality_rows: Array | None = None
        self.refusal: DifferentiationError | None = None  # of tracing
        self.refused: set[int] = set()  # the kinds that have been told of it
        callers = [Caller(code, numbers, name) for code in constraint.codes]
        self.fun, self.jac = callers[0], callers[1] if len(callers) > 1 else None

    def excess(self, kind: int, x: Array) -> tuple[Real, Array | None]:
        """The largest excess over the limits of one kind, and its subgradient if it has one."""
        constraint, x = self.constraint, np.asarray(x)
        if (point := x.tolist()) != self.point:
            self.point, self.jacobian = [], None
            self.values = self.values_at(x)
            self.point = point
        if self.refusal and kind not in self.refused:
            self.refused.add(kind)
            raise self.refusal if len(self.refused) == 1 else UntracedError()  # one warning
        if not len(self.values):  # nothing is limited, so every point is well inside
            return -1, np.zeros(len(x))
        rows = np.arange(len(self.values))[constraint.rows[kind]]
        if not is_finite(self.values).all():
            is_beyond = (self.values > constraint.high) | (self.values < constraint.low)
            if (is_beyond & ~is_finite(self.values)).any():
                return math.inf, None
            if not (usable := is_finite(self.values[rows])).all():
                return (kind or 1) * self.values[rows[usable.argmin()]], None
        limits = constraint.low if kind == _LOWER else constraint.high
        offsets = self.values[rows] - limits[constraint.rows[kind]]
        top = (abs(offsets) if kind == _EQUAL else kind * offsets).argmax()
        if self.refusal and kind == _EQUAL:
            raise OracleError(f"{self.name} is an equality that cannot be traced. {_AFFINE}")
        if self.refusal:
            return kind * offsets[top], None
        if kind == _EQUAL:
            slopes = (jacobian := self._subgradients(rows, x))[top]
            self._check_affine(jacobian, is_stuck=offsets[top] != 0 and not slopes.any())
        else:
            (slopes,) = self._subgradients(rows[[top]], x)
        side = kind or (1 if offsets[top] >= 0 else -1)
        return side * offsets[top], side * slopes

    def values_at(self, x: Array) -> Array:
        """Call the function."""
        if self.jac is None and not self.refusal:
            try:
                with naming(self.name):
                    self.recording = self.fun.differentiator.record(x.copy())
            except DifferentiationError as error:
                self.refusal = error
        is_traced = self.jac is None and not self.refusal
        values = self.recording.values if is_traced else self._array(self.fun, x, "values").ravel()
        count, limits = len(values), len(self.constraint.low)
        if limits not in (1, count):
            raise OracleError(f"{self.name} returned {count} values, but has {limits} limits")
        return values

    def _subgradients(self, rows: Array, x: Array) -> Array:
        """Some rows of the Jacobian at the latest point, x."""
        if self.jac is None:
            return np.array([self.recording.subgradient(row) for row in rows])
        if self.jacobian is None:
            jacobian = self._array(self.jac, x, "a Jacobian")
            self.jacobian = as_jacobian(jacobian, len(self.values), len(x), self.name)
        return self.jacobian[rows]

    def _array(self, caller: Caller, x: Array, what: str) -> Array:
        answer = caller.call_plainly(x.copy())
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
                + _AFFINE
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
            # It is not yet seen to be affine, so its depth must prove nothing.
            self.extra_error += max(value, 0)
        self.calls += 1
        self.convex = all(part.convex for part in self._cutting_parts())
        return value

    def _cutting_parts(self) -> list[Function]:
        return [part for part, has_cut in zip(self.parts, self.has_cut, strict=True) if has_cut]

    def complaint(self) -> str:
        return next(filter(None, (part.complaint() for part in self._cutting_parts())), "")
