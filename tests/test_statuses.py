"""One test, or a few, for each way that a solve can end."""

import itertools
import time

import numpy as np
import pytest

import fastellipsoid as fe
from tests import compiled
from tests.known import FAMILIES, NONSMOOTH, Planted, squared_distance

pytestmark = pytest.mark.usefixtures("each_choice")


def distance_to(point):
    return lambda x: (abs(x - point).sum(), np.sign(x - point))


def test_optimal():
    result = fe.minimize(distance_to([0.3, -0.7]), [0, 0], 2)
    assert (result.status, result.success) == (fe.Status.OPTIMAL, True)
    assert result.lower_bound <= 0 <= result.fun <= 1e-8


@pytest.mark.parametrize("tol", [1e-8, 0])
def test_a_zero_subgradient_at_the_start_is_optimal(tol):
    result = fe.minimize(squared_distance([1, 2], -5), [1, 2], 10, tol=tol)
    assert (result.status, result.nit, result.fun) == ("optimal", 0, 5)
    assert 1 < result.nfev <= 12  # the start, and its audit


def test_converged():
    result = fe.minimize(squared_distance([0.3, 0.1]), [1, 2], 10, tol=0, gtol=1e-5)
    assert (result.status, result.success) == ("converged", True)
    assert result.lower_bound <= 0 <= result.fun < 1e-10


@pytest.mark.parametrize("radius", [10, None])
def test_infeasible(radius):
    apart = [squared_distance([0, 0], 1), squared_distance([2.001, 0], 1)]
    result = fe.minimize(distance_to(0), [1, 1], radius, constraints=apart)
    assert (result.status, result.success, result.nfev) == ("infeasible", False, 0)
    assert result.fun == result.lower_bound == np.inf


def test_infeasible_speaks_of_the_ball():
    far = [squared_distance([100, 0], 1)]
    assert fe.find_feasible(far, [0, 0], 10).status == "infeasible"
    found = fe.find_feasible(far, [0, 0])
    assert found.status == "optimal"
    assert far[0](found.x)[0] <= 0


@pytest.mark.parametrize("n", [1, 2, 5, 12])
@pytest.mark.parametrize("scale", [1e-50, 1, 1e50])
def test_a_hyperplane_is_not_infeasible(n, scale):
    a = np.random.default_rng(n).normal(size=n)
    row, level = scale * a, scale * 0.3
    sides = [lambda x: (row @ x - level, row), lambda x: (level - row @ x, -row)]
    result = fe.minimize(squared_distance(np.zeros(n)), np.ones(n), 10, constraints=sides)
    minimum = 0.09 / (a @ a)
    assert result.status == "optimal"
    assert result.lower_bound <= minimum
    assert result.fun == pytest.approx(minimum, abs=1e-8)
    assert fe.find_feasible(sides, np.ones(n), 10).status == "optimal"


def test_a_single_point_is_not_infeasible():
    touching = [squared_distance([0.1, 0], 1), squared_distance([2.1, 0], 1)]
    result = fe.find_feasible(touching, [3, 3], 10)
    assert result.status == "optimal"
    assert result.x == pytest.approx([1.1, 0], abs=1e-5)


@pytest.mark.parametrize("away", [1.001, 3, 1e9])
def test_at_radius(away):
    result = fe.minimize(distance_to([away, 0.0]), [0, 0], 1)
    assert (result.status, result.success, result.radius) == ("at_radius", False, 1)
    assert np.linalg.norm(result.x) <= 1
    assert result.lower_bound <= away - 1 <= result.fun


def test_a_minimiser_on_the_edge_is_optimal():
    assert fe.minimize(distance_to([3.0, 4.0]), [0, 0], 5).status == "optimal"


@pytest.mark.parametrize("seed", range(8))
def test_an_unbounded_set_of_minimisers_is_optimal(seed):
    problem = Planted("flat", 4, seed=seed)
    for radius in (problem.radius, 1e3, None):
        assert fe.minimize(problem, problem.x0, radius).status == "optimal"


def test_an_unbounded_problem_is_at_radius():
    assert fe.minimize(compiled.total, [0, 0], jac=compiled.ones).status == "at_radius"


@pytest.mark.parametrize("away", [1e3, 1e9, 1e15])
def test_the_radius_grows_to_a_far_minimiser(away):
    target = np.array([away, -away / 3])
    result = fe.minimize(
        lambda x: (1 + abs(x - target).sum() / away, np.sign(x - target) / away), [0, 0]
    )
    assert result.status == "optimal"
    assert result.fun <= 1 + 1e-8
    assert result.radius > away


def wrong_sign(fun):
    def flipped(x):
        value, gradient = fun(x)
        return value, -gradient

    return flipped


@pytest.mark.parametrize("fun", [Planted(f, 2) for f in FAMILIES] + [NONSMOOTH["CB2"].fun])
@pytest.mark.parametrize("precision", ["float64", "dd"])
def test_not_convex_for_a_wrong_sign(fun, precision):
    result = fe.minimize(wrong_sign(fun), [1, 2], 10, precision=precision)
    assert (result.status, result.lower_bound) == ("not_convex", -np.inf)
    assert "the objective (flipped)" in result.message


def test_not_convex_for_a_constraint_with_a_wrong_sign():
    constraints = [squared_distance([0, 0], 100), wrong_sign(squared_distance([3, 0], 1))]
    result = fe.find_feasible(constraints, [0, 0], 10)
    assert result.status == "not_convex"
    assert "constraint 1" in result.message


def test_not_convex_for_a_concave_function():
    assert fe.minimize(lambda x: (-x @ x, -2 * x), [1, 2], 10).status == "not_convex"


def test_precision_limit():
    problem = Planted("sharp", 4)
    result = fe.minimize(problem, problem.x0, problem.radius, precision="float64", tol=1e-25)
    assert (result.status, result.success) == ("precision_limit", False)
    assert -1e-12 < result.lower_bound <= 0
    assert "precision='qd'" in result.message or "precision='dd'" in result.message


@pytest.mark.parametrize("max_iter", [0, 1, 7, 30])
@pytest.mark.parametrize("method", ["level", "ellipsoid"])
def test_iteration_limit(max_iter, method):
    result = fe.minimize(compiled.chain, np.zeros(40), 9, method=method, max_iter=max_iter)
    assert (result.status, result.nit) == ("iteration_limit", max_iter)
    assert result.lower_bound <= 0 < result.fun == compiled.chain(result.x)[0]


def test_time_limit():
    def slow(x):
        time.sleep(0.005)
        return compiled.chain(x)

    result = fe.minimize(slow, np.zeros(50), 10, time_limit=0.05)
    assert result.status == "time_limit"
    assert result.lower_bound <= 0 < result.fun


def test_stopped():
    seen = []

    def callback(result):
        seen.append(result)
        return result.nit == 20

    result = fe.minimize(compiled.chain, np.zeros(30), 9, callback=callback)
    assert (result.status, result.nit) == ("stopped", 20)
    assert [step.nit for step in seen] == list(range(1, 21))
    assert all(step.fun == compiled.chain(step.x)[0] for step in seen)
    assert all(a.fun >= b.fun for a, b in itertools.pairwise(seen))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("bounds", [None, (-1e20, 1e20)])
def test_a_huge_ball_excuses_no_violation(seed, bounds):
    row = np.random.default_rng(seed).normal(size=3)
    apart = [fe.LinearConstraint(row, ub=1), fe.LinearConstraint(row, lb=2)]
    assert fe.find_feasible(apart, np.zeros(3), bounds=bounds).status == "infeasible"
    assert fe.find_feasible(apart, np.zeros(3), 1e18).status in ("infeasible", "precision_limit")
    slab = fe.LinearConstraint(row, 1, 2)
    result = fe.minimize(distance_to(0), np.zeros(3), constraints=slab, bounds=bounds)
    assert result.status == "optimal"
    assert 1 <= row @ result.x <= 2


def test_the_radius_grows_along_a_slope_that_is_far_below_tol():
    def fun(x):
        offset = x / [1, 1e8] - 1
        return 1e4 + offset @ offset, 2 * offset / [1, 1e8]

    assert fe.minimize(fun, [0, 0]).fun <= 1e4 + 1e-4


@pytest.mark.parametrize("options", [{}, {"method": "r-algorithm", "certificate": True}])
def test_the_radius_grows_along_a_slope_that_rounding_hides(options):
    result = fe.minimize(
        lambda x: (1 + abs(x[0] / 1e25 - 1), np.sign(x - 1e25) / 1e25), [0], **options
    )
    assert (result.status, result.fun) == ("optimal", pytest.approx(1))


def test_a_start_next_to_the_minimum_does_not_send_the_radius_far():
    result = fe.minimize(lambda x: (np.cosh(x[0]), np.sinh(x)), [1e-30])
    assert (result.status, result.fun) == ("optimal", 1)


@pytest.mark.parametrize("size", [1e8, 1e10, 1e12])
def test_a_start_on_the_edge_of_a_vast_disc_is_no_breach_of_convexity(size):
    def disc(x):
        return np.linalg.norm(x - [0, size]) - size

    result = fe.minimize(lambda x: x[0], [0, 0], constraints=disc)
    assert result.status == "optimal" and result.fun == pytest.approx(-size, rel=1e-8)
