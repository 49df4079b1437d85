"""What `auto` saves: a long centre with a float64 matrix, against 256 bits throughout."""

import gmpy2
import numpy as np
import pytest

import fastellipsoid as fe

N, ITERATIONS = 100, 1000
Z = np.array([gmpy2.mpfr(entry) for entry in np.random.default_rng(0).uniform(-1, 1, N)])


def sharp(x):
    y = x - Z
    return abs(y).sum(), np.sign(y)


@pytest.mark.benchmark(group="1,000 iterations at tol=1e-60, n = 100")
@pytest.mark.parametrize(("precision", "threads"), [("auto", 1), (256, 1), (256, 2)])
def test_iterations(benchmark, precision, threads):
    options = {"precision": precision, "threads": threads, "tol": 1e-60, "max_iter": ITERATIONS}
    options["method"] = "ellipsoid"
    arguments = sharp, np.zeros(N), 20
    result = benchmark.pedantic(fe.minimize, arguments, options, rounds=4, warmup_rounds=1)
    assert result.nit == ITERATIONS
