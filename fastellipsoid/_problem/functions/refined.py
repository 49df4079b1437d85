"""A built-in function at float64 points, evaluated in more digits."""

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import FLOAT64, Array
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.noise.allowance import value_error
from fastellipsoid._problem.problem import Term

_BITS = 128
_VALUE_ROUNDINGS = 2


class Refined(Function):
    """Large terms that cancel, as timestamps beside an intercept do, cost this no digits.

    Raises:
        ValueError: If the function cannot be stated in more digits.
    """

    calls_python = True

    def __init__(self, term: Term, plain: Function, threads: int | None) -> None:
        super().__init__(len(plain.gradient), FLOAT64, plain.name)
        tier = Tier.choose(_BITS, 0, threads)
        with tier.numbers.context():
            self.inner = term.bind(len(plain.gradient), tier)
        self.slopes, self.roundings = FLOAT64.zeros(len(plain.gradient)), 0.0
        self.calls, self.most_calls = plain.calls, plain.most_calls
        self.declared_error = plain.declared_error

    def evaluate(self, x: Array) -> float:
        inner = self.inner
        with inner.numbers.context():
            point = inner.numbers.array(x)
            value = float(inner.evaluate(point))
            self.gradient[:] = inner.gradient
            self.slopes[:] = abs(self.gradient) + abs(inner.slopes) * (inner.accuracy / FLOAT64.eps)
            error = float(value_error(inner, point))
        self.calls, self.size = self.calls + 1, abs(value)
        self.extra_error = error + _VALUE_ROUNDINGS * FLOAT64.eps * self.size
        return value
