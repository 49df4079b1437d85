"""A problem as the user stated it: checked, exact, and not yet tied to a precision."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import gmpy2
import numpy as np

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.errors import NumberTypeError
from fastellipsoid._core.numbers import Array, Numbers, exact_array
from fastellipsoid._core.ranks import Ranks
from fastellipsoid._problem.constraints.bounds import check_bounds, check_labels
from fastellipsoid._problem.constraints.linear import LinearConstraint
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.user.compiled_function import compile_function, is_compiled
from fastellipsoid._problem.user.python_function import MPFR_ADVICE, PythonFunction, WideFunction
from fastellipsoid._problem.user.shared import Shared


@dataclass(frozen=True)
class Term:
    """The objective or one nonlinear constraint.

    Attributes:
        codes: `(fun,)`, which returns both answers, or `(fun, jac)`; `()` is the zero function.
        name: How messages call it.
    """

    codes: tuple[Any, ...]
    name: str

    @classmethod
    def of(cls, codes: tuple[Any, ...], role: str, n: int) -> "Term":
        """Check the callables of the function that has this role."""
        for code in codes:
            if not callable(code) and not isinstance(code, Builtin):
                raise TypeError(f"{role} must be callable, but is a {type(code).__name__}")
        first = codes[0]
        if isinstance(first, Builtin) and len(codes) > 1:
            raise TypeError(f"{role} is a built-in function, which supplies its own subgradient")
        if isinstance(first, Builtin) and first.n != n:
            raise ValueError(f"{role} takes {first.n} variables, but x0 has {n}")
        return cls(codes, f"{role} ({getattr(first, '__name__', type(first).__name__)})")

    def bind(self, n: int, tier: Tier) -> Function:
        """A new `Function` in this tier."""
        codes, numbers = self.codes, tier.numbers
        if not codes:
            return Function(n, numbers, self.name)
        if isinstance(codes[0], Builtin):
            return codes[0].bind(tier, self.name)
        if isinstance(codes[0], Shared) and len(codes) == 1:
            ranks = Ranks.of_solve(codes[0].comm)
            share = Term.of(codes[0].share, f"rank {ranks.rank}'s share of {self.name}", n)
            return codes[0].bind(share.bind(n, tier), ranks, self.name)
        if numbers.wide and any(map(is_compiled, codes)):
            raise NumberTypeError(
                f"{self.name} is compiled with numba.njit, which has only float64. Pass the plain "
                f"Python function (its .py_func) instead. {MPFR_ADVICE}"
            )
        if all(map(is_compiled, codes)) and (function := compile_function(codes, n, self.name)):
            return function
        code = codes[0] if len(codes) == 1 else _joined(*codes)
        return (WideFunction if numbers.wide else PythonFunction)(code, n, numbers, self.name)

    def identity(self) -> Any:
        """What can be told of the function without calling it."""
        is_builtin = self.codes and isinstance(self.codes[0], Builtin)
        return self.codes[0].identity() if is_builtin else ("callable" if self.codes else "zero")


def _joined(fun: Callable[..., Any], jac: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: (fun(x.copy()), jac(x))


@dataclass(frozen=True)
class Problem:
    """Minimise `objective` subject to `constraints`, within low ≤ x ≤ high."""

    objective: Term
    constraints: tuple[Term | LinearConstraint, ...]
    x0: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, codes: tuple[Any, ...], x0: Any, constraints: Any, bounds: Any) -> "Problem":
        """Check a user's arguments. `codes` is as in `Term`; all functions take x flattened."""
        start = exact_array(x0, "x0")
        if (n := start.size) == 0:
            raise ValueError(f"x0 must have entries, but has shape {start.shape}")
        objective = Term.of(codes, "the objective", n) if codes else Term((), "zero")
        items = enumerate(listed(constraints))
        checked = tuple(_constraint(item, index, n) for index, item in items)
        check_labels(x0, bounds)
        return cls(objective, checked, start.ravel(), *check_bounds(bounds, start.shape))

    def linear(self) -> tuple[Array, Array, Array]:
        """The matrix and the limits of all the linear constraints, one under another."""
        blocks = [item for item in self.constraints if isinstance(item, LinearConstraint)]
        return (
            np.concatenate([np.zeros((0, len(self.x0))), *(block.A for block in blocks)]),
            np.concatenate([np.zeros(0), *(block.lb for block in blocks)]),
            np.concatenate([np.zeros(0), *(block.ub for block in blocks)]),
        )

    def limits(self) -> Array:
        """The lower and the upper limits of those rows, and after them of the variables."""
        return np.hstack([self.linear()[1:], (self.low, self.high)])

    def normals(self, places: Array) -> Array:
        """The rows that belong to some of the `limits`."""
        matrix = self.linear()[0]
        is_row, rows = places < len(matrix), np.zeros((len(places), len(self.x0)), matrix.dtype)
        rows[is_row], rows[~is_row, places[~is_row] - len(matrix)] = matrix[places[is_row]], 1
        return rows

    def identity(self) -> dict[str, Any]:
        """The parts of the problem, as far as they can be told without calling a function."""
        constraints = [
            item.identity() if isinstance(item, Term) else (item.A, item.lb, item.ub)
            for item in self.constraints
        ]
        return {
            "objective": self.objective.identity(),
            "x0": self.x0,
            "constraints": tuple(constraints),
            "bounds": (self.low, self.high),
        }


def listed(constraints: Any) -> list[Any]:
    """A user's `constraints`, which may be one, none or any ordered collection, as a list."""
    if constraints is None:
        return []
    if callable(constraints) or isinstance(constraints, Mapping | str):
        return [constraints]
    if isinstance(constraints, set | frozenset):
        raise TypeError("constraints must be in a list: a set has no order for the multipliers")
    return list(constraints) if isinstance(constraints, Iterable) else [constraints]


def _constraint(item: Any, index: int, n: int) -> Term | LinearConstraint:
    role = f"constraint {index}"
    if isinstance(item, LinearConstraint):
        if item.A.shape[1] != n:
            raise ValueError(f"{role} has {item.A.shape[1]} columns, but x0 has {n} entries")
        return item
    is_pair = isinstance(item, list | tuple) and len(item) == 2
    return Term.of(tuple(item) if is_pair else (item,), role, n)


def rounded_inwards(low: Array, high: Array, numbers: Numbers) -> tuple[Array, Array]:
    """Round bounds so that a number within them is within the exact ones, if any number is."""
    inner_low, inner_high = numbers.array(low), numbers.array(high)
    toward = gmpy2.next_toward if numbers.wide else math.nextafter
    for i in np.flatnonzero((inner_low < low) & (inner_low < inner_high)):
        inner_low[i] = toward(inner_low[i], inner_high[i])
    for i in np.flatnonzero((inner_high > high) & (inner_low < inner_high)):
        inner_high[i] = toward(inner_high[i], inner_low[i])
    return inner_low, inner_high
