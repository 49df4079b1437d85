"""SciPy's bounds and constraints in our terms. They are recognised without importing SciPy."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastellipsoid._autodiff.differentiate import call_on
from fastellipsoid._problem.constraints.linear import LinearConstraint, limits
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.user.answers import is_pair, largest_component, name_of
from fastellipsoid._problem.user.compiled_function import compile_function, is_compiled
from fastellipsoid._problem.user.range_constraint import RangeConstraint
from fastellipsoid._problem.user.shared import Shared

_UPPER_LIMITS = {"eq": 0.0, "ineq": math.inf}  # of a dict, whose lower limit is 0


def is_scipy(item: Any, name: str) -> bool:
    """Whether `item` is an instance of SciPy's class of this name."""
    classes = type(item).__mro__
    return any(kind.__name__ == name and kind.__module__.startswith("scipy.") for kind in classes)


def with_args(code: Any, args: Any, role: str) -> Any:
    """`code` as a function of x alone, given SciPy's `args`."""
    extra = tuple(args)
    if not extra or not callable(code):
        return code
    if isinstance(code, Builtin):
        raise TypeError(f"{role} is a built-in function, which takes no args")

    def bound(x: Any) -> Any:
        return call_on(code, x, *extra)

    bound.__name__ = name_of(code)
    return bound


def from_scipy(item: Any, role: str, n: int) -> Any:
    """A constraint, in SciPy's forms or as a function of any number of values, as one of ours."""
    if is_scipy(item, "LinearConstraint"):
        return LinearConstraint(item.A, item.lb, item.ub)
    if is_scipy(item, "Bounds"):
        names = f"the lb of {role}", f"the ub of {role}"
        return LinearConstraint(np.eye(n), *limits(item.lb, item.ub, n, names, "variable"))
    if is_scipy(item, "NonlinearConstraint"):
        return _nonlinear(item.fun, item.jac, item.lb, item.ub, role, n, sign=1)
    if not isinstance(item, Mapping):
        return _with_one_value(item, role, n)
    kind = str(item.get("type")).lower()
    if kind not in _UPPER_LIMITS:
        raise ValueError(f"the 'type' of {role} must be 'eq' or 'ineq', not {item.get('type')!r}")
    if "fun" not in item:
        raise ValueError(f"{role} has no 'fun'")
    args = item.get("args", ())
    args = args if np.iterable(args) else (args,)
    fun, jac = (with_args(item.get(key), args, role) for key in ("fun", "jac"))
    return _nonlinear(fun, jac, 0.0, _UPPER_LIMITS[kind], role, n, sign=-1)


def _with_one_value(item: Any, role: str, n: int) -> Any:
    """Let a user's function, or a pair (fun, jac), return a vector. The rest is left as it is."""
    codes = tuple(item) if is_pair(item) else (item,)
    if not all(map(callable, codes)) or isinstance(codes[0], Builtin | Shared):
        return item
    if all(map(is_compiled, codes)) and compile_function(codes, n, role):
        return item
    return largest_component(codes[0], codes[1] if len(codes) > 1 else None, role)


def _nonlinear(
    fun: Callable[..., Any], jac: Any, lb: Any, ub: Any, role: str, n: int, sign: int
) -> Any:
    """lb ≤ fun(x) ≤ ub. SciPy gives an upper limit's multiplier this sign."""
    if not callable(fun):
        raise TypeError(f"the fun of {role} must be callable, but is a {type(fun).__name__}")
    sizes = {np.size(lb), np.size(ub)} - {1}  # one limit stands for any number, even none
    count = 1 if isinstance(fun, Builtin) else max(sizes, default=1)
    low, high = limits(lb, ub, count, (f"the lb of {role}", f"the ub of {role}"), "component")
    if (low == -math.inf).all() and (high == math.inf).all():
        return LinearConstraint(np.zeros(n))
    if isinstance(fun, Builtin):
        return _limit_builtin(fun, low[0], high[0], role)
    # A name such as "2-point", which is SciPy's default, asks for a derivative to be found.
    return RangeConstraint(fun, jac if callable(jac) else None, low, high, n, sign)


def _limit_builtin(function: Any, low: Any, high: Any, role: str) -> Any:
    if low == -math.inf:
        return function - high
    if high == math.inf:
        return low - function
    raise ValueError(
        f"{role} limits a built-in function on both sides, which need not be convex. Drop the "
        "lower limit; if the function is affine, use a LinearConstraint."
    )
