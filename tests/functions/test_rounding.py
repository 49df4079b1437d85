"""Each built-in function's account of its rounding is true, and is not far too cautious."""

import math
from fractions import Fraction

import gmpy2
import numpy as np
import pytest

import fastellipsoid as fe
from fastellipsoid._backends.tier import Tier
from tests.functions import reference
from tests.functions.reference import BITS, RESIDUAL_KINDS, long, residual_function, symmetric

PRECISIONS = ("float64", "dd", "qd", 150)
thirds = np.vectorize(lambda entry: Fraction(entry) / 3, otypes=[object])


def evaluated(function, x, precision):
    """The point in the tier's numbers, the value there, and the bound function."""
    tier = Tier.choose(precision, 0, None)
    with tier.numbers.context():
        bound, x = function.bind(tier, "f"), tier.numbers.array(thirds(3 * x + 1e-17))
        value = (bound if tier.numbers.wide else bound.compiled()).evaluate(x)
    return long(x), long([value])[0], bound


def allowance(bound, x, y):
    slopes, accuracy = abs(long(bound.slopes)), gmpy2.mpfr(bound.accuracy)
    return accuracy * (bound.roundings * (bound.size + slopes @ abs(x)) + 2 * slopes @ abs(y - x))


def check_account(function, truth, x, precision):
    """The value is right, and the cut holds along the direction in which it leans most."""
    x, value, bound = evaluated(function, x, precision)
    with gmpy2.context(precision=BITS):
        true_value, true_gradient = truth(x)
        assert abs(value - true_value) <= allowance(bound, x, x)
        gradient = long(bound.gradient)
        leaning = np.sign(gradient - true_gradient) * (abs(x) + abs(x).min())
        for length in (1e-12, 1, 1e9):
            y = x + leaning * length
            assert truth(y)[0] >= value + gradient @ (y - x) - allowance(bound, x, y)


def nasty_system(name):
    random = np.random.default_rng(1)
    rows, columns = {"tall": (1500, 2), "wide": (5, 600), "by rows": (70, 66)}.get(name, (30, 6))
    A, x = random.normal(size=(rows, columns)), random.normal(size=columns)
    if name in ("tall", "wide"):  # equal terms, whose roundings all lean one way
        A, b = np.full(A.shape, Fraction(1, 10)), np.full(rows, -1e12 * (name == "tall"))
        return A, b, np.ones(columns)
    if name == "one long column":  # and in a sparse matrix they are summed one by one
        return np.outer(np.full(400, 0.1), np.eye(9)[0]), np.full(400, -1e12), np.ones(9)
    if name == "far":
        x += 1e9
    if name == "scaled":
        units = 10.0 ** random.integers(-9, 9, columns)
        A, x = A * units, x / units
    if name == "sparse":
        A *= random.random(A.shape) < 0.1
    A *= {"huge": 1e200, "tiny": 1e-200}.get(name, 1)
    b = A @ x * (1 + 1e-15 * random.normal(size=rows))
    return (thirds(3 * A + 1e-15), thirds(3 * b + 1e-15), x) if name == "exact" else (A, b, x)


SYSTEMS = (
    *("far", "scaled", "sparse", "huge", "tiny", "exact"),
    *("tall", "wide", "by rows", "one long column"),
)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("name", SYSTEMS)
def test_functions_of_residuals(name, precision):
    A, b, x = nasty_system(name)
    for kind in RESIDUAL_KINDS:
        check_account(*residual_function(kind, A, b), x, precision)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("name", ["far", "scaled", "exact", "tall"])
def test_quadratic_near_its_minimiser(name, precision):
    A, _, x = nasty_system(name)
    P = A.T @ A + np.eye(len(x)) * (name == "tall")
    q = -P @ x
    check_account(*reference.quadratic(P, q, -(q @ x) / 2), x, precision)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("distance", [0, 1e-14, 1e-7, 1])
def test_eigenvalues_that_cancel_to_a_cluster(distance, precision):
    random = np.random.default_rng(2)
    F, x = symmetric(random, 3, 4, 4), 1e3 * random.normal(size=3)
    F0 = np.diag([1, 1, 1 - distance, -2]) - sum(entry * Fi for entry, Fi in zip(x, F, strict=True))
    check_account(*reference.max_eigenvalue(F0, F), x, precision)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_long_sum_whose_terms_cancel(precision):
    random = np.random.default_rng(3)
    rows, x = random.normal(size=(60, 3)) + 1e8, random.normal(size=3)
    weights = [Fraction((-1) ** i, 3) for i in range(len(rows))]
    total = sum(weight * fe.MaxAffine(row) for weight, row in zip(weights, rows, strict=True))

    def truth(y):
        gradient = long(weights) @ long(rows)
        return gradient @ y + gmpy2.mpq(10**12, 7), gradient

    check_account(fe.Max(total + Fraction(10**12, 7), 0), truth, x, precision)


@pytest.mark.parametrize("shape", [(200, 20), (1000, 32), (400, 400)])
def test_the_allowance_is_near_that_of_a_plain_function(shape):
    random = np.random.default_rng(4)
    A, b, x = (random.normal(size=size) for size in (shape, shape[0], shape[1]))
    P, terms = A.T @ A, abs(A) @ abs(x) + abs(b)
    cases = [(fe.Norm(A, b, p), np.linalg.norm(terms, p)) for p in (1, 2, math.inf)]
    for function, size in [*cases, (fe.Quadratic(P), abs(x) @ abs(P) @ abs(x))]:
        point, _, bound = evaluated(function, x, "float64")
        assert allowance(bound, point, point) <= 6 * (2 + len(x) ** 0.5) * 2.0**-52 * size


def test_an_idle_row_of_huge_numbers_costs_no_digits():
    function = fe.MaxAffine([[1.0], [-1.0], [1e12]], [0.25, -0.25, 1e15])
    result = fe.minimize(function, [0], 1, tol=1e-13)
    assert result.status == "optimal"
    assert result.lower_bound <= 0 <= result.fun <= 1e-13


def test_a_zero_that_is_only_rounding_is_not_optimal():
    function = fe.Norm([[1], [1]], [10**20, 10**20 + 1], 1)  # its minimum is 1
    assert fe.minimize(function, [1e20], 1e6).status == "precision_limit"
    result = fe.minimize(function, [1e20], 1e6, precision="dd")
    assert result.status == "optimal"
    assert result.lower_bound <= 1 <= result.fun


@pytest.mark.parametrize(
    "function", [fe.MaxAffine([1e300]) * "1e-330", fe.Norm([[1e308], [1e308]], 0, 1)]
)
def test_what_float64_cannot_hold_is_refused(function):
    with pytest.raises(ValueError, match="range of float64"):
        fe.minimize(function, [0], 1)
    assert fe.minimize(function, [0], 1, precision=100).lower_bound <= 0
