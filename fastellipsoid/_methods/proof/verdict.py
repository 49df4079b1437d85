"""The rules for the statuses of a search that hands its weights to the check.

A generator here yields the points that it wants a second look at, and receives their answers.
"""

import math
from collections.abc import Generator, Mapping
from typing import Any

import numpy as np

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._core.result import Status
from fastellipsoid._jit.struct import Struct, stored
from fastellipsoid._jit.vectors import norm
from fastellipsoid._methods.proof.bundle import Bundle
from fastellipsoid._methods.proof.check import Proof, check, proof_of
from fastellipsoid._methods.proof.doubts import is_lost_in_rounding
from fastellipsoid._methods.proof.hidden_slope import has_hidden_slope
from fastellipsoid._methods.region import EDGE_RESOLUTION, Region
from fastellipsoid._problem.answer import Answer
from fastellipsoid._problem.noise.allowance import stray_error
from fastellipsoid._problem.noise.audit import audit_points
from fastellipsoid._run.gap import Tolerance, refuting_gap, value_scale

# A bound that is all but exact would show any flaw in the allowance, so it gives this share of
# the accepted gap away.
_SPARE = 1 / 32
_SAFETY = 4  # an error that was seen is taken to be this much smaller than the worst
_USUAL_ERROR = 1 / 512  # of its interval, by which a central difference is off
_LONG_FALL = 1e6  # times the first value
_WIDE_GAP = 1e-3  # of such a fall: a gap this large means a fall without end


def status_of_bound(value: Real, bound: Real, error: Real, accepted: Real) -> Status | None:
    """`optimal` or `infeasible`, if a proved bound shows it. The value may be low by `error`."""
    if value == math.inf:
        return Status.INFEASIBLE if bound == math.inf else None
    return Status.OPTIMAL if bound > -math.inf and max(value - bound, error) <= accepted else None


class Verdict(Struct):
    """Keeps the best proof, and says how it stands against the gap that is accepted.

    Attributes:
        lower: What `proof` shows.
        inner: The proof for a given ball, while a larger one is searched.
        interim, shown: The best proof that was made only to be shown, and the bound shown for
            it. They never steer the search.
        known: A bound that an earlier stage has proved.
        judged: One that it believes in; reaching it is enough.
        rounding, stray: The rounding error of the best value, and its other error.
        scale: What `tol` is a share of.
        largest_gap: No larger gap is accepted, whatever `tol` allows.
        finest: The same, for the sake of `xtol`.
        low, high: The corners of a box that holds every minimiser.
        clear: No feasible point is this near x0.
        first_value, variation: The first feasible value, and its cut's fall over a given ball.
    """

    saved = stored("known", "judged", "rounding", "stray", "scale", "largest_gap") | stored(
        "is_audited", "first_value", "variation", "shown", "clear", "low", "high"
    )

    def __init__(self, bundle: Bundle, region: Region, tolerance: Tolerance) -> None:
        self.bundle, self.region, self.oracle = bundle, region, region.oracle
        self.tolerance, number = tolerance, region.numbers.scalar
        self.rounding = self.stray = self.variation = self.clear = number(0)
        self.first_value = self.largest_gap = self.finest = number(math.inf)
        self.lower = self.known = self.judged = self.shown = number(-math.inf)
        self.scale, self.is_audited = number(1), not self.oracle.user_functions()
        self.high = abs(bundle.center) + math.inf
        self.low = -self.high
        self.proof: Proof | None = None
        self.inner: Proof | None = None
        self.interim: Proof | None = None

    def note(self, answer: Answer, scale: Real | None) -> None:
        """Take in an answer. If it is the best so far, `scale` is the size of its value."""
        if scale is not None:
            self.scale, self.stray = scale, stray_error(self.oracle.objective)
            self.rounding = max(answer.error - self.stray, 0 * scale)
        if answer.is_feasible and self.first_value == math.inf:
            self.first_value = answer.value
            self.variation = self.slope(answer) * (self.region.given or 0)
        elif not answer.is_feasible and answer.value <= answer.error and self.bundle.count > 1:
            self.oracle.accept_rounding()  # the constraints may leave no inside

    def rescale(self, scale: Real) -> None:
        """Take the best value to have this size, as another `atol` has it."""
        self.scale = scale
        self._take(self.proof)

    def note_miss(self, weights: Array) -> None:
        """Take in the weights of a step that has found no feasible point."""
        proof = proof_of(self.bundle, weights[: self.bundle.count], self.region, False)
        if proof and not proof.is_objective.any():
            self.clear = max(self.clear, proof.clear_radius())

    def slope(self, answer: Answer) -> Real:
        """The length of the objective's subgradient, along the equalities."""
        return norm(self.region.plane.reduced(answer.cuts[0].subgradient))

    def accepted(self) -> Real:
        """The gap at which the search may end."""
        return min(self._asked(), self.largest_gap, self.finest)

    def _asked(self) -> Real:
        """Only a proof can settle a target."""
        target = -math.inf if self.judged > self.known else self.tolerance.target
        return max(self.tolerance.gap(self.scale), refuting_gap(self.bundle.value, target))

    def allowed_slack(self) -> Real:
        """The part of that which a proof may take."""
        return self.accepted() * (1 - _SPARE) - self.stray

    def offer(self, weights: Array) -> Proof | None:
        """Check weights on the bundle, and keep their proof if it is the best."""
        may_hide = self.oracle.objective.may_vanish
        return self._keep(check(self.bundle, weights, self.region, may_hide))

    def insist(self, weights: Array) -> Generator[Array, Answer, Proof | None]:
        """The same, and if they cancel only within hidden terms, test whether that is rounding."""
        proof = check(self.bundle, weights, self.region, may_hide=True)
        is_better = proof and proof.bound(self.scale) > self.lower
        if proof and is_better and (yield from has_hidden_slope(proof)):
            self.oracle.trust_visible_terms()
            return None
        return self._keep(proof)

    def _keep(self, proof: Proof | None) -> Proof | None:
        if proof and proof.bound(self.scale) > self.lower:
            self._take(proof)
        return proof

    def show(self, weights: Array) -> None:
        """The same, for a bound that is only reported. It stays below that of any `optimal`."""
        if proof := check(self.bundle, weights, self.region):
            bound = self.bound(proof)
            bound -= self.tolerance.gap(max(abs(bound), self.scale))
            if bound > self.shown:
                self.interim, self.shown = proof, bound

    def forget_interim(self) -> None:
        """Report only what the search itself has proved."""
        self.interim, self.shown = None, self.region.numbers.scalar(-math.inf)

    def _take(self, proof: Proof | None) -> None:
        self.proof = proof
        self.lower = self.region.numbers.scalar(proof.bound(self.scale) if proof else -math.inf)

    def best_proof(self) -> Proof | None:
        """The one to report."""
        return self.inner or (self.interim if self.shown > self.bound() else self.proof)

    def bound(self, proof: Proof | None = None) -> Real:
        """No feasible point has a value below this, by the proof that is kept or by another."""
        lower = proof.bound(self.scale) if proof else self.lower
        return self._spared(lower - self.fall(proof or self.proof))

    def _spared(self, lower: Real) -> Real:
        bound = max(self.known, lower - self.stray - _SPARE * self.accepted())
        return self.region.numbers.scalar(bound)

    def fall(self, proof: Proof | None) -> Real:
        """How much a proof may lose to slopes that have few digits."""
        if proof is None or not proof.sway.any():
            return proof.trusted if proof else 0
        return proof.fall(np.maximum(proof.cuts.center - self.low, self.high - proof.cuts.center))

    def confine(self, errors: Array) -> None:
        """Take in that every minimiser is so near the centre."""
        self.low = np.maximum(self.low, self.bundle.center - errors)
        self.high = np.minimum(self.high, self.bundle.center + errors)

    def trust_slopes(self) -> None:
        """Steer by the errors that differences usually have. The bound allows for the worst."""
        self.bundle.doubt = _USUAL_ERROR
        if self.proof:
            self.proof.cuts.doubt = _USUAL_ERROR
        self._revise()

    def affordable_errors(self) -> Array:
        """Distances to the minimisers at which the `fall` would leave the gap closed."""
        errors, free = abs(self.low) + math.inf, self.region.plane.free
        if self.proof and (is_seen := self.proof.sway > 0).any():
            room = self._asked() - (self.oracle.best_value - self.believed())
            errors[free[is_seen]] = room / (is_seen.sum() * self.proof.sway[is_seen])
        return errors

    def believed(self) -> Real:
        """The bound if all slopes are right, or what an earlier stage has judged if more."""
        return max(self._spared(self.lower), self.judged)

    def is_unconfined(self) -> bool:
        """Whether only the `fall` keeps the gap open."""
        gap = self.oracle.best_value - max(self.bound(), self.judged)
        return bool(self.oracle.best_value - self.believed() <= self._asked() < gap)

    def is_closed(self) -> bool:
        """Whether no better point is worth looking for."""
        if self.lower == self.judged == self.known == -math.inf:
            return False
        return bool(self.oracle.best_value - self.believed() <= self.accepted())

    def widen(self) -> None:
        """Set the bound aside, since the ball is to grow."""
        self.inner = self.proof
        self.withdraw()

    def withdraw(self) -> None:
        """Forget the bound."""
        self.forget_interim()
        self._take(None)
        self.known = self.judged = self.lower

    def examine(self, extents: Array) -> Generator[Array, Answer, bool]:
        """Take a second look at the best point. Return whether the search has more to do.

        `extents` is how far its steps now move each variable.
        """
        if not self.is_audited:
            yield from self.audit(extents)
            return True
        is_coarse = self.region.given is not None and self.largest_gap == math.inf
        if is_coarse and self.proof and self.proof.leans_on_ball() and not self._refutes():
            # The gap must be small enough to show whether the radius matters.
            self.largest_gap = EDGE_RESOLUTION * self.variation
            return True
        return False

    def _refutes(self) -> bool:
        return bool(self.bound() > self.tolerance.target > -math.inf)

    def examine_conflict(self, proof: Proof, extents: Array) -> Generator[Array, Answer, bool]:
        """Audit the constraints where a proof's cuts were made. Return whether it is believed."""
        cuts = proof.cuts
        called = np.flatnonzero((cuts.sources >= self.oracle.screens) & (cuts.rows < 0))
        if len(called) and not self.is_audited:
            yield from self.audit(extents, cuts.points[called[cuts.errors[called].argmin()]])
            return False
        oracle = self.oracle
        parts = [part for t in called for part in oracle.functions[cuts.sources[t]].leaves()]
        parts = [part for part in oracle.user_functions() if part in parts]
        is_refuted = oracle.best_value < math.inf and oracle.best_excess == 0
        if parts and is_refuted and not is_lost_in_rounding(oracle, oracle.best):
            error = _SAFETY * (proof.weights.dot(cuts.errors) - proof.slack)
            for part in parts:  # whose noise the audit has missed
                part.extra_error = part.audited_error = max(2 * part.extra_error, error)
            self._revise()
            return False
        oracle.forget_best()
        self._take(proof)
        return True

    def examine_contradiction(self, suspect: Array) -> Generator[Array, Answer, None]:
        """Put a cut's point, and the centre that the cut lies above, to the test of convexity."""
        bundle, t = self.bundle, self.bundle.contradicted
        yield suspect
        yield bundle.center.copy()
        bundle.extra_errors[t] = max(bundle.extra_errors[t], -_SAFETY * bundle.slacks[t])
        self._revise()
        bundle.contradicted = -1

    def audit(self, extents: Array, point: Array | None = None) -> Generator[Array, Answer, bool]:
        """Look for noise about a point, or the best. Return whether more than was known shows."""
        oracle = self.oracle
        before = {part: part.extra_error for part in oracle.user_functions()}
        yield from audit_points(oracle, extents, oracle.best if point is None else point)
        self.is_audited = True
        self._revise()
        return any(part.extra_error > error for part, error in before.items())

    def _revise(self) -> None:
        """Take in all that is now known of the functions' errors, and prove the bound again."""
        self.bundle.revise_errors()
        self.stray = max(self.stray, stray_error(self.oracle.objective))
        self.forget_interim()
        if self.proof:
            self.proof.cuts.revise_errors()
            self.proof.weigh()
            self._take(self.proof)

    def has_fallen_into_rounding(self) -> bool:
        """Whether the value has fallen, with no ball to stop it, until rounding was as large."""
        oracle = self.oracle
        fall, gap = oracle.highest - oracle.best_value, oracle.best_value - self.bound()
        is_long = fall > _LONG_FALL * value_scale(oracle.highest) and gap > _WIDE_GAP * fall
        return bool(is_long and self.region.given is None)

    def has_gained(self, since: Real) -> bool:
        """Whether the best value is below an earlier one by more than `tol`."""
        best = self.oracle.best_value
        return bool(since - best > self.tolerance.gap(best))

    def status(self, has_settled: bool = False) -> Status:
        """That of a search which can do no more. `has_settled` says that its values have."""
        oracle, proof, accepted = self.oracle, self.proof, self._asked()
        bound = math.inf if proof and proof.proves_infeasible() else max(self.bound(), self.judged)
        if proof and not self.tolerance.is_on and not proof.cuts.subgradients.any():
            accepted = math.inf  # a subgradient of zero is all that tol=0 can ask for
        if status := status_of_bound(oracle.best_value, bound, self.rounding, accepted):
            return status
        if self.has_fallen_into_rounding():
            return Status.AT_RADIUS
        is_clear = oracle.best_value < math.inf and self.rounding <= accepted
        if is_clear and self.is_unconfined() and not (proof and proof.drowns_objective()):
            return Status.CONVERGED
        if has_settled and is_clear and self.bound() == -math.inf and not oracle.was_blocked:
            return Status.CONVERGED
        return Status.PRECISION_LIMIT

    def state(self, prefix: str) -> dict[str, Any]:
        state = super().state(prefix)
        if (self.high < math.inf).any():  # otherwise it is the locator's, and follows xtol
            state[f"{prefix}.finest"] = self.finest
        for name in ("proof", "inner", "interim"):
            if proof := getattr(self, name):
                state |= proof.cuts.state(name) | {f"{name}.weights": proof.weights}
        return state

    def set_state(self, prefix: str, state: Mapping[str, Any]) -> None:
        super().set_state(prefix, Struct.state(self, prefix) | dict(state))  # older files lack some
        self.finest = state.get(f"{prefix}.finest", self.finest)
        self.inner, self.interim = self._stored("inner", state), self._stored("interim", state)
        self._take(self._stored("proof", state))

    def _stored(self, name: str, state: Mapping[str, Any]) -> Proof | None:
        if (weights := state.get(f"{name}.weights")) is None:
            return None
        cuts = Bundle(len(weights), self.oracle)
        cuts.set_state(name, state)
        return Proof(cuts, weights, self.region, may_hide=True)
