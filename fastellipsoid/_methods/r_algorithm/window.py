"""What a number of line searches in a row have seen."""

import math

from fastellipsoid._core.numbers import Numbers, Real
from fastellipsoid._jit.struct import Struct, portable, stored
from fastellipsoid._problem.noise.allowance import value_error
from fastellipsoid._problem.oracle import Oracle


@portable
def rounding(oracle: Oracle) -> Real:
    """The error of the oracle's last value."""
    return value_error(oracle.functions[oracle.source], oracle.x)


class Window(Struct):
    """The extremes of the searches since the last review.

    Attributes:
        swing: The most that a search could have lowered the objective, to first order.
        push: The same for the searches that began outside a constraint.
        stride: The length of the longest search.
        lowest: The lowest value at a feasible point.
        noise: The rounding error of that value.
        nearest: The least distance by which a point missed the constraints.
        blur: The error of that distance.
        blocked: Whether a constraint or a bound has turned a search.
    """

    searches: int
    swing: Real
    push: Real
    stride: Real
    lowest: Real
    noise: Real
    nearest: Real
    blur: Real
    blocked: bool

    saved = stored(
        *("searches", "swing", "push", "stride"),
        *("lowest", "noise", "nearest", "blur"),
        *("blocked",),
    )

    def __init__(self, numbers: Numbers) -> None:
        self.numbers = numbers
        self.clear()

    def clear(self) -> None:
        """Begin anew."""
        self.searches, self.blocked = 0, False
        self.swing = self.push = self.stride = self.noise = self.blur = self.numbers.scalar(0)
        self.lowest = self.nearest = self.numbers.scalar(math.inf)

    @portable
    def note_point(self, oracle: Oracle, feasible: bool) -> None:
        """Take in the oracle's last answer."""
        if feasible:
            if oracle.value <= self.lowest:
                self.lowest, self.noise = oracle.value, rounding(oracle)
            return
        self.blocked = True
        if oracle.value < self.nearest * oracle.slope:
            self.nearest, self.blur = oracle.value / oracle.slope, rounding(oracle) / oracle.slope

    @portable
    def note_search(self, began_feasible: bool, swing: Real, stride: Real) -> None:
        """Take in a search that has ended."""
        self.searches, self.stride = self.searches + 1, max(self.stride, stride)
        if began_feasible:
            self.swing = max(self.swing, swing)
        else:
            self.push = max(self.push, swing)
