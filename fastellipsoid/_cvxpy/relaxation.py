"""Solving a model with ever smaller margins at the edges, until the answer is the true model's."""

import dataclasses
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastellipsoid._api.minimize import minimize
from fastellipsoid._core.numbers import Array, Real, brief, exact, non_negative
from fastellipsoid._core.result import Result, Status
from fastellipsoid._cvxpy.model import Model
from fastellipsoid._run.gap import Tolerance

_FIRST_MARGIN = 2.0**-30  # each later one is the square of the last
_SMALLEST_MARGIN_POWER = 5  # of the numbers' eps
_MOST_VIOLATION = 1e-8  # that the true model accepts by default, if `tol` is larger
_SHARES_OF_TOL = (0, 2.0**-20, 2.0**-10, 2.0**-4)  # of the way inwards that an answer may be moved
# These may not carry over to the true model.
_VERDICTS = (Status.OPTIMAL, Status.CONVERGED, Status.AT_RADIUS, Status.TARGET_REACHED)


class Relaxation:
    """The solves of one model. `tol` is the user's, and the `options` are those of `minimize`."""

    def __init__(self, model: Model, tol: Any, options: dict[str, Any]) -> None:
        self.model, self.options, self.numbers = model, options, model.numbers
        self.tol = max(self.numbers.scalar(tol), self.numbers.eps)
        self.feas_tol = min(self.tol, _MOST_VIOLATION)
        if options.get("feas_tol") is not None:
            self.feas_tol = non_negative(options["feas_tol"], "feas_tol")
        self._point_sum, self._calls = self.numbers.zeros(model.n), 0

    def solve(self, start: Array, callback: Any) -> Result:
        """The result for the true model. Its bound is the relaxed model's, which is valid."""
        began, nit, nfev, edges = time.perf_counter(), 0, 0, self.model.edges
        self.options = self.options | {"callback": callback}
        margins = self._margins()
        margin = next(margins, None)
        if margin is None:
            raise ValueError("an exponent of the model is too large for float64; raise precision")
        while True:
            relaxed = self._solve_relaxed(start, nit, nfev, time.perf_counter() - began)
            nit, nfev = nit + relaxed.nit, nfev + relaxed.nfev
            result = dataclasses.replace(relaxed, nit=nit, nfev=nfev)
            if result.fun == math.inf or not self._is_near_an_edge(result.x):
                return result
            edges.set_margin(0)
            result, agrees = self._in_true_model(result)
            if agrees or result.status not in _VERDICTS:
                edges.set_margin(margin)
                return result
            if (smaller := next(margins, None)) is None:
                edges.set_margin(margin)
                return _given_up(result)
            margin = smaller

    def _margins(self) -> Iterator[Real]:
        """Sets each margin in turn, while the slopes of the tangents stay finite."""
        margin = self.numbers.scalar(_FIRST_MARGIN)
        while margin >= self.numbers.eps**_SMALLEST_MARGIN_POWER:
            if not self.model.edges.set_margin(margin):
                return
            yield margin
            margin = margin * margin

    def _solve_relaxed(self, start: Array, nit: int, nfev: int, seconds: float) -> Result:
        options = dict(self.options)
        for name, spent in (("max_iter", nit), ("max_calls", nfev), ("time_limit", seconds)):
            if nit and options.get(name) is not None:
                options[name] = max(float(options[name]) - spent, name == "max_calls")
        model = self.model

        def objective(x: Array) -> Any:
            self._point_sum, self._calls = self._point_sum + np.asarray(x), self._calls + 1
            return model.objective(x)

        objective.__name__ = model.objective.__name__
        result = minimize(
            objective, start, constraints=model.constraints, bounds=model.bounds, **options
        )
        return dataclasses.replace(result, known=None)  # they are the relaxed model's

    def _is_near_an_edge(self, x: Array) -> bool:
        self.model.edges.was_touched = False
        if len(self.model.edges):
            self.model.assess(x)
        return self.model.edges.was_touched

    def _in_true_model(self, result: Result) -> tuple[Result, bool]:
        """The result with the true atoms' values, and whether its verdict holds for those.

        An answer on an edge where an atom is infinite is moved a little towards the mean of the
        feasible points that were seen, which is feasible too.
        """
        inwards = self._point_sum / self._calls - result.x
        points = [result.x + inwards * (share * self.tol) for share in _SHARES_OF_TOL]
        assessed = [(*self.model.assess(x), x) for x in points]
        fun, violation, x = min(assessed, key=lambda item: (item[1] > self.feas_tol, item[0]))
        is_feasible = violation <= self.feas_tol and fun < math.inf
        if not is_feasible:
            fun = self.numbers.scalar(math.inf)
        reference = result.lower_bound if result.status == Status.OPTIMAL else result.fun
        true = dataclasses.replace(
            result,
            x=x,
            fun=fun,
            lower_bound=min(result.lower_bound, fun),
            gap=max(fun - result.lower_bound, 0 * self.tol),
            violation=max(violation, result.violation or 0),
        )
        if result.status == Status.TARGET_REACHED:
            return true, bool(fun <= exact(self.options["target"], "target"))
        tol, atol = max(self.options["tol"], self.numbers.eps), self.options.get("atol")
        tolerance = Tolerance(tol, tol if atol is None else exact(atol, "atol"))
        return true, is_feasible and fun - reference <= tolerance.gap(fun)


def _given_up(result: Result) -> Result:
    reached = f"the gap stays at {brief(result.gap)}"
    if result.fun == math.inf:
        reached = "no point was found at which the model is feasible and finite"
    message = (
        f"The answer is on the edge of an atom's domain, where the slope is infinite, and "
        f"{reached}. Check whether the constraints hold a divisor, or the argument of a logarithm "
        "or a root, at 0."
    )
    return dataclasses.replace(result, status=Status.PRECISION_LIMIT, message=message)
