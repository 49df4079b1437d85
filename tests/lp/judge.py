"""An independent check of exact results, in dense `Fraction` arithmetic."""

from fractions import Fraction
from math import inf

import numpy as np


def exactly(values):
    def convert(value):
        value = value.item() if isinstance(value, np.generic) else value
        return value if abs(value) == inf else Fraction(*map(int, value.as_integer_ratio()))

    return np.vectorize(convert, otypes=[object])(np.array(values, dtype=object))


def assert_proved(result, c, A, row_lower, row_upper, lower, upper, Q=None, constant=0):
    """Check the evidence for min x'Qx/2 + c·x, with limits on Ax and on x."""
    n = len(c)
    c, Q = exactly(c), exactly(np.zeros((n, n)) if Q is None else Q)
    A = exactly(np.reshape(A, (-1, n)))
    rows = np.vstack([A, exactly(np.eye(n))])
    low, high = exactly([*row_lower, *lower]), exactly([*row_upper, *upper])

    def least(slope, y):
        weights = [*y, *(slope - y @ A)]
        return sum(w * (a if w > 0 else b) for w, a, b in zip(weights, low, high, strict=True) if w)

    if result.status == "infeasible":
        assert least(0 * c, exactly(result.farkas)) > 0
        return
    x = exactly(result.x)
    assert np.all((low <= rows @ x) & (rows @ x <= high))
    if result.status == "unbounded":
        ray = exactly(result.ray)
        assert c @ ray < 0
        assert not np.any(Q @ ray)
        assert np.all(((rows @ ray <= 0) | (high == inf)) & ((rows @ ray >= 0) | (low == -inf)))
    else:
        assert result.status == "optimal"
        dual_value = least(Q @ x + c, exactly(result.duals)) - x @ Q @ x / 2
        assert dual_value == x @ Q @ x / 2 + c @ x
        assert result.fun == result.lower_bound == dual_value + constant


def assert_linprog_proved(result, c, A_ub, b_ub, A_eq, b_eq, bounds):
    rows = np.vstack([A_ub, A_eq])
    lower, upper = zip(*bounds, strict=True)
    assert_proved(result, c, rows, [-inf] * len(b_ub) + [*b_eq], [*b_ub, *b_eq], lower, upper)


def assert_program_proved(result, program):
    n = len(program.cost)
    A = [[row.get(j, 0) for j in range(n)] for row in program.rows]
    Q = [[program.quadratic.get(i, {}).get(j, 0) for j in range(n)] for i in range(n)]
    limits = program.row_lower, program.row_upper, program.lower, program.upper
    assert_proved(result, program.cost, np.array(A, dtype=object), *limits, Q, program.constant)
