"""Running a convex solve, in one tier or, where `precision="auto"` asks for it, in several."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from fastellipsoid._api.choice import choose_method
from fastellipsoid._api.statement import Statement, restating
from fastellipsoid._autodiff.differentiate import stepping_below
from fastellipsoid._autodiff.errors import DifferentiationError
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.errors import NumberTypeError
from fastellipsoid._core.result import Result, Status
from fastellipsoid._methods.resumable import OtherTierError, ResumableSolve
from fastellipsoid._methods.settings import Settings
from fastellipsoid._run.loop import Controls, Run

_WIDER, _WIDER_BITS = "qd", 212  # for a question that float64 cannot settle
_MOST_WIDENINGS = 3
_COUNTS = ("nit", "nfev", "ncev")


class Call:
    """The checked arguments of `minimize` or its like. `kind` makes the solve."""

    def __init__(
        self,
        statement: Statement,
        method: Any,
        cuts: Any,
        precision: Any,
        threads: Any,
        settings: Settings,
        known: Any = None,
        kind: type[ResumableSolve] = ResumableSolve,
    ) -> None:
        self.tier = tier = Tier.choose(precision, settings.finest, threads)
        if statement.maximize and settings.target is not None:
            settings = replace(settings, target=-settings.target)
        settings = replace(settings, row_tier=tier, shape=statement.layout.shape)
        self.statement, self.settings, self.kind = statement, settings, kind
        self.given = list(known) if isinstance(known, Iterator) else known
        self.known = statement.known(self.given, tier.numbers)
        has_cuts = self.known is not None
        self.options = choose_method(method, cuts, statement.problem, settings, tier, has_cuts)

    @contextmanager
    def context(self, tier: Tier) -> Iterator[None]:
        """That in which a solve must be made and run."""
        with tier.numbers.context(), stepping_below(self.statement.problem.high):
            yield

    def open(
        self, tier: Tier, controls: Controls, stack: ExitStack, start: Result | None = None
    ) -> Run:
        """A run that has read its checkpoint. `stack` takes its context, and ends its workers.

        A checkpoint with more digits is followed. From one with fewer, only the best point is.
        """
        stack.enter_context(self.context(tier))
        stack.enter_context(controls.in_force())
        known = self.known if tier is self.tier else self.statement.known(self.given, tier.numbers)
        solve = self.kind(self.statement.problem, tier, self.settings, self.options, known)
        solve.sign = -1 if self.statement.maximize else 1
        stack.callback(lambda: solve.oracle.objective.close())
        if start:
            solve.start_again(replace(start, x=np.ravel(start.x), nit=0, nfev=0))
        try:
            return Run(solve, controls)
        except OtherTierError as other:
            stored = other.tier
        self.settings = replace(self.settings, row_tier=stored)
        if stored.numbers.bits > tier.numbers.bits:
            return self.open(stored, controls, stack)
        with ExitStack() as inner:
            quiet = replace(controls, progress=False, history=False)
            best = self.open(stored, quiet, inner).method.result(Status.STOPPED)
        solve.start_again(best)
        solve.try_start()  # before the file is written over
        return Run(solve, replace(controls, resumes=False))

    def run(self, controls: Controls) -> Result:
        """The result in the user's terms."""
        tier, earlier, start = self.tier, None, None
        result, solve = self._run_in(tier, controls, None, None)
        # A checkpoint holds one precision.
        for _ in range(_MOST_WIDENINGS if tier.is_auto and not controls.checkpoint else 0):
            if start and result.status == Status.PRECISION_LIMIT and result.gap == math.inf:
                start = None  # the slopes there were too faint to begin with
            elif solve.stage.needs_digits:
                tier, start = Tier.choose(_WIDER, 0, tier.threads), None
            elif solve.wants_digits(result) and (earlier is None or _has_gained(earlier, result)):
                tier, start = tier.with_bits(max(2 * tier.numbers.bits, _WIDER_BITS)), result
            else:
                break
            earlier, left = result, controls.after(result.nit, result.nfev)
            try:
                result, solve = self._run_in(tier, left, earlier, start)
            except (NumberTypeError, DifferentiationError):
                break
        return result

    def _run_in(
        self, tier: Tier, controls: Controls, earlier: Result | None, start: Result | None
    ) -> tuple[Result, ResumableSolve]:
        """The result, with the counts of an earlier one, and the solve that gave it."""

        def restate(result: Result) -> Result:
            if earlier:
                counts = {key: getattr(result, key) + getattr(earlier, key) for key in _COUNTS}
                result = replace(result, **counts)
            return self.statement.restate(result)

        def finish(callback: Any) -> Result:
            runs.append(self.open(tier, replace(controls, callback=callback), stack, start))
            return runs[0].finish()

        runs: list[Any] = []
        with controls.ranks, ExitStack() as stack:
            return restating(finish, controls.callback, restate), runs[0].method


def _has_gained(earlier: Result, result: Result) -> bool:
    """Whether more digits have brought down the largest finite error of x."""
    if earlier.x_error is None or result.x_error is None:
        return False
    before, now = np.ravel(earlier.x_error), np.ravel(result.x_error)
    return bool(2 * max(now[now < math.inf], default=0) < max(before[now < math.inf], default=0))
