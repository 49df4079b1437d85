"""The allowance for rounding, which every method asks for here.

After `evaluate(x)` has returned `value`, the true function f is taken to satisfy, for every y,

    f(y) ≥ value + gradient·(y − x) − error,
    error = accuracy·(K·(size + |slopes|·|x|) + 2·|slopes|·|y − x|) + extra_error + declared_error,

where K is `roundings`, and the other names are those of the `Function`.
"""

from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.vectors import absolute_dot
from fastellipsoid._problem.function import Function

SLOPE_ROUNDINGS = 2  # in each entry of a subgradient
# Weighted subgradients cancel if their sum is within this many further roundings of its terms.
CANCELLING_ROUNDINGS = 32


@portable
def term_error(function: Function) -> Real:
    """The error of a value, as a share of its terms."""
    return function.roundings * function.accuracy


@portable
def slope_error(accuracy: Real) -> Real:
    """The error of an entry of a subgradient, as a share of its `slopes`."""
    return SLOPE_ROUNDINGS * accuracy


@portable
def cancelling_error(accuracy: Real, eps: Real) -> Real:
    """The share of its `slopes` by which a subgradient may move, to make a sum cancel."""
    return slope_error(accuracy) + CANCELLING_ROUNDINGS * eps


@portable
def stray_error(function: Function) -> Real:
    """The error that is not rounding of the visible terms: what was seen, and what was declared."""
    return function.extra_error + function.declared_error


@portable
def terms_at(function: Function, x: Vector) -> Real:
    """The magnitude of the terms of the last value, which was taken at x."""
    return function.size + absolute_dot(function.slopes, x)


@portable
def value_error(function: Function, x: Vector) -> Real:
    """The error of the last value, which was taken at x."""
    return term_error(function) * terms_at(function, x) + stray_error(function)
