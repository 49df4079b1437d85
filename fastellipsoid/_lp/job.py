"""One solve of a program: all that a method needs, and the only way to a result.

A method is a function `(job, **options) -> ProgramResult`. It takes `job.prepared`, looks for a
good point z, and offers `job.point(z)` to `job.attempt` now and then. It ends with `job.proved`,
or with `job.stopped` if it is stopped. All the while it keeps `job.x`, `job.nit` and `job.nfev`
up to date, so that a time limit or Ctrl-C in any phase still has a result to give.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from gmpy2 import mpq

from fastellipsoid._core.numbers import Array
from fastellipsoid._core.result import LIMIT_MESSAGES, Status
from fastellipsoid._lp.clock import Clock, OutOfTime
from fastellipsoid._lp.finish.finish import Finish
from fastellipsoid._lp.model import (
    INFINITY,
    ZERO,
    Limit,
    Program,
    Rational,
    as_minimization,
    is_finite,
)
from fastellipsoid._lp.prepare.convexity import is_positive_semidefinite
from fastellipsoid._lp.prepare.prepared import Prepared, prepare
from fastellipsoid._lp.prepare.presolve import Presolve
from fastellipsoid._lp.prepare.rounding import Leeway
from fastellipsoid._lp.prepare.scaling import Scaling, floats
from fastellipsoid._lp.proof import Proof, dual_bound, holds
from fastellipsoid._lp.report import Reporter
from fastellipsoid._lp.result import ProgramResult
from fastellipsoid._run.loop import Controls

_FEASIBLE = 1e-6  # the scaled violation up to which a point without a proof is given a value


@dataclass(frozen=True, kw_only=True)
class Request:
    """The checked options of `solve` that every method has. `tol` is an mpq."""

    method: str
    tol: Rational
    exact: bool
    precision: str | int
    max_iter: int | None
    time_limit: float | None
    threads: int | None
    callback: Callable[[ProgramResult], Any] | None
    progress: bool
    checkpoint: Any


class Job:
    """A program on its way to a result.

    Attributes:
        clock: Counts down the time limit; give `clock.left()` to a method's loop.
        x: The best point so far, as floats in the program's own variables.
        duals: The best multipliers so far, as floats for the rows of the scaled program.
        nit, nfev: The method's counts so far.
        path: The points that the method has visited, if it keeps them, like `x`.
    """

    def __init__(self, program: Program, request: Request) -> None:
        self.program, self.request = program, request
        self.clock = Clock(request.time_limit)
        self.minimization = as_minimization(program)
        self.x = np.zeros(len(program.cost))
        self.duals = np.zeros(len(program.rows))
        self.nit = self.nfev = 0
        self.path: list[Array] | None = None
        self._is_convex = False  # until it has been checked
        self.scaling = Scaling.of(self.minimization)
        self.scaled = self.scaling.apply(self.minimization)
        self._leeway = Leeway.of(self.minimization, ZERO if request.exact else request.tol)
        leeway = self._leeway.in_units(self.scaling, self.scaled)
        self._finish = Finish(self.scaled, leeway, self.scaling, self.clock)
        self._reporter = Reporter(
            program, self.minimization, request.tol, request.precision, request.exact
        )

    def run(self, method: Callable[..., ProgramResult], **options: Any) -> ProgramResult:
        """Run a method. An exception, Ctrl-C included, leaves with the best result so far."""
        try:
            self._check_convex()
            return method(self, **options)
        except OutOfTime:
            return self.stopped(Status.TIME_LIMIT)
        except BaseException as error:
            with contextlib.suppress(AttributeError):
                error.result = self.stopped(Status.STOPPED)  # type: ignore[attr-defined]
            raise

    @cached_property
    def presolved(self) -> Presolve:
        """The scaled program after the exact reductions."""
        return Presolve(self.scaled, self.clock)

    @cached_property
    def prepared(self) -> Prepared:
        """The program scaled, reduced, and in inequality form."""
        return prepare(self.scaled, self.presolved)

    def point(self, z: Array) -> Array:
        """A point of `prepared`, in the program's own variables."""
        return self.scaling.restore_point(self.prepared.lift(z))

    def controls(self) -> Controls:
        """For `drive`: the request, with the time that is left, and a callback that sees `x`."""
        request, callback = self.request, self.request.callback
        return Controls.of(
            max_iter=request.max_iter,
            time_limit=self.clock.left(),
            callback=(lambda _: callback(self.unproved(Status.STOPPED))) if callback else None,
            progress=request.progress,
            checkpoint=request.checkpoint,
        )

    def attempt(self, x: Array, *, patient: bool = False) -> Proof | None:
        """Try to prove any of the three statuses, from a point in the program's own variables.

        `x` should be near the optimum, or far along a ray, or of little violation; it need not be
        feasible. None means that it is more than a few pivots short. A `patient` attempt pivots
        for as long as it takes, and never returns None.
        """
        return self._finish.from_point(self.scaling.apply_to_point(x), patient=patient)

    def attempt_from_duals(self, duals: Array, *, patient: bool = False) -> Proof | None:
        """`attempt`, from multipliers for the rows of the scaled program."""
        return self._finish.from_duals(duals, patient=patient)

    def settle(self) -> ProgramResult:
        """Finish from `x` however far off it is: for when a method can get no closer."""
        return self.proved(self.attempt(self.x, patient=True))

    def proved(self, proof: Proof | None) -> ProgramResult:
        """Check what an attempt returned against the program as it was given, and report it."""
        if proof is None:
            raise AssertionError("only an attempt that ended in a proof can be reported")
        proof = self.scaling.restore(proof)
        program = self._leeway.program_for(proof, self.request.tol)
        if program is None:
            return self._literally(floats(proof.x))
        if not holds(program, proof):
            raise ArithmeticError(
                f"a proof of the status {proof.status} failed its check; this is a bug in "
                "fastellipsoid"
            )
        result = self._reporter.proved(proof, stretched=program is not self.minimization)
        return self._counted(replace(result, pivots=self._finish.repairs))

    def stopped(self, status: Status) -> ProgramResult:
        """The result of a stop at a limit, with the bound that `duals` prove, if there is one."""
        guide, n = self._finish.guide, len(self.x)
        # A multiplier may favour only a limit that exists.
        signed = np.where(np.isfinite(guide.lower[n:]), self.duals, np.minimum(self.duals, 0))
        signed = np.where(np.isfinite(guide.upper[n:]), signed, np.maximum(signed, 0))
        duals = [mpq(dual) for dual in np.nan_to_num(signed).tolist()]
        # At the origin Q drops out, which gives a bound only once Q is known to be convex.
        lowest = dual_bound(self.scaled, [ZERO] * n, duals) if self._is_convex else -INFINITY
        if is_finite(lowest):
            lowest *= mpq(2) ** self.scaling.objective
        return self.unproved(status, lowest=lowest)

    def unproved(
        self, status: Status, message: str | None = None, lowest: Limit = -INFINITY
    ) -> ProgramResult:
        """The result of a stop at `x`. The limits have messages of their own.

        `lowest` is a proved bound on the minimisation, if there is one.
        """
        guide, n = self._finish.guide, len(self.x)
        x = self.scaling.apply_to_point(self.x)
        values = np.append(x, np.zeros(len(guide.defined)))
        values[n:] = guide.times(values)
        excess = np.maximum(guide.lower - values, values - guide.upper)
        feasible = bool(np.all(excess <= _FEASIBLE * (1 + np.abs(values))))
        # The point that is reported is moved into its bounds.
        values = np.append(np.clip(x, guide.lower[:n], guide.upper[:n]), np.zeros(len(values) - n))
        rows = guide.times(values)
        with np.errstate(over="ignore", under="ignore"):
            excess = np.maximum(guide.lower[n:] - rows, rows - guide.upper[n:])
            missed = np.max(np.ldexp(excess, self.scaling.rows), initial=0)
        message = message or LIMIT_MESSAGES[status]
        result = self._reporter.unproved(status, message, self.x, feasible, missed, lowest)
        return self._counted(result)

    def _literally(self, x: Array) -> ProgramResult:
        """Finish from `x` with no row giving way."""
        self._leeway = Leeway(self.minimization, {})
        self._finish.leeway = Leeway(self.scaled, {})
        return self.proved(self.attempt(x, patient=True))

    def _counted(self, result: ProgramResult) -> ProgramResult:
        path = None if self.path is None else np.reshape(self.path, (len(self.path), len(self.x)))
        return replace(result, nit=self.nit, nfev=self.nfev, path=path, method=self.request.method)

    def _check_convex(self) -> None:
        self._is_convex = is_positive_semidefinite(self.scaled.quadratic, self.clock)
        if not self._is_convex:
            need = "negative" if self.program.maximize else "positive"
            raise ValueError(
                f"the quadratic program is not convex: its matrix is not {need} semidefinite, "
                "and only convex programs can be solved"
            )
