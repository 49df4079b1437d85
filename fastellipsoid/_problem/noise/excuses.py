"""How much of a constraint's violation may be put down to its rounding and its noise."""

from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.vectors import absolute_dot
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.noise.allowance import slope_error, stray_error, term_error, terms_at

_FAINT = 1e-4  # of a constraint's first terms: louder noise is no reason to pass a violation
FAR = 1e6  # times those terms: nor is the rounding of larger ones that are out of sight


@portable
def excused_violation(constraint: Function, sizes: Vector, first_terms: Real) -> Real:
    """That at a point of these `sizes`. It had `first_terms` where it was first violated."""
    share, loudest = term_error(constraint), _loudest(constraint)
    most = loudest * first_terms
    if loudest < _FAINT:  # with float32's digits, a drift along the edge would excuse all
        most += share * absolute_dot(constraint.gradient, sizes)
    rounding = share * terms_at(constraint, sizes) - constraint.sag
    return min(rounding + stray_error(constraint), most)


@portable
def exceeds_sure_terms(constraint: Function, value: Real, x: Vector) -> bool:
    """Whether nothing can excuse it. Slopes from differences count as far as they are sure."""
    doubt = 2 * slope_error(constraint.accuracy) * absolute_dot(constraint.slopes, x)
    return value > _loudest(constraint) * (absolute_dot(constraint.gradient, x) - doubt)


@portable
def _loudest(constraint: Function) -> Real:
    return min(_FAINT, term_error(constraint) * FAR)
