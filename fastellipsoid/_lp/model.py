"""A linear or quadratic program, held exactly."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from gmpy2 import lcm, mpq, mpz

Rational: TypeAlias = Any  # an mpq
Limit: TypeAlias = Any  # an mpq, or an infinite float
Row: TypeAlias = dict[int, Rational]  # the entries that are not zero, by column

ZERO = mpq(0)
INFINITY = math.inf


def is_finite(limit: Limit) -> bool:
    """Whether a limit limits anything."""
    return not isinstance(limit, float)


def dot(row: Row, x: Sequence[Rational]) -> Rational:
    """The product of a sparse row with a dense vector."""
    return sum((entry * x[j] for j, entry in row.items() if x[j]), ZERO)


def over_one_denominator(values: Sequence[Rational]) -> tuple[list[mpz], mpz]:
    """Numerators, and the least denominator that they can share."""
    denominator = lcm(1, *{value.denominator for value in values})
    return [value.numerator * (denominator // value.denominator) for value in values], denominator


def times(rows: Iterable[Row], x: Sequence[Rational]) -> list[Rational]:
    """The product of a sparse matrix with a dense vector.

    The entries of a vertex share a long denominator; taking it out saves a long gcd in each term.
    """
    numerators, denominator = over_one_denominator(x)
    return [dot(row, numerators) / denominator for row in rows]


def transpose(rows: Iterable[Row], width: int) -> list[Row]:
    """The columns of a sparse matrix."""
    columns: list[Row] = [{} for _ in range(width)]
    for i, row in enumerate(rows):
        for j, entry in row.items():
            columns[j][i] = entry
    return columns


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Program:
    """A linear or quadratic program, as `read_mps` and `read_lp` return it for `solve`.

    It is to minimise or maximise `x'Qx/2 + cost·x + constant`, subject to `lower <= x <= upper` and
    `row_lower <= Ax <= row_upper`. Every number is a `gmpy2.mpq`, except that a missing limit is
    an infinite float.

    Attributes:
        cost: The linear part of the objective.
        rows: The rows of A, each as `{column: entry}` without its zeros.
        row_lower: The lower limits on `Ax`.
        row_upper: The upper limits on `Ax`.
        lower: The lower bounds on `x`.
        upper: The upper bounds on `x`.
        quadratic: The rows of the symmetric Q that are not zero, as `{row: {column: entry}}`.
        constant: The constant of the objective.
        maximize: Whether the objective is to be maximised.
        name: The program's name in the file, or "".
        column_names: The variables' names in the file.
        row_names: The rows' names in the file.
        float_rows: The rows that `linprog` was given as floats, which may have been rounded. A
            program from a file has none.
    """

    cost: list[Rational]
    rows: list[Row]
    row_lower: list[Limit]
    row_upper: list[Limit]
    lower: list[Limit]
    upper: list[Limit]
    quadratic: dict[int, Row] = field(default_factory=dict)
    constant: Rational = ZERO
    maximize: bool = False
    name: str = ""
    column_names: tuple[str, ...] = ()
    row_names: tuple[str, ...] = ()
    float_rows: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.rows), len(self.cost)

    def __repr__(self) -> str:
        kind = "quadratic" if self.quadratic else "linear"
        rows, columns = self.shape
        return f"<{kind} program {self.name!r}: {rows} rows, {columns} columns>"


def objective(program: Program, x: Sequence[Rational]) -> Rational:
    """The value of the objective at `x`."""
    (linear,) = times([dict(enumerate(program.cost))], x)
    return curvature(program, x) / 2 + linear + program.constant


def curvature(program: Program, x: Sequence[Rational]) -> Rational:
    """`x'Qx`."""
    slopes = times(program.quadratic.values(), x)
    return dot(dict(zip(program.quadratic, slopes, strict=True)), x)


def gradient(program: Program, x: Sequence[Rational]) -> list[Rational]:
    """`Qx + cost`."""
    slopes = dict(zip(program.quadratic, times(program.quadratic.values(), x), strict=True))
    return [cost + slopes.get(j, ZERO) for j, cost in enumerate(program.cost)]


def as_minimization(program: Program) -> Program:
    """The same program, with the objective negated if it was to be maximised."""
    if not program.maximize:
        return program
    cost = [-entry for entry in program.cost]
    Q = {i: {j: -entry for j, entry in row.items()} for i, row in program.quadratic.items()}
    return replace(program, cost=cost, quadratic=Q, constant=-program.constant, maximize=False)
