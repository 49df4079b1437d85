"""Second looks at an answer, before a bound is claimed for it.

Between the points of a run, curvature hides the error of a function whose terms cancel, such as
x'Px − 2q'x + c. Over a short enough step there is no curvature, and what is left is the error.
"""

from collections.abc import Generator
from copy import copy
from typing import Any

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


def audit_points(oracle: Oracle, reach: Array, point: Array) -> Generator[Array, Any, None]:
    """Yield a few points on a ray, for the oracle to probe. The functions note what they show.

    `reach` is the scale of each coordinate, beyond its own size.
    """
    if not (functions := oracle.user_functions()):
        return
    start = oracle.space.coordinates(point).copy()
    way = arbitrary_direction(len(start))
    yield from _allow_for_kinks(functions, start, start * way * (64 * oracle.numbers.eps))
    first = [(part.anchor.copy(), part.anchor_value) for part in functions]
    way = way * (oracle.space.sizes(start) + reach)
    for step in _STEPS:
        yield start + way * step
    # Values that have not moved at all are rounded more coarsely than these steps can show.
    for step in _FURTHER_STEPS:
        if not any(map(_is_stuck, functions, first)):
            break
        yield start + way * step
    for part in functions:
        part.audited_error = part.extra_error


def audit(oracle: Oracle, reach: Array) -> bool:
    """Audit the best point, checking every call. Return whether that shows an error."""
    before = {part: (part.stride, part.extra_error) for part in oracle.user_functions()}
    best = {name: copy(item) for name, item in Struct.state(oracle, "oracle").items()}
    oracle.check_every_call()
    try:
        for point in audit_points(oracle, reach, oracle.best):
            oracle.probe(point)
    except CallLimitError:
        raise
    except BaseException:
        # A resumed run does the audit again, and must begin it at the same point.
        Struct.set_state(oracle, "oracle", best)
        raise
    finally:
        for part, (stride, _) in before.items():
            part.stride = stride if part.noise == 0 else 1
    has_found_error = any(part.extra_error > error for part, (_, error) in before.items())
    return has_found_error or not oracle.is_convex()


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
    functions: list[CheckedFunction], start: Array, step: Array
) -> Generator[Array, Any, None]:
    """A residual that rounds to zero adds sign(0) to the subgradient, which hides its rounding.

    So take the slopes from a few roundings away, if they are much steeper.
    """
    terms = []
    for point in (start, start + step):
        yield point
        terms.append([absolute_dot(part.slopes, part.anchor) for part in functions])
    for part, here, beside in zip(functions, *terms, strict=True):
        if beside > 4 * here:
            part.extra_error = part.audited_error = max(part.extra_error, term_error(part) * beside)
        part.answer_slopes[:] = part.numbers.array(abs(part.slopes))
