"""One cut, over size, tier and thread count, beside object arrays of mpfr and python-flint."""

import itertools
import math

import gmpy2
import numpy as np
import pytest

import fastellipsoid as fe
from fastellipsoid._backends.registry import backend_for

PEER_SIZES = 12, 100, 200
SIZES = *PEER_SIZES, 500
BITS = {"float64": 53, "dd": 106, "qd": 212, 256: 256}
LONG_TIERS = "dd", "qd", 256
FILLING_CUTS = 6  # until then B's entries have short mantissas, which multiply faster

pytestmark = pytest.mark.benchmark(max_time=0.15, min_time=1e-3, min_rounds=5, warmup=False)


def measure(benchmark, cut, n, precision):
    """Time `cut(g)` for random directions g, which keep the ellipsoid round."""
    benchmark.group = f"cut, {precision if isinstance(precision, str) else f'{precision} bits'}"
    directions = itertools.cycle(np.random.default_rng(0).normal(size=(1009, n)))
    for _ in range(FILLING_CUTS):
        cut(next(directions))
    benchmark(lambda: cut(next(directions)))


def central_cut(n):
    """The step, as a share of the radius, and β."""
    return 1 / (n + 1), math.sqrt((n - 1) / (n + 1))


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("precision", BITS)
def test_ellipsoid(benchmark, precision, threads, n):
    ellipsoid = fe.Ellipsoid(np.zeros(n), 1, precision, threads)
    before = ellipsoid.log_volume
    measure(benchmark, ellipsoid.cut, n, precision)
    assert ellipsoid.log_volume < before


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("precision", LONG_TIERS)
def test_bare_shape(benchmark, precision, threads, n):
    """The backend's share of a cut, without the checks and the geometry in Python."""
    backend = backend_for(precision)
    numbers = backend.numbers
    shape = backend.shape(numbers.zeros(n), threads)
    share, beta = central_cut(n)
    step, cuts = numbers.scalar(share), itertools.count(1)

    def cut(g):
        shape.project(g)
        shape.move(step)
        shape.dilate(beta)
        if next(cuts) % (7 * n * n) == 0:  # B has shrunk by e^7
            shape.rescale(10)

    with numbers.context():
        measure(benchmark, cut, n, precision)
        assert all(map(gmpy2.is_regular, shape.center))


@pytest.mark.parametrize("n", PEER_SIZES)
@pytest.mark.parametrize("precision", LONG_TIERS)
def test_object_arrays(benchmark, precision, n):
    to_mpfr = np.frompyfunc(gmpy2.mpfr, 1, 1)
    with gmpy2.context(precision=BITS[precision]):
        factor, center = to_mpfr(np.eye(n)), to_mpfr(np.zeros(n))
        step, beta = map(gmpy2.mpfr, central_cut(n))

        def cut(g):
            p = to_mpfr(g).dot(factor)
            xi = p / gmpy2.sqrt(p.dot(p))
            axis = factor.dot(xi)
            center[:] -= axis * step
            factor[:] += np.outer(axis * (beta - 1), xi)

        measure(benchmark, cut, n, precision)
    assert all(map(gmpy2.is_regular, center))


@pytest.mark.parametrize("n", PEER_SIZES)
@pytest.mark.parametrize("precision", LONG_TIERS)
def test_arb_mat(benchmark, precision, n):
    flint = pytest.importorskip("flint")
    with flint.ctx.workprec(BITS[precision]):
        factor, center = flint.arb_mat(np.eye(n).tolist()), flint.arb_mat(n, 1)
        step, beta = map(flint.arb, central_cut(n))

        def cut(g):
            nonlocal factor, center
            p = flint.arb_mat([g.tolist()]) * factor
            # Only midpoints are passed on, or the balls would swell until no digit was left.
            xi = (p / (p * p.transpose())[0, 0].sqrt()).mid()
            axis = (factor * xi.transpose()).mid()
            center -= axis * step
            factor += (axis * (beta - 1)) * xi

        measure(benchmark, cut, n, precision)
    assert all(entry.is_finite() for entry in center.entries())
