"""Verdicts on problems with exact ties, by every method that gives one."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.optimize import linprog

import fastellipsoid as fe
from tests import semidefinite
from tests.degenerate import KINDS, Case

L = fe.LinearConstraint
PROVABLE = [kind for kind in KINDS if kind != "empty cone"]
# Their ties hold only to float64's digits, so with more digits they are other problems.
ROUNDED = ("repeated rows", "split equalities", "markov", "entropy", "empty cone")


def share_solved(kind, seeds, **options):
    cases = [Case(kind, seed) for seed in seeds]
    return np.mean([case.is_solved(case.solve(**options)) for case in cases])


@pytest.mark.parametrize("kind", PROVABLE)
def test_the_default_call_solves_it(kind):
    assert share_solved(kind, range(8)) >= 7 / 8


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["level", "ellipsoid", "r-algorithm"])
def test_no_verdict_and_no_certificate_is_wrong(kind, method):
    share = share_solved(kind, range(8, 10), method=method, certificate=True)
    assert share > 0 or kind not in PROVABLE


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"method": "ellipsoid"}, {"precision": "dd"}], ids=str)
def test_nearly_all_of_a_sweep_are_solved(options):
    seeds = range(100, 110 if options else 160)
    rounded = ROUNDED * ("precision" in options)
    shares = {kind: share_solved(kind, seeds, **options) for kind in KINDS if kind not in rounded}
    assert np.mean([shares[kind] for kind in shares if kind in PROVABLE]) >= 0.95


@pytest.mark.parametrize("seed", [1, 28, 33, 93])
def test_an_empty_set_with_no_margin_is_cleared_far_out(seed):
    result = Case("empty cone", seed).solve()
    assert (result.status, result.fun) == ("precision_limit", math.inf)
    assert result.radius > 1e4
    assert "none lies within" in result.message


@pytest.mark.parametrize("seed", range(4))
def test_a_set_with_no_inside_costs_what_its_clean_statement_does(seed):
    random = np.random.default_rng(seed)
    rows, z = random.integers(-3, 4, (3, 8)), random.integers(-3, 4, 8)
    closed = np.vstack([rows, -rows.sum(axis=0)])
    clean, *others = (
        fe.minimize(lambda x: abs(x - 5).sum(), np.zeros(8), constraints=constraints)
        for constraints in (
            L(rows, rows @ z, rows @ z),
            L(closed, closed @ z, closed @ z),
            L(closed, ub=closed @ z),
            [L(rows, ub=rows @ z), L(rows, lb=rows @ z)],
        )
    )
    for other in others:
        assert (other.status, other.fun) == ("optimal", pytest.approx(clean.fun, rel=2e-8))
        assert other.nfev <= clean.nfev + 5


def test_rows_that_are_nearly_parallel_meet_far_away():
    rows = L([[1, 1], [1, 1 + 2**-43]], [1, 2], [1, 2])
    result = fe.minimize(lambda x: abs(x).sum(), [0, 0], constraints=rows)
    assert (result.status, result.fun) == ("optimal", pytest.approx(2.0**44))


def test_inequalities_that_became_equalities_keep_their_signs():
    sides = [L([1, 1], ub=1), L([1, 1], lb=1)]
    result = fe.minimize(lambda x: x @ x, [3, 0], constraints=sides, certificate=True)
    (upper,), (lower,) = result.multipliers
    assert lower <= 0 <= upper
    assert lower + upper == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("weight", [1e6, 1e18, 1e100])
def test_rows_that_cancel_each_other_excuse_no_slope(weight):
    """The cut 5 + x₀ − x₁ falls without end along x₀ + x₁ = 0."""
    honest = fe.minimize(lambda x: x @ x, [1, 1], certificate=True).certificate
    slopes = np.array([[1.0, -1], [1, 1], [-3, -3]])
    forged = dataclasses.replace(
        honest,
        weights=np.array([1, 3 * weight, weight]),
        points=0 * slopes,
        values=np.array([5.0, 0, 0]),
        subgradients=slopes,
        errors=np.zeros(3),
        slope_errors=np.zeros(3),
        slope_allowances=abs(slopes) * 1e-14,
        sources=np.array([honest.OBJECTIVE, 0, 0]),
        rows=np.array([-1, 0, 1]),
        sides=np.array([1, 1, -1]),
    )
    assert forged.verify() == -math.inf


def least_one_norm(matrix, targets):
    zero = np.zeros(matrix.shape[1])
    return -linprog(-targets, A_eq=matrix.T, b_eq=zero, bounds=(-1, 1)).fun


@pytest.mark.parametrize(("seconds", "degree"), [(2, 2), (600, 3)])
def test_a_direction_that_only_looks_flat_is_asked_about_in_more_digits(seconds, degree):
    times = [1_700_000_000 + seconds * k for k in range(20)]
    powers = [[time**p for p in range(degree + 1)] for time in times]
    centred = np.vander(np.linspace(-1, 1, 20), degree + 1)
    targets = 4 * centred.sum(axis=1) + np.random.default_rng(0).normal(size=20) / 3
    fit, least = fe.Norm(powers, targets, 1), least_one_norm(centred, targets)
    result = fe.minimize(fit, np.zeros(degree + 1))
    assert (result.status, float(result.fun)) == ("optimal", pytest.approx(least))
    narrow = fe.minimize(fit, np.zeros(degree + 1), precision="float64")
    assert narrow.status == "precision_limit"
    assert narrow.lower_bound <= least


def test_rows_that_are_dependent_in_float64_stay_so_when_more_digits_are_taken():
    powers = [[0, 0, *((1_700_000_000 + k) ** p for p in range(3))] for k in range(9)]
    rows = L([[1, 3, 0, 0, 0], [0.1, 0.1 * 3, 0, 0, 0]], [0, 0], [0, 0])
    fit = fe.Norm(powers, (np.arange(9) - 4) ** 2, 1) + fe.Norm(np.eye(5)[:1], [7], 1)
    result = fe.minimize(fit, np.zeros(5), constraints=rows, certificate=True)
    assert (result.status, result.precision) == ("optimal", "qd")
    assert result.fun <= 1e-8


@pytest.mark.parametrize("rate", [1e-2, 1e-4, 1e-6])
def test_a_chain_that_seldom_moves_has_its_balance(rate):
    for up, down in np.random.default_rng(0).uniform(0, rate, (20, 2)):
        balance = np.array([[1 - up, down], [up, 1 - down]]) - np.eye(2)
        rows = [L(balance, 0, 0), L([1, 1], 1, 1)]
        result = fe.minimize(lambda x: x[0], [0, 0], constraints=rows)
        assert (result.status, result.fun) == ("optimal", pytest.approx(down / (up + down)))


def test_a_direction_that_is_flat_needs_no_more_digits():
    rows = np.random.default_rng(0).integers(-3, 4, (12, 3))
    matrix, targets = np.column_stack([rows, rows.sum(axis=1)]), np.arange(12.0)
    result = fe.minimize(fe.Norm(matrix, targets, 1), np.zeros(4))
    assert (result.status, result.precision) == ("optimal", "float64")
    assert result.fun == pytest.approx(least_one_norm(rows, targets))


def assert_solves_semidefinite(family, order):
    cost, F0, F, least = family(order, np.random.default_rng(order))
    constraint = fe.MaxEigenvalue(F0, F)
    result = fe.minimize(lambda x: (cost @ x, cost), 0 * cost, constraints=constraint, tol=1e-6)
    assert result.status == {math.inf: "infeasible", -math.inf: "at_radius"}.get(least, "optimal")
    if result.success:
        assert result.fun == pytest.approx(least, rel=1.01e-6)
        assert result.lower_bound <= least * (1 + 1e-10)


@pytest.mark.parametrize("family", semidefinite.FAMILIES)
def test_a_small_semidefinite_program(family):
    assert_solves_semidefinite(family, 4)


@pytest.mark.slow
@pytest.mark.parametrize("family", semidefinite.FAMILIES)
def test_a_larger_semidefinite_program(family):
    assert_solves_semidefinite(family, 10)


def test_a_semidefinite_program_with_no_minimiser_has_the_right_value():
    """[[x, 1], [1, y]] ⪰ 0 lets x near 0 as y grows."""
    constraint = fe.MaxEigenvalue([[0, -1], [-1, 0]], [np.diag([-1, 0]), np.diag([0, -1])])
    result = fe.minimize(lambda x: x[0], [0, 0], constraints=constraint, tol=1e-6)
    assert result.status in ("optimal", "converged", "precision_limit")
    assert result.lower_bound <= 0 <= result.fun <= 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_rows_that_are_all_but_dependent_do_not_imply_another(seed):
    """A cosine series through points of which most are close together."""
    rng = np.random.default_rng(seed)
    A = np.cos(np.outer([*np.arange(6) * 0.01, 1.5, 2.5], np.arange(7)))
    b, near = A @ rng.normal(size=7), 10 * rng.normal(size=7)
    result = fe.minimize(
        lambda x: ((x - near) ** 2).sum(), np.zeros(7), constraints=fe.LinearConstraint(A, b, b)
    )
    assert result.status == "optimal"
    assert abs(A @ result.x - b).max() < 1e-10


def bumps(places, n, sharpness):
    """A Gaussian basis, whose entries range from 1 to far below a rounding of that."""
    return np.exp(-(((places[:, None] - np.linspace(0, 1, n)) * sharpness * n) ** 2))


@pytest.mark.parametrize("method", ["level", "ellipsoid"])
@pytest.mark.parametrize("seed", [704, 714, 730, 886, 1267, 1354])
def test_a_faint_slope_does_not_cost_the_equalities_their_digits(seed, method):
    rng = np.random.default_rng(seed)
    n = rng.integers(5, 11)
    table, planted = bumps(rng.uniform(size=3 * n), n, 1), rng.normal(size=n)
    rows, aim = table[:-2], table[-2:]
    values, room = rows @ planted, np.arange(len(rows)) >= rng.integers(2, n)
    limits = L(rows, values - room, values + room)
    result = fe.minimize(
        lambda x: abs(aim @ x - 3).sum(), np.zeros(n), constraints=limits, method=method
    )
    assert result.status == "optimal"
    assert (abs(rows @ result.x - values) - room).max() < 1e-12


def sharp_fit(seed):
    """Equalities that a point within ±5 meets, to the rounding of their right-hand sides."""
    rng = np.random.default_rng(seed)
    n = rng.integers(4, 9)
    A = bumps(rng.uniform(size=rng.integers(2, n + 3)), n, 2)
    b = A @ rng.normal(size=n)
    return {"x0": np.zeros(n), "constraints": L(A, b, b), "bounds": (-5, 5)}


@pytest.mark.parametrize("seed", [240, 977, 1208, 1724, 2758])
def test_an_elimination_that_loses_an_entry_is_done_again_in_more_digits(seed):
    result = fe.minimize(lambda x: abs(x - 1).sum(), **sharp_fit(seed))
    assert result.status == "optimal"
    assert result.violation < 1e-14


@pytest.mark.parametrize("radius", [None, 100])
@pytest.mark.parametrize("method", ["level", "ellipsoid", "r-algorithm"])
def test_the_last_digit_of_a_right_hand_side_makes_nothing_infeasible(method, radius):
    for seed in (45, 138, 217, 289, 302, 369):
        problem = sharp_fit(seed)
        result = fe.minimize(lambda x: abs(x - 1).sum(), **problem, method=method, radius=radius)
        assert result.status != "infeasible", seed


@pytest.mark.parametrize(
    ("chain", "scale"),
    [([[0.9991, 0.0009], [0.0008, 0.9992]], 100), ([[0.9999999999, 1e-10], [1e-6, 0.999999]], 1)],
)
def test_a_chain_has_a_stationary_state_in_any_units(chain, scale):
    A, b = scale * np.vstack([np.transpose(chain) - np.eye(2), np.ones(2)]), [0, 0, 1]
    result = fe.minimize(lambda x: x[0], [0.5, 0.5], constraints=L(A, b, b), bounds=(0, None))
    assert result.status != "infeasible"
