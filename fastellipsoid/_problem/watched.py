"""Checking each answer of a user's function against the one before."""

import math
from typing import ClassVar

import numpy as np

from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array, Numbers, Real, brief, is_finite
from fastellipsoid._jit.struct import Vector, portable, virtual
from fastellipsoid._jit.vectors import absolute_dot, copy, dot, norm, subtract
from fastellipsoid._problem.function import Function

_EAGER_CALLS = 128  # each of the first calls is checked, whatever the stride
_SAFETY = 16  # an error that was seen is taken to be this much smaller than the worst


class Watched(Function):
    """A user's function, which may be wrong.

    Convexity demands gₐ·(x − a) ≤ f(x) − f(a) ≤ gₓ·(x − a) for the last point checked, a. A
    breach that is tiny beside the function's values or its variation is noise, and goes into
    `doubt`. A larger one means that the function is not convex.
    """

    stride: int  # every so many calls are checked; a power of two
    anchor: Vector
    anchor_gradient: Vector
    anchor_value: Real
    step: Vector
    noise_limit: Real  # the largest breach that counts as noise; negative until it is known
    noise: Real  # the largest breach seen
    relative_noise: Real  # and the largest as a share of the terms it came from

    saved: ClassVar[tuple[str, ...]] = (
        *Function.saved,
        *("stride", "anchor", "anchor_gradient", "anchor_value"),
        *("noise_limit", "noise", "relative_noise"),
    )

    def __init__(self, n: int, numbers: Numbers, name: str) -> None:
        super().__init__(n, numbers, name)
        self.anchor, self.anchor_gradient, self.step = numbers.zeros((3, n))
        self.anchor_value = self.noise = self.relative_noise = numbers.scalar(0)
        self.stride, self.noise_limit = 8, numbers.scalar(-1)

    @virtual
    def call(self, x: Vector) -> Real:
        """Call the user's code on a copy of x. Return its value and set `gradient`."""
        raise NotImplementedError

    @virtual
    def refuse(self, x: Vector, value: Real) -> None:
        """Raise for an answer that is not finite."""
        if not is_finite(np.array(value)):
            raise self.error(f"the value {'NaN' if value != value else value}", x)
        has_nan = any(entry != entry for entry in self.gradient)
        raise self.error(f"a subgradient with {'NaN' if has_nan else 'an infinity'} in it", x)

    def error(self, what: str, x: Array) -> OracleError:
        """The error for an unusable answer."""
        write = {"object": lambda entry: brief(entry, 17), "float": lambda entry: str(entry)}
        point = np.array2string(x, separator=", ", threshold=20, formatter=write)  # type: ignore[arg-type]
        return OracleError(f"{self.name} returned {what} at x = {point}")

    @portable
    def evaluate(self, x: Vector) -> Real:
        value = self.call(x)
        if not (abs(value) < math.inf and norm(self.gradient) < math.inf):
            self.refuse(x, value)
        self.calls += 1
        self.size = abs(value)
        if self.calls <= _EAGER_CALLS or self.calls & (self.stride - 1) == 0:
            if self.calls > 1:
                self.compare(x, value)
            copy(self.anchor, x)
            copy(self.anchor_gradient, self.gradient)
            self.anchor_value = value
        return value

    @portable
    def compare(self, x: Vector, value: Real) -> None:
        """Check the latest answer against the anchor's."""
        subtract(self.step, x, self.anchor)
        rise = value - self.anchor_value
        least, most = dot(self.anchor_gradient, self.step), dot(self.gradient, self.step)
        breach = max(least - rise, rise - most)
        if breach <= 0 and self.noise == 0 and self.noise_limit > 0:
            return
        terms = abs(value) + abs(self.anchor_value) + self._terms(x) + self._terms(self.anchor)
        if self.noise_limit <= 0:
            self.noise_limit = max(1e-5 * abs(least), 1e-11 * terms)
        if breach > self.roundings * self.accuracy * terms + 1e-300 * self.accuracy:
            if breach > max(self.noise_limit, 1e-11 * terms):
                self.convex = False
            self.noise, self.stride = max(self.noise, breach), 1
            self.relative_noise = max(self.relative_noise, breach / max(terms, breach))
        # Noise seen where the terms were large says little about where they are small.
        self.doubt = _SAFETY * min(self.noise, self.relative_noise * terms)

    @portable
    def _terms(self, x: Vector) -> Real:
        return absolute_dot(self.gradient, x) + absolute_dot(self.anchor_gradient, x)

    def complaint(self) -> str:
        if self.noise == 0:
            return ""
        return (
            f"The answers of {self.name} contradict convexity by {brief(self.noise)}: "
            "it is computed with that much error, or is not quite convex."
        )

    def matches_state(self) -> bool:
        if self.calls == 0:
            return True
        value = self.call(self.anchor)
        # Threaded libraries may round differently from one run to the next.
        margin = 64 * self.roundings * self.accuracy
        terms = abs(value) + self._terms(self.anchor)
        turn = norm(self.gradient - self.anchor_gradient)
        return bool(
            abs(value - self.anchor_value) <= margin * terms + self.doubt
            and turn <= margin**0.5 * norm(self.anchor_gradient)
        )
