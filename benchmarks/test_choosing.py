"""Time to solve against n, for each method and tier, and for the tools to prefer if they apply.

The problem is a 1-norm fit with 4n rows, to a relative 1e-8.
"""

import functools
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linprog

import fastellipsoid as fe
from tests.families import fit_data as fit
from tests.families import one_norm_fit

SIZES = 10, 30, 100, 300
SLOW = pytest.mark.slow


def by_highs(A, b):
    # The dual, max b·y with A'y = 0 and |y| ≤ 1, is the smaller LP.
    return -linprog(-b, A_eq=A.T, b_eq=np.zeros(A.shape[1]), bounds=(-1, 1)).fun


def by_clarabel(A, b):
    import cvxpy

    x = cvxpy.Variable(A.shape[1])
    return cvxpy.Problem(cvxpy.Minimize(cvxpy.norm1(A @ x - b))).solve(solver=cvxpy.CLARABEL)


def by_minimize(A, b, method, precision="auto"):
    n = A.shape[1]
    radius = None if method == "level" else 2 * n**0.5
    result = fe.minimize(fe.Norm(A, b, 1), np.zeros(n), radius, method=method, precision=precision)
    assert result.success
    return float(result.fun)


def measure(benchmark, solve, n):
    benchmark.group = "1-norm fit"
    solve(*fit(min(n, 20)))
    is_long = n > (30 if "ellipsoid" in benchmark.name else 300)
    value = benchmark.pedantic(solve, fit(n), rounds=1 if is_long else 3 if n > 30 else 10)
    assert solve is by_highs or value == pytest.approx(by_highs(*fit(n)), rel=1e-7)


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
    measure(benchmark, functools.partial(by_minimize, precision=precision, method="ellipsoid"), n)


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


@pytest.mark.parametrize(
    ("precision", "n"),
    [
        *(("float64", n) for n in SIZES),
        *((precision, n) for precision in ("dd", "qd", 256) for n in SIZES[:2]),
    ],
)
def test_level(benchmark, precision, n):
    measure(benchmark, functools.partial(by_minimize, precision=precision, method="level"), n)


@pytest.mark.parametrize("n", SIZES)
def test_level_with_a_numpy_function(benchmark, n):
    measure(benchmark, lambda A, b: fe.minimize(one_norm_fit(A, b), np.zeros(A.shape[1])).fun, n)


@SLOW
def test_level_at_a_thousand_variables():
    """In a process of its own, whose peak memory is then the solve's."""
    script = """if True:
        import resource, time
        from tests.families import fit_data as fit
        import numpy as np, fastellipsoid as fe
        for n in (300, 1000):
            fun, began = fe.Norm(*fit(n), 1), time.perf_counter()
            result = fe.minimize(fun, np.zeros(n))
            assert result.status == "optimal"
            seconds, peak = time.perf_counter() - began, resource.getrusage(0).ru_maxrss // 1024
            print(f"n = {n}: {seconds:.2f} s, {result.nfev} calls, {peak} MB")
    """
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("n", [*SIZES, pytest.param(1000, marks=SLOW)])
def test_highs(benchmark, n):
    measure(benchmark, by_highs, n)


@pytest.mark.parametrize("n", SIZES)
def test_cvxpy_with_clarabel(benchmark, n):
    measure(benchmark, by_clarabel, n)
