"""A sum in one tier: the total for every method, and the terms' answers for the level method."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fastellipsoid._core.errors import CallLimitError, OracleError
from fastellipsoid._core.numbers import Array, Real, is_finite
from fastellipsoid._jit.vectors import absolute_dot
from fastellipsoid._problem.noise.allowance import SLOPE_ROUNDINGS, slope_error, term_error
from fastellipsoid._problem.sums.batch import Batch, Failure
from fastellipsoid._problem.sums.round import Question, Round, levels, total
from fastellipsoid._problem.sums.workers import Workers
from fastellipsoid._problem.user.answers import warn
from fastellipsoid._problem.user.caller import Habit
from fastellipsoid._problem.user.differences import Estimate
from fastellipsoid._problem.user.python_function import PythonFunction, WideFunction

_KEPT = ("values", "sizes", "errors", "gradients", "slopes")  # of the last round, in a checkpoint


class SumFunction(PythonFunction):
    """Each term is checked for convexity, since cuts of different rounds will be added up.

    Attributes:
        terms: The last round that was finite, at the point `last`.
        repeats: How often each term has been called, beyond once in a round.
        worst: The largest relative errors that a term's slopes and its value have had.
    """

    has_terms = True

    def __init__(self, batches: list[Batch], workers: Workers, name: str) -> None:
        n, numbers = math.prod(batches[0].form.shape), batches[0].tier.numbers
        super().__init__(self.call, n, numbers, name)
        self.batches, self.workers, self.slopes = batches, workers, numbers.zeros(n)
        self.places = np.argsort(np.concatenate([batch.indices for batch in batches]))
        self.habits, self.repeats = np.full(len(self.places), {}), np.zeros(len(self.places), int)
        self.last, self.term_breach = numbers.zeros(n), numbers.scalar(0)
        self.worst, self.has_warned = np.array([1, self.roundings]) * numbers.eps, False

    def evaluate(self, x: Array) -> Real:
        value = super().evaluate(x)
        if self.terms is not None:
            self.size = total(self.terms.sizes)
            self.extra_error = max(self.extra_error, total(self.terms.errors))
        return value

    def call(self, x: Array) -> Real:
        new = self._ask(x)
        for index in np.flatnonzero(~(new.values < math.inf)):
            self.refusal = f"has a term, number {index}, that {new.refusals[index]}"
            return self.numbers.scalar(math.inf)
        if self.terms is not None and len(new.values) != len(self.terms.values):
            what = f"{len(new.values)} values, after {len(self.terms.values)} before,"
            raise self.error(what, x)
        # Each addition rounds by half a unit more. A slope's roundings are a fixed number, so its
        # terms are stated larger, and the value's roundings fewer to match.
        additions = levels(len(new.values))
        larger = 1 + additions / (2 * SLOPE_ROUNDINGS)
        new = new._replace(slopes=new.slopes * larger, sizes=new.sizes * larger)
        with np.errstate(all="ignore"):
            self.gradient[:], self.slopes[:] = total(new.gradients), total(new.slopes)
            if is_finite(self.slopes).all():
                worst = new.accuracies.max(), new.value_accuracies.max()
                self.worst = np.maximum(self.worst, worst)
                self.accuracy = max(self.accuracy, self.worst[0])
                in_value = self.worst[1] + self.numbers.eps * additions / 2
                self.roundings = float(in_value / self.worst[0]) / larger
                self.term_breach = self._breach_of_terms(x, new)
                self.sag = total(new.sags)
                self.terms, self.primal, self.last = new, new.primals, x.copy()
            return total(new.values)

    def _ask(self, x: Array) -> Round:
        left = self.most_calls - self.calls + self.repeats.max() - self.repeats
        questions = [
            Question(x.copy(), self.habits[batch.indices].tolist(), left[batch.indices].tolist())
            for batch in self.batches
        ]
        rounds: Any = self.ask_terms(questions)
        if failures := [reply for reply in rounds if isinstance(reply, Failure)]:
            self._raise(min(failures, key=lambda failure: failure.index))
        columns = (np.concatenate(parts)[self.places] for parts in zip(*rounds, strict=True))
        new = rounds[0] if len(rounds) == 1 else Round(*columns)
        self.habits = new.habits
        if not self.has_warned and (warned := [habit for habit in self._habits() if habit.warning]):
            self.has_warned = True
            warn(warned[0].warning)
        if self.is_counting:
            repeats = self.repeats + new.calls - 1
            self.calls, self.repeats = self.calls + int(repeats.max() - self.repeats.max()), repeats
        return new

    def ask_terms(self, questions: list[Question]) -> list[Round | Failure]:
        """The wait for the terms, during which nothing of the solve changes."""
        return self.workers.ask(self.batches, questions)

    def _raise(self, failure: Failure) -> None:
        if isinstance(failure.error, CallLimitError):
            self.calls = self.most_calls
            self.exhaust()
        if len(self.places) > 1 and not isinstance(failure.error, OracleError):
            failure.error.add_note(f"This was raised by term {failure.index} of the sum.")
        raise failure.error

    def _breach_of_terms(self, x: Array, new: Round) -> Real:
        """The sum of the terms' breaches of convexity since the last round, beyond rounding."""
        if (old := self.terms) is None:
            return self.term_breach
        step, rises = x - self.last, new.values - old.values
        least, most = ((part.gradients * step).sum(axis=1) for part in (old, new))
        sizes = term_error(self) * (abs(x) + abs(self.last))
        sizes += slope_error(self.accuracy) * abs(step)
        allowed = ((old.slopes + new.slopes) * sizes).sum(axis=1) + old.errors + new.errors
        breaches = np.maximum(least - rises, rises - most)
        breaches *= breaches > allowed + term_error(self) * (old.sizes + new.sizes)
        return total(breaches)

    def breach(self, rise: Real, least: Real, most: Real) -> Real:
        return self.term_breach

    def _terms(self, x: Array) -> Real:
        return super()._terms(x) + absolute_dot(self.slopes, x)

    def _habits(self) -> Iterator[Habit]:
        return (habit for habits in self.habits for habit in habits.values())

    @property
    def is_traced(self) -> bool:
        return all(habit.way == "trace" for habit in self._habits())

    @property
    def is_differenced(self) -> bool:
        return self.has_short_slopes and any(habit.last for habit in self._habits())

    def hold(self, low: Array, high: Array) -> None:
        for batch in self.batches:
            batch.bounds = low, high

    def close(self) -> None:
        self.workers.close()

    def state(self, prefix: str) -> dict[str, Any]:
        state = super().state(prefix) | {f"{prefix}.repeats": self.repeats}
        if self.terms is not None:
            kept = {name: getattr(self.terms, name) for name in _KEPT}
            kept |= {"point": self.last, "worst": self.worst, "roundings": self.roundings}
            state |= {f"{prefix}.terms.{name}": item for name, item in kept.items()}
        for term, habits in enumerate(self.habits if self.is_differenced else ()):
            for place, habit in habits.items():
                if last := habit.last:
                    state[f"{prefix}.estimate.{term}.{place}"] = self.numbers.array(last.pack())
        return state

    def set_state(self, prefix: str, state: Mapping[str, Any]) -> None:
        super().set_state(prefix, state)
        self.repeats = state[f"{prefix}.repeats"]
        for key in (key for key in state if key.startswith(f"{prefix}.estimate.")):
            term, place = map(int, key.split(".")[-2:])
            habit = Habit("estimate", last=Estimate.unpack(state[key]))
            self.habits[term] = self.habits[term] | {place: habit}
        if f"{prefix}.terms.point" in state:
            self.last, self.worst = state[f"{prefix}.terms.point"], state[f"{prefix}.terms.worst"]
            self.roundings = state[f"{prefix}.terms.roundings"]
            self.terms = Round._make(state.get(f"{prefix}.terms.{name}") for name in Round._fields)

    def keep_samples(self) -> None:
        """A round is costly, and the last one has a value for each term."""

    def matches_state(self) -> bool:
        """Subgradients are not compared: a subproblem's solver may find another dual."""
        if (old := self.terms) is None:
            return True
        self.is_counting, habits = False, self.habits if self.is_differenced else None
        try:
            new = self._ask(self.last)
        finally:
            self.is_counting, self.habits = True, self.habits if habits is None else habits
        if len(new.values) != len(old.values):
            return False
        sizes = old.sizes + (old.slopes * abs(self.last)).sum(axis=1)
        allowed = 64 * term_error(self) * sizes + 4 * self.noise + 2 * self.declared_error
        return bool((abs(new.values - old.values) <= allowed).all())


class WideSumFunction(SumFunction, WideFunction):
    """The same above float64, where noise may be taken for a drop to float64."""
