"""What the oracle says about a point."""

from typing import Any, NamedTuple

from fastellipsoid._core.numbers import Array, Real


class Cut(NamedTuple):
    """A function is at least value + subgradient·(y − point) at every y, less an allowance.

    Attributes:
        source: The function's index in the oracle.
        terms: The magnitudes of the terms of the subgradient's entries.
        accuracy, magnitude, extra_error: The value errs by accuracy·magnitude + extra_error.
        ceiling: The value that a constraint may reach.
        row, side: For a row or a bound, which one, and 1 or −1 for its upper or lower limit. Its
            point is the origin, so it is as good far away as nearby. Otherwise the row is −1.
        primal: The solution of the subproblem behind it; for a sum, an array of one for each term.
    """

    source: int
    point: Array
    value: Real
    subgradient: Array
    terms: Array
    accuracy: Real
    magnitude: Real
    extra_error: Real
    ceiling: Real
    row: int = -1
    side: int = 1
    primal: Any = None


class Answer(NamedTuple):
    """The cuts of the objective at a feasible point, or else of constraints that refuse it.

    Attributes:
        point: The one that was asked about, unless the oracle `has_retreated` from an infinite
            value. If it `is_blocked`, the function falls right up to that.
        value, error: The objective's value or the worst violation, and its allowance.
        terms: For a sum at a feasible point, the answers of its terms.
    """

    point: Array
    is_feasible: bool
    value: Real
    error: Real
    cuts: list[Cut]
    has_retreated: bool
    is_blocked: bool
    terms: Any = None
