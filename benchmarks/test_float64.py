"""The float64 tier beside ellalgo and OpenBLAS: one cut, a whole solve, and the start-up."""

import itertools

import numba
import numpy as np
import pytest
from ellalgo.ell import Ell
from scipy.linalg.blas import dsymv, dsyr

import fastellipsoid as fe
from benchmarks.ellalgo_peer import ellalgo_minimum
from tests import processes
from tests.known import Planted

CUT_SIZES = 100, 500, 1000, 2000, 4000

pytestmark = pytest.mark.benchmark(max_time=0.5, min_time=2e-3, min_rounds=5, warmup=False)


def time_cuts(benchmark, cut, n):
    benchmark.group = "one float64 cut"
    directions = itertools.cycle(np.random.default_rng(0).normal(size=(min(2 * n, 401), n)))
    for _ in range(3):
        cut(next(directions))
    benchmark(lambda: cut(next(directions)))


@pytest.mark.parametrize("n", CUT_SIZES)
@pytest.mark.parametrize("threads", [1, 2])
def test_cut(benchmark, threads, n):
    ellipsoid = fe.Ellipsoid(np.zeros(n), 1, threads=threads)
    time_cuts(benchmark, ellipsoid.cut, n)
    assert np.isfinite(ellipsoid.center).all()


@pytest.mark.parametrize("n", CUT_SIZES)
def test_dsymv_and_dsyr(benchmark, n):
    """Only the two BLAS calls of a cut on H = BB', on all cores."""
    H = np.eye(n, order="F")

    def cut(g):
        axis = dsymv(1.0, H, g)
        dsyr(-1e-6 / n, axis, a=H, overwrite_a=True)

    time_cuts(benchmark, cut, n)
    assert 0 < H[0, 0] < 1


@pytest.mark.parametrize("n", CUT_SIZES[:3])
def test_ellalgo_cut(benchmark, n):
    space = Ell(1.0, np.zeros(n))
    time_cuts(benchmark, lambda g: space.update_central_cut((g, 0.0)), n)
    assert space.tsq() > 0


def sharp(n):
    """‖M(x − z)‖₁ with a dense M, in NumPy and compiled."""
    problem = Planted("sharp", n)
    M, z = problem.matrix, problem.z

    def in_numpy(x):
        y = M @ (x - z)
        return np.abs(y).sum(), np.sign(y) @ M

    @numba.njit(fastmath=True)
    def compiled(x):
        value, gradient = 0.0, np.zeros(n)
        for i in range(n):
            y = 0.0
            for j in range(n):
                y += M[i, j] * (x[j] - z[j])
            value += abs(y)
            sign = np.copysign(1.0, y)
            for j in range(n):
                gradient[j] += sign * M[i, j]
        return value, gradient

    return problem, {"NumPy": in_numpy, "njit": compiled}


@pytest.mark.parametrize("n", [10, 50])
@pytest.mark.parametrize("function", ["njit", "NumPy"])
def test_solve(benchmark, function, n):
    benchmark.group = "whole solve, to 1e-8"
    problem, functions = sharp(n)
    arguments = functions[function], problem.x0, problem.radius
    fe.minimize(*arguments, method="ellipsoid", max_iter=1)
    result = benchmark(fe.minimize, *arguments, method="ellipsoid")
    assert result.status == "optimal"


@pytest.mark.parametrize("n", [10, 50])
def test_ellalgo_solve(benchmark, n):
    benchmark.group = "whole solve, to 1e-8"
    problem, functions = sharp(n)
    assert benchmark(ellalgo_minimum, functions["NumPy"], problem.x0, problem.radius) < 1e-8


SCRIPTS = {
    "import numba": "import numba; print(True)",
    "import and solve": "import fastellipsoid as fe; "
    "print(fe.minimize(lambda x: (x @ x, 2 * x), [1, 2], 5).success)",
}


@pytest.mark.parametrize("script", SCRIPTS)
def test_new_process(benchmark, script):
    benchmark.group = "start-up, with a warm cache"
    assert benchmark.pedantic(processes.run, [SCRIPTS[script]], rounds=5, warmup_rounds=1) == "True"
