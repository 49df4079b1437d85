"""The gap that is accepted."""

import math
from typing import NamedTuple

from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import portable

_TOWARDS_TARGET = 0.9  # of the way down to a target: a gap this small shows it out of reach
_USUAL_TOL = 1e-8


@portable
def value_scale(value: Real) -> Real:
    """What `tol` is a share of, with no `atol`: the value's magnitude, or 1 if that is more."""
    return max(1, abs(value))


@portable
def accepted_gap(tol: Real, value: Real) -> Real:
    """How far above the minimum `tol` allows this value to be."""
    return tol * value_scale(value)


@portable
def refuting_gap(value: Real, target: Real) -> Real:
    """A gap at this value that puts the bound above a target. A vast one would mislead a search."""
    if not -math.inf < target < value < math.inf:
        return 0 * value if abs(value) < math.inf else 0.0
    return min(_TOWARDS_TARGET * (value - target), value_scale(value))


class Tolerance(NamedTuple):
    """`tol`, `atol`, and the target that a bound may show to be out of reach, or −inf."""

    relative: Real
    absolute: Real
    target: Real = -math.inf

    @property
    def is_on(self) -> bool:
        """Whether any gap is accepted."""
        return bool(self.relative > 0 or self.absolute > 0)

    @property
    def unit(self) -> Real:
        """The least size that values are taken to have."""
        return min(1, self.absolute / (self.relative or _USUAL_TOL)) if self.is_on else 1

    def gap(self, value: Real) -> Real:
        """How far above the minimum this value may be, for `optimal`."""
        return max(self.absolute, self.relative * abs(value))

    def enough(self, value: Real) -> Real:
        """The gap at which a search may end: that one, or one that settles the target."""
        return max(self.gap(value), refuting_gap(value, self.target))
