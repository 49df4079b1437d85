"""Numbers, arrays and tables of other libraries are read exactly, and never as something else."""

import subprocess
import sys
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy

import fastellipsoid as fe
from fastellipsoid._core.numbers import exact, exact_array, negated
from tests.foreign import JaxArray, Tensor

LONG = Fraction(2**150 + 1, 2**152)

with mpmath.workprec(200):
    LONG_MPF = mpmath.mpf(LONG.numerator) / LONG.denominator
    NEGATIVE_MPF = -LONG_MPF


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        (LONG_MPF, LONG),
        (NEGATIVE_MPF, -LONG),
        (mpmath.mpf(2) ** 5000, 2**5000),
        (mpmath.mpf(0), 0),
        (-mpmath.inf, -np.inf),
        (sympy.Rational(-1, 3), Fraction(-1, 3)),
        (sympy.Integer(10**30 + 1), 10**30 + 1),
        (sympy.Float(sympy.Rational(LONG), 80), LONG),
        (sympy.oo, np.inf),
        (Tensor(np.float32(0.1), requires_grad=True), Fraction(13421773, 2**27)),
        (Tensor(2**60 + 1), 2**60 + 1),
        (Tensor(0.375, is_bfloat=True), Fraction(3, 8)),
        (JaxArray(np.float32(0.1)), Fraction(13421773, 2**27)),
    ],
    ids=lambda item: type(item).__name__,
)
def test_numbers(number, expected):
    assert exact(number, "it") == expected
    assert exact_array([number, 0.5], "it", finite=False).tolist() == [expected, 0.5]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (mpmath.matrix([[1, LONG_MPF], [3, 4]]), [[1, LONG], [3, 4]]),
        (sympy.Matrix([[1, sympy.Rational(1, 3)], [3, 4]]), [[1, Fraction(1, 3)], [3, 4]]),
        (pd.DataFrame({"a": [2**60 + 1, 3], "b": [0.5, 4]}), [[2**60 + 1, 0.5], [3, 4]]),
        (pd.DataFrame({"dtype": [1, 3], "toarray": [2, 4]}), [[1, 2], [3, 4]]),
        (pd.Series([2**60 + 1, 3], index=[1, 0], dtype="Int64"), [2**60 + 1, 3]),
        (Tensor([[1.5, 2], [3, 4]], requires_grad=True), [[1.5, 2], [3, 4]]),
        (Tensor([1.5, 2], is_bfloat=True), [1.5, 2]),
        ([Tensor([1.5, 2], requires_grad=True), [3, 4]], [[1.5, 2], [3, 4]]),
        (JaxArray([[2**60 + 1, 2]]), [[2**60 + 1, 2]]),
        (np.ma.array([1.5, 2]), [1.5, 2]),
    ],
    ids=lambda item: type(item).__name__,
)
def test_arrays(values, expected):
    assert exact_array(values, "it").tolist() == expected


@pytest.mark.parametrize(
    ("values", "error", "cause"),
    [
        (sympy.sqrt(2), TypeError, "evalf"),
        (sympy.Symbol("x"), TypeError, "real number"),
        (mpmath.mpc(1, 1), TypeError, "real number"),
        (mpmath.iv.mpf([1, 2]), TypeError, "real number"),
        (mpmath.nan, ValueError, "NaN"),
        (mpmath.mpf(2) ** 10**10, ValueError, "exponent"),
        (np.ma.array([1, 2], mask=[0, 1]), ValueError, "masked"),
        (np.array([5], "timedelta64[ns]"), TypeError, "timedelta64"),
        (pd.Series([1, None], dtype="Int64"), ValueError, "NaN"),
        ({0: 1.5, 1: 2.5}, TypeError, "dict"),
        ({1.5, 2.5}, TypeError, "set"),
    ],
    ids=lambda item: type(item).__name__,
)
def test_what_has_no_exact_reading_is_refused(values, error, cause):
    with pytest.raises(error, match=cause):
        exact_array(values, "it")


@pytest.mark.parametrize("quarter", [mpmath.mpf(1) / 4, sympy.Rational(1, 4), Tensor(0.25)])
def test_as_data_start_and_tolerance(quarter):
    result = fe.minimize(fe.Norm([[1]], [quarter], 1), [quarter], 1, tol=mpmath.mpf(10) ** -30)
    assert result.status == "optimal" and abs(result.x[0] - 0.25) <= 1e-30


def test_a_function_written_in_mpmath_keeps_its_digits():
    def fun(x):
        with mpmath.workdps(80):
            numerator, denominator = x[0].as_integer_ratio()
            t = mpmath.mpf(numerator) / denominator
            return mpmath.exp(t) - t, [mpmath.exp(t) - 1]

    result = fe.minimize(fun, [1], 3, tol=1e-40)
    assert result.status == "optimal" and result.lower_bound <= 1 and result.fun - 1 <= 1e-40


def test_negating_rounds_nothing_and_hides_no_short_float():
    third = gmpy2.mpfr(Fraction(1, 3), 300)
    assert gmpy2.mpq(negated(third)) == -gmpy2.mpq(third) and negated(third).precision == 300
    assert negated(LONG_MPF) == NEGATIVE_MPF and negated(sympy.Rational(LONG)) == -LONG
    assert type(negated(np.float32(1))) is np.float32
    assert negated(np.array([1, 200], np.uint8)).tolist() == [-1, -200]


def test_none_of_them_is_imported():
    names = "{'mpmath', 'sympy', 'pandas', 'torch', 'jax', 'cvxpy'}"
    code = f"import sys, fastellipsoid as fe; fe.Norm([[1]]); assert not {names} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("kind", [JaxArray, lambda values: Tensor(values, requires_grad=True)])
def test_as_the_answers_of_functions(kind):
    def distance(x):
        return kind(abs(x - 5).sum()), kind(np.sign(x - 5))

    result = fe.minimize(distance, [0, 0], constraints=lambda x: (kind(x - 1), kind(np.eye(2))))
    assert result.fun == pytest.approx(8)
    assert fe.minimize_global(lambda x: distance(x)[0], [(0, 9)]).fun < 1e-3


def test_a_column_as_a_vector():
    fit = fe.Norm(mpmath.matrix([[1, 0], [0, 2]]), mpmath.matrix([3, 4]), 1)
    assert fit([0, 0])[0] == 7 and fit([3, 2])[0] == 0


@pytest.mark.parametrize(
    "bounds", [pd.DataFrame({0: [2, 3, 4], 1: [4, 9, 4]}), ([2, 3, 4], [4, 9, 4])]
)
def test_a_global_search_takes_a_table_or_two_arrays(bounds):
    result = fe.minimize_global(lambda x: abs(x - 5).sum(), bounds)
    assert result.x == pytest.approx([4, 5, 4], abs=0.05)


@pytest.mark.parametrize("precision", ["dd", 128])
@pytest.mark.parametrize("setting", [{"trap_inexact": True}, {"round": gmpy2.RoundUp}], ids=str)
def test_the_callers_gmpy2_context_changes_nothing(setting, precision):
    def answers():
        ellipsoid = fe.Ellipsoid(["0.1", 0], 3, precision=precision)
        ellipsoid.cut([Fraction(1, 7), 1])
        result = fe.minimize(fe.Norm([[3, 1], [1, 7]], ["0.1", 1], 1), [0, 0], precision=precision)
        matrix = fe.Matrix([["0.1", 3], [1, 7]], precision=precision)
        return [*ellipsoid.center, *result.x, result.lower_bound, (matrix @ matrix)[0, 0]]

    with gmpy2.context(**setting):
        under_setting = answers()
    assert under_setting == answers()
