"""The level method and the ellipsoid method, where they differ for a saddle point.

Each seeks half of `tol`, which leaves room for the rounding of the average. Neither audits its
answer: the gap rests on the gradients alone, whose rounding is probed with each pair.
"""

import math
from collections.abc import Generator, Mapping
from typing import Any

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._core.result import Status
from fastellipsoid._methods.ellipsoid.method import EllipsoidOptions, EllipsoidStage
from fastellipsoid._methods.level.method import LevelStage
from fastellipsoid._methods.proof.certificate import Certificate
from fastellipsoid._methods.saddle.search import GameSearch
from fastellipsoid._methods.stage import Task
from fastellipsoid._problem.answer import Answer
from fastellipsoid._run.gap import Tolerance

_LOCATED = 0.1  # the centre asks for a larger ball once the gap is this share of the variation
_TIGHTER = 10


class GameLevelStage(LevelStage):
    new_search = GameSearch

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.verdict.tolerance = Tolerance(*[self.tolerance.relative / 2] * 2)

    def is_enclosed(self) -> bool:
        """Whether no ball's edge can matter."""
        return self.region.given is None or self.region.covers_bounds()

    def tighten(self) -> bool:
        """Go on to a much smaller gap than the one reached, if any is asked for."""
        verdict = self.verdict
        verdict.largest_gap = min(verdict.largest_gap, -verdict.bound()) / _TIGHTER
        return bool(verdict.largest_gap > 0)

    def evidence(self, radius: Real) -> Certificate | None:
        """The best weights so far, for the whole space or a given ball of this radius."""
        if not self.verdict.is_closed():
            self.verdict.offer(self.weights())
        return self.certify(None, radius)

    def examine(self, extents: Array) -> Generator[Array, Answer, bool]:
        self.verdict.is_audited = True
        return super().examine(extents)

    def take_over(self, point: Array, bound: Real, judged: Real | None, seeks_point: bool) -> None:
        super().take_over(point, self.no_bound(), None, seeks_point)

    def doubt_rank(self) -> bool:
        return False

    def look_ahead(self, is_last: bool) -> None:
        """A saddle's result has its own gap."""

    def give_up(self, has_succeeded: bool) -> Status:
        return super().give_up(False)

    def _judge_fall(self) -> Status | None:
        is_lost = self.oracle.best_value == math.inf
        return super()._judge_fall() if is_lost else Status.AT_RADIUS


class GameEllipsoidStage(EllipsoidStage):
    follows_best = False

    def __init__(self, task: Task, options: EllipsoidOptions) -> None:
        super().__init__(task, options)
        self.driver.tol = self.driver.atol = self.tolerance.relative / 2

    def state(self) -> dict[str, Any]:
        return super().state() | {"driver.tol": self.driver.tol}

    def set_state(self, state: Mapping[str, Any]) -> None:
        super().set_state(state)
        self.driver.tol = self.driver.atol = state.get("driver.tol", self.driver.tol)

    def is_enclosed(self) -> bool:
        """Whether no ball's edge can matter."""
        return self.region.given is not None and self.driver.enclosed

    def tighten(self) -> bool:
        """Go on to a much smaller gap than the one reached, if any is asked for."""
        driver = self.driver
        driver.tol = driver.atol = min(driver.tol, -driver.bound()) / _TIGHTER
        return bool(driver.tol > 0)

    def evidence(self, radius: Real) -> Certificate | None:
        """The best weights so far, for a given ball of this radius."""
        is_proved = self.region.given is not None and self.bound() > -math.inf
        return self.certify(self.oracle.best, radius) if is_proved else None

    def point(self) -> Array:
        x = self.oracle.best.copy()
        self.oracle.space.lift(self.driver.body.shape.center, x)
        return x

    def confirmation(self, status: Status) -> Status | None:
        return None if status == Status.CONVERGED else Status.OPTIMAL

    def _wants_room(self) -> bool:
        return bool(-self.driver.bound() < _LOCATED * self.driver.variation)

    def _audit_finds_error(self) -> bool:
        return False
