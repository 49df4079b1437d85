"""How long a step may be, and when a function is taken to fall without end."""

import math

from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Struct, stored
from fastellipsoid._methods.level.tuning import TUNING
from fastellipsoid._methods.region import FARTHEST, FIRST_RADIUS, LARGEST_RADIUS, PROBE_GROWTH

_LAST_STRETCH = 1e12  # the growth over which the fall of the value is judged
_WIDEST_STEP = 5  # radii: a longer step leaves a given ball, and the one twice as large


class Reach(Struct):
    """A limit on the entries of a step, which grows whenever it has only been in the way.

    A slope that is all but zero by accident asks for a vast step, at which a function may overflow
    or give NaN. A slope that is truly gentle costs a few more calls.

    Attributes:
        wanted: The length of the last step, before it was shortened.
        farthest: The limit at which the search ends.
        horizon, pulls: The distance to which trials are pulled back, and how often they were.
        mark_value, mark_wanted: The best value, and `wanted`, where the last stretch began.
    """

    saved = stored("limit", "wanted", "farthest", "mark_value", "mark_wanted")
    saved |= stored("horizon", "pulls")

    def __init__(self, start: Array, radius: Real, numbers: Numbers) -> None:
        self.limit = numbers.scalar(max(FIRST_RADIUS, abs(start).max()))
        self.farthest = numbers.scalar(min(FARTHEST * self.limit, LARGEST_RADIUS))
        if radius < math.inf:
            self.limit, self.farthest = _WIDEST_STEP * radius, numbers.scalar(math.inf)
        self.wanted = self.mark_wanted = numbers.scalar(0)
        self.mark_value = self.horizon = numbers.scalar(math.inf)
        self.pulls = 0

    def share(self) -> Real:
        """How much of the wanted step may be taken."""
        return self.limit / self.wanted if self.wanted > self.limit else 1

    def extend(self, value: Real) -> bool:
        """Allow longer steps, unless a given ball is in the way. Return whether."""
        if self.limit * _LAST_STRETCH <= self.farthest < math.inf:
            self.mark_value, self.mark_wanted = value, self.wanted
        self.limit *= PROBE_GROWTH if self.farthest < math.inf else 1
        return bool(self.farthest < math.inf)

    def has_grown(self) -> bool:
        """Whether steps have been allowed far beyond their first limit."""
        return bool(self.limit * FARTHEST > PROBE_GROWTH * self.farthest)

    def note_miss(self, offset: Array, is_blurred: bool) -> None:
        """Take in an infeasible point, by its offset from the start. `is_blurred` says that the
        rounding there has begun to show in its violation."""
        if is_blurred and self.horizon == math.inf:
            self.horizon = 2 * abs(offset).max()

    def pulled_back(self, offset: Array) -> Array | None:
        """Where a set is empty with no margin, steps run outwards until rounding is all that is
        left. So for a while only their directions are tried, whose cuts may show the conflict."""
        distance = abs(offset).max()
        if distance <= self.horizon or self.pulls > TUNING.pulls_per_variable * len(offset):
            return None
        self.pulls += 1
        return offset * (self.horizon / distance)

    def recedes(self) -> bool:
        """Whether the steps have grown with the distance, as when a function levels off."""
        return bool(self.wanted > self.mark_wanted * _LAST_STRETCH**0.5)

    def go_farther(self) -> bool:
        """Allow another stretch, if numbers can hold it."""
        if self.farthest >= LARGEST_RADIUS:
            return False
        stretch = min(_LAST_STRETCH * PROBE_GROWTH, LARGEST_RADIUS / self.farthest)
        self.farthest *= stretch * (1 + 1e-15)
        return True
