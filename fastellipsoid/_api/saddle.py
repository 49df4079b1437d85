"""`saddle_point`."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any, cast

from fastellipsoid._api.choice import choose_method
from fastellipsoid._api.statement import Statement, extra_arguments, restating
from fastellipsoid._autodiff.differentiate import stepping_below
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.float_errors import with_defaults
from fastellipsoid._core.result import Result
from fastellipsoid._methods.saddle.game import game_of
from fastellipsoid._methods.saddle.method import SaddleSolve
from fastellipsoid._methods.saddle.result import SaddleResult
from fastellipsoid._methods.settings import Settings
from fastellipsoid._problem.user.adaptors import adapted_payoff
from fastellipsoid._run.loop import Controls, drive


@with_defaults
def saddle_point(
    fun: Callable[..., Any],
    x0: Any,
    y0: Any,
    radius: Any = None,
    *,
    args: Any = (),
    x_constraints: Any = (),
    y_constraints: Any = (),
    x_bounds: Any = None,
    y_bounds: Any = None,
    method: str = "auto",
    precision: str | int = "auto",
    tol: Any = 1e-8,
    feas_tol: Any = None,
    max_iter: int | None = None,
    max_calls: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callable[[SaddleResult], Any] | None = None,
    progress: bool = False,
    history: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> SaddleResult:
    """Minimise in x and maximise in y a function that is convex in x and concave in y.

    The arguments that are not listed here are those of `minimize`.

    Args:
        fun: `fun(x, y) -> (value, grad_x, grad_y)`, a Python callable or a `numba.njit`
            function. At a kink, grad_x is a subgradient and grad_y a supergradient.
        x0, y0: The starting pair, which need not be feasible. Each may have any shape.
        args: Passed to `fun` after x and y.
        radius: A saddle point lies within this distance of (x0, y0). With None, the gap
            speaks of all feasible pairs.
        x_constraints, y_constraints: As `constraints` in `minimize`, each on its own variables.
        x_bounds, y_bounds: As `bounds` in `minimize`.
        method: "level", "ellipsoid" or "auto".
        tol: Stop when the duality gap is proved to be at most `tol * max(1, abs(fun))`.

    Returns:
        A `Result` that also has `y`, and whose `gap` bounds the duality gap of (x, y).
    """
    x, y = _player("x", x0, x_constraints, x_bounds), _player("y", y0, y_constraints, y_bounds)
    problem = game_of(
        adapted_payoff(fun, x.layout, y.layout, extra_arguments(args)), x.problem, y.problem
    )
    settings = Settings.of(radius, tol, feas_tol, None, True)
    controls = Controls.of(max_iter, time_limit, callback, progress, history, checkpoint, max_calls)
    tier = Tier.choose(precision, settings.tol, threads)
    if method == "r-algorithm":
        raise ValueError("method must be 'auto', 'level' or 'ellipsoid' for a saddle point")
    options = choose_method(method, "deep", problem, settings, tier)

    def restate(result: SaddleResult) -> SaddleResult:
        return dataclasses.replace(result, x=x.layout.point(result.x), y=y.layout.point(result.y))

    def run(callback: Any) -> Result:
        return drive(solve, dataclasses.replace(controls, callback=callback))

    with tier.numbers.context(), controls.ranks, stepping_below(problem.high):
        solve = SaddleSolve(problem, tier, settings, options)
        return cast(SaddleResult, restating(run, controls.callback, restate))


def _player(name: str, start: Any, constraints: Any, bounds: Any) -> Statement:
    try:
        return Statement.of((), start, constraints, bounds)
    except (TypeError, ValueError) as error:
        error.args = (f"for {name}: {str(error).replace('x0', f'{name}0')}",)
        raise
