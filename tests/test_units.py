"""With no radius, a verdict speaks of all points, whatever the units."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog

import fastellipsoid as fe
from tests import families
from tests.known import squared_distance, tr48
from tests.planted_units import KINDS, Case

METHODS = ["level", "ellipsoid", "r-algorithm"]
each_method = pytest.mark.parametrize("method", METHODS)
L = fe.LinearConstraint


def kinds_of(method):
    return [kind for kind in KINDS if (kind, method) != ("saddle", "r-algorithm")]


def share_solved(method, seeds, **options):
    cases = [Case(kind, seed) for kind in kinds_of(method) for seed in seeds]
    return np.mean([case.is_solved(case.solve(method=method, **options)) for case in cases])


@pytest.mark.slow
@each_method
def test_planted_problems_in_random_units(method):
    assert share_solved(method, range(8)) >= 0.98


@pytest.mark.slow
@each_method
def test_two_thousand_planted_problems(method):
    assert share_solved(method, range(100, 260)) >= 0.98


@pytest.mark.slow
@each_method
@pytest.mark.parametrize("precision", ["dd", 200])
def test_planted_problems_in_other_tiers(method, precision):
    # The data of the other kinds are dependent, or contradictory, only to float64's digits.
    for kind in ("sharp", "mixed", "parallel", "equalities", "bounds", "curved", "apart"):
        case = Case(kind, 1)
        assert case.is_solved(case.solve(method=method, precision=precision)), kind


@each_method
@pytest.mark.parametrize("condition", [1e5, 1e11])
def test_badly_conditioned_problems(method, condition):
    cases = [Case(kind, seed, condition=condition) for kind in KINDS[:4] for seed in range(6)]
    assert np.mean([case.is_solved(case.solve(method=method)) for case in cases]) >= 0.9


def test_a_solver_that_gives_up_solves_nothing():
    for kind in KINDS:
        case = Case(kind, 0)
        result = fe.Result(
            **vars(fe.minimize(fe.Norm([1]), [0]))
            | {"status": fe.Status.PRECISION_LIMIT, "lower_bound": -math.inf}
        )
        assert not case.is_solved(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "kind"), [(method, kind) for method in METHODS for kind in kinds_of(method)]
)
def test_units_change_neither_the_status_nor_much_of_the_cost(method, kind):
    ratios = []
    for seed in range(6):
        scaled, plain = (Case(kind, seed, flag).solve(method=method) for flag in (True, False))
        assert scaled.status == plain.status
        ratios.append(scaled.nfev / max(plain.nfev, 1))
    assert max(ratios) <= (
        3 if (method, kind) in {("level", "saddle"), ("r-algorithm", "flat")} else 2
    )


@each_method
def test_no_bound_is_shown_before_it_holds_everywhere(method):
    for kind in ("sharp", "parallel", "rows"):
        case, seen = Case(kind, 3), []
        case.solve(method=method, callback=seen.append)
        assert max(result.lower_bound for result in seen) <= case.minimum + 1e-11
    fit = fe.Norm(np.eye(3), [1e6, -2e6, 3e6], 1)
    for limit in range(1, 1000, 77):
        assert fe.minimize(fit, np.zeros(3), method=method, max_iter=limit).lower_bound <= 0


@each_method
@pytest.mark.parametrize(("start", "spacing"), [(1.76e12, 100), (1.76e9, 1), (1.76e12, 3.6e6)])
def test_a_line_through_timestamps(method, start, spacing):
    k = np.arange(50)
    values = 1e8 + 1000 * (k + np.sin(7 * k))
    # The same fit against k, by its dual, which HiGHS can solve.
    peer = linprog(values - 1e8, A_eq=[np.ones(50), k], b_eq=[0, 0], bounds=(-1, 1))
    A = np.c_[np.ones(50), start + spacing * k]
    result = fe.minimize(fe.Norm(A, values, 1), [0, 0], method=method, tol=1e-6)
    assert result.success
    assert result.fun == pytest.approx(-peer.fun, rel=1.01e-6)
    by_hand = fe.minimize(families.one_norm_fit(A, values), [0, 0], method=method, tol=1e-4)
    assert by_hand.success
    assert by_hand.lower_bound <= -peer.fun
    assert by_hand.fun == pytest.approx(-peer.fun, rel=1.01e-4)


@each_method
def test_a_gentle_slope_beside_a_steep_one(method):
    result = fe.minimize(fe.Norm([[1e6, 0], [0, 1e-11]], [1e6, 1], 1), [0, 0], method=method)
    assert result.success
    assert result.fun <= 1e-8


@each_method
def test_a_feasible_point_far_away(method):
    bounds = [(0, None), (0, 1e-6)]
    result = fe.find_feasible([L([1e-9, 1e6], 5, 5)], [0, 0], bounds=bounds, method=method)
    assert result.success
    assert result.x @ [1e-9, 1e6] == pytest.approx(5, rel=1e-14)


@each_method
def test_rows_that_contradict_each_other(method):
    rows = [L([1e-6, 1e6], ub=1), L([1e-6, 1e6], lb=2)]
    fit = fe.Norm(np.diag([1e-6, 1e6]), [1, 1], 1)
    result = fe.minimize(fit, [1e9, 0], constraints=rows, method=method, certificate=True)
    assert result.status == "infeasible"
    assert result.certificate.verify() == math.inf
    assert result.violation >= 0.5


@each_method
def test_an_objective_that_is_constant_on_an_equality(method):
    level = fe.MaxAffine([[0.1, 0.7]], [0])
    result = fe.minimize(level, [0, 0], constraints=L([0.3, 2.1], 3, 3), method=method)
    assert result.success
    assert result.fun == pytest.approx(1)


@each_method
def test_values_that_settle_with_no_least_one(method):
    result = fe.minimize(lambda x: (1 / x[0], -1 / x**2), [1], bounds=(1e-9, None), method=method)
    assert (result.status, result.lower_bound) == ("converged", -math.inf)
    assert result.fun <= 1e-8
    assert "settled" in result.message


@each_method
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (x[1] - np.log(x[0]), np.array([-1 / x[0], 1])),
        lambda x: ((x[0] - x[1]) ** 2 - x[0], 2 * (x - x[::-1]) - [1, 0]),
        fe.Quadratic([[2, -2], [-2, 2]], [-1, 0]),
    ],
)
def test_a_function_that_falls_without_end(method, fun):
    result = fe.minimize(fun, [1, 1], bounds=(1e-3, None), method=method)
    assert (result.status, result.lower_bound) == ("at_radius", -math.inf)


@each_method
def test_a_slope_that_is_zero_by_accident_sends_no_point_far(method):
    def fun(x):
        assert abs(x).max() < 1e3
        return np.cosh(x[0]) + (x[1] - 1) ** 2, np.array([np.sinh(x[0]), 2 * (x[1] - 1)])

    assert fe.minimize(fun, [1e-30, 0], method=method).fun == pytest.approx(1)


@pytest.mark.slow
def test_no_radius_costs_little_more_than_a_good_one(data):
    problem = tr48(data)
    found, given = (
        fe.minimize(problem.fun, problem.x0, radius, method="ellipsoid") for radius in (None, 1e4)
    )
    assert found.status == given.status == "optimal"
    assert found.nfev <= 1.5 * given.nfev


@each_method
@pytest.mark.parametrize("radius", [None, 10, 1e6])
def test_a_thin_set_is_violated_by_rounding_alone(method, radius):
    for seed in range(6):
        row = np.random.default_rng(seed).normal(size=4)
        sides = [lambda x, a=row: (a @ x - 0.3, a), L(row, lb=0.3)]
        result = fe.minimize(
            fe.Norm(np.eye(4)), np.ones(4), radius, constraints=sides, method=method
        )
        assert result.success
        assert result.fun == pytest.approx(0.3 / np.linalg.norm(row), abs=1e-8)
        rounding = 8 * np.finfo(float).eps * (abs(row) @ abs(result.x) + 0.3)
        assert abs(row @ result.x - 0.3) <= rounding
        assert result.violation == pytest.approx(abs(row @ result.x - 0.3), abs=rounding / 8)


@each_method
def test_the_violation_is_in_the_constraints_own_terms(method):
    def disc(x):
        return 1000 * (x @ x - 1), 2000 * x

    result = fe.minimize(fe.MaxAffine([1, 0]), [0, 0], constraints=disc, feas_tol=2, method=method)
    assert result.violation == disc(result.x)[0] == pytest.approx(2, rel=1e-3)
    assert result.violation <= 2
    assert fe.minimize(fe.Norm([1, 1], 1), [0, 0], method=method).violation == 0


@each_method
def test_a_start_whose_subgradient_has_rounded_to_zero_is_audited(method):
    def fun(x):
        offset = (x[0] + 1e9) - 1e9 - 0.25
        return 1e3 * abs(offset), [1e3 * np.sign(offset)]

    for radius in (1, None):
        assert fe.minimize(fun, [0.25 + 5e-8], radius, method=method).status == "precision_limit"


@each_method
def test_a_certificate_with_no_radius_holds_everywhere(method):
    for kind, seed in itertools.product(("sharp", "flat", "everything", "bounds"), range(4)):
        case = Case(kind, seed)
        result = case.solve(method=method, certificate=True)
        assert result.status == "optimal"
        accepted = 1e-8 * max(1, abs(case.minimum))
        assert -10 * accepted <= result.certificate.verify() - case.minimum <= 1e-11
        early = case.solve(method=method, certificate=True, max_iter=3)
        assert early.certificate.verify() <= case.minimum + 1e-11


@each_method
@pytest.mark.parametrize("seed", range(4))
def test_a_smooth_function_with_a_flat_direction(method, seed):
    """Its tiny subgradients near the minimum have the rounding of terms that are not tiny."""
    shares = np.random.default_rng(seed).dirichlet(np.ones(4))

    def log_sum_exp(x):
        total = np.logaddexp.reduce(x)
        return total - shares @ x, np.exp(x - total) - shares

    result = fe.minimize(log_sum_exp, np.zeros(4), method=method)
    assert result.success
    assert result.fun == pytest.approx(-shares @ np.log(shares), abs=2e-8)
    assert abs(result.x).max() < 1e4


@each_method
def test_a_huge_penalty_hides_no_slope(method):
    def penalised(x):
        slope = 1e-3 * np.sign(x[0] - 5000) - 1e13 * (x[0] < 0)
        return 1e13 * max(-x[0], 0) + 1e-3 * abs(x[0] - 5000), [slope]

    result = fe.minimize(penalised, [-1e-13], method=method)
    assert result.success
    assert result.fun <= 1e-8


@pytest.mark.slow
@each_method
def test_discs_that_touch_at_the_origin_are_not_infeasible(method):
    discs = [squared_distance([1, 0], 1), squared_distance([-1, 0], 1)]
    for start in itertools.product((0, 1, -2), (3, 1, -2)):
        assert fe.minimize(fe.MaxAffine([0, 1]), start, constraints=discs, method=method).fun < 1e-6
        assert fe.find_feasible(discs, start, method=method).success


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("seed", range(6))
def test_a_lagrangian_with_a_redundant_row(method, seed):
    random = np.random.default_rng(seed)
    A, b = random.integers(-4, 5, (2, 4)), random.integers(-4, 5, 2)
    A, b = np.vstack([A, A.sum(axis=0)]), np.append(b, b.sum())

    def lagrangian(x, y):
        return x @ x + y @ (A @ x - b), 2 * x + y @ A, A @ x - b

    result = fe.saddle_point(lagrangian, np.zeros(4), np.zeros(3), method=method)
    assert result.status == "optimal"
    assert result.x == pytest.approx(np.linalg.lstsq(A, b)[0], abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_a_saddle_with_kinks_and_bounds_from_a_start_off_its_kinks(seed):
    """Steps can circle outwards. The maximum over y confines x to [-1, 1], so x is c, clipped."""
    random = np.random.default_rng(seed)
    n = 1 + seed % 4
    c, y0 = random.normal(size=(2, n))

    def payoff(x, y):
        return (x - c) @ (x - c) + x @ y - abs(y).sum(), 2 * (x - c) + y, x - np.sign(y)

    result = fe.saddle_point(payoff, np.zeros(n), y0, x_bounds=(None, 0.5))
    assert result.status == "optimal"
    assert result.x == pytest.approx(c.clip(-1, 0.5), abs=1e-3)
