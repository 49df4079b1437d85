"""The inner loop of a method that asks an oracle: compiled in float64, interpreted above."""

import math

from fastellipsoid._core.numbers import Real
from fastellipsoid._core.result import Status
from fastellipsoid._jit import packing
from fastellipsoid._jit.struct import Struct, portable, portable_with, virtual
from fastellipsoid._problem.oracle import Oracle

# What a step can end in. Kernels pass these where Python would pass a `Status`.
GO_ON, WIDEN, OPTIMAL, CONVERGED, INFEASIBLE, NOT_CONVEX, PRECISION_LIMIT = range(7)
STATUSES = {
    OPTIMAL: Status.OPTIMAL,
    CONVERGED: Status.CONVERGED,
    INFEASIBLE: Status.INFEASIBLE,
    NOT_CONVEX: Status.NOT_CONVEX,
    PRECISION_LIMIT: Status.PRECISION_LIMIT,
}


class Stepper(Struct):
    """Repeats `step`. How the iterations are split among calls to `run` changes no result."""

    oracle: Oracle
    nit: int
    target: Real = -math.inf  # `run` returns when the best value comes to this

    @virtual
    def step(self) -> int:
        """Make at most one iteration, and return an outcome. The override is `@portable`.

        A user's function is called only where an exception would leave the state whole.
        """
        raise NotImplementedError

    def run(self, steps: int) -> int:
        """Make up to `steps` iterations, and return the last outcome."""
        if any(function.calls_python for function in self.oracle.functions):
            # Taking the GIL back for each call would wait on every other thread.
            return self._run_holding_gil(steps)
        return packing.run(self, Stepper._run, self.oracle.numbers, steps)

    @portable_with(nogil=False)
    def _run_holding_gil(self, steps: int) -> int:
        return self._run(steps)

    @portable
    def _run(self, steps: int) -> int:
        last = self.nit + steps
        # `steps` may have been timed before the objective was first reached, and it may be slow.
        most_calls = 4 * self.oracle.objective.calls + 1
        target = self.target if self.oracle.best_value > self.target else -math.inf
        while self.nit < last and self.oracle.objective.calls < most_calls:
            outcome = self.step()
            if outcome != GO_ON:
                return outcome
            if self.oracle.best_value <= target:
                break
        return GO_ON
