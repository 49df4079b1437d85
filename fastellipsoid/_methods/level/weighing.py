"""From the projection's multipliers to weights that prove a bound.

If the weighted subgradients cancel, Σ λₜ·gₜ = 0, the weighted sum of the cuts is a constant that
bounds the objective everywhere. In floating point they must cancel *variable by variable*, each to
a few roundings of its own terms. That test has no ball in it, and no units.
"""

import math

import numpy as np

from fastellipsoid._backends.elementwise import divide, largest
from fastellipsoid._core.numbers import Numbers, Real
from fastellipsoid._jit.struct import Floats, Struct, Vector, portable, stored, virtual
from fastellipsoid._jit.vectors import absolute_dot, add_scaled, clear, copy, norm, subtract
from fastellipsoid._methods.level.bundle import Bundle
from fastellipsoid._methods.level.metric import Metric, matrix_times, to_floats
from fastellipsoid._problem.geometry.ball import Ball
from fastellipsoid._problem.noise.allowance import cancelling_error, slope_error

_BITS_PER_CORRECTION = 20  # that one gains, at the least
_SPARE_CORRECTIONS = 6
_NEGLIGIBLE = 2.0**-30  # a weight that a correction leaves this small beside itself is zero
_NOISE = 1 / 32  # of the allowance: about what the sum's own rounding takes
_UNREACHED = 0.25  # of a resultant: if the active cuts miss this much, they need another


class Weighing(Struct):
    """Checks weights on the bundle's cuts, and keeps the best that have passed.

    Attributes:
        weights: Those being checked.
        proof: Those of the best bound. The bundle keeps their cuts.
        is_pinned: Whether they are kept as they are, while a larger ball is searched.
        resultant: Σ λₜ·gₜ.
        allowance: How far each of its entries may be from zero.
        excess: The largest share of its allowance that an entry takes, along the equalities.
        has_direction: After a failure, whether the projection's `rest` is a way to go uphill.
    """

    bundle: Bundle
    metric: Metric
    ball: Ball
    eps: Real
    most_corrections: int
    weights: Vector
    proof: Vector
    resultant: Vector
    allowance: Vector
    reduced: Vector
    reduced_allowance: Vector
    ratios: Vector
    direction: Floats
    excess: Real
    has_direction: bool
    is_pinned: bool

    saved = stored("proof", "is_pinned")

    def __init__(self, metric: Metric, ball: Ball, numbers: Numbers) -> None:
        self.bundle, self.metric, self.ball, self.eps = metric.bundle, metric, ball, numbers.eps
        self.most_corrections = _SPARE_CORRECTIONS + numbers.bits // _BITS_PER_CORRECTION
        self.weights, self.proof = numbers.zeros((2, self.bundle.capacity))
        self.resultant, self.allowance = numbers.zeros((2, len(self.bundle.center)))
        self.reduced, self.reduced_allowance, self.ratios = numbers.zeros((3, len(metric.axes)))
        self.direction, self.excess = np.zeros(len(metric.axes)), numbers.scalar(0)
        self.has_direction = self.is_pinned = False

    @virtual
    @portable
    def take_multipliers(self) -> None:
        """Take the projection's multipliers as the weights."""
        multipliers, lengths = self.metric.projection.weights, self.metric.lengths
        clear(self.weights)
        for t in range(self.bundle.count):
            if multipliers[t] > 0:
                self.weights[t] += multipliers[t] / lengths[t] if lengths[t] > 0 else 1.0

    @portable
    def objective_weight(self) -> Real:
        """The sum of the weights of the objective's cuts."""
        total = 0 * self.eps
        for t in range(self.bundle.count):
            if self.bundle.sources[t] == self.bundle.objective:
                total += self.weights[t]
        return total

    @virtual
    @portable
    def cancels(self) -> bool:
        """Sum the weighted subgradients, and return whether they cancel."""
        bundle, plane = self.bundle, self.metric.plane
        clear(self.resultant)
        clear(self.allowance)
        for t in range(bundle.count):
            weight = self.weights[t]
            if weight > 0:
                add_scaled(self.resultant, weight, bundle.subgradients[t])
                share = cancelling_error(bundle.accuracies[t], self.eps)
                bundle.gather_terms(t)
                add_scaled(self.allowance, weight * share, bundle.all_terms)
        plane.reduce(self.resultant, self.reduced, False)
        plane.reduce(self.allowance, self.reduced_allowance, True)
        divide(self.ratios, self.reduced, self.reduced_allowance)
        self.excess = largest(self.ratios)
        return self.excess <= 1 and norm(self.reduced_allowance) < math.inf

    @virtual
    @portable
    def refine(self) -> bool:
        """Correct the weights, which have float64's digits, until they cancel or cannot."""
        metric, projection = self.metric, self.metric.projection
        corrections, self.has_direction = 0, False
        while not self.cancels():
            length = self._resultant_in_metric(corrections > 0)
            if length == 0:
                length = self._resultant_in_metric(False)
            if corrections == self.most_corrections or not 0 < length < math.inf:
                return False
            to_floats(self.direction, 1 / length, metric.normal)
            while projection.express(self.direction) > _UNREACHED and corrections > 0:
                if not projection.oppose(self.bundle.count):
                    self.has_direction = True
                    return False
            self._correct(length)
            corrections += 1
        return True

    @portable
    def _resultant_in_metric(self, drops_noise: bool) -> Real:
        """Write it to the metric's `normal`, and return its length.

        Along a very long axis, the rounding of the sum would drown what is left along the others.
        """
        axes, normal = self.metric.axes, self.metric.normal
        matrix_times(normal, axes, self.resultant)
        for k in range(len(axes)):
            noise = _NOISE * absolute_dot(self.allowance, axes[k]) if drops_noise else 0.0
            if self.metric.is_flat[k] or abs(normal[k]) <= noise:
                normal[k] *= 0
        return norm(normal)

    @portable
    def _correct(self, length: Real) -> None:
        active, lengths = self.metric.projection.active, self.metric.lengths
        noise = _NEGLIGIBLE * largest(active.rates)
        for j in range(active.count - 1, -1, -1):
            t = int(active.rows[j])
            unit = length / lengths[t]
            self.weights[t] -= float(active.rates[j]) * unit
            if self.weights[t] < -noise * unit:
                active.drop(j)
            if self.weights[t] <= noise * unit:
                self.weights[t] = 0 * self.eps

    @virtual
    @portable
    def total_slack(self, is_clamped: bool) -> Real:
        """After `cancels`: how far the weighted cuts can fall below their ceilings, anywhere in
        the ball. It is infinite if there is no ball and they do not cancel.

        With `is_clamped`, a cut that is above its ceiling at the centre earns no credit for that.
        """
        bundle, ball, total = self.bundle, self.ball, 0 * self.eps
        moved = min(self.excess, 1)
        for t in range(bundle.count):
            if self.weights[t] > 0:
                slack = max(bundle.slacks[t], 0) if is_clamped else bundle.slacks[t]
                subtract(bundle.offset, bundle.center, bundle.points[t])
                bundle.gather_terms(t)
                turn = moved * cancelling_error(bundle.accuracies[t], self.eps)
                turn *= absolute_dot(bundle.all_terms, bundle.offset)
                # `errors` allows for this much already.
                usual = slope_error(bundle.accuracies[t]) * absolute_dot(
                    bundle.terms[t], bundle.offset
                )
                error = bundle.errors[t] + max(turn - usual, 0)
                total += self.weights[t] * (slack + error)
        if self.excess <= 1:
            return total
        if ball.radius == math.inf:
            return ball.radius
        subtract(bundle.offset, bundle.center, ball.center)
        free = self.metric.plane.free
        for k in range(len(free)):
            total += self.reduced[k] * bundle.offset[free[k]]
        return total + ball.radius * (norm(self.reduced) + norm(self.reduced_allowance))

    @portable
    def keep(self) -> None:
        """Take the weights as the proof."""
        if not self.is_pinned:
            copy(self.proof, self.weights)

    def proof_cancels(self) -> bool:
        """Take the proof as the weights, and sum them as `cancels` does."""
        copy(self.weights, self.proof)
        return bool(self.cancels())

    def leans_on_ball(self) -> bool:
        """Whether the proof would fail in a larger ball."""
        count = self.bundle.count
        uses_ball = ((self.bundle.sources[:count] == 0) & (self.proof[:count] > 0)).any()
        return bool(uses_ball) or not self.proof_cancels()
