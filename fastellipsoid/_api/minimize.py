"""`minimize`, `maximize` and `find_feasible`."""

import os
from collections.abc import Callable
from typing import Any, cast

from fastellipsoid._api.convex import Call
from fastellipsoid._api.statement import Statement
from fastellipsoid._core.float_errors import with_defaults
from fastellipsoid._core.result import MaximumResult, Result
from fastellipsoid._methods.settings import Settings
from fastellipsoid._run.loop import Controls


@with_defaults
def minimize(
    fun: Callable[..., Any],
    x0: Any,
    radius: Any = None,
    *,
    args: Any = (),
    jac: Callable[..., Any] | bool | None = None,
    constraints: Any = (),
    bounds: Any = None,
    method: str = "auto",
    precision: str | int = "auto",
    tol: Any = 1e-8,
    feas_tol: Any = None,
    gtol: Any = None,
    cuts: str = "deep",
    max_iter: int | None = None,
    max_calls: int | None = None,
    oracle_error: Any = 0,
    atol: Any = None,
    target: Any = None,
    xtol: Any = None,
    known: Any = None,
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
        fun: `fun(x) -> value`, which is then differentiated, or `fun(x) -> (value, subgradient)`.
            A third item is averaged into `result.primal`. It is a Python callable, a `numba.njit`
            function, a built-in function or a `Sum`. It may return +inf outside its domain.
            Above float64, x holds mpfr numbers.
        x0: The starting point, which need not be feasible. It may have any shape, which the
            functions' x, the bounds and `result.x` then have too.
        radius: A minimiser lies within this distance of x0. With None, the verdict speaks of
            all points, whatever the units of the variables.
        args: Passed to `fun` and `jac` after x. Anything but a tuple is one argument.
        jac: `jac(x) -> subgradient`.
        constraints: Each is a function like `fun` that means `value <= 0`, a pair of callables
            for its value and subgradient, a `LinearConstraint` or a `Separation`.
        bounds: A `(low, high)` pair for each variable, or `(lower, upper)` with two numbers or
            arrays. None is no bound. No function is called outside them.
        method: "level", which makes the fewest calls; "ellipsoid", whose iterations are the
            cheapest; "r-algorithm", for thousands of variables; or "auto".
        precision: "float64", "dd", "qd", a number of bits, a registered name, or "auto".
        tol: Stop when `fun - lower_bound <= max(atol, tol * abs(fun))`. 0 turns this rule off.
        feas_tol: The violation of a constraint that is accepted. None accepts only what
            rounding makes unavoidable.
        gtol: Also stop at a feasible point whose subgradient is shorter than this.
        cuts: "deep", or "central" for the textbook method.
        max_iter: The most iterations. None takes a limit from the method's theory.
        max_calls: The most calls of the objective, audits included.
        oracle_error: How far the objective's values may be off, and its cuts may overshoot.
        atol: The gap that is accepted however small the value. None means `tol`.
        target: Stop as soon as it is settled whether the minimum is at most this.
        xtol: Go on until every minimiser is also proved to be within `xtol * max(1, abs(x))` of
            x, entry by entry. `inf` asks for `result.x_error` alone.
        known: An earlier `result.known`, or triples `(x, value, subgradient)` whose planes lie
            below the objective. For a `Sum`, one such list for each term, or None.
        time_limit: The most seconds.
        threads: The number of threads. None chooses by the problem's size.
        callback: Gets the result so far after each iteration, and returns true to stop.
        progress: Show a progress bar.
        history: Keep the course of the solve in `result.history`, for `result.plot()`.
        certificate: Add `result.certificate` and `result.multipliers`.
        checkpoint: A file to save the run in. The same call resumes from it.

    Raises:
        ValueError, TypeError: For a bad argument, before any work.
        OracleError: If a function returns −inf or a wrong shape. Like any exception during a
            solve, it has the best result so far as `.result`.
    """
    statement = Statement.of(_codes(fun, jac), x0, constraints, bounds, args)
    settings = Settings.of(
        radius, tol, feas_tol, gtol, certificate, oracle_error, atol, target, xtol
    )
    controls = Controls.of(max_iter, time_limit, callback, progress, history, checkpoint, max_calls)
    return Call(statement, method, cuts, precision, threads, settings, known).run(controls)


@with_defaults
def maximize(
    fun: Callable[..., Any],
    x0: Any,
    radius: Any = None,
    *,
    args: Any = (),
    jac: Callable[..., Any] | bool | None = None,
    constraints: Any = (),
    bounds: Any = None,
    method: str = "auto",
    precision: str | int = "auto",
    tol: Any = 1e-8,
    feas_tol: Any = None,
    gtol: Any = None,
    cuts: str = "deep",
    max_iter: int | None = None,
    max_calls: int | None = None,
    oracle_error: Any = 0,
    atol: Any = None,
    target: Any = None,
    xtol: Any = None,
    known: Any = None,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool = False,
    history: bool = False,
    certificate: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> MaximumResult:
    """Maximise a concave function. The arguments are those of `minimize`.

    `fun` returns its value, or its value and a supergradient, and −inf outside its domain. The
    constraints are still convex functions that mean `value <= 0`. The bound that is proved is
    `result.upper_bound`, and the solve stops when it is within `tol` of `result.fun`. A `target` is
    reached from below, and `known` planes lie above the function.
    """
    statement = Statement.of(_codes(fun, jac), x0, constraints, bounds, args, maximize=True)
    settings = Settings.of(
        radius, tol, feas_tol, gtol, certificate, oracle_error, atol, target, xtol
    )
    controls = Controls.of(max_iter, time_limit, callback, progress, history, checkpoint, max_calls)
    result = Call(statement, method, cuts, precision, threads, settings, known).run(controls)
    return cast(MaximumResult, result)


@with_defaults
def find_feasible(
    constraints: Any,
    x0: Any,
    radius: Any = None,
    *,
    bounds: Any = None,
    method: str = "auto",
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
    """Find a point that satisfies convex constraints, or prove that there is none.

    This minimises the zero function, so a point found is `optimal`. The arguments are those of
    `minimize`; `tol` only guides `precision="auto"`.
    """
    statement = Statement.of((), x0, constraints, bounds)
    settings = Settings.of(radius, tol, feas_tol, None, certificate)
    controls = Controls.of(max_iter, time_limit, callback, progress, history, checkpoint)
    return Call(statement, method, cuts, precision, threads, settings).run(controls)


def _codes(fun: Any, jac: Any) -> tuple[Any, ...]:
    codes = (fun,) if jac is None or jac is True else (fun, jac)
    if len(codes) == 2 and not callable(jac):
        raise TypeError(
            f"jac must be callable, but is {jac!r}. Leave it out, and the function is "
            "traced; or pass fe.differences(fun), to use its values alone."
        )
    return codes
