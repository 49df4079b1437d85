"""The apex method on the paper's Netlib problems, and the scaling of its pseudoprojection.

Errors and times per step are in each result's `extra_info`, and `-s` prints them.
"""

import time

import numpy as np
import pytest

import fastellipsoid as fe
from fastellipsoid._core.ranks import Ranks
from fastellipsoid._lp.apex.fejer import Pseudoprojection
from tests.lp.netlib import PAPER, read_netlib
from tests.lp.planted import planted, unit_rows
from tests.ranks import on_ranks

SIZES = 100, 300, 1000, 2000  # variables; there are 2n + 2 rows
STEPS, ROUNDS = 50, 10


def report(benchmark, **figures):
    benchmark.extra_info.update(figures)
    print(f"\n{benchmark.name}: {figures}")


def climb(benchmark, data, name, projection):
    """Time a solve of at most a minute, and give the relative error at the path's end."""
    fe.linprog(**planted(3, seed=0).arguments, method="apex", projection=projection)  # compiles
    program, optimum = read_netlib(data, name)
    benchmark.group = f"apex method, {projection}"
    options = {"method": "apex", "projection": projection, "time_limit": 60}
    result = benchmark.pedantic(fe.solve, (program,), options)
    ends = [abs(x @ np.array(program.cost, float) / optimum - 1) for x in result.path[-1:]]
    error = float(min(ends, default=np.inf))
    report(benchmark, status=str(result.status), error=error, points=result.nit, paper=PAPER[name])
    return error


@pytest.mark.parametrize("name", PAPER)
def test_exact(benchmark, data, name):
    assert climb(benchmark, data, name, "exact") <= 1e-8


def test_fejer_on_afiro(benchmark, data):
    assert climb(benchmark, data, "afiro", "fejer") <= 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PAPER if name != "afiro"])
def test_fejer_for_a_minute(benchmark, data, name):
    assert climb(benchmark, data, name, "fejer") < np.inf


def stepping(n, threads, comm=None):
    """A function that makes the first steps of the pseudoprojection of an apex."""
    lp = planted(n, seed=0)
    rows, limits = unit_rows(lp)
    projection = Pseudoprojection(rows, threads, Ranks(comm))
    apex = lp.x - 20_000 * n * lp.c / np.linalg.norm(lp.c)

    def steps():
        projection.begin(apex, limits, 1.0)
        assert not projection.run(STEPS)

    steps()
    return steps


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("threads", [1, 2])
def test_pseudoprojection_on_threads(benchmark, n, threads):
    benchmark.group = f"{STEPS} steps of the pseudoprojection, n = {n}"
    benchmark.pedantic(stepping(n, threads), rounds=ROUNDS)


def best_times(comm):
    """Microseconds a step, for each size."""
    times = {}
    for n in SIZES:
        steps, best = stepping(n, 1, comm), np.inf
        for _ in range(ROUNDS):
            began = time.perf_counter()
            steps()
            best = min(best, time.perf_counter() - began)
        times[f"n = {n}"] = round(1e6 * best / STEPS, 1)
    return times


@pytest.mark.parametrize("ranks", [1, 2])
def test_pseudoprojection_on_ranks(benchmark, ranks):
    """The ranks time their own steps, since the benchmark's clock includes their launch."""
    benchmark.group = "launch of the ranks; the steps are in extra_info"
    times = benchmark.pedantic(on_ranks, (best_times,), {"ranks": ranks})
    report(benchmark, microseconds_a_step=times[0])
