"""Calling a function on a traced x, and reading off its values and subgradients."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gmpy2 import mpfr
from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaError

from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, Real, exact_array, is_finite
from fastellipsoid._problem.autodiff.errors import (
    OWN_SUBGRADIENT,
    DifferentiationError,
    NoSubgradientError,
)
from fastellipsoid._problem.autodiff.operands import traced
from fastellipsoid._problem.autodiff.tape import Linear, Tape, generic_direction
from fastellipsoid._problem.autodiff.traced import Traced, record, wrap

# An error with one of these words comes from code that cannot take a traced value.
_SYMPTOMS = ("Traced", "object", "dtype('O')", "ufunc", "read-only", "Cannot determine Numba type")


def call_on(code: Callable[..., Any], x: Any, *args: Any) -> Any:
    """Call a user's code. A traced x goes to the Python source of a `numba.njit` function."""
    is_compiled = isinstance(code, Dispatcher) and isinstance(x, Traced)
    return (code.py_func if is_compiled else code)(x, *args)  # type: ignore[attr-defined]


class Recording:
    """One call of a function on a traced x.

    Attributes:
        values: What it returned, as a flat array.
    """

    def __init__(self, code: Callable[..., Any], tape: Tape) -> None:
        self.tape = tape
        try:
            answer = call_on(code, wrap(tape, tape.nodes[0]))
            self.result = traced(tape, _value_alone(answer))
            tape.check_replaced()
        except (TypeError, ValueError, AttributeError, RuntimeError, NumbaError) as error:
            raise self._explained(error) from error.__cause__
        finally:
            tape.is_open = False
        if tape.refusal is not None:
            raise tape.refusal
        self.values = np.asarray(self.result.node.value).ravel()

    def _explained(self, error: Exception) -> Exception:
        if self.tape.refusal is not None:
            return self.tape.refusal
        if isinstance(error, OracleError) or not any(word in str(error) for word in _SYMPTOMS):
            return error
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        explained = DifferentiationError(
            f"Some code cannot take the traced x ({type(error).__name__}: {cause}). Compiled code "
            "and other libraries cannot be differentiated, and nor can np.linalg on the result of "
            "np.array([...]) or np.asarray(x). Write np.array([...], like=x), keep to NumPy's "
            f"operations, and call a numba.njit function as its .py_func; {OWN_SUBGRADIENT}."
        )
        explained.__cause__ = error
        return explained

    def subgradient(self, index: int = 0) -> Array:
        """That of one of the values. Raises `NoSubgradientError` if it has none."""
        return self.tape.gradient(self.result.node, index)


def _value_alone(answer: Any) -> Any:
    if isinstance(answer, Traced | float):
        return answer
    if isinstance(answer, tuple | list) and len(answer) == 2 and answer[1] is None:
        answer = answer[0]  # as in (np.inf, None)
    if answer is None or isinstance(answer, str):
        raise OracleError(f"the function returned {answer!r}, not a number")
    if isinstance(answer, tuple | list) and len({np.shape(part) for part in answer}) > 1:
        raise OracleError("a function that is differentiated must return its value alone")
    return answer


class Differentiator:
    """Differentiates one function in one tier.

    Attributes:
        extra_calls: How many calls the latest `record` made beyond the first.
        high: Upper bounds on x, if known. A function need not be convex beyond them.
    """

    def __init__(self, code: Callable[..., Any], numbers: Numbers) -> None:
        self.code, self.numbers, self.extra_calls = code, numbers, 0
        self.high: Array | None = None

    def record(self, x: Array) -> Recording:
        """Call the function at x, which is in the tier's numbers and must not change later."""
        self.extra_calls, direction = 0, generic_direction(x.shape)
        if self.high is not None:
            direction = np.where(x >= self.high, -direction, direction)
        recording = Recording(self.code, Tape(x, self.numbers, direction))
        if not recording.tape.has_overruled:
            return recording
        # The branch that was taken is that of the points beside x. It must agree with x's own.
        own = self._again(x, None)
        if not is_finite(own.values).all():
            return own
        if (recording.values == math.inf).any():  # the step left the domain
            recording = self._again(x, -direction)
        if not self._agree(own, recording):
            raise NoSubgradientError(
                "The function branches on a comparison that is a tie here, such as x == 0, and "
                "the branch for the points nearby does not give the same value. Write it without "
                f"the special case, with abs, np.maximum or a norm; {OWN_SUBGRADIENT}."
            )
        return recording

    def _again(self, x: Array, direction: Array | None) -> Recording:
        self.extra_calls += 1
        return Recording(self.code, Tape(x, self.numbers, direction))

    def _agree(self, own: Recording, beside: Recording) -> bool:
        """Whether two calls' values are the same but for rounding."""
        if own.values.shape != beside.values.shape or not is_finite(beside.values).all():
            return False
        if (gap := abs(own.values - beside.values).max(initial=0)) == 0:
            return True
        sizes = np.concatenate([np.abs(np.ravel(node.value)) for node in beside.tape.nodes])
        return bool(gap <= self.numbers.eps**0.75 * sizes[is_finite(sizes)].max())

    def __call__(self, x: Array) -> tuple[Real, Array | None]:
        """The value at x, and a subgradient unless the value is not finite."""
        recording = self.record(x)
        if len(recording.values) != 1:
            shape = recording.result.shape
            raise OracleError(f"the function returned a value of shape {shape}, not one number")
        value = recording.values[0]
        return value, recording.subgradient() if abs(value) < math.inf else None


def with_subgradient(fun: Callable[[Any], tuple[Any, Any]], x: Any) -> Any:
    """The value of `fun(x) -> (value, subgradient)`, as an operation that can be differentiated.

    `fun` is given plain numbers. Its subgradient serves whichever way a tie is broken, so the
    whole must be a convex, non-decreasing function of its value.
    """
    if not isinstance(x, Traced):
        return fun(x)[0]
    tape, shape = x.tape, x.shape
    value, subgradient = fun(np.array(x.node.value)[()])
    if not -math.inf < value < math.inf:
        return traced(tape, float(value))
    slopes = tape.numbers.array(exact_array(subgradient, "the subgradient")).reshape(shape)
    link = x.node, lambda shift: np.sum(slopes * shift), lambda cotangent: slopes * cotangent
    return record(tape, Linear(traced(tape, value).item().node.value, link))


def autodiff(fun: Callable[..., Any]) -> Callable[..., tuple[Real, Any]]:
    """Turn `fun(x, *args) -> value` into a function that returns `(value, subgradient)`.

    `minimize` does this by itself for a function that returns a value alone.

    Args:
        fun: A convex function written with NumPy. Only its first argument is differentiated.

    Returns:
        A function of an `x` of any shape. It computes in float64, or in the precision of x's
        mpfr. The subgradient has the shape of x, and is a true one at a kink too. Where the value
        is not finite, it is all NaN.
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable, but is a {type(fun).__name__}")

    @functools.wraps(fun, updated=())
    def differentiated(x: Any, *args: Any, **options: Any) -> tuple[Real, Any]:
        def code(x: Any) -> Any:
            return getattr(fun, "py_func", fun)(x, *args, **options)

        numbers, point = _point(x)
        if numbers.wide:
            with numbers.context():
                value, subgradient = Differentiator(code, numbers)(point)
        else:
            value, subgradient = Differentiator(code, numbers)(point)
        if subgradient is None:
            subgradient = numbers.array(np.full(point.shape, math.nan))
        return value, subgradient if point.ndim else subgradient[()]

    return differentiated


def _point(x: Any) -> tuple[Numbers, Array]:
    """The numbers that x is in, and a copy of it."""
    if type(x) is np.ndarray and x.dtype == np.float64:
        return FLOAT64, x.copy()
    if isinstance(x, Traced):
        x.refuse_operation("a function that is already differentiated (call the original)")
    entries = np.asarray(x)
    bits = {entry.precision for entry in entries.flat if isinstance(entry, mpfr)}
    numbers = Numbers(max(FLOAT64.bits, *bits)) if bits else FLOAT64
    is_ready = all(type(entry) is mpfr for entry in entries.flat)
    return numbers, numbers.array(entries if is_ready else exact_array(x, "x"))
