"""`method="ellipsoid"` for a program: search the primal or the dual, whichever is smaller."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fastellipsoid._core.archive import read_archive
from fastellipsoid._core.numbers import Array
from fastellipsoid._core.result import LIMIT_MESSAGES, Result, Status
from fastellipsoid._lp.ellipsoid.search import Search
from fastellipsoid._lp.job import Job
from fastellipsoid._lp.prepare.dual import dual_dimension, dualize
from fastellipsoid._lp.prepare.prepared import Prepared, prepare
from fastellipsoid._lp.prepare.presolve import Presolve
from fastellipsoid._lp.proof import Proof
from fastellipsoid._lp.result import ProgramResult
from fastellipsoid._lp.size import MOST_DIMENSIONS, check_dimension, one_entry_columns
from fastellipsoid._run.loop import drive

_DUAL_SHARE = 0.7  # of the primal's dimension, below which the dual is searched
_FEW_DIMENSIONS = 30  # in which a search takes less time than the presolve of a wide program
_FOLDING = "search.folding"  # its name in a checkpoint


def solve_by_ellipsoid(job: Job) -> ProgramResult:
    """Locate the optimum by the ellipsoid method, and prove it."""
    folding = _may_fold(job.request.checkpoint)
    problem, is_dual = _smaller_problem(job, folding)

    def finish(z: Array, patient: bool = False) -> Proof | None:
        if is_dual:
            return job.attempt_from_duals(problem.lift(z), patient=patient)
        return job.attempt(job.scaling.restore_point(problem.lift(z)), patient=patient)

    if problem.contradictory or problem.dimension == 0 or not problem.fits_float64():
        return job.proved(finish(np.zeros(problem.dimension), patient=True))
    search = _ReportingSearch(job, problem, finish, is_dual, folding)
    last = drive(search, job.controls())
    if last.status in LIMIT_MESSAGES:
        return job.stopped(last.status)
    return job.proved(search.proof or finish(last.x, patient=True))


class _ReportingSearch(Search):
    """Keeps the job up to date, and gives the progress bar values in the program's own units."""

    def __init__(
        self,
        job: Job,
        problem: Prepared,
        offer: Callable[[Array], Proof | None],
        is_dual: bool,
        folding: bool,
    ) -> None:
        super().__init__(problem, offer, job.request.threads)
        self._job, self._prepared, self._is_dual = job, problem, is_dual
        self._folding = folding

    def state(self) -> dict[str, Any]:
        return super().state() | {_FOLDING: self._folding}

    def result(self, status: Status) -> Result:
        best, job = super().result(status), self._job
        job.nit, job.nfev = best.nit, best.nfev
        if self._is_dual:
            job.duals = self._prepared.lift(best.x)
        else:
            job.x = job.scaling.restore_point(self._prepared.lift(best.x))
        sense = -1 if self._is_dual != job.program.maximize else 1
        with np.errstate(over="ignore"):
            value = best.fun + self._prepared.constant
            fun, gap = np.ldexp([value, best.gap], job.scaling.objective)
        return replace(best, fun=sense * fun, gap=gap)


def _may_fold(checkpoint: Path | None) -> bool:
    """Whether one-entry columns may be folded, as they were not in the checkpoints of 0.1.0."""
    if checkpoint is not None:
        with contextlib.suppress(ValueError):  # the loop reports a file that cannot be read
            state, _ = read_archive(checkpoint)
            return bool(state.get(_FOLDING))
    return True


def _smaller_problem(job: Job, folding: bool) -> tuple[Prepared, bool]:
    """The problem to search, and whether it is the dual."""
    program = job.scaled
    dual = math.inf if program.quadratic else dual_dimension(program)
    m, n = program.shape
    shared = n - m - (sum(one_entry_columns(program)) if folding else 0)
    # A wide program whose dual is plainly the smaller is spared a presolve of so many columns.
    if n - m <= MOST_DIMENSIONS or dual >= _DUAL_SHARE * max(shared, _FEW_DIMENSIONS):
        reduced = Presolve(program, job.clock, folding=folding)
        is_smaller = dual < _DUAL_SHARE * reduced.dimension and not reduced.contradictory
        if program.quadratic or not (is_smaller or reduced.dimension > MOST_DIMENSIONS):
            check_dimension(reduced.dimension)
            return prepare(program, reduced), False
    program, hinges = dualize(program)
    reduced = Presolve(program, job.clock, hinges)
    check_dimension(reduced.dimension)
    return prepare(program, reduced), True
