"""A fixed matrix times vectors above float64, against exact products."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gmpy2 import mpfr

import fastellipsoid as fe
from fastellipsoid._backends.registry import backend_for
from fastellipsoid._core.numbers import Numbers

EXACT = Numbers(2000)


def sample(backend, kind, shape, seed):
    source = np.random.default_rng(seed)
    values = backend.numbers.array(source.normal(size=shape))
    if kind == "short":
        return values
    if kind == "sparse":
        return values * (source.random(shape) < 0.02) / 3
    if kind == "zero":
        return values * 0
    least, most = {"long": (0, 1), "graded": (-180, 180), "wild": (-5000, 5000)}.get(
        kind, (-9010, -9000)
    )
    return values / 3 * mpfr(2) ** source.integers(least, most, shape).astype(object)


def products(operator, x, y):
    forward, backward = np.empty(len(y), object), np.empty(len(x), object)
    operator.times(x, forward)
    operator.transposed_times(y, backward)
    return forward, backward


@pytest.mark.parametrize("vectors", ["short", "long", "zero", "graded", "tiny", "wild"])
@pytest.mark.parametrize("data", ["short", "long", "sparse", "zero", "graded", "tiny", "wild"])
def test_each_entry_is_accurate(backend, data, vectors):
    matrix = sample(backend, data, (19, 10), 0)
    x, y = sample(backend, vectors, 10, 1), sample(backend, vectors, 19, 2)
    assert_accurate(backend, matrix, x, y)


def assert_accurate(backend, matrix, x, y):
    forward, backward = products(backend.operator(matrix, None), x, y)
    allowed = 16 * backend.numbers.eps
    with EXACT.context():
        assert (abs(forward - matrix.dot(x)) <= allowed * abs(matrix).dot(abs(x))).all()
        assert (abs(backward - y.dot(matrix)) <= allowed * abs(y).dot(abs(matrix))).all()
    assert {entry.precision for entry in (*forward, *backward)} == {backend.bits}


def test_the_smallest_entry_and_factor_meet_without_underflow(backend):
    small = mpfr(2) ** -373 / 3 * 2
    vector = np.array([mpfr(1), small])
    forward, _ = products(backend.operator(np.diag(vector) * mpfr(1), None), vector, vector)
    assert abs(forward[1] / (small * small) - 1) <= 16 * backend.numbers.eps


def test_rows_floats_and_views(backend):
    operator = backend.operator(backend.numbers.array([[1, 2], [3, 4], [5, 6]]), None)
    out = backend.numbers.zeros(6)
    operator.times(np.array([1.0, -2.0]), out[::2])
    assert out.tolist() == [-3, 0, -5, 0, -7, 0]
    operator.row(1, out[:2])
    assert out[:2].tolist() == [3, 4]


def test_a_matrix_without_rows(backend):
    out = backend.numbers.zeros(2) + 1
    backend.operator(backend.numbers.zeros((0, 2)), None).transposed_times(out[:0], out)
    assert out.tolist() == [0, 0]


def test_infinity_is_passed_on(backend):
    operator = backend.operator(backend.numbers.array([[1, 2], [3, -4]]), None)
    x = np.array([mpfr(1), mpfr("inf")])
    assert products(operator, x, x)[0].tolist() == [np.inf, -np.inf]


def test_the_thread_count_changes_no_bit(backend):
    matrix = sample(backend, "long", (45, 37), 0)
    x, y = sample(backend, "long", 37, 1), sample(backend, "long", 45, 2)
    one, two = (np.concatenate(products(backend.operator(matrix, t), x, y)) for t in (1, 2))
    assert (one == two).all()


@pytest.mark.parametrize("precision", ["dd", 256])
def test_callers_in_several_threads_do_not_mix(precision):
    numbers, function = backend_for(precision).numbers, fe.Norm(np.ones((60, 60)), 0, 1)

    def value(k):
        return function(numbers.array(np.full(60, k)))[0]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(value, range(40))) == [3600 * k for k in range(40)]


@pytest.mark.parametrize("precision", [(53, True), (300, True), (1100, True)], indirect=True)
@pytest.mark.parametrize("vectors", ["short", "long", "zero", "graded", "wild"])
@pytest.mark.parametrize("data", ["short", "long", "graded", "tiny"])
def test_each_entry_is_accurate_by_slices(backend, data, vectors):
    matrix = sample(backend, data, (35, 17), 0)
    matrix[3] *= 0
    x, y = sample(backend, vectors, 17, 1), sample(backend, vectors, 35, 2)
    assert_accurate(backend, matrix, x, y)


@pytest.mark.parametrize("takes_signs", [True, False])
@pytest.mark.parametrize("vectors", ["long", "zero", "graded", "tiny", "wild"])
@pytest.mark.parametrize("data", ["short", "graded", "tiny"])
@pytest.mark.parametrize("precision", [("dd", True), ("qd", True)], indirect=True)
def test_a_misfit_that_stays_in_limbs(backend, data, vectors, takes_signs):
    matrix, b = sample(backend, data, (19, 10), 0), sample(backend, data, 19, 2)
    x, pulled = sample(backend, vectors, 10, 1), backend.numbers.zeros(10)
    total = backend.operator(matrix, None).misfit(b, takes_signs).pull(x, pulled)
    allowed = 32 * backend.numbers.eps
    with EXACT.context():
        residuals, terms = matrix.dot(x) - b, abs(matrix).dot(abs(x)) + abs(b)
        weights, sizes = (np.sign(residuals), terms**0) if takes_signs else (residuals, terms)
        assert abs(total - weights.dot(residuals)) <= allowed * sizes.dot(terms)
        assert (abs(pulled - weights.dot(matrix)) <= allowed * sizes.dot(abs(matrix))).all()
