"""Building, combining and calling the built-in functions."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
import scipy.sparse

import fastellipsoid as fe
from tests.known import squared_distance

X = np.array([3.0, -4.0])
LENGTH, LINE = fe.Norm(np.eye(2)), fe.MaxAffine([1, 2], 1)  # 5 and −6 at X

# A function, and its value and subgradient at X.
WORKED = [
    (fe.MaxAffine([[1, 0], [0, -2]], [0, 1]), 7, [0, -2]),
    (fe.Norm([[1, 1], [2, 0]], [0, 1], 1), 6, [1, -1]),
    (fe.Norm(np.eye(2), p="inf"), 4, [0, -1]),
    (LENGTH, 5, [0.6, -0.8]),
    (fe.Norm(np.eye(2), X), 0, [0, 0]),
    (fe.Quadratic([[2, 1], [1, 2]], [1, 0], -1), 15, [3, -5]),
    (fe.MaxEigenvalue(np.eye(2), [[[1, 0], [0, -1]], [[0, 1], [1, 0]]]), 6, [0.6, -0.8]),
    (fe.Max(LINE, LENGTH), 5, [0.6, -0.8]),
    (fe.Max(LINE, 0), 0, [0, 0]),
    (LENGTH + LINE, -1, [1.6, 1.2]),
    (np.float64(2) * LENGTH - 1, 9, [1.2, -1.6]),
    (LENGTH / 2 + "0.5", 3, [0.3, -0.4]),
    (sum([LENGTH, LENGTH, LINE]), 4, [2.2, 0.4]),
    (LENGTH - 2 * (LINE + 1), 15, [-1.4, -4.8]),
    (1 - fe.Quadratic(np.zeros((2, 2)), [1, 0]), -2, [-1, 0]),
    (-(0 * LENGTH + LINE), 6, [-1, -2]),
]


@pytest.mark.parametrize(("function", "value", "gradient"), WORKED, ids=repr)
def test_values_and_subgradients(function, value, gradient):
    found = function(X)
    assert (type(found[0]), found[1].dtype) == (float, np.float64)
    assert [found[0], *found[1]] == pytest.approx([value, *gradient], abs=1e-14)
    assert pickle.loads(pickle.dumps(function))(X)[0] == found[0]


@pytest.mark.parametrize(("function", "value", "gradient"), WORKED, ids=repr)
def test_mpfr_in_gives_mpfr_of_that_precision_out(function, value, gradient):
    found = function([gmpy2.mpfr(entry, 200) for entry in X])
    for number, wanted in zip([found[0], *found[1]], [value, *gradient], strict=True):
        assert number.precision == 200
        assert abs(gmpy2.mpq(number) - Fraction(str(wanted))) < 1e-57


def test_exact_input_stays_exact():
    function = Fraction(1, 3) * fe.MaxAffine([["0.1", Decimal("0.2")]], 10**30 + 1) + "1e-20"
    value, _ = function([gmpy2.mpfr(1, 300), gmpy2.mpfr(1, 300)])
    wanted = (Fraction(3, 10) - 10**30 - 1) / 3 + Fraction(1, 10**20)
    assert abs(gmpy2.mpq(value) - wanted) < 1e-58


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, scipy.sparse.coo_matrix])
def test_sparse_matrices(form):
    A, x = np.diag(np.arange(1.0, 11)), np.ones(10)
    assert fe.Norm(form(A), 0, 1)(x)[0] == 55
    assert fe.MaxAffine(form(A), 1)(x)[0] == 9
    assert fe.Quadratic(form(A))(x)[0] == 27.5
    assert fe.MaxEigenvalue(form(A), [form(A)])([1])[0] == pytest.approx(20)


def test_data_and_answers_are_copies():
    A = np.eye(2)
    function = fe.MaxAffine(A)
    A[:] = 0
    _, gradient = function([2, 1])
    assert function([1, 2])[0] == 2
    assert list(gradient) == [1, 0]


def test_threads_may_share_a_function():
    function, points = fe.Norm(np.ones((400, 100)), 0, 1), np.arange(200.0)
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda entry: function(np.full(100, entry))[0], points))
    assert values == list(40_000 * points)


def test_repr():
    function = 2 * fe.Max(LENGTH, 1) - LINE + fe.Quadratic(np.eye(2)) / 4 - 1
    assert repr(function) == (
        "2 * Max(Norm(2×2, p=2), 1) - MaxAffine(1×2) + 0.25 * Quadratic(2×2) - 1"
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda: -LENGTH,
        lambda: LINE - LENGTH,
        lambda: 1 - fe.MaxAffine(np.eye(2)),
        lambda: (LINE + LENGTH) / -2,
        lambda: -fe.Max(LINE, 0),
        lambda: LENGTH - squared_distance(0),
    ],
)
def test_a_combination_that_is_not_convex_is_refused(build):
    with pytest.raises(ValueError, match="not convex"):
        build()


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda: LENGTH * LINE, TypeError, "products of functions"),
        (lambda: LENGTH * math.inf, ValueError, "finite"),
        (lambda: LENGTH / 0, ZeroDivisionError, "by zero"),
        (lambda: LENGTH + np.ones(2), ValueError, "must be a number"),
        (lambda: LENGTH + None, TypeError, "real number"),
        (lambda: LENGTH + fe.Norm(np.eye(3)), ValueError, "2 variables with one of 3"),
        (lambda: fe.Max(), TypeError, "needs a built-in function"),
        (lambda: fe.Max([LENGTH, LINE]), TypeError, r"Max\(\*functions\)"),
        (lambda: fe.Norm(np.eye(2), 0, 3), ValueError, "p must be 1, 2 or inf"),
        (lambda: fe.Norm(np.eye(2), [1, 2, 3]), ValueError, "A has 2 rows"),
        (lambda: fe.MaxAffine([[1, math.nan]]), ValueError, "NaN"),
        (lambda: fe.MaxAffine(np.zeros((0, 2))), ValueError, "with entries"),
        (lambda: fe.Quadratic(np.eye(2), [1]), ValueError, "P has 2 rows"),
        (lambda: LENGTH([1, 2, 3]), ValueError, "takes 2 variables"),
        (lambda: fe.Norm([["1e400"]])([1]), ValueError, "range of float64"),
        (lambda: fe.Quadratic([[1]])([1e200]), fe.OracleError, "overflowed"),
    ],
)
def test_bad_input_names_its_cause(build, error, words):
    with pytest.raises(error, match=words):
        build()
