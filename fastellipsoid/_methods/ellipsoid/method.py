"""The ellipsoid method as a stage: the driver, run in the region's ball."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastellipsoid._backends.tier import Widening, rung_of
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._core.result import Status
from fastellipsoid._methods.body import Body
from fastellipsoid._methods.ellipsoid.driver import Driver
from fastellipsoid._methods.proof.log import CutLog
from fastellipsoid._methods.proof.report import is_promised
from fastellipsoid._methods.stage import Options, Stage, Task
from fastellipsoid._methods.stepper import GO_ON, OPTIMAL, PRECISION_LIMIT, STATUSES, WIDEN
from fastellipsoid._problem.noise.audit import audit, boundary_error

_RANGE_BITS = 2000  # of float64's exponent
_PRESSED = 0.8  # a best point beyond this share of a ball of our choosing asks for a larger one


@dataclass(frozen=True)
class EllipsoidOptions(Options):
    """`cuts` is "deep" or "central"."""

    cuts: str = "deep"

    name = "ellipsoid"

    def stage(self, task: Task) -> Stage:
        return EllipsoidStage(task, self)

    def identity(self) -> dict[str, Any]:
        return {"cuts": self.cuts}

    @staticmethod
    def most_cuts(n: int, numbers: Numbers) -> int:
        """2(n + 1)² cuts shrink the mean radius by e; here over every bit and float64's range."""
        return 2 * (n + 1) ** 2 * (2 * numbers.bits + _RANGE_BITS)


class EllipsoidStage(Stage):
    """Runs the driver in a given ball, or in one that follows the search until it encloses it.

    Attributes:
        began: The iteration at which the present ball was placed; −1 before the first.
        due: The iteration at which it is next reviewed.
        mark: The best value at that time.
    """

    log: CutLog
    follows_best = True  # whether a new ball is centred on the best point that its first calls find

    def __init__(self, task: Task, options: EllipsoidOptions) -> None:
        super().__init__(task)
        self.log = self.new_log()
        self.stepper = self.driver = Driver(self.oracle, self.settings, options.cuts, self.log)
        self.began, self.mark = 0 if self.region.given else -1, self.oracle.best_value
        self.due = sys.maxsize
        self._start()
        self.driver.prepared(self.numbers)

    def _start(self) -> None:
        reach, tier = self.region.enter_ball(), self.task.tier
        if hasattr(self.driver, "body"):  # free the last matrix before the next is made
            self.driver.body.shape = tier.shape(self.numbers.zeros(1))
        body = Body(tier.shape(self.oracle.space.start.copy()), reach, self.numbers)
        self.driver.start(body, self.region.covers_bounds())
        self._note_width()

    def _note_width(self) -> None:
        shape = self.driver.body.shape
        self.driver.can_widen = isinstance(shape, Widening) and shape.can_widen

    def default_max_iter(self) -> int:
        return 0  # every solve has the ellipsoid method's allowance

    def advance(self, steps: int) -> Status | None:
        driver = self.driver
        if steps == 0:
            self.oracle.examine(driver.body.shape.center)
            return None
        if self.began < 0:
            self._place()
            return None if self.oracle.is_convex() else Status.NOT_CONVEX
        outcome = driver.run(min(steps, self.due - driver.nit))
        if outcome == WIDEN and isinstance(shape := driver.body.shape, Widening):
            shape.widen()
            self._note_width()
        if outcome in (GO_ON, WIDEN):
            if driver.nit >= self.due:
                self._review()
            return None
        if outcome in (OPTIMAL, PRECISION_LIMIT):
            is_unenclosed = self.region.given is None and not driver.enclosed
            if is_unenclosed:
                driver.survey()
            if (is_unenclosed and self._review()) or self._audit_finds_error():
                return None
        return STATUSES[outcome]

    def _place(self) -> None:
        """Begin again in a ball about the point reached."""
        point = self.point() if self.began >= 0 else self.oracle.best
        self.began = -1  # until the functions have answered
        self.region.place(point, self.follows_best)
        self._start()
        self.began, self.mark = self.driver.nit, self.oracle.best_value
        self.due = self.began + 2

    def _review(self) -> bool:
        """Take another ball if this one is too small, or in the wrong units; return whether."""
        driver, region = self.driver, self.region
        self.due = driver.nit + (driver.nit - self.began) // 2 + 1
        if driver.enclosed:
            self.due = sys.maxsize
        elif region.has_wrong_units() or (self._presses_edge() and region.grow()):
            self._place()
            return True
        return False

    def _presses_edge(self) -> bool:
        is_near = self.region.is_near_edge(self.point(), _PRESSED)
        return is_near and self.oracle.best_value < math.inf and self._wants_room()

    def _wants_room(self) -> bool:
        best = self.oracle.best_value
        return bool(self.mark - best > self.tolerance.gap(best))

    def _audit_finds_error(self) -> bool:
        """Audit the functions, once in each ball. If that finds noise, the driver judges again."""
        oracle, driver, body = self.oracle, self.driver, self.driver.body
        is_test = driver.goal > -math.inf
        if self.bound() == -math.inf and self.region.given is None:
            return False  # the level method will
        if driver.audited or is_test or oracle.best_value == math.inf:
            return False
        has_found_error = audit(oracle, np.minimum(body.extents * body.radius(), driver.reach))
        if error := boundary_error(oracle):
            driver.level = min(driver.level, oracle.best_value - error)
        driver.audited = True
        return has_found_error or error > 0

    def aim_anew(self) -> bool:
        return True

    def bound(self) -> Real:
        holds = self.region.given is not None or (self.driver.enclosed and self.began >= 0)
        return self.driver.bound() if holds else self.no_bound()

    def precision(self) -> str | int:
        return self.task.tier.precision_of(self.driver.body.shape)

    def confirmation(self, status: Status) -> Status | None:
        is_proved = status in (Status.OPTIMAL, Status.INFEASIBLE) and self.driver.enclosed
        if is_proved and self.settings.certificate:
            best, gap = self.oracle.best_value, self.tolerance.enough(self.oracle.best_value)
            found = self.certify(self.oracle.best if best < math.inf else None, self.region.radius)
            is_proved = found is not None and is_promised(found, best, gap)
        return None if is_proved or status == Status.CONVERGED else Status.OPTIMAL

    def edge_goal(self, status: Status) -> Real | None:
        is_unenclosed = not self.driver.enclosed and status != Status.CONVERGED
        if not (is_unenclosed and self.region.is_near_edge(self.oracle.best)):
            return None
        return min(self.bound(), self.oracle.best_value)

    def test_edge(self, goal: Real) -> None:
        self.log.pin()
        self.region.double()
        self._start()
        self.driver.goal = goal

    def outline(self) -> tuple[Array, Array] | None:
        body, space, units = self.driver.body, self.oracle.space, self.region.units
        if len(self.oracle.x) != 2 or self.region.equalities.exist or self.began < 0:
            return None
        center, axes = body.shape.center, body.shape.factor() * body.radius()
        if space.is_scaled:
            center, axes = space.origin + units * center, units[:, None] * axes
        return center.astype(float), axes.astype(float)

    def state(self) -> dict[str, Any]:
        driver = self.driver
        state = {"rung": rung_of(driver.body.shape)}
        if self.region.given is None:
            state |= {"ball.began": self.began, "ball.due": self.due, "ball.mark": self.mark}
        parts = driver.state("driver") | driver.body.state("body") | self.log.state("log")
        return state | parts | self.oracle.ball.state("ball")

    def set_state(self, state: Mapping[str, Any]) -> None:
        if self.region.given is None:
            vars(self).update({key: state[f"ball.{key}"] for key in ("began", "due", "mark")})
        if isinstance(shape := self.driver.body.shape, Widening):
            shape.climb_to(state["rung"])
            self._note_width()
        self.oracle.ball.set_state("ball", state)
        self.driver.set_state("driver", state)
        self.driver.body.set_state("body", state)
        self.log.set_state("log", state)
