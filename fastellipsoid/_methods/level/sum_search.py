"""The bundle step for a sum, whose terms' cuts give further cuts of the total at no call.

A trial point is put to those first. While they show that the step would gain much less than it
foretells, the highest of them joins the bundle, and the step is found again. So the subproblem
stays that of a single function, however many terms there are.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.vectors import dot, norm
from fastellipsoid._methods.level.search import Outcome, Search
from fastellipsoid._methods.level.term_cuts import TermCuts
from fastellipsoid._methods.level.tuning import TUNING
from fastellipsoid._methods.proof.bundle import Bundle
from fastellipsoid._methods.stage import Task
from fastellipsoid._problem.answer import Answer
from fastellipsoid._problem.sums.round import total
from fastellipsoid._problem.user.known import GivenCuts

_LINEAR = 0.99  # of its drop: a step that gains this much has met no kink and no curvature


class SumSearch(Search):
    """The level method's search, with the cuts of each term behind its bundle."""

    def __init__(self, task: Task, bundle: Bundle) -> None:
        super().__init__(task, bundle)
        self.cuts = TermCuts(self.oracle, task.tier, bundle.capacity)

    def learn(self, answer: Answer) -> bool:
        has_step = self.is_started and self.bundle.value < math.inf
        is_best = super().learn(answer)
        if answer.is_feasible:
            if has_step and not answer.has_retreated:
                self._dilate_for_terms(answer.terms.gradients - self.cuts.slopes_at_center())
            self.cuts.add(answer.point, answer.terms, self.bundle.center, is_best)
        return is_best

    def _adapt(self, slot: int, answer: Answer, before: Real) -> None:
        """The frame shrinks little here, so t must fall after a poor step."""
        super()._adapt(slot, answer, before)
        step, gain = self.step, before - answer.value
        if answer.has_retreated or not step.drop > 0:
            return
        if gain < -step.drop:
            self._shorten(max(2 * step.drop / (step.drop - gain), 1 / TUNING.retreat))
        elif min(gain, step.push) > _LINEAR * step.drop and self.reach.share() == 1:
            step.t *= TUNING.most_growth
        if max(gain, step.push) < step.drop / 2:
            self._shorten(TUNING.easing)

    def _dilate(self, slot: int) -> bool:
        return self.bundle.sources[slot] == self.bundle.objective or super()._dilate(slot)

    def _dilate_for_terms(self, turns: Array) -> None:
        """Shrink the frame along the change in each term's slope, and make up for most of it."""
        step, n = self.step, len(self.step.image)
        turns = turns[(turns != 0).any(axis=1)]
        if len(turns) > n:  # sums with arbitrary signs span the space in the same proportions
            turns = turns * np.random.default_rng(0).choice([-1, 1], (len(turns), 1))
            turns = np.array([total(turns[first::n]) for first in range(n)])
        normals = step.plane.reduced(turns)
        size = norm(self.numbers.array([0, *(step.frame.image(g, step.image) for g in normals)]))
        if not 0 < size < math.inf:
            return
        for normal in normals:
            if share := float(step.frame.image(normal, step.image) / size):
                square = 1 + TUNING.term_dilation * len(normals) * share * share
                step.frame.shape.dilate(square**-0.5)
                step.t *= square ** (TUNING.restored / n)
        step.refresh()

    def plan(self, level: Real) -> Outcome | None:
        bundle, step = self.bundle, self.step
        if bundle.value == math.inf:
            return super().plan(level)
        self.cuts.measure(bundle.center)
        for _ in range(TUNING.free_cuts_per_variable * len(step.image) + TUNING.spare_cuts):
            if outcome := super().plan(level):
                return outcome
            cut = self.cuts.highest(self.trial)
            height = cut.value + dot(cut.subgradient, self.trial - cut.point)
            height -= cut.accuracy * cut.magnitude + cut.extra_error
            drop = step.drop * self.reach.share() * self.damping
            if bundle.value - height >= TUNING.agreement * drop:
                return None
            self.has_trial = False
            bundle.put(slot := step.problem.free_slot(bundle.count), cut)
            self._admit(slot, height, bundle.count)
            if not step.dilate(slot, 1 / TUNING.free_dilation, 1.0):
                step.refresh()
        return super().plan(level)

    def learn_with(self, answer: Answer, given: GivenCuts) -> bool:
        self.cuts.take_known(given)
        return self.learn(answer)

    def known(self) -> Any:
        return self.cuts.known()

    def suspect(self) -> Array:
        return self.cuts.suspect(self.bundle.center)

    def state(self, prefix: str) -> dict[str, Any]:
        return super().state(prefix) | self.cuts.state("terms")

    def restore(self, state: Mapping[str, Any]) -> bool:
        self.cuts.set_state("terms", state)
        if self.cuts.now:
            self.cuts.measure(self.bundle.center)
        return super().restore(state)
