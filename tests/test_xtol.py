"""`xtol` and `x_error`: no minimiser is ever outside the enclosure."""

import pickle
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
from gmpy2 import mpq

import fastellipsoid as fe
from tests.located import KINDS, SETTINGS, located

CORNERS = np.array([[0, 0], [4, 0], [1, 3]])
CENTRE = np.array([mpq(1, 3), mpq(-2, 3), mpq(5, 3)])


def roads(x):
    return np.linalg.norm(CORNERS - x, axis=1).sum()


def bowl(x):
    y = 3 * x - [1, -2, 5]
    return 1 + y @ y + abs(y[0]), 6 * y + [3 * np.sign(y[0]), 0, 0]


def encloses(result, minimiser):
    triples = zip(
        np.ravel(result.x), np.ravel(result.x_error), np.ravel(minimiser).tolist(), strict=True
    )
    return all(e == np.inf or abs(mpq(x) - mpq(true)) <= mpq(e) for x, e, true in triples)


def check(problem, xtol, **options):
    result = problem.solve(xtol=xtol, **options)
    problem.check(result)
    assert result.status == ("optimal" if problem.is_unique else "precision_limit")
    if problem.is_unique:
        assert (result.x_error <= xtol * np.maximum(abs(result.x), 1)).all()
    else:
        assert "not determined" in result.message and result.gap < 1e-6


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("kind", ["smooth", "sharp", "mixed", "flat"])
def test_planted_minimisers(kind, setting):
    check(located(kind, setting, 3, seed=1), 1e-5)


@pytest.mark.parametrize("kind", ["smooth", "sharp", "mixed", "flat"])
def test_by_the_ellipsoid_method(kind):
    check(located(kind, "bounds", 3, seed=2), 1e-5, method="ellipsoid")


@pytest.mark.slow
@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "spread", "xtol"), [(3, 20, 1e-20), (6, 0, 1e-9)])
@pytest.mark.parametrize("method", ["level", "ellipsoid"])
def test_in_any_units_and_digits(kind, setting, n, spread, xtol, method):
    problem = located(kind, setting, n, seed=3, spread=spread)
    if (kind, setting) == ("quartic", "curved"):  # the constraint's rounding may hide the rest
        problem.check(problem.solve(xtol=xtol, method=method))
    else:
        check(problem, xtol, method=method)


def test_forty_digits_of_a_fermat_point():
    result = fe.minimize(roads, [1, 1], xtol=1e-40)
    with gmpy2.context(precision=400):
        error = abs(result.x[0] - (10 + 4 * gmpy2.sqrt(3)) / 13)
    assert result.status == "optimal" and error <= result.x_error[0] <= 1.4e-40


def test_a_coefficient_that_runs_off_is_named():
    x, y = np.c_[np.ones(4), [-1, 0, 0, 1]], np.array([0, 0, 1, 1])
    result = fe.minimize(lambda b: (np.logaddexp(0, x @ b) - y * (x @ b)).sum(), [0, 0], xtol=1e-3)
    assert not result.success and result.x_error[1] == np.inf and "x[1]" in result.message
    assert result.fun == pytest.approx(2 * np.log(2))


def test_without_xtol_there_is_no_error_and_inf_asks_for_it_alone():
    plain, located = (fe.minimize(bowl, np.zeros(3), xtol=xtol) for xtol in (None, np.inf))
    assert plain.x_error is None and "x_error" not in str(plain)
    assert located.status == "optimal" and located.fun == pytest.approx(plain.fun)
    assert encloses(located, CENTRE) and located.x_error.max() < 1e-2


@pytest.mark.parametrize("method", ["level", "ellipsoid"])
def test_a_radius_encloses_nothing(method):
    result = fe.minimize(lambda x: abs(x[0] - 1), [0, 0], 3, xtol=1e-3, method=method)
    assert result.status == "precision_limit" and result.x_error[1] == np.inf
    assert encloses(fe.minimize(bowl, np.zeros(3), 5, xtol=1e-5, method=method), CENTRE)


@pytest.mark.parametrize("seed", range(4))
def test_a_declared_error_widens_the_enclosure(seed):
    random = np.random.default_rng(seed)

    def noisy(x):
        value, slope = bowl(x)
        return value + random.uniform(-1e-6, 1e-6), slope

    result = fe.minimize(noisy, np.zeros(3), oracle_error=1e-6, tol=1e-4, xtol=1e-5)
    assert result.status == "precision_limit" and "oracle_error" in result.message
    assert encloses(result, CENTRE) and result.x_error.max() < 0.1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_function_with_too_few_digits(dtype):
    def rounded(x):
        return tuple(map(dtype, bowl(np.asarray(x).astype(dtype))))

    result = fe.minimize(rounded, np.zeros(3), xtol=1e-25)
    assert result.status == "precision_limit" and np.dtype(dtype).name in result.message
    assert encloses(result, CENTRE) and result.nfev < 1000


def test_a_fixed_precision_that_is_too_short():
    result = fe.minimize(bowl, np.zeros(3), xtol=1e-12, precision="float64")
    assert result.status == "precision_limit" and "precision='" in result.message
    assert encloses(result, CENTRE)


def test_a_point_that_leans_on_feas_tol_is_not_taken_for_the_minimiser():
    disc = {"constraints": lambda x: x @ x - 1, "feas_tol": 1e-2}
    result = fe.minimize(lambda x: x[0], [0, 0], **disc, xtol=1e-5)
    assert not result.success and "feas_tol" in result.message and encloses(result, [-1, 0])


@pytest.mark.parametrize("limit", [3, 15, 30, 45])
def test_at_a_limit_the_error_still_holds(limit):
    result = fe.minimize(bowl, np.zeros(3), xtol=1e-30, max_calls=limit)
    assert result.status == "iteration_limit" and result.nfev <= limit and encloses(result, CENTRE)


def test_the_error_has_the_shape_of_x():
    goal = np.array([[1, -2], [3, 0.5]])
    result = fe.minimize(lambda x: abs(x - goal).sum(), np.zeros((2, 2)), xtol=1e-5)
    assert result.x_error.shape == (2, 2) and encloses(result, goal) and result.success
    scalar = fe.minimize(lambda t: (3 * t - 1) ** 2, 0, xtol=1e-5)
    assert np.shape(scalar.x_error) == np.shape(scalar.x) and encloses(scalar, [mpq(1, 3)])
    assert (pickle.loads(pickle.dumps(result)).x_error == result.x_error).all()


def test_a_printed_result_has_only_proved_digits():
    result = fe.minimize(bowl, np.zeros(3), xtol=1e-20)
    cell = str(result).partition(" x: ")[2].partition("]")[0]
    for text, true in zip(cell.strip("[").split(), CENTRE, strict=True):
        decimals = len(text.partition(".")[2])
        assert decimals >= 18 and abs(mpq(Fraction(text)) - true) <= mpq(1, 10**decimals)
    assert "?" in str(fe.minimize(lambda x: abs(x[0] - 1), [0, 0], xtol=1e-3))


@pytest.mark.parametrize("method", ["level", "ellipsoid"])
def test_a_checkpoint_resumes_and_may_be_given_an_xtol(tmp_path, method):
    options = {"method": method, "xtol": 1e-5, "checkpoint": tmp_path / "run"}
    whole = fe.minimize(bowl, np.zeros(3), **options | {"checkpoint": None})
    for share in (0.5, 0.95, 2):
        resumed = fe.minimize(bowl, np.zeros(3), max_iter=int(share * whole.nit), **options)
    assert resumed.status == "optimal" and (resumed.x_error == whole.x_error).all()

    options["checkpoint"] = tmp_path / "other"
    fe.minimize(bowl, np.zeros(3), **options | {"xtol": None})
    for xtol in (1e-5, 1e-20):
        later = fe.minimize(bowl, np.zeros(3), **options | {"xtol": xtol})
        assert later.status == "optimal" and encloses(later, CENTRE)
        assert later.x_error.max() <= 2 * xtol


def test_ask_and_tell():
    solver = fe.AskTell(np.zeros(3), xtol=1e-5)
    while (x := solver.ask()) is not None:
        solver.tell(*bowl(x))
    assert (solver.result.x_error == fe.minimize(bowl, np.zeros(3), xtol=1e-5).x_error).all()


@pytest.mark.parametrize(
    "options", [{"xtol": -1}, {"xtol": np.nan}, {"xtol": 1e-3, "method": "r-algorithm"}]
)
def test_refusals(options):
    with pytest.raises(ValueError, match="xtol"):
        fe.minimize(bowl, np.zeros(3), **options)


@pytest.mark.parametrize("gtol", [1e-10, 1e-40, pytest.param(1e-60, marks=pytest.mark.slow)])
def test_auto_takes_the_digits_that_gtol_needs(gtol):
    assert fe.minimize(roads, [1, 1], tol=0, gtol=gtol).success


def test_a_scalar_answer_is_a_number_to_other_libraries():
    mpmath = pytest.importorskip("mpmath")
    x = fe.minimize(lambda t: np.exp(t) - 2 * t, 0, tol=1e-60).x
    with gmpy2.context(precision=300), mpmath.workprec(300):
        assert abs(gmpy2.mpfr(x) - gmpy2.log(2)) < 1e-28
        assert abs(mpmath.mpf(x) - mpmath.log(2)) < 1e-28
    assert x[0] == x.item()


@pytest.mark.parametrize("precision", ["float64", "dd", "qd", 256])
def test_the_powers_of_a_contraction_fall_to_zero(precision):
    power = fe.Matrix([["0.2", "0.1"], ["0.1", "1/30"]], precision)
    for _ in range(70):
        power = power @ power
    assert power[0, 0] == 0


@pytest.mark.parametrize("method", ["level", "ellipsoid"])
def test_a_variable_that_is_fixed_at_no_float(method):
    a, steepness = Fraction(67600, 7), 10**6
    fun, options = fe.Norm([[-steepness, 1]], [-steepness * a]), {"method": method}
    assert fe.minimize(fun, [0, 0], bounds=[(a, a), (0, None)], **options).lower_bound <= 0
    result = fe.minimize(fun, [0, 0], bounds=[(a, a), (None, None)], xtol=1e-12, **options)
    assert encloses(result, [a, 0])


@pytest.mark.parametrize(
    "fun", [fe.MaxAffine([[1], [-1], [0]], [1, 1, 0]), fe.Norm([[1], [1]], [-1, 1], 1)]
)
def test_a_plateau_ends_soon_and_is_enclosed(fun):
    result = fe.minimize(fun, [3], xtol=1e-6, max_calls=300)
    assert result.status == "precision_limit" and "may not be unique" in result.message
    assert encloses(result, [-1]) and encloses(result, [1]) and result.x_error[0] < 3


@pytest.mark.parametrize(
    ("power", "x0", "options"),
    [(2, 0, {"radius": 1}), (4, 0, {}), (4, Fraction(1, 3), {})],
)
def test_a_search_that_lands_on_the_minimiser(power, x0, options):
    result = fe.minimize(lambda x: ((3 * x - 1) ** power).sum(), [x0, x0], xtol=1e-25, **options)
    assert result.status == "optimal" and encloses(result, [mpq(1, 3)] * 2)
