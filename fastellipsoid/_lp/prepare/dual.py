"""The dual of a linear program, in one variable for each row."""

from gmpy2 import mpq

from fastellipsoid._lp.finish.factor import subtract
from fastellipsoid._lp.model import INFINITY, ZERO, Program, Row, is_finite, transpose
from fastellipsoid._lp.prepare.presolve import ONE


def dual_dimension(program: Program) -> int:
    """About how many variables the dual has left once its equalities are eliminated."""
    free_rows, free_columns = (
        sum(not is_finite(low) and not is_finite(high) for low, high in zip(*limits, strict=True))
        for limits in ((program.row_lower, program.row_upper), (program.lower, program.upper))
    )
    return max(0, len(program.rows) - free_rows - free_columns)


def dualize(program: Program) -> tuple[Program, list[Row]]:
    """The negated dual, as a minimisation and the hinges that are added to its objective.

    Each variable and row, with limits l and u and multiplier d, adds min(l·d, u·d) to the dual.
    With both limits that is l·d - max(0, (l - u)·d), so a boxed variable costs a hinge and no
    dimension. A missing limit constrains the sign of d instead.
    """
    m, n = program.shape
    # Each multiplier as offset - column·y.
    columns = transpose(program.rows, n) + [{i: mpq(-1)} for i in range(m)]
    offsets = program.cost + [ZERO] * m
    lower, upper = program.lower + program.row_lower, program.upper + program.row_upper
    cost: Row = {}
    constant, hinges, row_lower, row_upper = -program.constant, [], [], []
    for column, offset, low, high in zip(columns, offsets, lower, upper, strict=True):
        row_lower.append(-INFINITY if is_finite(low) else offset)
        row_upper.append(INFINITY if is_finite(high) else offset)
        if is_finite(limit := low if is_finite(low) else high) and limit:
            subtract(cost, -limit, column)
            constant -= limit * offset
        if is_finite(low) and is_finite(high) and low < high:
            hinge = {i: (high - low) * entry for i, entry in column.items()}
            hinges.append(hinge | {ONE: (low - high) * offset})
    dual = Program(
        cost=[cost.get(i, ZERO) for i in range(m)],
        constant=constant,
        rows=columns,
        row_lower=row_lower,
        row_upper=row_upper,
        lower=[-INFINITY] * m,
        upper=[INFINITY] * m,
    )
    return dual, hinges
