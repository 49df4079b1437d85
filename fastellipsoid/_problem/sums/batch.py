"""Calling some of a sum's terms, in this process or in a worker.

A batch remembers nothing that could change an answer, so it does not matter where it runs.
"""

import contextlib
import math
import pickle
import sys
import traceback
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastellipsoid._autodiff.differentiate import stepping_below
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._problem.function import usual_roundings
from fastellipsoid._problem.problem import Term
from fastellipsoid._problem.sums.round import Question, Round
from fastellipsoid._problem.user.adaptors import Codes, adapted
from fastellipsoid._problem.user.layout import Layout
from fastellipsoid._problem.user.python_function import PythonFunction


class Form(NamedTuple):
    """What a solve asks of every term. `high` holds the upper bounds."""

    shape: tuple[int, ...]
    args: tuple[Any, ...]
    maximize: bool
    high: Array

    def term(self, codes: Codes, role: str) -> Term:
        """A term as a function of a flat x, to be minimised."""
        codes = adapted(codes, Layout(self.shape), self.args, maximize=self.maximize)
        return Term.of(codes, role, len(self.high))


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

    def __init__(self, indices: Array, terms: list[Codes], form: Form, tier: Tier) -> None:
        self.indices, self.terms, self.form, self.tier = indices, terms, form, tier
        self.functions: dict[int, Bound] = {}
        self.bounds: tuple[Array, Array] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"functions": {}, "tier": self.tier.built_in_precision()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, tier=Tier.choose(state["tier"], 0, 1))

    def __call__(self, question: Question) -> Round | Failure:
        self.reached = int(self.indices[0])
        try:
            with self.tier.numbers.context(), stepping_below(self.form.high):
                return self.answer(question)
        except Exception as error:
            return Failure(self.reached, error)

    def answer(self, question: Question) -> Round:
        """Call each term once, or as often as it takes to differentiate it."""
        return self.collect(question, self._each())

    def _each(self) -> Iterator["Bound"]:
        for index, codes in zip(self.indices.tolist(), self.terms, strict=True):
            self.reached = index
            if index not in self.functions:
                term = self.form.term(codes, f"term {index}")
                self.functions[index] = self.bound(term)
            yield self.functions[index]

    def bound(self, term: Term) -> "Bound":
        """A term in the tier."""
        bound = Bound(term.bind(len(self.form.high), self.tier))
        if self.bounds:
            bound.function.hold(*self.bounds)
        return bound

    def collect(self, question: Question, terms: Iterable["Bound"]) -> Round:
        """The answers of one term after another."""
        numbers, x, count = self.tier.numbers, question.x, len(question.habits)
        values, sizes, errors, sags = numbers.zeros((4, count))
        gradients, slopes = numbers.zeros((2, count, len(x)))
        primals, habits, calls = *np.full((2, count), None), np.ones(count, np.int64)
        usual, refusal = usual_roundings(len(x)), None
        accuracy, value_accuracy = numbers.eps, numbers.eps * usual
        for row, term in enumerate(terms):
            value, habits[row], calls[row] = term.ask(
                x, question.habits[row], question.allowances[row]
            )
            function, values[row] = term.function, value
            if not value < math.inf:
                cause = function.refusal if value == value else "returned the value NaN"
                refusal = refusal or (self.reached, cause)
                continue
            gradients[row], slopes[row] = function.gradient, function.slopes
            primals[row], sags[row] = function.primal, function.sag
            sizes[row] = abs(value) + function.unseen_size if term.is_users else function.size
            if term.callers:
                accuracy = max(accuracy, function.accuracy)
                value_accuracy = max(value_accuracy, function.accuracy * function.roundings)
            else:  # its worst case is no lack of digits, and need not count for the other terms
                coarseness = function.accuracy / numbers.eps * max(1, function.roundings / usual)
                slopes[row] *= coarseness
                sizes[row], errors[row] = sizes[row] * coarseness, function.extra_error
        if numbers.wide:  # a subgradient may have come as floats
            gradients, slopes = gradients + numbers.scalar(0), slopes + numbers.scalar(0)
        tables = values, sizes, errors, gradients, abs(slopes), primals, habits, calls, sags
        return Round(*tables, accuracy, value_accuracy, refusal)


class Bound:
    """A term in a tier. A user's function skips its own checks, which the sum makes for all."""

    def __init__(self, function: Any) -> None:
        is_python = type(function) is PythonFunction
        self.function = function if is_python else function.prepared(function.numbers)
        self.callers = [leaf for leaf in function.leaves() if isinstance(leaf, PythonFunction)]
        self.is_users = function.is_users

    def ask(self, x: Array, habits: Any, allowance: int) -> tuple[Real, Any, int]:
        """The value at x, the habits that are then known, and the calls that it took."""
        for place, leaf in enumerate(self.callers):
            leaf.forget(habits[place] if place < len(habits or ()) else None, allowance)
        value = self.function.call(x) if self.is_users else self.function.evaluate(x)
        if value == -math.inf:
            self.function.refuse(x, value)
        calls = max([leaf.calls + self.is_users for leaf in self.callers], default=1)
        return value, [leaf.habit for leaf in self.callers], max(calls, 1)
