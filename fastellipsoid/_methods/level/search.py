"""The proximal bundle method with Shor's dilation, for every tier.

`plan` finds the next point and `learn` takes in its answer. Neither calls a function, and neither
claims anything: when no step is left, the weights go to the check.
"""

import math
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any

import numpy as np

from fastellipsoid._backends.elementwise import flush
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import Struct, stored
from fastellipsoid._jit.vectors import norm, sqrt
from fastellipsoid._methods.level import known
from fastellipsoid._methods.level.margins import Margins
from fastellipsoid._methods.level.reach import Reach
from fastellipsoid._methods.level.step import CANCELLED, DRIFTED, Step
from fastellipsoid._methods.level.subproblem import CONFLICT, SOLVED
from fastellipsoid._methods.level.tuning import TUNING
from fastellipsoid._methods.proof.bundle import Bundle
from fastellipsoid._methods.stage import Task
from fastellipsoid._problem.answer import Answer, Cut
from fastellipsoid._problem.user.known import GivenCuts

_KIND = "dilation"  # names the step in a checkpoint; change it with what `state` holds
_MOST_SOLVES = 30  # for one step, while margins give way
_LOST_CUTS = 3  # in a row, which show that rounding is as large as the level
# A point is off a thin set by inaccuracy, within this many errors and this share of its step.
_NEAR_ERRORS, _RESOLVED = 64, 2.0**-30
_BITS_PER_FIT = 5  # that one gains, at the least


class Outcome(Enum):
    """Why there is no next point."""

    WEIGHTS = auto()  # the weights may prove a bound, or that no point is feasible
    THIN = auto()  # the constraints leave no inside
    DIVERGED = auto()
    STALLED = auto()


class Search(Struct):
    """The stability centre is the best point, and until there is one the last point.

    Attributes:
        trial: The next point, if `has_trial`.
        level: The least drop that it aims for.
        floor: A lower level was seen to be lost in rounding. It falls with that of the centre.
        expected: The drop for which the margins are set.
        damping: The share of a level step that is taken.
        idle: The points since the last progress, which left `mark_value` and `mark_drop`.
        lost, fits: How many cuts in a row were lost in rounding, and fits made since a point.
    """

    saved = stored("nit", "trial", "has_trial", "level", "floor", "expected", "damping")
    saved |= stored("idle", "mark_value", "mark_drop", "lost", "fits", "is_started", "is_corrected")

    def __init__(self, task: Task, bundle: Bundle) -> None:
        self.task, self.bundle, self.numbers = task, bundle, task.tier.numbers
        self.oracle, self.nit = task.region.oracle, 0
        self.reach = Reach(self.oracle.best, self.oracle.ball.radius, self.numbers)
        self.trial, self.has_trial = self.oracle.best.copy(), True
        self.begin(self.numbers.scalar(math.inf))

    def begin(self, drop: Real) -> None:
        """Take a new frame, fitted to the cuts so far. The first step aims for at most `drop`."""
        self.step: Step = None  # type: ignore[assignment]  # free its matrices before the next
        self.step = Step(self.bundle, self.task.region.plane, self.task.tier)
        self.margins, self.expected = Margins(self.bundle, self.numbers), drop
        self.idle = self.lost = self.fits = 0
        self.damping = 1.0
        self.level = self.floor = self.numbers.scalar(0)
        self.mark_value = self.mark_drop = self.numbers.scalar(math.inf)
        self.is_started = self.is_corrected = False
        if not self.has_trial:
            self._start()

    def _start(self) -> None:
        """Take units in which the first step foretells the first drop, and enter the cuts."""
        bundle, step = self.bundle, self.step
        step.t = self.numbers.scalar(1)
        if bundle.value < math.inf:
            size = self.scale() if bundle.value else max(self.scale(), 1)
            step.t = min(TUNING.first_drop * size * step.t, self.expected or step.t)
            own = bundle.of(bundle.objective)
            slopes = step.plane.reduced(bundle.relative_slopes(own, step.t), True)
            step.frame.take_units(slopes, 1 / step.t)
            step.reduce(nearest := own[bundle.slacks[own].argmin()])
            step.frame.units /= norm(step.frame.units * step.normals[nearest]) or 1
        self.expected = step.t
        for t in range(bundle.count):
            self._admit(t, abs(bundle.slacks[t]), t + 1)
        self.is_started = True

    def scale(self) -> Real:
        """What tolerances are a share of."""
        return max(self.task.tolerance.unit, abs(self.bundle.value))

    def learn(self, answer: Answer) -> bool:
        """Take in the answer at the trial point. Return whether the best point has changed."""
        bundle, problem, before = self.bundle, self.step.problem, self.bundle.value
        self.nit, self.idle = self.nit + self.is_started, self.idle + 1
        self.has_trial, self.fits = False, 0
        if self._corrects(answer):
            return False
        is_best = self._move_center(answer)
        for cut in answer.cuts:
            slot = problem.free_slot(bundle.count)
            bundle.put(slot, cut)
            if self.is_started and not self._reshape(slot, cut, answer):
                self._resize(slot, answer, before)
        if not self.is_started:
            self._start()
        return is_best

    def _corrects(self, answer: Answer) -> bool:
        """Put a point back on a thin set, if it is off by less than the subproblem resolves."""
        was_corrected, self.is_corrected = self.is_corrected, False
        if answer.is_feasible or was_corrected or not self.margins.is_thin():
            return False
        step, cut = self.step, answer.cuts[0]
        blur = _RESOLVED * (cut.terms * abs(answer.point - self.bundle.center)).sum()
        normal = step.plane.reduced(cut.subgradient)
        is_near = answer.value <= blur + _NEAR_ERRORS * answer.error
        if is_near and step.frame.image(normal, step.image):
            move = step.image * (answer.value / (normal * step.image).sum())
            self.trial = answer.point - step.plane.lifted(move)
            self.has_trial = self.is_corrected = True
        return self.has_trial

    def _move_center(self, answer: Answer) -> bool:
        oracle, bundle = self.oracle, self.bundle
        if is_best := answer.is_feasible and oracle.best_value < bundle.value:
            if self.floor and answer.error < bundle.value_error:
                self.floor *= answer.error / bundle.value_error
            bundle.move_center(oracle.best, oracle.best_value, answer.error)
        elif bundle.value == math.inf:
            bundle.move_center(answer.point, bundle.value, answer.error)
        return is_best

    def _admit(self, t: int, violation: Real, count: int) -> Real:
        bundle, step = self.bundle, self.step
        terms = step.reduce(t)
        if step.frame.lacks_units:
            usual = sqrt(self.numbers.scalar(step.problem.shift))
            is_objective = bundle.sources[t] == bundle.objective
            change = usual if is_objective or not violation else violation / (step.t * usual)
            step.frame.take_units(terms, change)
        length = step.admit(t, count)
        blur = _RESOLVED * length * step.radius() if self.is_started else 0 * length
        self.margins.admit(t, violation, blur, self.expected)
        return length

    def _reshape(self, slot: int, cut: Cut, answer: Answer) -> bool:
        """Dilate the frame for a new cut. Return True if the units were changed instead."""
        step, length = self.step, self._admit(slot, answer.value, self.bundle.count)
        if self._shortens_units(slot, length, answer):
            step.refresh()
            if not answer.is_feasible:  # its margin was set by its length
                self._admit(slot, answer.value, self.bundle.count)
            return True
        if cut.row < 0 and not self._dilate(slot):
            step.refresh()
        elif self._was_known(cut) and answer.value > _NEAR_ERRORS * answer.error:
            step.fit(max(step.drop, self.level))  # the Gram matrix lacks the digits to see it
        return False

    def _shortens_units(self, slot: int, length: Real, answer: Answer) -> bool:
        """A unit from a slope that was all but zero is far too long. A steep cut shows that,
        and so does a constraint that refuses a step which went beyond the reach."""
        step, frame = self.step, self.step.frame
        if not answer.is_feasible:
            stride = sqrt(step.t * step.push * max(step.problem.total, 1))
            is_vast = length * stride > TUNING.surprise * answer.value or self.reach.share() < 1
            return bool(is_vast and stride > 0) and frame.shorten_to(self.reach.limit / stride)
        if not length > TUNING.surprise * math.sqrt(step.problem.shift) / 10:
            return False
        is_used = (step.weights > 0) & (self.bundle.sources == self.bundle.objective)
        return frame.shorten_for(step.normals[slot], step.normals[is_used])

    def _was_known(self, cut: Cut) -> bool:
        """Whether it is of a row or a bound that the step had been kept within."""
        bundle = self.bundle
        if not (0 < cut.source < bundle.screens and bundle.value < math.inf):
            return False
        own = bundle.of(cut.source)
        return bool(((bundle.rows[own] == cut.row) & (bundle.sides[own] == cut.side)).sum() > 1)

    def _dilate(self, slot: int) -> bool:
        return self.step.dilate(slot, 1 / TUNING.dilation, 1.0)

    def _resize(self, slot: int, answer: Answer, before: Real) -> None:
        """Set the length of the next step by how this one has turned out."""
        bundle, step, share = self.bundle, self.step, self.reach.share()
        if answer.has_retreated:
            self._shorten(1 / TUNING.retreat)
            self.idle += TUNING.least_patience // 4 * answer.is_blocked
        elif share < 1:
            slopes_down = answer.is_feasible and (step.normals[slot] * step.direction).sum() <= 0
            if not ((before == math.inf or slopes_down) and self.reach.extend(bundle.value)):
                self._shorten(share)
        elif not answer.is_feasible and answer.value <= answer.error:
            self._shorten(1 / TUNING.retreat)
        if answer.is_feasible:
            self._adapt(slot, answer, before)

    def _shorten(self, factor: Real) -> None:
        """Only a proximal step can be made shorter."""
        if self.bundle.value < math.inf and not self.step.is_level():
            self.step.t *= factor

    def _adapt(self, slot: int, answer: Answer, before: Real) -> None:
        bundle, step, gain = self.bundle, self.step, before - answer.value
        if answer.has_retreated or self.reach.share() < 1:
            return
        drop, slack = step.drop * self.damping, max(bundle.slacks[slot], step.drop / 4)
        # A proof needs cuts whose slack is about the level, and a parabola's grows as a square.
        change = max(math.sqrt(step.drop / slack), 0.5) if slack > 0 else math.inf
        self.damping = min(1.0, self.damping * change)
        if step.push < TUNING.vertex * drop:
            self._shorten(100 * TUNING.vertex)
        error, sag = bundle.doubt * bundle.errors[slot], answer.value - bundle.values[slot]
        if sag and (bundle.points[: bundle.count] == answer.point).all(axis=1).sum() > 1:
            error += sag  # a cut from differences lay too low to keep the search from its point
        is_lost = error > drop * 0.75 - gain or answer.value < bundle.value
        if before - bundle.value > drop / 2 > 0:
            # A parabola through the new value has its least this much farther on.
            step.t *= step.problem.total * 0.5 / max(1 - gain / drop, 0.5 / TUNING.most_growth)
            self.lost = 0
        elif is_lost:
            self.lost += step.is_level() or answer.value < bundle.value
            self._shorten(1 / TUNING.retreat)
            if self.lost >= _LOST_CUTS:
                self.floor, self.lost = max(2 * drop, 4 * self.floor), 0

    def plan(self, level: Real) -> Outcome | None:
        """Find the next point, at which the cuts foretell a drop of at least `level`."""
        bundle, step, margins = self.bundle, self.step, self.margins
        has_point = bundle.value < math.inf
        self.level = level = max(level, self.floor) if has_point else 0 * self.floor
        if self.reach.limit > self.reach.farthest:
            return Outcome.DIVERGED
        patience = TUNING.patience_per_variable * len(step.image) + TUNING.least_patience
        if self.idle > patience or not 0 < step.t < math.inf:
            return Outcome.STALLED
        if step.problem.total > 1e40:  # a level step does not depend on t, so keep it in range
            step.t, step.weights[:] = step.t * 1e20, step.weights / 1e20
            step.refresh()
        if not 1e-60 < step.problem.shift < 1e60:
            step.refresh()
        for attempt in range(_MOST_SOLVES):
            if margins.exist:
                step.margins[:] = margins.at(self.expected)
            outcome = self.outcome = step.solve(level, float(has_point))
            if outcome == CONFLICT:
                if not margins.give_way(step.weights, self.expected):
                    return Outcome.WEIGHTS
                if margins.is_thin() and not self.oracle.accepts_rounding:
                    return Outcome.THIN
            elif has_point and margins.exist and self._are_too_wide(attempt):
                continue
            elif outcome == SOLVED or (
                outcome == DRIFTED and step.is_fresh and self.fits and step.push > 0
            ):
                return self._set_trial()
            elif outcome == CANCELLED and step.problem.is_off():
                step.problem.refactor()
            elif outcome == DRIFTED and not step.is_fresh:
                step.refresh()
            elif not has_point or step.slack <= 2 * level:
                return Outcome.WEIGHTS
            elif not self.refit():
                break
        return Outcome.STALLED

    def _are_too_wide(self, attempt: int) -> bool:
        """Price the margins. Return whether they had taken most of the drop."""
        step, expected = self.step, self.expected
        cost = expected * self.margins.price(step.weights / (step.problem.total or 1), attempt == 0)
        self.expected = max(min(step.drop + cost, expected), self.level)
        return bool(cost > max(step.drop, self.level) * 2 * TUNING.curved_margin * 1.5)

    def refit(self) -> bool:
        """The weights cancel too nearly for the subproblem. Return whether that may be mended."""
        step, self.fits = self.step, self.fits + 1
        if self.fits > self.numbers.bits // _BITS_PER_FIT:
            return False
        if self.outcome != CONFLICT and step.push < step.slack > 2 * self.level:
            step.t *= 100 * TUNING.vertex
            return True
        is_fresh = step.is_fresh
        has_drop = self.outcome != CONFLICT and self.bundle.value < math.inf
        has_changed = step.fit(max(step.drop, self.level) * has_drop) or not is_fresh
        # A frame as good as rounding allows still gives rough steps, which may end the slope.
        self.idle += 0 if has_changed else TUNING.patience_per_variable
        return has_changed or self.fits == 1

    def _set_trial(self) -> Outcome | None:
        bundle, step = self.bundle, self.step
        if self.margins.exist:
            step.polish()
        move = step.plane.lifted(step.direction)
        self.reach.wanted = step.longest_entry(move)
        if not self.reach.wanted < math.inf:
            return Outcome.STALLED
        self.damping = self.damping if step.is_level() else 1.0
        share = self.reach.share() * self.damping
        self.trial, self.has_trial = bundle.center + (move if share == 1 else move * share), True
        start = self.task.region.center
        if bundle.value == math.inf:
            offset = self.reach.pulled_back(bundle.center + move - start)
            self.trial = self.trial if offset is None else start + offset
        if self.margins.is_thin():
            # Near the origin a constraint has no rounding of its own, so only 0 itself will do.
            length = step.frame.length(step.direction) * share
            sizes = step.plane.lifted(step.frame.units * length)
            flush(self.trial, _RESOLVED, abs(bundle.center) + abs(sizes))
        if bundle.value < math.inf:
            self.expected = step.drop
            has_gained = self.mark_value - bundle.value > step.drop / 4 > 4 * self.level
            if has_gained or step.drop < self.mark_drop / 2:
                self.mark_value, self.idle = bundle.value, 0
                self.mark_drop = min(self.mark_drop, step.drop)
        return None

    def promising(self, slack: Real) -> Array | None:
        """Weights that may prove so small a gap although there is a step, as in a given ball."""
        step, radius = self.step, self.oracle.ball.radius
        if radius == math.inf or not step.is_level():
            return None
        fall = step.slack + 2 * radius * norm(step.aggregate) / step.problem.total
        return step.weights if fall <= slack else None

    def learn_with(self, answer: Answer, given: GivenCuts) -> bool:
        """`learn`, for the first feasible answer. The first step aims for the cuts' least value."""
        bundle, own = self.bundle, answer.cuts[0]
        cuts = [own, *known.highest(given, own, bundle.capacity - 1)]
        is_best = self.learn(answer._replace(cuts=cuts))
        if len(cuts) > 1:
            drop = own.value - min(cut.value for cut in cuts)
            self.step.t = min(self.step.t, max(drop, TUNING.least_first_drop * self.scale()))
            self.expected = self.step.t
        known.fit_frame(self.step, bundle.of(own.source))
        return is_best

    def known(self) -> Any:
        """The objective's cuts, for a later solve."""
        return known.kept(self.bundle)

    def suspect(self) -> Array:
        """Where the cut was made that lies above the function at the centre."""
        return self.bundle.points[self.bundle.contradicted].copy()

    def best_weights(self) -> Array:
        """Those of the highest bound that the cuts give. Finding them changes no later step."""
        if not (self.is_started and self.bundle.value < math.inf and self.step.t > 0):
            return 0 * self.step.weights
        return self.step.at_the_limit()

    def extents(self) -> Array:
        """How far a step now moves each variable."""
        step = self.step
        extents = step.plane.lifted(step.frame.extents() * step.radius())
        return np.minimum(abs(extents), self.reach.limit)

    def forget_stall(self) -> None:
        """Forget how the cuts' errors have held the search up, since they now count for less."""
        self.floor, self.lost, self.idle = 0 * self.floor, 0, 0
        self.step.refresh()

    def noise(self) -> Real:
        """The errors of the cuts in use."""
        errors = (self.step.weights * self.bundle.errors).sum()
        return self.bundle.doubt * errors / (self.step.problem.total or 1)

    def state(self, prefix: str) -> dict[str, Any]:
        state = super().state(prefix) | {"step.kind": _KIND}
        for name, part in self._parts().items():
            state |= part.state(name)
        return state

    def restore(self, state: Mapping[str, Any]) -> bool:
        """Go on from a `state`, or from its cuts alone if another step wrote it. Return which."""
        self.nit, self.has_trial = state["level.nit"], self.bundle.count == 0
        self.trial[:] = state["level.trial"]
        if state.get("step.kind") != _KIND:
            self.begin(state["level.expected"])
            return False
        for name, part in (self._parts() | {"level": self}).items():
            part.set_state(name, state)
        for t in range(self.bundle.count):
            self.step.reduce(t)
        return True

    def _parts(self) -> dict[str, Struct]:
        step, problem = self.step, self.step.problem
        parts = {"frame": step.frame, "step": step, "subproblem": problem, "factor": problem.factor}
        return parts | {"margins": self.margins, "reach": self.reach}
