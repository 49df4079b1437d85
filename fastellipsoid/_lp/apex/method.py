"""`method="apex"`: the ascent under the outer loop, and the verdict on where it ends."""

import contextlib
import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fastellipsoid._backends.registry import check_float64
from fastellipsoid._core.numbers import Array, brief
from fastellipsoid._core.ranks import Ranks, check_comm
from fastellipsoid._core.result import Result, Status
from fastellipsoid._lp.apex.ascent import Ascent
from fastellipsoid._lp.apex.fejer import Pseudoprojection
from fastellipsoid._lp.apex.metric import MetricProjection
from fastellipsoid._lp.clock import OutOfTime
from fastellipsoid._lp.job import Job
from fastellipsoid._lp.prepare.prepared import Prepared
from fastellipsoid._lp.prepare.presolve import Presolve
from fastellipsoid._lp.prepare.scaling import floats
from fastellipsoid._lp.result import ProgramResult, unrounded
from fastellipsoid._run.interrupt import interruptible
from fastellipsoid._run.method import Method

_MOST_DIMENSIONS = 3_000  # the rows and the factors are dense
# Pseudoprojections can zigzag along a ray for ever. After this many steps, the exact finish is
# asked whether there is an optimum at all; where it lies is not used.
_LONG_RUN = 200_000
_ROUNDING = 1e-10  # of the objective's terms: no path in float64 is asked to end nearer

_SHORT = "The path ends {} short of the optimum, whose value is proved and given as the bound. {}"
_LOST = "The projection did not reach a feasible point, though there is one. {}"
_ADVICE = {
    "exact": 'Rounding stopped it; method="ellipsoid" does not depend on float64.',
    "fejer": 'projection="exact" gets further.',
}


def solve_by_apex(job: Job, *, projection: str = "exact", comm: Any = None) -> ProgramResult:
    """Climb the surface of a linear program's polytope, and prove what the path has reached."""
    with Ranks(None if comm is None else check_comm(comm)) as ranks:
        if not isinstance(projection, str) or projection not in _ADVICE:
            raise ValueError(f"projection must be 'exact' or 'fejer', not {projection!r}")
        check_float64(job.precision, "the apex method")
        if job.program.quadratic:
            raise ValueError('the apex method solves only linear programs; use method="ellipsoid"')
        if job.controls.checkpoint is not None:
            raise ValueError("the apex method cannot keep a checkpoint")
        method = None
        with contextlib.suppress(OutOfTime):
            method = _Apex(job, projection, ranks)
        # The time may have run out on one rank alone.
        if not ranks.least(method is not None) or method is None:
            return job.unproved(Status.TIME_LIMIT)
        status = job.drive(method, ranks=ranks)
    if status is not Status.CONVERGED:
        return job.unproved(status)
    return _verdict(job, _ADVICE[projection])


def _verdict(job: Job, advice: str) -> ProgramResult:
    """The exact finish decides the status. Its optimum is taken only if the path has reached it."""
    proved = job.settle()
    if proved.duals is None:  # infeasible or unbounded
        return proved
    lowest = unrounded(-proved.upper_bound if job.program.maximize else proved.lower_bound)
    reached = job.unproved(Status.CONVERGED, advice, lowest)
    rounding = _ROUNDING * np.abs(floats(job.program.cost) * job.x).sum()
    if abs(reached.fun - proved.fun) <= max(job.tol * max(1, abs(proved.fun)), rounding):
        return proved
    if not 0 < reached.gap < math.inf:  # a value beyond the optimum is not feasible either
        return replace(reached, status=Status.PRECISION_LIMIT, message=_LOST.format(advice))
    return replace(reached, message=_SHORT.format(brief(reached.gap), advice))


class _Apex(Method):
    """An iteration adds a point to the path. The job is kept up to date."""

    def __init__(self, job: Job, projection: str, ranks: Ranks) -> None:
        self.job, self.ranks = job, ranks
        self.path = job.path = list[Array]()
        self.bounds = floats(job.program.lower), floats(job.program.upper)
        self.work: Iterator[None] = iter(())
        reduced = Presolve(job.scaled, job.clock)
        if reduced.contradictory and job.settle().status is Status.INFEASIBLE:
            return
        if reduced.dimension > _MOST_DIMENSIONS:
            raise ValueError(
                f"the program is too large for the apex method: it has {reduced.dimension:,} "
                f"dimensions after presolve, and the limit is {_MOST_DIMENSIONS:,}"
            )
        self.problem = Prepared(reduced)
        if not self.problem.fits_float64():
            raise ValueError(
                "the program's numbers are too far apart for the apex method, which works in "
                'float64; use method="ellipsoid"'
            )
        self.work = self._climb(projection, is_reduced=bool(reduced.eliminated))

    @property
    def nit(self) -> int:
        return len(self.path)

    def default_max_iter(self) -> int:
        return sys.maxsize  # every step must rise by more than rounding

    def advance(self, steps: int) -> Status | None:
        return next(self.work, Status.CONVERGED) if steps else None

    def result(self, status: Status) -> Result:
        return self.job.unproved(status, "The ascent has ended.")

    def _climb(self, kind: str, is_reduced: bool) -> Iterator[None]:
        job, problem, start = self.job, self.problem, np.zeros(self.problem.dimension)
        job.move_to(problem.lift(start))
        rows, limits = problem.halfspaces()
        if not len(rows):  # presolve has left nothing to climb
            if is_reduced:
                self._visit(start)
            return
        projection = (
            MetricProjection(rows)
            if kind == "exact"
            else Pseudoprojection(rows, job.threads, self.ranks)
        )
        # If the objective is level, any way to the surface will do.
        is_level = not problem.cost.any()
        up = rows[0] if is_level else -problem.cost / math.hypot(*problem.cost)
        ascent = Ascent(projection, limits, up, self._visit)
        for _ in ascent.run():
            is_long = job.nfev < _LONG_RUN <= projection.steps
            job.nfev = projection.steps
            yield
            if (is_level and self.path) or (is_long and self.ranks.least(self._lacks_optimum())):
                break
        job.nfev = projection.steps
        if not self.path:
            job.move_to(problem.lift(ascent.point))

    @interruptible
    def _lacks_optimum(self) -> bool:
        with contextlib.suppress(OutOfTime):
            return self.job.settle().duals is None
        return False

    def _visit(self, z: Array) -> None:
        self.job.move_to(self.problem.lift(z))
        self.job.x = np.clip(self.job.x, *self.bounds)
        self.path.append(self.job.x)
        self.job.nit = self.nit
