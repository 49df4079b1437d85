"""An ellipsoid to cut by hand, for a separation oracle of one's own."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._backends.registry import backend_for
from fastellipsoid._backends.threads import check_threads, heed_other_threads
from fastellipsoid._backends.tier import new_shape
from fastellipsoid._core.float_errors import with_defaults
from fastellipsoid._core.numbers import Array, Numbers, Real, exact, exact_array, positive
from fastellipsoid._jit.mirror import CAN_READ_ARRAYS, direct_call
from fastellipsoid._jit.ndarrays import data_of, floats_at, is_like
from fastellipsoid._jit.struct import Struct, Vector, portable, portable_with, stored
from fastellipsoid._jit.vectors import norm
from fastellipsoid._methods.body import Body

_CUT, _EMPTY, _NOT_FINITE, _TOO_THIN = range(4)
_FLOAT64 = np.dtype(np.float64)
_NO_DEPTH = 0
_LARGEST_QUICK = 200  # dimensions; a longer cut lets go of the GIL


class _Knife(Struct):
    """One whole cut, so that float64 needs a single call into compiled code."""

    body: Body
    log_change: float  # of the volume, over all cuts
    thinnest: Real  # the least ‖B'g‖/‖g‖ that the shape can represent
    model: int  # the address of a plain vector

    saved = stored("log_change")

    def __init__(self, body: Body) -> None:
        self.body, self.log_change = body, 0.0
        self.thinnest = min(body.shape.eps**2, 2.0**-300)
        self.vector = np.zeros(body.n)
        self.model = id(self.vector)

    @portable
    def cut(self, g: Vector, depth: Real) -> int:
        body, length = self.body, norm(g)
        if not (length < math.inf and abs(depth) < math.inf):
            return _NOT_FINITE
        if body.needs_survey():
            body.survey()
        along = body.project(g, length)
        width = body.radius() * along
        if depth > width:
            return _EMPTY
        if length == 0 or (depth < 0 and depth * body.n <= -width):
            return _CUT
        if along < self.thinnest * length:
            return _TOO_THIN
        growth = body.growth
        body.cut(float(depth / width) if depth != 0 else 0.0, 1.0)
        self.log_change += math.log(body.beta) + body.n * math.log(body.growth / growth)
        return _CUT

    @portable_with(nogil=False)
    def cut_object(self, g: int, depth: float) -> bool:
        """Make a float64 cut, if g is the address of a plain vector. False changes nothing."""
        if not is_like(g, self.model):
            return False
        return self.cut(floats_at(data_of(g), self.body.n), depth) == _CUT


@with_defaults
def _cut_in_context(knife: _Knife, numbers: Numbers, g: Array, depth: Real) -> int:
    with numbers.context():
        return knife.cut(g, depth)


class Ellipsoid:
    """An ellipsoid that starts as a ball and shrinks with each cut.

    Args:
        center: The ball's centre.
        radius: Its radius.
        precision: "float64", "dd", "qd", a number of bits, or a registered name.
        threads: The number of threads. None chooses by the dimension.
    """

    def __init__(
        self, center: Any, radius: Any, precision: str | int = "float64", threads: int | None = None
    ) -> None:
        point = np.atleast_1d(exact_array(center, "center"))
        if point.ndim != 1 or point.size == 0:
            raise ValueError(f"center must be a vector with entries, but has shape {point.shape}")
        self._numbers = numbers = backend_for(precision).numbers
        self._n = n = len(point)
        self._precision, self._threads = precision, threads
        size = numbers.scalar(positive(radius, "radius"))
        if not 0 < size < math.inf:
            raise ValueError("radius is beyond the range of float64; use a higher precision")
        with numbers.context():
            body = Body(new_shape(precision, point, check_threads(threads)), size, numbers)
        log_radius = math.log(body.growth) + body.exponent * math.log(2)
        self._log_ball = n * (log_radius + math.log(math.pi) / 2) - math.lgamma(n / 2 + 1)
        self._knife = _Knife(body)
        self._knife.prepared(numbers)
        self._cut: Callable[..., int] = self._knife.cut
        self._quick_cut: Callable[..., bool] | None = None
        if numbers.wide:
            self._cut = functools.partial(_cut_in_context, self._knife, numbers)
        elif CAN_READ_ARRAYS and n <= _LARGEST_QUICK:
            self._quick_cut = direct_call(self._knife, _Knife.cut_object)

    @property
    def center(self) -> Array:
        """A copy of the centre."""
        with self._numbers.context():
            return self._knife.body.shape.center.copy()

    @property
    def log_volume(self) -> float:
        """The natural logarithm of the volume."""
        return self._log_ball + self._knife.log_change

    @with_defaults
    def width(self, g: Any) -> Real:
        """The largest g·(x − center) over the ellipsoid: half its width along g, times ‖g‖."""
        body, vector = self._knife.body, self._vector(g)
        heed_other_threads()
        with self._numbers.context():
            return body.radius() * body.project(vector, norm(vector))

    def cut(self, g: Any, depth: Any = _NO_DEPTH) -> bool:
        """Shrink to the least ellipsoid that holds the points with g·(x − center) + depth ≤ 0.

        Returns False, and changes nothing, if there are no such points. A cut that is too
        shallow to help (depth ≤ −width/n) changes nothing either, and one that is very deep
        still keeps 1% of the width.

        Raises:
            FloatingPointError: If the ellipsoid is far too thin along g for its precision.
        """
        # In float64 the checks are much of a small cut, so a kernel makes those of the common case.
        quick_cut, is_float = self._quick_cut, type(depth) is float or depth is _NO_DEPTH
        if is_float and quick_cut and quick_cut(id(g), depth):
            return True
        is_plain = type(g) is np.ndarray and g.dtype is _FLOAT64 and g.strides == (8,)
        if not is_plain or len(g) != self._n:
            g = self._vector(g)
        if (type(depth) is not int or depth) and not isinstance(depth, float):
            depth = self._numbers.scalar(exact(depth, "depth"))
        heed_other_threads()
        outcome = self._cut(g, depth)
        if outcome <= _EMPTY:
            return outcome == _CUT
        if outcome == _NOT_FINITE:
            raise ValueError("g and depth must be finite")
        raise FloatingPointError(
            f"the ellipsoid is too thin along g to be cut at precision={self._precision!r}"
        )

    def _vector(self, g: Any) -> Array:
        vector = np.atleast_1d(exact_array(g, "g"))
        if vector.shape != (self._n,):
            raise ValueError(f"g must have shape ({self._n},), not {vector.shape}")
        return self._numbers.array(vector) if vector.dtype == object else vector

    def __getstate__(self) -> dict[str, Any]:
        with self._numbers.context():
            state = self._knife.body.state("body") | self._knife.state("knife")
        return state | {"tier": (self._precision, self._threads), "log_ball": self._log_ball}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Ellipsoid.__init__(self, state["body.center"], 1, *state["tier"])
        self._log_ball = state["log_ball"]
        self._knife.set_state("knife", state)
        with self._numbers.context():
            self._knife.body.set_state("body", state)

    def __repr__(self) -> str:
        return (
            f"<Ellipsoid: {self._n} dimensions, precision={self._precision!r}, "
            f"log_volume={self.log_volume:.6g}>"
        )
