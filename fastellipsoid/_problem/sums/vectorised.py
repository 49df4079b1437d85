"""One function that returns the values of all the terms."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fastellipsoid._autodiff.differentiate import call_on
from fastellipsoid._autodiff.errors import DifferentiationError, NoSubgradientError, naming
from fastellipsoid._autodiff.operands import traced
from fastellipsoid._autodiff.traced import Traced
from fastellipsoid._autodiff.untraced import UntracedError
from fastellipsoid._core.errors import CallLimitError, OracleError
from fastellipsoid._core.numbers import Array, as_array, is_finite, negated
from fastellipsoid._problem.function import usual_roundings
from fastellipsoid._problem.problem import Term
from fastellipsoid._problem.sums.batch import Batch, Bound
from fastellipsoid._problem.sums.round import Question, Round
from fastellipsoid._problem.user.adaptors import adapted
from fastellipsoid._problem.user.answers import as_jacobian, as_primal, name_of
from fastellipsoid._problem.user.caller import Caller
from fastellipsoid._problem.user.layout import Layout
from fastellipsoid._problem.user.python_function import Habit

_MOST_TRACED = 256  # rows of a Jacobian, each of which takes a sweep over all the terms


class Vectorised(Batch):
    """It runs in the solve's own process. Its habit is whether it has to be differentiated."""

    is_traced: bool | None = None

    @functools.cached_property
    def name(self) -> str:
        """How messages call the function."""
        return f"the sum's function ({name_of(self.terms[0][0])})"

    @functools.cached_property
    def caller(self) -> Caller:
        """Calls the function plainly, or differentiates it with its terms in groups."""
        (code,) = adapted(self.terms[0], Layout(self.form.shape), self.form.args)
        caller = Caller(code, self.tier.numbers, self.name, self._count_repeat)
        caller.differentiator.code = functools.partial(_grouped, code)
        return caller

    def _count_repeat(self) -> None:
        self.calls += 1
        if self.calls > self.allowance:
            raise CallLimitError

    def answer(self, question: Question) -> Round:
        if not (question.habits[0] and question.habits[0][0].estimate):
            try:
                return self._by_terms(question)
            except DifferentiationError as error:
                if question.habits[0] and question.habits[0][0].is_traced:
                    raise  # the terms' cuts so far would be none of the total's
                self.refusal, spent = error, self.calls - isinstance(error, UntracedError)
            left = question._replace(allowances=[self.allowance - spent])
            answer = self.collect(left, [self._total])
            return answer._replace(calls=answer.calls + spent)
        return self.collect(question, [self._total])

    @functools.cached_property
    def _total(self) -> Bound:
        """If the function cannot be traced, its total is one term, which takes differences."""

        def total(x: Any) -> Any:
            if isinstance(x, Traced):
                self._total.function.calls -= not isinstance(self.refusal, UntracedError)
                raise self.refusal
            value = self._values(self.caller.call_plainly(x)).sum()
            return -value if self.form.maximize else value

        return self.bound(Term((total,), self.name))

    def _by_terms(self, question: Question) -> Round:
        x, self.calls, self.allowance = question.x, 1, min(question.allowances)
        try:
            values, jacobian, primals = self._tables(x)
            if self.form.maximize:
                values, jacobian = (
                    negated(values),
                    jacobian if jacobian is None else negated(jacobian),
                )
        except (OverflowError, NoSubgradientError):
            values, jacobian, primals = np.array([math.inf]), None, None
        count, numbers = len(values), self.tier.numbers
        primals = np.full(count, None) if primals is None else primals
        is_ready = jacobian is not None and values.dtype == jacobian.dtype == x.dtype == float
        if is_ready and is_finite(jacobian).all():
            tables = values.copy(), abs(values), np.zeros(count), jacobian.copy(), abs(jacobian)
            accuracies = numbers.eps, numbers.eps * usual_roundings(len(x))
            answer = Round(*tables, primals, primals, primals, np.zeros(count), *accuracies, None)
        else:
            rows = Question(x, [None] * count, [self.allowance] * count)
            answer = self.collect(rows, self._rows(values, jacobian))
        habits = np.fromiter([(Habit(self.is_traced),)] * count, object, count)
        return answer._replace(primals=primals, habits=habits, calls=np.full(count, self.calls))

    def _rows(self, values: Array, jacobian: Any) -> Iterator[Bound]:
        """Each row as a function's answer, for the sake of its checks and its conversions."""

        def row(x: Array) -> tuple[Any, Any]:
            return values[self.reached], None if jacobian is None else jacobian[self.reached]

        term = self.bound(Term((row,), self.name))
        for self.reached in range(len(values)):
            yield term

    def _tables(self, x: Array) -> tuple[Array, Any, Any]:
        """The values, and unless one is not finite, the Jacobian and any primals."""
        if not self.is_traced:
            answer = self.caller.call_plainly(x.copy())
            has_jacobian = _has_jacobian(answer)
            values = self._values(answer[0] if has_jacobian else answer)
            if (
                is_outside := (values != values) | (values == math.inf) | (values == -math.inf)
            ).any():
                return values[is_outside][:1], None, None
            if has_jacobian:
                self.is_traced = False
                jacobian = as_jacobian(answer[1], len(values), len(x), self.name)
                return values, jacobian, self._primals(answer[2:], len(values))
            if self.is_traced is not None:
                raise OracleError(f"{self.name} returned no Jacobian, although it did before")
            self._count_repeat()
            self.is_traced = True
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
