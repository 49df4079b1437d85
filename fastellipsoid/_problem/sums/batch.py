"""Calling some of a sum's terms, in this process or in a worker.

A batch remembers nothing that could change an answer, so it does not matter where it runs.
"""

import contextlib
import math
import pickle
import sys
import traceback
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastellipsoid._autodiff.differentiate import stepping_below
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array
from fastellipsoid._problem.function import usual_roundings
from fastellipsoid._problem.problem import Term
from fastellipsoid._problem.sums.round import Question, Round
from fastellipsoid._problem.user.adaptors import adapted
from fastellipsoid._problem.user.answers import Codes
from fastellipsoid._problem.user.caller import Habit
from fastellipsoid._problem.user.layout import Layout
from fastellipsoid._problem.user.python_function import PythonFunction

_NEW = Habit()


class Form(NamedTuple):
    """What a solve asks of every term."""

    shape: tuple[int, ...]
    args: tuple[Any, ...] = ()
    maximize: bool = False

    def term(self, codes: Codes, index: int) -> Term:
        """A term as a function of a flat x, to be minimised."""
        codes = adapted(codes, Layout(self.shape), self.args, maximize=self.maximize)
        return Term.of(codes, f"term {index}", math.prod(self.shape))


@dataclass
class Failure:
    """A term's exception, which is returned and not raised, so that it cannot pass for a pool's."""

    index: int
    error: BaseException

    def __reduce__(self) -> tuple[Any, ...]:
        error, trace = self.error, "".join(traceback.format_exception(self.error))
        try:
            pickler = sys.modules.get("cloudpickle", pickle)  # which a pool that uses it has loaded
            pickler.loads(pickler.dumps(error))
        except Exception:
            error = _plain(error)
        error.add_note(f"In the worker:\n{trace}")
        return Failure, (self.index, error)


def _plain(error: BaseException) -> BaseException:
    """The nearest built-in exception, for one that would not survive the way back."""
    text = f"{type(error).__name__}: {error}"
    for kind in type(error).__mro__:
        with contextlib.suppress(TypeError):
            if kind.__module__ == "builtins":
                return kind(text)
    return RuntimeError(text)


class Batch:
    """The terms with these indices. Calling it with a `Question` gives a `Round` or a `Failure`."""

    def __init__(self, indices: range, terms: list[Codes], form: Form, tier: Tier) -> None:
        self.indices, self.terms, self.form, self.tier = indices, terms, form, tier
        self.functions: dict[int, Bound] = {}
        self.bounds: tuple[Array, Array] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"functions": {}, "tier": self.tier.built_in_precision()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, tier=Tier.choose(state["tier"], 0, 1))

    def __call__(self, question: Question) -> Round | Failure:
        self.reached, high = self.indices[0], self.bounds[1] if self.bounds else np.array(math.inf)
        try:
            with self.tier.numbers.context(), stepping_below(high):
                return self.answer(*question)
        except Exception as error:
            return Failure(self.reached, error)

    def answer(self, x: Array, habits: list[Any], allowances: list[int]) -> Round:
        """Call each term once, or as often as it takes to differentiate it."""
        rows = []
        for row, index in enumerate(self.indices):
            self.reached = index
            if index not in self.functions:
                self.functions[index] = Bound(self.form.term(self.terms[row], index), self)
            rows.append(self.functions[index].ask(x, habits[row], allowances[row]))
        return Round.of(rows, self.tier.numbers)


class Bound:
    """A term in a tier. A user's function skips its own checks, which the sum makes for all."""

    def __init__(self, term: Term, batch: Batch) -> None:
        function: Any = term.bind(n := math.prod(batch.form.shape), batch.tier)
        is_python, self.usual = type(function) is PythonFunction, usual_roundings(n)
        self.function = function if is_python else function.prepared(function.numbers)
        self.leaves = [leaf for leaf in function.leaves() if isinstance(leaf, PythonFunction)]
        for leaf in self.leaves:
            leaf.caller.is_quiet = True
        if batch.bounds:
            function.hold(*batch.bounds)

    def ask(self, x: Array, habits: dict[int, Habit], allowance: int) -> tuple[Any, ...]:
        """Its entries in the `Round` at x."""
        function, eps, calls = self.function, self.function.numbers.eps, 1
        for place, leaf in enumerate(self.leaves):
            leaf.forget(habits.get(place, _NEW), allowance)
        value = function.answer_unchecked(x) if function.is_users else function.evaluate(x)
        habits = {}
        for place, leaf in enumerate(self.leaves):
            habits[place], calls = leaf.caller.habit, max(calls, leaf.calls + function.is_users)
        size, slopes, accuracy = function.size, abs(function.slopes), function.accuracy
        if self.leaves:
            errors = size, 0 * eps, function.sag, accuracy, accuracy * function.roundings
        else:  # its worst case is no lack of digits, and need not count for the other terms
            coarseness = accuracy / eps * max(1, function.roundings / self.usual)
            errors = size * coarseness, function.extra_error, function.sag, eps, eps * self.usual
            slopes = slopes * coarseness
        refusal = function.refusal if value == value else "returned the value NaN"
        gradient = function.gradient.copy()
        return value, *errors, gradient, slopes, function.primal, refusal, habits, calls
