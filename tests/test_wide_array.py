"""NumPy code with its own subgradient keeps its digits above float64."""

import pickle
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
import scipy.sparse

import fastellipsoid as fe
from fastellipsoid._autodiff.wide import products
from fastellipsoid._autodiff.wide.array import WideArray

RANDOM = np.random.default_rng(0)
A, B = np.array([[1.1, 2.3], [3.7, -1.9], [1.3, 0.7]]), np.array([1, 2, 3])


def wide(values):
    return np.array([gmpy2.mpfr(v) / 3 for v in values]).view(WideArray)


def rational(array):
    return np.frompyfunc(gmpy2.mpq, 1, 1)(np.asarray(array).astype(object))


def log_mean_exp(x):
    return np.log(np.exp(x).mean()) - x.mean(), np.exp(x) / np.exp(x).sum() - 0.5


def mixed_libraries(x):
    length = np.sqrt(1 + x @ x)
    return length + gmpy2.exp(x[0]) - x[0], x / length + [gmpy2.expm1(x[0]), 0]


def top_eigenvalue(x):
    values, vectors = np.linalg.eigh(np.diag([1, -1]) * x[0] + [[0, 1], [1, 0]])
    return values[-1] + x[1] ** 2, [vectors[:, -1] ** 2 @ [1, -1], 2 * x[1]]


def sparse_squares(x):
    matrix = scipy.sparse.csr_array(A)
    return (matrix @ x) @ (matrix @ x), 2 * matrix.T @ (matrix @ x)


@pytest.mark.parametrize(
    ("fun", "least"),
    [
        (lambda x: ((np.exp(x) - x).sum(), np.exp(x) - 1), 2),
        (
            lambda x: ((x + 9 - 9 * np.log(x + 9) + 9 * np.log(x * 0 + 9)).sum(), 1 - 9 / (x + 9)),
            18,
        ),
        (lambda x: (np.sqrt(x * x + 1).sum(), x / np.sqrt(x * x + 1)), 2),
        (lambda x: (np.linalg.norm(np.append(x, 3)), x / np.linalg.norm(np.append(x, 3))), 3),
        (log_mean_exp, 0),
        (mixed_libraries, 2),
        (top_eigenvalue, 1),
        (sparse_squares, 0),
    ],
)
def test_numpys_functions(fun, least):
    calls = []
    result = fe.minimize(lambda x: calls.append(1) or fun(x), [1, 2], 5, tol=1e-40)
    assert result.status == "optimal"
    assert result.lower_bound <= least and abs(result.fun - least) <= 1e-40 * max(1, least)
    assert result.nfev == len(calls)


@pytest.mark.parametrize(
    "slopes",
    [lambda r: np.sign(r) @ A, lambda r: A.T.dot(np.sign(r)), lambda r: (A.T * np.sign(r)).sum(1)],
)
def test_signs_times_float_data(slopes):
    result = fe.minimize(lambda x: (abs(A @ x - B).sum(), slopes(A @ x - B)), [0, 0], 10, tol=1e-50)
    # The first two residuals vanish at the minimum.
    (a, b), (c, d), last = rational(A)
    least = abs(last @ [d - 2 * b, 2 * a - c] / (a * d - b * c) - 3)
    assert result.status == "optimal"
    assert result.lower_bound <= least and abs(gmpy2.mpq(result.fun) - least) < 3e-50


def test_x_is_still_an_array_of_mpfr():
    def fun(x):
        assert isinstance(x, np.ndarray) and x.dtype == object
        assert {type(v) for v in (*x, x.sum(), x @ x, x.max(), np.dot(x, x), x.mean())} == {
            gmpy2.mpfr
        }
        assert (x > 9).dtype == bool and type(x.astype(float).sum()) is np.float64
        assert repr(x).startswith("array([mpfr(")
        assert list(pickle.loads(pickle.dumps(x))) == list(x)
        alias = x
        alias -= 1
        return x @ x, 2 * x

    result = fe.minimize(fun, [0, 0], 5, tol=1e-20)
    assert result.status == "optimal" and type(result.x) is np.ndarray


@pytest.mark.parametrize("bits", [53, 106, 212, 300])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64, bool])
def test_products_with_data_that_changes_in_place(bits, dtype, monkeypatch):
    monkeypatch.setattr(products, "_OPERATORS", products._Operators())
    matrix = (RANDOM.normal(size=(40, 9)) * 3).round(5).astype(dtype)
    with gmpy2.context(precision=bits):
        x, y = wide(RANDOM.normal(size=9)), wide(RANDOM.normal(size=40))
        for _ in range(3):
            pairs = [
                (matrix @ x, matrix, x),
                (y @ matrix, matrix.T, y),
                (np.dot(matrix.T, y), matrix.T, y),
            ]
            for product, left, right in pairs:
                error = abs(rational(product) - rational(left) @ rational(right))
                assert (
                    error <= 2.0 ** (6 - bits) * abs(rational(left)) @ abs(rational(right))
                ).all()
                assert {v.precision for v in product} == {bits}
            matrix[1, 1:3] = matrix[1, 2], not matrix[1, 1]


def test_products_that_kernels_cannot_take():
    with gmpy2.context(precision=106):
        matrix, x = np.ones((40, 9)), wide(range(9))
        assert set((matrix.astype(int) * (2**60 + 1)) @ (0 * x + 1)) == {9 * (2**60 + 1)}
        assert set(matrix.astype(int) @ np.full_like(x, Fraction(1, 7))) == {Fraction(9, 7)}
        assert set(matrix @ (x + np.inf)) == set((matrix * np.inf) @ (x + 1)) == {np.inf}
        with pytest.raises(ValueError, match="mismatch"):
            matrix @ x[1:]
