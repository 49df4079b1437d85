"""`scipy_method`, the door from `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._api.maximum import fields_of
from fastellipsoid._api.minimize import minimize
from fastellipsoid._core.errors import require
from fastellipsoid._core.result import Result, Status
from fastellipsoid._problem.user.scipy_forms import is_scipy

# As in SciPy, 0 is success, 1 the iteration limit, and 99 a stop by the callback.
_CODES = {
    Status.OPTIMAL: 0,
    Status.CONVERGED: 0,
    Status.TARGET_REACHED: 0,
    Status.ITERATION_LIMIT: 1,
    Status.INFEASIBLE: 2,
    Status.UNBOUNDED: 3,
    Status.AT_RADIUS: 3,
    Status.PRECISION_LIMIT: 4,
    Status.NOT_CONVEX: 5,
    Status.TIME_LIMIT: 6,
    Status.TARGET_UNREACHABLE: 7,
    Status.STOPPED: 99,
}


def scipy_method(
    fun: Any,
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    **options: Any,
) -> Any:
    """A `method` for `scipy.optimize.minimize`, which returns an `OptimizeResult`.

    `options` takes `maxiter`, `disp`, and the keywords of `fastellipsoid.minimize`, such as
    `radius` and `precision`. `hess` and `hessp` are not used.

    The result has the fields of a `Result`, but `status` is a number, as SciPy's is: 0 for
    success. The `Status` is in `outcome`.
    """
    optimize = require("scipy.optimize", "scipy", "scipy_method")
    if unknown := sorted(options.keys() - inspect.signature(minimize).parameters.keys()):
        text = f"Unknown solver options: {', '.join(unknown)}"
        warnings.warn(text, optimize.OptimizeWarning, stacklevel=3)
        options = {name: value for name, value in options.items() if name not in unknown}
    if maxiter is not None and options.setdefault("max_iter", maxiter) != maxiter:
        raise ValueError("maxiter and max_iter are the same option, but have different values")
    if is_scipy(fun, "MemoizeJac"):
        # For jac=True SciPy splits the function in two. Whole, it may run without Python.
        fun, jac = fun.fun, None
    result = minimize(
        fun,
        x0,
        args=tuple(args),
        jac=jac,
        bounds=_as_scipy_reads(bounds, np.size(x0)),
        constraints=constraints,
        callback=_adapted(callback, optimize.OptimizeResult) if callable(callback) else callback,
        **options,
    )
    if disp:
        print(result.message)
        for name in ("fun", "lower_bound", "nit", "nfev"):
            print(f"{name:>15}: {getattr(result, name)}")
    return optimize.OptimizeResult(_fields(result))


def _as_scipy_reads(bounds: Any, n: int) -> Any:
    """SciPy takes an array of one entry for a number, and a single pair for every variable."""
    if not isinstance(bounds, list | tuple | np.ndarray):
        return bounds
    try:
        pairs = [(_item(low), _item(high)) for low, high in bounds]
    except (TypeError, ValueError):
        return bounds
    is_plain = len(pairs) > 1 and not any(np.ndim(limit) for pair in bounds for limit in pair)
    return bounds if is_plain else pairs * n if len(pairs) == 1 else pairs


def _item(limit: Any) -> Any:
    return np.asarray(limit).item() if np.ndim(limit) else limit


def _fields(result: Result) -> dict[str, Any]:
    return {name: value for name, value in fields_of(result).items() if value is not None} | {
        "success": result.success,
        "status": _CODES[result.status],
        "outcome": result.status,
        "njev": result.nfev,
    }


def _adapted(callback: Callable[..., Any], result_type: type) -> Callable[[Result], bool]:
    """SciPy's callbacks take x, or a result if so named, and stop by raising StopIteration."""
    try:
        takes_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # some functions written in C have no signature
        takes_result = False

    def adapted(result: Result) -> bool:
        try:
            if takes_result:
                callback(intermediate_result=result_type(_fields(result)))
            else:
                callback(result.x)
        except StopIteration:
            return True
        return False

    return adapted
