"""`solve` and `linprog`: the front doors for linear and quadratic programs."""

import inspect
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import gmpy2
import numpy as np

from fastellipsoid._backends.registry import check_precision
from fastellipsoid._backends.threads import check_threads
from fastellipsoid._core.float_errors import with_defaults
from fastellipsoid._core.numbers import exact_array, non_negative
from fastellipsoid._core.result import Status
from fastellipsoid._lp.apex.method import solve_by_apex
from fastellipsoid._lp.arrays import LinprogResult, program_from_arrays, with_sensitivities
from fastellipsoid._lp.ellipsoid import solve_by_ellipsoid
from fastellipsoid._lp.job import Job
from fastellipsoid._lp.model import INFINITY, ZERO, Program, is_finite
from fastellipsoid._lp.prepare.scaling import dense
from fastellipsoid._lp.result import Format, ProgramResult
from fastellipsoid._run.loop import Controls

# A method takes a `Job`; its keyword-only parameters are its own options.
METHODS: dict[str, Callable[..., ProgramResult]] = {
    "ellipsoid": solve_by_ellipsoid,
    "apex": solve_by_apex,
}

_SCIPY_OPTIONS = {"maxiter": "max_iter", "disp": "progress"}
# These steer HiGHS towards an answer, and have no bearing on one that is proved.
_HIGHS_OPTIONS = {
    "presolve",
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "ipm_optimality_tolerance",
    "simplex_dual_edge_weight_strategy",
    "mip_rel_gap",
    "mip_max_nodes",
}


@with_defaults
def solve(
    program: Program,
    *,
    method: str = "ellipsoid",
    exact: bool = False,
    tol: Any = 1e-8,
    precision: str | int = "auto",
    max_iter: int | None = None,
    time_limit: Any = None,
    threads: int | None = None,
    callback: Callable[[ProgramResult], Any] | None = None,
    progress: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    **options: Any,
) -> ProgramResult:
    """Solve a linear or convex quadratic program from a file, and prove the answer.

    The statuses `optimal`, `infeasible` and `unbounded` are each checked in exact arithmetic, and
    hold over the whole space.

    Args:
        program: What `read_mps` or `read_lp` returned.
        method: What locates the optimum: "ellipsoid", or for a linear program "apex".
        exact: Return the answer unrounded, in `gmpy2.mpq`.
        tol: `fun` is within `tol * max(1, abs(fun))` of the optimum.
        precision: The numbers of the result, as in `minimize`; "auto" chooses them from `tol`.
        max_iter: The most iterations of the search.
        time_limit: The most seconds, which also count during presolve and the exact pivots.
        threads: How many threads the search may use.
        callback: Called with the result so far after each iteration; a true value stops the solve.
        progress: Show a progress bar, which needs tqdm.
        checkpoint: A file in which the search is saved, and from which the same call resumes.
        **options: For "apex", `projection` ("exact" or "fejer") and `comm`, an MPI communicator.

    Returns:
        The answer, with the multipliers, Farkas vector or ray that proves it.

    Raises:
        ValueError: The program is too large, or is quadratic and not convex.
    """
    if not isinstance(program, Program):
        raise TypeError(
            f"solve takes what read_mps or read_lp returns, not a {type(program).__name__}; "
            "for arrays, use linprog"
        )
    for option in sorted(options.keys() - _options_of(method)):
        raise TypeError(f"{option!r} is not an option of method={method!r}")
    with gmpy2.context():  # whatever precision or traps the caller has set
        job = Job(
            controls=Controls.of(max_iter, time_limit, callback, progress, checkpoint=checkpoint),
            tol=gmpy2.mpq(non_negative(tol, "tol")),
            precision=check_precision(precision),
            threads=check_threads(threads),
            program=program,
            method=method,
            exact=bool(exact),
        )
        return job.run(METHODS[method], **options)


@with_defaults
def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "ellipsoid",
    callback: Callable[[LinprogResult], Any] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    *,
    relax: bool = False,
    **settings: Any,
) -> LinprogResult:
    """Minimise `c·x` subject to `A_ub·x <= b_ub`, `A_eq·x == b_eq` and `bounds`, with a proof.

    The arguments are those of `scipy.optimize.linprog`. A matrix may be sparse, and a number may be
    a `Fraction`, a `Decimal` or a decimal string, which is read exactly. Unlike in SciPy, a number
    of size 1e20 or more is finite; as a cost or a limit it gets a warning.

    Args:
        c: The cost of each variable.
        A_ub: The matrix of the inequalities.
        b_ub: Their upper limits.
        A_eq: The matrix of the equalities.
        b_eq: Their values.
        bounds: One `(low, high)` pair for all variables, or one for each. None is no limit.
        method: What locates the optimum: "ellipsoid" or "apex".
        callback: Called with the result so far after each iteration; a true value stops the solve.
        options: More `settings`. SciPy's `maxiter` and `disp` are understood, and an option that
            means nothing here is ignored with a warning.
        x0: Checked and not used, as by SciPy's default method.
        integrality: Refused unless it is zero, or `relax` is true.
        relax: Treat integer variables as continuous.
        **settings: Those of `solve`, such as `exact`, `tol` and `time_limit`.

    Returns:
        The result of `solve`, with SciPy's attributes added. Its `status` is a string.
    """
    program, inequalities = program_from_arrays(c, A_ub, b_ub, A_eq, b_eq, bounds)
    if x0 is not None and exact_array(x0, "x0").size != len(program.cost):
        raise ValueError(f"x0 must have {len(program.cost)} entries, as c has")
    kinds = np.zeros(0) if integrality is None else exact_array(integrality, "integrality")
    if np.any((kinds != 0) & (kinds != 1)):
        raise ValueError("integrality must be 0 or 1: semi-continuous variables are not supported")
    if np.any(kinds) and not relax:
        raise ValueError(
            "integer variables are not supported; relax=True solves the continuous relaxation"
        )
    _warn_of_huge_numbers(program, inequalities)
    settings = _with_options(settings, options or {}, method)
    if callable(given := callback):
        matrix = dense(program.rows, len(program.cost))

        def callback(now: ProgramResult) -> Any:
            return given(with_sensitivities(now, program, inequalities, matrix))

    result = _solve_within_any_bounds(program, method=method, callback=callback, **settings)
    return with_sensitivities(result, program, inequalities)


def _options_of(method: Any) -> list[str]:
    """The names of a method's own options."""
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be {' or '.join(map(repr, METHODS))}, not {method!r}")
    return list(inspect.signature(METHODS[method]).parameters)[1:]


def _with_options(
    settings: dict[str, Any], options: Mapping[str, Any], method: str
) -> dict[str, Any]:
    """The keywords of `solve`, joined by those of SciPy's `options` that mean something here."""
    known = {*inspect.signature(solve).parameters, *_options_of(method)} - {"program", "options"}
    joined = dict(settings)
    for given, value in dict(options).items():
        name = _SCIPY_OPTIONS.get(given, given)
        if name not in known:
            why = "belongs to HiGHS" if name in _HIGHS_OPTIONS else f"is unknown to {method=}"
            _warn(f"the option {name!r} {why}, and is ignored")
        elif name in joined:
            raise TypeError(f"{name} is given both in options and as a keyword")
        else:
            joined[name] = value
    return joined


def _warn_of_huge_numbers(program: Program, inequalities: int) -> None:
    arguments = {
        "c": program.cost,
        "b_ub": program.row_upper[:inequalities],
        "b_eq": program.row_upper[inequalities:],
        "bounds": program.lower + program.upper,
    }
    for name, values in arguments.items():
        if any(is_finite(value) and abs(value) >= 10**20 for value in values):
            _warn(
                f"{name} holds a number of size 1e20 or more, which is finite here but infinite "
                "to SciPy; for no limit, write inf"
            )
            return


def _warn(message: str) -> None:
    """Warn the caller of `linprog`, from one of its helpers."""
    # SciPy's category, for a program that has imported it and may filter by it.
    category = getattr(sys.modules.get("scipy.optimize"), "OptimizeWarning", UserWarning)
    warnings.warn(message, category, stacklevel=5)


def _solve_within_any_bounds(program: Program, **settings: Any) -> ProgramResult:
    """`solve`, where a lower bound of +inf or an upper bound of -inf is one that no point meets."""
    lower, upper = list(program.lower), list(program.upper)
    empty = [j for j in range(len(lower)) if lower[j] == INFINITY or upper[j] == -INFINITY]
    if not empty:
        return solve(program, **settings)
    for j in empty:
        lower[j], upper[j] = gmpy2.mpq(1), ZERO  # crossed bounds, which a proof can hold
    result = solve(replace(program, lower=lower, upper=upper), **settings)
    if result.status is not Status.INFEASIBLE:
        return result
    bounds = float(program.lower[empty[0]]), float(program.upper[empty[0]])
    message = f"No number lies within the bounds of x[{empty[0]}], {bounds}."
    return replace(result, message=message, violation=Format.of(result).scalar(INFINITY))
