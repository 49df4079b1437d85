"""`solve` and `linprog`: the front doors for linear and quadratic programs."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

import gmpy2
import numpy as np

from fastellipsoid._backends.registry import check_precision
from fastellipsoid._backends.threads import check_threads
from fastellipsoid._core.numbers import exact_array, non_negative
from fastellipsoid._lp.apex.method import solve_by_apex
from fastellipsoid._lp.arrays import LinprogResult, program_from_arrays, with_sensitivities
from fastellipsoid._lp.ellipsoid.method import solve_by_ellipsoid
from fastellipsoid._lp.job import Job, Request
from fastellipsoid._lp.model import Program
from fastellipsoid._lp.result import ProgramResult
from fastellipsoid._lp.size import check_size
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
    """Solve a linear or convex quadratic program from `read_mps`, and prove the answer.

    `optimal`, `infeasible` and `unbounded` are each checked in exact arithmetic, and hold
    everywhere.

    Args:
        program: What `read_mps` returned.
        method: What locates the optimum: "ellipsoid", or for a linear program "apex".
        exact: Return the answer unrounded, in `gmpy2.mpq`.
        tol: `fun` is within `tol * max(1, abs(fun))` of the optimum.
        precision: The numbers of the result, as in `minimize`; "auto" chooses them from `tol`.
        max_iter, time_limit, threads, callback, progress, checkpoint: As in `minimize`.
        options: For "apex", `projection` ("exact" or "fejer") and `comm`, an MPI communicator.
    """
    if not isinstance(program, Program):
        kind = type(program).__name__
        raise TypeError(f"solve takes what read_mps returns, not a {kind}; for arrays, use linprog")
    run = _method(method, options)
    with gmpy2.context():  # whatever precision or traps the caller has set
        controls = Controls.of(max_iter, time_limit, callback, progress, checkpoint=checkpoint)
        request = Request(
            tol=gmpy2.mpq(non_negative(tol, "tol")),
            exact=bool(exact),
            precision=check_precision(precision),
            max_iter=controls.max_iter,
            time_limit=controls.time_limit,
            threads=check_threads(threads),
            callback=controls.callback,
            progress=controls.progress,
            checkpoint=controls.checkpoint,
        )
        check_size(program)
        return Job(program, request).run(run, **options)


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "ellipsoid",
    callback: Callable[[ProgramResult], Any] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    *,
    relax: bool = False,
    **settings: Any,
) -> LinprogResult:
    """Minimise `c·x` subject to `A_ub·x <= b_ub`, `A_eq·x == b_eq` and `bounds`.

    The arguments are those of `scipy.optimize.linprog`. A matrix may be sparse, and a number may be
    a `Fraction` or a decimal string, which is read exactly.

    Args:
        options: More `settings`; SciPy's `maxiter` and `disp` are understood, and the options
            that tune HiGHS are ignored with a warning.
        x0: Checked and not used, as by SciPy's default method.
        integrality: Refused unless it is zero, or `relax` is true.
        relax: Treat integer variables as continuous.
        settings: Those of `solve`, such as `exact`, `tol` and `time_limit`.
    """
    program, inequalities = program_from_arrays(c, A_ub, b_ub, A_eq, b_eq, bounds)
    if x0 is not None and exact_array(x0, "x0").size != len(program.cost):
        raise ValueError(f"x0 must have {len(program.cost)} entries, as c has")
    _check_integrality(integrality, relax)
    for name, value in dict(options or {}).items():
        if name in _HIGHS_OPTIONS:
            warnings.warn(f"the option {name!r} belongs to HiGHS, and is ignored", stacklevel=2)
            continue
        name = _SCIPY_OPTIONS.get(name, name)
        if name in settings:
            raise TypeError(f"{name} is given both in options and as a keyword")
        settings[name] = value
    result = solve(program, method=method, callback=callback, **settings)
    return with_sensitivities(result, program, inequalities)


def _method(name: Any, options: Mapping[str, Any]) -> Callable[..., ProgramResult]:
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"method must be {' or '.join(map(repr, METHODS))}, not {name!r}")
    known = list(inspect.signature(METHODS[name]).parameters)[1:]
    for option in options:
        if option not in known:
            raise TypeError(f"{option!r} is not an option of method={name!r}")
    return METHODS[name]


def _check_integrality(integrality: Any, relax: bool) -> None:
    kinds = np.zeros(0) if integrality is None else exact_array(integrality, "integrality")
    if np.any((kinds != 0) & (kinds != 1)):
        raise ValueError("integrality must be 0 or 1: semi-continuous variables are not supported")
    if np.any(kinds) and not relax:
        raise ValueError(
            "integer variables are not supported; relax=True solves the continuous relaxation"
        )
