"""A convex solve: one method's search, and whatever must follow it for the verdict to hold.

- With a radius, an answer near the edge is tested in a ball twice as large.
- With none, an answer that holds only in the solver's own ball goes to the level method, whose
  weights speak of the whole space.
- An answer that leans on more slack than a constraint's own rounding goes there too.
- With `xtol` it goes there too, since its cuts enclose the minimisers.
- A level method that stalls hands over to the ellipsoid method.
"""

import dataclasses
import math
from typing import Any, NamedTuple, cast

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.errors import CallLimitError
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._core.result import LIMIT_MESSAGES, Result, Status
from fastellipsoid._methods.bundle_stage import BundleStage
from fastellipsoid._methods.ellipsoid.method import EllipsoidOptions
from fastellipsoid._methods.level.method import LevelOptions
from fastellipsoid._methods.messages import message
from fastellipsoid._methods.proof.doubts import is_lost_in_rounding, worth_of_violation
from fastellipsoid._methods.proof.locator import LOCATED_ENDINGS, Locator
from fastellipsoid._methods.proof.prover import Prover
from fastellipsoid._methods.proof.report import attach, emptied
from fastellipsoid._methods.region import LARGEST_RADIUS, Region
from fastellipsoid._methods.settings import Settings
from fastellipsoid._methods.stage import Handover, Options, Stage, Task
from fastellipsoid._problem.problem import Problem
from fastellipsoid._problem.user.known import GivenCuts
from fastellipsoid._run.deadline import Deadline
from fastellipsoid._run.method import Method

_MOST_STAGES = 5
_SUCCESSES = (Status.OPTIMAL, Status.CONVERGED)
_UNPLACED = (Status.NOT_CONVEX, Status.AT_RADIUS, Status.INFEASIBLE)
_AUDIT_CALLS = 10


class Answer(NamedTuple):
    """How the search in a given ball ended, kept while a larger ball is searched for `goal`."""

    status: Status
    x: Array
    fun: Real
    bound: Real
    excess: Real
    goal: Real


class ConvexSolve(Method):
    """Runs the stages of `minimize`. Build and run it inside `tier.numbers.context()`.

    Attributes:
        stages: The options of those so far.
        confirmed: The status to report if the level method proves an earlier stage's value.
        has_succeeded: Whether that stage had ended in a success of its own.
        earlier: The answer whose ball's edge is being tested.
        needed_calls: What a step that `max_calls` has cut short must have room for, to begin again.
    """

    GRACE_SECONDS = 0.5  # for a certificate, after the time limit

    def __init__(
        self,
        problem: Problem,
        tier: Tier,
        settings: Settings,
        options: Options,
        known: GivenCuts | None = None,
    ) -> None:
        tier.check_fits(len(problem.x0))
        self.problem, self.tier, self.settings, self.options = problem, tier, settings, options
        self.numbers, self.tolerance = tier.numbers, settings.tolerance(tier.numbers)
        self.region, self.deadline = self.new_region(), Deadline()
        self.oracle, self.violation = self.region.oracle, self.region.violation
        self.claims_bound, xtol = options.claims_bound(settings), settings.xtol
        sought = self.tolerance if self.claims_bound else self.tolerance._replace(target=-math.inf)
        self.locator = None if xtol is None else Locator(xtol, self.region, self.deadline)
        self.task = Task(
            problem, tier, settings, self.region, self.deadline, sought, known, self.locator
        )
        self.stage = self.first_stage = self.new_stage(options)
        self.stages, self.precision = [options], self.stage.precision()
        self.confirmed: Status | None = None
        self.earlier: Answer | None = None
        self.has_succeeded, self.needed_calls = False, 0

    def new_region(self) -> Region:
        """The region of the first stage."""
        return Region(self.problem, self.tier, self.settings, self.options.needs_ball)

    def new_stage(self, options: Options) -> Stage:
        """A stage of the method with these options."""
        return options.stage(self.task)

    @property
    def nit(self) -> int:
        return self.stage.stepper.nit

    def default_max_iter(self) -> int:
        dimension = len(self.problem.x0)
        return self.stage.default_max_iter() + EllipsoidOptions.most_cuts(dimension, self.numbers)

    def limit(self, moment: float, max_calls: int | None, ranks: Any) -> None:
        self.deadline.set(moment, ranks)
        if max_calls is not None:
            self.oracle.limit_calls(max_calls)

    def advance(self, steps: int) -> Status | None:
        if self._has_reached_target():
            return Status.TARGET_REACHED
        ending = self._advance_stage(steps)
        if self._has_reached_target() and ending != Status.NOT_CONVEX:
            return Status.TARGET_REACHED
        if ending in (None, Status.TARGET_REACHED):
            return None
        if isinstance(ending, Handover):
            return self._take_over(ending)
        if ending == Status.NOT_CONVEX:
            self.earlier = None
            return ending
        return self.conclude(ending)

    def _advance_stage(self, steps: int) -> Any:
        """An audit, say, must be made at one go. So a budget that grows slowly is saved up."""
        objective, nit, calls = self.oracle.objective, self.nit, self.oracle.calls()
        objective.reserve(self.needed_calls)
        try:
            ending, self.needed_calls = self.stage.advance(steps), 0
        except CallLimitError:
            wasted = (self.oracle.calls() - calls) * (self.nit == nit)
            self.needed_calls = wasted and max(2 * wasted, _AUDIT_CALLS)
            raise
        return ending

    def _has_reached_target(self) -> bool:
        oracle = self.oracle
        if oracle.best_value > self.tolerance.target or oracle.best_value == math.inf:
            return False
        if not self.stage.proves_everywhere and self._leans_on_slack():
            return False
        return not (self.region.residual.exceeds_rounding(oracle.best) or self._is_lost())

    def _is_lost(self) -> bool:
        """Whether the points that pass for feasible do so by rounding."""
        oracle = self.oracle
        return all(is_lost_in_rounding(oracle, x) for x in (oracle.first, oracle.best))

    def accepted(self, value: Real) -> Real:
        return self.tolerance.enough(value)

    def conclude(self, status: Status) -> Status | None:
        """Decide what the end of a stage means: the status of the solve, or more to do."""
        stage, oracle = self.stage, self.oracle
        if self.earlier:
            is_beaten = oracle.best_value < self.earlier.goal
            return Status.AT_RADIUS if is_beaten else self.earlier.status
        if self._needs_level(status):
            return None
        if oracle.best_value < math.inf and self._is_lost():
            oracle.forget_best()
            stage.needs_digits = False  # they would only read a meaning into the data's last bit
            return Status.PRECISION_LIMIT
        if status == Status.OPTIMAL:
            status = (self.confirmed or status) if self.claims_bound else Status.CONVERGED
        if (status in _SUCCESSES and self.misses_xtol()) or self._violates_too_much(status):
            status = Status.PRECISION_LIMIT
        if self.region.given is None or oracle.best_value == math.inf:
            return status
        if (goal := stage.edge_goal(status)) is None:
            return status
        if self.region.radius > LARGEST_RADIUS:
            return Status.AT_RADIUS
        self.earlier = self._answer(status)._replace(goal=goal)
        stage.test_edge(goal)
        return None

    def _violates_too_much(self, status: Status) -> bool:
        oracle, is_success = self.oracle, status in _SUCCESSES
        region, excess, value = self.region, oracle.best_excess, oracle.best_value
        is_dear = excess > 0 and worth_of_violation(oracle) > self.accepted(value)
        has_rows = len(region.equalities.matrix) > 0
        is_off = is_success and has_rows and region.residual.exceeds_rounding(oracle.best)
        return is_off or (is_dear and (is_success or status == Status.AT_RADIUS))

    def misses_xtol(self) -> bool:
        """Whether some entry of the best point is not proved as well as was asked."""
        return bool(self.locator and self.locator.misses(self.oracle.best).any())

    def wants_digits(self, result: Result) -> bool:
        """Whether `xtol`, or a `gtol` that stands alone, was missed for lack of them."""
        if result.status != Status.PRECISION_LIMIT or result.fun == math.inf:
            return False
        if any(getattr(part, "has_dropped", False) for part in self.oracle.user_functions()):
            return False
        if self.oracle.objective.declared_error:
            return False
        if self.locator and self.misses_xtol():
            return self.locator.lacks_digits
        return bool(self.settings.gtol and not self.tolerance.is_on)

    def _needs_level(self, status: Status) -> bool:
        """Hand over to the level method if the status cannot stand as it is; return whether."""
        stage, oracle = self.stage, self.oracle
        if stage.proves_everywhere:
            return False
        if self.region.given is None and (confirmed := stage.confirmation(status)):
            self._hand_to_level(confirmed)
        elif status in _SUCCESSES and self._leans_on_slack():
            judged = oracle.best_value - self.tolerance.gap(oracle.best_value) / 2
            self._hand_to_level(status, judged if status == Status.CONVERGED else None)
        elif self.locator and status in LOCATED_ENDINGS and oracle.best_value < math.inf:
            self._hand_to_level(status if status == Status.CONVERGED else Status.OPTIMAL)
        elif status == Status.INFEASIBLE and len(self.region.equalities.matrix):
            self._hand_to_level(Status.OPTIMAL)  # whose proof allows for their rounding
        elif oracle.is_blocked and all(options.needs_ball for options in self.stages):
            self._hand_to_level(Status.OPTIMAL)
        self.has_succeeded = status in _SUCCESSES
        return self.stage is not stage

    def _leans_on_slack(self) -> bool:
        oracle = self.oracle
        if self.settings.feas_tol is None and oracle.best_excess > 0:
            return True
        return self.region.residual.exceeds_rounding(oracle.best)

    def _hand_to_level(self, confirmed: Status, judged: Real | None = None) -> None:
        """Have the level method go on from the best point.

        It may stop at `judged`, a value that the last stage takes to be a bound without proof.
        """
        start, is_lost = self.stage.point().copy(), self.oracle.best_value == math.inf
        log, bound = self.stage.log, self.stage.bound()
        # A log does not keep the intervals of a cut from differences.
        is_sound = not is_lost and judged is None and not self.oracle.is_differenced()
        support = log.support() if isinstance(log, Prover) and is_sound else None
        level = cast(BundleStage, self._begin(LevelOptions()))
        self.confirmed = self.confirmed or confirmed
        level.take_over(start, bound, judged, is_lost and len(self.stages) == 2)
        self.oracle.forget_best()
        if support is not None:
            level.seed(log, support)

    def _take_over(self, handover: Handover) -> Status | None:
        has_tried = any(isinstance(options, EllipsoidOptions) for options in self.stages)
        is_costly = self.oracle.is_differenced()
        if handover == Handover.FEASIBLE:
            self._begin(self.options)
            self.confirmed = None
        elif self.earlier or has_tried or is_costly or len(self.stages) == _MOST_STAGES:
            return self.conclude(cast(BundleStage, self.stage).give_up(self.has_succeeded))
        else:
            self._begin(EllipsoidOptions())
        return None

    def _begin(self, options: Options) -> Stage:
        nit, self.precision = self.nit, self._precision()
        self.stage = self.new_stage(options)
        self.stage.stepper.nit = nit
        self.stages.append(options)
        return self.stage

    def _precision(self) -> str | int:
        """That of the first method's matrix."""
        return self.stage.precision() if self._is_first_method() else self.precision

    def _is_first_method(self) -> bool:
        return type(self.stages[-1]) is type(self.options)

    def _answer(self, status: Status) -> Answer:
        oracle, best = self.oracle, self.oracle.best_value
        is_unbounded = status == Status.AT_RADIUS and self.region.given is None
        is_void = status == Status.NOT_CONVEX or is_unbounded or not self.claims_bound
        bound = self.stage.no_bound() if is_void else self.stage.bound()
        bound = best if status == Status.INFEASIBLE else bound
        return Answer(status, oracle.best.copy(), best, min(bound, best), oracle.best_excess, best)

    def result(self, status: Status) -> Result:
        if status in LIMIT_MESSAGES:
            self.stage.look_ahead(is_last=False)
        earlier = self.earlier if status != Status.TARGET_REACHED else None
        _, x, fun, bound, excess, _ = earlier or self._answer(status)
        return self.report(status, x.copy(), fun, bound, excess)

    def report(self, status: Status, x: Array, fun: Real, bound: Real, excess: Real) -> Result:
        """A result that takes over x. `excess` is as the oracle's `best_excess`."""
        gap, radius = fun if fun == math.inf else fun - bound, self.region.radius_about_x0(x)
        if fun == math.inf:
            self.oracle.box.clip(x)
            radius = max(radius, self.stage.clear_radius())
        x_error = self.locator.x_error(x) if self.locator else None
        if x_error is not None and status in _UNPLACED:
            x_error += math.inf
        return Result(
            status=status,
            message=self.message(status, fun, gap, radius),
            x=x,
            fun=fun,
            lower_bound=bound,
            gap=gap,
            nit=self.nit,
            nfev=self.oracle.calls(),
            precision=self._precision(),
            radius=radius,
            violation=max(excess, self.violation.of_rows(x)),
            method=self.options.name,
            ncev=self.oracle.constraint_calls(),
            x_error=x_error,
        )

    def message(self, status: Status, fun: Real, gap: Real, radius: Real) -> str:
        """What happened, and what to do next."""
        is_confirmed = status == self.confirmed == Status.CONVERGED
        is_first = is_confirmed and not self.stage.explain(status, fun)
        return message(self.first_stage if is_first else self.stage, status, fun, gap, radius)

    def final_result(self, status: Status) -> Result:
        if status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT) and self._has_reached_target():
            status = Status.TARGET_REACHED
        if status in LIMIT_MESSAGES:
            self.stage.look_ahead(is_last=True)
        result = self.result(status)
        kept = {"primal": self.stage.primal(status), "known": self.stage.known()}
        if self.oracle.is_differenced():  # another solve would not know how coarse the cuts are
            kept["known"] = Stage.known(self.stage)
        if self.settings.certificate:
            result = self._certified(result)
        if self._is_refuted(result):
            status = Status.TARGET_UNREACHABLE
            text = message(self.stage, status, result.fun, result.gap, result.radius)
            result = dataclasses.replace(result, status=status, message=text)
        return dataclasses.replace(result, **kept)

    def _is_refuted(self, result: Result) -> bool:
        """Whether the bound is above a target, and the status has nothing more to say."""
        target, speaks = self.settings.target, (Status.INFEASIBLE, Status.AT_RADIUS, Status.STOPPED)
        return target is not None and result.lower_bound > target and result.status not in speaks

    def _certified(self, result: Result) -> Result:
        status = result.status
        self.deadline.allow(self.GRACE_SECONDS)
        certificate = (
            self.stage.final_certificate(result)
            or self.first_stage.final_certificate(result)
            or emptied(self.task.prover().certify(None, result.radius))
        )
        result = dataclasses.replace(result, certificate=certificate)
        proved, bound = self.stage.reconsider(result)
        if (proved, bound) != (status, result.lower_bound):
            excess = self.earlier.excess if self.earlier else self.oracle.best_excess
            result = self.report(proved, result.x, result.fun, bound, excess)
        return attach(result, certificate, self.problem, self.numbers, self.accepted(result.fun))

    def outline(self) -> tuple[Array, Array] | None:
        return self.stage.outline()
