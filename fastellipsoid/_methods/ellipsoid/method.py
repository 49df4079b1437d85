"""The ellipsoid method: the driver, run in one ball after another until the edge is settled."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastellipsoid._backends.tier import Tier, Widening, rung_of
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._core.result import Result, Status
from fastellipsoid._jit.vectors import norm, precise_norm, sqrt
from fastellipsoid._methods.audit import audit, boundary_error, still_descends
from fastellipsoid._methods.balls import GROWTH, NEAR_EDGE, Answer, box_radius, first_radius
from fastellipsoid._methods.body import Body
from fastellipsoid._methods.ellipsoid.driver import Driver
from fastellipsoid._methods.oracle_method import OracleMethod
from fastellipsoid._methods.settings import Settings
from fastellipsoid._methods.stepper import GO_ON, OPTIMAL, PRECISION_LIMIT, STATUSES, WIDEN
from fastellipsoid._problem.problem import Problem


class EllipsoidMethod(OracleMethod):
    """Runs the driver in the ball, and then in a larger one if the edge may have mattered.

    The edge did matter if the larger ball holds a value below the bound proved for the smaller.
    Then a radius that the user gave ends in `at_radius`, and one that was chosen grows again.
    """

    name = "ellipsoid"

    def __init__(self, problem: Problem, tier: Tier, settings: Settings) -> None:
        super().__init__(problem, tier, settings)
        self.driver = Driver(self.oracle, settings, self.log)
        self.stage = 0  # how many balls came before this one
        self.earlier: Answer | None = None  # from the last ball
        self.keeps_earlier = False  # whether that is the answer, and this ball only tests it
        self.box_radius = box_radius(self.oracle)
        self._start(first_radius(self.oracle, settings.radius))
        if not self.numbers.wide:
            self.driver.compiled()

    def _start(self, radius: Real) -> None:
        space, reach = self.oracle.space, radius
        if space.is_reduced:
            away = precise_norm(space.origin - self.oracle.ball.center) / radius
            # The room covers rounding, and keeps a body where the plane misses the ball.
            room = 1e-14 + 16 * self.numbers.eps * norm(space.origin) / radius
            reach = radius * sqrt(max(1 - away, 0 * away) * (1 + away) + room)
        # Free the last matrix before the next is made.
        if self.stage:
            self.driver.body.shape = self.tier.shape(self.numbers.zeros(1))
        self.driver.start(Body(self.tier.shape(space.start.copy()), reach, self.numbers), radius)
        self.driver.enclosed = radius >= self.box_radius
        self._note_width()

    def _note_width(self) -> None:
        shape = self.driver.body.shape
        self.driver.can_widen = isinstance(shape, Widening) and shape.can_widen

    @property
    def nit(self) -> int:
        return self.driver.nit

    def default_max_iter(self) -> int:
        # 2(n + 1)² cuts shrink the mean radius by e, here over every bit and float64's range.
        return 2 * (self.driver.body.n + 1) ** 2 * (2 * self.numbers.bits + 2000)

    def advance(self, steps: int) -> Status | None:
        if steps == 0:
            self.oracle.examine(self.driver.body.shape.center)
        outcome = self.driver.run(steps)
        if outcome == WIDEN and isinstance(shape := self.driver.body.shape, Widening):
            shape.widen()
            self._note_width()
        if outcome in (GO_ON, WIDEN) or (
            outcome in (OPTIMAL, PRECISION_LIMIT) and self._audit_finds_error()
        ):
            return None
        return self._settle(STATUSES[outcome])

    def _audit_finds_error(self) -> bool:
        """Audit the functions, once in each ball. If that finds noise, the driver judges again."""
        oracle, driver, body = self.oracle, self.driver, self.driver.body
        # A start that is a minimiser by its own subgradient claims no digit that it lacks.
        is_given = self.nit == 0 and oracle.slope == 0 and not self.numbers.wide
        if driver.audited or is_given or self.keeps_earlier or oracle.best_value == math.inf:
            return False
        has_found_error = audit(oracle, np.minimum(body.extents * body.radius(), driver.reach))
        if error := boundary_error(oracle):
            driver.level = min(driver.level, oracle.best_value - error)
        driver.audited = True
        return has_found_error or error > 0

    def _settle(self, status: Status) -> Status | None:
        """Decide what the end of the run in one ball means: a status, or a larger ball."""
        now, earlier = self._answer(status), self.earlier
        if status == Status.NOT_CONVEX:
            self.keeps_earlier = False
            return status
        if self.keeps_earlier and earlier:
            return Status.AT_RADIUS if now.fun < earlier.bound else earlier.status
        if earlier and now.fun >= earlier.bound and not self._hides_a_slope(now):
            if status in (earlier.status, Status.OPTIMAL) and now.fun < math.inf:
                return status
            if status != Status.INFEASIBLE:
                self.keeps_earlier = True
                return earlier.status
        return self._enlarge(now) if self._edge_may_matter(now) else status

    def _hides_a_slope(self, now: Answer) -> bool:
        """Whether the ball is too small for a slope to show in the rounded values."""
        is_unresolved = 0 < self.driver.variation < 1e3 * (now.fun - now.bound) < math.inf
        return is_unresolved and still_descends(self.oracle)

    def _enlarge(self, now: Answer) -> Status | None:
        """Begin a larger ball, or return the status if there is to be none."""
        if self.stage == len(GROWTH) or now.radius > 1e300:
            return now.status if now.fun == math.inf else Status.AT_RADIUS
        self.earlier, self.keeps_earlier = now, self.settings.radius is not None
        self.log.pin()
        self.stage += 1
        larger = min(now.radius * GROWTH[self.stage - 1], self.box_radius)
        self._start(2 * now.radius if self.keeps_earlier else larger)
        if self.keeps_earlier:
            self.driver.goal = now.bound
        return None

    def _edge_may_matter(self, now: Answer) -> bool:
        if now.status == Status.INFEASIBLE:
            return self.settings.radius is None and now.radius < self.box_radius
        if self.driver.enclosed or now.status == Status.CONVERGED or now.fun == math.inf:
            return False
        is_near = self.oracle.ball.distance(now.x) > NEAR_EDGE * now.radius
        return self.settings.radius is None or is_near

    def _answer(self, status: Status) -> Answer:
        oracle = self.oracle
        bound = oracle.best_value if status == Status.INFEASIBLE else self.driver.bound()
        best = oracle.best_value
        return Answer(status, oracle.best.copy(), best, min(bound, best), oracle.ball.radius)

    def result(self, status: Status) -> Result:
        answer = self.earlier if self.keeps_earlier and self.earlier else self._answer(status)
        return self.report(status, *answer[1:], self.tier.precision_of(self.driver.body.shape))

    def outline(self) -> tuple[Array, Array] | None:
        body = self.driver.body
        if len(self.oracle.x) != 2 or self.oracle.space.is_reduced:
            return None
        return body.shape.center.astype(float), (body.shape.factor() * body.radius()).astype(float)

    def state(self) -> dict[str, Any]:
        driver, ball = self.driver, self.oracle.ball
        state = {
            "stage": self.stage,
            "keeps_earlier": self.keeps_earlier,
            "radius": ball.radius,
            "ball_room": ball.room,
            "ball_active": ball.active,
            "rung": rung_of(driver.body.shape),
            **self.log.state("log"),
        }
        if self.earlier:
            state |= self.earlier.state("earlier")
        return (
            state | driver.state("driver") | driver.body.state("body") | self.oracle.state("oracle")
        )

    def set_state(self, state: Mapping[str, Any]) -> None:
        self.stage, self.keeps_earlier = state["stage"], state["keeps_earlier"]
        if self.stage:
            self.earlier = Answer.of_state("earlier", state)
            self._start(state["radius"])
        if isinstance(shape := self.driver.body.shape, Widening):
            shape.climb_to(state["rung"])
            self._note_width()
        self.oracle.ball.room, self.oracle.ball.active = state["ball_room"], state["ball_active"]
        self.driver.set_state("driver", state)
        self.driver.body.set_state("body", state)
        self.oracle.set_state("oracle", state)
        self.log.set_state("log", state)
