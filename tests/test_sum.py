"""`fe.Sum`: its verdicts, its rounds, and the forms that its terms may take."""

import math

import gmpy2
import numba
import numpy as np
import pytest
from scipy.optimize import linprog

import fastellipsoid as fe
from tests import sums
from tests.degenerate import KINDS, Case
from tests.portable_terms import fingerprint

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(24, 4)), RANDOM.normal(size=24)
X0 = np.zeros(4)


def least_one_norm(matrix=A, targets=B):
    zero = np.zeros(matrix.shape[1])
    return -linprog(-targets, A_eq=matrix.T, b_eq=zero, bounds=(-1, 1)).fun


LEAST = least_one_norm()


def misfit(rows, scale=1):
    def term(x):
        residuals = A[rows] @ x - B[rows]
        return scale * abs(residuals).sum(), scale * np.sign(residuals) @ A[rows]

    return term


def misfits():
    return [misfit(slice(k, None, 8)) for k in range(8)]


def assert_solves(result, least=LEAST, tol=1e-8):
    assert result.status == "optimal"
    assert result.lower_bound <= least + 1e-13 * abs(least)
    assert float(result.fun) == pytest.approx(least, rel=tol, abs=tol)


def counted(fun, counts, key):
    def term(x):
        counts[key] = counts.get(key, 0) + 1
        return fun(x)

    return term


@numba.njit
def compiled_misfit(x):
    residual = x @ A[3] - B[3]
    return abs(residual), np.sign(residual) * A[3]


def mixed_terms():
    by_hand = misfit([4])
    return [
        misfit([0]),
        lambda x: abs(A[1] @ x - B[1]),
        fe.Norm(A[2:3], B[2:3], 1),
        compiled_misfit,
        (lambda x: by_hand(x)[0], lambda x: by_hand(x)[1]),
        fe.Norm(A[5:6], B[5:6], 1) + (lambda x: abs(A[6] @ x - B[6])),
        fe.Sum([misfit([7]), misfit([8])]),
        misfit(slice(9, None)),
    ]


@pytest.mark.parametrize("method", ["level", "ellipsoid", "r-algorithm"])
def test_terms_of_every_kind_by_every_method(method):
    result = fe.minimize(fe.Sum(mixed_terms()), X0, method=method, certificate=True)
    assert_solves(result)
    assert LEAST - 1e-6 <= result.certificate.verify() <= LEAST
    assert result.primal == [None] * 8


VECTORISED = {
    "values": lambda x: abs(A @ x - B),
    "list of values": lambda x: [abs(A[k::3] @ x - B[k::3]).sum() for k in range(3)],
    "Jacobian": lambda x: (abs(A @ x - B), np.sign(A @ x - B)[:, None] * A),
    "lists": lambda x: tuple(zip(*(term(x) for term in misfits()), strict=True)),
}


@pytest.mark.parametrize("precision", ["float64", "dd"])
@pytest.mark.parametrize("form", VECTORISED)
def test_one_vectorised_function(form, precision):
    counts = {}
    result = fe.minimize(fe.Sum(counted(VECTORISED[form], counts, 0)), X0, precision=precision)
    assert_solves(result)
    assert result.nfev == counts[0] < 40


def test_many_traced_values_are_taken_in_groups():
    matrix, targets = RANDOM.normal(size=(700, 3)), RANDOM.normal(size=700)
    result = fe.minimize(fe.Sum(lambda x: abs(matrix @ x - targets)), np.zeros(3))
    assert_solves(result, least_one_norm(matrix, targets))


@pytest.mark.parametrize("maker", [sums.recourse, sums.commitment, sums.assignment])
def test_it_takes_under_half_the_rounds_of_its_total_in_any_units(maker):
    terms, x0 = maker(24, 10)
    whole = fe.minimize(sums.as_total(terms), x0)
    for changed in (terms, sums.in_units(terms, 24)):
        result = fe.minimize(fe.Sum(changed), x0)
        assert (result.status, result.fun) == ("optimal", pytest.approx(whole.fun, rel=2e-8))
        assert result.nfev - 10 < (whole.nfev - 10) / 2  # ten are the audit's


def test_an_ill_conditioned_sum_still_gains():
    terms, x0 = sums.recourse(20, 20)
    terms = sums.skewed(terms, 20)
    whole, result = (fe.minimize(fun, x0) for fun in (sums.as_total(terms), fe.Sum(terms)))
    assert (result.status, result.fun) == ("optimal", pytest.approx(whole.fun, rel=2e-8))
    assert result.nfev < whole.nfev / 2


@pytest.mark.parametrize("seed", range(12))
def test_terms_of_very_different_sizes_in_any_units(seed):
    """Every term is least at z, but for tilts that cancel."""
    random = np.random.default_rng(seed)
    n, count = random.integers(1, 7), random.integers(2, 9)
    units, sizes = 10.0 ** random.uniform(-6, 6, n), 10.0 ** random.uniform(-6, 3, count)
    z, tilts = random.normal(size=n), random.integers(-3, 4, (count, n))
    tilts[0] -= tilts.sum(axis=0)

    def term(size, tilt, matrix, power):
        return lambda x: size * (abs(matrix @ (x / units - z)) ** power).sum() + tilt @ (x / units)

    data = sizes, tilts, random.normal(size=(count, n, n)), random.integers(1, 3, count)
    result = fe.minimize(fe.Sum(map(term, *data)), np.zeros(n), certificate=True)
    assert_solves(result, 0)
    assert -1e-7 <= result.certificate.verify() <= 0


@pytest.mark.parametrize("kind", KINDS)
def test_degenerate_problems_and_constraints(kind):
    for seed in range(2):
        case = Case(kind, seed)
        tilt = case.integers(len(case.x0))
        case.fun = fe.Sum([lambda x, tilt=tilt: tilt @ x, case.fun, lambda x, t=tilt: -t @ x])
        assert case.is_solved(case.solve(certificate=True)) or kind == "empty cone"


@pytest.mark.parametrize(
    "options", [{"tol": "1e-40"}, {"tol": "1e-25", "precision": "dd"}], ids=str
)
def test_many_digits(options):
    terms = [lambda x: np.exp(x[0]), lambda x: abs(3 * x[1] - 1) - 2 * x[0], fe.Norm([[0, 3]], [1])]
    result = fe.minimize(fe.Sum(terms), [0, 0], certificate=True, **options)
    with gmpy2.context(precision=300):
        least = 2 - 2 * gmpy2.log(2)
        assert max(result.lower_bound, result.certificate.verify()) <= least
        assert result.status == "optimal" and abs(result.fun - least) <= float(options["tol"])


@pytest.mark.parametrize(("kind", "tol"), [(float, 1e-30), (np.float32, 1e-11)])
@pytest.mark.parametrize("is_vectorised", [False, True])
def test_digits_that_a_term_lacks_are_not_claimed(kind, tol, is_vectorised):
    terms = [*misfits(), lambda x: (kind(abs(x[0] - 0.1)), np.sign(x - 0.1) * [1, 0, 0, 0])]

    def together(x):
        values, slopes = zip(*(term(x) for term in terms), strict=True)
        return np.array(values, kind), np.array(slopes)

    result = fe.minimize(fe.Sum(together if is_vectorised else terms), X0, tol=tol)
    assert result.status == "precision_limit"
    assert ("float64" if kind is float else "float32") in result.message


def test_maximize_with_args_and_a_matrix_of_variables():
    goal = np.arange(6.0).reshape(2, 3)
    terms = [
        lambda x, goal: 5 - abs(x - goal).sum(),
        lambda x, goal: (-((x - goal) ** 2).sum(), 2 * (goal - x), x[0]),
    ]
    result = fe.maximize(fe.Sum(terms), 0 * goal, args=(goal,), bounds=(None, 4))
    assert (result.status, result.fun) == ("optimal", pytest.approx(3))
    assert result.x == pytest.approx(np.minimum(goal, 4), abs=1e-6)
    assert result.primal[1].shape == (3,)
    both = fe.Sum(lambda x: np.stack([5 - abs(x - goal).sum(), -((x - goal) ** 2).sum()]))
    assert fe.maximize(both, 0 * goal, bounds=(None, 4)).fun == pytest.approx(3)


def test_a_curved_constraint_and_a_radius():
    options = {"constraints": lambda x: x @ x - 0.01, "radius": 5}
    whole = fe.minimize(fe.Norm(A, B, 1), X0, **options)
    assert_solves(fe.minimize(fe.Sum(misfits()), X0, **options), whole.fun, 2e-8)


def test_a_term_may_be_outside_its_domain():
    with np.errstate(all="ignore"):
        for terms in ([lambda x: x[0], lambda x: -np.log(x[0])], lambda x: [x[0], -np.log(x[0])]):
            assert_solves(fe.minimize(fe.Sum(terms), [60]), 1)
    with pytest.raises(fe.OracleError, match="term, number 1, that returned the value NaN"):
        fe.minimize(fe.Sum([misfit([0]), lambda x: math.nan]), X0)


def test_a_term_that_is_not_convex_is_caught_although_the_total_is():
    terms = [lambda x: 3 * x @ x + x.sum(), lambda x: -x @ x]
    assert fe.minimize(fe.Sum(terms), [1, 2]).status == "not_convex"


def test_inexact_terms():
    random = np.random.default_rng(0)

    def noisy(term):
        return lambda x: (term(x)[0] + random.uniform(-1e-5, 1e-5), term(x)[1])

    terms = list(map(noisy, misfits()))
    assert_solves(fe.minimize(fe.Sum(terms), X0, oracle_error=8e-5, tol=1e-4), tol=1e-4)
    undeclared = fe.minimize(fe.Sum(terms), X0)
    assert not undeclared.success
    assert undeclared.lower_bound <= LEAST


@pytest.mark.parametrize("most", [0, 1, 2, 7, None])
def test_rounds_are_the_most_calls_of_any_term(most):
    counts = {}
    terms = [misfit(slice(12)), lambda x: abs(A[12:] @ x - B[12:]).sum()]
    terms = [counted(term, counts, key) for key, term in enumerate(terms)]
    result = fe.minimize(fe.Sum(terms), X0, max_calls=most)
    assert result.nfev == max(counts.values(), default=0) <= (math.inf if most is None else most)
    assert result.status == ("optimal" if most is None else "iteration_limit")
    assert result.lower_bound <= LEAST


def test_cuts_that_do_not_fit_live_on_in_their_sums(monkeypatch):
    terms, x0 = sums.commitment(12, 8)
    roomy = fe.minimize(fe.Sum(terms), x0)
    monkeypatch.setattr("fastellipsoid._methods.level.term_cuts._MOST_BYTES", 0)
    result = fe.minimize(fe.Sum(terms), x0)
    assert (result.status, result.fun) == ("optimal", pytest.approx(roomy.fun, rel=2e-8))
    assert sum(result.primal[1:]) == pytest.approx(-terms[0](x0)[1], rel=1e-10)


def test_watching_changes_nothing():
    terms, x0 = sums.commitment(8, 5)
    seen, plain = [], fe.minimize(fe.Sum(terms), x0)
    watched = fe.minimize(fe.Sum(terms), x0, callback=seen.append, history=True, threads=2)
    assert fingerprint(watched) == fingerprint(plain)
    assert len(seen) >= plain.nit - 1
    assert all(result.lower_bound <= plain.fun <= result.fun for result in seen)


@pytest.mark.parametrize("precision", ["float64", "dd"])
def test_a_checkpoint_gives_the_same_bits_and_the_same_primal(tmp_path, precision):
    terms, x0 = sums.assignment(8, 2)
    terms[0] = lambda p: -p.sum()
    options = {"precision": precision, "checkpoint": tmp_path / "run.zip"}
    whole = fe.minimize(fe.Sum(terms), x0, precision=precision)
    for limit in (1, 4, 9):
        fe.minimize(fe.Sum(terms), x0, max_iter=limit, **options)
    for _ in range(2):  # the second finds it ended
        assert fingerprint(fe.minimize(fe.Sum(terms), x0, **options)) == fingerprint(whole)
    for other in (terms[::-1], terms[:2]):
        with pytest.raises(ValueError, match="another problem"):
            fe.minimize(fe.Sum(other), x0, **options)


def test_it_can_be_called_and_be_a_constraint():
    total = fe.Sum(mixed_terms())
    value, subgradient = total([1, 2, 3, 4])
    expected = misfit(slice(None))(np.arange(1.0, 5))
    assert (value, subgradient) == (pytest.approx(expected[0]), pytest.approx(expected[1]))
    ball = fe.Sum([lambda x: x[0] ** 2 - 1, lambda x: x[1] ** 2])
    assert fe.minimize(lambda x: x[0], [0, 0], constraints=ball).fun == pytest.approx(-1)


def test_a_terms_exception_is_its_own_and_names_it():
    with pytest.raises(ZeroDivisionError, match="term 2 of the sum") as caught:
        fe.minimize(fe.Sum([*misfits()[:2], lambda x: 1 / 0]), X0)
    assert caught.value.result.nfev == 0


@pytest.mark.parametrize(
    ("terms", "error", "words"),
    [
        ([], ValueError, "at least one"),
        (3, TypeError, "list or a function"),
        ({abs}, TypeError, "list or a function"),
        ([abs, 3], TypeError, "term 1 must be callable"),
        ([misfit([0]), fe.Norm(np.eye(2))], ValueError, "term 1 takes 2 variables"),
        ([misfit([0]), lambda x: (1.0, x[:2])], fe.OracleError, r"term 1 .*shape \(2,\)"),
        ([misfit([0]), lambda x: -math.inf], fe.OracleError, "term 1 .*-inf"),
        ([lambda x: (1.0, x, "plan")], fe.OracleError, "term 0 .*primal"),
        (lambda x: (x * x, np.eye(3)), fe.OracleError, "Jacobian of shape"),
        (lambda x: (x * x, 2 * np.diag(x), [1]), fe.OracleError, "a primal for each"),
        (lambda x: np.zeros(0), fe.OracleError, "no values"),
        (lambda x: abs(x - 1)[: 3 + (x[0] < 0.01)], fe.OracleError, "3 values, after 4"),
    ],
)
def test_bad_terms_are_named(terms, error, words):
    with pytest.raises(error, match=words):
        fe.minimize(fe.Sum(terms), X0)
