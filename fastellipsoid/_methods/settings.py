"""What a user asks of a convex method, beside the problem and the limits."""

from dataclasses import dataclass
from typing import Any

from fastellipsoid._core.numbers import non_negative, positive


@dataclass(frozen=True)
class Settings:
    """The arguments of `minimize` that shape a solve, checked and exact. `gtol` 0 is off."""

    radius: Any = None
    tol: Any = 1e-8
    feas_tol: Any = None
    gtol: Any = 0
    cuts: str = "deep"
    certificate: bool = False

    @classmethod
    def of(
        cls, radius: Any, tol: Any, feas_tol: Any, gtol: Any, cuts: Any, certificate: Any
    ) -> "Settings":
        """Check a user's arguments."""
        if not isinstance(cuts, str) or cuts not in ("deep", "central"):
            raise ValueError(f"cuts must be 'deep' or 'central', not {cuts!r}")
        return cls(
            radius=None if radius is None else positive(radius, "radius"),
            tol=non_negative(tol, "tol"),
            feas_tol=None if feas_tol is None else non_negative(feas_tol, "feas_tol"),
            gtol=0 if gtol is None else non_negative(gtol, "gtol"),
            cuts=cuts,
            certificate=bool(certificate),
        )
