"""The float64 tier beside ellalgo and OpenBLAS: one cut, a whole solve, and the start-up."""

import itertools
import time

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


@pytest.mark.parametrize("n", [500, 2000])
@pytest.mark.parametrize("is_busy", [False, True], ids=["idle", "busy"])
def test_cut_over_openblas(benchmark, is_busy, n):
    """The mean times of turns of 0.2 s, also while another process keeps a core busy."""
    H, ellipsoid = np.eye(n, order="F"), fe.Ellipsoid(np.zeros(n), 1)
    directions = itertools.cycle(np.random.default_rng(0).normal(size=(401, n)))

    def pace(cut):
        cut(next(directions))
        time.sleep(0.2)  # for the other's threads to stop spinning
        began, count = time.perf_counter(), 0
        while (seconds := time.perf_counter() - began) < 0.2:
            cut(next(directions))
            count += 1
        return seconds / count

    def ratios():
        theirs = lambda g: dsyr(-1e-6 / n, dsymv(1.0, H, g), a=H, overwrite_a=True)  # noqa: E731
        return sorted(round(pace(theirs) / pace(ellipsoid.cut), 2) for _ in range(5))

    benchmark.group = "one float64 cut, over OpenBLAS"
    with processes.start(f"while {is_busy}: pass") as other:
        try:
            benchmark.extra_info["times as fast"] = benchmark.pedantic(ratios, rounds=1)
        finally:
            other.kill()
    assert np.isfinite(ellipsoid.center).all()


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
