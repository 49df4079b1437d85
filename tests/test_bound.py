"""The bound holds, however badly a problem is conditioned or scaled."""

import gmpy2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastellipsoid as fe
from tests.known import FAMILIES, Planted

pytestmark = pytest.mark.usefixtures("each_choice")

planted = st.builds(
    Planted,
    family=st.sampled_from(FAMILIES),
    n=st.integers(1, 8),
    condition=st.integers(0, 12).map(lambda power: 10.0**power),
    seed=st.integers(0, 10**6),
    scale=st.sampled_from([1e-100, 1e-12, 1e-6, 1, 1, 1, 1e6, 1e100]),
)


def check_honest(result, true_value, tol):
    assert result.lower_bound <= 0
    assert result.status in ("optimal", "precision_limit")
    if result.status == "optimal":
        assert true_value <= tol


@pytest.mark.slow
@settings(max_examples=300)
@given(planted, st.sampled_from([1e-4, 1e-8, 1e-12]), st.sampled_from(["deep", "central"]))
def test_planted_families(problem, tol, cuts):
    result = fe.minimize(problem, problem.x0, problem.radius, tol=tol, cuts=cuts)
    check_honest(result, problem.true_value(result.x), tol)


@given(planted, st.sampled_from([1e-100, 1e-10, 1e10, 1e100]))
def test_scaled_variables(problem, unit):
    def fun(x):
        value, gradient = problem(x / unit)
        return value, gradient / unit

    if abs(problem.matrix).max() ** 2 / unit > 1e290:
        unit = 1.0  # the subgradient itself would overflow
    result = fe.minimize(fun, problem.x0, problem.radius * unit)
    with gmpy2.context(precision=999):
        point = [gmpy2.mpfr(entry) / unit for entry in result.x]
    check_honest(result, problem.true_value(point), 1e-8)


@pytest.mark.slow
@settings(max_examples=20)
@given(planted)
def test_planted_families_in_double_double(problem):
    result = fe.minimize(problem, problem.x0, problem.radius, precision="dd", tol=1e-20)
    check_honest(result, problem.true_value(result.x), 1e-20)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("scale", [1e-100, 1e-6, 1])
def test_what_float64_can_reach_is_reached(family, scale):
    problem = Planted(family, 6, condition=100, scale=scale)
    assert fe.minimize(problem, problem.x0, problem.radius).status == "optimal"


def test_starting_at_the_minimum_of_a_huge_ball():
    result = fe.minimize(lambda x: (abs(x).sum(), np.where(x < 0, -1.0, 1.0)), np.zeros(3), 1e12)
    assert result.status == "optimal"
    assert -1e-8 <= result.lower_bound <= 0


def test_a_noisy_function_gets_a_lower_bound_that_allows_for_it():
    def fun(x):
        return (abs(x - 0.3).sum() + 1e9) - 1e9, np.sign(x - 0.3)

    result = fe.minimize(fun, np.zeros(4), 2, tol=1e-10)
    assert result.status == "precision_limit"
    assert result.lower_bound <= 0
    assert "contradict convexity by" in result.message


def test_shrinking_to_the_end_of_float64():
    result = fe.minimize(lambda x: (abs(x).sum(), np.where(x < 0, -1.0, 1.0)), [1, 2], 1e100, tol=0)
    assert result.status == "precision_limit"
    assert -1e-290 < result.lower_bound <= 0 <= result.fun < 1e-290


def expanded_quadratic(seed, size):
    """‖A(x − z)‖², multiplied out so that its terms cancel. The data is exact."""
    random = np.random.default_rng(seed)
    A, z = random.integers(-9, 10, (8, 3)), np.round(size * random.normal(size=3))
    P, q, c = A.T @ A, A.T @ A @ z, z @ A.T @ A @ z
    return (lambda x: (x @ P @ x - 2 * q @ x + c, 2 * (P @ x - q))), A, z


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 1e2, 1e3, 1e5])
@pytest.mark.parametrize("is_warm", [False, True])
def test_terms_that_cancel_earn_no_digits_and_no_blame(size, is_warm):
    for seed in range(20):
        fun, A, z = expanded_quadratic(seed, size)
        start, radius = (z + size * 3e-7, size * 1e-6) if is_warm else (0 * z, 10 * size)
        result = fe.minimize(fun, start, radius)
        check_honest(result, ((A @ (result.x - z)) ** 2).sum(), 1e-8)
        assert result.success or size > 1


def test_terms_that_cancel_above_float64_are_no_drop():
    fun, _, _ = expanded_quadratic(0, 1e3)
    assert fe.minimize(fun, [0, 0, 0], 1e4, tol=1e-40).status == "optimal"


@pytest.mark.parametrize("seed", range(20))
def test_float32_inside_a_function_earns_no_digits(seed):
    z = np.random.default_rng(seed).uniform(-1, 1, 3).astype(np.float32)

    def fun(x):
        offset = x.astype(np.float32) - z
        return float(abs(offset).sum()), np.where(offset < 0, -1.0, 1.0)

    result = fe.minimize(fun, [0, 0, 0], 2)
    check_honest(result, abs(result.x - z).sum(), 1e-8)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("options", [{}, {"method": "r-algorithm", "certificate": True}])
def test_a_residual_that_rounds_to_zero_is_not_a_proof(seed, options):
    a, b = np.random.default_rng(seed).uniform(1e11, 9e11, 2)
    result = fe.minimize(lambda x: (abs(a * x[0] - b), a * np.sign(a * x - b)), [0], 10, **options)
    check_honest(result, abs(gmpy2.mpq(a) * gmpy2.mpq(result.x[0]) - gmpy2.mpq(b)), 1e-8)
