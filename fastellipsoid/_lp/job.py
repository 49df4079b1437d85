"""One solve of a program: all that a method needs, and the only way to a result.

A method is a function `(job, **options) -> ProgramResult`. It looks for a good point of
`job.scaled`, and calls `job.attempt` now and then. It ends with `job.proved`, or with `job.stopped`
if it is stopped. All the while it keeps the job's point and counts up to date, so that a time limit
or Ctrl-C in any phase still has a result to give.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gmpy2 import mpq

from fastellipsoid._core.numbers import Array
from fastellipsoid._core.result import LIMIT_MESSAGES, Status
from fastellipsoid._lp.clock import Clock, OutOfTime
from fastellipsoid._lp.finish.finish import Finish
from fastellipsoid._lp.model import INFINITY, ZERO, Limit, is_finite
from fastellipsoid._lp.prepare.convexity import is_positive_semidefinite
from fastellipsoid._lp.prepare.rounding import Leeway
from fastellipsoid._lp.prepare.scaling import Scaling, floats
from fastellipsoid._lp.proof import Proof, dual_bound, holds
from fastellipsoid._lp.report import Reporter
from fastellipsoid._lp.result import ProgramResult, unrounded
from fastellipsoid._lp.size import check_size
from fastellipsoid._run.loop import Controls, drive
from fastellipsoid._run.method import Method

_FEASIBLE = 1e-6  # the scaled violation up to which a point without a proof is given a value


@dataclass(kw_only=True, eq=False)
class Job(Reporter):
    """A program on its way to a result.

    Attributes:
        x: The best point so far, as floats in the program's own variables.
        duals: The best multipliers so far, as floats for the rows of the scaled program.
        is_dual: Whether the method searches for `duals`, and not for `x`.
    """

    controls: Controls
    threads: int | None

    def __post_init__(self) -> None:
        check_size(self.program)
        super().__post_init__()
        self.clock = Clock(self.controls.deadline)
        self.x, self.duals = np.zeros(len(self.program.cost)), np.zeros(len(self.program.rows))
        self.is_dual = False
        self._is_convex = False  # until it has been checked
        self.scaling = Scaling(self.minimization)
        self.scaled = self.scaling.apply(self.minimization)
        self._leeway = Leeway.of(self.minimization, ZERO if self.exact else self.tol)
        leeway = self._leeway.in_units(self.scaling, self.scaled)
        self._finish = Finish(self.scaled, leeway, self.scaling, self.clock)

    def run(self, method: Callable[..., ProgramResult], **options: Any) -> ProgramResult:
        """Run a method. An exception, Ctrl-C included, leaves with the best result so far."""
        try:
            self._is_convex = is_positive_semidefinite(self.scaled.quadratic, self.clock)
            if not self._is_convex:
                need = "negative" if self.program.maximize else "positive"
                raise ValueError(
                    f"the quadratic program is not convex: its matrix is not {need} semidefinite, "
                    "and only convex programs can be solved"
                )
            return method(self, **options)
        except OutOfTime:
            return self.stopped(Status.TIME_LIMIT)
        except BaseException as error:
            with contextlib.suppress(AttributeError):
                error.result = self.stopped(Status.STOPPED)  # type: ignore[attr-defined]
            raise

    def drive(self, search: Method, **controls: Any) -> Status:
        """Run a method's search under the outer loop, with a callback that sees `x`."""
        if callback := self.controls.callback:
            controls["callback"] = lambda _: callback(self.unproved(Status.STOPPED))
        return drive(search, replace(self.controls, **controls)).status

    def move_to(self, point: Array) -> None:
        """Take a point of the scaled program, or of its dual, as the best so far."""
        if self.is_dual:
            self.duals = point
        else:
            self.x = self.scaling.restore_point(point)

    def attempt(self, *, patient: bool = False) -> Proof | None:
        """Try to prove any of the three statuses from the best point, which need not be feasible.

        None means that it is more than a few pivots short, which a `patient` attempt never says.
        """
        if self.is_dual:
            return self._finish.from_duals(self.duals, patient)
        return self._finish.from_point(self.scaling.apply_to_point(self.x), patient)

    def settle(self) -> ProgramResult:
        """Finish from the best point however far off it is: for when a method can get no closer."""
        return self.proved(self.attempt(patient=True))

    def proved(self, proof: Proof | None) -> ProgramResult:
        """Check what an attempt returned against the program as it was given, and report it."""
        if proof is None:
            raise AssertionError("only an attempt that ended in a proof can be reported")
        restored = self.scaling.restore(proof)
        program = self._leeway.program_for(restored, self.tol)
        if program is None:  # so finish again, with no row giving way
            self._leeway, self._finish.leeway = Leeway(self.minimization), Leeway(self.scaled)
            return self.proved(self._finish.from_point(floats(proof.x), patient=True))
        if not holds(program, restored):
            cause = f"a proof of the status {proof.status} failed its check"
            raise ArithmeticError(f"{cause}; this is a bug in fastellipsoid")
        result = self._report(restored, stretched=program is not self.minimization)
        return replace(result, pivots=self._finish.repairs)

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
        values = guide.with_rows(x)
        feasible = bool(np.all(guide.excess(values) <= _FEASIBLE * (1 + np.abs(values))))
        # The point that is reported is moved into its bounds.
        bounded = zip(self.x.tolist(), self.program.lower, self.program.upper, strict=True)
        point = [min(max(mpq(value), low), high) for value, low, high in bounded]
        with np.errstate(over="ignore", under="ignore"):
            excess = guide.excess(guide.with_rows(np.clip(x, guide.lower[:n], guide.upper[:n])))
            missed = unrounded(np.max(np.ldexp(excess[n:], self.scaling.rows), initial=0))
        form, claim = self._format, {"status": status, "message": message or LIMIT_MESSAGES[status]}
        claim["violation"] = form.scalar(missed)
        return self._result(form, point, lowest, INFINITY, feasible, **claim)
