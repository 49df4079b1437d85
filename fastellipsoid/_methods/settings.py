"""What a user asks of every convex method, beside the problem and the limits."""

import math
from dataclasses import dataclass
from typing import Any

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Numbers, Real, non_negative, positive

_LARGEST_TOL = 1e100


@dataclass(frozen=True)
class Settings:
    """The arguments of `minimize` that shape any solve, checked and exact. `gtol` 0 is off.

    Attributes:
        reduces_rows: Whether the linear constraints are first restated, as in `Faces`.
        row_tier: The tier whose rounding decides which rows are dependent, if not the solve's.
    """

    radius: Any = None
    tol: Any = 1e-8
    feas_tol: Any = None
    gtol: Any = 0
    certificate: bool = False
    oracle_error: Any = 0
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
    ) -> "Settings":
        """Check a user's arguments."""
        return cls(
            radius=None if radius is None else positive(radius, "radius"),
            tol=non_negative(tol, "tol"),
            feas_tol=None if feas_tol is None else non_negative(feas_tol, "feas_tol"),
            gtol=0 if gtol is None else non_negative(gtol, "gtol"),
            certificate=bool(certificate),
            oracle_error=non_negative(oracle_error, "oracle_error"),
        )

    def tolerances(self, numbers: Numbers) -> tuple[Real, Real]:
        """`tol` and `gtol` in these numbers. Neither is rounded to 0, which has another meaning."""
        tol, gtol = (
            numbers.scalar(given) or numbers.scalar(math.ulp(0) * (given > 0))
            for given in (self.tol, self.gtol)
        )
        return min(tol, numbers.scalar(_LARGEST_TOL)), gtol

    def identity(self) -> dict[str, Any]:
        """The settings under their names in a checkpoint.

        A new one is listed only when it is set, so that files from before it still fit.
        """
        always = {
            "radius": self.radius,
            "tol": self.tol,
            "feas_tol": self.feas_tol,
            "gtol": self.gtol,
            "certificate": self.certificate,
        }
        return always | ({"oracle_error": self.oracle_error} if self.oracle_error else {})
