"""The r-algorithm on large sharp problems of condition 1e3, solved to 1e-6."""

import json
import re
import time
from pathlib import Path

import numpy as np
import pytest

import fastellipsoid as fe
from tests.known import Planted
from tests.processes import run

TOL = 1e-6


def solve(fun, n, radius):
    result = fe.minimize(fun, np.zeros(n), radius, method="r-algorithm", tol=TOL)
    assert result.status == "converged"
    return result.fun, result.nit, result.nfev


def solve_in_numpy(fun, n, radius):
    """The same dilation and steps. It is told the minimum, 0, and so stops digits earlier."""
    x, B, h = np.zeros(n), np.eye(n), min(1, radius / 10)
    (value, g), nit, calls = fun(x), 0, 1
    while value > TOL:
        p, start = g @ B, value
        direction = B @ p / np.linalg.norm(p)
        for step in range(1, 1000):
            x = x - h * direction
            value, fresh = fun(x)
            if fresh @ direction <= 0:
                break
            h *= 1.1 if step % 3 == 0 else 1
        h *= 0.95 if step == 1 and value > start else 1
        eta = fresh @ B - p
        eta /= np.linalg.norm(eta)
        B += np.outer((1 / 3 - 1) * (B @ eta), eta)
        g, nit, calls = fresh, nit + 1, calls + step
    return value, nit, calls


@pytest.mark.parametrize("solver", ["Norm", "NumPy function", "plain NumPy"])
def test_dense(benchmark, solver):
    n = 1000
    benchmark.group = f"r-algorithm, dense, n = {n}"
    problem = Planted("sharp", n, 1e3)
    fun = fe.Norm(problem.matrix, problem.matrix @ problem.z, 1) if solver == "Norm" else problem
    fe.minimize(fun, problem.x0, method="r-algorithm", max_iter=2)  # compiles
    method = solve_in_numpy if solver == "plain NumPy" else solve
    value, nit, calls = benchmark.pedantic(method, (fun, n, problem.radius))
    benchmark.extra_info.update(error=value, iterations=nit, calls=calls)
    assert value <= TOL


def peak_bytes():
    """From Linux. `getrusage` would report the parent's peak, which a child inherits."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def report_on_diagonal(n):
    """Solve in a process of its own, and print what that took."""

    def diagonal(n):
        weights, z = np.geomspace(1, 1e3, n), np.random.default_rng(0).uniform(-1, 1, n)
        return lambda x: (weights @ abs(x - z), weights * np.sign(x - z))

    solve(diagonal(300), 300, 35)  # loads the kernels and starts the threads
    before, began = peak_bytes(), time.perf_counter()
    value, nit, calls = solve(diagonal(n), n, 2 * n**0.5)
    figures = {"seconds": time.perf_counter() - began, "error": value, "iterations": nit}
    memory = {"peak_MB": peak_bytes() / 1e6, "matrices": (peak_bytes() - before) / (8 * n * n)}
    print(json.dumps(figures | {"calls": calls} | memory))


@pytest.mark.slow
def test_diagonal(benchmark):
    benchmark.group = "r-algorithm, diagonal, n = 3000, with the start of Python"
    script = "from benchmarks.test_r_algorithm import report_on_diagonal; report_on_diagonal(3000)"
    benchmark.extra_info.update(json.loads(benchmark.pedantic(run, (script,))))
    assert benchmark.extra_info["error"] <= TOL
    assert benchmark.extra_info["matrices"] < 1.5
