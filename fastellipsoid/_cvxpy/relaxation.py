"""Solving a model with ever smaller margins at the edges, until the answer is the true model's."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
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
_LEAST_FALL = 1 / 2  # of a violation from one margin to the next, if the margin is its cause
_SHARES_OF_TOL = (0, 2.0**-20, 2.0**-10, 2.0**-4)  # of the way inwards that an answer may be moved
_WIDER_GAP = 1.5  # a geometric program is solved to half the gap that is accepted
_SOLVED = (Status.OPTIMAL, Status.CONVERGED)
# These may not carry over to the true model.
_VERDICTS = (*_SOLVED, Status.AT_RADIUS, Status.TARGET_REACHED)


class Relaxation:
    """The solves of one model. `tol` is the user's, and the `options` are those of `minimize`."""

    def __init__(self, model: Model, tol: Any, options: dict[str, Any], limit: float) -> None:
        self.model, self.options, self.numbers = model, options, model.numbers
        self.limit = limit  # on the magnitude of a coordinate that can be reported
        self.tol = max(self.numbers.scalar(tol), self.numbers.eps)
        self.feas_tol = min(self.tol, _MOST_VIOLATION)
        if options.get("feas_tol") is not None:
            self.feas_tol = non_negative(options["feas_tol"], "feas_tol")
        self._point_sum, self._calls = self.numbers.zeros(model.n), 0
        self._last: tuple[Real, Real] = 0, 0
        self._began, self._nit, self._nfev = time.perf_counter(), 0, 0

    def solve(self, start: Array, callback: Any) -> Result:
        """The result for the true model. Its bound is the relaxed model's, which is valid."""
        self.options = self.options | {"callback": callback}
        edges, margins = self.model.edges, self._margins()
        margin = next(margins, None)
        if margin is None:
            raise ValueError("an exponent of the model is too large for float64; raise precision")
        while True:
            result = self._solve_relaxed(start)
            if result.status in _SOLVED and abs(result.x).max() > self.limit:
                result = self._within_limit(result, start)
            if result.fun == math.inf or not self._is_near_an_edge(result.x):
                return result
            result, agrees = self._in_true_model(result)
            stands = agrees or result.status not in _VERDICTS
            if stands or (smaller := next(margins, None)) is None:
                edges.set_margin(margin)
                return result if stands else _given_up(result)
            margin = smaller

    def _margins(self) -> Iterator[Real]:
        """Sets each margin in turn, while the slopes of the tangents stay finite."""
        margin = self.numbers.scalar(_FIRST_MARGIN)
        while margin >= self.numbers.eps**_SMALLEST_MARGIN_POWER:
            if not self.model.edges.set_margin(margin):
                return
            yield margin
            margin = margin * margin

    def _solve_relaxed(self, start: Array, **changes: Any) -> Result:
        """One more solve, with what is left of the limits, and the counts of all so far."""
        model, seconds = self.model, time.perf_counter() - self._began
        options: dict[str, Any] = self.options | {"bounds": model.bounds} | changes
        spent = {"max_iter": self._nit, "max_calls": self._nfev, "time_limit": seconds}
        for name in spent:
            if self._nit and options.get(name) is not None:
                options[name] = max(float(options[name]) - spent[name], name == "max_calls")

        def objective(x: Array) -> Any:
            self._point_sum, self._calls = self._point_sum + np.asarray(x), self._calls + 1
            return model.objective(x)

        objective.__name__ = model.objective.__name__
        result = minimize(objective, start, constraints=model.constraints, **options)
        self._nit, self._nfev = self._nit + result.nit, self._nfev + result.nfev
        # The known cuts are the relaxed model's.
        return replace(result, nit=self._nit, nfev=self._nfev, known=None)

    def _within_limit(self, far: Result, start: Array) -> Result:
        """A value that is approached but not attained draws x far out. Find a nearer x for it."""
        bounds = [
            (max(a, min(b, -self.limit)), min(b, max(a, self.limit))) for a, b in self.model.bounds
        ]
        target = _reference(far) + _WIDER_GAP * self.options["atol"]
        near = self._solve_relaxed(start, bounds=bounds, target=target, callback=None)
        far = replace(far, nit=near.nit, nfev=near.nfev)
        if near.status != Status.TARGET_REACHED:
            return far
        gap = near.fun - far.lower_bound
        return replace(far, x=near.x, fun=near.fun, gap=gap, violation=near.violation)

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
        margin = self.model.edges.margin
        self.model.edges.set_margin(0)
        assessed = [(*self.model.assess(x), x) for x in points]
        fun, violation, x = min(assessed, key=lambda item: (item[1] > self.feas_tol, item[0]))
        self.model.edges.set_margin(margin)
        gain = self._gain(fun, violation - self.model.assess(x)[1])
        is_feasible = violation <= self.feas_tol and fun < math.inf
        if not is_feasible:
            fun = self.numbers.scalar(math.inf)
        true = replace(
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
        return true, is_feasible and max(fun - _reference(result), gain) <= tolerance.gap(fun)

    def _gain(self, fun: Real, excess: Real) -> Real:
        """What a value may owe to this excess over the relaxed constraints, by the last solve's.

        No excess is small in itself, since constraints have units. It must fall with the margin.
        """
        (last_fun, last_excess), self._last = self._last, (fun, excess)
        if not excess > 0 or self.options.get("feas_tol") is not None:
            return 0
        has_fallen = excess < _LEAST_FALL * last_excess < math.inf
        return abs(fun - last_fun) * (excess / last_excess) if has_fallen else math.inf


def _reference(result: Result) -> Real:
    """The value from which another point's gap is measured, if the verdict is to stand."""
    return result.lower_bound if result.status == Status.OPTIMAL else result.fun


def _given_up(result: Result) -> Result:
    reached = f"the gap stays at {brief(result.gap)}"
    if result.fun == math.inf:
        reached = "no point was found at which the model is feasible and finite"
    message = (
        f"The answer is on the edge of an atom's domain, where the slope is infinite, and "
        f"{reached}. Check whether the constraints hold a divisor, or the argument of a logarithm "
        "or a root, at 0."
    )
    return replace(result, status=Status.PRECISION_LIMIT, message=message)
