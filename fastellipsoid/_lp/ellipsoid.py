"""`method="ellipsoid"` for a program: search the primal or the dual, whichever is smaller."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.archive import read_archive
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._core.result import LIMIT_MESSAGES, Result, Status
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.vectors import add_scaled, dot
from fastellipsoid._lp.job import Job
from fastellipsoid._lp.prepare.dual import dual_dimension, dualize
from fastellipsoid._lp.prepare.prepared import Prepared
from fastellipsoid._lp.prepare.presolve import Presolve
from fastellipsoid._lp.proof import Proof
from fastellipsoid._lp.result import ProgramResult
from fastellipsoid._lp.size import MOST_DIMENSIONS, check_dimension, one_entry_columns
from fastellipsoid._methods.ellipsoid.method import EllipsoidOptions
from fastellipsoid._methods.resumable import ResumableSolve
from fastellipsoid._methods.settings import Settings
from fastellipsoid._problem.constraints.linear import LinearConstraint
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.problem import Problem
from fastellipsoid._run.interrupt import interruptible
from fastellipsoid._run.method import Method

_DUAL_SHARE = 0.7  # of the primal's dimension, below which the dual is searched
_FEW_DIMENSIONS = 30  # in which a search takes less time than the presolve of a wide program

# The program is scaled, so these need no units. None of them bears on what is proved.
_FIRST_GAP = 1e-2  # at which the finish is first tried
_GAP_STEP = 4  # by which the gap must shrink before it is tried again
_LAST_GAP = 1e-11
_ROOM = 1e-8  # by which the rows give way, so that a set without an interior gets one
_FIRST_RADIUS, _GROWTH, _MOST_BALLS = 300, 1000, 4
_NEAR_EDGE = 0.95

_SAVED = ("ball", "next_gap", "has_ended", "needs_review", "earlier_nit", "earlier_nfev")


def solve_by_ellipsoid(job: Job) -> ProgramResult:
    """Locate the optimum by the ellipsoid method, and prove it."""
    folding = True  # of the one-entry columns, which the checkpoints of 0.1.0 did without
    if job.controls.checkpoint is not None:
        with contextlib.suppress(ValueError):  # the loop reports a file that cannot be read
            folding = bool(read_archive(job.controls.checkpoint)[0].get("search.folding"))
    reduced, job.is_dual = _smaller_problem(job, folding)
    check_dimension(reduced.dimension)
    problem = Prepared(reduced)
    if reduced.contradictory or problem.dimension == 0 or not problem.fits_float64():
        job.move_to(problem.lift(np.zeros(problem.dimension)))
        return job.settle()
    search = Search(job, problem, folding)
    if (status := job.drive(search)) in LIMIT_MESSAGES:
        return job.stopped(status)
    return job.proved(search.proof) if search.proof else job.settle()


def _smaller_problem(job: Job, folding: bool) -> tuple[Presolve, bool]:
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
            return reduced, False
    program, hinges = dualize(program)
    return Presolve(program, job.clock, hinges), True


class Search(Method):
    """Runs the ellipsoid method, in one ball after another, until the finish finds a proof.

    The best point is offered as the gap closes. The offers fall on fixed iterations, so the answer
    does not depend on the machine's speed.

    Attributes:
        proof: What the finish returned, once it has succeeded.
    """

    tol = 1e-4  # about where the finish succeeds, which is what a progress bar should aim at

    def __init__(self, job: Job, problem: Prepared, folding: bool) -> None:
        self.proof: Proof | None = None
        self._job, self._prepared, self._folding = job, problem, folding
        self._tier = Tier.choose("float64", _LAST_GAP, job.threads)
        rows = LinearConstraint(problem.slabs, problem.low, problem.high)
        self._problem = Problem.of((_Objective(problem),), np.zeros(problem.dimension), rows, None)
        self._radius = _FIRST_RADIUS * math.sqrt(problem.dimension)
        self._interval = 16 + problem.dimension**2 // 4
        self._earlier_nit = self._earlier_nfev = 0
        self._start(0)

    def _start(self, ball: int) -> None:
        radius = self._radius * _GROWTH**ball
        # Presolve has reduced the rows already.
        settings = Settings(radius=radius, tol=_LAST_GAP, feas_tol=_ROOM, reduces_rows=False)
        self._run = ResumableSolve(self._problem, self._tier, settings, EllipsoidOptions())
        self._ball, self._next_gap = ball, _FIRST_GAP
        self._has_ended = self._needs_review = False

    @property
    def nit(self) -> int:
        return self._earlier_nit + self._run.nit

    def default_max_iter(self) -> int:
        return _MOST_BALLS * self._run.default_max_iter()

    def advance(self, steps: int) -> Status | None:
        run = self._run
        if not self._needs_review:
            status = run.advance(min(steps, self._interval - run.nit % self._interval))
            # A second stage would only test the edge, and the finish is a better test.
            self._has_ended = status is not None or run.earlier is not None or len(run.stages) > 1
            self._needs_review = self._has_ended or run.nit % self._interval == 0
        return self._review() if self._needs_review else None

    def _review(self) -> Status | None:
        """Offer the best point if that is due. If it falls short, go on or take a larger ball."""
        best = self._best()
        gap = best.gap / max(1, abs(best.fun)) if best.gap < math.inf else math.inf
        if self._has_ended or gap <= self._next_gap:
            self.proof = self._try(best.x)
            if self.proof:
                return self.proof.status
            self._next_gap = gap / _GAP_STEP
            if best.fun == math.inf or np.linalg.norm(best.x) > _NEAR_EDGE * best.radius:
                if self._ball + 1 == _MOST_BALLS:
                    return Status.AT_RADIUS
                self._earlier_nit, self._earlier_nfev = best.nit, best.nfev
                self._start(self._ball + 1)
            elif self._has_ended:
                return Status.PRECISION_LIMIT
        self._needs_review = False
        return None

    @interruptible
    def _try(self, z: Array) -> Proof | None:
        self._job.move_to(self._prepared.lift(z))
        return self._job.attempt()

    def result(self, status: Status) -> Result:
        """Bring the job up to date, and give the progress bar values in the program's own units."""
        best, job = self._best(), self._job
        job.nit, job.nfev = best.nit, best.nfev
        job.move_to(self._prepared.lift(best.x))
        sense = -1 if job.is_dual != job.program.maximize else 1
        with np.errstate(over="ignore"):
            value = best.fun + self._prepared.constant
            fun, gap = np.ldexp([value, best.gap], job.scaling.objective)
        return replace(best, status=status, fun=sense * fun, gap=gap)

    def _best(self) -> Result:
        best = self._run.result(Status.STOPPED)
        return replace(best, nit=self.nit, nfev=self._earlier_nfev + best.nfev)

    def identity(self) -> dict[str, Any]:
        return self._run.identity()

    def state(self) -> dict[str, Any]:
        saved = {f"search.{name}": getattr(self, f"_{name}") for name in (*_SAVED, "folding")}
        return self._run.state() | saved

    def set_state(self, state: Mapping[str, Any]) -> None:
        self._start(state["search.ball"])
        self._run.set_state(state)
        for name in _SAVED:
            setattr(self, f"_{name}", state[f"search.{name}"])


class _Objective(Builtin):
    """`z'·hessian·z/2 + cost·z`, plus the hinges, for the compiled driver."""

    def __init__(self, problem: Prepared) -> None:
        self.problem, self.n = problem, problem.dimension

    def bind(self, tier: Tier, name: str) -> Function:
        return _Bound(self.problem, tier, name)

    def identity(self) -> Any:
        problem = self.problem
        return problem.cost, problem.constant, problem.hessian, problem.hinges, problem.origin


class _Bound(Function):
    cost: Vector
    hessian: Operator
    hinges: Operator
    offsets: Vector
    products: Vector
    active: Vector

    def __init__(self, problem: Prepared, tier: Tier, name: str) -> None:
        n = problem.dimension
        super().__init__(n, tier.numbers, name)
        self.cost = problem.cost.copy()
        hessian = np.zeros((n, n)) if problem.hessian is None else problem.hessian
        self.hessian, self.hinges = tier.operator(hessian), tier.operator(problem.hinges[:, :-1])
        self.offsets = problem.hinges[:, -1].copy()
        self.products, self.active = np.zeros(n), np.zeros(len(self.offsets))

    @portable
    def evaluate(self, x: Vector) -> Real:
        active, offsets, gradient = self.active, self.offsets, self.gradient
        self.hinges.times(x, active)
        value = 0.0
        for i in range(len(active)):
            active[i] = 1.0 if active[i] + offsets[i] > 0 else 0.0
            value += active[i] * offsets[i]
        self.hinges.transposed_times(active, gradient)
        add_scaled(gradient, 1.0, self.cost)
        self.hessian.times(x, self.products)
        value += dot(gradient, x) + dot(self.products, x) / 2
        add_scaled(gradient, 1.0, self.products)
        self.size = abs(value)
        self.calls += 1
        return value
