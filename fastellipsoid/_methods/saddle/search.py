"""The bundle step for a saddle point, whose cuts have no values.

A cut at z keeps every saddle point in the half-space F(z)·(y − z) ≤ 0. The centre is the weighted
average of the points, and a step may grow only until it is about as long as the cuts have *proved*
the saddle point to be from the start. So the steps cannot circle outwards.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.vectors import arbitrary_direction, norm
from fastellipsoid._methods.level.search import Outcome, Search
from fastellipsoid._methods.level.subproblem import CONFLICT
from fastellipsoid._problem.answer import Answer
from fastellipsoid._run.gap import value_scale

# A skew field changes square to itself, and dilations along its changes would leave only its own
# direction. So they go along the normals, as the ellipsoid method's do.
_DILATION = 1.5
_GROWTH, _SHRINKING = 3, 2
# A step is near the middle of the half-spaces if its slopes give between these shares of its drop.
_LEAST_PUSH, _MOST_PUSH = 0.3, 0.95
# A level would force steps outwards along a thin cone, so it is kept low, and the weights are
# tried without it.
_LEVEL = 1e-3
_FARTHEST = 2  # proved distances, up to which a step grows


class GameSearch(Search):
    """The level method's search, with the rules that need no values.

    Attributes:
        witness: A w with w·(start − z) ≥ 1 at every saddle point z. Until one is proved, it
            allows steps as long as the first.
    """

    def begin(self, drop: Real) -> None:
        self.witness = self.numbers.zeros(self.task.region.plane.dimension)
        super().begin(drop + math.inf)  # a small gap says nothing of the distance

    def _start(self) -> None:
        super()._start()
        if self.bundle.value < math.inf:
            self.witness = self.step.normals[self.bundle.count - 1] * (2 / self.step.t)

    def scale(self) -> Real:
        return value_scale(self.oracle.objective.size)

    def _move_center(self, answer: Answer) -> bool:
        if self.bundle.value == math.inf:
            value = answer.value if answer.is_feasible else self.bundle.value
            self.bundle.move_center(answer.point, value, self.numbers.scalar(math.inf))
        return answer.is_feasible

    def _dilate(self, slot: int) -> bool:
        if self.bundle.sources[slot] != self.bundle.objective:
            return super()._dilate(slot)
        return self.step.dilate(slot, 1 / _DILATION, 0.0)

    def _adapt(self, slot: int, answer: Answer, before: Real) -> None:
        bundle, step = self.bundle, self.step
        length = step.frame.length(step.direction)
        if step.solve(self.level, 1.0) == CONFLICT:
            return
        weights = step.weights * (bundle.sources == bundle.objective)
        if not weights.any():
            return
        distance = self._proved_distance()
        average = (bundle.points * (weights / weights.sum())[:, None]).sum(axis=0)
        bundle.move_center(average, bundle.value, bundle.value_error)
        drop = step.push + abs(step.slack)
        if step.push < _LEAST_PUSH * drop or length > 2 * _FARTHEST * distance > 0:
            self._shorten(1 / _SHRINKING)
        elif (step.push > _MOST_PUSH * drop or step.slack < 0) and length < _FARTHEST * distance:
            step.t *= _GROWTH

    def _proved_distance(self) -> Real:
        """How far the start is, in the units, from the best half-space that was an aggregate."""
        bundle, step, units = self.bundle, self.step, self.step.frame.units
        held = step.weights > 0
        away = (self.oracle.first - bundle.center)[step.plane.free]
        rooms = (step.weights[held] * (bundle.slacks + bundle.errors)[held]).sum()
        excess = (step.aggregate[: len(away)] * away).sum() - rooms
        known = norm(self.witness * units)
        if excess > 0 and not 0 < known * excess < norm(step.aggregate * units):
            self.witness = step.aggregate / excess
        known = norm(self.witness * units)
        return 1 / known if known else known

    def plan(self, level: Real) -> Outcome | None:
        outcome, step = super().plan(level * _LEVEL), self.step
        turn, place = divmod(self.nit, len(step.direction) + 4)
        if outcome or place > 1 or not turn or self.bundle.value == math.inf:
            return outcome
        if step.push > step.slack:
            # Points within the half-spaces cannot surround the saddle point of a bilinear game,
            # and no weights cancel until they do. So now and then two lie on opposite sides.
            way = np.roll(arbitrary_direction(len(step.direction) + 1), turn)[1:]
            move = step.frame.units * way * (step.frame.length(step.direction) / norm(way))
            share = (-1) ** place * self.reach.share()
            self.trial = self.bundle.center + step.plane.lifted(move) * share
        return None

    def promising(self, slack: Real) -> Array | None:
        is_due = self.nit % (1 + len(self.trial) // 4) == 0 and self.step.drop <= slack
        return self.best_weights() if is_due else None

    def state(self, prefix: str) -> dict[str, Any]:
        return super().state(prefix) | {"step.witness": self.witness}

    def restore(self, state: Mapping[str, Any]) -> bool:
        self.witness = state.get("step.witness", self.witness)
        return super().restore(state)
