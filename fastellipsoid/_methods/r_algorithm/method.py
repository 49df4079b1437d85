"""The r-algorithm as a method: the ball's edge, proofs, statuses and messages."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Real, brief
from fastellipsoid._core.result import Result, Status
from fastellipsoid._methods.audit import still_descends
from fastellipsoid._methods.balls import (
    EDGE_RESOLUTION,
    GROWTH,
    NEAR_EDGE,
    Answer,
    box_radius,
    first_radius,
)
from fastellipsoid._methods.oracle_method import OracleMethod
from fastellipsoid._methods.proof.prover import Prover
from fastellipsoid._methods.r_algorithm.runs import Runs
from fastellipsoid._methods.r_algorithm.search import EDGE, Search
from fastellipsoid._methods.r_algorithm.stopping import Verdict
from fastellipsoid._methods.settings import Settings
from fastellipsoid._methods.stepper import CONVERGED, GO_ON, NOT_CONVEX
from fastellipsoid._problem.problem import Problem
from fastellipsoid._run.gap import accepted_gap

_LARGEST_UNASKED_PROOF = 300  # variables, for a proof of infeasibility without `certificate`


class RAlgorithm(OracleMethod):
    """Runs the search in a ball, which is a constraint like any other.

    A ball that the user did not give grows as the points reach its edge. An answer at the edge
    of a given one is tested in a ball twice as large, unless no constraint had a say in it.

    Attributes:
        stage: How often the ball has grown.
        bound: What the last certificate proved in the present ball.
        earlier: The answer that is being tested.
    """

    name = "r-algorithm"

    def __init__(self, problem: Problem, tier: Tier, settings: Settings) -> None:
        super().__init__(problem, tier, settings)
        oracle, infinity = self.oracle, self.numbers.scalar(math.inf)
        oracle.ball.radius, oracle.ball.active = first_radius(oracle, settings.radius), True
        self.search = Search(oracle, self.numbers.scalar(settings.gtol), self.log)
        if settings.radius is None and box_radius(oracle) > oracle.ball.radius:
            self.search.edge_value = infinity
        self.runs = Runs(self.search, tier, settings)
        self.stage, self.bound = 0, -infinity
        self.earlier: Answer | None = None
        if not self.numbers.wide:
            self.search.compiled()

    @property
    def nit(self) -> int:
        return self.search.nit

    def default_max_iter(self) -> int:
        # A bit takes up to about n iterations, and several times that among constraints.
        return 20 * (self.search.body.n + 10) * (self.numbers.bits + 100)

    def advance(self, steps: int) -> Status | None:
        if steps == 0 and self.nit == 0:
            self.oracle.examine(self.search.best)
        last, status = self.nit + steps, None
        while status is None:
            # Ending a run calls functions, so a resumed solve may have that still to do.
            if self.runs.verdict != Verdict.GOING:
                status = self._end_run()
            elif (outcome := self.search.run(last - self.nit)) == GO_ON:
                break
            else:
                status = self._handle(outcome)
        return status

    def _handle(self, outcome: int) -> Status | None:
        if outcome == NOT_CONVEX:
            return Status.NOT_CONVEX
        if outcome == EDGE:
            return self._grow_ball()
        if outcome != CONVERGED:
            self.runs.review(outcome)
            return None
        if self.earlier:
            return self._finish(self.earlier.status)
        return Status.OPTIMAL if self._prove() else Status.CONVERGED

    def _end_run(self) -> Status | None:
        runs = self.runs
        if self.oracle.best_value == math.inf:
            return self._end_without_point()
        if not self.earlier:
            runs.measure_noise()
            if not self.oracle.is_convex():
                return Status.NOT_CONVEX
            if self._hides_a_slope():
                self._grow_ball()
                runs.restart()
                return None
            if self._prove():
                return self._finish(Status.OPTIMAL)
            if self.settings.certificate and runs.go_further():
                return None
        status = runs.conclude()
        return status and self._finish(status)

    def _hides_a_slope(self) -> bool:
        """Whether a ball of our choosing is too small for a slope to show in the rounded values."""
        oracle, radius = self.oracle, self.oracle.ball.radius
        can_grow = self.settings.radius is None and self.stage < len(GROWTH) and radius < 1e300
        is_unresolved = 0 < self.search.slope * radius < 1e3 * self.runs.error()
        return can_grow and is_unresolved and radius < box_radius(oracle) and still_descends(oracle)

    def _end_without_point(self) -> Status | None:
        """Prove that no point is feasible, if need be after a second run to gather the cuts."""
        log = self.search.log
        if isinstance(log, Prover) and log.certify(None, self.oracle.ball.radius).verify() > 0:
            return Status.INFEASIBLE
        if self.runs.stalled:
            return Status.PRECISION_LIMIT
        if len(self.oracle.x) <= _LARGEST_UNASKED_PROOF:
            self._keep_log()
        self.runs.stalled = 1
        self.runs.restart()
        return None

    def _keep_log(self) -> None:
        if not isinstance(self.search.log, Prover):
            self.search.log = Prover(self.problem, self.oracle)

    def _prove(self) -> bool:
        """With `certificate`, find a bound; return whether it is within `tol`."""
        oracle = self.oracle
        if not isinstance(self.log, Prover):
            return False
        self.bound = self.log.certify(oracle.best, oracle.ball.radius).verify()
        # The bound is proved, but the value beside it may be too low by its own error.
        return bool(max(oracle.best_value - self.bound, self.runs.error()) <= self.runs.accepted())

    def _finish(self, status: Status) -> Status | None:
        """End the solve, unless its answer lies at a given radius and must first be tested."""
        oracle, ball, runs = self.oracle, self.oracle.ball, self.runs
        if self.earlier:
            return Status.AT_RADIUS if oracle.best_value < self.search.goal else self.earlier.status
        is_inside = runs.is_free() or ball.distance(oracle.best) <= NEAR_EDGE * ball.radius
        if is_inside or self.settings.radius is None:
            return status
        self.earlier = self._answer(status)
        self.log.pin()
        visible = min(runs.accepted(), EDGE_RESOLUTION * self.search.slope * ball.radius)
        # A proof may end a run early, and leave better points inside the ball too.
        lowest = self.bound if status == Status.OPTIMAL else oracle.best_value
        self.search.goal = lowest - max(visible, 8 * runs.error())
        ball.radius, runs.stalled = 2 * ball.radius, 0
        runs.restart()
        return None

    def _grow_ball(self) -> Status | None:
        """The value has fallen on the way to the edge of a ball that the user did not give."""
        oracle, search, best = self.oracle, self.search, self.oracle.best_value
        if self.stage < len(GROWTH) and oracle.ball.radius < 1e300:
            oracle.ball.radius *= GROWTH[self.stage]
            self.stage, self.bound = self.stage + 1, self.numbers.scalar(-math.inf)
            search.edge_value = best - 8 * search.window.noise
        elif best < math.inf and search.edge_value - best > self.runs.accepted():
            return Status.AT_RADIUS
        else:
            search.edge_value = self.numbers.scalar(-math.inf)
        return None

    def _answer(self, status: Status) -> Answer:
        oracle = self.oracle
        bound = oracle.best_value if status == Status.INFEASIBLE else self.bound
        return Answer(status, oracle.best.copy(), oracle.best_value, bound, oracle.ball.radius)

    def result(self, status: Status) -> Result:
        answer = self.earlier or self._answer(status)
        return self.report(status, *answer[1:], self.tier.precision_of(self.search.body.shape))

    def final_result(self, status: Status) -> Result:
        result = super().final_result(status)
        if result.certificate is None or status == Status.NOT_CONVEX or result.fun == math.inf:
            return result
        bound = min(max(result.lower_bound, result.certificate.verify()), result.fun)
        gap, message = result.fun - bound, result.message
        # In a vast ball the final certificate, which is sharpened, proves more than those before.
        if status == Status.CONVERGED and gap <= accepted_gap(self.tol, result.fun):
            status = Status.OPTIMAL
            message = self.message(status, result.fun, gap, result.radius)
        proved = {"status": status, "message": message, "lower_bound": bound, "gap": gap}
        return dataclasses.replace(result, **proved)

    def message(self, status: Status, fun: Real, gap: Real, radius: Real) -> str:
        if status == Status.PRECISION_LIMIT:
            return self._failure_message(fun)
        if status != Status.CONVERGED:
            return super().message(status, fun, gap, radius)
        cause = "The value has settled"
        if self.runs.verdict == Verdict.GOING and not self.earlier:
            cause = "A subgradient shorter than gtol was found"
        if self.settings.certificate:
            return f"{cause}, but the certificate does not prove tol; a smaller radius may help."
        return f"{cause}. That proves no bound; certificate=True looks for one."

    def _failure_message(self, fun: Real) -> str:
        if fun == math.inf:
            return (
                "No feasible point was found, and no proof that there is none. Check the "
                "constraints, or try a larger feas_tol or method='ellipsoid'."
            )
        if (error := self.runs.error()) > self.runs.accepted():
            what = f"Rounding errors of about {brief(error)} in the value stop the progress."
            return self.advise_on_precision(what, fun, error)
        what = "Progress stalled, after restarts too; method='ellipsoid' may do better."
        return self.advise_on_precision(what, fun, math.inf)

    def state(self) -> dict[str, Any]:
        state = {"stage": self.stage, "bound": self.bound, "radius": self.oracle.ball.radius}
        return state | self.runs.state() | (self.earlier.state("earlier") if self.earlier else {})

    def set_state(self, state: Mapping[str, Any]) -> None:
        self.stage, self.bound = state["stage"], state["bound"]
        self.oracle.ball.radius = state["radius"]
        if "earlier.status" in state:
            self.earlier = Answer.of_state("earlier", state)
        if "log.sources" in state:
            self._keep_log()
        self.runs.set_state(state)
