"""A stage whose bounds, certificates and statuses all come from the check."""

import math
from collections.abc import Generator, Mapping
from typing import Any

from fastellipsoid._core.numbers import Array, Real, brief
from fastellipsoid._core.result import Result, Status
from fastellipsoid._jit.vectors import norm
from fastellipsoid._methods.proof.bundle import Bundle
from fastellipsoid._methods.proof.certificate import Certificate
from fastellipsoid._methods.proof.check import Proof, check
from fastellipsoid._methods.proof.doubts import has_doubtful_rank
from fastellipsoid._methods.proof.from_bundle import certificate_of, for_result
from fastellipsoid._methods.proof.primal import average
from fastellipsoid._methods.proof.verdict import Verdict
from fastellipsoid._methods.stage import Stage, Task
from fastellipsoid._problem.answer import Answer
from fastellipsoid._run.gap import accepted_gap

_ITERATIONS_PER_LOOK = 1 / 4  # for each variable, which keeps a watched iteration at O(n²)
_ROUNDED_DOWN = 0.95  # so that a number holds when it is written with two digits
_SAVED = ("seeks_point", "goal", "next_look", "needs_digits")


class BundleStage(Stage):
    """A subclass fills the bundle, and offers weights to the verdict.

    Attributes:
        seeks_point: Whether to hand back as soon as a feasible point is found.
        goal: In the larger ball that tests a given radius, the search ends below this value.
    """

    proves_everywhere = True

    def __init__(self, task: Task, capacity: int) -> None:
        super().__init__(task)
        self.region.enter_plane()
        self.oracle.prepared(self.numbers)
        self.bundle = Bundle(capacity, self.oracle).prepared(self.numbers)
        self.verdict = Verdict(self.bundle, self.region, self.tolerance)
        if task.locator:
            self.verdict.finest = task.locator.aim
        self.seeks_point, self.goal, self.next_look = False, self.no_bound(), 0

    def start_at(self, point: Array, drop: Real) -> None:
        """Ask about this point next, with the cuts so far, and aim for at most this drop."""
        raise NotImplementedError

    def weights(self) -> Array:
        """Those of the highest bound that the cuts give. Finding them changes no later step."""
        raise NotImplementedError

    def examine(self, extents: Array) -> Generator[Array, Answer, bool]:
        """The second look at an answer, as in `Verdict`."""
        return self.verdict.examine(extents)

    def take_over(self, point: Array, bound: Real, judged: Real | None, seeks_point: bool) -> None:
        """Go on from another stage's point and bound.

        It may stop at `judged`, a value that the other takes to be a bound without proof.
        """
        verdict, best, self.seeks_point = self.verdict, self.oracle.best_value, seeks_point
        self.start_at(point, self.tolerance.gap(best) or accepted_gap(self.numbers.eps, best))
        if best < math.inf:
            if not (self.settings.certificate and self.region.given is None):
                verdict.known = min(bound, best)
            verdict.judged = verdict.known if judged is None else judged

    def seed(self, log: Any, indices: Array) -> None:
        """After `take_over`: begin with these cuts of the other stage's log."""
        bundle = self.bundle
        for t in indices[log.sources[indices] == bundle.objective][: bundle.capacity // 2]:
            bundle.adopt(log, t)

    def give_up(self, has_succeeded: bool) -> Status:
        """The status after `Handover.STALLED`, if no other stage is to try."""
        verdict = self.verdict
        return verdict.status(has_succeeded and not verdict.has_gained(verdict.first_value))

    def doubt_rank(self) -> bool:
        """Withdraw a bound that rests on a direction which may only look flat; return whether."""
        region, verdict, proof = self.region, self.verdict, self.verdict.proof
        if region.given and proof and region.given * norm(proof.allowance) <= verdict.accepted():
            return False
        if region.can_widen() and self.bundle.value < math.inf and not verdict.inner:
            is_rounded = _has_long_numbers(self.task.problem.objective.identity())
            self.needs_digits = has_doubtful_rank(self.bundle, region.plane, is_rounded)
        if self.needs_digits:
            verdict.withdraw()
        return self.needs_digits

    def look_ahead(self, is_last: bool) -> None:
        nit, bundle = self.stepper.nit, self.bundle
        is_due = is_last or nit >= self.next_look
        if is_due and bundle.value < math.inf and not self.verdict.inner:
            self.next_look = nit + 1 + int(len(bundle.center) * _ITERATIONS_PER_LOOK)
            self.verdict.show(self.weights())

    def bound(self) -> Real:
        return max(self.verdict.bound(self.verdict.inner), self.verdict.shown)

    def clear_radius(self) -> Real:
        return self.verdict.clear

    def edge_goal(self, status: Status) -> Real | None:
        verdict, region = self.verdict, self.region
        if status == Status.CONVERGED and verdict.judged == verdict.known:
            return None
        needs_ball = not verdict.proof or verdict.proof.leans_on_ball()
        needs_ball = needs_ball and not region.covers_bounds() and verdict.believed() > -math.inf
        if not (needs_ball and region.is_near_edge(self.oracle.best)):
            return None
        return min(verdict.believed(), self.oracle.best_value)

    def test_edge(self, goal: Real) -> None:
        bundle, self.goal = self.bundle, goal
        bundle.values[bundle.of(0)] -= self.region.radius
        bundle.move_center(bundle.center, bundle.value, bundle.value_error)
        self.verdict.widen()
        self.region.double()

    def certify(self, best: Array | None, radius: Real) -> Certificate | None:
        if not (proof := self.verdict.best_proof()):
            return None
        return certificate_of(proof, self.task.problem, radius, self.region.given is None)

    def _final_proof(self, status: Status) -> Proof | None:
        proof = self.verdict.best_proof()
        if self.needs_digits or status == Status.NOT_CONVEX:
            return None
        if not proof and self.verdict.known == -math.inf:  # it still has weights to show
            proof = check(self.bundle, self.weights(), self.region)
        return proof

    def final_certificate(self, result: Result) -> Certificate | None:
        if not (proof := self._final_proof(result.status)):
            return None
        gap = self.tolerance.enough(result.fun)
        return for_result(proof, self.bundle, self.task.prover(), result, gap)

    def primal(self, status: Status) -> Any:
        objective, primals = self.oracle.objective, self.bundle.primals[: self.bundle.count]
        if all(primal is None for primal in primals) or not (proof := self._final_proof(status)):
            return super().primal(status)
        own = proof.is_objective
        return average(proof.cuts.primals[own], proof.weights[own], objective)

    def explain(self, status: Status, fun: Real) -> tuple[str, Real] | None:
        verdict, settled = self.verdict, f"The values have settled near {brief(fun, 9)}, but"
        is_unproved = verdict.believed() == -math.inf and not self.settings.gtol
        if status == Status.CONVERGED and is_unproved and self.goal == -math.inf:
            cause = "as when a function only nears its least value far away"
            return f"{settled} no bound could be proved, {cause}. Bounds or a radius give one.", 0
        if status == Status.CONVERGED and verdict.is_unconfined():
            gap, cause = fun - self.bound(), "slopes from differences have so few digits"
            proved = f"a gap of only {brief(gap)}" if gap < math.inf else "no bound"
            unseen = " They can miss a long valley with a faint slope." * (gap == math.inf)
            return f"{settled} {cause} that they prove {proved}.{unseen}", 0
        if status != Status.PRECISION_LIMIT:
            return None
        if self.needs_digits:
            text = "Along some direction the function looks flat, but float64 cannot tell whether"
            return f"{text} it is, so no bound is given. Centred data may help.", math.inf
        if self.oracle.was_blocked:
            text = "The function falls right up to where it is infinite, which gives no cut."
            return f"{text} State its domain as bounds or constraints.", 0
        if fun < math.inf:
            constraints = self.oracle.functions[self.oracle.screens : -1]
            is_thin = self.oracle.accepts_rounding and not self.settings.feas_tol
            if not (is_thin and any(constraint.is_differenced for constraint in constraints)):
                return None
            text = "The constraints may leave less room than differences can resolve."
            return f"{text} Pass a feas_tol, or give their subgradients.", 0
        radius = verdict.clear * _ROUNDED_DOWN
        clear = f"none lies within {brief(radius)} of x0. Farther out, " * bool(radius)
        cause = "rounding prevents a proof that there is none"
        return f"No feasible point was found, and {clear}{cause}. A feas_tol may help.", fun

    def state(self) -> dict[str, Any]:
        state = {f"stage.{name}": getattr(self, name) for name in _SAVED}
        return state | self.bundle.state("bundle") | self.verdict.state("verdict")

    def set_state(self, state: Mapping[str, Any]) -> None:
        vars(self).update({name: state[f"stage.{name}"] for name in _SAVED})
        self.bundle.set_state("bundle", state)
        self.verdict.set_state("verdict", state)


def _has_long_numbers(data: Any) -> bool:
    """Whether a built-in function has a matrix that float64 cannot hold."""
    if isinstance(data, tuple | list):
        return any(map(_has_long_numbers, data))
    return getattr(data, "ndim", 0) > 1 and data.dtype == object
