"""Finding out how a user's Python function has to be called."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._autodiff.differentiate import Differentiator, call_passively, uncounted
from fastellipsoid._autodiff.errors import (
    OWN_SUBGRADIENT,
    DifferentiationError,
    NoSubgradientError,
    library_at_fault,
    naming,
)
from fastellipsoid._autodiff.untraced import Untraced
from fastellipsoid._autodiff.wide.array import WideArray
from fastellipsoid._core.errors import CallLimitError, NumberTypeError, OracleError
from fastellipsoid._core.float_errors import as_the_host_has_it
from fastellipsoid._core.numbers import Array, Numbers, as_array, brief, exact
from fastellipsoid._jit.user_code import TypingError
from fastellipsoid._problem.user.answers import has_subgradient, non_finite_value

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
    """Gets (value, subgradient) from a user's function. If its first finite answer is a value
    alone, it is differentiated from then on.

    Attributes:
        call: Takes an x that it may keep, and returns the answer, whose form is not yet checked.
        before_repeat: Called before each call of the user's code beyond the first at a point.
    """

    def __init__(
        self,
        code: Callable[..., Any],
        numbers: Numbers,
        name: str,
        before_repeat: Callable[[], None] = uncounted,
    ) -> None:
        self.code, self.numbers, self.name, self.before_repeat = code, numbers, name, before_repeat
        self._plain = as_the_host_has_it(code.fun if isinstance(code, Untraced) else code)
        self.call: Callable[[Array], Any] = self._find_out
        self.call_plainly: Callable[[Array], Any] = self._call_wide if numbers.wide else self._plain
        self.differentiator = Differentiator(code, numbers, before_repeat)
        self._for_gmpy2: bool | None = None  # as in `call_passively`, once that is needed

    @property
    def is_traced(self) -> bool:
        """Whether the function is differentiated."""
        return self.call == self._differentiate

    @property
    def habit(self) -> tuple[bool | None, bool | None]:
        """All that has been found out: whether it is traced, and how it takes mpfr."""
        return None if self.call == self._find_out else self.is_traced, self._for_gmpy2

    @habit.setter
    def habit(self, habit: tuple[bool | None, bool | None]) -> None:
        is_traced, self._for_gmpy2 = habit
        known = self._differentiate if is_traced else self.call_plainly
        self.call = self._find_out if is_traced is None else known

    def use(self, call: Callable[[Array], Any]) -> None:
        """Get the answers in this way from now on."""
        self.call = call

    def _find_out(self, x: Array) -> Any:
        answer = self.call_plainly(x.copy())
        if isinstance(answer, np.ma.MaskedArray):
            as_array(answer, f"the value of {self.name}")  # which raises if it is masked
        if non_finite_value(answer) is not None:
            return answer
        if has_subgradient(answer):
            self.call = self.call_plainly
        elif _number(answer) is not None:
            self.before_repeat()
            self.call = self._differentiate
            try:
                derived = self.call(x.copy())
            except _UNDERSTOOD:
                raise
            except Exception as error:  # which the plain x has not met with
                with naming(self.name):
                    raise DifferentiationError(f"{type(error).__name__}: {error}.") from error
            self._check_agreement(x, _number(answer), derived[0])
            return derived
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

    def _differentiate(self, x: Array) -> Any:
        with naming(self.name):
            return self.differentiator(x)

    def _call_wide(self, x: Array) -> Any:
        if self._for_gmpy2 is not None:
            with contextlib.suppress(*_TYPE_ERRORS):
                return call_passively(self.code, x, self.numbers, self._for_gmpy2)
            self._for_gmpy2 = None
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
                self._for_gmpy2 = for_gmpy2
                return answer
        cause = str(failure).strip().partition("\n")[0]
        message = f"{self.name} cannot take mpfr numbers: {cause}.{library_at_fault(failure)}"
        raise NumberTypeError(f"{message} {MPFR_ADVICE}") from failure


def _number(answer: Any) -> Any:
    """An answer as an exact number, or None if it is not one."""
    try:
        return None if isinstance(answer, str) else exact(np.asarray(answer).item(), "the value")
    except (TypeError, ValueError, RuntimeError):
        return None
