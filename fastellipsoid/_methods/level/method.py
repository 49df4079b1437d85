"""The level method as a stage: it yields points, receives answers, and hands over its weights."""

import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from fastellipsoid._backends.memory import check_fits
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._core.result import Status
from fastellipsoid._methods.bundle_stage import BundleStage
from fastellipsoid._methods.level.search import Outcome, Search
from fastellipsoid._methods.level.sum_search import SumSearch
from fastellipsoid._methods.level.tuning import TUNING
from fastellipsoid._methods.proof.check import check
from fastellipsoid._methods.proof.locator import LOCATED_ENDINGS, Locator
from fastellipsoid._methods.stage import Handover, Options, Task
from fastellipsoid._problem.answer import Answer

Dialogue: TypeAlias = Generator[Array, Answer, Status | Handover | None]

_TABLES = 6  # of a row for each cut, or as much
_POINTS_PER_BIT = 40  # and cut, which no sound run needs
_LEAST_AIM = 0.1  # a proof that is still too weak at this share of the gap is so by rounding
_NOISY_LEVEL = 1e4  # errors: a larger level cannot have been lost in them
_SAVED = ("has_restarted", "aim")


@dataclass(frozen=True)
class LevelOptions(Options):
    """The level method has none."""

    name = "level"
    needs_ball = False

    def stage(self, task: Task) -> "LevelStage":
        return LevelStage(task)


class LevelStage(BundleStage):
    """Runs the search, first or after another stage.

    Attributes:
        aim: The share of the accepted gap that the last steps aim for.
    """

    new_search = Search

    def __init__(self, task: Task) -> None:
        n, numbers = len(task.problem.x0), task.tier.numbers
        size = task.tier.backend.shape_bytes(n) // (n * n) + 8 if numbers.wide else 8
        check_fits(_TABLES * _capacity(n) * n * size, f"the level method's cuts in {n:,} variables")
        super().__init__(task, _capacity(task.region.plane.dimension))
        new_search = SumSearch if self.oracle.objective.has_terms else self.new_search
        self.stepper = self.search = new_search(task, self.bundle)
        self.aim, self.has_restarted = TUNING.aim, False

    def start_at(self, point: Array, drop: Real) -> None:
        self.search.trial, self.search.has_trial = point.copy(), True
        self.search.begin(drop)

    def default_max_iter(self) -> int:
        return _POINTS_PER_BIT * self.bundle.capacity * self.numbers.bits

    def advance(self, steps: int) -> Status | Handover | None:
        search, oracle, last = self.search, self.oracle, self.search.nit + steps
        if steps == 0:
            if not search.is_started:
                oracle.query(search.trial)
            return None
        # `steps` may have been timed before the objective was first reached, and it may be slow.
        dialogue, most_calls = self.dialogue(), 4 * oracle.objective.calls + 2
        try:
            point = next(dialogue)
            while not search.has_trial or (
                search.nit < last and oracle.objective.calls < most_calls
            ):
                point = dialogue.send(oracle.query(point, is_probe=not search.has_trial))
        except StopIteration as end:
            self.verdict.forget_interim()  # so that no ending depends on who has watched
            return end.value
        return None

    def dialogue(self) -> Dialogue:
        """Yield each point to ask about, and receive its answer, until the search ends.

        It keeps no state of its own, so a new dialogue can go on from any trial point.
        """
        search, verdict, ending = self.search, self.verdict, None
        while not ending:
            if search.has_trial:
                ending = self._learn((yield search.trial))
                ending = ending and (yield from self._locate(ending))
            elif not self.oracle.is_convex():
                ending = Status.NOT_CONVEX
            elif self.bundle.contradicted >= 0:
                yield from verdict.examine_contradiction(search.suspect())
            elif verdict.is_closed():
                ending = yield from self._finish()
            elif outcome := search.plan(self._level()):
                ending = yield from self._handle(outcome)
            elif (weights := search.promising(verdict.allowed_slack())) is not None:
                verdict.offer(weights)
                search.has_trial = not verdict.is_closed()
        return ending

    def _level(self) -> Real:
        share = self.aim * (1 - TUNING.curved_margin * self.search.margins.exist)
        return max(share * self.verdict.allowed_slack(), 2 * self.verdict.rounding)

    def _learn(self, answer: Answer) -> Status | Handover | None:
        search, bundle, before = self.search, self.bundle, self.bundle.value
        if known := self.task.known if answer.is_feasible else None:
            values = answer.terms.values if answer.terms else np.array([answer.value])
            known.check(answer.point, values, answer.error)
        is_seeking = before == math.inf and search.is_started
        if is_seeking and answer.is_feasible:
            search.nit += 1
            if self.seeks_point:
                return Handover.FEASIBLE
            bundle.clear()  # the frame that found the point says nothing of the objective
            search.begin(before)
        elif is_seeking and search.reach.has_grown():
            self.verdict.note_miss(search.step.weights)
            is_blurred = answer.error > TUNING.blur * answer.value
            search.reach.note_miss(answer.point - self.region.center, is_blurred)
        if known and self.verdict.first_value == math.inf:
            is_best = search.learn_with(answer, known)
        else:
            is_best = search.learn(answer)
        self.verdict.note(answer, search.scale() if is_best else None)
        if search.nit & (search.nit - 1) == 0:
            self._pivot()
        if not answer.is_feasible:
            return None
        if bundle.value <= self.target < before:
            return Status.TARGET_REACHED
        is_flat = self.settings.gtol and self.verdict.slope(answer) < self.settings.gtol
        return Status.CONVERGED if is_flat or answer.value < self.goal else None

    def _pivot(self) -> bool:
        """Solve the equalities for other variables, if the cuts ask for it; return whether."""
        search, bundle = self.search, self.bundle
        if len(self.region.plane.rows) == 0:
            return False
        own = bundle.of(bundle.objective)
        chosen = own if len(own) else np.arange(bundle.count)
        slopes = bundle.relative_slopes(chosen, search.expected * bool(len(own)))
        if has_changed := self.region.pivot_for(slopes):
            self.region.enter_plane()
            search.begin(search.expected)
        return has_changed

    def _handle(self, outcome: Outcome) -> Dialogue:
        search, verdict = self.search, self.verdict
        if outcome == Outcome.THIN:
            self.oracle.accept_rounding()
            return None
        if outcome == Outcome.DIVERGED:
            return self._judge_fall()
        weights = self.weights() if outcome == Outcome.STALLED else search.step.weights
        proof = yield from verdict.insist(weights)
        if proof and proof.proves_infeasible():
            is_believed = yield from verdict.examine_conflict(proof, search.extents())
            return verdict.status() if is_believed else None
        if verdict.is_closed():
            return None
        is_reached = proof and proof.estimate() >= self.bundle.value - 4 * search.level
        if is_reached and self.aim > _LEAST_AIM and search.level < verdict.allowed_slack():
            self.aim /= 2
            return None
        if not is_reached and outcome == Outcome.WEIGHTS and search.refit():
            return None
        noise = verdict.rounding + verdict.stray + search.noise()
        level = max(search.level, self._level())
        is_noisy = verdict.lower > -math.inf and level <= _NOISY_LEVEL * noise
        is_done = self.has_restarted  # a gap below the one asked for is pursued through one restart
        if verdict.finest == math.inf:
            is_done = verdict.status() != Status.PRECISION_LIMIT
        if is_reached or is_noisy or self.oracle.is_blocked or is_done:
            return (yield from self._finish())
        if self.has_restarted or self.goal > -math.inf:
            return Handover.STALLED
        self.has_restarted = True
        self._pivot()
        self._restart()
        return None

    def _finish(self) -> Dialogue:
        """The gap is closed, or rounding keeps it open. See that the answer stands."""
        if self.goal > -math.inf:
            return Status.CONVERGED
        if (yield from self.examine(self.search.extents())):
            return None
        if self.doubt_rank():
            return Status.PRECISION_LIMIT
        if self.oracle.is_differenced() and (yield from self._allow_for_slopes()):
            return None
        status = self.verdict.status()
        can_mend = status == Status.PRECISION_LIMIT and self._mend()
        if not (self.region.correct_best() or can_mend):
            return (yield from self._locate(status))
        self._restart()
        return None

    def _mend(self) -> bool:
        """Change what may have kept the gap open. Return whether there was anything."""
        if self._pivot() or self.region.refine():
            return True
        # After a very steep start, the terms that may hide in a slope are too large for any proof.
        proof = self.oracle.hides_terms and check(self.bundle, self.weights(), self.region, True)
        if is_spoilt := bool(proof and proof.estimate() > proof.bound(self.verdict.scale)):
            self.oracle.trust_visible_terms()
        return is_spoilt

    def _allow_for_slopes(self) -> Generator[Array, Answer, bool]:
        """Enclose the minimisers, so that slopes from differences cost the bound little.
        Return whether the search is to go on: to a gap that leaves room for that cost, or, if their
        errors hold it up, with more trust in them than a proof may have."""
        verdict, bundle, may_go_on = self.verdict, self.bundle, self.verdict.finest == math.inf
        if bundle.value == math.inf or bundle.doubt < 1:
            return False
        if verdict.is_unconfined():
            locator = Locator(math.inf, self.region, self.task.deadline)
            verdict.confine((yield from locator.confine(verdict, self.search.extents())))
            if not (may_go_on and verdict.is_unconfined() and verdict.bound() > -math.inf):
                return False
            verdict.finest = verdict.accepted() / 8
        elif verdict.status() == Status.PRECISION_LIMIT:
            verdict.trust_slopes()
            self.search.forget_stall()
        else:
            return False
        self.aim, self.has_restarted = TUNING.aim, False
        return True

    def _locate(self, status: Status | Handover | None) -> Dialogue:
        """With `xtol`, an ending waits until x is enclosed as well as it can be."""
        locator, verdict = self.task.locator, self.verdict
        has_point = self.bundle.value < math.inf and self.goal == -math.inf
        if not (locator and has_point and status in LOCATED_ENDINGS):
            return status
        if (yield from locator.examine(verdict, self.search.extents())):
            verdict.finest, self.aim, self.has_restarted = locator.aim, TUNING.aim, False
            return None
        # Noise that was too faint to see may matter at this smaller gap.
        if verdict.finest < math.inf and (yield from verdict.audit(self.search.extents())):
            locator.forget()
            return None
        return status if self.oracle.is_convex() else Status.NOT_CONVEX

    def _restart(self) -> None:
        """Ask about the best point again, and go on from there with no cut."""
        search, bundle = self.search, self.bundle
        drop = max(search.expected, search.level) if bundle.value < math.inf else bundle.value
        bundle.clear()
        self.start_at(bundle.center, drop)
        self.aim = TUNING.aim

    def _judge_fall(self) -> Status | None:
        """The points have gone as far as they may: has the value kept falling, or levelled off?"""
        reach = self.search.reach
        if self.oracle.best_value == math.inf:
            return None if reach.go_farther() else self.verdict.status()
        if self.verdict.has_gained(reach.mark_value):
            return Status.AT_RADIUS
        if reach.recedes():
            return self.verdict.status(has_settled=True)
        return None if reach.go_farther() else Status.AT_RADIUS

    def aim_anew(self) -> bool:
        if self.bundle.value < math.inf:
            self.verdict.rescale(self.search.scale())
        return True

    def is_at_trial(self) -> bool:
        return self.search.has_trial

    def known(self) -> Any:
        return self.search.known()

    def weights(self) -> Array:
        return self.search.best_weights()

    def outline(self) -> tuple[Array, Array] | None:
        frame = self.search.step.frame
        if len(self.oracle.x) != 2 or self.region.equalities.exist or frame.lacks_units:
            return None
        axes = frame.units[:, None] * frame.shape.factor() * self.search.step.radius()
        return self.bundle.center.astype(float), axes.astype(float)

    def state(self) -> dict[str, Any]:
        own = {f"step.{name}": getattr(self, name) for name in _SAVED}
        return super().state() | self.search.state("level") | own

    def set_state(self, state: Mapping[str, Any]) -> None:
        super().set_state(state)
        if self.search.restore(state):
            vars(self).update({name: state[f"step.{name}"] for name in _SAVED})


def _capacity(dimension: int) -> int:
    return TUNING.cuts_per_variable * dimension + TUNING.spare_cuts
