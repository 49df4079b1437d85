"""The r-algorithm's iteration: a line search along −BB'g, then a dilation along g⁺ − g.

A point outside the bounds is examined where it is clipped to them, and its subgradient is
turned to lead back inside. At a point that violates a constraint, the constraint's subgradient
stands in for the objective's. Either way, subgradients can balance only at a minimiser.
"""

import math
from typing import ClassVar

from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.vectors import add_scaled, copy, dot, norm, scale, shifted, sqrt, subtract
from fastellipsoid._methods.body import Body
from fastellipsoid._methods.proof.log import CutLog
from fastellipsoid._methods.r_algorithm.window import Window
from fastellipsoid._methods.stepper import CONVERGED, GO_ON, NOT_CONVEX, Stepper
from fastellipsoid._problem.oracle import Oracle

# More outcomes of a step: a window is full; the point is beyond a ball that may grow; its
# subgradient is zero; B has lost a direction to rounding.
REVIEW, EDGE, FLAT, COLLAPSED = range(-4, 0)

_BETA = 1 / 3
_BETA_ACROSS = 1 / 2  # where the search has crossed a constraint
_LONGER, _SHORTER = 1.1, 0.95  # after every third step; after one step that went uphill
_PATIENT_STEPS = 12  # after these, each step doubles
_REFRESH = 32  # the most searches whose direction is derived from the one before

# A constraint's subgradient is `weight` times as long as the objective's. Too little makes the
# points crawl inside a narrow wedge, and too much makes them jam against a curved side. So it
# rises only while more than `_FEASIBLE_RUN` points in a row are feasible.
_LEAST_WEIGHT, _MOST_WEIGHT = 3.0, 1e30
_FEASIBLE_RUN, _LONGEST_RUN = 3, 16


class Search(Stepper):
    """One step is one question to the oracle, at the body's centre. Its radius is the step h.

    Attributes:
        gradient: g, the subgradient where the present search began.
        fresh: g⁺, the subgradient at the last point.
        direction: Bξ, where ξ = B'g / width.
        width: ‖B'g‖.
        widest: The largest width since `direction` was last computed afresh.
        steps: How many the present search has made.
        travelled: Their sum, in units of `direction`.
        start_value: The value, or the violation, where it began.
        best: The coordinates of the oracle's best point.
        slope: The length of the objective's last subgradient.
        goal: The run ends on reaching a value below this.
        edge_value: The ball may grow once the best value is below this.
        thinnest: A review is due at once if the width falls below this share of ‖g‖.
    """

    body: Body
    log: CutLog
    window: Window
    window_length: int
    clips: bool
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
    travelled: Real
    start_value: Real
    start_feasible: bool
    best: Vector
    slope: Real
    weight: float
    feasible_run: int
    goal: Real
    edge_value: Real
    thinnest: Real

    saved: ClassVar[tuple[str, ...]] = (
        *("nit", "gradient", "direction", "width", "widest", "steps", "travelled"),
        *("start_value", "start_feasible", "best", "slope", "weight", "feasible_run"),
        *("goal", "edge_value", "thinnest"),
    )

    def __init__(self, oracle: Oracle, gtol: Real, log: CutLog) -> None:
        numbers, space, n = oracle.numbers, oracle.space, len(oracle.space.start)
        self.oracle, self.log, self.gtol, self.nit = oracle, log, gtol, 0
        self.window, self.window_length = Window(numbers), n // 2 + 10
        self.clips = not space.is_reduced and any(item is oracle.box for item in oracle.functions)
        # Along equalities, a subgradient this much shorter than the whole is only rounding.
        self.flatness = 4 * numbers.eps * space.condition * space.is_reduced
        self.point, self.gradient, self.fresh, self.direction, self.spare = numbers.zeros((5, n))
        self.best = space.start.copy()
        if self.clips:
            oracle.box.clip(self.best)
        self.width = self.widest = self.travelled = self.start_value = numbers.scalar(0)
        self.slope, self.thinnest = numbers.scalar(1), numbers.scalar(0)
        self.goal = self.edge_value = numbers.scalar(-math.inf)

    def start(self, body: Body) -> None:
        """Begin a run with a new body."""
        self.body, self.steps, self.start_feasible = body, 0, False
        self.weight, self.feasible_run = _LEAST_WEIGHT, 0
        self.window.clear()

    @portable
    def step(self) -> int:
        oracle = self.oracle
        copy(self.point, self.body.shape.center)
        if self.clips:
            oracle.box.clip(self.point)
        feasible = oracle.examine(self.point)
        if not oracle.is_convex():
            return NOT_CONVEX
        if oracle.source == 0 and self._presses_edge():
            return EDGE
        self.log.record(oracle)
        self.window.note_point(oracle, feasible)
        if feasible and oracle.value == oracle.best_value:
            copy(self.best, self.point)
        slope = norm(oracle.gradient) if oracle.space.is_reduced else oracle.slope
        if feasible and (slope < self.gtol or oracle.value < self.goal):
            return CONVERGED
        if slope <= self.flatness * oracle.slope:
            return FLAT
        self._read_gradient(feasible, slope)
        if self.steps > 0 and dot(self.fresh, self.direction) > 0:
            self._walk()
            return GO_ON
        return self._turn(feasible, oracle.value if feasible else oracle.value / slope)

    @portable
    def _presses_edge(self) -> bool:
        oracle = self.oracle
        if oracle.best_value == math.inf:
            return self.edge_value == math.inf
        if not oracle.best_value < self.edge_value:
            return False
        subtract(self.spare, self.best, oracle.space.start)
        return 4 * norm(self.spare) > oracle.ball.radius

    @portable
    def _read_gradient(self, feasible: bool, slope: Real) -> None:
        """Set `fresh` from the oracle's answer."""
        oracle, fresh, center = self.oracle, self.fresh, self.body.shape.center
        if feasible:
            self.slope, self.feasible_run = slope, self.feasible_run + 1
            scale(fresh, 1.0, oracle.gradient)
        else:
            excess = min(self.feasible_run, _LONGEST_RUN) - _FEASIBLE_RUN
            weight = self.weight * math.exp(excess / (len(fresh) + 5))
            self.weight, self.feasible_run = min(max(weight, _LEAST_WEIGHT), _MOST_WEIGHT), 0
            scale(fresh, self.weight * (self.slope / slope), oracle.gradient)
        if self.clips:
            for i in range(len(fresh)):
                if center[i] != self.point[i]:
                    fresh[i] = abs(fresh[i]) if center[i] > self.point[i] else -abs(fresh[i])
                    self.window.blocked = True

    @portable
    def _walk(self) -> None:
        """Take a step along the direction."""
        body = self.body
        if self.steps >= _PATIENT_STEPS:
            body.growth *= 2
        elif self.steps > 0 and self.steps % 3 == 0:
            body.growth *= _LONGER
        if body.growth > 2.0**64:
            body.growth, body.exponent = body.growth * 2.0**-64, body.exponent + 64
            body.unit = shifted(body.unit, 64)
        add_scaled(body.shape.center, -body.radius(), self.direction)
        self.steps, self.travelled = self.steps + 1, self.travelled + body.radius()

    @portable
    def _turn(self, feasible: bool, value: Real) -> int:
        """End the search here, if one is under way, and take the first step of the next."""
        body, is_derived = self.body, False
        if self.steps > 0:
            swing = self.travelled * self.width / (1.0 if self.start_feasible else self.weight)
            self.window.note_search(swing, self.travelled * norm(self.direction))
            has_crossed = feasible != self.start_feasible
            if self.steps == 1 and not has_crossed and value > self.start_value:
                body.growth *= _SHORTER
            is_derived = self._dilate(_BETA_ACROSS if has_crossed else _BETA)
            self.nit += 1
        slope, is_full = norm(self.fresh), self.window.searches >= self.window_length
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
        self.start_value, self.start_feasible = value, feasible
        self.steps, self.travelled = 0, 0 * value
        self._walk()
        return REVIEW if is_full or self.width < self.thinnest * slope else GO_ON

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
