"""The sizes of program that are refused."""

import itertools
import operator

import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._lp.model import Program
from fastellipsoid._lp.prepare.dual import dual_dimension

MOST_DIMENSIONS = 1_000  # of the space that a method searches
MOST_SHORTER_SIDE = 3_000  # the finish factorizes a dense matrix of up to this order
MOST_CELLS = 50_000_000  # rows and columns together, times the shorter side


def check_size(program: Program, single: Array | None = None) -> None:
    """Refuse a program by its counts alone, before any work on it.

    `single` marks the columns with one entry, for a program whose rows are not yet filled in.
    """
    m, n = program.shape
    check_shape(m, n, quadratic=bool(program.quadratic))
    single = one_entry_columns(program) if single is None else single
    fixed = np.array(list(map(operator.eq, program.lower, program.upper)), dtype=bool)
    equalities = sum(map(operator.eq, program.row_lower, program.row_upper))
    primal = int(np.sum(~fixed & ~single)) - equalities
    check_dimension(primal if program.quadratic else min(primal, dual_dimension(program)))


def one_entry_columns(program: Program) -> Array:
    """A mask of the columns that are in one row, and not in Q."""
    columns = np.fromiter(itertools.chain(*program.rows), np.intp)
    single = np.bincount(columns, minlength=len(program.cost)) == 1
    single[list(program.quadratic)] = False
    return single


def check_shape(m: int, n: int, *, quadratic: bool = False) -> None:
    """Refuse a program that has at least `m` rows and `n` columns."""
    shorter = n if quadratic else min(m, n)
    if shorter > MOST_SHORTER_SIDE or (m + n) * shorter > MOST_CELLS:
        raise _too_large(
            f"it has at least {m:,} rows and {n:,} columns, and the smaller count (for a QP, that "
            f"of the columns) is limited to {MOST_SHORTER_SIDE:,}, and to {MOST_CELLS:,} divided "
            "by their sum"
        )


def check_dimension(dimension: int) -> None:
    """Refuse a search in too many dimensions."""
    if dimension > MOST_DIMENSIONS:
        raise _too_large(
            f"it has {dimension:,} dimensions to search, the time grows as their fourth power, "
            f"and the limit is {MOST_DIMENSIONS:,}"
        )


def _too_large(cause: str) -> ValueError:
    advice = "Use a simplex or interior-point solver, such as HiGHS."
    return ValueError(f"the program is too large for this method: {cause}. {advice}")
