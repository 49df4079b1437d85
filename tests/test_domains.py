"""Answers that are no numbers, have few digits, or lie at the ends of float64's range."""

import math

import numba
import numpy as np
import pytest
from scipy.optimize import linprog

import fastellipsoid as fe

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
each_tier = pytest.mark.parametrize("precision", ["float64", "dd"])


def barrier(x):
    return x[0] - np.log(x[0]), 1 - 1 / x


def steep_barrier(x):
    return barrier(x) if x[0] > 0 else (0.0, x * math.nan)


@pytest.mark.parametrize("method", ["level", "ellipsoid", "r-algorithm"])
@pytest.mark.parametrize("fun", [barrier, steep_barrier, lambda x: barrier(x)[0]])
@pytest.mark.parametrize("start", [40, -3])
def test_nan_is_outside_the_domain(fun, start, method):
    result = fe.minimize(fun, [start], method=method)
    assert result.success
    assert result.fun == pytest.approx(1)


def test_nan_is_outside_in_compiled_code_and_with_more_digits():
    assert fe.minimize(numba.njit(barrier), [40]).fun == pytest.approx(1)
    assert abs(fe.minimize(barrier, [40], tol=1e-25).fun - 1) <= 1e-25


def test_nan_in_a_constraint_is_outside():
    result = fe.minimize(lambda x: x[0], [9], constraints=lambda x: 1 - np.log(x[0]))
    assert (result.status, result.fun) == ("optimal", pytest.approx(math.e))


@each_tier
@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((math.nan, np.ones(2)), "the value NaN"),
        ((1.0, np.array([1, math.nan])), "a subgradient with NaN"),
        ((np.ma.masked, np.ones(2)), "masked"),
        ((1.0, np.ma.array([1.0, 2.0], mask=[0, 1])), "masked"),
        (np.ma.masked, "masked"),
    ],
)
def test_a_function_with_no_number_anywhere_is_named(answer, words, precision):
    with pytest.raises(ValueError, match=words):
        fe.minimize(lambda x: answer, [1, 2], precision=precision)


def test_an_overflow_everywhere_keeps_the_users_exception():
    mine = OverflowError("in the cost table")

    def broken(x):
        raise mine

    with pytest.raises(fe.OracleError, match="in the cost table") as caught:
        fe.minimize(broken, [0, 0])
    assert caught.value.__cause__ is mine


@pytest.mark.parametrize("edge", [2, 1e-3, 7e5])
def test_a_fall_up_to_an_infinite_edge_takes_few_calls(edge):
    result = fe.minimize(lambda x: -3 * x[0] / edge if x[0] <= edge else math.inf, [0])
    assert (result.status, result.fun) == ("precision_limit", pytest.approx(-3))
    assert result.nfev < 300


@each_tier
@pytest.mark.parametrize("kind", [np.float16, np.float32])
@pytest.mark.parametrize("seed", range(3))
def test_a_subgradient_is_trusted_to_its_own_digits(seed, kind, precision):
    random = np.random.default_rng(seed)
    A, b = random.normal(size=(25, 3)), random.normal(size=25)
    least = -linprog(-b, A_eq=A.T, b_eq=np.zeros(3), bounds=(-1, 1)).fun

    def fun(x):
        return abs(A @ x - b).sum(), (np.sign(A @ x - b) @ A).astype(float).astype(kind)

    result = fe.minimize(fun, np.zeros(3), precision=precision)
    assert result.lower_bound <= least * (1 + 1e-13)
    assert float(result.fun) == pytest.approx(least, rel=1e-8 if result.success else 1e-2)


@pytest.mark.parametrize("method", ["level", "ellipsoid"])
@pytest.mark.parametrize(("tol", "status"), [("1e-350", "precision_limit"), ("1e350", "optimal")])
def test_a_tolerance_beyond_float64_keeps_its_meaning(tol, status, method):
    def fun(x):
        return abs(x - 0.5).sum() + 2, np.sign(x - 0.5)

    result = fe.minimize(fun, [0, 0], precision="float64", tol=tol, method=method)
    assert result.status == status
    assert -math.inf < result.lower_bound <= 2


@pytest.mark.parametrize("power", [900, 1020])
def test_the_global_search_takes_the_same_points_among_vast_values(power):
    def wavy(x):
        return np.cos(17 * x[0]) + np.sin(41 * x[0]) / 2 + x[0] ** 2

    plain = fe.minimize_global(wavy, [(-1, 1)])
    vast = fe.minimize_global(lambda x: 2.0**power * wavy(x), [(-1, 1)])
    assert (vast.status, vast.fun) == (plain.status, pytest.approx(2.0**power * plain.fun))
