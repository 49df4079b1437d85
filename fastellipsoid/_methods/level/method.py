"""The level method as a stage: audits, recoveries, and what its outcomes mean."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastellipsoid._backends.memory import check_fits
from fastellipsoid._core.numbers import Array, Real, brief
from fastellipsoid._core.result import Result, Status
from fastellipsoid._jit.struct import Struct
from fastellipsoid._methods.level import stepper
from fastellipsoid._methods.level.bundle import capacity
from fastellipsoid._methods.level.certificate import certificate_of, for_vast_ball
from fastellipsoid._methods.level.diagnosis import (
    has_taken_slope_for_rounding,
    is_rounding_to_blame,
    is_swallowed,
    is_within_tol,
)
from fastellipsoid._methods.level.stepper import Level
from fastellipsoid._methods.proof.certificate import Certificate
from fastellipsoid._methods.proof.log import CutLog
from fastellipsoid._methods.proof.report import is_promised
from fastellipsoid._methods.region import EDGE_RESOLUTION
from fastellipsoid._methods.stage import Handover, Options, Stage, Task
from fastellipsoid._methods.stepper import GO_ON, INFEASIBLE, OPTIMAL, PRECISION_LIMIT, STATUSES
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.functions.refined import Refined
from fastellipsoid._problem.noise.allowance import stray_error
from fastellipsoid._problem.noise.audit import audit
from fastellipsoid._run.gap import accepted_gap

_TABLES = 7  # of a row for each cut, or as much
_CALLS_PER_BIT = 20  # and variable, which no sound run needs
_SAFETY = 4  # an error that was seen is taken to be this much smaller than the worst
_TIGHTER = 10
_SAVED = (
    *("is_audited", "is_refined", "has_restarted", "seeks_point", "has_settled", "is_testing"),
    *("has_audited_constraints", "known", "judged", "pivot_due"),
)


@dataclass(frozen=True)
class LevelOptions(Options):
    """The level method has none."""

    name = "level"
    needs_ball = False

    def stage(self, task: Task) -> Stage:
        return LevelStage(task)


class LevelStage(Stage):
    """Runs the level method, first or after another stage.

    Attributes:
        known: A bound that an earlier stage, or cuts since forgotten, have proved.
        judged: One that an earlier stage believes in; reaching it is enough.
        seeks_point: Whether to hand back as soon as a feasible point is found.
        has_settled: Whether the search has ended with no bound, where the values level off.
        is_testing: Whether the ball is the larger one that tests a given radius.
    """

    name = "level"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        n, numbers, region = len(self.oracle.x), self.numbers, self.region
        size = task.tier.backend.shape_bytes(n) // (n * n) + 8 if numbers.wide else 8
        check_fits(_TABLES * capacity(n) * n * size, f"the level method's cuts in {n:,} variables")
        region.enter_plane()
        self.oracle.check_every_call()
        self.stepper = self.level = Level(
            self.oracle, region.plane, task.tier, self.settings, task.is_game
        )
        self.log = self.level.bundle
        self.has_audited_constraints = self.is_audited = False
        self.is_refined = self.has_restarted = False
        self.seeks_point = self.has_settled = self.is_testing = False
        self.known = self.judged = self.no_bound()
        self.pivot_due = 1
        self.level.prepared(numbers)

    def take_over(self, start: Array, bound: Real, judged: Real | None, seeks_point: bool) -> None:
        """Go on from where another stage has ended."""
        level, best = self.level, self.oracle.best_value
        self.oracle.forget_best()
        level.trial[:], self.seeks_point = start, seeks_point
        if best < math.inf:
            level.drop.reset(accepted_gap(self.tol or self.numbers.eps, best))
            is_needed = self.settings.certificate and self.region.given is None
            self.known = self.no_bound() if is_needed or self.task.is_game else min(bound, best)
            self.judged = self.known if judged is None else judged
            level.bound.reset(max(self.known, self.judged))

    def seed(self, log: CutLog, indices: Array) -> None:
        """Ask about the start, and add the objective's among these cuts of another stage's log."""
        level, bundle = self.level, self.level.bundle
        own = indices[log.sources[indices] == bundle.objective]
        if self.task.is_game and len(own):
            level.trial[:] = log.points[own[-1]]
        if not self.oracle.examine(level.trial):
            return
        level.has_trial = False
        level.learn(True)
        for t in own[: bundle.capacity // 2]:
            bundle.adopt(log, t)

    def default_max_iter(self) -> int:
        return _CALLS_PER_BIT * capacity(len(self.oracle.x)) * self.numbers.bits

    def advance(self, steps: int) -> Status | Handover | None:
        level = self.level
        if steps == 0:
            if level.bundle.count == 0:
                self.oracle.examine(level.trial)
            return None
        last = level.nit + steps
        while level.nit < last or not level.has_trial:
            outcome = level.run(self._steps_to_review(last)) if level.has_trial else level.plan()
            if outcome != GO_ON and (ending := self._handle(outcome)):
                return ending
            if outcome == GO_ON and level.nit >= self.pivot_due:
                self._review()
            if (outcome == GO_ON and level.nit > last - steps) or self.task.deadline.has_passed():
                break
        return None

    def _steps_to_review(self, last: int) -> int:
        return max(1, min(last, self.pivot_due) - self.level.nit)

    def _review(self) -> bool:
        """Solve the equalities for other variables, if the metric asks for it; return whether."""
        level, region = self.level, self.region
        self.pivot_due = (
            level.nit + level.metric.admitted + 1 if len(region.plane.rows) else sys.maxsize
        )
        if not region.pivot_for(level.metric.own_steepness):
            return False
        region.enter_plane()
        level.metric.reset(region.plane)
        return True

    def _handle(self, outcome: int) -> Status | Handover | None:
        level, oracle = self.level, self.oracle
        if outcome == stepper.FEASIBLE:
            if self.seeks_point:
                return Handover.FEASIBLE
            # The margins that served to find a point say nothing of the objective's scale.
            level.forget_cuts(self.region.plane, -self.no_bound())
            outcome = level.learn(True)
        if outcome == stepper.THIN:
            oracle.accept_rounding()
        elif outcome == stepper.CONTRADICTED:
            return self._look_again(level.bundle.contradicted)
        elif outcome == stepper.DIVERGED:
            return self._judge_fall()
        elif outcome == stepper.STALLED:
            return self._recover()
        elif outcome in (OPTIMAL, PRECISION_LIMIT):
            return self._finish(outcome)
        elif outcome == INFEASIBLE:
            return self._confirm_infeasible()
        elif outcome != GO_ON:
            return STATUSES[outcome]
        return None

    def _confirm_infeasible(self) -> Status | None:
        """Audit the constraints where the proof's cuts were made, before it is believed."""
        level, bundle, oracle = self.level, self.level.bundle, self.oracle
        proof = level.weighing.proof[: bundle.count]
        called = np.flatnonzero((proof > 0) & (bundle.sources[: bundle.count] >= oracle.screens))
        if self.has_audited_constraints or len(called) == 0:
            oracle.forget_best()
            return Status.INFEASIBLE
        newest = bundle.points[called[bundle.errors[called].argmin()]].copy()
        audit(oracle, np.minimum(level.metric.extents(), level.reach.limit), newest)
        self.has_audited_constraints = True
        if not oracle.is_convex():
            return Status.NOT_CONVEX
        proof[:] = self.numbers.scalar(0)
        self._revise()
        return None

    def _look_again(self, t: int) -> Status | None:
        """Put a cut and the centre that it lies above to the function's own test of convexity."""
        bundle, oracle = self.level.bundle, self.oracle
        for point in (bundle.points[t], bundle.center):
            oracle.probe(point.copy())
        if not oracle.is_convex():
            return Status.NOT_CONVEX
        bundle.extra_errors[t] = max(bundle.extra_errors[t], -_SAFETY * bundle.slacks[t])
        self._revise()
        bundle.contradicted = -1
        return None

    def _revise(self) -> None:
        """Take in all that is now known of the functions' errors, and prove the bound again."""
        level, weighing = self.level, self.level.weighing
        level.bundle.revise_errors(self.oracle)
        level.bound.stray = max(level.bound.stray, stray_error(self.oracle.objective))
        if level.bundle.value < math.inf and weighing.proof.any() and not self.is_testing:
            level.bound.reset(max(self.known, self.judged))
            weighing.proof_cancels()
            level.bound.take()

    def _finish(self, outcome: int) -> Status | Handover | None:
        level, oracle = self.level, self.oracle
        if not (self.is_audited or self.is_testing or self.task.is_game):
            if has_taken_slope_for_rounding(level):
                oracle.trust_visible_terms()
                level.bound.reset(self.known)
                self._restart()
                return None
            audit(oracle, np.minimum(level.metric.extents(), level.reach.limit))
            self.is_audited = True
            if not oracle.is_convex():
                return Status.NOT_CONVEX
            self._revise()
            is_exact = outcome == OPTIMAL and self.tol == 0
            return Status.OPTIMAL if is_exact else None
        if not self.is_testing and self.region.correct_for(oracle.best):
            self._correct_best()
            return None
        if outcome == OPTIMAL and self._resolves_edge():
            return None
        if outcome == OPTIMAL or is_within_tol(level):
            return Status.OPTIMAL
        if is_swallowed(self.level):
            return Status.AT_RADIUS
        if not is_rounding_to_blame(level, level.drop.least):
            return self._recover()
        if not self.is_testing and (self._review() or self._refine()):
            self._restart()
            return None
        return Status.PRECISION_LIMIT

    def _correct_best(self) -> None:
        """Ask about the best point again, as it is now placed. The cuts still hold."""
        level, oracle = self.level, self.oracle
        best = oracle.best.copy()
        oracle.forget_best()
        if oracle.probe(best):
            level.move_center(oracle.best, oracle.best_value)
        else:
            self._restart()

    def _resolves_edge(self) -> bool:
        """Ask for a gap that is small enough to show whether a given radius matters."""
        level = self.level
        if self.region.given is None or level.bound.largest_gap < math.inf:
            return False
        if not level.weighing.proof.any() or not level.weighing.leans_on_ball():
            return False
        level.bound.largest_gap = EDGE_RESOLUTION * level.variation
        return True

    def _refine(self) -> bool:
        """Evaluate a built-in objective in more digits, if that is left to us."""
        task, oracle = self.task, self.oracle
        codes = task.problem.objective.codes
        is_built_in = bool(codes) and isinstance(codes[0], Builtin) and not task.is_game
        if (
            self.is_refined
            or self.numbers.wide
            or not (task.tier.is_auto and self.tol and is_built_in)
        ):
            return False
        if set(oracle.objective.leaves()) & set(oracle.user_functions()):
            return False
        try:
            oracle.replace_objective(
                Refined(task.problem.objective, oracle.objective, task.tier.threads)
            )
        except ValueError:
            return False
        self.is_refined = True
        return True

    def _restart(self) -> None:
        """Forget the cuts and the metric, and begin again at the best point."""
        level, drop = self.level, self.level.drop.size
        is_needed = self.settings.certificate or self.task.is_game
        level.trial[:], level.has_trial = level.bundle.center, True
        self.known = self.no_bound() if is_needed else self.bound()
        level.bound.reset(max(self.known, self.judged))
        level.forget_cuts(
            self.region.plane, drop if level.bundle.value < math.inf else -self.no_bound()
        )
        self.oracle.forget_best()

    def _recover(self) -> Status | Handover | None:
        level = self.level
        gap = level.bundle.value - level.bound.estimate
        if is_within_tol(level) or (gap < math.inf and is_rounding_to_blame(level, gap)):
            level.drop.least = self.numbers.scalar(0)
            return self._finish(PRECISION_LIMIT)
        if is_swallowed(self.level):
            return Status.AT_RADIUS
        if self.has_restarted or self.is_testing:
            return Handover.STALLED
        self.has_restarted = True
        self._review()
        level.drop.size = gap
        self._restart()
        return None

    def _judge_fall(self) -> Status | Handover | None:
        """The points have gone as far as they may: has the value kept falling, or levelled off?"""
        level, reach, best = self.level, self.level.reach, self.oracle.best_value
        if best == math.inf:
            return None if reach.go_farther() else Status.PRECISION_LIMIT
        if level.bound.estimate > -math.inf and reach.go_farther():
            return None
        if self.task.is_game or reach.mark_value - best > accepted_gap(self.tol, best):
            return Status.AT_RADIUS
        if reach.recedes():
            return self.give_up(is_settled=True)
        return None if reach.go_farther() else Status.AT_RADIUS

    def has_gained(self) -> bool:
        """Whether the value has fallen by more than the accepted gap during this stage."""
        best = self.oracle.best_value
        return bool(self.level.first_value - best > accepted_gap(self.tol, best))

    def give_up(self, is_settled: bool) -> Status:
        """The status of a search that can prove no more."""
        oracle = self.oracle
        is_open = self.bound() == -math.inf and oracle.best_value < math.inf
        if is_open and self.level.bound.rounding > accepted_gap(self.tol, oracle.best_value):
            return Status.AT_RADIUS if is_swallowed(self.level) else Status.PRECISION_LIMIT
        self.has_settled = (
            is_settled and is_open and not oracle.was_blocked and not self.task.is_game
        )
        return Status.CONVERGED if self.has_settled else Status.PRECISION_LIMIT

    def bound(self) -> Real:
        level = self.level
        is_own = level.bound.lower > max(self.known, self.judged)
        return max(level.bound.proved(), self.known) if is_own else self.known

    def edge_goal(self, status: Status) -> Real | None:
        weighing = self.level.weighing
        is_open = not weighing.proof.any() or weighing.leans_on_ball()
        is_open = is_open and not self.region.covers_bounds() and self.level.bound.lower > -math.inf
        if status == Status.CONVERGED and self.judged == self.known:
            return None
        if not (is_open and self.region.is_near_edge(self.oracle.best)):
            return None
        return min(self.level.bound.proved(), self.oracle.best_value)

    def test_edge(self, goal: Real) -> None:
        level, bundle = self.level, self.level.bundle
        bundle.values[: bundle.count][bundle.sources[: bundle.count] == 0] -= self.region.radius
        self.region.double()
        level.goal, self.is_testing, level.weighing.is_pinned = goal, True, True
        self.known = self.judged = self.no_bound()
        level.bound.reset(self.known)
        level.drop.size = max(level.drop.size, 2 * (bundle.value - goal))
        level.move_center(bundle.center, bundle.value)

    def tighten(self) -> bool:
        level = self.level
        level.bound.largest_gap = min(level.bound.largest_gap, -level.bound.proved()) / _TIGHTER
        return bool(level.bound.largest_gap > 0)

    def certify(self, best: Array | None, radius: Real) -> Certificate:
        return certificate_of(
            self.level, self.task.problem, self.region, radius, self.region.given is None
        )

    def final_certificate(self, result: Result) -> Certificate | None:
        level = self.level
        if not level.weighing.proof.any() and self.known > -math.inf:
            return None
        if result.status == Status.NOT_CONVEX:
            level.bundle.clear()
        certificate = self.certify(result.x, result.radius)
        is_ball = self.region.given is not None and self.tol > 0
        if not (is_ball and result.success) or is_promised(certificate, result.fun, self.tol):
            return certificate
        return max(certificate, for_vast_ball(level, self.task, result), key=Certificate.verify)

    def explain(self, status: Status, fun: Real) -> tuple[str, Real] | None:
        if self.has_settled and status == Status.CONVERGED:
            return (
                f"The values have settled near {brief(fun, 9)}, but no bound could be proved, as "
                "when a function only nears its least value far away. Bounds or a radius give one.",
                0,
            )
        if status != Status.PRECISION_LIMIT:
            return None
        if self.oracle.was_blocked:
            return (
                "The function falls right up to where it is infinite, which gives no cut. State "
                "its domain as bounds or constraints.",
                0,
            )
        if fun == math.inf:
            return (
                "No feasible point was found, and rounding prevents a proof that there is none. "
                "A feas_tol may help.",
                fun,
            )
        return None

    def outline(self) -> tuple[Array, Array] | None:
        level = self.level
        if len(self.oracle.x) != 2 or self.region.equalities.exist or level.metric.is_flat.any():
            return None
        return level.bundle.center.astype(float), level.metric.axes.T.astype(float)

    def _parts(self) -> dict[str, Struct]:
        level, projection = self.level, self.level.metric.projection
        parts = {
            "level": level,
            "bundle": level.bundle,
            "metric": level.metric,
            "reach": level.reach,
        }
        parts |= {"projection": projection, "active": projection.active, "ball": self.oracle.ball}
        return (
            parts
            | {"weighing": level.weighing, "margins": level.margins}
            | {"bound": level.bound, "drop": level.drop}
        )

    def state(self) -> dict[str, Any]:
        state = {f"stage.{name}": getattr(self, name) for name in _SAVED}
        for prefix, part in self._parts().items():
            state |= part.state(prefix)
        return state

    def set_state(self, state: Mapping[str, Any]) -> None:
        if state["stage.is_refined"]:
            self._refine()
        vars(self).update({name: state[f"stage.{name}"] for name in _SAVED})
        for prefix, part in self._parts().items():
            part.set_state(prefix, state)
