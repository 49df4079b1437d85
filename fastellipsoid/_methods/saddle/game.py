"""A convex-concave f(x, y) and its players' constraints, as one problem in z = (x, y)."""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.user_code import NumbaError
from fastellipsoid._jit.vectors import copy, scale
from fastellipsoid._methods.saddle.monotone import MonotoneOperator
from fastellipsoid._problem.constraints.linear import LinearConstraint
from fastellipsoid._problem.constraints.separation import StatedSeparation
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.functions.compound import Compound
from fastellipsoid._problem.problem import Problem, Term
from fastellipsoid._problem.user.compiled_function import is_compiled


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
    if isinstance(item, Term) and isinstance(item.codes[0], StatedSeparation):
        raise TypeError(f"{player}'s {item.name} is a Separation, which a game does not take")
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
        self.gradient, self.slopes, self.answer_slopes = self.numbers.zeros((3, n))

    def hold(self, low: Array, high: Array) -> None:
        """The part is not told, so it takes no differences, for which a game has no proof."""

    @portable
    def evaluate(self, x: Vector) -> Real:
        part, start = self.parts[0], self.start
        value = part.evaluate(x[start : start + len(part.gradient)])
        scale(self.gradient[start:], 1.0, part.gradient)
        scale(self.slopes[start:], 1.0, part.slopes)
        self.size, self.accuracy, self.roundings = part.size, part.accuracy, part.roundings
        self.extra_error, self.convex = part.extra_error, part.convex
        return value


class _Payoff(Builtin):
    def __init__(self, fun: Callable[..., Any], split: int, n: int) -> None:
        self.fun, self.split, self.n = fun, split, n

    def bind(self, tier: Tier, name: str) -> Function:
        code: Any = functools.partial(_call_joined, self.fun, self.split, name)
        if is_compiled(self.fun):
            # Above float64, `bind` refuses compiled code, and says what to do.
            code = self.fun if tier.numbers.wide else _joined_kernel(self.fun, self.split) or code
        return MonotoneOperator(Term((code,), name).bind(self.n, tier), self.split)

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
