"""A convex function as a method sees it, with an account of its rounding error."""

import math
import sys
from typing import Any, cast

from fastellipsoid._core.errors import CallLimitError
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Struct, Vector, portable, stored, virtual


def usual_roundings(n: int) -> float:
    """How many roundings are taken to add up in a function of n variables."""
    return 2 + math.sqrt(n)


class Function(Struct):
    """A convex function of n variables. The base class is the zero function.

    `allowance` turns its account into the error of a cut.

    Attributes:
        gradient: The subgradient. Above float64 it may be replaced by a float64 array.
        slopes: For each entry of the subgradient, the magnitude of the terms summed into it.
            Where nothing is known of those, this is the very array `gradient`.
        size: The magnitude of the terms of the value that do not scale with x.
        sag: How much of the cut's error is none of the value's own.
        accuracy: The relative error of one of the function's operations.
        roundings: How many such errors are taken to add up.
        extra_error: Further error, which the function has been seen to make.
        declared_error: Further error, which the user has declared.
        answer_slopes: Its `slopes` next to the answer. A certificate, which picks the most
            favourable cuts, takes none of them to have smaller terms than these.
        span: As a constraint, it also asks that `value` ≥ −span.
        row, side, limit: For linear rows, the one that spoke, 1 or −1 for its upper or lower
            limit, and that limit.
        tolerance: As a constraint, the violation that the user accepts; negative if not said.
        convex: False once its values and subgradients have contradicted convexity.
        calls: How often the user's code was called.
        most_calls: How often it may be.
    """

    gradient: Vector
    slopes: Vector
    size: Real
    sag: Real
    accuracy: Real
    roundings: float
    extra_error: Real
    declared_error: Real
    answer_slopes: Vector
    span: Real
    row: int
    side: int
    limit: Real
    tolerance: Real
    convex: bool
    calls: int
    most_calls: int

    saved = stored("accuracy", "answer_slopes", "calls", doubt="extra_error")
    calls_python = is_exhausted = is_users = gives_rows = False
    refusal = "returned the value inf"  # why a point last counted as outside, and what was raised
    primal = cast("Any", None)  # the solution of the subproblem behind the last answer
    terms, has_terms = cast("Any", None), False  # a sum's last round
    cause = cast("Exception | None", None)
    may_vanish = False  # whether an entry of its subgradient may be nothing but rounding

    def __init__(self, n: int, numbers: Numbers, name: str) -> None:
        self.name, self.numbers = name, numbers
        self.gradient = self.slopes = numbers.zeros(n)
        self.answer_slopes = numbers.zeros(n)
        self.size = self.sag = self.extra_error = self.declared_error = numbers.scalar(0)
        self.accuracy, self.roundings = numbers.eps, usual_roundings(n)
        self.span, self.tolerance = numbers.scalar(math.inf), numbers.scalar(-1)
        self.row, self.side, self.limit = 0, 1, self.size
        self.convex, self.calls, self.most_calls = True, 0, sys.maxsize

    @virtual
    @portable
    def evaluate(self, x: Vector) -> Real:
        """Return the value at x, and set `gradient`, `slopes` and `size`. x is left as it is.

        A value of +inf means that x is outside the domain, and says nothing else.
        """
        return self.size

    @portable
    def reserve(self, calls: int) -> None:
        """Raise unless there may be this many more calls."""
        if self.calls > self.most_calls - calls:
            self.exhaust()

    @virtual
    def exhaust(self) -> None:
        """Raise for a call beyond the limit."""
        self.is_exhausted = True
        raise CallLimitError

    @property
    def is_traced(self) -> bool:
        """Whether it is a user's code that we differentiate."""
        return False

    @property
    def is_differenced(self) -> bool:
        """Whether it is or has a user's code, of which we have only values."""
        return any(leaf is not self and leaf.is_differenced for leaf in self.leaves())

    @property
    def has_short_slopes(self) -> bool:
        """Whether a subgradient has fewer digits than its value, as one from differences has."""
        return any(leaf.is_users and leaf.roundings < 1 for leaf in self.leaves())

    def hold(self, low: Array, high: Array) -> None:
        """Be told the bounds, in these numbers. A variable that is fixed needs no slope."""

    def close(self) -> None:
        """End the processes that it has started."""

    def complaint(self) -> str:
        """What the user should know about this function if rounding ends the solve."""
        return ""

    def leaves(self) -> list["Function"]:
        """The functions that this one is made of, which are not made of others."""
        return [self]
