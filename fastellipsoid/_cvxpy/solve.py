"""The solve method that CVXPY calls, and how our result fills in its problem."""

import functools
import inspect
import math
import time
import warnings
from typing import Any

import cvxpy as cp
import scipy.sparse
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from fastellipsoid._api.maximum import as_maximum
from fastellipsoid._api.minimize import minimize
from fastellipsoid._api.statement import restating
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, exact, non_negative
from fastellipsoid._core.result import LIMIT_MESSAGES, Result, Status
from fastellipsoid._cvxpy.model import Model
from fastellipsoid._cvxpy.relaxation import Relaxation
from fastellipsoid._run.gap import accepted_gap

NAME = "fastellipsoid"
POINTS = "fastellipsoid_values"  # the key in `problem.solution.attr` of the unrounded values

# The model supplies these, and a checkpoint could not span its several solves.
_WITHHELD = {"fun", "x0", "jac", "args", "constraints", "bounds", "method", "checkpoint", "known"}
# CVXPY's own options for the conic form, which is not built.
_IGNORED = {"enforce_dpp", "ignore_dpp", "canon_backend"}
# At a smooth optimum the variables and the duals have half the digits of the value. This `tol`
# gives them the five or so that CVXPY's users are used to.
_DEFAULTS = {"tol": 1e-10, "precision": "auto", "certificate": True}
_WITHOUT_DUALS = (cp.UNBOUNDED_INACCURATE, cp.SOLVER_ERROR)
_FAR = 1e6  # a search for a feasible point that ends in rounding out here has most likely none
_INACCURATE_GAP = 1e-4  # relative; beyond it an answer is not even called nearly optimal


def solve(
    problem: Any,
    solver: str | None = None,
    *,
    algorithm: str = "auto",
    warm_start: bool = True,
    verbose: bool = False,
    **given: Any,
) -> float:
    """Solve a DCP problem, fill it in, and return its value. See `fastellipsoid.cvxpy`."""
    began = time.perf_counter()
    options = _options(given, solver, algorithm)
    if not problem.is_dcp():
        raise cp.error.DCPError(_why_not_dcp(problem))
    tol, feas_tol = non_negative(options["tol"], "tol"), options.get("feas_tol")
    feas_tol = None if feas_tol is None else non_negative(feas_tol, "feas_tol")
    numbers = Tier.choose(
        options["precision"], tol or non_negative(options.get("atol") or 0, "atol"), None
    ).numbers
    with numbers.context():
        model = Model(problem, numbers)
        ready = time.perf_counter()
        if model.is_maximum and options.get("target") is not None:
            options["target"] = -exact(options["target"], "target")
        relaxation = Relaxation(model, tol, feas_tol, options)
        result = restating(
            functools.partial(relaxation.solve, model.start(warm_start)),
            options.get("callback"),
            as_maximum if model.is_maximum else lambda result: result,
        )
        status = _status(result, has_radius=options.get("radius") is not None)
        has_duals = result.certificate is not None and len(result.certificate.weights) > 0
        duals = model.duals(result) if has_duals and status not in _WITHOUT_DUALS else {}
        values = model.coordinates.values(result.x)
    problem._solver_stats = SolverStats(
        NAME, time.perf_counter() - ready, ready - began, result.nit, result
    )
    if verbose:
        print(result)
    _fill_in(problem, status, result, values, duals, -1 if model.is_maximum else 1)
    return problem.value


def _options(given: dict[str, Any], solver: str | None, algorithm: str) -> dict[str, Any]:
    if solver is not None:
        raise ValueError(f'method="{NAME}" is a solver of its own, so leave out solver={solver!r}')
    parameters = inspect.signature(minimize).parameters
    for name in ("gp", "qcp", "nlp", "requires_grad"):
        if given.pop(name, False):
            raise ValueError(f'method="{NAME}" solves DCP problems only, and has no {name}=True')
    known = parameters.keys() - _WITHHELD
    if unknown := sorted(given.keys() - known - _IGNORED):
        choices = ", ".join(sorted(known | {"algorithm", "warm_start", "verbose"}))
        raise TypeError(f'method="{NAME}" has no option {unknown[0]!r}. It takes {choices}.')
    return _DEFAULTS | {name: given[name] for name in given.keys() & known} | {"method": algorithm}


def _why_not_dcp(problem: Any) -> str:
    culprit = next(part for part in (problem.objective, *problem.constraints) if not part.is_dcp())
    return f"The problem does not follow the DCP rules. The first part that does not is: {culprit}"


def _status(result: Result, has_radius: bool) -> str:
    """CVXPY's word for a result, which claims no more than ours."""
    if result.status == Status.OPTIMAL:
        return str(cp.OPTIMAL)
    if result.status == Status.INFEASIBLE:
        return str(cp.INFEASIBLE_INACCURATE if has_radius else cp.INFEASIBLE)
    if result.status == Status.AT_RADIUS:
        return str(cp.USER_LIMIT if has_radius else cp.UNBOUNDED_INACCURATE)
    if result.status in (*LIMIT_MESSAGES, Status.TARGET_REACHED, Status.TARGET_UNREACHABLE):
        return str(cp.USER_LIMIT)
    if result.status == Status.PRECISION_LIMIT and result.fun == math.inf and result.radius > _FAR:
        return str(cp.INFEASIBLE_INACCURATE)
    is_near = result.gap <= accepted_gap(_INACCURATE_GAP, result.fun) < math.inf
    if result.status == Status.CONVERGED or (result.status == Status.PRECISION_LIMIT and is_near):
        return str(cp.OPTIMAL_INACCURATE)
    return str(cp.SOLVER_ERROR)


def _fill_in(
    problem: Any,
    status: str,
    result: Result,
    values: dict[int, Array],
    duals: dict[int, Any],
    sense: int,
) -> None:
    problem._clear_solution()
    if status == cp.SOLVER_ERROR:
        error = cp.SolverError(f"{NAME} ended as {result.status}: {result.message}")
        error.result = result
        raise error
    value = -sense * math.inf if status == cp.UNBOUNDED_INACCURATE else float(result.fun)
    values = values if abs(value) < math.inf else {}
    floats = {key: array.astype(float) for key, array in values.items()}
    # `problem.unpack` would evaluate the objective anew, perhaps a rounding outside its domain.
    for variable in problem.variables():
        if variable.attributes["diag"] and variable.id in floats:
            floats[variable.id] = scipy.sparse.diags_array(floats[variable.id].diagonal())
        variable.save_value(floats.get(variable.id))
    for constraint in problem.constraints:
        if constraint.id in duals:
            constraint.save_dual_value(duals[constraint.id])
    problem._status, problem._value = status, value
    problem._solution = Solution(status, value, floats, duals, {POINTS: values})
    if status in cp.settings.INACCURATE:
        warnings.warn(f"{NAME} ended as {result.status}: {result.message}", stacklevel=4)
