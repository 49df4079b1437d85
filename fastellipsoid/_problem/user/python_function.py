"""A user's function that is written in Python."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gmpy2 import mpfr

from fastellipsoid._autodiff.errors import DifferentiationError, NoSubgradientError
from fastellipsoid._autodiff.wide.elementwise import SIGNS
from fastellipsoid._core.numbers import (
    FLOAT64,
    Array,
    Numbers,
    Real,
    as_array,
    exact_array,
    is_finite,
)
from fastellipsoid._jit.struct import Vector, portable, stored, virtual
from fastellipsoid._jit.vectors import absolute_dot, copy
from fastellipsoid._problem.function import usual_roundings
from fastellipsoid._problem.noise.allowance import slope_error, term_error
from fastellipsoid._problem.user import digits
from fastellipsoid._problem.user.answers import as_number, as_primal, is_pair, non_finite_value
from fastellipsoid._problem.user.caller import MPFR_ADVICE, Habit, SlopeFinder
from fastellipsoid._problem.user.checked import CheckedFunction
from fastellipsoid._problem.user.differences import Estimate

_FLOAT64 = np.dtype(np.float64)
_FLOAT32_EPS = float(np.finfo(np.float32).eps)
_SIGN_IDS = set(map(id, SIGNS))
_REACH = 8  # a gap of this many times a function's error can be proved
_NOISE_OF_DIGITS = 256  # noise of up to this many roundings is put down to a function's precision
_SLOPE_ERROR = 8  # times the root of a value's relative error: the usual one of a difference


class PythonFunction(CheckedFunction):
    """A Python callable that returns a value and a subgradient, or a value alone, in float64.

    A value of +inf or NaN means that the point is outside the domain.
    """

    point: Vector  # where to call it; an array that Python already has is quicker to pass

    calls_python = is_counting = True

    def __init__(self, code: Callable[..., Any], n: int, numbers: Numbers, name: str) -> None:
        super().__init__(n, numbers, name)
        self.caller, self.point = SlopeFinder(code, self), numbers.zeros(n)
        self.is_fixed: Array | None = None
        self.value_accuracy = numbers.eps

    @portable
    def call(self, x: Vector) -> Real:
        copy(self.point, x)
        return self.ask()

    @virtual
    def ask(self) -> Real:
        """`call`, at `point`."""
        x = self.point
        answer = self._answer(x)
        try:
            value, gradient = answer
            is_ready = isinstance(value, float) and type(gradient) is np.ndarray
            is_ready = is_ready and gradient.dtype is _FLOAT64
        except (TypeError, ValueError, AttributeError):
            is_ready = False
        if not is_ready or gradient.shape != x.shape or value == math.inf:
            if (value := non_finite_value(answer)) is not None:
                return value
            value, gradient = self._convert(*self._split(answer, x), x)
        self.gradient[...] = gradient if self.is_fixed is None else self._held(gradient)
        return value

    def _answer(self, x: Array) -> Any:
        """What the code says, without its primal."""
        try:
            try:
                answer = self.caller.call(x.copy())
            except DifferentiationError as error:
                if self.caller.bounds is None:
                    raise
                self.caller.fall_back(error, len(x))
                answer = self.caller.call(x.copy())
        except (OverflowError, NoSubgradientError) as error:
            self.refusal, self.cause = f"raised {type(error).__name__} ({error})", error
            answer = math.inf
        if type(answer) is Estimate:
            answer = self._take(answer)
        if not (isinstance(answer, tuple | list) and len(answer) == 3):
            self.primal = None
            return answer
        is_outside = non_finite_value(answer) is not None
        self.primal = None if is_outside else as_primal(answer[2], self.name, self.numbers)
        return answer[:2]

    def _take(self, estimate: Estimate) -> tuple[Real, Array]:
        """Enter an estimate's intervals in the account of errors; return its value and gradient."""
        x, last, accuracy = estimate.point, self.caller.last, self.caller.accuracy
        self.accuracy = max(self.accuracy, _SLOPE_ERROR * accuracy**0.5)
        self.roundings = float(usual_roundings(len(x)) * accuracy / self.accuracy)
        # The allowance for a slope is a share of its terms, so a wide interval takes large ones.
        sizes, share = abs(estimate.gradient), term_error(self)
        self.slopes = np.maximum(sizes, estimate.widths / slope_error(self.accuracy))
        self.unseen_size = (2 * estimate.error + estimate.sag) / share
        self.sag = estimate.sag + estimate.error + share * (self.slopes * abs(x)).sum()
        self.blur = estimate.blur(last.point) + last.blur(x) if last else 0 * share
        self.convex, self.stride = self.convex and estimate.noise < math.inf, 1
        self.caller.resume(estimate)
        return estimate.value, estimate.gradient

    def forget(self, habit: Habit, most_calls: int) -> None:
        """Be as new, except for how the code is to be called."""
        self.accuracy = self.value_accuracy = self.numbers.eps
        self.calls, self.most_calls = 0, most_calls
        self.roundings = usual_roundings(len(self.point))
        self.caller.follow(habit)

    @property
    def is_traced(self) -> bool:
        return self.caller.way == "trace"

    @property
    def is_differenced(self) -> bool:
        return self.caller.last is not None

    def hold(self, low: Array, high: Array) -> None:
        self.caller.bounds = low, high
        if (is_fixed := low == high).any():
            self.is_fixed = self.caller.differentiator.is_fixed = is_fixed

    def _held(self, gradient: Array) -> Array:
        """An entropy has an infinite slope in a variable that is fixed at 0."""
        return np.where(self.is_fixed & ~is_finite(gradient), self.numbers.scalar(0), gradient)

    def count_repeat(self) -> None:
        """Count the call just made, since another is to follow at the same point."""
        if self.is_counting:
            self.calls += 1
            self.reserve(1)

    def matches_state(self) -> bool:
        self.is_counting = False  # a resumed solve counts as an unbroken one does
        self.caller.use("recheck" if self.is_differenced else self.caller.way)
        try:
            return super().matches_state()
        finally:
            self.is_counting = True
            self.caller.resume(self.caller.last)

    def state(self, prefix: str) -> dict[str, Any]:
        state = super().state(prefix)
        if last := self.caller.last:
            state[f"{prefix}.estimate"] = self.numbers.array(last.pack())
        return state

    def set_state(self, prefix: str, state: Mapping[str, Any]) -> None:
        super().set_state(prefix, state)
        last = state.get(f"{prefix}.estimate")
        self.caller.resume(None if last is None else Estimate.unpack(last))

    def _split(self, answer: Any, x: Array) -> tuple[Any, Array]:
        """Check the form of an answer."""
        if not is_pair(answer):
            raise self.error(self._misfit(answer), x)
        value, gradient = answer[0], as_array(answer[1], "the subgradient")
        if gradient.shape != x.shape:
            if np.atleast_2d(gradient).shape != (1, len(x)):  # a Jacobian's one row will do
                raise self.error(f"a subgradient of shape {gradient.shape}, not {x.shape},", x)
            gradient = gradient.reshape(x.shape)
        return value, gradient

    def _misfit(self, answer: Any) -> str:
        what = f"a {type(answer).__name__}"
        if self.caller.way == "call_plainly":
            return f"{what}, not a (value, subgradient) pair as it did before,"
        what = f"a value of shape {answer.shape}" if getattr(answer, "ndim", 0) else what
        return f"{what}, not one number or a (value, subgradient) pair,"

    def _convert(self, value: Any, gradient: Array, x: Array) -> tuple[Real, Array]:
        number = as_number(value, self.numbers, x, self.error)
        bits, gradient = digits.bits_of_type(gradient), self._convert_gradient(gradient, x)
        is_short = bits and bits < FLOAT64.bits and digits.fills(gradient, bits)
        self._note_digits(value, gradient, bits if is_short else None)
        return number, gradient

    def _convert_gradient(self, gradient: Array, x: Array) -> Array:
        """A copy in float64 if that loses nothing, and otherwise in the solve's numbers."""
        if self.numbers.wide and gradient.dtype == object:
            entries = gradient.tolist()
            if (kinds := set(map(type, entries))) == {mpfr}:
                are_signs = _SIGN_IDS.issuperset(map(id, entries))
                return np.array(entries, np.float64) if are_signs else gradient.copy()
            if kinds == {int} and set(entries) <= {-1, 0, 1}:  # as np.sign gives on plain objects
                return np.array(entries, np.float64)
        try:
            if (gradient != gradient).any():
                return np.full(len(x), math.nan)
            gradient = exact_array(gradient, "the subgradient", finite=False)
        except (TypeError, ValueError) as error:
            raise self.error(f"an unusable answer ({error})", x) from None
        return self.numbers.array(gradient) if gradient.dtype == object else gradient

    def _note_digits(self, value: Any, gradient: Array, slope_bits: int | None) -> None:
        """Allow for the type of a value, and for slopes that were rounded to so few bits."""
        if bits := digits.bits_of_type(value):
            self.value_accuracy = max(self.value_accuracy, 2.0 ** (1 - bits))
            self.accuracy = max(self.accuracy, self.value_accuracy)
        if slope_bits:  # the value keeps its own error, which is `roundings` times `accuracy`
            self.accuracy = max(self.accuracy, 2.0 ** (1 - slope_bits))
            self.roundings = usual_roundings(len(self.point)) * self.value_accuracy / self.accuracy

    @property
    def has_dropped(self) -> bool:
        """Whether the function was found to work in fewer digits than it is given."""
        return bool(self.accuracy > self.numbers.eps)

    def complaint(self) -> str:
        if self.is_differenced:
            return (
                f"The slopes of {self.name} come from differences, which have far fewer digits "
                "than its values. Its own subgradient would do better."
            )
        if self.accuracy < _FLOAT32_EPS and self._hides_float32():
            return f"{self._blame('in float32, or loses as many digits')} {super().complaint()}"
        if self.has_dropped:
            return self._blame(digits.describe(self.accuracy))
        return super().complaint()

    def _blame(self, arithmetic: str) -> str:
        return f"The cause is {self.name}, which computes {arithmetic}. {self._reach()}"

    def _hides_float32(self) -> bool:
        """Whether its answers are those of float32, behind float() or .item()."""
        answer = np.append(self.anchor_gradient, self.anchor_value).astype(np.float64)
        with np.errstate(over="ignore"):
            is_short = (answer.astype(np.float32) == answer).all()
        return bool(is_short and 0 < self.relative_noise <= _NOISE_OF_DIGITS * _FLOAT32_EPS)

    def _reach(self) -> str:
        size = abs(self.anchor_value)
        slopes = np.maximum(abs(self.anchor_gradient), self.answer_slopes)
        terms = size + absolute_dot(slopes, self.anchor)
        error = max(self.roundings * self.accuracy * terms + self.extra_error, self.accuracy)
        return f"It can reach about tol={digits.power_of_ten_above(_REACH * error / max(1, size))}."


class WideFunction(PythonFunction):
    """A Python callable on mpfr numbers, which may lose their digits without a word.

    A value that comes back as a float shows that at once. Otherwise the loss shows as a breach
    of convexity over a step too short for float64, so now and then such a step is tried.
    """

    saved = CheckedFunction.saved | stored("next_probe")

    def __init__(self, code: Callable[..., Any], n: int, numbers: Numbers, name: str) -> None:
        super().__init__(code, n, numbers, name)
        self.stride, self.next_probe = 16, 1
        self.bits_in_use = 0  # the most that its values have filled, where their type does not say

    def evaluate(self, x: Array) -> Real:
        if self.has_anchor and self.calls >= self.next_probe and not self.has_dropped:
            self._probe(x)
        value = super().evaluate(x)
        if self.has_short_slopes:  # differences allow for the noise themselves
            return value
        # Terms that cancel make noise in any precision, but do not take a quarter of the digits.
        if self.noise and self.noise > self.numbers.eps**0.75 * 1e5 * self.noise_limit:
            self._drop(self._bits_behind_noise())
        if self.has_dropped:
            # Its terms may cancel out of sight, as in exp(x) − 1 − x, so take them to be near 1.
            scale = 1 if self.noise_limit <= 0 else min(1, 1e5 * self.noise_limit)
            self.extra_error = max(self.extra_error, self.accuracy * scale)
        return value

    def _probe(self, x: Array) -> None:
        """Step from the anchor a very short way towards x, which stays in the domain."""
        self.reserve(1)
        near = self.anchor + (x - self.anchor) * mpfr(2) ** -70
        limit, value = self.noise_limit, self.call(near)
        self.calls += 1
        self.next_probe = 2 * self.calls
        if abs(value) < math.inf:
            self.compare(near, value)
        self.noise_limit = limit

    def _bits_behind_noise(self) -> int:
        """Those of its values, if they explain the noise. Else it drops to float64 somewhere."""
        bits = self.bits_in_use
        explains = self.relative_noise <= _NOISE_OF_DIGITS * mpfr(2) ** -bits
        return bits if explains and FLOAT64.bits < bits < self.numbers.bits else FLOAT64.bits

    def _drop(self, bits: int) -> None:
        self.accuracy = max(self.accuracy, self.numbers.scalar(mpfr(2) ** (1 - bits)))
        self.stride = 1

    def call(self, x: Array) -> Real:
        with self.numbers.context():  # of its own, so that the code cannot change the solver's
            answer = self._answer(x)
        if (value := non_finite_value(answer)) is not None:
            return self.numbers.scalar(value)
        value, gradient = self._split(answer, x)
        if self.is_fixed is not None and not is_finite(gradient).all():
            gradient = self._held(gradient)
        if type(value) is mpfr and value.precision == self.numbers.bits and gradient.itemsize >= 8:
            gradient = self._convert_gradient(gradient, x)
        else:
            value, gradient = self._convert(value, gradient, x)
        self.gradient, self.slopes = gradient, self.slopes if self.is_differenced else gradient
        return value

    def _note_digits(self, value: Any, gradient: Array, slope_bits: int | None) -> None:
        bits = digits.bits_of_type(value)
        self.bits_in_use = max(self.bits_in_use, bits or digits.bits_in_use(value))
        # On a flat piece, as in max(0.0, …), a float is the exact value.
        if bits and bits < self.numbers.bits and gradient.any():
            self._drop(bits)
        if slope_bits:
            self._drop(slope_bits)

    def complaint(self) -> str:
        if not self.has_dropped:
            if not self.noise or not 0 < self.bits_in_use < self.numbers.bits:
                return ""
            return self._blame(digits.describe(mpfr(2) ** (1 - self.bits_in_use)))
        if self.is_differenced or self.accuracy != FLOAT64.eps or self._hides_float32():
            return super().complaint()
        return (
            f"The cause is {self.name}, which drops to float64 somewhere, as math.exp(x[0]), "
            f"float(...) or a float array that is filled from x would. {self._reach()} "
            f"{MPFR_ADVICE}"
        )
