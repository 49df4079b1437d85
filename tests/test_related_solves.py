"""`known`, `target` and `atol`, and checkpoints that go on to another aim."""

import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import fastellipsoid as fe
import fastellipsoid.cvxpy
from tests import sums

RANDOM = np.random.default_rng(0)
A, B, X0 = RANDOM.integers(-9, 9, (40, 8)), RANDOM.integers(-9, 9, 40), np.zeros(8)
METHODS = ("level", "ellipsoid", "r-algorithm")


def least_with(high=None):
    rows = np.block([[A, -np.eye(40)], [-A, -np.eye(40)]])
    bounds = [(None, high), *[(None, None)] * 47]
    return optimize.linprog(np.r_[X0, np.ones(40)], rows, np.r_[B, -B], bounds=bounds).fun


LEAST = least_with()


def misfit(x):
    signs = np.sign(A @ x - B)
    return signs @ (A @ x - B), signs @ A, signs


def assert_solves(result, least=LEAST, tol=1e-8):
    assert result.status == "optimal"
    assert result.lower_bound <= least * (1 + 1e-14)
    assert float(result.fun) == pytest.approx(least, rel=max(tol, 1e-14), abs=0)


def test_the_same_problem_again_takes_only_the_audit():
    first = pickle.loads(pickle.dumps(fe.minimize(misfit, X0)))
    for x, value, subgradient in first.known:
        assert (value, subgradient.tolist()) == (misfit(x)[0], misfit(x)[1].tolist())
    for known in (first.known, pickle.loads(pickle.dumps([] + first.known)), iter(first.known)):  # noqa: RUF005
        again = fe.minimize(misfit, first.x, known=known, certificate=True)
        assert_solves(again)
        assert again.nfev <= 15
        assert again.primal @ A == pytest.approx(0, abs=1e-10)
        assert LEAST - 1e-5 <= again.certificate.verify() <= LEAST


def test_a_child_node_gains_from_its_parents_cuts():
    parent = fe.minimize(misfit, X0)
    bounds = [(None, high := parent.x[0] - 0.02), *[(None, None)] * 7]
    cold, warm = (
        fe.minimize(misfit, parent.x, bounds=bounds, known=k) for k in (None, parent.known)
    )
    assert_solves(warm, least_with(high))
    assert warm.nfev < cold.nfev


def test_triples_are_cuts_and_never_the_best_point():
    def kink(x):
        return abs(x[0] - 1) + 2, np.sign(x - 1)

    result = fe.minimize(kink, [5], known=[([1], -7, [0]), ([0], 3, [-1]), (1, 2, 0)] * 20)
    assert_solves(result, 2)
    assert result.fun == kink(result.x)[0]


def test_maximize_keeps_its_sense_and_its_shape():
    def peak(x):
        return 3 - abs(x - np.eye(2) / 3).sum()

    first = fe.maximize(peak, np.ones((2, 2)))
    assert all(value == peak(x) and slope.shape == (2, 2) for x, value, slope in first.known)
    again = fe.maximize(peak, first.x, known=first.known)
    assert (again.status, again.fun) == ("optimal", pytest.approx(3))
    assert again.nit <= 2


@pytest.mark.parametrize("as_triples", [False, True])
@pytest.mark.parametrize("fun", [misfit, fe.Sum([misfit])], ids=["plain", "sum"])
def test_cuts_from_float64_do_not_pass_for_exact_ones(fun, as_triples):
    narrow, exact = fe.minimize(fun, X0, tol=1e-12), fe.minimize(fun, X0, tol="1e-40")
    known = narrow.known
    if as_triples:
        known = list(map(tuple, known)) if fun is misfit else [list(map(tuple, known[0]))]
    result = fe.minimize(fun, narrow.x, known=known, tol="1e-30")
    assert result.status == "optimal"
    assert result.lower_bound <= exact.fun and result.fun - exact.fun <= 1e-30 * LEAST
    assert_solves(fe.minimize(fun, X0, known=exact.known))


@pytest.mark.parametrize("join", [lambda f: f, lambda f: fe.Sum([f])], ids=["plain", "sum"])
def test_cuts_from_a_noisy_solve_bring_their_errors(join):
    def high(x):
        return misfit(x)[0] + 1e-3, misfit(x)[1]

    noisy = fe.minimize(join(high), X0, oracle_error=1e-3, tol=1e-4)
    assert_solves(fe.minimize(join(misfit), noisy.x, known=noisy.known))


def test_a_sum_takes_a_list_for_each_term_or_none():
    terms, x0 = sums.commitment(12, 6)
    first = fe.minimize(fe.Sum(terms), x0)
    again = fe.minimize(fe.Sum(terms), first.x, known=first.known)
    assert (again.status, again.fun) == ("optimal", pytest.approx(first.fun, rel=1e-8))
    assert again.nfev <= 15
    assert sum(again.primal[1:]) == pytest.approx(-terms[0](x0)[1])
    terms[0] = lambda prices, demand=0.9 * terms[0](x0)[1]: (prices @ demand, demand)  # noqa: B008
    cold, warm = (fe.minimize(fe.Sum(terms), x0, known=k) for k in (None, [None, *first.known[1:]]))
    assert warm.fun == pytest.approx(cold.fun, rel=2e-8)
    with pytest.raises(ValueError, match="7 lists of cuts, for 6 terms"):
        fe.minimize(fe.Sum(terms[:-1]), x0, known=first.known)
    with pytest.raises(fe.OracleError, match=r"known\[\d\]\[\d+\] contradicts"):
        fe.minimize(fe.Sum(terms[::-1]), first.x, known=first.known)


@pytest.mark.parametrize(
    ("known", "error", "words"),
    [
        ([(X0, -1, X0), (X0, 2 * LEAST, X0)], fe.OracleError, r"known\[1\] contradicts"),
        (3, TypeError, "known must be a list"),
        ([(X0, 1)], TypeError, r"known\[0\] must be a triple"),
        ([(X0, 1, [1])], ValueError, r"known\[0\] have"),
        ([(X0, math.nan, X0)], ValueError, r"value of known\[0\]"),
    ],
)
def test_bad_cuts_are_named(known, error, words):
    with pytest.raises(error, match=words):
        fe.minimize(misfit, X0, known=known)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("radius", [None, 20])
def test_a_target_above_the_minimum_ends_at_the_first_point_below_it(method, radius):
    values = []

    def noted(x):
        values.append(misfit(x)[0])
        return misfit(x)

    result = fe.minimize(noted, X0, radius, method=method, target=1.05 * LEAST)
    assert (result.status, result.success) == ("target_reached", True)
    assert result.fun <= 1.05 * LEAST < min(values[: -1 if method == "level" else -9])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("radius", [None, 20])
@pytest.mark.parametrize("target", [0.95 * LEAST, -1e30])
def test_a_target_below_the_minimum_is_refuted_by_a_proof(method, radius, target):
    options = {"method": method, "certificate": True}
    result = fe.minimize(misfit, X0, radius, target=target, **options)
    assert (result.status, result.success) == ("target_unreachable", False)
    assert target < result.lower_bound <= LEAST
    assert target < result.certificate.verify() <= LEAST
    if method != "r-algorithm":
        assert result.nfev < fe.minimize(misfit, X0, radius, **options).nfev


def test_without_a_proof_a_target_loosens_nothing():
    result = fe.minimize(misfit, X0, method="r-algorithm", target=0)
    assert (result.status, result.fun) == ("converged", pytest.approx(LEAST, rel=1e-7))


def test_a_target_within_the_gap_leaves_optimal():
    result = fe.minimize(
        lambda x: np.exp(x).sum() - 2 * x.sum(), [0, 3], target=4 - 4 * math.log(2) - 1e-14
    )
    assert (result.status, result.success) == ("optimal", True)


def test_a_target_in_the_sense_of_maximize_and_with_no_feasible_point():
    def peak(x):
        return 3 - abs(x[0] - 1.7)

    assert fe.maximize(peak, [0], target=2.5).status == "target_reached"
    beyond = fe.maximize(peak, [0], target=3.5)
    assert beyond.status == "target_unreachable" and 3 <= beyond.upper_bound < 3.5
    for target in (0, -math.inf):
        assert (
            fe.maximize(peak, [0], target=target, constraints=lambda x: x @ x + 1).status
            == "infeasible"
        )
    assert fe.maximize(lambda x: x[0], [0], target=1e6).status == "target_reached"


@pytest.mark.parametrize(("target", "code"), [(2, 0), (0.5, 7)])
def test_the_doors_translate_a_target(target, code):
    options = {"method": fe.scipy_method, "options": {"target": target}}
    assert optimize.minimize(lambda x: x @ x + 1, [3, 4], **options).status == code
    x = cp.Variable(2, value=[3, 4])
    problem = cp.Problem(cp.Maximize(-cp.sum_squares(x) - 1))
    with pytest.warns(UserWarning, match="target"):
        problem.solve(method="fastellipsoid", target=-target)
    assert problem.status == cp.USER_LIMIT
    assert problem.solver_stats.extra_stats.success == (problem.value >= -target) == (code == 0)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("size", [1e-9, 1e-20, 1e-150])
def test_with_no_absolute_gap_tiny_values_are_solved_as_any(size, method):
    def tiny(x):
        return size * misfit(x)[0], size * misfit(x)[1]

    result = fe.minimize(tiny, X0, atol=0, method=method)
    assert_solves(result, size * LEAST)
    assert result.nfev < 1.5 * fe.minimize(misfit, X0, method=method).nfev
    smooth = fe.minimize(
        lambda x: size * (np.exp(x).sum() - 2 * x.sum()), [0, 9], atol=0, method=method
    )
    assert_solves(smooth, size * (4 - 4 * math.log(2)))


@pytest.mark.parametrize("method", METHODS[:2])
def test_an_absolute_gap_alone(method):
    coarse = fe.minimize(misfit, X0, tol=0, atol=0.5, method=method)
    assert coarse.status == "optimal" and 1e-3 < coarse.gap <= 0.5
    fine = fe.minimize(
        lambda x: abs(3 * x - 1).sum() + 1e6, [0, 0], tol=0, atol=1e-20, method=method
    )
    assert fine.status == "optimal" and fine.gap <= 1e-20


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_minimum_of_zero_has_no_relative_gap(method):
    result = fe.minimize(
        lambda x: abs(3 * x - 1).sum() + (x[0] - x[1]) ** 2, [0, 1], atol=0, method=method
    )
    assert result.status == "precision_limit" or result.gap == 0
    assert result.lower_bound <= 0 <= result.fun < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("step", [1, 4])
def test_a_budget_that_grows_a_little_at_a_time_gets_there(method, step, tmp_path):
    def solve(**run):
        return fe.minimize(lambda x: abs(x[0] - 0.3) + 1, [0], method=method, tol=1e-3, **run)

    whole = solve()
    for budget in range(0, 2 * whole.nfev + 60, step):
        result = solve(max_calls=budget, checkpoint=tmp_path / "run.zip")
        assert result.nfev <= budget
        if result.status != "iteration_limit":
            break
    assert (result.status, result.fun) == (whole.status, pytest.approx(1, abs=1e-3))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("radius", [None, 0.5, 1.8])
def test_a_checkpoint_goes_on_to_any_aim(method, radius, tmp_path):
    def solve(**aim):
        def fun(x):
            return abs(3 * x[0] - 1) + (x[1] - 0.375) ** 2 + 1

        options = {"method": method, "certificate": True, "checkpoint": tmp_path / "run.zip"}
        return fe.minimize(fun, [0, 0], radius and radius + 0.01, **options, **aim)

    assert solve(target=2.1).status == "target_reached"
    assert solve(target=0.5).status == "target_unreachable"
    assert_solves(coarse := solve(tol=1e-3), 1, 1e-3)
    assert_solves(solve(tol=0, atol=1e-9), 1, 1e-9)
    fine = solve(tol="1e-25")
    assert fine.status == "optimal" and fine.lower_bound <= 1 <= fine.fun < 1 + 2e-16
    assert fine.gap <= 1.01e-25 and fine.nfev > coarse.nfev
    looser = solve(tol=1e-3)
    assert (looser.status, looser.fun, looser.nfev) == ("optimal", fine.fun, fine.nfev)
    assert solve(target=1.5).status == "target_reached"


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("size", [1e-6, 1e-30])
def test_a_checkpoint_goes_on_to_a_relative_gap(method, size, tmp_path):
    for atol in (None, 0):
        options = {"method": method, "atol": atol, "checkpoint": tmp_path / "run.zip"}
        result = fe.minimize(lambda x: size * (abs(x - [1, 5]).sum() + 1), [0, 0], **options)
    assert_solves(result, size)


@pytest.mark.parametrize("method", METHODS)
def test_a_target_that_the_last_call_reaches_is_reached(method):
    assert (
        fe.minimize(misfit, X0, method=method, max_calls=1, target=1e3).status == "target_reached"
    )


def test_more_digits_are_refused_to_another_function_and_lose_no_file(tmp_path):
    file = tmp_path / "run.zip"

    fe.minimize(misfit, X0, checkpoint=file)
    before = file.read_bytes()
    with pytest.raises(ValueError, match="another problem"):
        fe.minimize(lambda x: 2 * misfit(x)[0], X0, checkpoint=file, tol=1e-20)

    def only_floats(x):
        assert x.dtype == float
        return misfit(x)

    with pytest.raises(AssertionError):
        fe.minimize(only_floats, X0, checkpoint=file, tol=1e-20)
    assert file.read_bytes() == before


@pytest.mark.parametrize("join", [lambda f: f, lambda f: fe.Sum([f])], ids=["plain", "sum"])
def test_a_noisy_function_resumes_but_another_does_not(join, tmp_path):
    def noisy(x, shift=0):
        return misfit(x)[0] + RANDOM.uniform(-1e-4, 1e-4) + shift, misfit(x)[1]

    options = {"oracle_error": 1e-4, "tol": 1e-4, "checkpoint": tmp_path / "run.zip"}
    fe.minimize(join(noisy), X0, max_calls=9, **options)
    with pytest.raises(ValueError, match="another problem"):
        fe.minimize(join(noisy), X0, args=(0.01,), **options)
    assert_solves(fe.minimize(join(noisy), X0, **options), tol=1e-4)
