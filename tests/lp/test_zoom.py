"""Dense programs whose vertices lie closer together than float64 can tell."""

import numpy as np
import pytest
from gmpy2 import mpq

import fastellipsoid as fe
from tests.lp import families


@pytest.mark.parametrize(("degree", "points", "grid"), [(12, 100, "even"), (15, 61, "chebyshev")])
def test_a_minimax_polynomial_equioscillates_after_few_exact_pivots(degree, points, grid):
    A, b = families.minimax(degree, points, grid)
    result = fe.linprog(**families.largest_residual(A, b), exact=True)
    errors = A @ result.x[:-1] - b
    peaks = errors[abs(errors) == result.fun]
    assert max(abs(errors)) == result.fun < 1e-15 and result.pivots <= 10
    assert len(peaks) == degree + 2 and not (peaks[1:] + peaks[:-1]).any()


@pytest.mark.parametrize("change", ["bounds", "equality", "twice", "line", "empty", "exact fit"])
def test_the_other_parts_of_a_program(change):
    A, b = families.minimax(11, 30)
    plain = fe.linprog(**families.largest_residual(A, b), exact=True)
    A = np.column_stack([A, A[:, 3]]) if change == "line" else A
    b = A @ plain.x[:-1] if change == "exact fit" else b
    program = families.largest_residual(
        *(np.concatenate([v, v]) if change == "twice" else v for v in (A, b))
    )
    if change == "bounds":
        program["bounds"] = [(x - mpq(1, 10**20), x) for x in plain.x]
    elif change == "equality":
        program |= {"A_eq": [[1, 1] + [0] * 11], "b_eq": [plain.x[0] + plain.x[1]]}
    elif change == "empty":
        program["bounds"] = [(None, None)] * 12 + [(None, plain.fun / 2)]
    result = fe.linprog(**program, exact=True)
    assert result.status == ("infeasible" if change == "empty" else "optimal")
    assert change == "empty" or result.fun == (0 if change == "exact fit" else plain.fun)
