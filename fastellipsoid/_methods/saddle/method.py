"""Saddle points: a method cuts with (∂ₓf, −∂ᵧf), and a certificate gives the answer.

The last centre need not be good. But for weights λ on the cuts Fₜ at the feasible centres zₜ,
convexity and concavity give, at their average (x̄, ȳ) and for any z = (x, y),

    f(x̄, y) − f(x, ȳ) ≤ Σ λₜ·Fₜ·(zₜ − z).

A certificate for the zero function with these cuts bounds the right side, and so the duality gap.
"""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from fastellipsoid._core.errors import CallLimitError
from fastellipsoid._core.numbers import Array, Real, brief
from fastellipsoid._core.result import LIMIT_MESSAGES, Result, Status
from fastellipsoid._methods.ellipsoid.method import EllipsoidOptions
from fastellipsoid._methods.proof.certificate import Certificate, WeightedSum
from fastellipsoid._methods.proof.exact import rounded_down
from fastellipsoid._methods.region import Region
from fastellipsoid._methods.resumable import ResumableSolve
from fastellipsoid._methods.saddle.monotone import MonotoneOperator
from fastellipsoid._methods.saddle.result import SaddleResult
from fastellipsoid._methods.saddle.stages import GameEllipsoidStage, GameLevelStage
from fastellipsoid._methods.stage import Options
from fastellipsoid._problem.noise.allowance import SLOPE_ROUNDINGS

# The search goes this share beyond the radius, and the gap is proved for twice as far. With a
# saddle point within the radius, that gap is at most 3/_MARGIN times the gap in the search's ball.
_MARGIN = 1e-3
_EDGE_RATIO = 10 / _MARGIN
_ROUNDINGS = 4  # of the terms that cancel in the gradient, and of the gap itself


class _Pair(NamedTuple):
    z: Array
    fun: Real
    gap: Real


class SaddleSolve(ResumableSolve):
    """Runs a method on a `MonotoneOperator`, and weighs its cuts at ever longer intervals."""

    stage: GameLevelStage | GameEllipsoidStage
    may_differ = ()

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.operator = cast(MonotoneOperator, self.oracle.objective)
        self.pair: _Pair | None = None
        self.due = 1  # the iteration at which the cuts are next weighed

    def new_region(self) -> Region:
        region = super().new_region()
        if region.given is not None:
            region.radius *= 1 + _MARGIN
        return region

    def new_stage(self, options: Options) -> GameLevelStage | GameEllipsoidStage:
        if isinstance(options, EllipsoidOptions):
            return GameEllipsoidStage(self.task, options)
        return GameLevelStage(self.task)

    def advance(self, steps: int) -> Status | None:
        if self.nit < self.due:
            return super().advance(min(steps, self.due - self.nit))
        self._assess()
        self.due = self.nit + (self.nit // 2 if self.options.needs_ball else self.nit) + 1
        if not self.oracle.is_convex():
            return Status.NOT_CONVEX
        return Status.OPTIMAL if self.stage.is_enclosed() and self._is_within_tol() else None

    def conclude(self, status: Status) -> Status | None:
        needs_level = self.region.given is None and not self.stage.proves_everywhere
        if needs_level or self.oracle.best_value == math.inf or status == Status.AT_RADIUS:
            return super().conclude(status)
        self._assess()
        if not self.oracle.is_convex():
            return Status.NOT_CONVEX
        if self._edge_decides():
            return Status.AT_RADIUS
        if self._is_within_tol():
            return Status.OPTIMAL
        return None if status == Status.OPTIMAL and self.stage.tighten() else Status.PRECISION_LIMIT

    def _assess(self, reach: int = 2) -> None:
        """Take the pair that the cuts so far prove best, over `reach` times a given ball."""
        oracle, stage, region = self.oracle, self.stage, self.region
        certificate = oracle.best_value < math.inf and stage.evidence(reach * region.radius)
        if not certificate or not (cuts := certificate.is_objective).any():
            return
        total = WeightedSum(certificate)
        z = self.numbers.array(total.weights[cuts].dot(total.points[cuts]))
        oracle.box.clip(z)
        self.operator.evaluate(z)
        fun, allowance = self.operator.anchor_value, self._allowance(certificate)
        least = total.least_anywhere() if region.given is None else total.least_in_ball()
        gap = max(-rounded_down(least, certificate.radius), 0) + allowance
        self.pair = _Pair(z, fun, self.numbers.scalar(gap * (1 + _ROUNDINGS * self.numbers.eps)))

    def _allowance(self, certificate: Certificate) -> Real:
        """The cuts' errors count a second time, for the rounding of their average."""
        operator, cuts, radius = self.operator, certificate.is_objective, certificate.radius
        # Gradients that are shorter than the value have fewer than one of their roundings in it.
        accuracy = max(_ROUNDINGS * min(operator.roundings, 1), SLOPE_ROUNDINGS) * operator.accuracy
        if self.region.given is None:
            allowance = (certificate.weights * certificate.errors)[cuts].sum()
            return allowance + accuracy * operator.cancelled_change(self.oracle)
        errors = certificate.errors + certificate.slope_errors * radius
        allowance = (certificate.weights * errors)[cuts].sum()
        return allowance + accuracy * operator.cancelled_terms(self.oracle) * radius

    def _edge_decides(self) -> bool:
        """Whether the ball is proved to hold no saddle point. If so, take the best pair in it."""
        if self.stage.is_enclosed():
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
        if self.pair:
            return self.pair
        if self.operator.calls == 0:
            return _Pair(oracle.best, infinity, infinity)
        return _Pair(self.operator.first_point, self.operator.first_value, infinity)

    def _is_within_tol(self) -> bool:
        pair = self.pair
        return pair is not None and pair.gap <= self.tolerance.gap(pair.fun)

    def result(self, status: Status) -> SaddleResult:
        z, fun, gap = self._standing()
        is_lost = status == Status.AT_RADIUS and not self.region.given
        gap = gap + math.inf if is_lost or status == Status.NOT_CONVEX else gap
        bound = fun - gap if fun < math.inf else self._answer(status).bound
        joined = self.report(status, z.copy(), fun, bound, self._excess())
        x, y = np.split(joined.x, [self.operator.split])
        text = self.message(status, fun, gap, joined.radius)
        return SaddleResult(**vars(replace(joined, x=x, gap=gap, message=text)), y=y)

    def _excess(self) -> Real:
        """By convexity, an average of feasible points violates no constraint more than they may."""
        return self.oracle.best_excess if self.pair is None else self.oracle.largest_excess

    def final_result(self, status: Status) -> Result:
        if status in LIMIT_MESSAGES:
            self.deadline.allow(self.GRACE_SECONDS)
            with contextlib.suppress(CallLimitError):
                self._assess()
        return self.result(status if self.oracle.is_convex() else Status.NOT_CONVEX)

    def message(self, status: Status, fun: Real, gap: Real, radius: Real) -> str:
        if status == Status.OPTIMAL:
            return f"The duality gap is proved to be at most {brief(gap)}."
        if status == Status.AT_RADIUS and self.region.given is None:
            return (
                "No saddle point was found as far out as the search can go; there is likely none."
            )
        if status == Status.AT_RADIUS:
            return (
                f"No saddle point lies within the radius, {brief(radius, 6)}, of (x0, y0). Raise "
                "it, or move the start nearer; if that never helps, there is none."
            )
        if status == Status.NOT_CONVEX and not self.operator.convex:
            return (
                f"The values and gradients of {self.operator.name} contradict its being convex in "
                "x and concave in y, so no gap is proved. Check the gradients, their signs first: "
                "grad_y is the function's own, not its negative."
            )
        return super().message(status, fun, gap, radius).replace("x0", "(x0, y0)")

    def outline(self) -> None:
        return None

    def identity(self) -> dict[str, Any]:
        method = "saddle" if self.options.needs_ball else f"saddle, {self.options.name}"
        return super().identity() | {"method": method}

    def state(self) -> dict[str, Any]:
        state, pair = super().state() | {"due": self.due}, self.pair._asdict() if self.pair else {}
        return state | {f"pair.{key}": item for key, item in pair.items()}

    def set_state(self, state: Mapping[str, Any]) -> None:
        super().set_state(state)
        self.due = state.get("due", self.nit + 1)
        if "pair.z" in state:
            self.pair = _Pair(*(state[f"pair.{name}"] for name in _Pair._fields))
