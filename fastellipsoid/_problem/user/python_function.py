"""A user's function that is written in Python."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gmpy2 import mpfr
from numba.core.errors import TypingError

from fastellipsoid._core.errors import NumberTypeError
from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, Real, exact, exact_array
from fastellipsoid._jit.struct import Vector, portable, stored, virtual
from fastellipsoid._jit.vectors import copy
from fastellipsoid._problem.user.checked import CheckedFunction

MPFR_ADVICE = (
    "Above float64, x is a NumPy object array of gmpy2.mpfr. Operators, @, sum, max, abs and "
    "np.sign work on it. For the rest write gmpy2.exp(x[0]), gmpy2.log(x[0]) or "
    "gmpy2.sqrt(x @ x) in place of math, np.exp or np.linalg; or use the built-in functions, "
    "such as Norm and MaxEigenvalue; or pass precision='float64'."
)
_FLOAT64 = np.dtype(np.float64)


class PythonFunction(CheckedFunction):
    """A Python callable that returns a value and a subgradient, in float64."""

    point: Vector  # where to call it; an array that Python already has is quicker to pass

    calls_python = True

    def __init__(self, code: Callable[..., Any], n: int, numbers: Numbers, name: str) -> None:
        super().__init__(n, numbers, name)
        self.code, self.point = code, numbers.zeros(n)

    @portable
    def call(self, x: Vector) -> Real:
        copy(self.point, x)
        return self.ask()

    @virtual
    def ask(self) -> Real:
        """`call`, at `point`."""
        x = self.point
        answer = self.code(x.copy())
        try:
            value, gradient = answer
            is_ready = isinstance(value, float) and gradient.dtype is _FLOAT64
        except (TypeError, ValueError, AttributeError):
            is_ready = False
        if not is_ready or gradient.shape != x.shape:
            value, gradient = self._convert(*self._split(answer, x), x)
        self.gradient[...] = gradient
        return value

    def _split(self, answer: Any, x: Array) -> tuple[Any, Array]:
        """Check the form of an answer."""
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            error = self.error(f"a {type(answer).__name__}, not a (value, subgradient) pair,", x)
            error.args = (f"{error}. {NO_SUBGRADIENT}",)
            raise error
        value, gradient = answer
        if type(gradient) is not np.ndarray:
            gradient = np.asarray(gradient, dtype=None if hasattr(gradient, "dtype") else object)
        if gradient.shape != x.shape:
            if gradient.shape != () or len(x) != 1:
                raise self.error(f"a subgradient of shape {gradient.shape}, not {x.shape},", x)
            gradient = gradient.reshape(1)
        return value, gradient

    def _convert(self, value: Any, gradient: Array, x: Array) -> tuple[Real, Array]:
        """Bring an answer of any numeric type into the solve's numbers."""
        if np.size(value) != 1:
            raise self.error(f"a value of shape {np.shape(value)}, not one number,", x)
        value = np.ravel(value)[0] if np.ndim(value) else value
        try:
            number = self.numbers.scalar(exact(value, "the value"))
        except (TypeError, ValueError) as error:
            raise self.error(f"an unusable answer ({error})", x) from None
        gradient = self._convert_gradient(gradient, x)
        self._note_type(value, gradient)
        return number, gradient

    def _convert_gradient(self, gradient: Array, x: Array) -> Array:
        """A copy in float64 if that loses nothing, and otherwise in the solve's numbers."""
        if self.numbers.wide and gradient.dtype == object:
            entries = gradient.tolist()
            if (kinds := set(map(type, entries))) == {mpfr}:
                return gradient.copy()
            if kinds == {int} and set(entries) <= {-1, 0, 1}:  # as np.sign gives
                return np.array(entries, np.float64)
        try:
            gradient = exact_array(gradient, "the subgradient", finite=False)
        except (TypeError, ValueError) as error:
            raise self.error(f"an unusable answer ({error})", x) from None
        return self.numbers.array(gradient) if gradient.dtype == object else gradient

    def _note_type(self, value: Any, gradient: Array) -> None:
        if isinstance(value, np.floating):
            self.accuracy = max(self.accuracy, float(np.finfo(type(value)).eps))


NO_SUBGRADIENT = (
    "A subgradient is needed, beside the value or from jac. Finite differences will not do: "
    "at a kink they are not subgradients, and one wrong cut loses the minimiser and the bound. "
    "The built-in functions MaxAffine, Norm, Quadratic, MaxEigenvalue and Max supply their own."
)


class WideFunction(PythonFunction):
    """A Python callable on mpfr numbers, which may lose their digits without a word.

    A value that comes back as a float shows that at once. Otherwise the loss shows as a breach
    of convexity over a step too short for float64, so now and then such a step is tried.
    """

    saved = CheckedFunction.saved | stored("next_probe")

    def __init__(self, code: Callable[..., Any], n: int, numbers: Numbers, name: str) -> None:
        super().__init__(code, n, numbers, name)
        self.stride, self.next_probe = 16, 1

    @property
    def has_dropped(self) -> bool:
        """Whether the function was found to work in fewer digits than it is given."""
        return bool(self.accuracy > self.numbers.eps)

    def evaluate(self, x: Array) -> Real:
        if self.calls >= self.next_probe and not self.has_dropped:
            self._probe(x)
        value = super().evaluate(x)
        # Terms that cancel make noise in any precision, but do not take a quarter of the digits.
        if self.noise and self.noise > self.numbers.eps**0.75 * 1e5 * self.noise_limit:
            self._drop()
        if self.has_dropped:
            # Its terms may cancel out of sight, as in exp(x) − 1 − x, so take them to be near 1.
            scale = 1 if self.noise_limit <= 0 else min(1, 1e5 * self.noise_limit)
            self.extra_error = max(self.extra_error, self.accuracy * scale)
        return value

    def _probe(self, x: Array) -> None:
        """Step from the anchor a very short way towards x, which stays in the domain."""
        near = self.anchor + (x - self.anchor) * mpfr(2) ** -70
        limit, value = self.noise_limit, self.call(near)
        self.calls += 1
        self.next_probe = 2 * self.calls
        self.compare(near, value)
        self.noise_limit = limit

    def _drop(self, bits: int = FLOAT64.bits) -> None:
        self.accuracy = max(self.accuracy, Numbers(bits).eps)
        self.stride = 1

    def call(self, x: Array) -> Real:
        try:
            # A context of its own, so that the function cannot change the solver's.
            with self.numbers.context():
                answer = self.code(x.copy())
        except (TypeError, AttributeError, TypingError) as error:
            if not any(word in str(error) for word in ("ufunc", "mpfr", "object", "dtype('O')")):
                raise
            cause = str(error).strip().partition("\n")[0]
            message = f"{self.name} cannot take mpfr numbers: {cause}. {MPFR_ADVICE}"
            raise NumberTypeError(message) from error
        value, gradient = self._split(answer, x)
        if type(value) is mpfr and value.precision == self.numbers.bits:
            gradient = self._convert_gradient(gradient, x)
        else:
            value, gradient = self._convert(value, gradient, x)
        self.gradient = self.slopes = gradient
        return value

    def _note_type(self, value: Any, gradient: Array) -> None:
        # On a flat piece, as in max(0.0, …), a float is the exact value.
        if isinstance(value, float | np.floating) and gradient.any():
            self._drop(min(FLOAT64.bits, np.finfo(type(value)).nmant + 1))
        elif isinstance(value, mpfr) and value.precision < self.numbers.bits and gradient.any():
            self._drop(value.precision)

    def complaint(self) -> str:
        if not self.has_dropped:
            return ""
        return (
            f"The cause is {self.name}, which drops to float64 somewhere, as math.exp(x[0]), "
            f"float(...) or a float array that is filled from x would. {MPFR_ADVICE}"
        )
