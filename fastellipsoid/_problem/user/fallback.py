"""Differences in place of tracing, and their intervals as a function's account of its errors."""

import math
import sysconfig
import traceback
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fastellipsoid._autodiff.untraced import UntracedError
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._problem.function import usual_roundings
from fastellipsoid._problem.noise.allowance import slope_error, term_error
from fastellipsoid._problem.user import digits
from fastellipsoid._problem.user.answers import has_subgradient, non_finite_value
from fastellipsoid._problem.user.differences import Estimate, Stencil

_SLOPE_ERROR = 8  # times the root of a value's relative error, which is the usual one of a slope
_MOST_TRIES = 4


class Fallback:
    """Serves one `PythonFunction`, within these bounds.

    Attributes:
        last: The latest estimate; None while the function is not differenced.
        warning: Why it is, unless its user asked for that.
        is_quiet: Whether someone else gives the warning.
    """

    def __init__(self, function: Any, low: Array, high: Array) -> None:
        self.function, self.bounds, self.numbers = function, (low, high), function.numbers
        self.last: Estimate | None = None
        self.accuracy, self.warning, self.is_quiet = self.numbers.eps, "", False

    def begin(self, error: Exception, x: Array) -> Any:
        """The answer at a point where tracing has failed."""
        caller, is_asked = self.function.caller, isinstance(error, UntracedError)
        if not is_asked:
            caller.before_repeat()
        caller.use(self.estimate)
        self.warning = "" if is_asked else _warning(self.function.name, error, len(x))
        if self.warning and not self.is_quiet:
            warnings.warn(self.warning, stacklevel=1)
        return caller.call(x)

    def resume(self, last: Estimate | None) -> None:
        """Go on from an earlier estimate, if there is one."""
        self.last = last
        if last:
            self.function.caller.use(self.estimate)

    def estimate(self, x: Array) -> Estimate | Real:
        """That at x, or the value if it is not finite."""
        function = self.function

        def ask(point: Array) -> Real:
            function.caller.before_repeat()
            return self.value(point)

        if not (value := self.value(x)) < math.inf:
            return value
        stray = function.declared_error + function.extra_error / 4
        estimate = self.last
        for _ in range(_MOST_TRIES):
            stencil = Stencil(ask, self.bounds, self.numbers, self.accuracy, stray, estimate)
            with np.errstate(all="ignore"):
                estimate = stencil.estimate(x, value)
            if not stencil.was_misled:
                break
        assert estimate
        return estimate

    def value(self, x: Array) -> Real:
        """In the tier's numbers, and +inf outside the domain."""
        try:
            answer = self.function.caller.call_plainly(x.copy())
        except OverflowError:
            answer = math.inf
        if (value := non_finite_value(answer)) is not None:
            if value == -math.inf:
                self.function.refuse(x, value)
            return self.numbers.scalar(math.inf)
        answer = answer[0] if has_subgradient(answer) else answer
        if (value := self.function.number(answer, x)) and (bits := digits.bits_of_type(answer)):
            self.accuracy = max(self.accuracy, self.numbers.scalar(2) ** (1 - bits))
        return value

    def take(self, estimate: Estimate) -> tuple[Real, Array]:
        """Enter an estimate in the function's account, and return its value and its gradient."""
        function, x, last = self.function, estimate.point, self.last
        function.accuracy = max(function.accuracy, _SLOPE_ERROR * self.accuracy**0.5)
        function.roundings = float(usual_roundings(len(x)) * self.accuracy / function.accuracy)
        # The allowance for a slope is a share of its terms, so a wide interval takes large ones.
        sizes, share = abs(estimate.gradient), term_error(function)
        function.slopes = np.maximum(sizes, estimate.widths / slope_error(function.accuracy))
        function.unseen_size = (2 * estimate.error + estimate.sag) / share
        function.sag = estimate.sag + estimate.error + share * (function.slopes * abs(x)).sum()
        function.blur = estimate.blur(last.point) + last.blur(x) if last else 0 * share
        function.convex, function.stride = function.convex and estimate.noise < math.inf, 1
        self.last = estimate
        return estimate.value, estimate.gradient


def _warning(name: str, error: BaseException, n: int) -> str:
    cause = str(error).rpartition("none can be derived. ")[2].partition("\n")[0]
    return (
        f"{name[0].upper()}{name[1:]} cannot be traced{_place(error)}. {cause} Its slopes come "
        f"from differences instead, at about {3 * n + 4} calls for each point. To choose that, "
        "and have no warning, pass fe.differences(fun)."
    )


def _place(error: BaseException | None) -> str:
    """The user's innermost line in the earliest of a chain of errors that has one."""
    libraries = str(Path(__file__).parents[2]), *map(sysconfig.get_path, ("stdlib", "purelib"))
    place = ""
    while error:
        frames = traceback.extract_tb(error.__traceback__)
        for frame in (frame for frame in frames if not frame.filename.startswith(libraries)):
            place = f" past line {frame.lineno} of {frame.filename}"
            place += f", `{frame.line}`" if frame.line else ""
        error = error.__cause__
    return place
