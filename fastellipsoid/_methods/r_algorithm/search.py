"""The r-algorithm's iteration: a line search along −BB'g, then a dilation along g⁺ − g.

A point outside the bounds is examined where it is clipped to them, and its subgradient is
turned to lead back inside. At a point that violates a constraint, the constraint's subgradient
stands in for the objective's. Either way, subgradients can balance only at a minimiser.
"""

import math

from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import Vector, portable, stored
from fastellipsoid._jit.vectors import (
    add_scaled,
    copy,
    dot,
    exponent_of,
    norm,
    scale,
    shifted,
    sqrt,
    subtract,
)
from fastellipsoid._methods.body import Body
from fastellipsoid._methods.proof.log import CutLog
from fastellipsoid._methods.r_algorithm.window import Window
from fastellipsoid._methods.stepper import CONVERGED, GO_ON, NOT_CONVEX, PRECISION_LIMIT, Stepper
from fastellipsoid._problem.constraints.linear import clip
from fastellipsoid._problem.oracle import Oracle

# More outcomes of a step: a review is due; the point is beyond a ball that may grow; its
# subgradient is zero; B has lost a direction to rounding.
REVIEW, EDGE, FLAT, COLLAPSED = range(-4, 0)

# Each pair is for a search between feasible points, and for any other.
_BETA, _BETA_OUTSIDE = 1 / 3, 1 / 2
_SHORTER, _SHORTER_OUTSIDE = 0.95, 0.99  # after a search whose one step went uphill
_LONGER = 1.1  # after every third step of a search
_PATIENT_STEPS = 12  # after these, each step doubles
_REFRESH = 32  # the most searches whose direction is derived from the one before
# With much less weight the points crawl along a constraint; with much more they wander.
_WEIGHT = 10.0


class Search(Stepper):
    """One step is one question to the oracle, at the body's centre. Its radius is the step h.

    Attributes:
        clips: Whether points are clipped to the bounds, which equalities rule out.
        low, high: The bounds, in the space's coordinates.
        point: The centre, clipped.
        gradient: g, the subgradient where the present search began.
        fresh: g⁺, the subgradient at the last point. A constraint's has length 1.
        direction: Bξ, where ξ = B'g / width.
        width: ‖B'g‖.
        widest: The largest width since `direction` was last computed afresh.
        steps: How many the present search has made.
        pace: The last of them, in units of h.
        travelled: Their sum, in units of `direction`.
        start_value: The value, or the distance outside the constraints, where it began.
        is_first: Whether it is the first of the run.
        has_gained: Whether it has found the oracle's best point.
        best: The coordinates of that point.
        best_gradient: The subgradient there, scaled like `fresh`.
        slope: Its length in the user's coordinates.
        step_digits: The decimal logarithm of how much h has grown in this run.
        may_shorten: Whether h may shrink.
        most_weight: See `_balance`.
        goal: The run ends on reaching a value below this.
        edge_value: The ball may grow once the best value is below this.
        thinnest: A review is due at once if the width falls below this share of ‖g‖.
    """

    body: Body
    log: CutLog
    window: Window
    window_length: int
    clips: bool
    low: Vector
    high: Vector
    gtol: Real
    flatness: Real
    point: Vector
    gradient: Vector
    fresh: Vector
    direction: Vector
    spare: Vector
    width: Real
    widest: Real
    steps: int
    pace: Real
    travelled: Real
    start_value: Real
    start_feasible: bool
    is_first: bool
    has_gained: bool
    best: Vector
    best_gradient: Vector
    slope: Real
    step_digits: float
    may_shorten: bool
    most_weight: float
    goal: Real
    edge_value: Real
    thinnest: Real

    saved = stored(
        *("nit", "gradient", "direction", "width"),
        *("widest", "steps", "pace", "travelled"),
        *("start_value", "start_feasible", "is_first", "has_gained"),
        *("best", "slope", "best_gradient", "step_digits"),
        *("may_shorten", "most_weight", "goal", "edge_value"),
        *("thinnest",),
    )

    def __init__(self, oracle: Oracle, gtol: Real, log: CutLog) -> None:
        numbers, space, n = oracle.numbers, oracle.space, len(oracle.space.start)
        self.oracle, self.log, self.gtol, self.nit = oracle, log, gtol, 0
        self.window, self.window_length = Window(numbers), n // 2 + 10
        # Along equalities, a subgradient this much shorter than the whole is only rounding.
        self.flatness = 4 * numbers.eps * space.condition
        self.point, self.gradient, self.fresh, self.direction, self.spare = numbers.zeros((5, n))
        self.best, self.best_gradient = numbers.zeros((2, n))
        self.take_space()
        self.width = self.widest = self.pace = self.travelled = numbers.scalar(0)
        self.start_value = self.slope = self.thinnest = numbers.scalar(0)
        self.start_feasible = self.has_gained = False
        self.goal = self.edge_value = numbers.scalar(-math.inf)

    def take_space(self) -> None:
        """Take the start and the bounds of the oracle's present space."""
        space, box = self.oracle.space, self.oracle.box
        limits = space.limits(box.low, box.high)
        self.clips, self.best[:] = limits is not None, space.start
        self.low, self.high = limits or (self.best, self.best)
        if self.clips:
            clip(self.best, self.low, self.high)

    def start(self, body: Body, most_weight: float) -> None:
        """Begin a run with a new body."""
        self.body, self.steps, self.is_first = body, 0, True
        self.step_digits, self.may_shorten, self.most_weight = 0.0, True, most_weight
        self.window.clear()

    @portable
    def step(self) -> int:
        oracle = self.oracle
        copy(self.point, self.body.shape.center)
        if self.clips:
            clip(self.point, self.low, self.high)
        feasible = oracle.examine(self.point)
        if not oracle.is_convex():
            return NOT_CONVEX
        if oracle.is_blocked:
            return PRECISION_LIMIT
        if oracle.source == 0 and self._presses_edge():
            return EDGE
        self._note_point(feasible)
        slope = norm(oracle.gradient) if oracle.space.is_mapped else oracle.slope
        if feasible and (oracle.is_shorter_than(self.gtol, slope) or oracle.value < self.goal):
            return CONVERGED
        if slope <= self.flatness * oracle.slope:
            return FLAT
        scale(self.fresh, 1.0 if feasible else 1 / slope, oracle.gradient)
        if self.clips:
            self._lead_inside()
        if self.steps > 0 and dot(self.fresh, self.direction) > 0:
            self._walk()
            return GO_ON
        is_derived = False
        value = oracle.value if feasible else oracle.value / slope
        if self.steps > 0:
            is_derived = self._end_search(feasible, value)
        self.start_value, self.start_feasible = value, feasible
        return self._begin_search(is_derived)

    @portable
    def _presses_edge(self) -> bool:
        """Whether the best point is new, and well on its way to the ball's edge."""
        oracle = self.oracle
        if oracle.best_value == math.inf:
            return self.edge_value == math.inf
        subtract(self.spare, self.best, oracle.space.start)
        return oracle.best_value < self.edge_value and 4 * norm(self.spare) > oracle.ball.radius

    @portable
    def _note_point(self, feasible: bool) -> None:
        oracle = self.oracle
        self.log.record(oracle)
        self.window.note_point(oracle, feasible)
        if feasible:
            is_best = oracle.value == oracle.best_value
        else:
            is_best = oracle.slope > 0 and oracle.value / oracle.slope == oracle.best_miss
        if is_best and not oracle.has_retreated:
            self.has_gained, self.slope = True, oracle.slope
            copy(self.best, self.point)
            scale(self.best_gradient, 1.0 if feasible else 1 / oracle.slope, oracle.gradient)

    @portable
    def _lead_inside(self) -> None:
        """Turn the entries of `fresh` where the centre is beyond a bound, to lead it back."""
        fresh, center, point = self.fresh, self.body.shape.center, self.point
        for i in range(len(fresh)):
            if center[i] != point[i]:
                fresh[i] = abs(fresh[i]) if center[i] > point[i] else -abs(fresh[i])
                self.window.blocked = True

    @portable
    def _begin_search(self, is_derived: bool) -> int:
        body, slope = self.body, norm(self.fresh)
        is_full = self.window.searches >= self.window_length
        if is_full:
            body.survey()
        if is_full or not is_derived or self.nit % _REFRESH == 0:
            self.width = self.widest = body.project(self.fresh, slope)
            if not 0 < self.width < math.inf:
                return COLLAPSED
            body.shape.axis(self.direction)
        if not 0 < body.radius() * norm(self.direction) < math.inf:
            return COLLAPSED
        copy(self.gradient, self.fresh)
        self.steps, self.pace, self.travelled, self.has_gained = 0, body.one, 0 * body.one, False
        self._walk()
        return REVIEW if is_full or self.width < self.thinnest * slope else GO_ON

    @portable
    def _walk(self) -> None:
        """Take a step along the direction."""
        if self.steps >= _PATIENT_STEPS:
            self.pace *= 2
        elif self.steps > 0 and self.steps % 3 == 0:
            self.pace *= _LONGER
        length = self.pace * self.body.radius()
        add_scaled(self.body.shape.center, -length, self.direction)
        self.steps, self.travelled = self.steps + 1, self.travelled + length

    @portable
    def _end_search(self, feasible: bool, value: Real) -> bool:
        """Adjust h and dilate. Return whether `direction` is ready for the next search."""
        body, is_inside = self.body, feasible and self.start_feasible
        swing, stride = self.travelled * self.width, self.travelled * norm(self.direction)
        self.window.note_search(self.start_feasible, swing, stride)
        if self.is_first or (self.steps > 2 * _PATIENT_STEPS and self.has_gained):
            power = exponent_of(self.pace) - 1
            body.exponent, body.unit = body.exponent + power, shifted(body.unit, power)
            self.step_digits += power * math.log10(2)
        elif self.steps > 1:
            # Many a long search only undoes an overshoot. For large n, B shrinks too slowly to
            # make up for an h that grew with each of them, and the points would fly apart.
            self._scale_step(float(min(self.pace, 1.05 + (32 / body.n) ** 2)))
        elif self.may_shorten and feasible == self.start_feasible and value > self.start_value:
            self._scale_step(_SHORTER if is_inside else _SHORTER_OUTSIDE)
        if feasible != self.start_feasible:
            self._balance(feasible)
        self.nit, self.is_first = self.nit + 1, False
        return self._dilate(_BETA if is_inside else _BETA_OUTSIDE)

    @portable
    def _scale_step(self, factor: float) -> None:
        self.body.growth *= factor
        self.step_digits += math.log10(factor)

    @portable
    def _balance(self, feasible: bool) -> None:
        """Where a search has crossed a constraint, scale g against g⁺.

        The constraint's width is made `weight` times the objective's, so that neither one's own
        scale matters, but its length at most `most_weight` times the objective's.
        """
        slope, weight = norm(self.fresh), max(_WEIGHT, math.sqrt(len(self.fresh)))
        widths = self.body.project(self.fresh, slope) / self.width
        lengths = slope / norm(self.gradient)
        if feasible:
            factor = min(widths * weight, lengths * self.most_weight)
        else:
            factor = max(widths / weight, lengths / self.most_weight)
        scale(self.gradient, factor, self.gradient)
        self.width, self.widest = factor * self.width, factor * self.widest

    @portable
    def _dilate(self, beta: float) -> bool:
        """Dilate along r = g⁺ − g, and try to get the next direction without another sweep.

        With s = ‖B'r‖ and a = BB'r / s, the dilation takes (1 − β²)·aa' from BB'. So afterwards

            BB'g⁺ = width·direction + (s − (1 − β²)·a·g⁺)·a.

        Returns whether that was accurate. Its errors stay as they are while the width shrinks.
        """
        body, axis, direction = self.body, self.spare, self.direction
        subtract(axis, self.fresh, self.gradient)
        s = body.project(axis, norm(axis))
        if not 0 < s < math.inf:
            return False
        body.shape.axis(axis)
        body.shape.dilate(beta)
        scale(direction, self.width / s, direction)
        add_scaled(direction, 1 - (1 - beta * beta) * (dot(axis, self.fresh) / s), axis)
        square = dot(self.fresh, direction) / s
        self.widest = max(self.widest, s)
        if not (square > 0 and s * sqrt(square) > 2.0**-10 * self.widest):
            return False
        self.width = s * sqrt(square)
        scale(direction, 1 / sqrt(square), direction)
        return True
