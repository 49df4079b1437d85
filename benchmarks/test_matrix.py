"""`Matrix` sum and product, over size, tier and thread count, beside their peers."""

import functools
import operator

import gmpy2
import numpy as np
import pytest

import fastellipsoid as fe

BITS = {"float64": 53, "dd": 106, "qd": 212, 256: 256}
OPERATIONS = {"sum": operator.add, "product": operator.matmul}
CASES = [("sum", 50), ("sum", 200), ("product", 50), ("product", 100), ("product", 200)]
SLOWEST_PEER_CASES = [("product", 200)]  # seconds each

pytestmark = pytest.mark.benchmark(max_time=0.1, min_time=1e-3, min_rounds=3, warmup=False)


@functools.cache
def operands(n, precision):
    """Two matrices whose entries use all their bits."""
    rows = np.random.default_rng(0).normal(size=(2, n, n))
    return [(fe.Matrix(entries, precision) * "1/3").to_numpy() for entries in rows]


def measure(benchmark, operation, precision, function, *arguments):
    tier = precision if isinstance(precision, str) else f"{precision} bits"
    benchmark.group = f"Matrix {operation}, {tier}"
    return benchmark(function, *arguments)


def assert_corner(value, operation, n, precision):
    a, b = (entries.astype(float) for entries in operands(n, precision))
    assert float(value) == pytest.approx(OPERATIONS[operation](a, b)[0, 0])


@pytest.mark.parametrize(("operation", "n"), CASES)
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("precision", BITS)
def test_matrix(benchmark, precision, threads, operation, n):
    a, b = (fe.Matrix(entries, precision, threads) for entries in operands(n, precision))
    OPERATIONS[operation](a[:2, :2], b[:2, :2])  # compiles
    result = measure(benchmark, operation, precision, OPERATIONS[operation], a, b)
    assert_corner(result[0, 0], operation, n, precision)


@pytest.mark.parametrize(("operation", "n"), [c for c in CASES if c not in SLOWEST_PEER_CASES])
@pytest.mark.parametrize("precision", BITS)
def test_numpy_arrays(benchmark, precision, operation, n):
    """Above float64, object arrays of mpfr."""
    a, b = operands(n, precision)
    with gmpy2.context(precision=BITS[precision]):
        result = measure(benchmark, operation, precision, OPERATIONS[operation], a, b)
    assert_corner(result[0, 0], operation, n, precision)


@pytest.mark.parametrize(("operation", "n"), CASES)
@pytest.mark.parametrize("precision", ["dd", "qd", 256])
def test_arb_mat(benchmark, precision, operation, n):
    flint = pytest.importorskip("flint")

    def to_arb(value):
        mantissa, exponent = value.as_mantissa_exp()
        return flint.arb((int(mantissa), int(exponent)))

    function = operator.mul if operation == "product" else operator.add
    with flint.ctx.workprec(BITS[precision]):
        a, b = (flint.arb_mat(n, n, list(map(to_arb, x.flat))) for x in operands(n, precision))
        result = measure(benchmark, operation, precision, function, a, b)
    assert_corner(result[0, 0], operation, n, precision)
