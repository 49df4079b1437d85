"""`minimize` and `find_feasible`."""

import os
from collections.abc import Callable
from typing import Any

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.result import Result
from fastellipsoid._methods.ellipsoid.method import EllipsoidMethod
from fastellipsoid._methods.oracle_method import OracleMethod
from fastellipsoid._methods.r_algorithm.method import RAlgorithm
from fastellipsoid._methods.settings import Settings
from fastellipsoid._problem.problem import Problem
from fastellipsoid._problem.user.python_function import NO_SUBGRADIENT
from fastellipsoid._run.loop import Controls, drive

_METHODS: dict[str, type[OracleMethod]] = {"ellipsoid": EllipsoidMethod, "r-algorithm": RAlgorithm}


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    radius: Any = None,
    *,
    jac: Callable[..., Any] | bool | None = None,
    constraints: Any = (),
    bounds: Any = None,
    method: str = "ellipsoid",
    precision: str | int = "auto",
    tol: Any = 1e-8,
    feas_tol: Any = None,
    gtol: Any = None,
    cuts: str = "deep",
    max_iter: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool = False,
    history: bool = False,
    certificate: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Minimise a convex function that is known through its values and subgradients.

    Any number may be an int, a float, a Fraction, a Decimal, an mpfr or a decimal string.

    Args:
        fun: `fun(x) -> (value, subgradient)`, or the value alone with `jac`. A Python callable,
            a `numba.njit` function or a built-in function. Above float64, x holds mpfr numbers.
        x0: The starting point, which need not be feasible.
        radius: A minimiser lies within this distance of x0. None takes it from finite bounds,
            or else grows it until the edge no longer matters.
        jac: `jac(x) -> subgradient`.
        constraints: Each is a function like `fun` that means `value <= 0`, a pair of callables
            for its value and subgradient, or a `LinearConstraint`.
        bounds: A `(low, high)` pair for each variable, with None for no bound. No function is
            called outside them.
        method: "ellipsoid", which proves its gap, or "r-algorithm", for large problems.
        precision: "float64", "dd", "qd", a number of bits, a registered name, or "auto".
        tol: Stop when `fun - lower_bound <= tol * max(1, abs(fun))`. 0 turns this rule off.
        feas_tol: The violation of a constraint that is accepted. None accepts only what
            rounding makes unavoidable.
        gtol: Also stop at a feasible point whose subgradient is shorter than this.
        cuts: "deep", or "central" for the textbook method.
        max_iter: The most iterations. None takes a limit from the method's theory.
        time_limit: The most seconds.
        threads: The number of threads. None chooses by the problem's size.
        callback: Gets the result so far after each iteration, and returns true to stop.
        progress: Show a progress bar.
        history: Keep the course of the solve in `result.history`, for `result.plot()`.
        certificate: Add `result.certificate` and `result.multipliers`.
        checkpoint: A file to save the run in. The same call resumes from it.

    Raises:
        ValueError, TypeError: For a bad argument, before any work.
        OracleError: If a function returns a NaN or a wrong shape. Like any exception during a
            solve, it has the best result so far as `.result`.
    """
    codes = (fun,) if jac is None or jac is True else (fun, jac)
    if len(codes) == 2 and not callable(jac):
        raise TypeError(f"jac must be callable, but is {jac!r}. {NO_SUBGRADIENT}")
    return _solve(
        Problem.of(codes, x0, constraints, bounds),
        method,
        precision,
        threads,
        Settings.of(radius, tol, feas_tol, gtol, cuts, certificate),
        Controls.of(max_iter, time_limit, callback, progress, history, checkpoint),
    )


def find_feasible(
    constraints: Any,
    x0: Any,
    radius: Any = None,
    *,
    bounds: Any = None,
    precision: str | int = "auto",
    tol: Any = 1e-8,
    feas_tol: Any = None,
    cuts: str = "deep",
    max_iter: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool = False,
    history: bool = False,
    certificate: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Find a point that satisfies convex constraints, or prove that the ball holds none.

    This minimises the zero function, so a point found is `optimal`. The arguments are those of
    `minimize`; `tol` only guides `precision="auto"`.
    """
    return _solve(
        Problem.of((), x0, constraints, bounds),
        "ellipsoid",
        precision,
        threads,
        Settings.of(radius, tol, feas_tol, None, cuts, certificate),
        Controls.of(max_iter, time_limit, callback, progress, history, checkpoint),
    )


def _solve(
    problem: Problem,
    method: Any,
    precision: Any,
    threads: Any,
    settings: Settings,
    controls: Controls,
) -> Result:
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(f"method must be {' or '.join(map(repr, _METHODS))}, not {method!r}")
    tier = Tier.choose(precision, settings.tol or settings.gtol, threads)
    with tier.numbers.context(), controls.ranks:
        return drive(_METHODS[method](problem, tier, settings), controls)
