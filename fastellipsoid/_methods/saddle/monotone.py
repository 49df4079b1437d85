"""The field (∂ₓf, −∂ᵧf) of a convex-concave function, with an account of its rounding error."""

import math
from typing import Any

from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import Vector, portable, stored
from fastellipsoid._jit.vectors import (
    absolute_dot,
    arbitrary_direction,
    copy,
    norm,
    scale,
    subtract,
)
from fastellipsoid._problem.oracle import Oracle
from fastellipsoid._problem.user.checked import CheckedFunction

# As shares of the point's norm. A kink would mislead the short probe, and an exp the long one.
_PROBES = (1 / 8, 1 / 512)
_NOISE_SHARE = 1e-5  # a breach below this share of the variation is noise


class MonotoneOperator(CheckedFunction):
    """The zero function, with (∂ₓf, −∂ᵧf) for a subgradient: its cuts keep every saddle point.

    Between the last point a and z, convexity in x and concavity in y demand that

        ∂ₓf(a)·Δx + ∂ᵧf(z)·Δy ≤ f(z) − f(a) ≤ ∂ₓf(z)·Δx + ∂ᵧf(a)·Δy,

    which makes the field monotone. This is what `CheckedFunction` checks, with the ∂ᵧf exchanged.

    Attributes:
        first_value: f at `first_point`. At the last, f is `anchor_value`, and its gradient is
            `anchor_gradient`.
    """

    payoff: CheckedFunction
    split: int
    first_point: Vector
    first_value: Real

    saved = CheckedFunction.saved | stored("first_point", "first_value")
    may_vanish = True  # as a Lagrangian's entries do

    def __init__(self, payoff: Any, split: int) -> None:
        n, numbers = len(payoff.gradient), payoff.numbers
        super().__init__(n, numbers, payoff.name)
        self.payoff, self.split, self.calls_python = payoff, split, payoff.calls_python
        self.first_point, self.first_value = numbers.zeros(n), numbers.scalar(0)

    @portable
    def call(self, x: Vector) -> Real:
        value = self.payoff.call(x)
        scale(self.gradient, 1.0, self.payoff.gradient)
        self.accuracy = max(self.accuracy, self.payoff.accuracy)
        self.roundings = self.payoff.roundings
        return value

    @portable
    def evaluate(self, x: Vector) -> Real:
        gradient, earlier, split = self.gradient, self.anchor_gradient, self.split
        self.reserve(1)
        value = self.call(x)
        if not (abs(value) < math.inf and norm(gradient) < math.inf):
            self.refuse(x, value)
        self.calls, self.size = self.calls + 1, abs(value)
        for i in range(split, len(x)):
            gradient[i], earlier[i] = earlier[i], gradient[i]
        if self.calls > 1:
            self._widen_noise_limit(x)
            self.compare(x, value)
        else:
            self.first_value = value
            copy(self.first_point, x)
        copy(earlier, gradient[:split])
        scale(gradient[split:], -1.0, earlier[split:])
        copy(self.anchor, x)
        self.anchor_value, self.has_anchor = value, True
        return abs(0 * value)

    @portable
    def _widen_noise_limit(self, x: Vector) -> None:
        """The first step may be nil, or the players' changes cancel, so it gives no measure."""
        subtract(self.step, x, self.anchor)
        variation = absolute_dot(self.anchor_gradient, self.step)
        self.noise_limit = max(self.noise_limit, _NOISE_SHARE * variation)

    def complaint(self) -> str:
        return self.payoff.complaint() or super().complaint()

    def cancelled_terms(self, oracle: Oracle) -> Real:
        """The size of the terms in the gradient at the last point, z.

        At a saddle point they cancel, but their rounding stays, and counts in full in the gap. They
        are taken to be ‖z‖ times the rate at which the gradient changes, probed at feasible points:
        in an arbitrary direction, and towards the first one. With no such point, they are 1.
        """
        z, gradient = self.anchor.copy(), self.anchor_gradient.copy()
        here, length = oracle.space.coordinates(z), min(norm(z), oracle.ball.radius)
        if length == 0:
            return length
        arbitrary = arbitrary_direction(len(here))
        rates = []
        for way in (arbitrary * (2 * length), oracle.space.coordinates(oracle.best) - here):
            way = way * (length / norm(way)) if norm(way) > length else way
            probed = [
                norm(self.anchor_gradient - gradient) / (length * share)
                for share in _PROBES
                if way.any() and oracle.probe(here + way * share)
            ]
            rates += [min(probed)] if probed else []
        return max(rates) * norm(z) if rates else 1

    def cancelled_change(self, oracle: Oracle) -> Real:
        """Those terms again, each times the size of its own variable, so that no unit matters."""
        z, gradient = self.anchor.copy(), self.anchor_gradient.copy()
        sizes = abs(z) + abs(z - self.first_point)
        for way in (sizes * arbitrary_direction(len(z)), self.first_point - z):
            probed = [
                absolute_dot(self.anchor_gradient - gradient, sizes) / share
                for share in _PROBES
                if way.any() and oracle.probe(z + way * share)
            ]
            if probed:
                return min(probed)
        return absolute_dot(gradient, sizes)
