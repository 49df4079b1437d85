"""The course of a solve."""

from dataclasses import dataclass

from fastellipsoid._core.numbers import Array


@dataclass(frozen=True, eq=False)
class History:
    """At most 1,024 evenly spaced records, the last of which is the result.

    Attributes:
        nit, nfev, fun, lower_bound, gap: As in `Result`, one entry for each record.
        seconds: The time since the solve began.
        ellipses: In two variables, the first ellipses {c + Mu : ‖u‖ ≤ 1}, each as [c | M].
    """

    nit: Array
    nfev: Array
    seconds: Array
    fun: Array
    lower_bound: Array
    gap: Array
    ellipses: Array

    def __len__(self) -> int:
        return len(self.nit)
