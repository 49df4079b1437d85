"""The arguments of `linprog`, and the numbers of its result."""

import pickle
from decimal import Decimal
from fractions import Fraction
from math import inf

import gmpy2
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from gmpy2 import mpfr, mpq

import fastellipsoid as fe

# Both rows bind at (2/7, 3/7), where the multipliers are -1/7 and -2/7.
PROBLEM = {"c": [-1, -1], "A_ub": [[1, 3], [3, 2]], "b_ub": [Fraction(11, 7), Fraction(12, 7)]}
OPTIMUM = mpq(-5, 7)


def test_the_default_result_is_in_floats_with_the_optimum_between_its_bounds():
    result = fe.linprog(**PROBLEM)
    assert (result.status, result.precision, result.radius) == ("optimal", "float64", inf)
    assert result.x.tolist() == [2 / 7, 3 / 7]
    assert result.fun == float(-sum(map(Fraction, result.x)))
    assert result.lower_bound < OPTIMUM < result.upper_bound
    assert result.gap < 1e-15
    assert pickle.loads(pickle.dumps(result)).duals.tolist() == [-1 / 7, -2 / 7]


def test_an_exact_result_is_in_rationals():
    result = fe.linprog(**PROBLEM, exact=True)
    assert [result.fun, *result.x, result.gap] == [OPTIMUM, mpq(2, 7), mpq(3, 7), 0]
    assert {type(each) for each in (result.fun, *result.x, *result.duals, *result.slack)} == {mpq}


@pytest.mark.parametrize(
    ("options", "digits"),
    [
        ({"tol": "1e-40"}, 40),
        ({"tol": "1e-400"}, 400),
        ({"precision": "dd"}, 30),
        ({"precision": "qd", "tol": "1e-55"}, 60),
        ({"precision": 512}, 150),
    ],
)
def test_more_digits_come_in_mpfr_whatever_the_context(options, digits):
    with gmpy2.context(precision=7, trap_inexact=True):
        result = fe.linprog(**PROBLEM, **options)
        assert gmpy2.get_context().precision == 7
    assert result.status == "optimal"
    assert {type(each) for each in (result.fun, *result.x, *result.slack)} == {mpfr}
    assert abs(mpq(result.fun) - OPTIMUM) < mpq(1, 10**digits)
    assert result.lower_bound < OPTIMUM


@pytest.mark.parametrize("options", [{"precision": "float64", "tol": 1e-30}, {"tol": 0}])
def test_a_tolerance_that_the_numbers_cannot_show(options):
    result = fe.linprog(**PROBLEM, **options)
    assert result.status == "precision_limit"
    assert result.lower_bound < OPTIMUM
    assert "exact=True" in result.message


def test_auto_widens_when_float64_would_lose_the_value():
    result = fe.linprog([1, -1], [[-1, 1]], ["-1/3"], bounds=(10**18, None))
    assert result.status == "optimal"
    assert float(result.fun) == pytest.approx(1 / 3, rel=1e-8)


def test_numbers_beyond_the_range_of_floats():
    with pytest.warns(UserWarning, match="1e20"):
        result = fe.linprog(["-1e-400", -1], [["1e-500", 1], [1, -1]], [1, "1e600"], exact=True)
    assert result.fun == -(10**100)


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("bounds", {"c": [-1], "bounds": (0, 1e20)}),
        ("bounds", {"c": [1], "bounds": (-1e20, 0)}),
        ("b_ub", {"c": [-1], "A_ub": [[1]], "b_ub": [1e20]}),
        ("b_eq", {"c": [-1], "A_eq": [[1]], "b_eq": [1e20]}),
        ("c", {"c": [-1e20], "bounds": (0, 1)}),
    ],
)
def test_what_scipy_takes_as_infinite_is_finite_with_a_warning(name, problem):
    with pytest.warns(scipy.optimize.OptimizeWarning, match=f"^{name} holds.*1e20") as caught:
        assert fe.linprog(**problem, exact=True).fun == -(10**20)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_infinity_and_smaller_limits_get_no_warning():
    assert fe.linprog([-1], [[1]], [inf], bounds=(-inf, 9e19)).fun == -9e19


def test_decimals_are_read_exactly():
    assert fe.linprog(["0.1"], bounds=(Decimal("0.3"), None), exact=True).fun == Fraction(3, 100)


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.csc_matrix, np.array])
def test_kinds_of_matrix(kind):
    result = fe.linprog([1, 3, 3], kind([[-1, 0, -1]]), [-4], kind([[1, -1, 0]]), [[1]])
    assert result.x.tolist() == [1, 0, 3]


def test_sparse_entries_at_one_place_add_up():
    matrix = scipy.sparse.coo_array(([1, 3], ([0, 0], [0, 0])))
    assert fe.linprog([-1], matrix, [2]).x.tolist() == [0.5]


@pytest.mark.parametrize(
    ("bounds", "x"),
    [
        (None, [0, 9]),
        ([], [0, 9]),
        ((1, 2), [1, 2]),
        ([(1, 2)], [1, 2]),
        ([(-1, None), (None, 3)], [-1, 3]),
        (np.array([(-1, None), (None, 3)], dtype=float), [-1, 3]),
        (scipy.optimize.Bounds(-1, [inf, 3]), [-1, 3]),
    ],
)
def test_forms_of_bounds(bounds, x):
    assert fe.linprog([1, -1], [[1, 1], [1, 0]], [9, inf], bounds=bounds).x.tolist() == x


def test_crossed_bounds_are_infeasible_and_named():
    result = fe.linprog([1, 1], bounds=[(0, 1), (3, 2)])
    assert result.status == "infeasible"
    assert "x[1]" in result.message


def test_a_thin_set_is_feasible_and_a_thin_gap_is_not():
    statuses = [
        fe.linprog([1, 0], [[1, 1], [-1, -1]], [1, side]).status
        for side in ("-0." + "9" * 40, "-1." + "0" * 40 + "1")
    ]
    assert statuses == ["optimal", "infeasible"]


def test_options_that_tune_highs_are_ignored_with_a_warning():
    with pytest.warns(UserWarning, match="'presolve' belongs to HiGHS"):
        result = fe.linprog(**PROBLEM, options={"presolve": False, "exact": True})
    assert result.fun == OPTIMUM


def test_a_result_is_read_by_key_as_scipys_is():
    result = fe.linprog(**PROBLEM, exact=True)
    assert (result["fun"], result["success"], list(result["slack"])) == (OPTIMUM, True, [0, 0])
    assert list(result["ineqlin"]["marginals"]) == [mpq(-1, 7), mpq(-2, 7)]
    with pytest.raises(KeyError):
        result["crossover_nit"]


def test_a_result_is_a_mapping_that_is_still_one_object():
    first, second = fe.linprog(**PROBLEM), fe.linprog(**PROBLEM)
    assert {"x", "fun", "slack", "con", "success", "status", "nit"} <= first.keys()
    assert (dict(first)["fun"], first.get("keys", 7), "con" in first) == (first.fun, 7, True)
    assert list(first.lower) == ["residual", "marginals"]
    assert len({first, second}) == 2
    assert np.array([first, second]).tolist() == [first, second]


def test_an_unknown_option_gets_scipys_warning():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="'maxitre' is unknown") as caught:
        assert fe.linprog(**PROBLEM, options={"maxitre": 0}).success
    assert caught[0].filename == __file__


@pytest.mark.parametrize("bounds", [(inf, inf), (inf, None), (None, -inf), (0, -inf)])
def test_a_bound_at_the_wrong_infinity_is_infeasible(bounds):
    result = fe.linprog(**PROBLEM, bounds=[(0, 1), bounds])
    assert (result.status, result.violation) == ("infeasible", inf)
    assert "x[1]" in result.message


def test_a_callback_sees_the_slack_and_the_violation():
    seen, rows, limits = [], 1000 * np.array([[-1, -3], [-3, -2]]), np.array([-1100, -1300])
    result = fe.linprog([1, 1], rows, limits, callback=seen.append)
    assert seen[0].violation > 1
    for now in [*seen, result]:
        assert now["slack"] == pytest.approx(limits - rows @ now.x, abs=1e-6)
        assert now.violation == pytest.approx(max(0, *-now.slack), abs=1e-6)
        assert (now.method, now.sense) == ("ellipsoid", "minimize")


def test_integrality_is_dropped_only_on_request():
    assert fe.linprog(**PROBLEM, integrality=1, relax=True, exact=True).fun == OPTIMUM


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"c": []}, ValueError, "at least one entry"),
        ({"c": [[1, 2], [3, 4]]}, ValueError, "c must be a vector"),
        ({"c": [1, np.nan]}, ValueError, "NaN"),
        ({"c": [1, 2j]}, TypeError, "real number"),
        ({"c": [1, 2, 3]}, ValueError, "A_ub has 2 columns, but c has 3"),
        ({"A_ub": [[1, inf], [1, 1]]}, ValueError, "A_ub must be finite"),
        ({"A_ub": [[1, 2], [1]]}, ValueError, "rows of one length"),
        ({"b_ub": None}, ValueError, "2 rows, but b_ub has 0"),
        ({"b_ub": [1, -inf]}, ValueError, "-inf"),
        ({"bounds": [(0, 1)] * 3}, ValueError, "or 2 of them"),
        ({"b_ub": "hello"}, TypeError, "must be a number"),
        ({"b_ub": "hello"}, ValueError, "must be a number"),
        ({"x0": [1]}, ValueError, "x0"),
        ({"integrality": [0, 1]}, ValueError, "relax=True"),
        ({"method": "highs"}, ValueError, "'ellipsoid'"),
        ({"tol": -1}, ValueError, "tol"),
        ({"precision": "single"}, ValueError, "precision"),
        ({"maxitre": 5}, TypeError, "'maxitre' is not an option"),
        ({"options": {"maxiter": 1}, "max_iter": 2}, TypeError, "both"),
    ],
)
def test_bad_arguments(change, error, cause):
    with pytest.raises(error, match=cause):
        fe.linprog(**PROBLEM | change)


def test_a_program_that_is_too_large_is_refused():
    n = 50_000
    with pytest.raises(ValueError, match=r"too large.*HiGHS"):
        fe.linprog(np.ones(n), scipy.sparse.eye_array(n), np.ones(n))
