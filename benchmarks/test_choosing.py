"""Time to solve against n, for each method and tier, and for the tools to prefer if they apply.

The problem is a 1-norm fit with 4n rows, to a relative 1e-8.
"""

import functools

import cvxpy
import numpy as np
import pytest
from scipy.optimize import linprog

import fastellipsoid as fe

SIZES = 10, 30, 100, 300
SLOW = pytest.mark.slow


def fit(n):
    random = np.random.default_rng(n)
    A = random.normal(size=(4 * n, n))
    return A, A @ random.uniform(-1, 1, n) + random.laplace(size=4 * n)


def by_highs(A, b):
    # The dual, max b·y with A'y = 0 and |y| ≤ 1, is the smaller LP.
    return -linprog(-b, A_eq=A.T, b_eq=np.zeros(A.shape[1]), bounds=(-1, 1)).fun


def by_clarabel(A, b):
    x = cvxpy.Variable(A.shape[1])
    return cvxpy.Problem(cvxpy.Minimize(cvxpy.norm1(A @ x - b))).solve(solver=cvxpy.CLARABEL)


def by_minimize(A, b, **options):
    n = A.shape[1]
    result = fe.minimize(fe.Norm(A, b, 1), np.zeros(n), 2 * n**0.5, **options)
    assert result.success
    return float(result.fun)


def measure(benchmark, solve, n):
    benchmark.group = "1-norm fit"
    solve(*fit(3))
    value = benchmark.pedantic(solve, fit(n), rounds=3 if n == 10 else 1)
    assert value == pytest.approx(by_highs(*fit(n)), rel=1e-7)


@pytest.mark.parametrize(
    ("precision", "n"),
    [
        *(("float64", n) for n in SIZES[:3]),
        pytest.param("float64", 300, marks=SLOW),
        *((precision, 10) for precision in ("dd", "qd", 256)),
        *(pytest.param(precision, 30, marks=SLOW) for precision in ("dd", "qd", 256)),
    ],
)
def test_ellipsoid(benchmark, precision, n):
    measure(benchmark, functools.partial(by_minimize, precision=precision), n)


@pytest.mark.parametrize(
    ("precision", "n"),
    [
        *(("float64", n) for n in SIZES),
        *((precision, n) for precision in ("dd", "qd", 256) for n in SIZES[:2]),
        *(pytest.param(precision, 100, marks=SLOW) for precision in ("dd", "qd", 256)),
    ],
)
def test_r_algorithm(benchmark, precision, n):
    measure(benchmark, functools.partial(by_minimize, precision=precision, method="r-algorithm"), n)


@pytest.mark.parametrize("n", SIZES)
def test_highs(benchmark, n):
    measure(benchmark, by_highs, n)


@pytest.mark.parametrize("n", SIZES)
def test_cvxpy_with_clarabel(benchmark, n):
    measure(benchmark, by_clarabel, n)
