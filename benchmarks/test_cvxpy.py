"""Whole solves of CVXPY models, from building the problem, beside Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

import fastellipsoid.cvxpy  # noqa: F401


def robust_fit(n):
    random = np.random.default_rng(n)
    A = random.normal(size=(4 * n, n))
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm1(A @ x - random.laplace(size=4 * n))))


def entropy(n):
    A = np.random.default_rng(n).uniform(size=(n // 3, n))
    p, inside = cp.Variable(n), np.arange(1, n + 1) / (n * (n + 1) / 2)
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), [A @ p == A @ inside, cp.sum(p) == 1])


SOLVERS = {
    "Clarabel": {"solver": cp.CLARABEL},
    "fastellipsoid": {"method": "fastellipsoid"},
    "fastellipsoid, 30 digits": {"method": "fastellipsoid", "tol": 1e-30},
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("n", [10, pytest.param(30, marks=pytest.mark.slow)])
@pytest.mark.parametrize("model", [robust_fit, entropy])
def test_solve(benchmark, model, n, solver):
    benchmark.group = f"{model.__name__}, n = {n}"

    def solve(size):
        (problem := model(size)).solve(**SOLVERS[solver])
        return problem

    solve(4)
    problem = benchmark.pedantic(solve, (n,), rounds=3 if n == 10 else 1)
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(model(n).solve(solver=cp.CLARABEL), rel=1e-6)
