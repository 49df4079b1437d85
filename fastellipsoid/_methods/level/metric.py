"""The metric of the projection: an ellipsoid with the shape of the set that the cuts leave.

With δ the drop that a step aims for, the ellipsoid is Σ (gₜ·d / (δ + slackₜ))² ≤ 1. Along its axes
every cut is of order 1, in any units and at any tolerance, so the projection needs only float64.
"""

import math

import numpy as np

from fastellipsoid._backends.elementwise import divide, largest, multiply, raise_to
from fastellipsoid._backends.products import Products, products_for
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import (
    Floats,
    Indices,
    Struct,
    Table,
    Vector,
    portable,
    stored,
    twin,
    virtual,
)
from fastellipsoid._jit.vectors import absolute_dot, add_scaled, clear, copy, dot, norm, scale, sqrt
from fastellipsoid._methods.level.bundle import Bundle
from fastellipsoid._methods.level.gram import Gram
from fastellipsoid._methods.level.projection import Projection
from fastellipsoid._problem.geometry.ball import Ball
from fastellipsoid._problem.geometry.plane import Plane, scatter

_FLAT_ROUNDINGS = 8  # a cut does not see an axis along which it changes by only this many
_TURNOVER = 0.5  # new cuts for each axis, after which the axes are fitted again
_STALE = 1e3  # and they are when the drop, or a normal, is off by this factor
# Cuts that barely span many variables leave some axes far too long, and steps along them are
# wasted. So the axes may lengthen by only this many digits for each n cuts, up to the second.
_DAMPING_DIGITS, _LAST_DAMPING_DIGITS, _LEAST_DAMPED = 1.5, 8, 64
_BITS_PER_PASS = 16  # by which a pass of the fit straightens the axes, at the least


class Metric(Struct):
    """The axes, and the cuts' normals along them.

    An axis that no cut sees beyond rounding is *flat*. It stays short and the others are kept
    square to it, or x would run off along it until the values turned to noise.

    Attributes:
        axes: One in each row, in the user's coordinates.
        steepness: For each variable, the largest weighted slope. Its reciprocal is a unit.
        lengths: Of each cut's normal, before that was scaled to 1.
        spans: The length of each axis in those units.
        norms: The length of each cut's terms in those units.
        damping: The slopes of the further cuts, one along each variable, if `is_damped`.
        admitted: How many cuts have been; `fitted_at` is the number at the last fit.
    """

    bundle: Bundle
    ball: Ball
    projection: Projection
    gram: Gram
    plane: Plane
    products: Products
    axes: Table
    is_flat: Indices
    steepness: Vector
    own_steepness: Vector  # the same, without the basic variables' share
    lengths: Vector
    spans: Vector
    norms: Vector
    weights: Vector
    images: Table
    normal: Vector
    scaled: Vector
    image: Vector
    flatness: Real
    noise: Real  # in the image of an axis of length 1 in the units
    most_passes: int
    damping: Vector
    is_damped: bool
    admitted: int
    fitted_at: int
    fitted_drop: Real
    is_stale: bool

    saved = stored("axes", "is_flat", "steepness", "own_steepness", "lengths", "spans") | stored(
        "admitted", "fitted_at", "fitted_drop", "is_stale"
    )

    def __init__(self, bundle: Bundle, plane: Plane, ball: Ball, tier: Tier) -> None:
        numbers, count, n = tier.numbers, bundle.capacity, len(bundle.center)
        self.bundle, self.ball, self.damping = bundle, ball, numbers.zeros(n)
        self.projection = Projection(count, plane.dimension).compiled()
        self.gram = Gram(plane.dimension, count + n, tier.threads).compiled()
        self.axes, self.is_flat = (
            numbers.zeros((plane.dimension, n)),
            np.ones(plane.dimension, np.int64),
        )
        self.steepness, self.own_steepness, self.scaled = numbers.zeros((3, n))
        self.lengths, self.norms, self.weights, self.image = numbers.zeros((4, count))
        self.spans, self.normal = numbers.zeros((2, plane.dimension))
        self.images = numbers.zeros((plane.dimension, count))
        self.products = products_for(self.images, self.axes, bundle.subgradients, tier)
        self.flatness = self.noise = _FLAT_ROUNDINGS * numbers.eps
        self.most_passes = 2 + numbers.bits // _BITS_PER_PASS
        self.reset(plane)

    def reset(self, plane: Plane) -> None:
        """Start again from the free variables of a plane."""
        self.plane = plane
        self.axes[:], self.is_flat[:] = plane.directions(), 1
        self.steepness[:] = self.spans[:] = plane.numbers.scalar(0)
        self.admitted, self.fitted_at = 0, 0
        self.fitted_drop, self.is_stale = plane.numbers.scalar(1), True

    @portable
    def refresh(self, drop: Real) -> None:
        """Fit the axes again, if enough has changed."""
        age, change = self.admitted - self.fitted_at, drop / self.fitted_drop
        is_due = age >= _TURNOVER * min(self.admitted, len(self.axes))
        if self.is_stale or is_due or not 1 / _STALE < change < _STALE:
            self.fit(drop)
            self.fitted_at, self.fitted_drop, self.is_stale = self.admitted, drop, False

    @portable
    def go_stale(self, drop: Real) -> bool:
        """Have the next `refresh` fit the axes. Return False if that would change nothing."""
        self.is_stale = self.fitted_at != self.admitted or self.fitted_drop != drop
        return self.is_stale

    @virtual
    @portable
    def fit(self, drop: Real) -> None:
        """Fit the axes to the cuts, and set all the normals."""
        bundle = self.bundle
        clear(self.steepness)
        for t in range(bundle.count):
            self.weights[t] = 1 / (
                bundle.rates[t] * drop + abs(bundle.slacks[t]) + bundle.errors[t]
            )
            bundle.gather_terms(t)
            raise_to(self.steepness, self.weights[t], bundle.all_terms)
        copy(self.own_steepness, self.steepness)
        # A free variable also moves the basic ones.
        self.plane.reduce(self.steepness, self.normal, True)
        scatter(self.steepness, self.normal, self.plane.free)
        for t in range(bundle.count):
            bundle.gather_terms(t)
            divide(self.scaled, bundle.all_terms, self.steepness)
            self.norms[t] = norm(self.scaled)
        self._damp()
        multiply(self.image, self.norms, self.weights)
        self.noise = self.flatness * norm(self.image[: bundle.count])
        for _ in range(self.most_passes):
            if self.straighten():
                break
        self.separate()
        self.products.multiply(bundle.count, len(self.steepness))
        for t in range(bundle.count):
            for k in range(len(self.axes)):
                self.normal[k] = 0 * drop if self.is_flat[k] else self.images[k, t]
            self.store_normal(t)
        self.projection.refactor()

    @portable
    def _damp(self) -> None:
        """Count one more cut along each variable: for a given ball, and while cuts are few."""
        digits = _DAMPING_DIGITS * self.admitted / len(self.axes)
        is_early = digits < _LAST_DAMPING_DIGITS and len(self.axes) >= _LEAST_DAMPED
        share = 10.0**-digits if is_early else 0.0
        self.is_damped = share > 0 or self.ball.radius < math.inf
        for j in range(len(self.damping)):
            self.damping[j] = share * self.steepness[j] + 1 / self.ball.radius

    @virtual
    @portable
    def straighten(self) -> bool:
        """Make the axes orthonormal as the cuts see them. Return whether that is finished.

        The Gram matrix resolves five digits. Axes that depend on the others more closely than
        that are only freed of them, and the next pass shows what is left.
        """
        axes, gram, count = self.axes, self.gram, self.bundle.count
        for k in range(len(axes)):
            self.plane.settle(axes[k], False)
        self.products.multiply(count, len(self.steepness))
        seen = 0
        for k in range(len(axes)):
            seen += self.take_image(k)
        gram.factorise(count + len(self.steepness) * int(self.is_damped))
        for position in range(len(axes)):
            k = gram.order[position]
            if not self.is_flat[k]:
                for earlier in range(min(position, gram.rank)):
                    add_scaled(axes[k], -gram.factor[k, earlier], axes[gram.order[earlier]])
                if position < gram.rank:
                    scale(axes[k], 1 / gram.factor[k, position], axes[k])
        return gram.rank == seen

    @virtual
    @portable
    def take_image(self, k: int) -> int:
        """Scale axis k so that its image has length 1, unless it is flat. Return 1 if it is not."""
        count, gram = self.bundle.count, self.gram
        image, span = self.image[:count], self.span(k)
        divide(image, self.images[k, :count], self.norms[:count])
        is_unseen = largest(image) <= self.flatness * span
        multiply(image, self.images[k, :count], self.weights[:count])
        # A cut with hardly any weight cannot make up for the rounding of the others.
        self.is_flat[k] = is_unseen or _FLAT_ROUNDINGS * norm(image) <= self.noise * span
        if self.is_flat[k]:
            clear(gram.images[k])
            return 0
        length = norm(image)
        if self.is_damped:
            multiply(self.scaled, self.damping, self.axes[k])
            short, long = min(length, norm(self.scaled)), max(length, norm(self.scaled))
            length = long * sqrt(1 + (short / long) ** 2)
            to_floats(gram.images[k, count:], 1 / length, self.scaled)
        to_floats(gram.images[k], 1 / length, image)
        scale(self.axes[k], 1 / length, self.axes[k])
        gram.priorities[k] = float(length / span) ** 2
        gram.noises[k] = float(self.noise * span / length)
        return 1

    @portable
    def span(self, k: int) -> Real:
        """The length of axis k in the units."""
        multiply(self.scaled, self.steepness, self.axes[k])
        return norm(self.scaled)

    @virtual
    @portable
    def separate(self) -> None:
        """Make the flat axes short and square to all the others, and measure every axis."""
        axes, scaled = self.axes, self.scaled
        for k in range(len(axes)):
            if self.is_flat[k] and self.span(k) > 0:
                factor = 1 / norm(scaled)
                scale(axes[k], factor, axes[k])
                scale(scaled, factor, scaled)
                multiply(scaled, self.steepness, scaled)
                for other in range(len(axes)):
                    if other > k or not self.is_flat[other]:
                        add_scaled(axes[other], -dot(scaled, axes[other]), axes[k])
        for k in range(len(axes)):
            self.spans[k] = self.span(k)

    @virtual
    @portable
    def admit(self, t: int, change: Real, drop: Real) -> Real:
        """Set the normal of a new cut, which is to change by `change` along an axis that is new.

        Returns about how much it changes over a step that aims for `drop`.
        """
        bundle, axes, normal = self.bundle, self.axes, self.normal
        matrix_times(normal, axes, bundle.subgradients[t])
        bundle.gather_terms(t)
        divide(self.scaled, bundle.all_terms, self.steepness)
        size = norm(self.scaled)
        for k in range(len(axes)):
            if self.is_flat[k]:
                noise = size * self.spans[k] + absolute_dot(bundle.all_terms, axes[k])
                if abs(normal[k]) <= self.flatness * noise:
                    normal[k] *= 0
                    continue
                self.is_flat[k] = 0
                if self.spans[k] == 0:
                    factor = change / abs(normal[k])
                    scale(axes[k], factor, axes[k])
                    normal[k] *= factor
        self.store_normal(t)
        length = 0 * drop if self.is_stale else self.lengths[t] * (drop / self.fitted_drop)
        self.admitted += 1
        self.is_stale = self.is_stale or length > _STALE * (change + abs(bundle.slacks[t]))
        return length

    @virtual
    @portable
    def store_normal(self, t: int) -> None:
        """Hand `normal` to the projection, as that of cut t."""
        length = self.lengths[t] = norm(self.normal)
        to_floats(self.projection.normals[t], 1 / length if length > 0 else length, self.normal)

    @portable
    def to_step(self, coordinates: Floats, out: Vector) -> None:
        """Write the step that has these coordinates along the axes."""
        clear(out)
        for k in range(len(coordinates)):
            add_scaled(out, coordinates[k], self.axes[k])

    def extents(self) -> Array:
        """The ellipsoid's half-widths along the variables."""
        return np.array([norm(column) for column in self.axes.T.copy()], self.axes.dtype)


def _to_floats(target: Array, factor: float, source: Array) -> None:
    for i in range(len(source)):
        target[i] = float(factor * source[i])


@twin(_to_floats)
def to_floats(target: Array, factor: Real, source: Array) -> None:
    """target ← factor·source, rounded to float64."""
    target[: len(source)] = source * factor


def _matrix_times(out: Array, matrix: Array, vector: Array) -> None:
    for i in range(len(matrix)):
        out[i] = dot(matrix[i], vector)


@twin(_matrix_times)
def matrix_times(out: Array, matrix: Array, vector: Array) -> None:
    """out ← matrix·vector."""
    out[:] = matrix.dot(vector)
