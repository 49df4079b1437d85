"""A convex-concave f(x, y) and its players' constraints, as one problem in z = (x, y)."""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numba
import numpy as np
from numba.core.errors import NumbaError

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.vectors import copy, norm, scale, subtract
from fastellipsoid._problem.builtin import Builtin
from fastellipsoid._problem.compiled_function import is_compiled
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.compound import Compound
from fastellipsoid._problem.linear import LinearConstraint
from fastellipsoid._problem.problem import Problem, Term
from fastellipsoid._problem.watched import Watched

_FAR = 4


def game_of(fun: Callable[..., Any], x: Problem, y: Problem) -> Problem:
    """The problem in z, from each player's start, constraints and bounds."""
    if not callable(fun):
        raise TypeError(f"fun must be callable, but is a {type(fun).__name__}")
    split, n = len(x.x0), len(x.x0) + len(y.x0)
    constraints = (
        *(_widened(item, "x", 0, split, n) for item in x.constraints),
        *(_widened(item, "y", split, n, n) for item in y.constraints),
    )
    name = f"the function ({getattr(fun, '__name__', type(fun).__name__)})"
    vectors = map(np.concatenate, ((x.x0, y.x0), (x.low, y.low), (x.high, y.high)))
    return Problem(Term((_Payoff(fun, split, n),), name), constraints, *vectors)


def _widened(item: Any, player: str, start: int, stop: int, n: int) -> Term | LinearConstraint:
    """A constraint on z[start:stop], as one on z."""
    if isinstance(item, Term):
        return Term((_OnPart(item, start, stop, n),), f"{player}'s {item.name}")
    return LinearConstraint(np.pad(item.A, ((0, 0), (start, n - stop))), item.lb, item.ub)


class _OnPart(Builtin):
    def __init__(self, term: Term, start: int, stop: int, n: int) -> None:
        self.term, self.start, self.stop, self.n = term, start, stop, n

    def bind(self, tier: Tier, name: str) -> Function:
        part = Term(self.term.codes, name).bind(self.stop - self.start, tier)
        return _PartFunction(part, self.start, self.n, tier)

    def identity(self) -> Any:
        return self.term.identity(), self.start, self.stop


class _PartFunction(Compound):
    """A function of one player's variables, which begin at `start`."""

    start: int

    def __init__(self, part: Function, start: int, n: int, tier: Tier) -> None:
        super().__init__([part], tier, part.name)
        self.start = start
        self.gradient, self.slopes = self.numbers.zeros((2, n))

    @portable
    def evaluate(self, x: Vector) -> Real:
        part, start = self.parts[0], self.start
        value = part.evaluate(x[start : start + len(part.gradient)])
        scale(self.gradient[start:], 1.0, part.gradient)
        scale(self.slopes[start:], 1.0, part.slopes)
        self.size, self.accuracy, self.roundings = part.size, part.accuracy, part.roundings
        self.doubt, self.convex = part.doubt, part.convex
        return value


class _Payoff(Builtin):
    def __init__(self, fun: Callable[..., Any], split: int, n: int) -> None:
        self.fun, self.split, self.n = fun, split, n

    def bind(self, tier: Tier, name: str) -> Function:
        code: Any = functools.partial(_call_joined, self.fun, self.split, name)
        if is_compiled(self.fun):
            # Above float64, `bind` refuses compiled code, and says what to do.
            code = self.fun if tier.numbers.wide else _joined_kernel(self.fun, self.split) or code
        return Field(Term((code,), name).bind(self.n, tier), self.split)

    def identity(self) -> Any:
        return "payoff", self.split


def _call_joined(fun: Callable[..., Any], split: int, name: str, z: Array) -> tuple[Any, Array]:
    x, y = z[:split], z[split:]
    answer = fun(x.copy(), y.copy())
    if isinstance(answer, tuple | list) and len(answer) == 3:
        gradients = np.atleast_1d(answer[1]), np.atleast_1d(answer[2])
        shapes = gradients[0].shape, gradients[1].shape
        if shapes == (x.shape, y.shape):
            return answer[0], np.concatenate(gradients)
        what = f"gradients of shapes {shapes}, not {(x.shape, y.shape)},"
    else:
        what = f"a {type(answer).__name__}, not (value, grad_x, grad_y),"
    raise OracleError(f"{name} returned {what} at x = {x}, y = {y}")


@functools.lru_cache(maxsize=64)
def _joined_kernel(fun: Any, split: int) -> Any:
    """`_call_joined` for compiled code. None if that needs Python, to convert or to explain."""

    def joined(z: Array) -> tuple[float, Array]:
        value, in_x, in_y = fun(z[:split], z[split:])
        if len(in_x) != split or len(in_y) != len(z) - split:
            raise OracleError("the function returned gradients whose shapes are not x's and y's")
        gradient = np.empty(len(z))
        copy(gradient, in_x)
        copy(gradient[split:], in_y)
        return float(value), gradient

    try:
        return numba.njit((numba.float64[::1],))(joined)
    except (NumbaError, TypeError):
        return None


class Field(Watched):
    """The zero function, with (∂ₓf, −∂ᵧf) for a subgradient: its cuts keep every saddle point.

    Between the last point a and z, convexity in x and concavity in y demand that

        ∂ₓf(a)·Δx + ∂ᵧf(z)·Δy ≤ f(z) − f(a) ≤ ∂ₓf(z)·Δx + ∂ᵧf(a)·Δy,

    which makes the field monotone. This is what `Watched` checks, with the ∂ᵧf exchanged.

    Attributes:
        first_value: f at the first point. At the last it is `anchor_value`.
        bendings: The change in the gradient for a unit of distance, in each of the last steps.
        peak: The length of the longest gradient at points not far larger than the present one.
        peak_place: The norm of the point that had it.
    """

    payoff: Watched
    split: int
    first_value: Real
    bendings: Vector
    peak: Real
    peak_place: Real

    saved: ClassVar[tuple[str, ...]] = (
        *Watched.saved,
        *("first_value", "bendings", "peak", "peak_place"),
    )

    def __init__(self, payoff: Any, split: int) -> None:
        n, numbers = len(payoff.gradient), payoff.numbers
        super().__init__(n, numbers, payoff.name)
        self.payoff, self.split, self.calls_python = payoff, split, payoff.calls_python
        self.bendings = numbers.zeros(2 * n + 4)
        self.first_value = self.peak = self.peak_place = numbers.scalar(0)

    @portable
    def call(self, x: Vector) -> Real:
        value = self.payoff.call(x)
        scale(self.gradient, 1.0, self.payoff.gradient)
        self.accuracy = max(self.accuracy, self.payoff.accuracy)
        return value

    @portable
    def evaluate(self, x: Vector) -> Real:
        gradient, earlier, split = self.gradient, self.anchor_gradient, self.split
        value = self.call(x)
        if not (abs(value) < math.inf and norm(gradient) < math.inf):
            self.refuse(x, value)
        self.calls, self.size = self.calls + 1, abs(value)
        self._note_scale(x)
        for i in range(split, len(x)):
            gradient[i], earlier[i] = earlier[i], gradient[i]
        if self.calls > 1:
            self.compare(x, value)
        else:
            self.first_value = value
        copy(earlier, gradient[:split])
        scale(gradient[split:], -1.0, earlier[split:])
        copy(self.anchor, x)
        self.anchor_value = value
        return abs(0 * value)

    @portable
    def _note_scale(self, z: Vector) -> None:
        subtract(self.step, z, self.anchor)
        distance, place, length = norm(self.step), norm(z), norm(self.gradient)
        if self.calls > 1 and distance > 0:
            subtract(self.step, self.gradient, self.anchor_gradient)
            self.bendings[self.calls % len(self.bendings)] = norm(self.step) / distance
        if length > self.peak or self.peak_place > _FAR * place:
            self.peak, self.peak_place = length, place

    def hidden_error(self, radius: Real) -> Real:
        """The error of a cut near the last point, over a ball, beyond what `Function` states.

        At a saddle point the gradient's terms cancel, but their rounding stays, and counts in
        full. They are taken to be bending·‖z‖, or at a kink a few times `peak`. Until the gradient
        has been seen to change, nothing is known of them, and they are taken to be near 1.
        """
        bending, place = max(self.bendings), norm(self.anchor)
        terms = min(bending * place, _FAR * self.peak)
        unknown = 1 if bending == 0 else 0
        return self.accuracy * (self.roundings * (unknown + terms * place) + 4 * terms * radius)

    def complaint(self) -> str:
        return self.payoff.complaint() or super().complaint()
