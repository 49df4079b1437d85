"""The solve method that CVXPY calls, and how our result fills in its problem."""

import functools
import inspect
import math
import time
import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.complex2real import complex2real
from cvxpy.reductions.solution import Solution
from gmpy2 import mpc
from scipy.sparse import diags_array

from fastellipsoid._api.maximum import as_maximum
from fastellipsoid._api.minimize import minimize
from fastellipsoid._api.statement import restating
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Numbers, non_negative
from fastellipsoid._core.result import LIMIT_MESSAGES, Result, Status
from fastellipsoid._cvxpy.model import Model
from fastellipsoid._cvxpy.reductions import Complex, Geometric, Unreduced
from fastellipsoid._cvxpy.relaxation import Relaxation
from fastellipsoid._methods.settings import Settings
from fastellipsoid._run.gap import accepted_gap

NAME = "fastellipsoid"
POINTS = "fastellipsoid_values"  # the key in `problem.solution.attr` of the unrounded values

# The model supplies these, and a checkpoint could not span its several solves.
_WITHHELD = {"fun", "x0", "jac", "args", "constraints", "bounds", "method", "checkpoint", "known"}
# CVXPY's own options for the conic form, which is not built.
_IGNORED = {"enforce_dpp", "ignore_dpp", "canon_backend"}
# Of logarithms, these would not say what they say of the user's variables and values.
_NOT_WITH_GP = ("radius", "xtol", "gtol", "oracle_error")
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
    gp: bool = False,
    **given: Any,
) -> float:
    """Solve a DCP or DGP problem, fill it in, and return its value. See `fastellipsoid.cvxpy`."""
    began = time.perf_counter()
    options = _options(given, solver, algorithm)
    tol = options["tol"] = non_negative(options["tol"], "tol")
    options = _for_logarithms(options) if gp else options
    numbers = _numbers(options)
    reduction = _reduced(problem, gp)
    with numbers.context():
        with np.errstate(divide="ignore", invalid="ignore"):  # the logarithm of a bound of 0
            model = Model(reduction.problem, problem, numbers)
            start = model.start(reduction.present_values(problem.variables() if warm_start else []))
        ready, sense = time.perf_counter(), -1 if model.is_maximum else 1
        if options.get("target") is not None:
            options["target"] = reduction.target(options["target"], sense, numbers)
        result = restating(
            functools.partial(Relaxation(model, tol, options, reduction.limit).solve, start),
            options.get("callback"),
            lambda inner: reduction.restate(as_maximum(inner) if sense < 0 else inner, numbers),
        )
        status = _status(result, has_radius=options.get("radius") is not None)
        value = -sense * math.inf if status == cp.UNBOUNDED_INACCURATE else float(result.fun)
        parts = reduction.parts if abs(value) < math.inf else {}
        values = {key: _joined(*(model.value(p, result.x) for p in parts[key])) for key in parts}
        has_duals = result.certificate is not None and len(result.certificate.weights) > 0
        duals = model.duals(result) if has_duals and status not in _WITHOUT_DUALS else {}
    problem._solver_stats = SolverStats(
        NAME, time.perf_counter() - ready, ready - began, result.nit, result
    )
    if verbose:
        print(result)
    duals = {c.id: reduction.dual(c, duals) for c in problem.constraints if duals}
    _fill_in(problem, status, result, max(value, 0.0) if gp else value, values, duals)
    return problem.value


def _options(given: dict[str, Any], solver: str | None, algorithm: str) -> dict[str, Any]:
    if solver is not None:
        raise ValueError(f'method="{NAME}" is a solver of its own, so leave out solver={solver!r}')
    parameters = inspect.signature(minimize).parameters
    for name in ("qcp", "nlp", "requires_grad"):
        if given.pop(name, False):
            raise ValueError(f'method="{NAME}" solves DCP and DGP problems, and has no {name}=True')
    known = parameters.keys() - _WITHHELD
    if unknown := sorted(given.keys() - known - _IGNORED):
        choices = ", ".join(sorted(known | {"algorithm", "warm_start", "verbose"}))
        raise TypeError(f'method="{NAME}" has no option {unknown[0]!r}. It takes {choices}.')
    return _DEFAULTS | {name: given[name] for name in given.keys() & known} | {"method": algorithm}


def _numbers(options: dict[str, Any]) -> Numbers:
    """Those in which `minimize` will begin. The model is built once, so `xtol` takes enough."""
    aims = {name: options.get(name) for name in ("gtol", "atol", "xtol")}
    settings = Settings.of(None, options["tol"], None, **aims, certificate=False, oracle_error=0)
    if options["precision"] == "auto" and settings.xtol not in (None, math.inf):
        finest = min(settings.finest, settings.xtol**2)
        numbers = Tier.choose("auto", finest, None).numbers
        options["precision"] = numbers.bits if numbers.wide else "float64"
    return Tier.choose(options["precision"], settings.finest, None).numbers


def _for_logarithms(options: dict[str, Any]) -> dict[str, Any]:
    """A gap between logarithms is a relative one, of which half is left for rounding."""
    for name in _NOT_WITH_GP:
        if options.get(name):
            raise ValueError(f"gp=True solves for logarithms, and so has no option {name!r}")
    if non_negative(options.get("atol") or 0, "atol") and not options["tol"]:
        raise ValueError("with gp=True the gap is relative, so give tol in place of atol")
    return options | {"tol": 0, "atol": options["tol"] / (2 + 2 * options["tol"])}


def _reduced(problem: Any, gp: bool) -> Unreduced:
    """A real DCP problem."""
    for part in (problem.objective, *problem.constraints):
        if not (part.is_dgp() if gp else part.is_dcp()):
            rules, error = ("DGP", cp.error.DGPError) if gp else ("DCP", cp.error.DCPError)
            hint = ". It is a geometric program, so pass gp=True." * problem.is_dgp()
            raise error(
                f"The problem does not follow the {rules} rules. The first part that does not is: "
                f"{part}{hint}"
            )
    for variable in problem.variables():
        if variable.attributes["boolean"] or variable.attributes["integer"]:
            raise cp.SolverError(
                f"{NAME} has no integer or boolean variables, and {variable} is one. Drop the "
                "attribute to solve the relaxation, or use a mixed-integer solver such as HIGHS."
            )
    return (Geometric if gp else Complex if complex2real.accepts(problem) else Unreduced)(problem)


def _joined(real: Array, imag: Array | None = None) -> Array:
    if imag is None or real.dtype != object:
        return real if imag is None else np.asarray(real + 1j * imag)
    return np.asarray(np.frompyfunc(mpc, 3, 1)(real, imag, real.flat[0].precision), object)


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
    is_lost = abs(result.fun) == math.inf and result.radius > _FAR
    if result.status == Status.PRECISION_LIMIT and is_lost:
        return str(cp.INFEASIBLE_INACCURATE)
    is_near = result.gap <= accepted_gap(_INACCURATE_GAP, result.fun) < math.inf
    if result.status == Status.CONVERGED or (result.status == Status.PRECISION_LIMIT and is_near):
        return str(cp.OPTIMAL_INACCURATE)
    return str(cp.SOLVER_ERROR)


def _fill_in(
    problem: Any,
    status: str,
    result: Result,
    value: float,
    values: dict[int, Array],
    duals: dict[int, Any],
) -> None:
    problem._clear_solution()
    if status == cp.SOLVER_ERROR:
        error = cp.SolverError(f"{NAME} ended as {result.status}: {result.message}")
        error.result = result
        raise error
    floats = {}
    # `problem.unpack` would evaluate the objective anew, perhaps a rounding outside its domain.
    for variable in problem.variables():
        if variable.id in values:
            array = values[variable.id].astype(complex if variable.is_complex() else float)
            is_diagonal = variable.attributes["diag"]
            floats[variable.id] = diags_array(array.diagonal()) if is_diagonal else array
        variable.save_value(floats.get(variable.id))
    for constraint in problem.constraints:
        if duals.get(constraint.id) is not None:
            constraint.save_dual_value(duals[constraint.id])
    problem._status, problem._value = status, value
    problem._solution = Solution(status, value, floats, duals, {POINTS: values})
    if status in cp.settings.INACCURATE:
        warnings.warn(f"{NAME} ended as {result.status}: {result.message}", stacklevel=4)
