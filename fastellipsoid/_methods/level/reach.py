"""How long a step may be, and when a function is taken to fall without end."""

import math

from fastellipsoid._backends.elementwise import largest
from fastellipsoid._core.numbers import Numbers, Real
from fastellipsoid._jit.struct import Struct, portable, stored
from fastellipsoid._methods.region import FARTHEST, FIRST_RADIUS, LARGEST_RADIUS, PROBE_GROWTH
from fastellipsoid._problem.oracle import Oracle

_LAST_STRETCH = 1e12  # the growth over which the fall of the value is judged
_WIDEST_STEP = 5  # radii: a longer step leaves a given ball, and the one twice as large


class Reach(Struct):
    """A limit on the entries of a step, which grows whenever it has only been in the way.

    A slope that is all but zero by accident asks for a vast step, at which a function may overflow
    or give NaN. A slope that is truly gentle costs a few more calls.

    Attributes:
        wanted: The length of the last step, before it was shortened.
        farthest: The limit at which the search ends, and `is_spent` is set.
        mark_value, mark_wanted: The best value, and `wanted`, where the last stretch began.
    """

    limit: Real
    wanted: Real
    farthest: Real
    mark_value: Real
    mark_wanted: Real
    is_spent: bool

    saved = stored("limit", "wanted", "farthest", "mark_value", "mark_wanted", "is_spent")

    def __init__(self, oracle: Oracle, numbers: Numbers) -> None:
        self.limit = numbers.scalar(max(FIRST_RADIUS, largest(oracle.best)))
        self.farthest = numbers.scalar(min(FARTHEST * self.limit, LARGEST_RADIUS))
        if oracle.ball.radius < math.inf:
            self.limit, self.farthest = _WIDEST_STEP * oracle.ball.radius, numbers.scalar(math.inf)
        self.wanted = self.mark_wanted = numbers.scalar(0)
        self.mark_value, self.is_spent = numbers.scalar(math.inf), False

    @portable
    def share_of(self, length: Real) -> Real:
        """How much of a step may be taken, whose largest entry is this."""
        self.wanted = length
        return self.limit / length if length > self.limit else 0 * length + 1

    @portable
    def extend(self, value: Real) -> None:
        """The last step met nothing new; if it was shortened, allow a longer one."""
        if self.wanted > self.limit and self.farthest < math.inf:
            if self.limit * _LAST_STRETCH <= self.farthest:
                self.mark_value, self.mark_wanted = value, self.wanted
            self.limit *= PROBE_GROWTH
            self.is_spent = self.limit > self.farthest

    def recedes(self) -> bool:
        """Whether the steps have grown with the distance, as when a function levels off."""
        return bool(self.wanted > self.mark_wanted * _LAST_STRETCH**0.5)

    def go_farther(self) -> bool:
        """Allow another stretch, if numbers can hold it."""
        if self.farthest >= LARGEST_RADIUS:
            return False
        self.farthest = min(
            self.farthest * _LAST_STRETCH * PROBE_GROWTH, self.farthest * 0 + LARGEST_RADIUS
        )
        self.is_spent = False
        return True
