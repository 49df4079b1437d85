"""The interpreter gives the bits of the machine code, so no result depends on the cache."""

import math

import numba
import numpy as np
import pytest

import fastellipsoid as fe
from fastellipsoid._backends.float64 import shape
from fastellipsoid._jit import semantics
from tests.backends.features import BUILT_IN, FEATURES, cuts, solving


def assert_same_bits(compile_policy, compute):
    compiled = compute()
    compile_policy("never")
    assert repr(compute()) == repr(compiled)


@pytest.mark.slow
@pytest.mark.parametrize("name", FEATURES)
def test_each_feature(compile_policy, name):
    assert_same_bits(compile_policy, FEATURES[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("tier", [{"precision": "dd"}, {"tol": 1e-50}], ids=["dd", "auto"])
def test_above_float64(compile_policy, tier, name):
    assert_same_bits(compile_policy, lambda: BUILT_IN[name](max_iter=60, **tier))


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_whole_solves_that_widen_their_matrix(compile_policy, name):
    assert_same_bits(compile_policy, lambda: BUILT_IN[name](tol=1e-25))


@pytest.mark.slow
@pytest.mark.parametrize("n", [5, 19, 45])
@pytest.mark.parametrize("method", ["ellipsoid", "r-algorithm", "level"])
def test_sums_that_are_long_enough_to_be_vectorised(compile_policy, method, n):
    random = np.random.default_rng(n)
    matrix, b = random.normal(size=(n + 3, n)), random.normal(size=n + 3)
    solve = solving(fe.Norm(matrix, b) + fe.Quadratic(matrix.T @ matrix), n, method=method)
    assert_same_bits(compile_policy, lambda: solve(max_iter=25))


def test_a_sweep_of_several_stripes(compile_policy):
    assert_same_bits(compile_policy, lambda: cuts(130, "float64", 3))


@pytest.mark.parametrize("n", [1, 4, 13, 100])
def test_the_sweep_for_avx2_changes_no_bit(monkeypatch, n):
    def cut(has_avx512):
        monkeypatch.setattr(shape, "fills_one_register", lambda: has_avx512)
        return cuts(n, "float64", 300)

    assert cut(True) == cut(False)


@numba.njit(error_model="numpy")
def edge_cases(x, k):
    return 1 / x, x**2, x**k, x**0.5, math.sqrt(x), math.log(x), math.exp(x), math.hypot(x, 0.3)


@pytest.mark.parametrize("x", [0.0, -0.0, -1.5, 0.1, 1.1, 1e300, math.inf, math.nan])
def test_what_python_would_refuse_or_round_otherwise(x):
    k = -7 if x else 7
    power, functions = semantics.power, semantics.MATH
    with np.errstate(all="ignore"):
        found = [1 / semantics.divisor(x), power(x, 2), power(x, k), power(x, 0.5)]
        found += [functions.sqrt(x), functions.log(x), functions.exp(x), functions.hypot(x, 0.3)]
    np.testing.assert_array_equal(found, edge_cases(x, k))


def test_a_sum_with_an_empty_cache(compile_policy):
    """It overrides a method that is not virtual, which a kernel does not see."""
    assert_same_bits(compile_policy, FEATURES["sum"])
