"""What a solve returns."""

import math
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any

import numpy as np
from gmpy2 import mpfr

from fastellipsoid._core.history import History
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._core.plot import plot
from fastellipsoid._core.table import table


class Status(StrEnum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    AT_RADIUS = "at_radius"
    NOT_CONVEX = "not_convex"
    PRECISION_LIMIT = "precision_limit"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"
    TARGET_REACHED = "target_reached"
    TARGET_UNREACHABLE = "target_unreachable"


# The messages of the stops that any method can meet.
LIMIT_MESSAGES = {
    Status.ITERATION_LIMIT: "The iteration limit was reached. Raise max_iter to go further.",
    Status.TIME_LIMIT: "The time limit was reached. Raise time_limit to go further.",
    Status.STOPPED: "The solve was stopped before its end; this is the best result so far.",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The outcome of a solve.

    Attributes:
        status: How the solve ended.
        message: What happened, and what to do next.
        x: The best point seen.
        fun: The value at that very point; infinite if no feasible point was seen.
        lower_bound: No feasible point has a lower value; if a radius was given, none within it.
        gap: `fun - lower_bound`.
        nit: The number of iterations; for the ellipsoid method, of cuts.
        nfev: The number of calls to the objective.
        precision: The precision of the matrix at the end, as it would be passed.
        radius: The radius that was given, or else one about x0 that holds `x` with room.
        violation: The largest violation of a constraint at `x`, in that constraint's own terms.
        method: The method that ran.
        certificate: With `certificate=True`, the weighted cuts that prove a bound.
        multipliers: With `certificate=True`, the constraints' Lagrange multipliers.
        history: With `history=True`, the course of the solve.
        primal: If the objective returns a third item, the average of those arrays with the weights
            of the proof. For a `Sum` it is a list, with an entry for each term.
        known: The objective's cuts that were kept, for a later solve. They unpack as
            `(x, value, subgradient)`. For a `Sum` there is a list of them for each term.
        ncev: The number of calls to the constraints' functions.
        x_error: With `xtol`, how far each entry of a minimiser can be from that of `x`; infinite
            where nothing is proved.
    """

    status: Status
    message: str
    x: Array
    fun: Real
    lower_bound: Real
    gap: Real
    nit: int
    nfev: int
    precision: str | int
    radius: Real
    # Fields with defaults may be missing from an earlier release's pickle.
    violation: Real = None
    method: str | None = None
    certificate: Any = field(default=None, repr=False)
    multipliers: Any = field(default=None, repr=False)
    history: History | None = field(default=None, repr=False)
    primal: Any = field(default=None, repr=False)
    known: Any = field(default=None, repr=False)
    ncev: int | None = field(default=None, repr=False)
    x_error: Array | None = field(default=None, repr=False)

    @property
    def success(self) -> bool:
        """Whether the status is `optimal`, `converged` or `target_reached`."""
        return self.status in (Status.OPTIMAL, Status.CONVERGED, Status.TARGET_REACHED)

    def __str__(self) -> str:
        shown = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        return table({"success": self.success, "x_error": self.x_error} | shown)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """How IPython and Jupyter show it."""
        printer.text(str(self))

    def plot(self, axes: Any = None) -> Any:
        """Draw the convergence, and in two variables the shrinking ellipses; return the figure.

        This needs matplotlib, and a solve with `history=True`. Given `axes`, only the
        convergence is drawn, on them.
        """
        if self.history is None:
            raise ValueError("there is nothing to plot: solve with history=True")
        return plot(self.history, self.x, axes)


@dataclass(frozen=True, kw_only=True, eq=False)
class MaximumResult(Result):
    """The outcome of `maximize`. The maximum lies between `lower_bound` and `upper_bound`.

    Attributes:
        fun: The value at `x`; −inf if no feasible point was seen.
        lower_bound: The same as `fun`, since that value was reached.
        upper_bound: No feasible point has a higher value; if a radius was given, none within it.
        gap: `upper_bound - fun`.
    """

    upper_bound: Real


@dataclass(frozen=True, eq=False)
class MaximumHistory(History):
    """The course of `maximize`, with the fields as in `MaximumResult`."""

    upper_bound: Array


class Scalar(np.ndarray):
    """The x for a scalar x0: it has no axes, but can also be indexed as a vector of one entry."""

    def __getitem__(self, key: Any) -> Any:
        array = np.asarray(self)
        return array.reshape(1)[key] if isinstance(key, int | slice | np.integer) else array[key]

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Any:
        return iter(np.asarray(self).reshape(1))

    def __round__(self, digits: int | None = None) -> Any:
        return round(self.item(), digits)

    def __mpfr__(self) -> mpfr:
        return mpfr(self.item(), 1)  # a precision of 1 keeps the number's own

    def _mpmath_(self, precision: int, rounding: str) -> Any:
        number = self.item()
        return number if 0 < abs(number) < math.inf else float(number)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(self.item())
