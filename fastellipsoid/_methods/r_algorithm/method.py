"""The r-algorithm as a method: runs and restarts, the ball's edge, proofs and statuses."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from fastellipsoid._backends.tier import Tier, Widening
from fastellipsoid._core.numbers import Array, Real, brief
from fastellipsoid._core.result import Result, Status
from fastellipsoid._jit.vectors import norm
from fastellipsoid._methods.balls import GROWTH, NEAR_EDGE, Answer, box_radius, first_radius
from fastellipsoid._methods.body import Body
from fastellipsoid._methods.oracle_method import OracleMethod
from fastellipsoid._methods.proof.prover import Prover
from fastellipsoid._methods.r_algorithm.judge import Judge, Verdict
from fastellipsoid._methods.r_algorithm.search import COLLAPSED, EDGE, FLAT, REVIEW, Search
from fastellipsoid._methods.r_algorithm.window import rounding
from fastellipsoid._methods.settings import Settings
from fastellipsoid._methods.stepper import CONVERGED, GO_ON, NOT_CONVEX
from fastellipsoid._problem.problem import Problem

_HARMLESS = 2.0**-24  # a matrix whose rounding exceeds this share of its width is widened
_MISS_ACCEPTED = 1e-3  # the relative error to which the least violation is sought
_MOST_PROOFS = 8  # each after one more digit
_LARGEST_UNASKED_PROOF = 300  # variables, for a proof of infeasibility without `certificate`
_MOST_STALLS = 3  # at one value
_SAVED = ("stage", "settled", "stalled", "failed_proofs", "mark", "noise", "bound")


class RAlgorithm(OracleMethod):
    """Runs the search until it settles, and again from the best point if that is in doubt.

    A run can stall, or jam against a constraint. So where a constraint has had a say, two runs
    must settle at the same value. Each begins with B the identity.

    Attributes:
        stage: How often the ball has grown.
        settled: How many runs have settled at the present best value.
        stalled: How many have stalled there.
        failed_proofs: How many digits beyond `tol` this run has been asked for.
        mark: The best value when this run began.
        noise: The error of the values at the last review.
        earlier: The answer for a given radius, while a larger ball tests it.
    """

    name = "r-algorithm"

    def __init__(self, problem: Problem, tier: Tier, settings: Settings) -> None:
        super().__init__(problem, tier, settings)
        oracle, infinity = self.oracle, self.numbers.scalar(math.inf)
        oracle.ball.radius, oracle.ball.active = first_radius(oracle, settings.radius), True
        self.search = Search(oracle, self.numbers.scalar(settings.gtol), self.log)
        if settings.radius is None and box_radius(oracle) > oracle.ball.radius:
            self.search.edge_value = infinity
        self.stage = self.settled = self.stalled = 0
        self.noise = infinity
        self.bound = -infinity
        self.earlier: Answer | None = None
        self._start(self.search.best)
        if not self.numbers.wide:
            self.search.compiled()

    def _start(self, center: Array) -> None:
        """Begin a run at these coordinates."""
        search, oracle, center = self.search, self.oracle, center.copy()
        # A step that is too short soon grows, but one that is too long may overflow a function.
        size = max(self.numbers.scalar(1), norm(oracle.space.origin), norm(center))
        first_step = min(oracle.ball.radius / 10, size)
        if hasattr(search, "body"):  # free the last matrix before the next is made
            search.body.shape = self.tier.shape(self.numbers.zeros(1))
        search.start(Body(self.tier.shape(center), first_step, self.numbers))
        self.judge, self.mark, self.failed_proofs = Judge(first_step), oracle.best_value, 0
        self._watch_matrix()

    def _watch_matrix(self) -> None:
        """Widen the matrix if its rounding has begun to matter, and set when it next will."""
        search, body = self.search, self.search.body
        if isinstance(shape := body.shape, Widening):
            if search.steps and search.width < search.thinnest * norm(search.gradient):
                shape.widen()
            search.thinnest = shape.can_widen * shape.eps * body.extent / _HARMLESS

    @property
    def nit(self) -> int:
        return self.search.nit

    def default_max_iter(self) -> int:
        # A bit takes about n/2 iterations, and several times that among constraints.
        return 20 * (self.search.body.n + 10) * (self.numbers.bits + 100)

    def advance(self, steps: int) -> Status | None:
        if steps == 0 and self.nit == 0:
            self.oracle.examine(self.search.best)
        last, status = self.nit + steps, None
        while status is None and (outcome := self.search.run(last - self.nit)) != GO_ON:
            status = self._handle(outcome)
        return status

    def _handle(self, outcome: int) -> Status | None:
        oracle, search = self.oracle, self.search
        if outcome == NOT_CONVEX:
            self.earlier = None
            return Status.NOT_CONVEX
        if outcome == CONVERGED:
            if self.earlier:
                return Status.AT_RADIUS if oracle.best_value < search.goal else self.earlier.status
            self.settled = 0
            return Status.OPTIMAL if self._prove() else Status.CONVERGED
        if outcome == EDGE:
            return self._grow_ball()
        if outcome == FLAT and oracle.source == len(oracle.functions) - 1:
            self.noise, self.settled = rounding(oracle) if self.tol else self.tol, 1
            return self._finish(Status.OPTIMAL if self._prove() else self._settled_status())
        if outcome == REVIEW and search.window.searches < search.window_length:
            self._watch_matrix()
            return None
        if outcome != COLLAPSED and search.window.lowest == math.inf and self._loosen():
            search.window.clear()
            return None
        return self._end_run(Verdict.STALLED) if outcome in (FLAT, COLLAPSED) else self._review()

    def _accepted(self) -> Real:
        """The error that `tol` accepts."""
        best = self.oracle.best_value
        return self.tol * max(1, abs(best)) if best < math.inf else 0 * self.tol

    def _review(self) -> Status | None:
        window, best = self.search.window, self.oracle.best_value
        if window.lowest < math.inf:
            self.noise = window.noise
        if best == math.inf:
            accepted, noise = _MISS_ACCEPTED * window.nearest, 0
        else:
            # Subgradients can still shrink where the values no longer tell.
            accepted = self._accepted() / 10**self.failed_proofs
            noise = 0 if self.settings.gtol else self.noise
        verdict = self.judge.review(window, best, accepted, noise)
        if verdict != Verdict.GOING:
            return self._end_run(verdict)
        window.clear()
        self._watch_matrix()
        return None

    def _loosen(self) -> bool:
        """Accept points that only rounding keeps outside. Return whether there were any."""
        oracle, window = self.oracle, self.search.window
        blur = 16 * (window.blur + self.numbers.eps * self.judge.first_step)
        if self.settings.feas_tol is not None or window.nearest > blur or blur <= oracle.slack:
            return False
        oracle.slack = blur
        return True

    def _end_run(self, verdict: Verdict) -> Status | None:
        search, best = self.search, self.oracle.best_value
        if best == math.inf:
            return self._end_without_point()
        if self._prove():
            return self._finish(Status.OPTIMAL)
        wants_proof = self.settings.certificate and not self.earlier
        if verdict == Verdict.SETTLED and wants_proof and self.failed_proofs < _MOST_PROOFS:
            self.failed_proofs += 1
            search.window.clear()
            return None
        if self.mark - best > max(self._accepted() / 4, self._error()):
            self.settled = self.stalled = 0
        if verdict == Verdict.STALLED and not self.failed_proofs:
            self.stalled += 1
            self._loosen()
        else:
            self.settled += 1
            if self.settled > search.window.blocked:
                return self._finish(self._settled_status())
        if self.stalled == _MOST_STALLS:
            return self._finish(Status.PRECISION_LIMIT)
        self._start(search.best)
        return None

    def _error(self) -> Real:
        """The error of the best value. Outside a constraint by the slack, it may be too good."""
        return self.noise + self.oracle.slack * self.search.slope

    def _settled_status(self) -> Status:
        return Status.CONVERGED if self._error() <= self._accepted() else Status.PRECISION_LIMIT

    def _end_without_point(self) -> Status | None:
        """Prove that no point is feasible, after a second run to gather the cuts."""
        log = self.search.log
        if isinstance(log, Prover) and log.certify(None, self.oracle.ball.radius).verify() > 0:
            return Status.INFEASIBLE
        if self.stalled:
            return Status.PRECISION_LIMIT
        self.stalled = 1
        if len(self.oracle.x) <= _LARGEST_UNASKED_PROOF:
            self._keep_log()
        self._start(self.search.best)
        return None

    def _keep_log(self) -> None:
        if not isinstance(self.search.log, Prover):
            self.search.log = Prover(self.problem, self.oracle)

    def _prove(self) -> bool:
        """With `certificate`, raise the bound; return whether it is then within `tol`."""
        oracle = self.oracle
        if self.earlier or not isinstance(self.log, Prover):
            return False
        self.bound = max(self.bound, self.log.certify(oracle.best, oracle.ball.radius).verify())
        return bool(oracle.best_value - self.bound <= self._accepted())

    def _finish(self, status: Status) -> Status | None:
        """End the solve, unless its answer lies at a given radius and must first be tested."""
        oracle, ball = self.oracle, self.oracle.ball
        if self.earlier:
            return self.earlier.status
        if self.settings.radius is None or ball.distance(oracle.best) <= NEAR_EDGE * ball.radius:
            return status
        self.earlier = self._answer(status)
        self.log.pin()
        # A tolerance that is loose beside the function's variation must not hide the edge.
        variation = 1e-6 * self.search.slope * ball.radius
        self.search.goal = oracle.best_value - max(
            min(self._accepted(), variation), 8 * self._error()
        )
        ball.radius, self.stalled = 2 * ball.radius, 0
        self._start(self.search.best)
        return None

    def _grow_ball(self) -> Status | None:
        """The value has fallen on the way to the edge of a ball that the user did not give."""
        oracle, search, best = self.oracle, self.search, self.oracle.best_value
        if self.stage < len(GROWTH) and oracle.ball.radius < 1e300:
            oracle.ball.radius *= GROWTH[self.stage]
            self.stage, self.bound = self.stage + 1, self.numbers.scalar(-math.inf)
            search.edge_value = best - 8 * search.window.noise
        elif search.edge_value - best > self._accepted():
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
        return dataclasses.replace(result, lower_bound=bound, gap=result.fun - bound)

    def message(self, status: Status, fun: Real, gap: Real, radius: Real) -> str:
        if status == Status.CONVERGED:
            cause = "A subgradient shorter than gtol was found"
            if self.settled:
                cause = "The value has settled to within tol"
            if self.settings.certificate:
                return f"{cause}, but the certificate proves a gap of only {brief(gap)}."
            return f"{cause}. That proves no bound; certificate=True looks for one."
        if status != Status.PRECISION_LIMIT:
            return super().message(status, fun, gap, radius)
        if fun == math.inf:
            return (
                "No feasible point was found, and no proof that there is none. Check the "
                "constraints, or try a larger feas_tol or method='ellipsoid'."
            )
        if (error := self._error()) > self._accepted():
            what = f"Rounding errors of about {brief(error)} in the value stop the progress."
            return self.advise_on_precision(what, fun, error)
        what = (
            "Progress stalled short of tol, after restarts too; method='ellipsoid' may do better."
        )
        return self.advise_on_precision(what, fun, math.inf)

    def _parts(self) -> dict[str, Any]:
        search = self.search
        parts = {"search": search, "window": search.window, "body": search.body, "log": search.log}
        return parts | {"judge": self.judge, "oracle": self.oracle}

    def state(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in _SAVED}
        state["radius"] = self.oracle.ball.radius
        state["rung"] = self.tier.ladder.index(self.tier.precision_of(self.search.body.shape))
        for prefix, part in self._parts().items():
            state |= part.state(prefix)
        return state | (self.earlier.state("earlier") if self.earlier else {})

    def set_state(self, state: Mapping[str, Any]) -> None:
        vars(self).update({name: state[name] for name in _SAVED})
        self.oracle.ball.radius = state["radius"]
        if "earlier.status" in state:
            self.earlier = Answer.of_state("earlier", state)
        if "log.sources" in state:
            self._keep_log()
        if isinstance(shape := self.search.body.shape, Widening):
            shape.climb_to(state["rung"])
        for prefix, part in self._parts().items():
            part.set_state(prefix, state)
