"""`method="ellipsoid"` for a program: search the primal or the dual, whichever is smaller."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._core.result import LIMIT_MESSAGES, Result, Status
from fastellipsoid._lp.ellipsoid.search import Search
from fastellipsoid._lp.job import Job
from fastellipsoid._lp.prepare.dual import dual_dimension, dualize
from fastellipsoid._lp.prepare.prepared import Prepared, prepare
from fastellipsoid._lp.prepare.presolve import Presolve
from fastellipsoid._lp.proof import Proof
from fastellipsoid._lp.result import ProgramResult
from fastellipsoid._lp.size import MOST_DIMENSIONS, check_dimension
from fastellipsoid._run.loop import drive

_DUAL_SHARE = 0.7  # of the primal's dimension, below which the dual is searched


def solve_by_ellipsoid(job: Job) -> ProgramResult:
    """Locate the optimum by the ellipsoid method, and prove it."""
    is_dual = _prefers_dual(job)
    problem = _prepared_dual(job) if is_dual else _prepared_primal(job)

    def finish(z: Array, patient: bool = False) -> Proof | None:
        if is_dual:
            return job.attempt_from_duals(problem.lift(z), patient=patient)
        return job.attempt(job.point(z), patient=patient)

    if problem.contradictory or problem.dimension == 0 or not problem.fits_float64():
        return job.proved(finish(np.zeros(problem.dimension), patient=True))
    search = _ReportingSearch(job, problem, finish, is_dual)
    last = drive(search, job.controls())
    if last.status in LIMIT_MESSAGES:
        return job.stopped(last.status)
    return job.proved(search.proof or finish(last.x, patient=True))


class _ReportingSearch(Search):
    """Keeps the job up to date, and gives the progress bar values in the program's own units."""

    def __init__(
        self, job: Job, problem: Prepared, offer: Callable[[Array], Proof | None], is_dual: bool
    ) -> None:
        super().__init__(problem, offer, job.request.threads)
        self._job, self._prepared, self._is_dual = job, problem, is_dual

    def result(self, status: Status) -> Result:
        best, job = super().result(status), self._job
        job.nit, job.nfev = best.nit, best.nfev
        if self._is_dual:
            job.duals = self._prepared.lift(best.x)
        else:
            job.x = job.point(best.x)
        sense = -1 if self._is_dual != job.program.maximize else 1
        with np.errstate(over="ignore"):
            value = best.fun + self._prepared.constant
            fun, gap = np.ldexp([value, best.gap], job.scaling.objective)
        return replace(best, fun=sense * fun, gap=gap)


def _prefers_dual(job: Job) -> bool:
    if job.scaled.quadratic:
        return False
    m, n = job.scaled.shape
    dual = dual_dimension(job.scaled)
    if dual < _DUAL_SHARE * (n - m) and n - m > MOST_DIMENSIONS:
        return True  # and a presolve of so many columns is spared
    primal = job.presolved.dimension
    return primal > MOST_DIMENSIONS or (
        dual < _DUAL_SHARE * primal and not job.presolved.contradictory
    )


def _prepared_primal(job: Job) -> Prepared:
    check_dimension(job.presolved.dimension)
    return job.prepared


def _prepared_dual(job: Job) -> Prepared:
    dual, hinges = dualize(job.scaled)
    reduced = Presolve(dual, job.clock, hinges)
    check_dimension(reduced.dimension)
    return prepare(dual, reduced)
