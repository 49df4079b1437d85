"""What a user asks of every convex method, beside the problem and the limits."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gmpy2 import mpq

from fastellipsoid._backends.tier import LEAST_FLOAT64_TOL, Tier
from fastellipsoid._core.numbers import Numbers, Real, exact, non_negative, positive
from fastellipsoid._problem.problem import rounded_inwards
from fastellipsoid._run.gap import Tolerance

_LARGEST_TOL = 1e100


@dataclass(frozen=True)
class Settings:
    """The arguments of `minimize` that shape any solve, checked and exact. `gtol` 0 is off.

    Attributes:
        shape: That of the user's x, by which a message names its entries.
        reduces_rows: Whether the linear constraints are first restated, as in `Faces`.
        row_tier: The tier whose rounding decides which rows are dependent, if not the solve's.
    """

    radius: Any = None
    tol: Any = 1e-8
    feas_tol: Any = None
    gtol: Any = 0
    certificate: bool = False
    oracle_error: Any = 0
    atol: Any = None
    target: Any = None
    xtol: Any = None
    shape: tuple[int, ...] = ()
    reduces_rows: bool = True
    row_tier: Tier | None = None

    @classmethod
    def of(
        cls,
        radius: Any,
        tol: Any,
        feas_tol: Any,
        gtol: Any = None,
        certificate: Any = False,
        oracle_error: Any = 0,
        atol: Any = None,
        target: Any = None,
        xtol: Any = None,
    ) -> "Settings":
        """Check a user's arguments."""
        settings = cls(
            radius=None if radius is None else positive(radius, "radius"),
            tol=non_negative(tol, "tol"),
            feas_tol=None if feas_tol is None else non_negative(feas_tol, "feas_tol"),
            gtol=0 if gtol is None else non_negative(gtol, "gtol"),
            certificate=bool(certificate),
            oracle_error=non_negative(oracle_error, "oracle_error"),
            atol=None if atol is None else non_negative(atol, "atol"),
            target=None if target is None else exact(target, "target"),
            xtol=None if xtol is None else _checked_xtol(xtol),
        )
        if settings.xtol in (None, math.inf):
            return settings
        # No short subgradient ends the search, which needs some gap to begin with.
        if not (settings.tol or settings.atol):
            settings = replace(settings, tol=min(settings.xtol, cls.tol), atol=None)
        return replace(settings, gtol=0)

    @property
    def finest(self) -> Any:
        """The tolerance that decides the precision; 0 if there is none."""
        finest = self.tol or self.atol or _as_gap(self.gtol)
        return finest if self.xtol in (None, math.inf) else min(finest, _as_gap(self.xtol))

    def tolerance(self, numbers: Numbers) -> Tolerance:
        """In these numbers. The target is rounded down, so that reaching it reaches the user's."""
        largest = numbers.scalar(_LARGEST_TOL)
        tol = min(_not_to_zero(self.tol, numbers), largest)
        atol = tol if self.atol is None else _not_to_zero(self.atol, numbers)
        target = -math.inf if self.target is None else self.target
        _, (rounded,) = rounded_inwards(np.array([-math.inf]), np.array([target]), numbers)
        return Tolerance(tol, atol, numbers.scalar(rounded))

    def shortest_slope(self, numbers: Numbers) -> Real:
        """`gtol` in these numbers."""
        return _not_to_zero(self.gtol, numbers)

    def identity(self) -> dict[str, Any]:
        """The settings under their names in a checkpoint.

        A new one is listed only when it is set, so that files from before it still fit.
        """
        always = ("radius", "tol", "feas_tol", "gtol", "certificate")
        later = {name: getattr(self, name) for name in ("atol", "target", "xtol")}
        later["oracle_error"] = self.oracle_error or None
        later = {name: item for name, item in later.items() if item is not None}
        return {name: getattr(self, name) for name in always} | later


def _checked_xtol(xtol: Any) -> Any:
    return math.inf if exact(xtol, "xtol") == math.inf else positive(xtol, "xtol")


def _as_gap(distance: Any) -> Any:
    """At a curved minimum the value needs twice the digits of x or of a slope. Where float64 has
    enough for a sharp one it is tried first, since a function may take no other numbers."""
    return distance if distance >= LEAST_FLOAT64_TOL else mpq(distance) ** 2


def _not_to_zero(tolerance: Any, numbers: Numbers) -> Real:
    """0 has another meaning."""
    return numbers.scalar(tolerance) or numbers.scalar(math.ulp(0) * (tolerance > 0))
