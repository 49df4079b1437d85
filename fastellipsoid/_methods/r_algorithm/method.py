"""The r-algorithm as a stage: the ball's edge, proofs, statuses and messages."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fastellipsoid._core.numbers import Real, brief
from fastellipsoid._core.result import Result, Status
from fastellipsoid._methods.proof.log import CutLog
from fastellipsoid._methods.proof.prover import Prover
from fastellipsoid._methods.proof.verdict import status_of_bound
from fastellipsoid._methods.r_algorithm.runs import Runs
from fastellipsoid._methods.r_algorithm.search import EDGE, Search
from fastellipsoid._methods.r_algorithm.stopping import Verdict
from fastellipsoid._methods.region import EDGE_RESOLUTION
from fastellipsoid._methods.settings import Settings
from fastellipsoid._methods.stage import Options, Stage, Task
from fastellipsoid._methods.stepper import CONVERGED, GO_ON, NOT_CONVEX, PRECISION_LIMIT, STATUSES

# Up to this many variables, a proof is worth its O(n³) even if `certificate` does not ask for it:
# of infeasibility, and with no radius of the value.
_LARGEST_UNASKED_PROOF = 300
_CLEAR_GAIN = 8  # errors of the value


@dataclass(frozen=True)
class ROptions(Options):
    """The r-algorithm has none."""

    name = "r-algorithm"

    def stage(self, task: Task) -> Stage:
        return RStage(task)

    def claims_bound(self, settings: Settings) -> bool:
        return settings.certificate


class RStage(Stage):
    """Runs the search in the region's ball, which is a constraint like any other.

    A ball that the user did not give grows as the points reach its edge.

    Attributes:
        proved: What the last certificate proved in a given ball.
        began: The iteration at which the units were last measured; −1 before the first time.
        due: The iteration at which they are next reviewed.
    """

    log: CutLog

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.region.enter_ball()
        self.log, self.proved = self.new_log(), self.no_bound()
        gtol = self.settings.shortest_slope(self.numbers)
        self.stepper = self.search = Search(self.oracle, gtol, self.log)
        self.search.target = self.target
        self.runs = Runs(self.search, task.tier, self.settings)
        self.began, self.due = 0 if self.region.given else -1, sys.maxsize
        self.search.prepared(self.numbers)

    def default_max_iter(self) -> int:
        # A bit takes up to about n iterations, and several times that among constraints.
        return 20 * (self.search.body.n + 10) * (self.numbers.bits + 100)

    def advance(self, steps: int) -> Status | None:
        search = self.search
        if steps == 0:
            if search.nit == 0:
                self.oracle.examine(search.best)
            return None
        last, status = search.nit + steps, None
        while status is None:
            if self.began < 0:
                self._place()
                return None if self.oracle.is_convex() else Status.NOT_CONVEX
            if search.nit >= self.due:
                self._review_units()
            # Ending a run calls functions, so a resumed solve may have that still to do.
            elif self.runs.verdict != Verdict.GOING:
                status = self._end_run()
            elif (outcome := search.run(min(last, self.due) - search.nit)) == GO_ON:
                break
            else:
                status = self._handle(outcome)
        return status

    def _place(self) -> None:
        """Begin again about the best point, in units that are measured afresh."""
        region, search = self.region, self.search
        region.place(self.oracle.best)
        region.enter_ball()
        search.take_space()
        search.edge_value = self.no_bound() if region.covers_bounds() else -self.no_bound()
        self.runs.restart()
        self.began, self.due = search.nit, search.nit + 2

    def _review_units(self) -> bool:
        nit = self.search.nit
        self.due = nit + (nit - self.began) // 2 + 1
        if self.region.has_wrong_units():
            self.began = -1
        return self.began < 0

    def _handle(self, outcome: int) -> Status | None:
        if outcome in (NOT_CONVEX, PRECISION_LIMIT):
            return STATUSES[outcome]
        if outcome == EDGE:
            return self._grow_ball()
        if outcome != CONVERGED:
            self.runs.review(outcome)
            return None
        return (None if self._is_testing() else self._prove()) or Status.CONVERGED

    def _is_testing(self) -> bool:
        return bool(self.search.goal > -math.inf)

    def _end_run(self) -> Status | None:
        runs = self.runs
        if self.region.given is None and self._review_units():
            return None
        if self.oracle.best_value == math.inf:
            return self._end_without_point()
        if not self._is_testing():
            runs.measure_noise()
            if not self.oracle.is_convex():
                return Status.NOT_CONVEX
            if status := self._prove():
                return status
            if self.settings.certificate and self.region.given and runs.go_further():
                return None
        return runs.conclude()

    def _end_without_point(self) -> Status | None:
        """Prove that no point is feasible, if need be after a second run to gather the cuts."""
        if self.region.given is None and self._can_prove():
            return Status.PRECISION_LIMIT  # for the level method to decide
        log = self.search.log
        if isinstance(log, Prover):
            bound = log.certify(None, self.region.radius).verify()
            if status := status_of_bound(math.inf, bound, 0, 0):
                return status
        if self.runs.stalled:
            return Status.PRECISION_LIMIT
        if self._can_prove():
            self._keep_log()
        self.runs.stalled = 1
        self.runs.restart()
        return None

    def _can_prove(self) -> bool:
        return self.settings.certificate or len(self.oracle.x) <= _LARGEST_UNASKED_PROOF

    def _keep_log(self) -> None:
        if not isinstance(self.search.log, Prover):
            self.search.log = self.task.prover()

    def _prove(self) -> Status | None:
        """With `certificate` and a radius, find a bound; return a status if it is within `tol`."""
        oracle, runs = self.oracle, self.runs
        if not isinstance(self.log, Prover) or self.region.given is None:
            return None
        self.proved = self.log.certify(oracle.best, self.region.radius).verify()
        return status_of_bound(oracle.best_value, self.proved, runs.error(), runs.accepted())

    def _grow_ball(self) -> Status | None:
        """The value has fallen on the way to the edge of a ball that the user did not give."""
        search, best = self.search, self.oracle.best_value
        if best == math.inf and self._can_prove():
            return Status.PRECISION_LIMIT  # for the level method to decide
        if self.region.grow():
            search.edge_value = best - _CLEAR_GAIN * search.window.noise
        elif best < math.inf and search.edge_value - best > self.runs.accepted():
            return Status.AT_RADIUS
        else:
            search.edge_value = self.no_bound()
        return None

    def bound(self) -> Real:
        return self.proved

    def precision(self) -> str | int:
        return self.task.tier.precision_of(self.search.body.shape)

    def confirmation(self, status: Status) -> Status | None:
        is_gtol = status == Status.CONVERGED and self.runs.verdict == Verdict.GOING
        if is_gtol or status == Status.AT_RADIUS or not self._can_prove():
            return None
        return Status.OPTIMAL if self.settings.certificate else Status.CONVERGED

    def edge_goal(self, status: Status) -> Real | None:
        oracle, runs = self.oracle, self.runs
        is_gtol = runs.verdict == Verdict.GOING
        if is_gtol or runs.is_free() or not self.region.is_near_edge(oracle.best):
            return None
        visible = min(runs.accepted(), EDGE_RESOLUTION * self.search.slope * self.region.radius)
        # A proof may end a run early, and leave better points inside the ball too.
        lowest = self.proved if status == Status.OPTIMAL else oracle.best_value
        return lowest - max(visible, _CLEAR_GAIN * runs.error())

    def test_edge(self, goal: Real) -> None:
        self.log.pin()
        self.region.double()
        self.search.goal, self.runs.stalled = goal, 0
        self.runs.restart()

    def reconsider(self, result: Result) -> tuple[Status, Real]:
        status = result.status
        if status == Status.NOT_CONVEX or result.fun == math.inf:
            return status, result.lower_bound
        bound = min(max(result.lower_bound, result.certificate.verify()), result.fun)
        # In a vast ball the final certificate, which is sharpened, proves more than those before.
        proved = status_of_bound(result.fun, bound, 0, self.tolerance.gap(result.fun))
        return proved if proved and status == Status.CONVERGED else status, bound

    def explain(self, status: Status, fun: Real) -> tuple[str, Real] | None:
        if status == Status.PRECISION_LIMIT:
            return self._failure(fun)
        if status != Status.CONVERGED:
            return None
        cause = "The value has settled"
        if self.runs.verdict == Verdict.GOING and self.settings.gtol and not self._is_testing():
            cause = "A subgradient shorter than gtol was found"
        if self.settings.certificate:
            return f"{cause}, but the certificate does not prove tol; a smaller radius may help.", 0
        return f"{cause}. That proves no bound; certificate=True looks for one.", 0

    def _failure(self, fun: Real) -> tuple[str, Real]:
        if fun == math.inf:
            advice = "Check the constraints, or try a larger feas_tol or method='level'."
            return f"No feasible point was found, and no proof that there is none. {advice}", 0
        if (error := self.runs.error()) > self.runs.accepted():
            return f"Rounding errors of about {brief(error)} in the value stop the progress.", error
        return "Progress stalled, after restarts too; method='level' may do better.", math.inf

    def state(self) -> dict[str, Any]:
        state = {"bound": self.proved}
        if self.region.given is None:
            state |= {"ball.began": self.began, "ball.due": self.due}
        return state | self.runs.state()

    def set_state(self, state: Mapping[str, Any]) -> None:
        self.proved = state["bound"]
        if self.region.given is None:
            self.began, self.due = state["ball.began"], state["ball.due"]
        if "log.sources" in state:
            self._keep_log()
        self.runs.set_state(state)
