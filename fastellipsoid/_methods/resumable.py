"""A convex solve in a checkpoint: what is kept, and how it goes on to the same aim or another."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import FLOAT64
from fastellipsoid._core.result import Result, Status
from fastellipsoid._methods.ellipsoid.method import EllipsoidOptions
from fastellipsoid._methods.level.method import LevelOptions
from fastellipsoid._methods.solve import Answer, ConvexSolve
from fastellipsoid._run.digest import digest

_SAVED = ("precision", "has_succeeded", "needed_calls")
_STAGES = {options.name: options for options in (LevelOptions(), EllipsoidOptions())}


class OtherTierError(Exception):
    """A checkpoint was written in `tier`, which is as good a choice as this solve's."""

    def __init__(self, tier: Tier) -> None:
        self.tier = tier


class ResumableSolve(ConvexSolve):
    """The solve that the front doors run."""

    may_differ: tuple[str, ...] = ("tol", "atol", "target", "xtol")

    def follow(self, state: Mapping[str, Any]) -> None:
        self._follow_tier(state)
        first = state.get("solve.stages", "").partition(",")[0]
        options = _STAGES.get(first, self.options) if self.options.is_auto else self.options
        reduces = bool(state.get("region.reduces_rows"))
        settings = dataclasses.replace(self.settings, reduces_rows=reduces)
        self.settings = self.region.settings = settings
        is_restated = self.region.faces.problem is not self.problem
        if options.name != self.options.name or (is_restated and not reduces):
            type(self).__init__(self, self.problem, self.tier, settings, options, self.task.known)
            self.prepare_to_save()

    def _follow_tier(self, state: Mapping[str, Any]) -> None:
        """Raise if `precision="auto"` took another tier for the stored run's tolerance."""
        precision = state.get("call.precision")
        if self.tier.is_auto and self.may_differ and precision != digest(self.tier.ladder):
            bits = getattr(state["oracle.best"][0], "precision", FLOAT64.bits)
            if precision == digest((stored := self.tier.with_bits(bits)).ladder):
                raise OtherTierError(stored)

    def aim_anew(self, ended: Status | None) -> Status | None:
        if ended in (Status.INFEASIBLE, Status.NOT_CONVEX, Status.AT_RADIUS):
            return ended
        result = self.result(ended or Status.STOPPED)
        is_closed = ended == Status.OPTIMAL and result.gap <= self.accepted(result.fun)
        is_located = not self.locator or (self.locator.gap < math.inf and not self.misses_xtol())
        if is_closed and is_located and not self._has_reached_target():
            return ended
        if self.earlier or not self.stage.aim_anew():
            self.start_again(result)
        return None

    def start_again(self, result: Result) -> None:
        """Begin a new search at the best point of an earlier one, and count on from that."""
        self.earlier, self.confirmed, self.stages = None, None, [self.options]
        self.region.radius = self.region.given or self.region.radius
        if not self.options.needs_ball:
            self.oracle.forget_best()
        self.oracle.resume_at(self.numbers.array(result.x), result.nfev)
        self.stage = self.first_stage = self.new_stage(self.options)
        self.stage.stepper.nit = result.nit

    def try_start(self) -> None:
        """Ask about the point at which the search begins."""
        if self.options.needs_ball:
            self.oracle.probe(self.oracle.space.coordinates(self.oracle.best.copy()))
        else:
            self.stage.advance(0)

    def identity(self) -> dict[str, Any]:
        call = {"method": self.options.name, "precision": self.tier.ladder}
        return call | self.problem.identity() | self.settings.identity() | self.options.identity()

    def prepare_to_save(self) -> None:
        for function in self.oracle.user_functions():
            function.keep_samples()

    def mismatch(self) -> str | None:
        functions: list[Any] = [part for part in self.oracle.functions if part.gives_rows]
        functions += self.oracle.user_functions()
        return next((function.name for function in functions if not function.matches_state()), None)

    def state(self) -> dict[str, Any]:
        state: dict[str, Any] = {
            "solve.stages": ",".join(options.name for options in self.stages),
            "solve.confirmed": self.confirmed or "",
        } | {f"solve.{name}": getattr(self, name) for name in _SAVED}
        if self.locator:
            state |= self.locator.state("locator")
        if self.earlier:
            state |= {f"earlier.{name}": item for name, item in self.earlier._asdict().items()}
        return state | self.region.state() | self.stage.state() | self.oracle.state("oracle")

    def set_state(self, state: Mapping[str, Any]) -> None:
        stages = _STAGES | {self.options.name: self.options}
        self.stages = [stages[name] for name in state["solve.stages"].split(",")]
        self.confirmed = Status(state["solve.confirmed"]) if state["solve.confirmed"] else None
        self.earlier = None
        if "earlier.status" in state:
            status, *rest = (state[f"earlier.{name}"] for name in Answer._fields)
            self.earlier = Answer(Status(status), *rest)
        vars(self).update({name: state.get(f"solve.{name}", vars(self)[name]) for name in _SAVED})
        self.region.set_state(state)
        if self.locator and "locator.gap" in state:  # a run with no xtol has stored none
            self.locator.set_state("locator", state)
        self.stage = self.new_stage(self.stages[-1])
        if self._is_first_method():
            self.first_stage = self.stage
        self.oracle.set_state("oracle", state)
        if "solve.restart" in state:
            self.stage.stepper.nit = state["solve.restart"]
        else:
            self.stage.set_state(state)
