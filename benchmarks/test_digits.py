"""The digits of x: the cost of `xtol`, a minimax polynomial by `linprog`, and the comparison."""

import subprocess
import sys

import numpy as np
import pytest

import fastellipsoid as fe
from tests import processes
from tests.located import located
from tests.lp import families


@pytest.mark.parametrize("n", [2, 5, 20])
@pytest.mark.parametrize("kind", ["smooth", "mixed", "sharp"])
def test_calls_for_xtol(benchmark, kind, n):
    benchmark.group = "xtol=1e-30, and its calls over those of tol=1e-60"
    problem = located(kind, "free", n, seed=0)
    plain = problem.solve(tol=1e-60)
    result = benchmark.pedantic(problem.solve, kwargs={"xtol": 1e-30})
    benchmark.extra_info["ratio of calls"] = result.nfev / plain.nfev
    assert result.status == plain.status == "optimal"


@pytest.mark.parametrize("solver", ["linprog", "minimize"])
@pytest.mark.parametrize("grid", ["even", "chebyshev"])
@pytest.mark.parametrize(("degree", "points"), [(12, 100), (16, 200)])
def test_minimax(benchmark, degree, points, grid, solver):
    benchmark.group = f"A minimax polynomial of degree {degree}, on {points} {grid} points"
    A, b = families.minimax(degree, points, grid)

    def solve():
        if solver == "linprog":
            return fe.linprog(**families.largest_residual(A, b), tol=1e-35)
        return fe.minimize(fe.Norm(A, b, np.inf), np.zeros(degree + 1), tol=1e-35)

    assert benchmark.pedantic(solve, rounds=3, warmup_rounds=1).status == "optimal"


def test_comparison_script(benchmark):
    command = [sys.executable, processes.ROOT / "scripts" / "compare_precision.py"]
    options = {"capture_output": True, "check": True}
    benchmark.pedantic(subprocess.run, (command,), options, warmup_rounds=1)
