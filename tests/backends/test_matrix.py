"""`Matrix` in every tier."""

import copy
import operator
import pickle
from decimal import Decimal
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
from gmpy2 import mpfr, mpq

import fastellipsoid as fe
from fastellipsoid import Matrix
from fastellipsoid._backends import registry
from fastellipsoid._backends.dense import Striping
from fastellipsoid._jit.pool import pool_functions

TIERS = "float64", "dd", "qd", 256
exact = np.frompyfunc(mpq, 1, 1)


def sample(rows, columns, precision, seed=0, **settings):
    numerators = np.random.default_rng(seed).integers(-999, 999, (rows, columns))
    return Matrix(exact(numerators.astype(object)) / 7, precision, **settings)


def assert_arithmetic_is_accurate(precision):
    a, b, c = (sample(9, columns, precision, seed) for seed, columns in enumerate((11, 11, 9)))
    x, y, z = (exact(matrix.to_numpy()) for matrix in (a, b, c))
    assert a + b == Matrix(x + y, precision)
    assert a - b == Matrix(x - y, precision)
    assert a * 3 == 3 * a == np.float64(3) * a == Matrix(x * 3, precision)
    assert -a == Matrix(-x, precision)
    assert Matrix(x.T, precision) == a.T
    assert Matrix.identity(9, precision) @ a == a
    allowed = mpq(16, 2 ** registry.backend_for(precision).bits) * abs(z).dot(abs(x))
    assert (abs(exact((c @ a).to_numpy()) - z.dot(x)) <= allowed).all()


def test_arithmetic_in_the_long_tiers(precision):
    assert_arithmetic_is_accurate(precision)


@pytest.mark.parametrize("bits", [53, 256, 1000])
@pytest.mark.parametrize("spread", [0, 20, 3000])
def test_each_entry_of_a_large_product_is_accurate_whatever_the_threads(bits, spread):
    random = np.random.default_rng(bits)

    def graded(*shape):
        powers = mpq(2) ** random.integers(-spread, spread + 1, shape).astype(object)
        return Matrix(exact(sample(*shape, bits).to_numpy()) * powers, bits, threads=2)

    a, b = graded(9, 40), graded(40, 19)
    a[2], b[:, 5] = 0, 0
    x, y, product = exact(a.to_numpy()), exact(b.to_numpy()), a @ b
    errors = abs(exact(product.to_numpy()) - x.dot(y))
    assert (errors <= mpq(16, 2**bits) * abs(x).dot(abs(y))).all()
    assert Matrix(a, bits, threads=1) @ b == product


def test_a_product_by_slices_is_exact_where_its_terms_cancel():
    whole = np.random.default_rng(0).integers(-99, 99, (12, 12)).astype(object)
    left = np.hstack([whole * 2**40 + 1, -whole * 2**40])
    right = np.vstack([whole * 3**120 - 1] * 2)
    assert Matrix(left, 256) @ Matrix(right, 256) == Matrix(left.dot(right), 256)


def test_arithmetic_in_float64():
    assert_arithmetic_is_accurate("float64")


@pytest.mark.parametrize("bits", [53, 90])
def test_a_backend_that_gives_only_its_bits_has_matrices(monkeypatch, bits):
    monkeypatch.setattr(registry, "_factories", dict(registry._factories))
    fe.register_backend("guest", type("Guest", (fe.Backend,), {"bits": bits}))
    assert_arithmetic_is_accurate("guest")


def test_input_never_passes_through_float(precision):
    tenth = [["0.1", Fraction(1, 10), Decimal("0.1"), mpq(1, 10), mpfr("0.1", 999), "1/10"]]
    bits = registry.backend_for(precision).bits
    assert set(Matrix(tenth, precision)[0]) == {mpfr("0.1", bits)}
    assert Matrix([[1]], precision) * "0.1" == Matrix([["0.1"]], precision)
    assert Matrix([[2**80 + 1, 0.5]], precision)[0, 0] == mpfr(2**80 + 1, bits)
    assert isinstance(Matrix([[1]], precision)[0, 0], mpfr)


def test_entries_of_any_range(precision):
    big, small = mpq(2) ** 5000, mpq(2) ** -5000
    spread = Matrix([[big, 0], [0, small]], precision)
    assert spread @ spread == Matrix([[big**2, 0], [0, small**2]], precision)
    assert Matrix([[small, small]], precision) @ Matrix([[big], [big]], precision) == Matrix([[2]])


@pytest.mark.parametrize("tier", TIERS)
def test_threads_and_stripes_change_no_bit(tier):
    def results(**settings):
        a, b = sample(21, 13, tier, **settings), sample(21, 13, tier, seed=1)
        return [a + b, a - b, a * "0.3", a @ b.T]

    assert results(threads=1) == results(threads=2) == results(threads=3, min_stripe=9) == results()


def test_no_stripe_is_smaller_than_asked(monkeypatch):
    pool_functions()
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 8)
    monkeypatch.setattr("numba.get_num_threads", lambda: 8)
    assert Striping(4).edges(10, 0.0).tolist() == [0, 2, 5, 7, 10]
    assert Striping(4, least_rows=4).edges(10, 0.0).tolist() == [0, 5, 10]
    assert Striping(4, least_rows=99).edges(10, 0.0).tolist() == [0, 10]
    assert [len(Striping().edges(100, time)) - 1 for time in (1.0, 1e6)] == [1, 8]


def test_settings_can_be_changed_and_pass_to_results():
    a = Matrix([[1]], "dd")
    a.threads, a.min_stripe = 2, 5
    result = (a + Matrix([[1]], "dd")).T
    assert (result.precision, result.threads, result.min_stripe) == ("dd", 2, 5)


@pytest.mark.parametrize("tier", TIERS)
def test_indexing_and_assignment(tier):
    a = Matrix([[1, 2, 3], [4, 5, 6]], tier)
    assert (a.shape, len(a), a[1, 0], a[-1, -1]) == ((2, 3), 2, 4, 6)
    assert (a[0].tolist(), a[:, 1].tolist()) == ([1, 2, 3], [2, 5])
    block, duplicate = a[:, 1:], copy.copy(a)
    a.to_numpy()[0, 0] = a[0][0] = 99
    a[0, 1], a[1] = "1/3", [7, 8, 9]
    assert a == a * 1 == Matrix([[1, "1/3", 3], [7, 8, 9]], tier)
    a[:, 1:] = block
    assert Matrix([[1, 2, 3], [7, 5, 6]]) == a.T.T
    assert (block, duplicate) == (Matrix([[2, 3], [5, 6]]), Matrix([[1, 2, 3], [4, 5, 6]]))
    with pytest.raises(IndexError):
        a[2, 0]


def test_equality_is_of_exact_values():
    assert Matrix([[0.5]]) == Matrix([[0.5]], "qd")
    assert Matrix([["0.1"]]) != Matrix([["0.1"]], "qd")
    assert Matrix([[1, 1]]) != Matrix([[1], [1]])
    assert Matrix([[1]]) != 1


def test_conversion_between_tiers():
    third = Matrix([["1/3"]], 256)
    assert Matrix(third, "dd") == Matrix([["1/3"]], "dd")
    assert Matrix(third)[0, 0] == np.asarray(third, float)[0, 0] == 1 / 3


def test_printing():
    a = Matrix([["1/3", "-2e-400"], ["10.5", "2/3"]], "qd")
    assert a.to_string(3) == f"{a:.3}" == "[[0.333  -2e-400]\n [ 10.5    0.667]]"
    assert "0." + "3" * 50 + " " in a.to_string(50)
    assert "0." + "3" * 63 + " " in str(a)
    assert f"{Matrix([[0.125, 2]]):.2e}" == "[[1.25e-01  2.00e+00]]"
    assert "precision='qd'" in repr(a)
    assert repr(Matrix.identity(40)) == "<Matrix of 40 × 40, precision='float64'>"


@pytest.mark.parametrize("tier", TIERS)
def test_the_callers_context_neither_matters_nor_changes(tier):
    def work():
        a = sample(3, 3, tier, threads=2, min_stripe=2)
        a[0, 0] = "1e-300"
        b = pickle.loads(pickle.dumps((a @ a.T - a) * "1e100" + a))
        assert (b.precision, b.threads, b.min_stripe) == (tier, 2, 2)
        return b, str(b), Matrix(b), np.asarray(b, float).tolist(), b == a

    wanted = work()
    with gmpy2.context(precision=5, round=gmpy2.RoundUp, emin=-9, emax=9, trap_inexact=True):
        before = repr(gmpy2.get_context())
        found = work()
        assert repr(gmpy2.get_context()) == before
    assert found == wanted


WIDE, SQUARE = Matrix([[1, 2, 3]]), Matrix.identity(2)


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (lambda: Matrix([[1, 2], [3]]), ValueError, "rows of one length"),
        (lambda: Matrix([1, 2]), ValueError, "must be a matrix"),
        (lambda: Matrix([[]]), ValueError, "must hold a number"),
        (lambda: Matrix([[np.nan]]), ValueError, "NaN"),
        (lambda: Matrix([[1j]]), TypeError, "real number"),
        (lambda: Matrix([["1e400"]]), ValueError, "float64's range"),
        (lambda: Matrix([[1]], "auto"), ValueError, "name a precision"),
        (lambda: Matrix([[1]], threads=0), ValueError, "threads"),
        (lambda: Matrix([[1]], min_stripe=0), ValueError, "min_stripe"),
        (lambda: Matrix.identity(0), ValueError, "at least 1"),
        (lambda: WIDE + SQUARE, ValueError, r"add matrices of shape \(1, 3\) and \(2, 2\)"),
        (lambda: WIDE @ SQUARE, ValueError, "multiply matrices of shape"),
        (lambda: SQUARE - Matrix(SQUARE, "dd"), ValueError, "precision 'float64' and 'dd'"),
        (lambda: SQUARE * SQUARE, TypeError, "A @ B"),
        (lambda: SQUARE @ np.eye(2), TypeError, "make a Matrix"),
        (lambda: SQUARE + 1, TypeError, "unsupported operand"),
        (lambda: SQUARE * "two", ValueError, "the factor must be a number"),
        (lambda: operator.setitem(SQUARE, (0, 0), np.inf), ValueError, "finite"),
        (lambda: SQUARE.to_string(0), ValueError, "digits"),
        (lambda: f"{SQUARE:>9}", ValueError, "formats such as"),
    ],
)
def test_bad_input_names_its_cause(action, error, message):
    with pytest.raises(error, match=message):
        action()
