"""The built-in functions: a 1-norm fit beside ellalgo, and single evaluations beside NumPy."""

import numpy as np
import pytest

import fastellipsoid as fe
from benchmarks.ellalgo_peer import ellalgo_minimum


def fit(rows, columns):
    """A 1-norm fit as `Norm`, and as the NumPy function that one would write."""
    random = np.random.default_rng(0)
    A = random.normal(size=(rows, columns))
    b = A @ random.normal(size=columns) + random.laplace(size=rows)

    def plain(x):
        residuals = A @ x - b
        return abs(residuals).sum(), np.sign(residuals) @ A

    return fe.Norm(A, b, 1), plain


@pytest.mark.parametrize("solver", ["Norm", "NumPy function", "ellalgo"])
def test_fit(benchmark, solver):
    benchmark.group = "1-norm fit, 200 × 20, to 1e-8"
    (built_in, plain), x0 = fit(200, 20), np.zeros(20)
    minimum = fe.minimize(built_in, x0, 10, tol=1e-11).fun
    solve = {
        "Norm": lambda: fe.minimize(built_in, x0, 10, method="ellipsoid").fun,
        "NumPy function": lambda: fe.minimize(plain, x0, 10, method="ellipsoid").fun,
        "ellalgo": lambda: ellalgo_minimum(plain, x0, 10, tol=1e-8 * minimum),  # its is absolute
    }[solver]
    assert benchmark.pedantic(solve, rounds=5, warmup_rounds=1) == pytest.approx(minimum, rel=1e-8)


@pytest.mark.parametrize("form", ["Norm", "NumPy"])
def test_large_evaluation(benchmark, form):
    benchmark.group = "1-norm and its subgradient, 1000 × 1000"
    (built_in, plain), x = fit(1000, 1000), np.ones(1000)
    function = built_in if form == "Norm" else plain
    value, _ = benchmark.pedantic(function, (x,), rounds=200, warmup_rounds=5)
    assert value == pytest.approx(plain(x)[0])


@pytest.mark.parametrize("form", ["MaxEigenvalue", "NumPy"])
@pytest.mark.parametrize("order", [10, 50])
def test_eigenvalue(benchmark, order, form):
    benchmark.group = f"largest eigenvalue and its subgradient, order {order}, 10 variables"
    F, x = np.random.default_rng(0).normal(size=(11, order, order)), np.ones(10)
    F = F + F.transpose(0, 2, 1)

    def plain(x):
        values, vectors = np.linalg.eigh(F[0] + np.tensordot(x, F[1:], 1))
        return values[-1], F[1:] @ vectors[:, -1] @ vectors[:, -1]

    function = plain if form == "NumPy" else fe.MaxEigenvalue(F[0], F[1:])
    value, _ = benchmark.pedantic(function, (x,), rounds=200, warmup_rounds=5)
    assert value == pytest.approx(plain(x)[0])
