"""The sizes of program that are refused."""

from fastellipsoid._lp.model import Program
from fastellipsoid._lp.prepare.dual import dual_dimension

MOST_DIMENSIONS = 1_000  # of the space that a method searches
MOST_SHORTER_SIDE = 3_000  # the finish factorizes a dense matrix of up to this order
MOST_CELLS = 50_000_000  # rows and columns together, times the shorter side

_TOO_LARGE = (
    "the program is too large for this method: {}. Use a simplex or interior-point solver, "
    "such as HiGHS."
)


def check_size(program: Program) -> None:
    """Refuse a program by its counts alone, before any work on it."""
    m, n = program.shape
    lower, upper = program.lower + program.row_lower, program.upper + program.row_upper
    primal = n - sum(low == high for low, high in zip(lower, upper, strict=True))
    check_dimension(primal if program.quadratic else min(primal, dual_dimension(program)))
    shorter = n if program.quadratic else min(m, n)
    if shorter > MOST_SHORTER_SIDE or (m + n) * shorter > MOST_CELLS:
        raise ValueError(
            _TOO_LARGE.format(
                f"it has {m:,} rows and {n:,} columns, and the smaller count (for a QP, that of "
                f"the columns) is limited to {MOST_SHORTER_SIDE:,}, and to {MOST_CELLS:,} divided "
                "by their sum"
            )
        )


def check_dimension(dimension: int) -> None:
    """Refuse a search in too many dimensions."""
    if dimension > MOST_DIMENSIONS:
        raise ValueError(
            _TOO_LARGE.format(
                f"it has {dimension:,} dimensions to search, the time grows as their fourth power, "
                f"and the limit is {MOST_DIMENSIONS:,}"
            )
        )
