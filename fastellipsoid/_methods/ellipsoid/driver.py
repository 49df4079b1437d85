"""The ellipsoid driver: the choice of cut, the bound and the stopping rules, for every tier.

It keeps one invariant: **the ellipsoid holds every feasible point of the ball whose value is
below `level`.** So the minimum is at least min(level, value − width) at any feasible centre.

Each answer of the oracle comes with a `noise`, which bounds the rounding in the answer and in
the ellipsoid. While that is small beside the ellipsoid's width, the cut is made shallower by
it, at no cost to the bound. What a shallower cut cannot absorb lowers `level` instead. When the
noise is as large as the width, the arithmetic has nothing more to give.
"""

import math

from fastellipsoid._backends.tier import HARMLESS
from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import Vector, portable, stored
from fastellipsoid._jit.vectors import absolute_dot, argmax, clear, dot, norm, scale, subtract
from fastellipsoid._methods.body import Body
from fastellipsoid._methods.proof.log import CutLog
from fastellipsoid._methods.region import EDGE_RESOLUTION
from fastellipsoid._methods.settings import Settings
from fastellipsoid._methods.stepper import (
    CONVERGED,
    GO_ON,
    INFEASIBLE,
    NOT_CONVEX,
    OPTIMAL,
    PRECISION_LIMIT,
    WIDEN,
    Stepper,
)
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.noise.allowance import slope_error, stray_error, term_error
from fastellipsoid._problem.oracle import Oracle
from fastellipsoid._run.gap import refuting_gap

# A cut stops making progress at a depth of −width/n. It may go this share of the way there.
_SHALLOWEST = 1 / 16
# The ellipsoid is trimmed back to the ball where it is longer than this times √n·radius.
_LONGEST = 1.5
_TRIM_ROOM = 1.01  # a trimming cut keeps this much more than the ball
_LARGE = 20  # variables, which take so many cuts that the loop is compiled at once
_LOOSEST = 1e-8  # the relative violation that rounding may explain, however large tol is
_LOOSEST_ERRORS = 1e3  # or this many times the constraint's own error
_THIN_SHARE = 100  # constraints that miss each other by tol over this leave a thin set
_CLEAR_OF_EDGE = 1e-6  # of the radius


class Driver(Stepper):
    """The ellipsoid method in one ball at a time.

    Attributes:
        level: See the module's invariant.
        lower: The best bound on the values in the ellipsoid.
        reach: The ball's radius in the space's coordinates.
        enclosed: Whether it is proved that the ball's edge does not matter.
        variation: The first subgradient's length times `reach`.
        goal: The run ends on reaching a value below this.
        thinnest: Constraints that miss each other by less than this leave a thin set.
        loosest: The largest relative violation that rounding may explain.
        is_given: Whether the ball is the user's.
        can_widen: Whether to ask for a wider matrix before its rounding matters.
    """

    body: Body
    log: CutLog
    tol: Real
    atol: Real
    gtol: Real
    deep: bool
    tiny: Real
    thinnest: Real
    loosest: Real
    is_given: bool
    level: Real
    lower: Real
    reach: Real
    span: Real  # bounds the norm of any point in the ball
    enclosed: bool
    variation: Real
    goal: Real
    can_widen: bool
    audited: bool
    trimming: bool
    direction: Vector

    saved = stored(
        *("nit", "level", "lower", "enclosed"), *("variation", "goal", "trimming", "audited")
    )

    def __init__(self, oracle: Oracle, settings: Settings, cuts: str, log: CutLog) -> None:
        numbers = oracle.numbers
        self.oracle, self.log, self.nit = oracle, log, 0
        self.tol, self.atol, self.target = settings.tolerance(numbers)
        self.gtol, finest = settings.shortest_slope(numbers), self.tol or self.atol
        self.deep, self.tiny = cuts == "deep", numbers.tiny
        self.thinnest = min(numbers.eps ** (2 / 3), finest / _THIN_SHARE or math.inf)
        self.loosest = numbers.scalar(min(finest, _LOOSEST) or numbers.eps**0.5)
        self.is_given = settings.radius is not None

    def start(self, body: Body, covers_bounds: bool) -> None:
        """Begin with `body`, a ball that covers the points of the space in the oracle's ball."""
        oracle, numbers = self.oracle, self.oracle.numbers
        self.body, self.reach, self.direction = body, body.radius(), numbers.zeros(body.n)
        center = norm(oracle.ball.center) if self.is_given else oracle.space.origin_length()
        self.span, self.variation = center + oracle.ball.radius, numbers.scalar(0)
        self.lower = self.goal = numbers.scalar(-math.inf)
        self.is_large = body.n >= _LARGE
        self.level, self.enclosed = oracle.best_value, covers_bounds
        self.trimming = self.can_widen = self.audited = False

    @portable
    def bound(self) -> Real:
        """No feasible point of the ball has a value below this."""
        return min(self.level, self.lower) - stray_error(self.oracle.objective)

    @portable
    def step(self) -> int:
        oracle, body = self.oracle, self.body
        if self.trimming or body.needs_survey():
            self.survey()
            self.trimming = self._trim()
            if self.trimming:
                return GO_ON
        feasible = oracle.examine(body.shape.center)
        if not oracle.is_convex():
            return NOT_CONVEX
        if oracle.is_blocked:
            return PRECISION_LIMIT
        self.log.record(oracle)
        slope = norm(oracle.gradient) if oracle.space.is_mapped else oracle.slope
        width = body.radius() * body.project(oracle.gradient, slope)
        source = oracle.functions[oracle.source]
        noise = self._matrix_noise(slope, width)
        if self.can_widen and noise > HARMLESS * width:
            return WIDEN
        noise += self._function_noise(source, width)
        if feasible:
            return self._cut_objective(slope, width, noise)
        return self._cut_constraint(source, width, noise)

    @portable
    def _matrix_noise(self, slope: Real, width: Real) -> Real:
        """What rounding in B, and in B'g, can do to g·(y − center) for y in the ellipsoid."""
        body = self.body
        unit = 2 * body.shape.eps * body.radius()
        rough = unit * body.extent * slope
        if rough <= HARMLESS * width:
            return rough
        return unit * absolute_dot(self.oracle.gradient, body.extents)

    @portable
    def _function_noise(self, source: Function, width: Real) -> Real:
        """The allowance for rounding, for y in the ellipsoid."""
        body, space = self.body, self.oracle.space
        steepness = norm(source.slopes)
        per_place, per_distance = term_error(source), slope_error(source.accuracy)
        fixed = per_place * source.size + stray_error(source)
        if steepness == 0:
            return fixed
        fixed += self.tiny * (1 + steepness)
        extent = body.radius() * body.extent
        rough = steepness * per_place * (1 + 2 * space.condition) * (self.span + 2 * extent)
        is_coarse = per_distance > per_place  # as slopes from differences, or in float32, are
        if rough <= HARMLESS * width and not (space.is_scaled or is_coarse):
            return fixed + rough
        place = absolute_dot(source.slopes, self.oracle.x)
        if space.is_mapped:
            blur = space.blur(source.slopes, body.shape.center, body.extents, body.radius())
            if is_coarse:
                fixed += per_distance * space.blur(
                    source.slopes, space.start, body.extents, body.radius()
                )
            return fixed + per_place * (place + blur)
        distance = body.radius() * absolute_dot(source.slopes, body.extents)
        return fixed + per_place * place + per_distance * distance

    @portable
    def _cut_objective(self, slope: Real, width: Real, noise: Real) -> int:
        oracle = self.oracle
        value = oracle.value
        # The point may be outside a constraint by the slack, and so be too good.
        noise += oracle.slope * oracle.slack
        absorbed = min(noise, _SHALLOWEST * width / self.body.n)
        self.level = min(self.level, value - (noise - absorbed))
        self.lower = max(self.lower, value - noise - width)
        if self.variation == 0:
            self.variation = slope * self.reach
        if oracle.slope == 0:
            self.enclosed = True
        is_spent = not width > noise or self.lower >= self.level
        if self._is_within_tol() and (is_spent or self._has_resolved_edge()):
            return OPTIMAL
        if self.oracle.is_shorter_than(self.gtol, slope) or value < self.goal:
            return CONVERGED
        if is_spent:
            return OPTIMAL if oracle.slope == 0 and self.tol + self.atol == 0 else PRECISION_LIMIT
        return self._cut(max(value - self.level - noise, -absorbed) / width, 1.0)

    @portable
    def _is_within_tol(self) -> bool:
        gap = self.oracle.best_value - self.bound()
        return gap < math.inf and gap <= self._accepted() and self._accepted() > 0

    @portable
    def _accepted(self) -> Real:
        best = self.oracle.best_value
        return max(max(self.atol, self.tol * abs(best)), refuting_gap(best, self.target))

    @portable
    def _has_resolved_edge(self) -> bool:
        """In a given ball, the gap must also be small enough to show whether the edge matters."""
        gap = self.oracle.best_value - self.bound()
        if self.bound() > self.target > -math.inf:
            return True
        return self.enclosed or not self.is_given or gap <= EDGE_RESOLUTION * self.variation

    @portable
    def _cut_constraint(self, source: Function, width: Real, noise: Real) -> int:
        oracle = self.oracle
        accepted = max(source.tolerance, 0.0)
        value = oracle.value - accepted
        # Only what exceeds this margin deepens a cut, so a thin set is not cut away.
        margin = max(noise, self.thinnest * min(1.0, oracle.slope * min(1.0, self.reach)))
        if value - margin > width:
            if oracle.best_value == math.inf:
                return INFEASIBLE
            self.lower = self.level
            return OPTIMAL if self._is_within_tol() else PRECISION_LIMIT
        certain = value - noise
        is_blurred = not certain > -_SHALLOWEST * width / self.body.n
        if is_blurred or (value <= margin and certain >= width):
            if self._loosen(source, noise):
                return GO_ON
            return OPTIMAL if self._is_within_tol() else PRECISION_LIMIT
        depth = max(value - margin, min(certain, 0.0))
        far = oracle.value + source.span * (1 + 4 * source.accuracy) + accepted + margin
        return self._cut(depth / width, min(far / width, 1.0))

    @portable
    def _loosen(self, source: Function, noise: Real) -> bool:
        """Accept a violation that rounding hides, if it is slight on the problem's own scale."""
        oracle = self.oracle
        if source.tolerance >= 0 or oracle.slope == 0 or not self.is_given:
            return False
        intercept = abs(dot(source.gradient, oracle.x) - oracle.value) / oracle.slope
        size = max(intercept, norm(oracle.ball.center), min(1.0, self.reach))
        share = max(self.loosest, _LOOSEST_ERRORS * term_error(source))
        slack = min(2 * max(oracle.value, noise) / oracle.slope, share * size)
        if not oracle.value / oracle.slope <= slack or slack <= oracle.slack:
            return False
        oracle.loosen(slack)
        return True

    @portable
    def _cut(self, near: Real, far: Real) -> int:
        if self.deep:
            self._keep(float(near), float(far))
        else:
            self._keep(min(float(near), 0.0), 1.0)
        return GO_ON

    @portable
    def _keep(self, near: float, far: float) -> None:
        self.oracle.ball.note_move(self.body.cut(near, far), self.span)
        self.nit += 1

    @portable
    def survey(self) -> None:
        """Measure the ellipsoid, and see where it lies in the ball."""
        body, oracle = self.body, self.oracle
        body.survey()
        subtract(self.direction, body.shape.center, oracle.space.start)
        room, extent = self.reach - norm(self.direction), body.radius() * body.extent
        if self.is_given:
            self.enclosed |= room > extent + _CLEAR_OF_EDGE * self.reach
        elif self.level >= oracle.best_value and oracle.best_value < math.inf:
            # A better point outside would show inside too, on its way from the best one.
            self.enclosed |= room > 2 * extent + _CLEAR_OF_EDGE * self.reach
        # The slack that a large ellipsoid needed would spoil the answer of a small one.
        oracle.loosen(oracle.slack / 2)

    @portable
    def _trim(self) -> bool:
        """Cut the longest axis back to the ball, if it is far longer; return whether it was.

        Directions that no subgradient sees grow without end, and their rounding with them.
        """
        body, direction = self.body, self.direction
        longest = _LONGEST * math.sqrt(body.n) * self.reach
        if body.radius() * body.extent <= longest:
            return False
        clear(direction)
        direction[argmax(body.extents)] += 1
        body.project(direction, body.one)
        body.shape.axis(direction)
        scale(direction, 1 / norm(direction), direction)
        width = body.radius() * body.project(direction, body.one)
        offset = dot(direction, body.shape.center) - dot(direction, self.oracle.space.start)
        half = _TRIM_ROOM * self.reach + 4 * body.n * self.oracle.ball.accuracy * self.span
        if width <= longest * (half / self.reach) or abs(offset) >= half:
            return False
        self._keep(float((offset - half) / width), float((offset + half) / width))
        return True
