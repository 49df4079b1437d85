"""`minimize_global`."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._backends.registry import check_float64
from fastellipsoid._backends.threads import check_threads
from fastellipsoid._core.float_errors import with_defaults
from fastellipsoid._core.numbers import FLOAT64, Array, is_finite
from fastellipsoid._core.ranks import Ranks, check_comm
from fastellipsoid._core.result import Result
from fastellipsoid._methods.strongin.method import GlobalSearch
from fastellipsoid._methods.strongin.scheme import DEFAULT_R, DEFAULT_STRIPS, Scheme
from fastellipsoid._problem.constraints.bounds import check_bounds, count_variables
from fastellipsoid._problem.problem import Term, rounded_inwards
from fastellipsoid._problem.user.value_function import value_function
from fastellipsoid._run.loop import Controls, drive


@with_defaults
def minimize_global(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    scheme: str = "local",
    r: Any = DEFAULT_R,
    tol: Any = None,
    max_trials: int = 100_000,
    strips: int | None = None,
    precision: str | int = "auto",
    max_iter: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    comm: Any = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool = False,
    history: bool = False,
) -> Result:
    """Search a box for the global minimum of a Lipschitz function of a few variables.

    This is Strongin's method, nested. It proves no bound, so it ends `converged`, never `optimal`.

    Args:
        fun: `fun(x) -> value`: a Python callable or a `numba.njit` function.
        bounds: A finite `(low, high)` pair for each variable, of which at most five may have
            low < high. `fun` is not called outside them.
        scheme: "local" estimates the Lipschitz constant interval by interval, and refines the
            minima that it finds. "plain" is the textbook scheme.
        r: The factor, above 1, on the slopes seen. A larger one searches more thoroughly.
        tol: An interval no longer than this share of its variable's range is not divided. None
            chooses by the dimension.
        max_trials: The most trials in one search along one variable.
        strips: Into how many parts the first free variable's range is cut, which are searched
            independently. None is 4, or the number of ranks if that is more.
        precision: Only float64 is available.
        max_iter: The most calls to `fun` in all.
        threads: How many threads search the strips of a compiled function.
        comm: An MPI communicator, whose ranks share the strips. All make the same call.
        time_limit: The most seconds.
        callback: Called with the result so far after each call; a true value stops the search.
        progress: Show a progress bar, which needs tqdm.
        history: Keep the course of the search in `result.history`.

    Returns:
        The best point seen and its value. `lower_bound` is -inf, and `nit` equals `nfev`.

    Raises:
        ValueError: For a bad argument, before any work; one of the wrong type is a `TypeError`.
        OracleError: If `fun` returns anything but a finite number. Like any exception during a
            search, it has the best result so far as `.result`.
    """
    with Ranks(None if comm is None else check_comm(comm)) as ranks:
        low, high = _box(bounds)
        name = Term.of((fun,), "the objective", len(low)).name
        check_float64(precision, "minimize_global")
        strips = max(DEFAULT_STRIPS, ranks.size) if strips is None else strips
        settings = Scheme(low, high, scheme, r, tol, max_trials, strips)
        controls = Controls.of(max_iter, time_limit, callback, progress, history)
        threads = check_threads(threads)
        search = GlobalSearch(value_function(fun, name), settings, threads, ranks)
        return drive(search, dataclasses.replace(controls, ranks=ranks))


def _box(bounds: Any) -> tuple[Array, Array]:
    """The lows and the highs of `bounds`, which alone tell how many variables there are."""
    bounds = list(bounds) if hasattr(bounds, "__next__") else bounds
    n = count_variables(bounds)
    if not n:
        raise ValueError("bounds must hold a (low, high) pair for each variable, but is empty")
    low, high = check_bounds(bounds, n)
    for variable in np.flatnonzero(~is_finite(FLOAT64.array([low, high])).all(axis=0)):
        raise ValueError(f"a global search needs finite bounds, which variable {variable} lacks")
    return rounded_inwards(low, high, FLOAT64)
