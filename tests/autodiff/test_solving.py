"""A function that returns a value alone is solved for, wherever a function may stand."""

import math
from fractions import Fraction

import gmpy2
import numba
import numpy as np
import pytest
import scipy.sparse

import fastellipsoid as fe
from fastellipsoid._backends.tier import Tier
from fastellipsoid._problem.problem import Term
from tests.ranks import on_ranks

A, B = np.array([[1, 2], [3, -1], [1, 1]]), np.array([1, 2, 3])
each_tier = pytest.mark.parametrize("tol", [1e-9, 1e-30])


def misfit(x):  # least 15/7
    return np.linalg.norm(A @ x - B, 1)


def is_solved(result, least, tol):
    least = gmpy2.mpq(least)
    is_bracketed = result.lower_bound <= least and abs(gmpy2.mpq(result.fun) - least) <= tol * max(
        1, abs(least)
    )
    return result.status == "optimal" and is_bracketed


def counting(fun, calls):
    return lambda x: calls.append(1) or fun(x)


@each_tier
@pytest.mark.parametrize(
    ("fun", "least"),
    [
        (misfit, Fraction(15, 7)),
        (fe.autodiff(misfit), Fraction(15, 7)),
        (lambda x: abs(scipy.sparse.csr_array(A) @ x - B).sum(), Fraction(15, 7)),
        (lambda x: np.log(np.exp(x).mean()) - x.mean() + max(x[0], -x[0]), 0),
        (lambda x: max(x[0], 0) - max(-x[0], 0) + (x @ x) / 2, -0.5),
        (lambda x: np.linalg.norm(x) + x[0] / 2, 0),
        (lambda x: np.linalg.eigvalsh(np.array([[x[0], 1], [1, abs(x[1]) - x[0]]], like=x))[-1], 1),
        (lambda x: max(0, 1 - x.sum()), 0),
        (
            lambda x: (
                np.linalg.eigvalsh(np.diag(x * [1, -1]) + 1 - np.eye(2))[-1] + abs(x[0] - x[1])
            ),
            1,
        ),
    ],
)
def test_an_objective_and_the_count_of_its_calls(fun, least, tol):
    calls = []
    result = fe.minimize(counting(fun, calls), [0, 0], 10, tol=tol)
    assert is_solved(result, least, tol)
    assert result.nfev == len(calls)


def test_constants_of_mpfr_beside_numpys_functions():
    result = fe.minimize(lambda x: np.cosh(gmpy2.mpfr("0.1") * x[0] - 1), [0], 20, tol=1e-40)
    assert is_solved(result, 1, 1e-40) and abs(result.x[0] - 10) < 1e-18


@each_tier
@pytest.mark.parametrize("limit", range(1, 7))
def test_repeated_calls_keep_within_max_calls(limit, tol):
    calls = []
    fun = counting(lambda x: np.log(np.exp(x).sum()) + max(-x[0], x[0]) - x[1] / 2, calls)
    result = fe.minimize(fun, [0, 0], 10, tol=tol, max_calls=limit)
    assert result.status == "iteration_limit" and result.nfev == len(calls) <= limit


@each_tier
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", ["level", "ellipsoid"])
@pytest.mark.parametrize(
    ("fun", "bounds", "least"),
    [
        (lambda x: (x - 2 * np.sqrt(x)).sum(), (0, None), -2),
        (lambda x: (x - np.log(x)).sum(), (0, None), 2),
        (lambda x: (x - np.log(x)).sum() if (x > 0).all() else np.inf, None, 2),
        (lambda x: (np.where(x > 0, x * np.log(x), 0) - x).sum(), (0, 5), -2),
        (lambda x: (np.exp(1e4 * x) - 1e4 * x).sum(), None, 2),
    ],
)
def test_from_the_edge_of_the_domain(fun, bounds, least, method, tol):
    assert is_solved(fe.minimize(fun, [0, 0], bounds=bounds, method=method, tol=tol), least, tol)


def test_the_r_algorithm():
    assert fe.minimize(misfit, [0, 0], method="r-algorithm").fun == pytest.approx(15 / 7)


@each_tier
def test_a_sum_with_a_built_in_function(tol):
    assert is_solved(
        fe.minimize(fe.Norm(A, B, 1) + misfit, [0, 0], 10, tol=tol), Fraction(30, 7), tol
    )
    assert is_solved(
        fe.minimize(fe.Max(fe.Norm(A, B, 1) / 2, misfit), [0, 0], 10, tol=tol), Fraction(15, 7), tol
    )


@numba.njit(cache=True)
def distance(x, target):
    return np.abs(x - target).sum()


@numba.njit(cache=True)
def two_distances(x):
    return 2 * distance(x, 1.0) + distance(x, 2.0)


def test_a_compiled_function_goes_through_its_source():
    assert is_solved(fe.minimize(two_distances, [0, 0], 10), 2, 1e-8)
    assert list(fe.autodiff(distance)([0, 2], 1)[1]) == [-1, 1]


@numba.njit(cache=True)
def compiled_limits(x):
    return x - np.array([1.0, 2.0]), np.eye(2)


@each_tier
@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: max(x[0] - 1, x[1] - 2),
        lambda x: x - [1, 2],
        lambda x: [x[0] - 1, x[1] - 2],
        lambda x: (x[0] - 1, x[1] - 2, -1.0),
        lambda x: np.array([x[0] - 1, x[1] - 2]),
        lambda x: np.diag(x) - np.diag([1, 2]) - [[0, 1], [1, 0]],
        lambda x: (x - [1, 2], np.eye(2)),
        lambda x: ([x[0] - 1, x[1] - 2], [[1, 0], [0, 1]]),
        lambda x: (x - [1, 2], scipy.sparse.eye_array(2)),
        [(lambda x: x - [1, 2], lambda x: np.eye(2))],
    ],
)
def test_a_constraint_may_return_a_vector(constraint, tol):
    result = fe.minimize(lambda x: -x.sum(), [0, 0], 10, constraints=constraint, tol=tol)
    assert is_solved(result, -3, tol)


def test_a_compiled_constraint_may_return_a_vector():
    assert is_solved(
        fe.minimize(lambda x: -x.sum(), [0, 0], 10, constraints=compiled_limits), -3, 1e-8
    )


def test_find_feasible():
    result = fe.find_feasible([lambda x: np.linalg.norm(x - 3) - 1, lambda x: 3.5 - x], [0, 0], 10)
    assert result.success and np.linalg.norm(result.x - 3) <= 1 and result.x.min() >= 3.5


@pytest.mark.parametrize("precision", ["float64", "dd"])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fun": lambda x: x}, r"objective.*shape \(2,\), not one number"),
        ({"fun": lambda x: None}, "objective.*NoneType"),
        ({"fun": lambda x: "1"}, "objective.*str"),
        ({"fun": lambda x: np.nan}, "objective.*NaN"),
        ({"constraints": lambda x: [-1, np.nan, x[0]]}, "constraint 0.*NaN"),
        ({"constraints": lambda x: (x, np.eye(3))}, r"constraint 0.*Jacobian of shape \(3, 3\)"),
        ({"constraints": lambda x: None}, "constraint 0.*NoneType"),
    ],
)
def test_an_unusable_value(options, words, precision):
    with pytest.raises(fe.OracleError, match=words):
        fe.minimize(**{"fun": misfit} | options, x0=[0, 0], radius=3, precision=precision)


def bound(fun, precision):
    tier = Tier.choose(precision, 0, None)
    function = Term.of((fun,), "f", 1).bind(1, tier)

    def call(x):
        with tier.numbers.context():
            return function.call(tier.numbers.array([x]))

    return function if tier.numbers.wide else function.compiled(), call


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("precision", ["float64", "dd"])
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (x[0], [1]) if x[0] > 0 else (np.inf, None),
        lambda x: (x[0], [1]) if x[0] > 0 else (np.inf, np.full(1, np.nan)),
        lambda x: (x[0], [1]) if x[0] > 0 else np.inf,
        lambda x: (x[0] if x[0] > 0 else math.exp(1000), [1]),
        lambda x: x[0] if x[0] > 0 else np.inf,
        lambda x: x[0] if x[0] > 0 else (np.inf, None),
        lambda x: x[0] - np.log(x[0]) + np.log(x[0]) if x[0] > 0 else np.array([np.inf]),
        lambda x: 3 * x[0] - 4 * np.sqrt(x[0]) + 2,  # finite at 0, with an infinite slope
    ],
)
def test_outside_the_domain_a_call_gives_infinity(fun, precision):
    function, call = bound(fun, precision)
    assert [call(0), call(1), call(0), call(1)] == [np.inf, 1, np.inf, 1]
    assert list(function.gradient) == [1]


@numba.njit(cache=True)
def compiled_barrier(x):
    return (x[0], np.ones(1)) if x[0] > 0 else (np.inf, np.zeros(0))


@numba.njit(cache=True)
def compiled_barrier_with_none(x):
    if x[0] > 0:
        return x[0], np.ones(1)
    return np.inf, None


@pytest.mark.parametrize("fun", [compiled_barrier, compiled_barrier_with_none])
def test_outside_the_domain_compiled_code_gives_infinity(fun):
    call = bound(fun, "float64")[1]
    assert [call(0), call(1)] == [np.inf, 1]


@each_tier
def test_a_resumed_solve_is_the_unbroken_one(tol, tmp_path):
    whole, path = fe.minimize(misfit, [0, 0], 10, tol=tol), tmp_path / "state.zip"
    fe.minimize(misfit, [0, 0], 10, tol=tol, max_iter=3, checkpoint=path)
    resumed = fe.minimize(misfit, [0, 0], 10, tol=tol, checkpoint=path)
    assert (resumed.fun, resumed.nit, resumed.nfev) == (whole.fun, whole.nit, whole.nfev)


def solve_shares(comm):
    rows, reports = slice(comm.rank, None, comm.size), []

    def alone(x):
        return abs(A[rows] @ x - B[rows]).sum()

    def barrier(x):
        return np.inf if comm.rank and x[0] <= 0 else x[0]

    for tol in (1e-9, 1e-30):
        calls = []
        share = counting(alone if comm.rank else fe.autodiff(alone), calls)
        result = fe.minimize(fe.mpi.Sum(share), [0, 0], 10, tol=tol)
        reports.append([bool(is_solved(result, Fraction(15, 7), tol)), result.nfev, len(calls)])
    outside = [float(fe.mpi.Sum(barrier)([x])[0]) for x in (-1, gmpy2.mpfr(-1, 99), 1)]
    return reports, outside


@pytest.mark.slow
def test_shares_of_mpi_ranks():
    (first, outside), (second, _) = on_ranks(solve_shares)
    assert [report[:2] for report in first] == [[True, calls] for *_, calls in second]
    assert [report[:2] for report in first] == [report[:2] for report in second]
    assert outside == [np.inf, np.inf, 2]


def test_a_tie_on_an_upper_bound_is_broken_from_inside():
    result = fe.minimize(lambda x: np.clip(x, 0, 1) @ [2, -3], [1, 1], bounds=(0, 1))
    assert (result.status, result.fun) == ("optimal", pytest.approx(-3))
