"""Second looks at an answer, before a bound is claimed for it.

Between the points of a run, curvature hides the error of a function whose terms cancel, such as
x'Px − 2q'x + c. Over a short enough step there is no curvature, and what is left is the error.
"""

from copy import deepcopy

import numpy as np

from fastellipsoid._core.errors import CallLimitError
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import Struct
from fastellipsoid._jit.vectors import absolute_dot, arbitrary_direction, dot, norm
from fastellipsoid._problem.noise.allowance import term_error
from fastellipsoid._problem.oracle import Oracle
from fastellipsoid._problem.user.checked import CheckedFunction

# From a few roundings of float64, which show cancellation, to a few of float32.
_STEPS = 2.0 ** np.arange(-46, -17, 4)
_FURTHER_STEPS = 2.0 ** np.arange(-14, 40, 3)
_NEAR = 64  # a constraint within this many of its errors from zero may have decided the answer


def audit(oracle: Oracle, reach: Array, point: Array | None = None) -> bool:
    """Examine a few points on a ray from a point, or the best one. True if that shows an error.

    `reach` is the scale of each coordinate, beyond its own size.
    """
    functions = oracle.user_functions()
    if not functions:
        return False
    before = [(part.stride, part.extra_error) for part in functions]
    for part in functions:
        part.stride = 1
    space = oracle.space
    start = space.coordinates(oracle.best if point is None else point).copy()
    sizes = space.sizes(start) + reach
    arbitrary = arbitrary_direction(len(start))
    best = deepcopy(Struct.state(oracle, "oracle"))
    try:
        _allow_for_kinks(oracle, functions, start, start * arbitrary)
        first = [(part.anchor.copy(), part.anchor_value) for part in functions]
        for step in _STEPS:
            oracle.probe(start + sizes * arbitrary * step)
        # Values that have not moved at all are rounded more coarsely than these steps can show.
        for step in _FURTHER_STEPS:
            if not any(map(_is_stuck, functions, first)):
                break
            oracle.probe(start + sizes * arbitrary * step)
    except CallLimitError:
        raise
    except BaseException:
        # A resumed run does the audit again, and must begin it at the same point.
        Struct.set_state(oracle, "oracle", best)
        raise
    finally:
        for part, (stride, _) in zip(functions, before, strict=True):
            part.stride = stride if part.noise == 0 else 1
    for part in functions:
        part.audited_error = part.extra_error
    has_found_error = any(
        part.extra_error > extra_error
        for part, (_, extra_error) in zip(functions, before, strict=True)
    )
    return has_found_error or not all(function.convex for function in oracle.functions)


def _is_stuck(function: CheckedFunction, first: tuple[Array, Real]) -> bool:
    point, value = first
    change = abs(dot(function.anchor_gradient, function.anchor - point))
    rounding = term_error(function) * (abs(value) + absolute_dot(function.anchor_gradient, point))
    return bool(function.anchor_value == value and change > rounding)


def boundary_error(oracle: Oracle) -> Real:
    """How much the best value may owe to the noise of the constraints that it lies on."""
    distance = 0
    for constraint in oracle.functions[oracle.screens : -1]:
        if constraint.extra_error > 0:
            room = max(constraint.tolerance, 0) - constraint.evaluate(oracle.best)
            if room <= _NEAR * constraint.extra_error and (slope := norm(constraint.gradient)) > 0:
                distance += constraint.extra_error / slope
    if distance == 0:
        return distance
    oracle.objective.evaluate(oracle.best)
    return distance * norm(oracle.objective.gradient)


def _allow_for_kinks(
    oracle: Oracle, functions: list[CheckedFunction], start: Array, ray: Array
) -> None:
    """A residual that rounds to zero adds sign(0) to the subgradient, which hides its rounding.

    So take the slopes from a few roundings away, if they are much steeper.
    """
    terms = []
    for point in (start, start + ray * (64 * oracle.numbers.eps)):
        oracle.probe(point)
        terms.append([absolute_dot(part.slopes, part.anchor) for part in functions])
    for part, here, beside in zip(functions, *terms, strict=True):
        if beside > 4 * here:
            part.extra_error = part.audited_error = max(part.extra_error, term_error(part) * beside)
        part.answer_slopes[:] = part.numbers.array(abs(part.slopes))
