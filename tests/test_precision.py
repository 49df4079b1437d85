"""Digits beyond float64: reached where they can be, and never claimed where they are not."""

import decimal
import math
import re

import gmpy2
import mpmath
import numpy as np
import pytest
import scipy.special

import fastellipsoid as fe
from fastellipsoid._problem.user.digits import bits_in_use
from tests import compiled
from tests.known import FAMILIES, Planted


def solve(problem, **options):
    return fe.minimize(problem, problem.x0, problem.radius, **options)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("precision", "tol"),
    [("dd", 1e-25), ("qd", 1e-55), (512, 1e-100), ("auto", 1e-80), ("auto", "1e-400")],
)
def test_planted_families(family, precision, tol):
    problem = Planted(family, 3 if tol == "1e-400" else 5)
    result = solve(problem, precision=precision, tol=tol)
    assert result.status == "optimal"
    assert result.lower_bound <= 0
    assert problem.true_value(result.x) <= gmpy2.mpfr(tol)
    assert {type(n) for n in (*result.x, result.fun, result.lower_bound, result.gap)} == {
        gmpy2.mpfr
    }


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_auto_widens_the_matrix_only_where_it_must(family):
    result = solve(Planted(family, 4), method="ellipsoid", tol=1e-60)
    assert (result.precision == "float64") == (family in ("sharp", "smooth"))


@pytest.mark.slow
def test_widening_does_not_restart():
    problem = Planted("mixed", 4)
    auto, fixed = (
        solve(problem, method="ellipsoid", tol=1e-60, precision=p) for p in ("auto", 320)
    )
    assert auto.nit == pytest.approx(fixed.nit, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["sharp", "mixed", "flat"])
@pytest.mark.parametrize(("precision", "digits"), [("float64", 16), ("dd", 32), (160, 48)])
def test_a_fixed_tier_gives_up_promptly_and_says_what_to_try(family, precision, digits):
    problem = Planted(family, 4)
    result = solve(problem, precision=precision, tol=1e-70)
    assert result.status == "precision_limit"
    assert (
        result.lower_bound <= 0 <= problem.true_value(result.x) <= result.gap < 10.0 ** (7 - digits)
    )
    assert result.nit < 4.6 * 4**2 * digits
    advice = result.message.rpartition("precision=")[2].strip("'.")
    assert solve(problem, precision=advice, tol=1e-70).status == "optimal"


def cosh_like(exp):
    """exp(x₀) − 2x₀ + |x₁ − 1/3|, whose minimum is 2 − 2·log 2."""

    def leaky(x):
        kink = 3 * x[1] - 1
        return exp(x[0]) - 2 * x[0] + abs(kink), [exp(x[0]) - 2, 3 * np.sign(kink)]

    return leaky


def as_float(fun):
    def leaky(x):
        value, gradient = fun(x)
        return float(value), gradient

    return leaky


def rounding_x(fun):
    def leaky(x):
        return fun(np.array([gmpy2.mpfr(float(entry)) for entry in x]))

    return leaky


@pytest.mark.parametrize(("precision", "tol"), [("dd", 1e-25), ("auto", 1e-40), (400, 1e-100)])
@pytest.mark.parametrize(
    "fun", [cosh_like(math.exp), as_float(cosh_like(gmpy2.exp)), rounding_x(cosh_like(gmpy2.exp))]
)
def test_a_function_that_drops_to_float64_earns_no_digits(fun, precision, tol):
    result = fe.minimize(fun, [0, 0], 3, precision=precision, tol=tol)
    assert result.status == "precision_limit"
    assert "the objective (leaky), which drops to float64" in result.message
    with gmpy2.context(precision=999):
        assert 0 <= 2 - 2 * gmpy2.log(2) - result.lower_bound < 1e-11


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("leak", [as_float, rounding_x])
def test_a_minimum_of_zero_does_not_hide_the_drop(family, leak):
    problem = Planted(family, 3)
    result = fe.minimize(leak(problem), problem.x0, problem.radius, tol=1e-40)
    assert result.status == "precision_limit"
    assert result.lower_bound <= 0


def test_a_constraint_that_drops_to_float64_earns_no_digits():
    def above_exp(x):
        return math.exp(x[0]) - x[1], [math.exp(x[0]), -1]

    result = fe.minimize(
        lambda x: (x[1] - 2 * x[0], [-2, 1]), [0, 3], 5, constraints=above_exp, tol=1e-40
    )
    assert result.status == "precision_limit"
    assert "constraint 0 (above_exp)" in result.message
    with gmpy2.context(precision=999):
        assert result.lower_bound <= 2 - 2 * gmpy2.log(2)


def test_exact_floats_are_fine():
    def fun(x):
        value = abs(3 * x - 1).sum()
        return max(0.0, value), 3 * np.sign(3 * x - 1).astype(float)

    assert fe.minimize(fun, [0, 0], 3, tol=1e-60).status == "optimal"
    assert fe.minimize(cosh_like(gmpy2.exp), [0, 0], 3, tol=1e-60).status == "optimal"


def test_a_function_cannot_change_the_solvers_context():
    def careless(x):
        answer = cosh_like(gmpy2.exp)(x)
        gmpy2.get_context().precision = 20
        return answer

    assert fe.minimize(careless, [0, 0], 3, tol=1e-30).status == "optimal"


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (scipy.special.i0(x).sum(), scipy.special.i1(x)),
        lambda x: compiled.chain(x),
    ],
)
def test_a_call_that_cannot_take_mpfr_is_told_what_to_write(fun):
    with pytest.raises(fe.OracleError, match=r"cannot take mpfr.*gmpy2\.exp"):
        fe.minimize(fun, [1, 2], 3, precision="dd")


def test_a_compiled_function_above_float64_is_told_what_to_write():
    with pytest.raises(TypeError, match=r"njit.*py_func"):
        fe.minimize(compiled.chain, [1, 2], 3, tol=1e-30)


class TextbookShape(fe.Shape):
    def __init__(self, center, eps):
        self.center, self.eps, self.B = center, eps, np.eye(len(center)) + 0 * center

    def project(self, g):
        p = g @ self.B
        width = (p @ p) ** 0.5
        self.xi = p / width
        return width

    def axis(self, out):
        out[:] = self.B @ self.xi

    def dilate(self, beta):
        self.B += np.outer(self.B @ self.xi, self.xi) * (beta - 1)

    def factor(self):
        return self.B.copy()

    def load(self, factor):
        self.B = factor


@pytest.mark.parametrize(("bits", "tol"), [(53, 1e-9), (150, 1e-35)])
def test_a_backend_registered_from_outside(bits, tol):
    class Textbook(fe.Backend):
        def shape(self, center, threads):
            return TextbookShape(center, 2.0 ** (1 - bits))

    Textbook.bits = bits
    fe.register_backend(name := f"textbook{bits}", Textbook)
    assert name in fe.available_backends()
    problem = Planted("mixed", 4)
    result = solve(problem, precision=name, tol=tol, bounds=(-1, 1))
    assert (result.status, result.precision) == ("optimal", name)
    assert result.lower_bound <= 0 <= problem.true_value(result.x) <= tol


@pytest.mark.parametrize("name", ["auto", "dd", "128"])
def test_built_in_names_are_reserved(name):
    with pytest.raises(ValueError, match="reserved"):
        fe.register_backend(name, fe.Backend)


def test_a_start_at_the_minimum_does_not_hide_the_drop():
    def leaky(x):
        return math.cosh(x[0]) + math.cosh(x[1]) + 0 * x[0], [math.sinh(x[0]), math.sinh(x[1])]

    line = fe.LinearConstraint([1, 1], 1, 1)
    assert fe.minimize(leaky, [0, 0], 3, constraints=line, tol=1e-40).status == "precision_limit"


def tilted(x, exp):
    """Least at (log 2, 1/3)."""
    return exp(x[0]) - 2 * x[0] + abs(3 * x[1] - 1), [exp(x[0]) - 2, 3 if 3 * x[1] > 1 else -3]


def in_float32(x):
    return tilted(x.astype(np.float32), np.exp)


def in_bits(x):
    with gmpy2.context(precision=100):
        return tilted(x, gmpy2.exp)


def in_decimals(x):
    with decimal.localcontext(prec=30):
        return tilted([+decimal.Decimal(str(entry)) for entry in x], decimal.Decimal.exp)


@pytest.mark.parametrize(
    ("fun", "tol", "words", "digits"),
    [
        (in_float32, 1e-10, "computes in float32", 4),
        (in_float32, 1e-30, "computes in float32", 4),
        (as_float(in_float32), 1e-10, "computes in float32", 4),
        (as_float(in_float32), 1e-30, "computes in float32", 4),
        (lambda x: in_float32(x)[0], 1e-10, "computes in float32", 4),
        (cosh_like(math.exp), 1e-30, "drops to float64", 13),
        (in_bits, 1e-50, "computes with about 30 digits", 26),
        (in_decimals, 1e-50, "computes with about (29|30) digits", 26),
        (in_decimals, 1e-32, "computes with about (29|30) digits", 26),
    ],
)
def test_a_function_with_fewer_digits_is_told_the_tol_it_can_reach(fun, tol, words, digits):
    result = fe.minimize(fun, [0, 0], 3, tol=tol)
    assert result.status == "precision_limit"
    assert re.search(words, result.message)
    reach = float(re.search(r"can reach about tol=(1e-\d+)", result.message)[1])
    again = fe.minimize(fun, [0, 0], 3, tol=reach)
    assert reach <= 10.0**-digits and again.status == "optimal"
    with gmpy2.context(precision=999):
        assert max(result.lower_bound, again.lower_bound) <= 2 - 2 * gmpy2.log(2)


def test_terms_that_cancel_are_not_taken_for_float32():
    def fun(x):
        value, slopes = tilted(x, np.exp)
        return (value + 1e9) - 1e9, slopes

    result = fe.minimize(fun, [0, 0], 3, tol=1e-10)
    assert result.status == "precision_limit" and "float32" not in result.message


def test_the_digits_of_mpmath_are_read_from_its_numbers():
    with mpmath.workprec(100):
        third = mpmath.mpf(1) / 3
    assert bits_in_use(third) == 100
