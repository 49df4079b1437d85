"""The balls in which a method looks for a minimiser: the first, and those that follow it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._core.result import Status
from fastellipsoid._jit.vectors import norm
from fastellipsoid._problem.oracle import Oracle

# A best point beyond this share of a given radius may be there because of the edge.
NEAR_EDGE = 0.97
# Near the edge, a gain counts from this share of the function's variation. Else a tolerance that
# is loose beside that variation would hide a radius that is too small.
EDGE_RESOLUTION = 1e-6
# With no radius given, each ball is this much larger than the last. Small steps come first,
# since a function such as exp overflows far from its minimum.
GROWTH = (10,) * 4 + (100,) * 4 + (10**6,) * 4
# Wider bounds, such as ±1e20, stand for none. A ball that covered them would cost its digits.
_WIDEST_BOX = 1e3


class Answer(NamedTuple):
    """How the run in one ball stands."""

    status: Status
    x: Array
    fun: Real
    bound: Real
    radius: Real

    def state(self, prefix: str) -> dict[str, Any]:
        """What a checkpoint keeps."""
        return {f"{prefix}.{name}": item for name, item in self._asdict().items()}

    @classmethod
    def of_state(cls, prefix: str, state: Mapping[str, Any]) -> "Answer":
        """The answer that a checkpoint kept."""
        status, *rest = (state[f"{prefix}.{name}"] for name in cls._fields)
        return cls(Status(status), *rest)


def box_radius(oracle: Oracle) -> Real:
    """The radius that covers the bounds."""
    box, x0 = oracle.box, oracle.ball.center
    return norm(np.maximum(box.high - x0, x0 - box.low)) * (1 + 1e-12)


def first_radius(oracle: Oracle, given: Any) -> Real:
    """The user's exact radius; for None, one that covers the bounds or suits x0."""
    numbers = oracle.numbers
    if given is not None:
        radius = numbers.scalar(given)
        if not 0 < radius < math.inf:
            raise ValueError("radius is beyond the range of float64; use a higher precision")
        return radius
    nearest, x0 = oracle.space.origin.copy(), oracle.ball.center
    oracle.box.clip(nearest)
    natural = max(numbers.scalar(10), norm(x0), 2 * norm(nearest - x0))
    if (radius := box_radius(oracle)) <= _WIDEST_BOX * natural:
        return radius or numbers.scalar(1)
    return natural
