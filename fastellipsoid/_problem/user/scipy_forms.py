"""A constraint in any form, as one of ours. SciPy's are recognised without importing SciPy."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastellipsoid._autodiff.operands import find_tape, traced
from fastellipsoid._autodiff.recording import call_on
from fastellipsoid._autodiff.wide.elementwise import is_nan
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array, as_array
from fastellipsoid._problem.constraints.linear import LinearConstraint, limits
from fastellipsoid._problem.constraints.separation import Separation, StatedSeparation
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.user.adaptors import adapted
from fastellipsoid._problem.user.answers import (
    as_jacobian,
    codes_of,
    is_pair,
    name_of,
    non_finite_value,
)
from fastellipsoid._problem.user.compiled_function import compile_function, is_compiled
from fastellipsoid._problem.user.layout import Layout
from fastellipsoid._problem.user.range_constraint import RangeConstraint
from fastellipsoid._problem.user.shared import Shared

_UPPER_LIMITS = {"eq": 0.0, "ineq": math.inf}  # of a dict, whose lower limit is 0


def is_scipy(item: Any, name: str) -> bool:
    """Whether `item` is an instance of SciPy's class of this name."""
    classes = type(item).__mro__
    return any(kind.__name__ == name and kind.__module__.startswith("scipy.") for kind in classes)


def stated_constraint(item: Any, role: str, layout: Layout) -> Any:
    """A `LinearConstraint`, a function of a flat x with one value, or a pair (fun, jac) of such.

    Anything else is left for `Problem` to refuse.
    """
    n = layout.size
    if isinstance(item, Separation):
        return StatedSeparation(item, layout)
    if is_scipy(item, "LinearConstraint"):
        return LinearConstraint(item.A, item.lb, item.ub)
    if is_scipy(item, "Bounds"):
        names = f"the lb of {role}", f"the ub of {role}"
        return LinearConstraint(np.eye(n), *limits(item.lb, item.ub, n, names, "variable"))
    if is_scipy(item, "NonlinearConstraint"):
        return _nonlinear(item.fun, item.jac, (), item.lb, item.ub, role, layout, sign=1)
    if isinstance(item, Mapping):
        kind, args = item.get("type"), item.get("args", ())
        if (high := _UPPER_LIMITS.get(str(kind).lower())) is None:
            raise ValueError(f"the 'type' of {role} must be 'eq' or 'ineq', not {kind!r}")
        if "fun" not in item:
            raise ValueError(f"{role} has no 'fun'")
        args = tuple(args) if np.iterable(args) else (args,)
        return _nonlinear(item["fun"], item.get("jac"), args, 0.0, high, role, layout, sign=-1)
    codes = adapted(codes_of(item), layout)
    is_ready = not all(map(callable, codes)) or isinstance(codes[0], Builtin | Shared)
    if is_ready or (all(map(is_compiled, codes)) and compile_function(codes, n, role)):
        return codes if len(codes) > 1 else codes[0]
    return _largest_component(role, *codes)


def _nonlinear(
    fun: Any, jac: Any, args: Any, lb: Any, ub: Any, role: str, layout: Layout, sign: int
) -> Any:
    """lb ≤ fun(x, *args) ≤ ub. SciPy gives an upper limit's multiplier this sign."""
    if not callable(fun):
        raise TypeError(f"the fun of {role} must be callable, but is a {type(fun).__name__}")
    # A name such as "2-point", which is SciPy's default, asks for a derivative to be found.
    codes = (fun, jac) if callable(jac) else (fun,)
    codes = adapted(codes, layout, args, role=role, may_join=False)
    sizes = {np.size(lb), np.size(ub)} - {1}  # one limit stands for any number, even none
    count = 1 if isinstance(fun, Builtin) else max(sizes, default=1)
    low, high = limits(lb, ub, count, (f"the lb of {role}", f"the ub of {role}"), "component")
    if (low == -math.inf).all() and (high == math.inf).all():
        return LinearConstraint(np.zeros(layout.size))
    if not isinstance(fun, Builtin):
        return RangeConstraint(codes, low, high, layout.size, sign)
    if low[0] == -math.inf or high[0] == math.inf:
        return fun - high[0] if low[0] == -math.inf else low[0] - fun
    raise ValueError(
        f"{role} limits a built-in function on both sides, which need not be convex. Drop the "
        "lower limit; if the function is affine, use a LinearConstraint."
    )


def _largest_component(role: str, fun: Callable[..., Any], jac: Any = None) -> Callable[..., Any]:
    """A constraint that may return a vector, as one that returns its largest entry."""

    def largest(x: Any) -> Any:
        answer = call_on(fun, x) if jac is None else (fun(x.copy()), jac(x))
        if not is_pair(answer) or (jac is None and _are_two_values(answer, len(x))):
            return _largest_value(answer)
        if isinstance(answer[0], float) or not _is_vector(answer[0]):
            return answer
        return _largest_row(answer, len(x), f"{role} ({name_of(fun)})")

    largest.__name__ = name_of(fun)
    return largest


def _is_vector(values: Any) -> bool:
    return isinstance(values, tuple | list) or getattr(values, "ndim", 0) > 0


def _are_two_values(pair: Any, n: int) -> bool:
    """Only with one variable can a number be a subgradient."""
    return n > 1 and pair[1] is not None and not hasattr(pair[1], "__len__")


def _largest_value(values: Any) -> Any:
    if (tape := find_tape([values])) is not None:
        return traced(tape, values).max()
    if not _is_vector(values):
        return values
    try:
        entries = np.ravel(np.asarray(values, object))
        return entries[_top(entries)]
    except (TypeError, ValueError):  # the caller says what is wrong with it
        return values


def _largest_row(pair: Any, n: int, name: str) -> Any:
    values, jacobian = pair
    if (tape := find_tape([values, jacobian])) is not None and tape.is_open:
        return pair
    values = as_array(values, f"the values of {name}").ravel()
    if not len(values):
        raise OracleError(f"{name} returned no values")
    top = _top(values)
    if jacobian is None or non_finite_value(values[top]) is not None:
        return values[top], None
    if hasattr(jacobian, "tocsr") and jacobian.shape == (len(values), n):
        return values[top], jacobian.tocsr()[[top]].toarray().ravel()
    return values[top], as_jacobian(jacobian, len(values), n, name)[top]


def _top(values: Array) -> int:
    """The place of a NaN, or else of the largest value."""
    has_nan = values.dtype == object and is_nan(values).any()
    return int((is_nan(values) if has_nan else values).argmax())
