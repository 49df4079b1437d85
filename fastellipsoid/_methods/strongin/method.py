"""The global search as a `Method`: sharing the calls among strips, threads and ranks."""

import math
import sys
import time

import numpy as np

from fastellipsoid._backends.threads import team_for
from fastellipsoid._core.numbers import Array
from fastellipsoid._core.ranks import Ranks
from fastellipsoid._core.result import LIMIT_MESSAGES, Result, Status
from fastellipsoid._methods.strongin.scheme import Scheme
from fastellipsoid._methods.strongin.strip import Strip, StripsJob
from fastellipsoid._problem.user.value_function import ValueFunction
from fastellipsoid._run.method import Method

# The columns of what every rank knows of every strip; the best point fills the rest of a row.
_NIT, _IS_DONE, _WAS_CUT, _RECORD, _BEST = range(5)
# The thread policy counts on threads that are awake. Here they sleep between runs, and take
# this many times as long to start.
_WAKING = 500

_CONVERGED = (
    "The search met its tolerance. That proves no bound, and a narrow well may have been missed: "
    "a larger r searches more thoroughly."
)
_CUT = "A search along one variable ended at max_trials. Raise max_trials or tol to let it finish."


class GlobalSearch(Method):
    """An iteration is one call. The strips take turns, so threads and ranks change no result."""

    def __init__(
        self, function: ValueFunction, scheme: Scheme, threads: int | None, ranks: Ranks
    ) -> None:
        self.ranks, self.own = ranks, ranks.block(scheme.strips)
        self.strips = [Strip(function, scheme, index) for index in range(scheme.strips)[self.own]]
        self.job = StripsJob(self.strips).compiled() if function.allows_threads else None
        self.threads = threads
        self.seconds_per_call = math.inf  # the least seen, as a busy machine makes runs look long
        self.table = np.tile([0, False, False, math.inf, *scheme.low], (scheme.strips, 1))

    @property
    def nit(self) -> int:
        return int(self.table[:, _NIT].sum())

    def default_max_iter(self) -> int:
        return sys.maxsize  # max_trials bounds the calls

    def advance(self, steps: int) -> Status | None:
        for strip, due in zip(self.strips, self._deal(steps)[self.own], strict=True):
            strip.due = due
        try:
            if self.job:
                self._search_on_threads(self.job, steps)
            for strip in self.strips:
                strip.search()
        finally:
            for row, strip in zip(self.table[self.own], self.strips, strict=True):
                was_cut = any(line.was_cut for line in strip.lines)
                row[:] = strip.nit, strip.is_done, was_cut, strip.record, *strip.best
        parts = self.ranks.gather(self.table[self.own].ravel())
        self.table = np.concatenate(parts).reshape(self.table.shape)
        if not self.table[:, _IS_DONE].all():
            return None
        return Status.ITERATION_LIMIT if self.table[:, _WAS_CUT].any() else Status.CONVERGED

    def _search_on_threads(self, job: StripsJob, steps: int) -> None:
        seconds = steps * self.seconds_per_call if self.nit else 0
        team = team_for(self.threads, 1e6 * seconds / _WAKING)
        began = time.perf_counter()
        team.run(job, len(self.strips))
        seconds = time.perf_counter() - began
        self.seconds_per_call = min(self.seconds_per_call, seconds / max(steps, 1))

    def _deal(self, steps: int) -> Array:
        """Each strip's count of calls, once `steps` more are dealt in turn to the unfinished."""
        counts = self.table[:, _NIT].astype(np.int64)
        waiting = np.flatnonzero(self.table[:, _IS_DONE] == 0)
        each, extra = divmod(int(counts[waiting].sum()) + steps, len(waiting))
        counts[waiting] = each + (np.arange(len(waiting)) < extra)
        return counts

    def result(self, status: Status) -> Result:
        best = self.table[self.table[:, _RECORD].argmin()]
        message = LIMIT_MESSAGES.get(status, _CONVERGED)
        if status is Status.ITERATION_LIMIT and self.table[:, _IS_DONE].all():
            message = _CUT
        return Result(
            status=status,
            message=message,
            x=best[_BEST:].copy(),
            fun=float(best[_RECORD]),
            lower_bound=-math.inf,
            gap=math.inf,
            nit=self.nit,
            nfev=self.nit,
            precision="float64",
            radius=math.inf,
        )
