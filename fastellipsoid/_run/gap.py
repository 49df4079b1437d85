"""The gap that is accepted."""

from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import portable


@portable
def value_scale(value: Real) -> Real:
    """What `tol` is a share of: the value's magnitude, or 1 if that is more."""
    return max(1, abs(value))


@portable
def accepted_gap(tol: Real, value: Real) -> Real:
    """How far above the minimum `tol` allows this value to be."""
    return tol * value_scale(value)
