"""What the methods that run on an oracle and a shape have in common."""

import dataclasses
import math
from typing import Any

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Real, brief
from fastellipsoid._core.result import LIMIT_MESSAGES, Result, Status
from fastellipsoid._jit.vectors import exponent_of
from fastellipsoid._methods.proof.log import CutLog
from fastellipsoid._methods.proof.prover import Prover
from fastellipsoid._methods.settings import Settings
from fastellipsoid._problem.assembly import build_oracle
from fastellipsoid._problem.problem import Problem
from fastellipsoid._run.gap import accepted_gap
from fastellipsoid._run.method import Method

_LEAST_THREADED = 256  # variables, below which a float64 matrix is swept by one thread


class OracleMethod(Method):
    """A method for `minimize`. Build and run it inside `tier.numbers.context()`."""

    name: str

    def __init__(self, problem: Problem, tier: Tier, settings: Settings) -> None:
        tier.check_fits(len(problem.x0))
        self.problem, self.tier, self.settings = problem, tier, settings
        self.numbers = tier.numbers
        self.tol = self.numbers.scalar(settings.tol)
        self.oracle = build_oracle(problem, tier, settings.feas_tol)
        is_threaded = tier.threads is None and len(problem.x0) >= _LEAST_THREADED
        self.tries_threads = (
            is_threaded and not self.numbers.wide and bool(self.oracle.user_functions())
        )
        idle = CutLog(0, 0, self.numbers)
        self.log = Prover(problem, self.oracle) if settings.certificate else idle

    def final_result(self, status: Status) -> Result:
        result = self.result(status)
        return self.log.attach(result, self.tol) if isinstance(self.log, Prover) else result

    def identity(self) -> dict[str, Any]:
        tier = {"method": self.name, "precision": self.tier.ladder}
        return tier | self.problem.identity() | dataclasses.asdict(self.settings)

    def prepare_to_save(self) -> None:
        for function in self.oracle.user_functions():
            function.keep_samples()

    def mismatch(self) -> str | None:
        changed = (
            function for function in self.oracle.user_functions() if not function.matches_state()
        )
        return next((function.name for function in changed), None)

    def report(
        self, status: Status, x: Any, fun: Real, bound: Real, radius: Real, precision: str | int
    ) -> Result:
        """A result, with its message."""
        infinity = self.numbers.scalar(math.inf)
        bound = -infinity if status == Status.NOT_CONVEX else min(bound, fun)
        x, gap = x.copy(), infinity if fun == infinity else fun - bound
        if fun == infinity:
            self.oracle.box.clip(x)
        return Result(
            status=status,
            message=self.message(status, fun, gap, radius),
            x=x,
            fun=fun,
            lower_bound=bound,
            gap=gap,
            nit=self.nit,
            nfev=self.oracle.objective.calls,
            precision=precision,
            radius=radius,
        )

    def message(self, status: Status, fun: Real, gap: Real, radius: Real) -> str:
        """What happened, and what to do next."""
        if status in LIMIT_MESSAGES:
            return LIMIT_MESSAGES[status] + " No feasible point was seen." * (fun == math.inf)
        if status == Status.PRECISION_LIMIT:
            return self._precision_message(fun, gap)
        if status == Status.NOT_CONVEX:
            culprit = next(function for function in self.oracle.functions if not function.convex)
            return (
                f"The values and subgradients of {culprit.name} contradict convexity, so no bound "
                "holds. Check the subgradient, its sign first, and that the function is convex."
            )
        if status == Status.INFEASIBLE:
            return (
                f"No point within {brief(radius, 6)} of x0 satisfies the constraints. "
                "Check them, or try a larger radius."
            )
        if status == Status.AT_RADIUS:
            return (
                f"There are better points beyond the radius, {brief(radius, 6)}. Raise it, or move "
                "x0 nearer; if that never helps, the problem is unbounded."
            )
        if status == Status.CONVERGED:
            return f"A subgradient shorter than gtol was found. The proved gap is {brief(gap)}."
        if not self.problem.objective.codes:
            return "A feasible point was found."
        ball = f"within {brief(radius, 6)} of x0"
        return f"No feasible point {ball} is better by more than {brief(gap)}."

    def _precision_message(self, fun: Real, gap: Real) -> str:
        if gap == math.inf:
            what = "Rounding hides whether the constraints can be met in so large a ball."
            what += " A smaller radius, or a feas_tol, may help."
        else:
            what = f"Rounding stops the gap at {brief(gap)}; the lower bound holds."
        return self.advise_on_precision(what, fun, gap)

    def advise_on_precision(self, what: str, fun: Real, gap: Real) -> str:
        """`what` went wrong, and then what would mend an error as large as `gap`."""
        complaints = [text for function in self.oracle.functions if (text := function.complaint())]
        if complaints and self.numbers.wide:
            return f"{what} {complaints[0]}"
        target = accepted_gap(self.tol, fun)
        missing = exponent_of(gap) - exponent_of(target) if 0 < target < gap < math.inf else 32
        advice = f"Raise tol, or try precision={self.tier.wider(missing + 16)!r}."
        return " ".join([what, *complaints[:1], advice])
