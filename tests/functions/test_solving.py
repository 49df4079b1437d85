"""The built-in functions as objectives and constraints."""

import math
import sys
from fractions import Fraction

import gmpy2
import numba
import numpy as np
import pytest
import scipy.optimize

import fastellipsoid as fe
from tests.known import ROSEN_CONSTRAINTS, ROSEN_OBJECTIVE, squared_distance

TIERS = [("float64", "1e-10"), ("dd", "1e-22"), ("qd", "1e-30"), (140, "1e-25"), ("auto", "1e-30")]


def check(result, minimum, tol):
    assert result.status == "optimal"
    assert result.lower_bound <= minimum
    assert abs(gmpy2.mpq(result.fun) - minimum) <= Fraction(tol) * max(1, abs(minimum))


def separable(squares, linear, constant):
    return fe.Quadratic(2 * np.diag(squares), linear, constant)


@pytest.mark.slow
@pytest.mark.parametrize(("precision", "tol"), TIERS)
def test_rosen_suzuki_with_constraints_and_with_a_penalty(precision, tol):
    objective = separable(*ROSEN_OBJECTIVE)
    constraints = [separable(*terms) for terms in ROSEN_CONSTRAINTS]
    options = {"x0": np.zeros(4), "radius": 10, "precision": precision, "tol": tol}
    check(fe.minimize(objective, constraints=constraints, **options), -44, tol)
    check(fe.minimize(objective + 10 * fe.Max(0, *constraints), **options), -44, tol)


@pytest.mark.parametrize(("precision", "tol"), TIERS)
@pytest.mark.parametrize(("p", "minimum"), [(1, "0.7"), (2, "0.5"), (math.inf, "0.4")])
def test_norms_of_decimal_data(p, minimum, precision, tol):
    function = fe.Norm([[1, 2], [3, "0.1"], [0, 0], [0, 0]], [1, "0.7", "0.3", "-0.4"], p)
    check(fe.minimize(function, [0, 0], 5, precision=precision, tol=tol), Fraction(minimum), tol)


def planted_fit(rows, columns):
    """Integer data with a known minimum: the outliers come in pairs whose pulls cancel."""
    random = np.random.default_rng(0)
    A, outliers = random.integers(-99, 100, (rows, columns)), random.integers(1, 50, rows // 2)
    A[: rows // 4] = A[rows // 4 : rows // 2]
    outliers[: rows // 4] *= -1
    b = A @ random.integers(-3, 4, columns).astype(object) * Fraction(1, 7)
    b[: rows // 2] += outliers.astype(object)
    return fe.Norm(A, b, 1), int(abs(outliers).sum())


@pytest.mark.slow
def test_a_fit_of_200_rows_and_20_columns_reaches_40_digits():
    function, minimum = planted_fit(200, 20)
    check(fe.minimize(function, np.zeros(20), 10, tol="1e-40"), minimum, "1e-40")


def test_a_fit_agrees_with_highs():
    random = np.random.default_rng(1)
    A, b = random.normal(size=(200, 20)), random.normal(size=200)
    dual = scipy.optimize.linprog(b, A_eq=A.T, b_eq=np.zeros(20), bounds=(-1, 1))
    result = fe.minimize(fe.Norm(A, b, 1), np.zeros(20))
    assert result.status == "optimal"
    assert result.lower_bound <= -dual.fun <= result.fun


def test_float64_makes_no_python_call_per_iteration():
    A = np.random.default_rng(2).normal(size=(40, 12))
    eigenvalue = fe.MaxEigenvalue(np.eye(3), [np.outer(row, row) for row in A[:12, :3]])
    function = fe.Norm(A, 1, 1) + fe.Max(fe.Quadratic(A.T @ A), eigenvalue, fe.MaxAffine(A))
    calls = []

    def count(limit):
        calls.clear()
        sys.setprofile(lambda frame, event, _: calls.append(event == "call"))
        try:
            nit = fe.minimize(function, np.zeros(12), 10, max_iter=limit, tol=0).nit
        finally:
            sys.setprofile(None)
        assert nit == limit
        return sum(calls)

    fe.minimize(function, np.zeros(12), 10, max_iter=1)
    assert count(4100) - count(100) < 1000


@numba.njit
def compiled_bowl(x):
    return (x - 3) @ (x - 3), 2 * (x - 3)


@pytest.mark.parametrize(
    ("bowl", "tol"),
    [(squared_distance(3), "1e-10"), (squared_distance(3), "1e-30"), (compiled_bowl, "1e-10")],
)
def test_a_plain_function_joins_a_sum_or_a_maximum(bowl, tol):
    lasso = bowl + 2 * fe.Norm(np.eye(2), 0, 1)  # least at (2, 2)
    check(fe.minimize(lasso, [0, 1], 10, tol=tol), 10, tol)
    highest = fe.Max(bowl, fe.Quadratic(2 * np.eye(2)))  # least at (1.5, 1.5)
    check(fe.minimize(highest, [0, 1], 10, tol=tol), Fraction(9, 2), tol)


@pytest.mark.parametrize("combine", [fe.Max, lambda f, g: f + g])
def test_a_plain_part_is_still_watched(combine):
    length = fe.Norm(np.eye(2))
    wrong_sign = combine(length, lambda x: (x @ x, -2 * x))
    assert fe.minimize(wrong_sign, [1, 2], 10).status == "not_convex"
    with pytest.raises(fe.OracleError, match="<lambda> in the objective"):
        fe.minimize(combine(length, lambda x: (math.nan, x)), [1, 2], 10)
    floats = combine(length, lambda x: (float(x @ x) + 1, 2 * x))
    result = fe.minimize(floats, [1, 2], 10, tol="1e-30")
    assert result.status == "precision_limit"
    assert "drops to float64" in result.message


@pytest.mark.parametrize("precision", ["float64", "dd"])
def test_a_checkpoint_resumes_the_same_function_only(precision, tmp_path):
    def solve(b=1, center=3, **options):
        function = fe.Max(fe.Norm(np.eye(2), b, 1) + squared_distance(center), 0)
        return fe.minimize(function, [0, 1], 10, precision=precision, **options)

    path = tmp_path / "run"
    assert solve(checkpoint=path, max_iter=8).status == "iteration_limit"
    for other in ({"b": 2}, {"center": 4}):
        with pytest.raises(ValueError, match="another problem"):
            solve(checkpoint=path, **other)
    resumed, whole = solve(checkpoint=path), solve()
    assert (resumed.nit, resumed.nfev, resumed.fun) == (whole.nit, whole.nfev, whole.fun)
