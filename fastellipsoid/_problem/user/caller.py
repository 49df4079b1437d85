"""Finding out how a user's Python function has to be called: plainly, traced, or for values."""

import contextlib
import math
import sysconfig
import traceback
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from fastellipsoid._autodiff.differentiate import Differentiator, uncounted
from fastellipsoid._autodiff.errors import (
    OWN_SUBGRADIENT,
    DifferentiationError,
    NoSubgradientError,
    library_at_fault,
    naming,
)
from fastellipsoid._autodiff.recording import call_passively
from fastellipsoid._autodiff.untraced import Untraced, UntracedError
from fastellipsoid._autodiff.wide.array import WideArray
from fastellipsoid._core.errors import CallLimitError, NumberTypeError, OracleError
from fastellipsoid._core.float_errors import as_the_host_has_it
from fastellipsoid._core.numbers import Array, Numbers, Real, as_array, brief, exact
from fastellipsoid._jit.user_code import TypingError
from fastellipsoid._problem.user.answers import (
    PACKAGE,
    as_number,
    has_subgradient,
    non_finite_value,
    warn,
)
from fastellipsoid._problem.user.checked import NEAR_OVERFLOW
from fastellipsoid._problem.user.differences import Estimate, Stencil
from fastellipsoid._problem.user.digits import bits_of_type

Way = Literal["find_out", "call_plainly", "trace", "estimate", "recheck"]

MPFR_ADVICE = (
    "Above float64, x is a NumPy object array of gmpy2.mpfr. NumPy's operations keep its digits, "
    "so write np.exp or gmpy2.exp in place of math.exp, and np.zeros_like(x) in place of "
    "np.zeros(n); or use the built-in functions, such as Norm and MaxEigenvalue; or pass "
    "precision='float64'."
)
_AGREEMENT = 1e-4  # two orders of summing differ by less, even in float32
# An error with one of these words comes from code that cannot take mpfr.
_SYMPTOMS = ("ufunc", "mpfr", "object", "dtype('O')", "WideArray")
_UNDERSTOOD = DifferentiationError, NoSubgradientError, CallLimitError, OverflowError, Warning
_TYPE_ERRORS = TypeError, AttributeError, TypingError


class Caller:
    """Calls a user's function on plain numbers, or through its `differentiator` on a traced x.

    Attributes:
        call_plainly: Takes an x that it may keep, and returns the answer, which is not checked.
        before_repeat: Called before each call of the user's code beyond the first at a point.
    """

    def __init__(
        self, code: Any, numbers: Numbers, name: str, before_repeat: Callable[[], None] = uncounted
    ) -> None:
        self.code, self.numbers, self.name, self.before_repeat = code, numbers, name, before_repeat
        self._plain = as_the_host_has_it(code.fun if isinstance(code, Untraced) else code)
        self.call_plainly: Callable[[Array], Any] = self._call_wide if numbers.wide else self._plain
        self.differentiator = Differentiator(code, numbers, before_repeat)
        self.for_gmpy2: bool | None = None  # as in `call_passively`, once that is needed

    def _call_wide(self, x: Array) -> Any:
        if self.for_gmpy2 is not None:
            with contextlib.suppress(*_TYPE_ERRORS):
                return call_passively(self.code, x, self.numbers, self.for_gmpy2)
            self.for_gmpy2 = None
            self.before_repeat()
        try:
            return self._plain(x.copy().view(WideArray))
        except _TYPE_ERRORS as error:
            if isinstance(error, OracleError) or not any(word in str(error) for word in _SYMPTOMS):
                raise
            failure = error
        # NumPy has no np.log for a lone mpfr, nor most of np.linalg. A traced x has both.
        for for_gmpy2 in (False, True):
            self.before_repeat()
            with contextlib.suppress(*_TYPE_ERRORS):
                answer = call_passively(self.code, x, self.numbers, for_gmpy2)
                self.for_gmpy2 = for_gmpy2
                return answer
        cause = str(failure).strip().partition("\n")[0]
        message = f"{self.name} cannot take mpfr numbers: {cause}.{library_at_fault(failure)}"
        raise NumberTypeError(f"{message} {MPFR_ADVICE}") from failure

    def give_up_tracing(self, error: Exception, n: int) -> str:
        """Count the call that failed, and return the warning. If the user asked, there is none."""
        if isinstance(error, UntracedError):
            return ""
        self.before_repeat()
        cause = str(error).rpartition("none can be derived. ")[2].partition("\n")[0]
        return (
            f"{self.name[0].upper()}{self.name[1:]} cannot be traced{_place(error)}. {cause} Its "
            f"slopes come from differences instead, at about {3 * n + 4} calls for each point. To "
            "choose that, and have no warning, pass fe.differences(fun)."
        )


class Habit(NamedTuple):
    """All that a `SlopeFinder` has found out, which is what another needs to go on from there."""

    way: Way = "find_out"
    for_gmpy2: bool | None = None
    last: Estimate | None = None
    warning: str = ""


class SlopeFinder(Caller):
    """Gets (value, subgradient) for a `PythonFunction`. If the first finite answer is a value
    alone, the code is traced from then on. Once that fails, it gives `Estimate`s from differences.

    Attributes:
        call, way: The method that now gives the answers, and its name.
        bounds: Those within which differences may be taken; None if they may not.
        last: The latest estimate, if there is one.
        accuracy: The relative error of the values that differences are taken of.
        warning: Why they are, unless the user asked for that. If it `is_quiet`, another gives it.
    """

    def __init__(self, code: Any, function: Any) -> None:
        super().__init__(code, function.numbers, function.name, function.count_repeat)
        self.function, self.is_quiet = function, False
        self.bounds: Any = None
        self.follow(Habit())

    def use(self, way: Way) -> None:
        """Get the answers in this way from now on."""
        self.way, self.call = way, getattr(self, way)

    @property
    def habit(self) -> Habit:
        """What `follow` takes."""
        return Habit(self.way, self.for_gmpy2, self.last, self.warning)

    def follow(self, habit: Habit) -> None:
        """Be as new, but for this."""
        way, self.for_gmpy2, self.last, self.warning = habit
        self.accuracy = self.numbers.eps
        self.use(way)

    def resume(self, last: Estimate | None) -> None:
        """Go on from an earlier estimate, if there is one."""
        self.last = last
        self.use("estimate" if last else self.way)

    def find_out(self, x: Array) -> Any:
        """The answer of code that has not yet given a finite one."""
        answer = self.call_plainly(x.copy())
        if isinstance(answer, np.ma.MaskedArray):
            as_array(answer, f"the value of {self.name}")  # which raises if it is masked
        if non_finite_value(answer) is not None:
            return answer
        if has_subgradient(answer):
            self.use("call_plainly")
        elif (plain := _number(answer)) is not None:
            self.before_repeat()
            self.use("trace")
            try:
                answer = self.trace(x.copy())
            except _UNDERSTOOD:
                raise
            except Exception as error:  # which the plain x has not met with
                with naming(self.name):
                    raise DifferentiationError(f"{type(error).__name__}: {error}.") from error
            self._check_agreement(x, plain, answer[0])
        return answer

    def _check_agreement(self, x: Array, plain: Any, derived: Any) -> None:
        """Code that asks for the type of x, or turns what it cannot read into NaN, may compute
        something else from a traced x."""
        if abs(plain - derived) <= _AGREEMENT * max(1, abs(plain)):
            return
        self.before_repeat()
        if _number(self.call_plainly(x)) == plain:  # so the difference is no random noise
            with naming(self.name):
                raise DifferentiationError(
                    f"It returned {brief(plain, 8)} for a plain x, but {brief(derived, 8)} for a "
                    "traced one, which is no np.ndarray and holds no floats. Keep to NumPy's "
                    f"operations on x, with no test of its type; {OWN_SUBGRADIENT}."
                )

    def trace(self, x: Array) -> Any:
        """The value, and a subgradient unless it is not finite."""
        with naming(self.name):
            return self.differentiator(x)

    def fall_back(self, error: Exception, n: int) -> None:
        """Take differences from now on, since tracing has failed with this error."""
        self.warning = self.give_up_tracing(error, n)
        self.use("estimate")
        if self.warning and not self.is_quiet:
            warn(self.warning)

    def estimate(self, x: Array) -> Estimate | Real:
        """That at x, or the value if it is not finite."""

        def ask(point: Array) -> Real:
            self.before_repeat()
            return self.value(point)

        if not (value := self.value(x)) < math.inf:
            return value
        if abs(value) > NEAR_OVERFLOW and not self.numbers.wide:
            raise OverflowError("the value is too large to take differences of")
        stray = self.function.declared_error + self.function.extra_error / 4
        with np.errstate(all="ignore"):
            stencil = Stencil(ask, self.bounds, self.numbers, self.accuracy, stray, self.last)
            return stencil.estimate(x, value, self.last)

    def value(self, x: Array) -> Real:
        """In the tier's numbers, and +inf outside the domain."""
        try:
            answer = self.call_plainly(x.copy())
        except OverflowError:
            answer = math.inf
        if (value := non_finite_value(answer)) is not None:
            if value == -math.inf:
                self.function.refuse(x, value)
            return self.numbers.scalar(math.inf)
        answer = answer[0] if has_subgradient(answer) else answer
        value = as_number(answer, self.numbers, x, self.function.error)
        if value and (bits := bits_of_type(answer)):
            self.accuracy = max(self.accuracy, self.numbers.scalar(2) ** (1 - bits))
        return value

    def recheck(self, x: Array) -> tuple[Real, Array]:
        """The value with a slope that will pass, since a checkpoint knows it by values alone."""
        return self.value(x), self.function.anchor_gradient


def _number(answer: Any) -> Any:
    """An answer as an exact number, or None if it is not one."""
    try:
        return None if isinstance(answer, str) else exact(np.asarray(answer).item(), "the value")
    except (TypeError, ValueError, RuntimeError):
        return None


def _place(error: BaseException | None) -> str:
    """The user's innermost line in the earliest of a chain of errors that has one."""
    libraries = PACKAGE, *map(sysconfig.get_path, ("stdlib", "purelib"))
    place = ""
    while error:
        frames = traceback.extract_tb(error.__traceback__)
        for frame in (frame for frame in frames if not frame.filename.startswith(libraries)):
            place = f" past line {frame.lineno} of {frame.filename}"
            place += f", `{frame.line}`" if frame.line else ""
        error = error.__cause__
    return place
