"""From a problem as its user states it to the one that is solved, and back for the results."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from fastellipsoid._api.maximum import as_maximum
from fastellipsoid._core.numbers import Numbers, exact_array
from fastellipsoid._core.result import Result
from fastellipsoid._problem.problem import Problem, listed
from fastellipsoid._problem.sums.batch import Form
from fastellipsoid._problem.sums.sum import StatedSum, Sum
from fastellipsoid._problem.user.adaptors import adapted
from fastellipsoid._problem.user.answers import Codes
from fastellipsoid._problem.user.known import GivenCuts
from fastellipsoid._problem.user.layout import Layout
from fastellipsoid._problem.user.scipy_forms import stated_constraint


@dataclass(frozen=True)
class Statement:
    """A problem in a flat x that is to be minimised, with what it takes to restate its results."""

    problem: Problem
    layout: Layout
    maximize: bool

    @classmethod
    def of(
        cls,
        codes: Codes,
        x0: Any,
        constraints: Any,
        bounds: Any,
        args: Any = (),
        *,
        maximize: bool = False,
    ) -> "Statement":
        """Check a user's arguments."""
        layout, args = Layout(exact_array(x0, "x0").shape), extra_arguments(args)
        if codes and isinstance(codes[0], Sum):
            if len(codes) > 1:
                raise TypeError("a Sum takes no jac: give each term as a pair (fun, jac)")
            codes = (StatedSum(codes[0], Form(layout.shape, args, maximize)),)
        elif codes:
            codes = adapted(codes, layout, args, maximize=maximize)
        items = enumerate(listed(constraints))
        constraints = [stated_constraint(item, f"constraint {i}", layout) for i, item in items]
        return cls(Problem.of(codes, x0, constraints, bounds), layout, maximize)

    def restate(self, result: Result) -> Result:
        """A result of `problem` in the user's shape and sense."""
        if not self.layout.is_vector:
            error = None if result.x_error is None else self.layout.point(result.x_error)
            result = replace(result, x=self.layout.point(result.x), x_error=error)
        if result.known and (self.maximize or not self.layout.is_vector):
            result = replace(result, known=self._restated(result.known))
        return as_maximum(result) if self.maximize else result

    def _restated(self, known: Any) -> Any:
        if isinstance(known, list):
            return list(map(self._restated, known))
        return known.restated(self.layout.shape, self.maximize)

    def known(self, given: Any, numbers: Numbers) -> GivenCuts | None:
        """A user's `known`, in these numbers; None if there is no cut."""
        if given is None:
            return None
        is_sum = isinstance(self.problem.objective.codes[0], StatedSum)
        with numbers.context():
            cuts = GivenCuts(given, self.layout.size, is_sum, self.maximize, numbers)
        return cuts if len(cuts.table) else None


def extra_arguments(args: Any) -> tuple[Any, ...]:
    """A user's `args`. As in SciPy, anything but a tuple is a single argument."""
    return args if isinstance(args, tuple) else (args,)


def restating(
    solve: Callable[[Any], Result], callback: Any, restate: Callable[[Any], Result]
) -> Result:
    """Run `solve(callback)`, and restate each result that the user sees, an exception's too."""
    watcher = (lambda result: callback(restate(result))) if callable(callback) else callback
    try:
        return restate(solve(watcher))
    except BaseException as error:
        if isinstance(partial := getattr(error, "result", None), Result):
            error.result = restate(partial)  # type: ignore[attr-defined]
        raise
