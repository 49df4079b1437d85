"""What a user asks of every convex method, beside the problem and the limits."""

from dataclasses import dataclass
from typing import Any

from fastellipsoid._core.numbers import non_negative, positive


@dataclass(frozen=True)
class Settings:
    """The arguments of `minimize` that shape any solve, checked and exact. `gtol` 0 is off."""

    radius: Any = None
    tol: Any = 1e-8
    feas_tol: Any = None
    gtol: Any = 0
    certificate: bool = False
    oracle_error: Any = 0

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
