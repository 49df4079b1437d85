"""The level method, `method="auto"`, and the options for costly functions."""

import functools
import itertools
import math
import time

import gmpy2
import mpmath
import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import fastellipsoid as fe
from fastellipsoid._methods.level.search import Outcome, Search
from tests import compiled, families, known
from tests.known import FAMILIES, Planted, squared_distance
from tests.planted_units import Case

solve = functools.partial(fe.minimize, method="level")
each_method = pytest.mark.parametrize("method", ["level", "ellipsoid", "r-algorithm"])


def bits_of(result):
    return result.status, result.x.tolist(), result.fun, result.lower_bound, result.nit, result.nfev


@pytest.mark.parametrize("n", [5, 40])
def test_a_one_norm_fit_agrees_with_highs_in_few_calls(n):
    A, b = families.fit_data(n)
    signs = linprog(b, A_eq=A.T, b_eq=np.zeros(n), bounds=(-1, 1)).x
    with mpmath.workdps(40):  # HiGHS's vertex, without its rounding
        met = abs(signs).argsort()[:n]
        vertex = mpmath.lu_solve(mpmath.matrix(A[met]), mpmath.matrix(b[met]))
        minimum = float(mpmath.norm(mpmath.matrix(A) * vertex - mpmath.matrix(b), 1))
    result = fe.minimize(families.one_norm_fit(A, b), np.zeros(n))
    assert (result.status, result.method) == ("optimal", "level")
    assert result.lower_bound <= minimum <= result.fun * (1 + 1e-14)
    assert result.nfev <= 8 * n + 20


def test_the_weights_of_a_dual_give_its_primal_solution():
    fun, minimum = families.assignment_dual(15)
    result = solve(fun, np.zeros(15), certificate=True)
    proof = result.certificate
    assert minimum - 1e-5 <= proof.verify() <= minimum
    assert abs(proof.weights @ proof.subgradients).max() <= 1e-13  # each job is done once
    assert result.nfev == solve(fun, np.zeros(15)).nfev


def test_a_flat_direction_does_not_carry_the_point_away():
    result = solve(families.held_karp(20), np.zeros(20))
    assert result.status == "optimal"
    assert abs(result.x).max() < 1e4


@pytest.mark.parametrize(
    ("family", "calls"), [("sharp", 300), ("flat", 300), ("mixed", 1600), ("smooth", 600)]
)
def test_a_hundred_digits(family, calls):
    problem = Planted(family, 10)
    result = solve(problem, problem.x0, tol="1e-100")
    assert result.status == "optimal"
    assert result.lower_bound <= 0 <= problem.true_value(result.x) <= gmpy2.mpfr("1e-100")
    assert result.nfev <= calls


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("condition", [1e3, 1e7, 1e11])
def test_conditions(family, condition):
    problem = Planted(family, 8, condition, scale=1 / condition)
    result = solve(problem, problem.x0)
    assert result.status == "optimal"
    assert result.lower_bound <= 0 <= problem.true_value(result.x) <= 1e-8


def test_functions_are_called_strictly_inside_the_bounds():
    def entropy(x):
        return x @ np.log(x) + 9 * x[0], np.log(x) + 1 + [9, 0, 0]

    simplex = fe.LinearConstraint(np.ones(3), 1, 1)
    result = solve(entropy, np.zeros(3), bounds=(0, None), constraints=simplex)
    assert result.fun == pytest.approx(-np.log(2 + np.exp(-9)), abs=1e-8)


def test_many_curved_constraints():
    random = np.random.default_rng(0)
    z, outward = random.normal(size=12), random.normal(size=(5, 12))
    balls = [squared_distance(z - way, way @ way) for way in outward]
    result = solve(
        fe.MaxAffine(-outward.sum(axis=0), -outward.sum(axis=0) @ z), 0 * z, constraints=balls
    )
    assert result.status == "optimal"
    assert result.lower_bound <= 1e-13 and result.fun <= 1e-8
    assert result.nit <= 600


@pytest.mark.parametrize("precision", ["float64", "dd"])
def test_the_bits_do_not_depend_on_the_threads(precision):
    n = 170 if precision == "float64" else 12
    fit = fe.Norm(*families.fit_data(n), 1)
    runs = [solve(fit, np.zeros(n), precision=precision, threads=t, max_iter=260) for t in (1, 2)]
    assert bits_of(runs[0]) == bits_of(runs[1])


@pytest.mark.parametrize("method", ["level", "ellipsoid", "r-algorithm"])
@pytest.mark.parametrize("kind", ["everything", "flat", "apart", "unbounded", "parallel"])
def test_a_run_in_many_pieces_ends_with_the_same_bits(method, kind, tmp_path):
    run = functools.partial(Case(kind, 2).solve, method=method, certificate=kind == "flat")
    whole = run()
    for limit in sorted({*range(1, 4), *range(1, whole.nit, whole.nit // 6 + 1), whole.nit - 1}):
        assert run(checkpoint=tmp_path / "run", max_iter=limit).nit == limit
    assert bits_of(run(checkpoint=tmp_path / "run")) == bits_of(whole)


@pytest.mark.parametrize(("precision", "radius"), [("float64", 1), ("dd", None), (200, 9)])
def test_an_exception_is_saved_and_resumed(precision, radius, tmp_path):
    problem, calls = Planted("mixed", 3), itertools.count()

    def failing(x):
        if next(calls) == 9:
            raise KeyboardInterrupt
        return problem(x - 1)

    run = functools.partial(solve, failing, problem.x0, radius, precision=precision)
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path / "run")
    assert bits_of(run(checkpoint=tmp_path / "run")) == bits_of(run())


@pytest.mark.parametrize("order", [1, -1])
def test_a_first_slope_that_misjudges_the_units_costs_few_calls(order):
    """All rows tie at the start, and their entries run from 1 down to 1e-130 in the first."""
    with mpmath.workdps(80):
        grid = mpmath.linspace(mpmath.mpf("1e-12"), 0.25, 60)[::order]
        rows = [[t**k / mpmath.expm1(t) for k in range(1, 13)] for t in grid]
    result = fe.minimize(fe.Norm(rows, 1, np.inf), np.zeros(12), tol=1e-35, max_calls=250)
    assert result.status == "optimal"
    assert result.fun < 0.25**12 / math.factorial(13)  # Taylor's polynomial does as well as that


def test_a_curved_constraint_costs_few_points():
    problem = families.logistic_fit_in_a_ball(40)
    ball = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}
    peer = minimize(problem["fun"], problem["x0"], jac=True, constraints=ball, tol=1e-12)
    result = fe.minimize(**problem)
    assert result.status == "optimal" and result.nit <= 300
    assert result.fun == pytest.approx(peer.fun, rel=2e-8)


def test_watching_a_solve_changes_nothing_and_shows_true_bounds():
    problem = Planted("mixed", 8)
    watched = solve(problem, problem.x0, history=True)
    bounds = watched.history.lower_bound
    assert bits_of(watched) == bits_of(solve(problem, problem.x0))
    assert np.isfinite(bounds[: 3 * len(bounds) // 4]).any() and (bounds <= 0).all()
    assert (bounds[1:] >= bounds[:-1]).all()


def test_a_stalled_search_hands_over(monkeypatch):
    plan = Search.plan

    def stalling(search, level):
        return Outcome.STALLED if search.nit in range(5, 9) else plan(search, level)

    problem = Planted("mixed", 3)
    usual = solve(problem, problem.x0, problem.radius).nit
    monkeypatch.setattr(Search, "plan", stalling)
    result = solve(problem, problem.x0, problem.radius, precision=100)
    assert (result.status, result.method) == ("optimal", "level")
    assert result.lower_bound <= 0 <= result.fun <= 1e-8
    assert result.nit > 3 * usual


def test_a_backend_of_the_released_protocol_serves():
    class Plain(fe.Backend):
        bits = 90

    fe.register_backend("plain-90", Plain)
    problem = Planted("mixed", 3)
    result = solve(problem, problem.x0, precision="plain-90", tol=1e-18)
    assert (result.status, result.precision) == ("optimal", "plain-90")
    assert problem.true_value(result.x) <= 1e-18


@pytest.mark.parametrize(
    ("fun", "options", "method"),
    [
        (compiled.chain.py_func, {}, "level"),
        (compiled.chain.py_func, {"cuts": "central"}, "ellipsoid"),
        (compiled.chain.py_func, {"gtol": 1e-9}, "ellipsoid"),
        (compiled.chain.py_func, {"tol": 0}, "ellipsoid"),
        (compiled.chain, {}, "ellipsoid"),
        (compiled.chain, {"x0": np.zeros(40)}, "level"),
    ],
)
def test_the_choice_of_auto(fun, options, method):
    assert fe.minimize(fun, **{"x0": np.zeros(3), "radius": 9} | options).method == method


def test_auto_goes_on_with_the_method_of_a_checkpoint(tmp_path):
    problem = Planted("sharp", 3)
    run = functools.partial(fe.minimize, problem, problem.x0, checkpoint=tmp_path / "run")
    run(method="ellipsoid", max_iter=20)
    with pytest.raises(ValueError, match="method differs"):
        run(method="level")
    assert run().method == "ellipsoid"


@each_method
@pytest.mark.parametrize("precision", ["float64", "dd"])
def test_max_calls_counts_every_call(method, precision):
    problem, calls = Planted("sharp", 2), []

    def fun(x):
        calls.append(x)
        return problem(x)

    run = functools.partial(fe.minimize, fun, problem.x0, method=method, precision=precision)
    needed = run().nfev
    for limit in (0, 1, 2, 5, needed - 7, needed - 1):
        calls.clear()
        result = run(max_calls=limit)
        assert (result.status, result.nfev, len(calls)) == ("iteration_limit", limit, limit)
        assert "max_calls" in result.message
        assert result.lower_bound <= 0
    assert run(max_calls=needed).success


@each_method
@pytest.mark.parametrize("radius", [None, 9])
@pytest.mark.parametrize("family", ["sharp", "smooth"])
def test_a_declared_error_is_allowed_for(method, radius, family):
    problem, random = Planted(family, 4), np.random.default_rng(0)

    def inexact(x):
        value, gradient = problem(x)
        return value + 1e-4 * random.choice([-1, 1]), gradient

    run = functools.partial(fe.minimize, inexact, problem.x0, radius, method=method)
    loose, tight = run(oracle_error=1e-4, tol=2e-3), run(oracle_error=1e-4)
    assert loose.success
    assert loose.lower_bound <= 0 <= problem(loose.x)[0] <= min(loose.gap, 2e-3)
    assert tight.status == "precision_limit"
    assert "oracle_error" in tight.message
    assert tight.lower_bound <= 0 <= problem(tight.x)[0] <= min(tight.gap, 2e-3)


def test_the_time_limit_reaches_into_the_search_for_weights(monkeypatch):
    """The clock is set to run out at the first look that the search takes."""
    problem, clock = Planted("sharp", 12), time.perf_counter
    run = functools.partial(
        fe.minimize, problem, problem.x0, 9, method="r-algorithm", tol=1e-25, certificate=True
    )
    monkeypatch.setattr("fastellipsoid._methods.proof.active_set._TERMS_PER_TURN", 1)
    looks = []
    monkeypatch.setattr(
        "fastellipsoid._run.deadline.Deadline.has_passed", lambda _: not looks.append(clock())
    )
    result = run(max_iter=200)
    assert 0 < len(looks) <= 3
    assert result.certificate.verify() <= 0


@each_method
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("radius", [None, 30])
def test_infinity_means_outside_the_domain(method, radius):
    run = functools.partial(fe.minimize, method=method, radius=radius)
    A, counts = np.c_[np.ones(4), [30e3, 30e3, 50e3, 50e3]], np.array([1, 3, 7, 9])

    def poisson(x):
        return (np.exp(A @ x) - counts * (A @ x)).sum(), (np.exp(A @ x) - counts) @ A

    def barrier(x):
        room = 1 - x @ x
        return (x[0] - np.log(room), [1, 0] + 2 * x / room) if room > 0 else (np.inf, 0 * x)

    def logarithm(x):
        return (50 * x - np.log(x)).sum(), 50 - 1 / x

    for result, least in (
        (run(poisson, [0, 0]), 20 - 4 * np.log(2) - 16 * np.log(8)),
        (run(barrier, [0, 0]), 1 - 2**0.5 - np.log(2 * 2**0.5 - 2)),
        (run(barrier, [3, 0]), 1 - 2**0.5 - np.log(2 * 2**0.5 - 2)),
        (run(logarithm, [3, 4], bounds=(0, None)), 2 + 2 * np.log(50)),
        (run(logarithm, [0, 0], bounds=(0, None)), 2 + 2 * np.log(50)),
        (run(fe.MaxAffine([1, 0]) + barrier, [0, 0]), 1 - 5**0.5 - np.log((5**0.5 - 1) / 2)),
    ):
        assert result.success
        assert result.lower_bound <= least
        assert result.fun == pytest.approx(least, rel=1e-8, abs=1e-8)


@pytest.mark.slow
@each_method
def test_a_function_that_falls_up_to_the_edge_of_its_domain_proves_nothing(method):
    def cliff(x):
        return (x[0] + x[1] ** 2 if x[0] >= 0 else math.inf), np.array([1, 2 * x[1]])

    result = fe.minimize(cliff, [1, 1], method=method)
    assert (result.status, result.lower_bound) == ("precision_limit", -math.inf)
    assert "domain" in result.message
    with pytest.raises(fe.OracleError, match="every point"):
        fe.minimize(lambda x: (math.inf, x), [1, 1], method=method)


@pytest.mark.parametrize("method", ["level", "ellipsoid"])
def test_a_bilinear_game_with_no_bounds(method):
    A = np.random.default_rng(0).normal(size=(3, 3))

    def payoff(x, y):
        return (x - 1) @ A @ (y + 1), A @ (y + 1), (x - 1) @ A

    result = fe.saddle_point(payoff, np.zeros(3), np.zeros(3), method=method)
    assert (result.status, result.method) == ("optimal", method)
    assert np.r_[result.x, -result.y] == pytest.approx(1)


@pytest.mark.parametrize("name", ["Shor", "Maxquad", "Maxq", "Goffin", "L1HILB", "TR48"])
def test_a_given_radius_costs_few_more_iterations(name, request):
    problem = known.lookup(name, request)
    assert solve(*problem[:3]).nit <= 2 * solve(*problem[:2]).nit + 20


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-8, 1e-12])
@pytest.mark.parametrize("radius", [None, 3])
def test_a_faint_slope_beside_a_steep_bowl_is_not_taken_for_rounding(tol, radius):
    for n, power, digits, seed in itertools.product((2, 4), (9, 10, 11), (2, 4, 6), range(2)):
        problem = Planted("smooth", n, 10.0**power, seed, scale=10.0**-digits)
        result = solve(problem, problem.x0, radius and radius * n, tol=tol)
        assert result.lower_bound <= 0
        assert not result.success or problem.true_value(result.x) <= tol
