"""A constraint that is given by its cuts."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from fastellipsoid._autodiff.wide.array import WideArray
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.float_errors import as_the_host_has_it
from fastellipsoid._core.numbers import Array, Numbers, Real, brief, brief_point, exact_array
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.noise.allowance import term_error
from fastellipsoid._problem.user.answers import is_pair, name_of
from fastellipsoid._problem.user.layout import Layout, ShapedCall

_ROWS_PER_VARIABLE, _SPARE_ROWS = 20, 200  # that are kept
_CLEAR = 64  # roundings: a kept row that is violated by less leaves the word to the oracle
_WIDEST_TOLERANCE = 1e-2  # of a row's terms or of 1, by which an oracle may overlook it
_SAVED = ("rows", "accepted", "refused", "is_exact")
_SAMPLES = 16


class Separation:
    """The constraint that x is in a convex set, which is known through a separation oracle.

    Args:
        oracle: `oracle(x)` returns None if x is in the set. Otherwise it returns `(a, b)`: one row
            or a matrix of them, with `a @ y <= b` for every y in the set, and at least one
            violated by x. Any such rows will do.
    """

    def __init__(self, oracle: Callable[..., Any]) -> None:
        if not callable(oracle):
            raise TypeError(f"oracle must be callable, but is a {type(oracle).__name__}")
        self.oracle = oracle

    def __repr__(self) -> str:
        return f"Separation({name_of(self.oracle)})"


class StatedSeparation(Builtin):
    """A `Separation` for an x of a known shape."""

    def __init__(self, given: Separation, layout: Layout) -> None:
        self.oracle, self.layout, self.n = given.oracle, layout, layout.size
        self.__name__ = name_of(given.oracle)

    def bind(self, tier: Tier, name: str) -> Function:
        return Separator(self.oracle, self.layout, tier.numbers, name)

    def identity(self) -> Any:
        return "separation"


class Separator(Function):
    """The violation of the worst row, or 0 where the oracle accepts x. Nothing else makes x
    feasible, since a row that is nearly met says nothing of the others.

    Attributes:
        rows: [a | b] for those that the oracle has given, which are tried before it is called.
        accepted: The last point that it accepted, if it has.
        refused: The last few that it refused, by which a checkpoint knows it again.
        is_exact: Whether the tier's numbers hold all the rows as they were given.
    """

    calls_python = gives_rows = True

    def __init__(self, oracle: Any, layout: Layout, numbers: Numbers, name: str) -> None:
        super().__init__(n := layout.size, numbers, name)
        call = as_the_host_has_it(ShapedCall(oracle, (layout,)))
        self.layout, self.caller = layout, SimpleNamespace(call=call)
        self.rows, self.accepted, self.is_exact = numbers.zeros((0, n + 1)), numbers.zeros(0), True
        self.tolerance, self.refused = numbers.scalar(0), numbers.zeros((0, n))

    def evaluate(self, x: Array) -> Real:
        violated = self.rows[np.einsum("ij,j->i", self.rows[:, :-1], x) > self.rows[:, -1]]
        if len(violated):
            excesses, terms = _measured(violated, x)
            if (excesses > _CLEAR * term_error(self) * terms).any():
                return self._take_worst(violated, excesses, terms)
        answer = self.ask(x)
        self.calls += 1
        if answer is None:
            self.accepted = x.copy()
            return self.numbers.scalar(0)
        new = self._checked(answer, x)
        self.refused = np.vstack([self.refused[1 - _SAMPLES :], x])
        most = _ROWS_PER_VARIABLE * len(x) + _SPARE_ROWS
        if len(rows := np.vstack([self.rows, new])) > most:
            excesses, terms = _measured(rows, x)
            rows = rows[np.sort(np.argsort(-excesses / terms, kind="stable")[:most])]
        self.rows = rows
        return self._take_worst(new, *_measured(new, x))

    def ask(self, x: Array) -> Any:
        """Call the user's code."""
        return self.caller.call(x.copy().view(WideArray) if self.numbers.wide else x.copy())

    def matches_state(self) -> bool:
        """After `set_state`: whether the oracle still accepts and refuses the same points."""
        if len(self.accepted) and self.ask(self.accepted) is not None:
            return False
        return all(self.ask(self._nearer(x)) is not None for x in self.refused)

    def _nearer(self, x: Array) -> Array:
        """A point on the way from the accepted one to x, which the rows just clearly refuse."""
        if not len(self.accepted):
            return x
        (inside, terms), outside = _measured(self.rows, self.accepted), _measured(self.rows, x)[0]
        clear = 2 * _WIDEST_TOLERANCE * np.maximum(terms, 1)
        shares = ((clear - inside)[is_far := outside > clear]) / (outside - inside)[is_far]
        return self.accepted + (x - self.accepted) * shares.min() if len(shares) else x

    def _take_worst(self, rows: Array, excesses: Array, terms: Array) -> Real:
        worst = int((excesses / terms).argmax())
        self.gradient[:], self.limit = rows[worst, :-1], rows[worst, -1]
        self.size = abs(self.limit)
        # The oracle's own rounding may have put x outside a row that it meets here.
        return max(excesses[worst], self.numbers.eps * terms[worst] / 4)

    def _checked(self, answer: Any, x: Array) -> Array:
        """The rows of an answer."""
        n, shape = len(x), self.layout.shape
        if not is_pair(answer):
            raise self._error(f"a {type(answer).__name__}, not None or a pair (a, b),", x)
        try:
            a, b = exact_array(answer[0], "a"), exact_array(answer[1], "b")
        except (TypeError, ValueError) as error:
            raise self._error(f"unusable rows ({error})", x) from None
        if a.size == 0:
            raise self._error("no rows, where None would say that x is feasible,", x)
        is_shaped = a.shape[-1:] == (n,) or n == 1 or a.shape[-len(shape) :] == shape
        if not (is_shaped and a.size == b.size * n):
            raise self._error(
                f"an a of shape {a.shape} and a b of {b.shape}, for {n} variables,", x
            )
        given = np.column_stack([a.reshape(-1, n), b.ravel()])
        rows = self.numbers.array(given)
        self.is_exact = self.is_exact and bool((rows == given).all())
        excesses, terms = _measured(rows, x)
        # Whatever our precision, an oracle may well decide in float64.
        if (excesses < -_CLEAR * self.roundings * np.finfo(float).eps * terms).all():
            raise self._error(f"only rows that x meets, by {brief(-excesses.max())} or more,", x)
        if len(self.accepted):
            excesses, terms = _measured(rows, self.accepted)
            if (excesses > _WIDEST_TOLERANCE * np.maximum(terms, 1)).any():
                raise self._error("a row that cuts off a point which it had accepted,", x)
        return rows

    def _error(self, what: str, x: Array) -> OracleError:
        return OracleError(f"{self.name} returned {what} at x = {brief_point(x)}")

    def state(self, prefix: str) -> dict[str, Any]:
        return super().state(prefix) | {f"{prefix}.{key}": vars(self)[key] for key in _SAVED}

    def set_state(self, prefix: str, state: Mapping[str, Any]) -> None:
        super().set_state(prefix, state)
        vars(self).update({key: state[f"{prefix}.{key}"] for key in _SAVED})


def _measured(rows: Array, x: Array) -> tuple[Array, Array]:
    """How far x is beyond each row, and the magnitudes of the terms of that, which are not 0."""
    products = rows * np.append(x, -1)
    return products.sum(axis=1), abs(products).sum(axis=1) + 1e-280
