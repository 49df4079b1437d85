"""The forms in which a user's function may answer."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._autodiff.differentiate import call_on
from fastellipsoid._autodiff.operands import find_tape, traced
from fastellipsoid._autodiff.wide.elementwise import is_nan
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array, Numbers, as_array, exact_array


def is_pair(answer: Any) -> bool:
    """Whether an answer has the form (value, subgradient)."""
    return isinstance(answer, tuple | list) and len(answer) == 2


def has_subgradient(answer: Any) -> bool:
    """Whether it has that form, or the form (value, subgradient, primal)."""
    return isinstance(answer, tuple | list) and len(answer) in (2, 3)


def as_primal(primal: Any, name: str, numbers: Numbers) -> Array | None:
    """A copy of the third item of an answer, in float64 if that loses nothing."""
    if primal is None or (type(primal) is np.ndarray and primal.dtype == np.float64):
        return primal if primal is None else primal.copy()
    try:
        array = exact_array(primal, "it")
    except (TypeError, ValueError) as error:
        raise OracleError(
            f"{name} returned a primal that is no array of numbers: {error}"
        ) from None
    return numbers.array(array) if array.dtype == object else array


def non_finite_value(answer: Any) -> float | None:
    """The value in an answer if that is one infinity or NaN, which needs no subgradient."""
    value = answer[0] if has_subgradient(answer) else answer
    try:
        if value != value or value in (math.inf, -math.inf):
            return float(value.item() if isinstance(value, np.ndarray) else value)
    except (TypeError, ValueError, RuntimeError):  # it is not one number
        pass
    return None


def name_of(code: Any) -> str:
    """How messages call a function."""
    return getattr(code, "__name__", type(code).__name__)


def largest_component(fun: Callable[..., Any], jac: Any, role: str) -> Callable[..., Any]:
    """A constraint that may return a vector, as one that returns its largest entry."""

    def largest(x: Any) -> Any:
        answer = call_on(fun, x) if jac is None else (fun(x.copy()), jac(x))
        if not is_pair(answer) or _are_two_values(answer, len(x), jac):
            return _largest_value(answer)
        if isinstance(answer[0], float):
            return answer
        return _largest_row(answer, len(x), f"{role} ({name_of(fun)})")

    largest.__name__ = name_of(fun)
    return largest


def _are_two_values(pair: Any, n: int, jac: Any) -> bool:
    """Only with one variable can a number be a subgradient."""
    slopes = pair[1]
    return n > 1 and jac is None and slopes is not None and not hasattr(slopes, "__len__")


def _largest_value(values: Any) -> Any:
    if (tape := find_tape([values])) is not None:
        return traced(tape, values).max()
    if not isinstance(values, tuple | list) and not getattr(values, "ndim", 0):
        return values
    try:
        entries = np.ravel(np.asarray(values, object))
        return entries[_top(entries)]
    except (TypeError, ValueError):  # the caller says what is wrong with it
        return values


def _largest_row(pair: Any, n: int, name: str) -> Any:
    values, jacobian = pair
    if not isinstance(values, tuple | list) and not getattr(values, "ndim", 0):
        return pair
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


def as_jacobian(jacobian: Any, count: int, n: int, name: str) -> Array:
    """A Jacobian of `count` values as a matrix. One row or one column may be given as a vector."""
    matrix = as_array(jacobian, f"the Jacobian of {name}")
    is_line = matrix.ndim < 2 and 1 in (count, n) and matrix.size == count * n
    has_rows = matrix.ndim >= 2 and matrix.shape[-1] == n and matrix.size == count * n
    if not is_line and not has_rows:
        raise OracleError(f"{name} returned a Jacobian of shape {matrix.shape}, not {(count, n)}")
    return matrix.reshape(count, n)
