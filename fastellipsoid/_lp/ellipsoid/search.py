"""The ellipsoid method on a prepared program, in one ball after another, until a proof is found."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array
from fastellipsoid._core.result import Result, Status
from fastellipsoid._lp.ellipsoid.objective import Objective
from fastellipsoid._lp.prepare.prepared import Prepared
from fastellipsoid._lp.proof import Proof
from fastellipsoid._methods.ellipsoid.method import EllipsoidOptions
from fastellipsoid._methods.resumable import ResumableSolve
from fastellipsoid._methods.settings import Settings
from fastellipsoid._problem.constraints.linear import LinearConstraint
from fastellipsoid._problem.problem import Problem
from fastellipsoid._run.interrupt import interruptible
from fastellipsoid._run.method import Method

# The program is scaled, so these need no units. None of them bears on what is proved.
_FIRST_GAP = 1e-2  # at which the finish is first tried
_GAP_STEP = 4  # by which the gap must shrink before it is tried again
_LAST_GAP = 1e-11
_ROOM = 1e-8  # by which the rows give way, so that a set without an interior gets one
_FIRST_RADIUS, _GROWTH, _MOST_BALLS = 300, 1000, 4
_NEAR_EDGE = 0.95

_SAVED = ("ball", "next_gap", "has_ended", "needs_review", "earlier_nit", "earlier_nfev")


class Search(Method):
    """Runs the ellipsoid method, and offers its best point to the finish as the gap closes.

    The offers fall on fixed iterations, so the answer does not depend on the machine's speed.

    Attributes:
        proof: What the finish returned, once it has succeeded.
    """

    tol = 1e-4  # about where the finish succeeds, which is what a progress bar should aim at

    def __init__(
        self, problem: Prepared, offer: Callable[[Array], Proof | None], threads: int | None
    ) -> None:
        self.proof: Proof | None = None
        self._offer = offer
        self._tier = Tier.choose("float64", _LAST_GAP, threads)
        rows = LinearConstraint(problem.slabs, problem.low, problem.high)
        self._problem = Problem.of((Objective(problem),), np.zeros(problem.dimension), rows, None)
        self._radius = _FIRST_RADIUS * math.sqrt(problem.dimension)
        self._interval = 16 + problem.dimension**2 // 4
        self._earlier_nit = self._earlier_nfev = 0
        self._start(0)

    def _start(self, ball: int) -> None:
        radius = self._radius * _GROWTH**ball
        settings = Settings(radius=radius, tol=_LAST_GAP, feas_tol=_ROOM)
        settings = replace(settings, reduces_rows=False)  # presolve has seen to them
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
        return self._offer(z)

    def result(self, status: Status) -> Result:
        return replace(self._best(), status=status)

    def _best(self) -> Result:
        best = self._run.result(Status.STOPPED)
        return replace(best, nit=self.nit, nfev=self._earlier_nfev + best.nfev)

    def identity(self) -> dict[str, Any]:
        return self._run.identity()

    def state(self) -> dict[str, Any]:
        return self._run.state() | {f"search.{name}": getattr(self, f"_{name}") for name in _SAVED}

    def set_state(self, state: Mapping[str, Any]) -> None:
        self._start(state["search.ball"])
        self._run.set_state(state)
        for name in _SAVED:
            setattr(self, f"_{name}", state[f"search.{name}"])
