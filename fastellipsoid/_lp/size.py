"""The sizes of program that are refused."""

from fastellipsoid._lp.model import Program

MOST_DIMENSIONS = 1_000  # of the space that a method searches, after presolve
MOST_SHORTER_SIDE = 3_000  # the finish factorizes a dense matrix of up to this order
MOST_CELLS = 50_000_000  # rows and columns together, times the shorter side

_ADVICE = "Use a simplex or interior-point solver, such as HiGHS."


def check_size(program: Program) -> None:
    """Refuse a program that no presolve would bring within reach, before any work on it."""
    m, n = program.shape
    shorter = n if program.quadratic else min(m, n)
    if shorter > MOST_SHORTER_SIDE or (m + n) * shorter > MOST_CELLS:
        raise ValueError(
            f"the program is too large for this method, with {m:,} rows and {n:,} columns: one "
            f"of the two (for a QP, the columns) must be at most {MOST_SHORTER_SIDE:,}, and at "
            f"most {MOST_CELLS:,} divided by their sum. {_ADVICE}"
        )


def check_dimension(dimension: int) -> None:
    """Refuse a search in too many dimensions."""
    if dimension > MOST_DIMENSIONS:
        raise ValueError(
            f"the program is too large for this method: {dimension:,} dimensions remain after "
            f"presolve, the limit is {MOST_DIMENSIONS:,}, and the time grows as the fourth power. "
            f"{_ADVICE}"
        )
