"""`result.primal`: the subproblems' solutions, averaged into a plan."""

import pickle

import gmpy2
import numba
import numpy as np
import pytest
from scipy.optimize import linprog

import fastellipsoid as fe

RANDOM = np.random.default_rng(0)
COSTS, USES = RANDOM.uniform(1, 9, (12, 5)), RANDOM.uniform(0, 2, (12, 3, 5))
LIMITS = np.full(3, 11.0)
# Each of twelve jobs is done in one of five ways, and all share three resources.
ONE_WAY = np.kron(np.eye(12), np.ones(5))
LEAST = linprog(COSTS.ravel(), np.hstack(USES), LIMITS, ONE_WAY, np.ones(12)).fun


def job(k):
    def cheapest(prices):
        way = (COSTS[k] + prices @ USES[k]).argmin()
        slope = USES[k, :, way] - LIMITS / 12
        return COSTS[k, way] + prices @ slope, slope, np.eye(5)[way]

    return cheapest


def vectorised(prices):
    return tuple(map(np.array, zip(*(job(k)(prices) for k in range(12)), strict=True)))


def plain(prices):
    values, slopes, ways = vectorised(prices)
    return values.sum(), slopes.sum(axis=0), ways


DUALS = {"plain": plain, "list": fe.Sum(map(job, range(12))), "vectorised": fe.Sum(vectorised)}


def solve(fun, **options):
    return fe.maximize(fun, np.zeros(3), bounds=(0, None), **options)


def assert_is_the_plan(result):
    plan = np.array(result.primal, float)
    assert result.status == "optimal"
    assert plan.min() >= 0 and plan.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert (np.hstack(USES) @ plan.ravel() <= LIMITS + 1e-10).all()
    assert (COSTS * plan).sum() == pytest.approx(LEAST, rel=1e-8)
    assert (COSTS * plan).sum() == pytest.approx(float(result.upper_bound), rel=1e-8)


@pytest.mark.parametrize("options", [{}, {"precision": "dd"}, {"radius": 99}], ids=str)
@pytest.mark.parametrize("form", DUALS)
def test_it_meets_the_dualised_constraints_at_the_cost_of_the_bound(form, options):
    assert_is_the_plan(pickle.loads(pickle.dumps(solve(DUALS[form], **options))))


@pytest.mark.parametrize("form", DUALS)
def test_it_survives_a_checkpoint(form, tmp_path):
    for limit in (2, 5):
        solve(DUALS[form], checkpoint=tmp_path / "run.zip", max_iter=limit)
    for _ in range(2):
        result = solve(DUALS[form], checkpoint=tmp_path / "run.zip")
        assert np.array_equal(result.primal, solve(DUALS[form]).primal)
        assert_is_the_plan(result)


def test_it_survives_the_dropping_of_cuts():
    """The dual of the y with the most entropy and given moments is smooth, and needs many cuts."""
    powers, moments = np.vander(np.arange(5), 3)[:, :2], np.array([4.5, 1.75])

    def dual(prices):
        y = np.exp(-powers @ prices) / np.exp(-powers @ prices).sum()
        return y @ np.log(y) + prices @ (y @ powers - moments), y @ powers - moments, y

    result = fe.maximize(dual, [1, 1], tol="1e-50")
    assert result.nit > 24  # which is as many as are kept
    with gmpy2.context(precision=300):
        assert abs(result.primal @ powers - moments).max() < 1e-50
        assert abs(sum(y * gmpy2.log(y) for y in result.primal) - result.upper_bound) < 2e-50


def test_an_array_that_is_used_again_is_copied():
    buffer = np.zeros((12, 5))

    def reusing(prices):
        value, slope, buffer[:] = plain(prices)
        return value, slope, buffer

    assert_is_the_plan(solve(reusing))


def test_a_compiled_function_may_return_one():
    kink = numba.njit(lambda x: (abs(x[0] - 1), np.sign(x - 1), np.sign(x - 1) + 3))
    assert fe.minimize(kink, [0.0]).primal == pytest.approx([3])


def test_it_is_none_if_a_cut_with_weight_has_none():
    def one_sided(x):
        return abs(x[0] - 0.3) + 1, np.sign(x - 0.3) + (x == 0.3), x if x[0] < 0.3 else None

    assert fe.minimize(one_sided, [0]).primal is None
    assert fe.minimize(lambda x: x @ x, [1]).primal is None
    assert solve(plain, method="ellipsoid").primal is None


def test_primals_of_several_shapes_are_refused():
    def ragged(x):
        return abs(x[0] - 0.3), np.sign(x - 0.3) + (x == 0.3), np.ones(1 + (x[0] < 0.3))

    with pytest.raises(fe.OracleError, match="primals of the shapes") as caught:
        fe.minimize(ragged, [0])
    assert caught.value.result.fun < 1e-8
