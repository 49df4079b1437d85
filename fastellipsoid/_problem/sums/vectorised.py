"""One function that returns the values of all the terms."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._autodiff.errors import DifferentiationError, NoSubgradientError, naming
from fastellipsoid._autodiff.operands import traced
from fastellipsoid._autodiff.recording import call_on
from fastellipsoid._core.errors import CallLimitError, OracleError
from fastellipsoid._core.numbers import FLOAT64, Array, Real, as_array, is_finite, negated
from fastellipsoid._problem.function import usual_roundings
from fastellipsoid._problem.problem import Term
from fastellipsoid._problem.sums.batch import Batch, Bound
from fastellipsoid._problem.sums.round import Round
from fastellipsoid._problem.user.adaptors import adapted
from fastellipsoid._problem.user.answers import as_jacobian, as_primal, name_of
from fastellipsoid._problem.user.caller import Caller, Habit, Way
from fastellipsoid._problem.user.layout import Layout

_MOST_TRACED = 256  # rows of a Jacobian, each of which takes a sweep over all the terms
_TRACED_BEFORE = (
    "It could be traced at earlier points, and a Sum cannot give up its terms midway. To use its "
    "values alone from the start, pass fe.differences(fe.Sum(fun))."
)


class Vectorised(Batch):
    """It runs in the solve's own process, and is no part of a larger round. So one row may stand
    for all the terms' accuracies, habits and calls.

    If the function cannot be traced, its total is one term, which takes differences.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        (code,) = adapted(self.terms[0], Layout(self.form.shape), self.form.args)
        self.name = f"the sum's function ({name_of(code)})"
        self.caller = Caller(code, self.tier.numbers, self.name, self._count_repeat)
        self.caller.differentiator.code = functools.partial(_grouped, code)
        self.way: Way = "find_out"

    def _count_repeat(self) -> None:
        self.calls += 1
        if self.calls > self.allowance:
            raise CallLimitError

    def answer(self, x: Array, habits: list[Any], allowances: list[int]) -> Round:
        habit, self.allowance, self.calls = habits[0].get(0, Habit()), allowances[0], 1
        if habit.way != "estimate":
            try:
                return self._by_terms(x)
            except DifferentiationError as error:
                if habit.way == "trace":  # the terms' cuts so far would be none of the total's
                    error.args = (f"{error} {_TRACED_BEFORE}",)
                    raise
                habit = Habit("estimate", warning=self.caller.give_up_tracing(error, len(x)))
        if not self.functions:
            self.functions[0] = Bound(Term((self._total,), self.name), self)
        spent = self.calls - 1
        *row, calls = self.functions[0].ask(x, {0: habit}, self.allowance - spent)
        return Round.of([(*row, spent + calls)], self.tier.numbers)

    def _total(self, x: Array) -> Real:
        value = self._values(self.caller.call_plainly(x)).sum()
        return -value if self.form.maximize else value

    def _by_terms(self, x: Array) -> Round:
        try:
            values, jacobian, primals = self._tables(x)
        except (OverflowError, NoSubgradientError):
            values, jacobian, primals = np.array([math.inf]), None, None
        else:
            if self.form.maximize:
                values, jacobian = negated(values), None if jacobian is None else negated(jacobian)
        primals = np.full(len(values), None) if primals is None else primals
        habits, calls = np.full(1, {0: Habit(self.way)}), np.full(1, self.calls)
        is_ready = jacobian is not None and values.dtype == jacobian.dtype == x.dtype == float
        if is_ready and is_finite(jacobian).all():
            zeros, eps = np.zeros(len(values)), np.full(1, FLOAT64.eps)
            scalars = values.copy(), abs(values), zeros, zeros, eps, eps * usual_roundings(len(x))
            return Round(*scalars, jacobian.copy(), abs(jacobian), primals, zeros, habits, calls)
        # Each row is taken as a function's answer, for the sake of its checks and conversions.
        answers = zip(values, [None] * len(values) if jacobian is None else jacobian, strict=True)
        term = Bound(Term((lambda x: next(answers),), self.name), self)
        new = Round.of([term.ask(x, {}, self.allowance) for _ in values], self.tier.numbers)
        return new._replace(primals=primals, habits=habits, calls=calls)

    def _tables(self, x: Array) -> tuple[Array, Any, Any]:
        """The values, and unless one is not finite, the Jacobian and any primals."""
        if self.way != "trace":
            answer = self.caller.call_plainly(x.copy())
            has_jacobian = _has_jacobian(answer)
            values = self._values(answer[0] if has_jacobian else answer)
            is_outside = (values != values) | (values == math.inf) | (values == -math.inf)
            if is_outside.any():
                return values[is_outside][:1], None, None
            if has_jacobian:
                self.way = "call_plainly"
                jacobian = as_jacobian(answer[1], len(values), len(x), self.name)
                return values, jacobian, self._primals(answer[2:], len(values))
            if self.way == "call_plainly":
                raise OracleError(f"{self.name} returned no Jacobian, although it did before")
            self._count_repeat()
            self.way = "trace"
        with naming(self.name):
            recording = self.caller.differentiator.record(x.copy())
            if not is_finite(values := recording.values).all():
                return values[~is_finite(values)][:1], None, None
            return values, np.array([recording.subgradient(k) for k in range(len(values))]), None

    def _values(self, values: Any) -> Array:
        array = as_array(values, f"the values of {self.name}").ravel()
        if len(array) == 0:
            raise OracleError(f"{self.name} returned no values")
        return array

    def _primals(self, rest: Any, count: int) -> Array | None:
        if not rest or rest[0] is None:
            return None
        if not hasattr(rest[0], "__len__") or len(rest[0]) != count:
            raise OracleError(f"{self.name} must return a primal for each of its {count} values")
        numbers = self.tier.numbers
        return np.fromiter((as_primal(part, self.name, numbers) for part in rest[0]), object, count)


def _has_jacobian(answer: Any) -> bool:
    """Two or three values alone may also come as a tuple."""
    if not isinstance(answer, tuple | list) or len(answer) not in (2, 3):
        return False
    return answer[1] is None or bool(np.ndim(answer[1]))


def _grouped(code: Callable[..., Any], x: Any) -> Any:
    """A sum of neighbouring terms is a term too."""
    values = traced(x.tape, call_on(code, x)).ravel()
    if (size := -(-values.size // _MOST_TRACED)) == 1:
        return values
    return np.concatenate([values, np.zeros(-values.size % size)]).reshape(-1, size).sum(axis=1)
