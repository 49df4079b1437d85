"""What `saddle_point` returns."""

from dataclasses import dataclass

from fastellipsoid._core.numbers import Array
from fastellipsoid._core.result import Result


@dataclass(frozen=True, kw_only=True, eq=False)
class SaddleResult(Result):
    """The outcome of `saddle_point`.

    Attributes:
        x, y: The pair found.
        fun: The value at that very pair.
        gap: A bound on f(x, y') − f(x', y) for all feasible x' and y'; with a radius, for those
            within it of x0 and of y0. With `at_radius`, the pair (x', y') must be within it of
            (x0, y0).
        lower_bound: `fun - gap`. The saddle value is within `gap` of `fun`.
    """

    y: Array
