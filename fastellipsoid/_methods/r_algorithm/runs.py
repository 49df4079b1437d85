"""Running the search, and running it again until its end can be believed."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastellipsoid._backends.tier import HARMLESS, Tier, Widening, rung_of
from fastellipsoid._core.numbers import Real, log10
from fastellipsoid._core.result import Status
from fastellipsoid._jit.struct import Struct
from fastellipsoid._jit.vectors import arbitrary_direction, norm
from fastellipsoid._methods.body import Body
from fastellipsoid._methods.r_algorithm.search import COLLAPSED, FLAT, REVIEW, Search
from fastellipsoid._methods.r_algorithm.stopping import Axis, StoppingRule, Verdict
from fastellipsoid._methods.r_algorithm.window import rounding
from fastellipsoid._methods.settings import Settings
from fastellipsoid._problem.noise.audit import audit, boundary_error

_MISS_ACCEPTED = 1e-3  # the relative error to which the least violation is sought
_POWER_STEPS = 5
_MOST_STALLS, _MOST_STALLS_HEMMED = 3, 6  # at one value; the second is among constraints
_MOST_EXTRA_DIGITS = 8  # that are gained for the sake of a certificate
# A limit on the constraints' weight keeps a run from jamming against a curved side, but makes it
# crawl in a narrow wedge. So runs with and without one take turns, and a limit that has not
# kept its run from stalling gives way to the next.
_WEIGHT_LIMITS = (5.0, 1.0, 0.2, 0.04)
_SAVED = ("verdict", "settled", "stalled", "extra_digits", "is_limited", "failed", "mark", "noise")


class Runs:
    """The runs of one search. Each begins at the best point, with B the identity.

    A run can stall, or jam against a constraint. So where a constraint has had a say, two runs
    must settle at the same value.

    Attributes:
        verdict: On the present run.
        settled: How many runs have settled at the present best value.
        stalled: How many have stalled there.
        extra_digits: How many beyond `tol` this run has been asked for, having settled.
        is_limited: Whether it limits the constraints' weight.
        failed: How many runs that did so have stalled.
        mark: The best value when it began.
        noise: The error of the values at the last review.
    """

    def __init__(self, search: Search, tier: Tier, settings: Settings) -> None:
        self.search, self.oracle, self.tier, self.settings = search, search.oracle, tier, settings
        self.tolerance, self.noise = settings.tolerance(tier.numbers), tier.numbers.scalar(0)
        self.settled, self.stalled, self.is_limited, self.failed = 0, 0, False, 0
        self._start()

    def restart(self) -> None:
        """Begin another run."""
        # Free the last matrix before the next is made.
        self.search.body.shape = self.tier.shape(self.tier.numbers.zeros(1))
        self._start()

    def _start(self) -> None:
        search, oracle, numbers = self.search, self.oracle, self.tier.numbers
        # A step that is too short soon grows, but one that is too long may overflow a function.
        first_step = min(oracle.ball.radius / 10, self._size())
        limit = _WEIGHT_LIMITS[self.failed % len(_WEIGHT_LIMITS)]
        most_weight = limit if self.is_limited else math.inf
        search.start(Body(self.tier.shape(search.best.copy()), first_step, numbers), most_weight)
        self.rule, self.mark = StoppingRule(first_step, search.body.n), oracle.best_value
        self.verdict, self.extra_digits = Verdict.GOING, 0
        self._watch_matrix()

    def accepted(self) -> Real:
        """The error that `tol` accepts in the best value, which is finite."""
        return self.tolerance.gap(self.oracle.best_value)

    def error(self) -> Real:
        """The error of the best value. Outside a constraint by the slack, it may be too good."""
        # Among constraints a window gains little, so rounding stops it further from the minimum.
        is_slow = self.verdict == Verdict.SPENT and self.search.window.blocked
        return (8 if is_slow else 1) * self.noise + self.oracle.slack * self.search.slope

    def review(self, outcome: int) -> None:
        """Set `verdict`, after a step that ended in REVIEW, FLAT or COLLAPSED."""
        oracle, search, window = self.oracle, self.search, self.search.window
        if outcome == FLAT and oracle.source == len(oracle.functions) - 1:
            self.verdict, self.noise = Verdict.EXACT, rounding(oracle)
            return
        if outcome == REVIEW:
            self._watch_matrix()
            if window.searches < search.window_length:
                return
        if window.lowest < math.inf:
            self.noise = window.noise
        elif outcome != COLLAPSED and self._loosen():
            window.clear()
            return
        self.verdict = self._apply_rule() if outcome == REVIEW else Verdict.STALLED
        if self.verdict == Verdict.GOING:
            window.clear()

    def _apply_rule(self) -> Verdict:
        window, best = self.search.window, self.oracle.best_value
        if best == math.inf:
            accepted, noise = _MISS_ACCEPTED * window.nearest, 0
        else:
            # Subgradients can still shrink where the values no longer tell.
            noise = 0 if self.settings.gtol else self.noise
            accepted = self.accepted() / 10**self.extra_digits
        verdict = self.rule.review(window, self._longest_axis(), best, accepted, noise)
        # B needs more time, and would learn nothing from steps that are lost in rounding.
        self.search.may_shorten = not self.rule.is_quiet
        crawls = best < math.inf and self.rule.crawls(window, self.search.step_digits)
        return Verdict.STALLED if crawls and verdict == Verdict.GOING else verdict

    def _longest_axis(self) -> Axis:
        """Measure it by the power method."""
        search, body = self.search, self.search.body
        axis = self.tier.numbers.array(arbitrary_direction(body.n))
        for _ in range(_POWER_STEPS):
            size = norm(axis)
            if not (length := body.project(axis, size) / size) > 0:
                return Axis(0.0, math.inf)
            body.shape.axis(axis)
        slope = body.project(search.best_gradient, norm(search.best_gradient)) / length
        digits = log10(length * body.radius() / self.rule.first_step) - search.step_digits
        return Axis(digits, slope * min(self._size(), self.oracle.ball.radius))

    def _size(self) -> Real:
        """How large x is."""
        sizes = self.oracle.space.origin_length(), norm(self.search.best)
        return max(self.tier.numbers.scalar(1), *sizes)

    def _watch_matrix(self) -> None:
        """Widen the matrix if its rounding has begun to matter, and set when it next will."""
        search, body = self.search, self.search.body
        if isinstance(shape := body.shape, Widening):
            if search.steps and search.width < search.thinnest * norm(search.gradient):
                shape.widen()
            search.thinnest = shape.can_widen * shape.eps * body.extent / HARMLESS

    def _loosen(self) -> bool:
        """Accept points that only rounding keeps outside. Return whether there were any."""
        oracle, window = self.oracle, self.search.window
        blur = 16 * (window.blur + self.tier.numbers.eps * self.rule.first_step)
        if self.settings.feas_tol is not None or window.nearest > blur or blur <= oracle.slack:
            return False
        oracle.loosen(blur)
        return True

    def measure_noise(self) -> None:
        """Look for errors of the functions at the best point that the run has not shown."""
        oracle, body = self.oracle, self.search.body
        audit(oracle, np.minimum(body.extents * body.radius(), oracle.ball.radius))
        self.noise = max(self.noise, oracle.objective.extra_error) + boundary_error(oracle)

    def is_free(self) -> bool:
        """Whether the run has settled where no constraint, the ball included, had a say."""
        has_settled = self.verdict in (Verdict.SETTLED, Verdict.SPENT)
        return self.verdict == Verdict.EXACT or (has_settled and not self._is_hemmed())

    def _is_hemmed(self) -> bool:
        return self.search.window.blocked or self.rule.has_grazed

    def _has_gained(self) -> bool:
        return self.mark - self.oracle.best_value > max(self.accepted() / 4, self.error())

    def go_further(self) -> bool:
        """Have a run that has settled gain one more digit. Return whether it will."""
        # A run that has jammed would crawl on for ever, where the next gets free at once.
        is_believed = self.is_free() or (self.settled > 0 and not self._has_gained())
        can_go_on = self.verdict == Verdict.SETTLED and self.extra_digits < _MOST_EXTRA_DIGITS
        if not (is_believed and can_go_on):
            return False
        self.verdict, self.extra_digits = Verdict.GOING, self.extra_digits + 1
        self.search.window.clear()
        return True

    def conclude(self) -> Status | None:
        """Count a run that has ended. Return the status, or None after beginning another."""
        has_gained = self._has_gained()
        if has_gained:
            self.settled = self.stalled = 0
        self.failed += self.is_limited and self.verdict == Verdict.STALLED
        if not has_gained or self.mark == math.inf or self.verdict == Verdict.STALLED:
            self.is_limited = not self.is_limited
        if self.verdict == Verdict.STALLED and not self.extra_digits:
            self.stalled += 1
            self._loosen()
        else:
            self.settled += 1
            is_exact = self.verdict == Verdict.EXACT
            if is_exact or self.settled > 1 or not self._is_hemmed():
                is_free_of_tol = is_exact and not self.tolerance.is_on
                is_reached = is_free_of_tol or self.error() <= self.accepted()
                return Status.CONVERGED if is_reached else Status.PRECISION_LIMIT
        if self.stalled >= (_MOST_STALLS_HEMMED if self._is_hemmed() else _MOST_STALLS):
            return Status.PRECISION_LIMIT
        self.restart()
        return None

    def _parts(self) -> dict[str, Struct]:
        search = self.search
        parts = {"search": search, "window": search.window, "body": search.body, "log": search.log}
        return parts | {"judge": self.rule}

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        state = {f"runs.{name}": getattr(self, name) for name in _SAVED}
        state["rung"] = rung_of(self.search.body.shape)
        for prefix, part in self._parts().items():
            state |= part.state(prefix)
        return state

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Go on from a `state`."""
        vars(self).update({name: state[f"runs.{name}"] for name in _SAVED})
        if isinstance(shape := self.search.body.shape, Widening):
            shape.climb_to(state["rung"])
        for prefix, part in self._parts().items():
            part.set_state(prefix, state)
