"""Saddle points: the ellipsoid driver cuts with (∂ₓf, −∂ᵧf), and a certificate gives the answer.

The last centre need not be good. But for weights λ on the cuts Fₜ at the feasible centres zₜ,
convexity and concavity give, at their average (x̄, ȳ) and for any z = (x, y),

    f(x̄, y) − f(x, ȳ) ≤ Σ λₜ·Fₜ·(zₜ − z).

A certificate for the zero function with these cuts bounds the right side, and so the duality gap.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Real, brief
from fastellipsoid._core.result import LIMIT_MESSAGES, Result, Status
from fastellipsoid._methods.ellipsoid.method import EllipsoidMethod
from fastellipsoid._methods.proof.certificate import WeightedSum
from fastellipsoid._methods.proof.exact import rounded_down
from fastellipsoid._methods.proof.prover import Prover
from fastellipsoid._methods.saddle.result import SaddleResult
from fastellipsoid._methods.settings import Settings
from fastellipsoid._problem.monotone import MonotoneOperator, cancelled_terms
from fastellipsoid._problem.problem import Problem
from fastellipsoid._run.gap import accepted_gap

# The search goes this share beyond the radius, and the gap is proved for twice as far. With a
# saddle point within the radius, that gap is at most 3/_MARGIN times the gap in the search's ball.
_MARGIN = 1e-3
_EDGE_RATIO = 10 / _MARGIN


class _Pair(NamedTuple):
    z: Array
    fun: Real
    gap: Real


class SaddleMethod(EllipsoidMethod):
    """Runs the driver on a `MonotoneOperator`, and weighs its cuts at ever longer intervals."""

    name = "saddle"

    def __init__(self, problem: Problem, tier: Tier, settings: Settings) -> None:
        super().__init__(problem, tier, settings)
        self.field, self.prover = (
            cast(MonotoneOperator, self.oracle.objective),
            cast(Prover, self.log),
        )
        self.due = 1  # the iteration at which the cuts are next weighed

    def _start(self, radius: Real) -> None:
        super()._start(radius if self.stage else radius * (1 + _MARGIN))
        self.pair: _Pair | None = None
        self.driver.tol = self.tol / 2

    def advance(self, steps: int) -> Status | None:
        if self.nit < self.due:
            return super().advance(min(steps, self.due - self.nit))
        self._assess()
        self.due = self.nit + self.nit // 2 + 1
        if not self._is_convex():
            return Status.NOT_CONVEX
        return Status.OPTIMAL if self.driver.enclosed and self._is_within_tol() else None

    def _audit_finds_error(self) -> bool:
        return False  # the gap rests on the gradients alone, whose rounding `_assess` probes

    def _settle(self, status: Status) -> Status | None:
        if status == Status.NOT_CONVEX or self.oracle.best_value == math.inf:
            return super()._settle(status)
        self._assess()
        if not self._is_convex():
            return Status.NOT_CONVEX
        if self._edge_decides():
            may_grow = self.settings.radius is None
            return self._enlarge(self._answer(status)) if may_grow else Status.AT_RADIUS
        if self._is_within_tol():
            return Status.OPTIMAL
        if status == Status.PRECISION_LIMIT or self.driver.tol == 0:
            return Status.PRECISION_LIMIT
        self.driver.tol = min(self.driver.tol, -self.driver.bound()) / 10
        return None

    def _assess(self, reach: int = 2) -> None:
        """Take the pair that the cuts so far prove best, over `reach` times the search's ball."""
        oracle, field = self.oracle, self.field
        if oracle.best_value == math.inf:
            return
        certificate = self.prover.certify(oracle.best, reach * oracle.ball.radius)
        if not (cuts := certificate.is_objective).any():
            return
        total = WeightedSum(certificate)
        z = self.numbers.array(total.weights[cuts].dot(total.points[cuts]))
        oracle.box.clip(z)
        field.evaluate(z)
        fun = field.anchor_value
        # The cuts' errors count a second time, for the rounding of their average.
        errors = certificate.errors + certificate.slope_errors * certificate.radius
        allowance = (certificate.weights * errors)[cuts].sum()
        allowance += 4 * field.accuracy * cancelled_terms(oracle, field) * certificate.radius
        least = rounded_down(total.least_in_ball(), certificate.radius)
        gap = (max(-least, 0) + allowance) * (1 + 4 * self.numbers.eps)
        self.pair = _Pair(z, fun, self.numbers.scalar(gap))

    def _edge_decides(self) -> bool:
        """Whether the ball is proved to hold no saddle point. If so, take the best pair in it."""
        if self.driver.enclosed:
            return False
        outer = self.pair
        self._assess(reach=1)
        if outer and self.pair and outer.gap > _EDGE_RATIO * self.pair.gap:
            return True
        self.pair = outer
        return False

    def _standing(self) -> _Pair:
        """The last pair; before there is one, the first feasible point or the nearest miss."""
        oracle, infinity = self.oracle, self.numbers.scalar(math.inf)
        fun = self.field.first_value if oracle.best_value < math.inf else infinity
        return self.pair or _Pair(oracle.best, fun, infinity)

    def _is_convex(self) -> bool:
        return all(function.convex for function in self.oracle.functions)

    def _is_within_tol(self) -> bool:
        pair = self.pair
        return pair is not None and pair.gap <= accepted_gap(self.tol, pair.fun)

    def result(self, status: Status) -> SaddleResult:
        z, fun, gap = self._standing()
        radius = self.numbers.scalar(self.settings.radius or self.oracle.ball.radius)
        precision = self.tier.precision_of(self.driver.body.shape)
        bound = fun - gap if fun < math.inf else self._answer(status).bound
        joined = self.report(status, z, fun, bound, radius, precision)
        x, y = joined.x[: self.field.split], joined.x[self.field.split :]
        gap = gap if joined.gap < math.inf else joined.gap
        own: dict[str, Any] = {"x": x, "y": y, "gap": gap}
        own["message"] = self.message(status, fun, gap, radius)
        return SaddleResult(**vars(joined) | own)

    def final_result(self, status: Status) -> Result:
        if status in LIMIT_MESSAGES:
            self._assess()
        return self.result(status if self._is_convex() else Status.NOT_CONVEX)

    def message(self, status: Status, fun: Real, gap: Real, radius: Real) -> str:
        if status == Status.OPTIMAL:
            return f"The duality gap is proved to be at most {brief(gap)}."
        if status == Status.AT_RADIUS:
            return (
                f"No saddle point lies within the radius, {brief(radius, 6)}, of (x0, y0). Raise "
                "it, or move the start nearer; if that never helps, there is none."
            )
        if status == Status.NOT_CONVEX and not self.field.convex:
            return (
                f"The values and gradients of {self.field.name} contradict its being convex in x "
                "and concave in y, so no gap is proved. Check the gradients, their signs first: "
                "grad_y is the function's own, not its negative."
            )
        return super().message(status, fun, gap, radius).replace("x0", "(x0, y0)")

    def outline(self) -> None:
        return None

    def state(self) -> dict[str, Any]:
        pair = self.pair._asdict() if self.pair else {}
        own = {"due": self.due, "driver.tol": self.driver.tol}
        return super().state() | own | {f"pair.{name}": item for name, item in pair.items()}

    def set_state(self, state: Mapping[str, Any]) -> None:
        super().set_state(state)
        self.due, self.driver.tol = state["due"], state["driver.tol"]
        if "pair.z" in state:
            self.pair = _Pair(*(state[f"pair.{name}"] for name in _Pair._fields))
