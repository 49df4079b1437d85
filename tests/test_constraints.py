"""Constraints, bounds and equalities."""

from fractions import Fraction

import gmpy2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import fastellipsoid as fe
from tests import compiled, known
from tests.known import squared_distance

pytestmark = pytest.mark.usefixtures("each_choice")

TIERS = [("float64", 1e-10), ("dd", 1e-25), ("qd", 1e-55), (400, 1e-100), ("auto", 1e-70)]


def linear(cost):
    return lambda x: (x @ cost, cost)


def check(result, minimum, tol):
    assert result.status == "optimal"
    assert result.lower_bound <= minimum
    assert abs(gmpy2.mpq(result.fun) - gmpy2.mpq(minimum)) <= tol * max(1, abs(minimum))


@pytest.mark.parametrize(("precision", "tol"), TIERS)
class TestEveryTier:
    @pytest.mark.slow
    def test_nonlinear_constraints(self, precision, tol):
        constraints = [known.separable(terms) for terms in known.ROSEN_CONSTRAINTS]

        def objective(x):
            assert all(constraint(x)[0] <= tol for constraint in constraints)
            return known.separable(known.ROSEN_OBJECTIVE)(x)

        options = {"constraints": constraints, "precision": precision, "tol": tol}
        check(fe.minimize(objective, [3, 3, 3, 3], 10, **options), -44, tol)

    def test_bounds_are_exact_and_hard(self, precision, tol):
        def objective(x):
            assert Fraction(1, 10) <= x[0] <= 1
            assert x[1] <= Fraction(1, 3)
            return x[0] - x[1], np.array([1.0, -1.0])

        bounds = [("0.1", 1), (None, Fraction(1, 3))]
        result = fe.minimize(objective, [5, 5], 10, bounds=bounds, precision=precision, tol=tol)
        check(result, Fraction(1, 10) - Fraction(1, 3), tol)

    def test_redundant_equalities(self, precision, tol):
        rows = [["0.1", "0.1", "0.1"], [3, 3, 3], [1, -1, 0], [4, 2, 3]]
        values = ["0.1", 3, 0, 3]
        options = {"precision": precision, "tol": tol}
        equalities = fe.LinearConstraint(rows, values, values)
        result = fe.minimize(squared_distance(0), [1, 2, 3], 9, constraints=equalities, **options)
        check(result, Fraction(1, 3), tol)

    def test_one_variable(self, precision, tol):
        def fun(x):
            return abs(3 * x[0] - 1) + 2, 3 * np.sign(3 * x[0] - 1)

        check(fe.minimize(fun, 5, 10, precision=precision, tol=tol), 2, tol)


@given(st.integers(0, 10**6), st.integers(2, 7), st.integers(0, 2))
def test_linear_programs_against_highs(seed, n, equalities):
    random = np.random.default_rng(seed)
    A, cost = random.normal(size=(2 * n, n)), random.normal(size=n)
    products = A @ random.uniform(-1, 1, n)
    low, high = products - random.uniform(0, 2, 2 * n), products + random.uniform(0, 2, 2 * n)
    low[:equalities] = high[:equalities] = products[:equalities]
    low[n + 1 :] = -np.inf
    rows = fe.LinearConstraint(A, low, high)
    result = fe.minimize(linear(cost), np.zeros(n), constraints=[rows], bounds=(-2, 2))
    sides = np.r_[high, -low[: n + 1]]
    minimum = linprog(cost, np.r_[A, -A[: n + 1]], sides, bounds=(-2, 2)).fun
    assert result.status == "optimal"
    assert result.lower_bound <= minimum + 1e-13
    assert result.fun == pytest.approx(minimum, rel=1e-8, abs=1e-8)
    assert np.all((A @ result.x >= low - 1e-12) & (A @ result.x <= high + 1e-12))


def test_a_function_is_never_called_outside_the_bounds():
    def entropy(x):
        assert np.all(x >= 1e-300)
        return x @ np.log(x), np.log(x) + 1

    simplex = fe.LinearConstraint(np.ones(5), 1, 1)
    result = fe.minimize(entropy, [-3, 9, 0, 0, 1], constraints=simplex, bounds=(1e-300, None))
    assert result.status == "optimal"
    assert result.fun == pytest.approx(-np.log(5), rel=1e-8)


def test_bounds_and_equalities_that_leave_no_interior():
    def objective(x):
        assert np.all(x >= 0)
        return squared_distance(1)(x)

    forcing = fe.LinearConstraint([0.3, 0.7, 0], 0, 0)
    check(fe.minimize(objective, [1, 2, 3], 9, constraints=forcing, bounds=(0, None)), 2, 1e-8)


def test_fixed_variables_keep_their_exact_value():
    result = fe.minimize(squared_distance(1), [0, 0, 0], bounds=[(0.1, 0.1), (-5, 5), (3, 3)])
    assert (result.status, result.x[0], result.x[2]) == ("optimal", 0.1, 3)
    assert result.x[1] == pytest.approx(1, abs=1e-3)


def test_equalities_that_leave_one_point():
    point = fe.LinearConstraint([[1, 1], [1, -1]], [3, 1], [3, 1])
    check(fe.minimize(squared_distance(0), [0, 0], 5, constraints=point), 5, 1e-8)
    check(fe.minimize(squared_distance(0), [0, 0], bounds=[(1, 1), (2, 2)]), 5, 1e-8)
    assert fe.minimize(squared_distance(0), [0, 0], 2, constraints=point).status == "infeasible"


def test_equalities_that_contradict_each_other():
    rows = fe.LinearConstraint([[1, 1], [2, 2]], [1, 2.0001], [1, 2.0001])
    assert fe.find_feasible(rows, [0, 0], 10).status == "infeasible"


def test_nearly_parallel_equalities():
    tilt = 2.0**-36
    rows = fe.LinearConstraint([[1, 1, 1], [1, 1, 1 + tilt]], [3, 3 + 2 * tilt], [3, 3 + 2 * tilt])
    check(fe.minimize(squared_distance(0), [0, 0, 0], 10, constraints=rows), 4.5, 1e-8)


def test_feas_tol_is_what_the_objective_may_see():
    def objective(x):
        assert x @ x - 1 <= 1e-3
        return x.sum(), np.ones(2)

    result = fe.minimize(objective, [0, 0], 5, constraints=compiled.in_unit_ball, feas_tol=1e-3)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(-np.sqrt(2 * 1.001), abs=2e-8)


@pytest.mark.parametrize(
    "constraint", [compiled.in_unit_ball, (lambda x: x @ x - 1, lambda x: 2 * x)]
)
def test_forms_of_a_constraint(constraint):
    result = fe.minimize(
        compiled.total, [3, 0, 0, 0], 9, jac=compiled.ones, constraints=[constraint]
    )
    check(result, -2, 1e-8)


def test_parallel_cuts_about_halve_the_iterations_of_a_filter_design():
    # The autocorrelation r of a 32-tap low-pass filter, whose squared response is A·r.
    frequencies = np.linspace(0, np.pi, 15 * 32)
    A = np.cos(np.outer(frequencies, np.arange(32))) * np.r_[1, [2] * 31]
    passing, stopping = frequencies <= 0.12 * np.pi, frequencies >= 0.2 * np.pi
    low = np.where(passing, 1.025**-2, 0)
    high = np.select([passing, stopping], [1.025**2, 5e-4], np.inf)
    one_sided = [fe.LinearConstraint(A, lb=low), fe.LinearConstraint(A, ub=high)]
    parallel, single = (
        fe.find_feasible(constraints, np.zeros(32), 40, method="ellipsoid")
        for constraints in (fe.LinearConstraint(A, low, high), one_sided)
    )
    assert parallel.status == single.status == "optimal"
    assert np.all((low <= A @ parallel.x) & (A @ parallel.x <= high))
    assert parallel.nit < 0.6 * single.nit


def test_a_fixed_variable_does_not_mix_the_scales_of_the_others():
    weights, z = np.array([1e-4, 1e4, 1]), np.array([1e4, 1e-4, 1])

    def fun(x):
        return weights @ abs(x - z), weights * np.sign(x - z)

    check(fe.minimize(fun, [0, 0, 0], 1e5, bounds=[None, None, (1, 1)]), 0, 1e-8)


BASES = {
    "powers": lambda t: np.vander(t, 14),
    "bells": lambda t: np.exp(-(((t[:, None] - np.linspace(-1, 1, 14)) * 7) ** 2)),
    "decays": lambda t: np.exp(-np.outer(t + 1, 2.0 ** np.arange(10) / 4)),
}


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("is_linear", [True, False])
@pytest.mark.parametrize("height", [0, 5])
def test_rows_with_entries_that_are_all_but_zero(basis, is_linear, height):
    """A minimax fit of |t|, whose first violated row has entries of 1e-30 or less."""
    t = np.linspace(-1, 1, 200)
    A, ones = BASES[basis](t), np.ones((200, 1))
    rows, limits = np.block([[A, -ones], [-A, -ones]]), np.append(abs(t), -abs(t))
    cost = np.eye(rows.shape[1])[-1]

    def worst(z):
        return max(rows @ z - limits), rows[np.argmax(rows @ z - limits)]

    constraint = fe.LinearConstraint(rows, ub=limits) if is_linear else worst
    result = fe.minimize(lambda z: (z[-1], cost), height * cost, constraints=constraint)
    least = linprog(cost, rows, limits, bounds=(None, None)).fun
    assert result.status == "optimal" and (result.nit < 500 or result.method == "ellipsoid")
    assert result.fun == pytest.approx(least, abs=1e-7)


@pytest.mark.parametrize("distance", [0, 1e8, 1e13])
def test_a_search_that_comes_from_far_away(distance):
    """The least spline above |t|. Some hats leave 1e-16 at a neighbour's knot."""
    t = np.linspace(-1, 1, 100)
    hats = np.maximum(1 - abs(t[:, None] - np.linspace(-1, 1, 4)) * 3 / 2, 0)
    cost, start = hats.mean(axis=0), distance * np.array([1, -2, 0.5, 3])

    def below(x):
        return max(abs(t) - hats @ x), -hats[np.argmax(abs(t) - hats @ x)]

    result = fe.minimize(lambda x: (cost @ x, cost), start, constraints=below)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(cost @ [1, 1 / 3, 1 / 3, 1], abs=1e-8)
