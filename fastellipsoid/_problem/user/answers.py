"""The forms in which a user's function may come and may answer, and how its author is told."""

import math
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array, Numbers, Real, as_array, exact, exact_array

Codes = tuple[Any, ...]  # `(fun,)` or `(fun, jac)`

PACKAGE = f"{Path(__file__).parents[2]}{os.sep}"  # how the paths of our own files begin


def is_pair(answer: Any) -> bool:
    """Whether an answer has the form (value, subgradient)."""
    return isinstance(answer, tuple | list) and len(answer) == 2


def codes_of(item: Any) -> Codes:
    """A function, or a pair (fun, jac), as a tuple."""
    return tuple(item) if is_pair(item) else (item,)


def has_subgradient(answer: Any) -> bool:
    """Whether an answer has the form (value, subgradient) or (value, subgradient, primal)."""
    return isinstance(answer, tuple | list) and len(answer) in (2, 3)


def as_number(value: Any, numbers: Numbers, x: Array, error: Callable[..., OracleError]) -> Real:
    """A value of any numeric type in these numbers. `error(what, x)` makes the error for others."""
    if isinstance(value, float):
        return numbers.scalar(value)
    if (array := as_array(value, "the value")).size != 1:
        raise error(f"a value of shape {array.shape}, not one number,", x)
    try:
        return numbers.scalar(exact(array.flat[0], "the value"))
    except (TypeError, ValueError) as cause:
        raise error(f"an unusable answer ({cause})", x) from None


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


def as_jacobian(jacobian: Any, count: int, n: int, name: str) -> Array:
    """A Jacobian of `count` values as a matrix. One row or one column may be given as a vector."""
    matrix = as_array(jacobian, f"the Jacobian of {name}")
    is_line = matrix.ndim < 2 and 1 in (count, n) and matrix.size == count * n
    has_rows = matrix.ndim >= 2 and matrix.shape[-1] == n and matrix.size == count * n
    if not is_line and not has_rows:
        raise OracleError(f"{name} returned a Jacobian of shape {matrix.shape}, not {(count, n)}")
    return matrix.reshape(count, n)


def name_of(code: Any) -> str:
    """How messages call a function."""
    return getattr(code, "__name__", type(code).__name__)


def warn(text: str) -> None:
    """Warn at the line of the user's that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, UserWarning, stacklevel=level)
