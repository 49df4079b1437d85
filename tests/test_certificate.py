"""Certificates and multipliers."""

import dataclasses
import math
import pickle
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import fastellipsoid as fe
from fastellipsoid._core.numbers import FLOAT64, Numbers
from fastellipsoid._methods.proof import exact, prover
from tests import compiled, known
from tests.known import FAMILIES, Planted, separable, squared_distance

pytestmark = pytest.mark.usefixtures("each_choice")

ARRAYS = (
    *("weights", "points", "values", "subgradients", "errors", "slope_errors"),
    *("sources", "rows", "sides"),
)
DISCS = [squared_distance([0, 0], 1), squared_distance([3, 0], 1)]


def certified(fun, x0, radius, **options):
    return fe.minimize(fun, x0, radius, certificate=True, **options)


def planted(problem, **options):
    return certified(problem, problem.x0, **{"radius": problem.radius} | options)


def assert_proves(result, minimum, tol=1e-8, doubt=0, sets=1):
    assert result.status == "optimal"
    bound = gmpy2.mpq(result.certificate.verify())
    assert bound <= gmpy2.mpq(minimum) + gmpy2.mpq(doubt)
    assert gmpy2.mpq(result.fun) - bound <= 10 * gmpy2.mpq(tol) * max(1, abs(gmpy2.mpq(result.fun)))
    assert len(result.certificate.weights) <= sets * (len(result.x) + 1)
    assert "certificate" not in result.message


def contents(certificate):
    return [getattr(certificate, name).tolist() for name in ARRAYS]


@pytest.fixture
def small_log(monkeypatch):
    """The least capacity, as a problem with thousands of variables gets."""
    monkeypatch.setattr(prover, "_MOST_BYTES", 0)


@pytest.mark.parametrize(
    "name",
    [
        *known.SMALL,
        *("Maxquad", "Maxl", "L1HILB"),
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("Goffin", "MXHILB", "TR48")),
    ],
)
def test_published_minima(name, request):
    problem = known.lookup(name, request)
    assert_proves(certified(*problem[:3]), problem.minimum, doubt=problem.digits_error)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("n", "options"),
    [
        (1, {}),
        (6, {"cuts": "central"}),
        (6, {"radius": None}),
        (6, {"radius": 1e5}),
        (6, {"bounds": (-1, 1), "radius": None}),
        (3, {"precision": "dd", "tol": 1e-24}),
        (3, {"precision": "qd", "tol": 1e-40}),
        (2, {"precision": 256, "tol": 1e-60}),
        (4, {"tol": 1e-40}),
        pytest.param(2, {"tol": Fraction(1, 10**400)}, marks=pytest.mark.slow),
        pytest.param(10, {"tol": 1e-40}, marks=pytest.mark.slow),
    ],
)
def test_planted_minima(family, n, options):
    assert_proves(planted(Planted(family, n), **options), 0, options.get("tol", 1e-8))


@given(
    family=st.sampled_from(FAMILIES),
    n=st.integers(1, 6),
    condition=st.sampled_from([1, 1e3, 1e6, 1e9, 1e11]),
    scale=st.sampled_from([1e-100, 1, 1e100]),
    max_iter=st.sampled_from([1, 20, 200, None]),
    seed=st.integers(0, 1000),
)
def test_the_bound_holds_however_the_run_ends(family, n, condition, scale, max_iter, seed):
    result = planted(Planted(family, n, condition, seed, scale), tol=0, max_iter=max_iter)
    bound = result.certificate.verify()
    assert bound <= 0
    assert result.fun - bound <= 30 * result.gap


@pytest.mark.parametrize("family", FAMILIES)
def test_a_minimum_beyond_the_first_balls(family):
    problem = Planted(family, 3)
    problem.z *= 1000
    result = planted(problem, radius=None)
    assert result.certificate.radius == result.radius > 100
    assert_proves(result, 0)


def test_at_radius_it_bounds_the_ball_that_was_given(small_log):
    result = certified(squared_distance([3, 4]), [0, 0], 1)
    assert result.status == "at_radius"
    assert result.certificate.radius == 1
    assert 16 - 1e-6 <= result.certificate.verify() <= 16


@pytest.mark.parametrize(("method", "nit"), [("ellipsoid", 150), ("level", 15)])
def test_stops_hold_what_has_been_proved(method, nit):
    problem = Planted("mixed", 4)
    stopped = planted(problem, method=method, callback=lambda result: result.nit == nit)
    assert stopped.status == "stopped"
    assert -math.inf < stopped.lower_bound <= stopped.certificate.verify() <= 0
    assert planted(problem, method=method, max_iter=0).certificate.verify() == -math.inf


def test_nothing_is_proved_of_a_function_that_is_not_convex():
    result = certified(lambda x: (x @ x, -2 * x), [1, 1], 5, bounds=(-9, 9))
    assert result.status == "not_convex"
    assert result.certificate.verify() == -math.inf


@pytest.mark.parametrize("radius", [1e7, 1e10])
@pytest.mark.parametrize("family", ["sharp", "smooth", "mixed"])
def test_a_vast_ball_does_not_weaken_it(family, radius):
    assert_proves(planted(Planted(family, 5), radius=radius), 0, sets=2)


@pytest.mark.parametrize("p", [1, 2, math.inf])
def test_an_exact_fit_in_a_vast_ball(p):
    A = np.random.default_rng(1).integers(-9, 10, (40, 8))
    assert_proves(certified(fe.Norm(A, A @ np.arange(8), p), np.zeros(8), 1e8), 0, sets=2)


@given(seed=st.integers(0, 10**6), n=st.integers(1, 4), blur=st.sampled_from([0, 1e-9, 1e-3, 0.1]))
def test_verify_holds_for_the_lowest_functions_that_fit_its_cuts(seed, n, blur):
    random = np.random.default_rng(seed)
    weights, slopes = random.uniform(0.1, 1, n + 1), random.normal(size=(n + 1, n))
    slopes[-1] = -weights[:-1] @ slopes[:-1] / weights[-1]
    is_objective = np.append(True, random.random(n) < 0.6)
    points, values = random.normal(size=(n + 1, n)), random.normal(size=n + 1)
    certificate = fe.Certificate(
        weights=weights / weights[is_objective].sum(),
        points=points,
        values=values,
        subgradients=slopes,
        errors=np.zeros(n + 1),
        slope_errors=np.full(n + 1, blur),
        sources=np.where(is_objective, fe.Certificate.OBJECTIVE, 0),
        rows=np.full(n + 1, -1),
        sides=np.full(n + 1, 1),
        x0=np.zeros(n),
        radius=1e6,
    )
    bound, box = certificate.verify(), [(-1e6 / n, 1e6 / n)] * n + [(None, None)]
    for way in random.normal(size=(4, n)):
        true = slopes + blur * way / np.linalg.norm(way)
        limits = (true * points).sum(axis=1) - values
        peer = linprog(np.eye(n + 1)[-1], np.c_[true, -1.0 * is_objective], limits, bounds=box)
        assert bound <= peer.fun + 1e-9 * max(1, abs(peer.fun))


@pytest.mark.parametrize("least", [1, 1e-6, 1e-12, 1e-17, 0])
def test_the_bound_on_a_singular_value(least):
    rotation = exact.rationals(np.array([[3, 4], [-4, 3], [0, 0]])) / 5
    matrix = rotation * exact.rationals(np.array([1, least])) @ rotation[:2]
    assert least / 6 * (least > 1e-14) <= exact.singular_value_below(matrix) <= least


def test_the_message_owns_up_to_a_weak_certificate():
    result = certified(
        lambda x: (1e3 * abs(x[0] - 1), [1e3 * np.sign(x[0] - 1), 0]),
        [0, 0],
        1e7,
        method="ellipsoid",
    )
    assert result.status == "optimal"
    assert result.certificate.verify() < -1e-7
    assert "certificate proves a gap of only" in result.message


@pytest.mark.parametrize(("tol", "accuracy"), [(1e-12, 1e-5), (1e-40, 1e-18)])
def test_multipliers_of_rosen_suzuki(tol, accuracy):
    constraints = [separable(terms) for terms in known.ROSEN_CONSTRAINTS]
    result = certified(
        separable(known.ROSEN_OBJECTIVE), np.zeros(4), 10, constraints=constraints, tol=tol
    )
    assert_proves(result, -44, tol)
    assert abs(np.array(result.multipliers) - [1, 0, 2]).max() < accuracy


@pytest.mark.parametrize("seed", range(20))
def test_multipliers_agree_with_highs(seed):
    random = np.random.default_rng(seed)
    n, equalities = 3 + seed % 6, seed % 3
    c, inside = random.normal(size=n), random.uniform(-0.5, 0.5, n)
    A, E = random.normal(size=(2 * n, n)), random.normal(size=(equalities, n))
    low, high = A @ inside - random.uniform(0.5, 3, 2 * n), A @ inside + random.uniform(1, 3, 2 * n)
    peer = linprog(c, np.r_[A, -A], np.r_[high, -low], E, E @ inside, bounds=(-1, 1))
    constraints = [
        fe.LinearConstraint(E, E @ inside, E @ inside),
        squared_distance(0, 100),
        fe.LinearConstraint(A, low, high),
    ]
    result = certified(
        lambda x: (c @ x, c), np.zeros(n), None, constraints=constraints, bounds=(-1, 1)
    )
    assert_proves(result, peer.fun, doubt=1e-13)
    upper, lower = -peer.ineqlin.marginals.reshape(2, -1)
    assert result.multipliers[0] == pytest.approx(-peer.eqlin.marginals, abs=1e-9)
    assert result.multipliers[1] == 0
    assert result.multipliers[2] == pytest.approx(upper - lower, abs=1e-9)
    of_bounds = -peer.lower.marginals - peer.upper.marginals
    assert result.certificate.bound_multipliers == pytest.approx(of_bounds, abs=1e-9)


@pytest.mark.parametrize("tol", [1e-8, 1e-40])
def test_exact_data_repeated_equalities_and_a_fixed_variable(tol):
    third = Fraction(1, 3)
    rows = fe.LinearConstraint([[third, third, 0], [1, 1, 0]], [third, 1], [third, 1])
    bounds = [(None, None), (None, "0.1"), (2, 2)]
    result = certified(squared_distance(0), [0, 0, 0], 5, constraints=rows, bounds=bounds, tol=tol)
    assert_proves(result, Fraction(482, 100), tol)
    assert float(result.multipliers[0] @ [third, 1]) == pytest.approx(-1.8, abs=1e-3)
    of_bounds = result.certificate.bound_multipliers.astype(float)
    assert of_bounds == pytest.approx([0, 1.6, -4], abs=1e-3)


def test_an_equality_written_as_two_functions():
    sides = [lambda x: (x.sum() - 1, np.ones(2)), lambda x: (1 - x.sum(), -np.ones(2))]
    result = certified(squared_distance(0), [3, 0], 5, constraints=sides)
    assert_proves(result, 0.5)
    assert result.multipliers[1] - result.multipliers[0] == pytest.approx(1, abs=1e-3)


def test_compiled_and_built_in_functions():
    assert_proves(certified(compiled.chain, np.zeros(20), 10), 0)
    fit = fe.Norm([[1, 0], [0, 1], [1, 1]], [0, 0, 1], 1)
    result = certified(fit, [1, 2], 10, constraints=compiled.in_unit_ball)
    assert_proves(result, 1)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float64", "dd"])
@pytest.mark.parametrize(
    "problem",
    [
        {"constraints": DISCS},
        {"constraints": DISCS, "radius": None},
        {"constraints": [DISCS[0], squared_distance([2 + 1e-7, 0], 1)]},
        {"constraints": squared_distance([11.001, 0], 1)},
        {"constraints": squared_distance([1, 1], -1)},
        {"constraints": squared_distance([0, 0], -1)},
        {"constraints": fe.LinearConstraint([[1, 1], [1, 1]], [1, 2], [1, 2])},
        {"constraints": fe.LinearConstraint([1, 1], 3, 3), "bounds": (0, 1), "radius": None},
        {"constraints": fe.LinearConstraint([1, 1], 3, 3), "radius": 1},
        {"constraints": fe.LinearConstraint([0, 0], 1, 2)},
        {"constraints": (), "bounds": (50, 60)},
    ],
)
def test_infeasibility_is_proved(problem, precision):
    options = {"radius": 10, "precision": precision, "certificate": True} | problem
    result = fe.find_feasible(x0=[0, 0], **options)
    assert result.status == "infeasible"
    assert result.certificate.verify() == math.inf
    assert not result.certificate.is_objective.any()


def test_a_feasible_point_has_the_bound_zero():
    touching = [squared_distance([0, 1], 1), squared_distance([2, 1], 1)]
    result = fe.find_feasible(touching, [0, 0], 10, certificate=True)
    assert (result.certificate.verify(), result.multipliers) == (0, [0, 0])


def test_a_proof_of_infeasibility_does_not_carry_to_a_larger_ball():
    result = fe.find_feasible(squared_distance([12, 0], 1), [0, 0], 10, certificate=True)
    assert dataclasses.replace(result.certificate, radius=11.5).verify() == -math.inf


@pytest.fixture(scope="module")
def proof():
    constraints = [separable(terms) for terms in known.ROSEN_CONSTRAINTS]
    objective = separable(known.ROSEN_OBJECTIVE)
    return certified(objective, np.zeros(4), 10, constraints=constraints).certificate


def test_the_cuts_are_the_functions_own_answers(proof):
    functions = [*known.ROSEN_CONSTRAINTS, known.ROSEN_OBJECTIVE]
    for source, point, value, subgradient in zip(
        proof.sources, proof.points, proof.values, proof.subgradients, strict=True
    ):
        answer = separable(functions[source])(point)
        assert (answer[0], answer[1].tolist()) == (value, subgradient.tolist())


@pytest.mark.parametrize("factor", [0, 0.5, 1 + 1e-6, 2, -1, math.nan])
def test_a_changed_weight_is_worse_or_rejected(proof, factor):
    for t in range(len(proof.weights)):
        weights = proof.weights.copy()
        weights[t] *= factor
        try:
            bound = dataclasses.replace(proof, weights=weights).verify()
        except ValueError:
            assert proof.is_objective[t] or not factor >= 0
        else:
            assert bound < proof.verify()


@pytest.mark.parametrize("name", ARRAYS[:7])
def test_arrays_that_do_not_fit_are_rejected(proof, name):
    with pytest.raises(ValueError, match="shape"):
        dataclasses.replace(proof, **{name: getattr(proof, name)[1:]}).verify()


@pytest.mark.parametrize("numbers", [FLOAT64, Numbers(200)])
@given(slope=st.integers(1, 1000), error=st.integers(0, 9))
def test_verify_rounds_down_to_the_next_number(numbers, slope, error):
    certificate = fe.Certificate(
        weights=numbers.array([1.0]),
        points=numbers.array([[1.0, 0.0]]),
        values=numbers.array([0.1]),
        subgradients=numbers.array([[slope, 1.0]]),
        errors=numbers.array([error]),
        slope_errors=numbers.array([0.25]),
        sources=np.array([fe.Certificate.OBJECTIVE]),
        rows=np.array([-1]),
        sides=np.array([1]),
        x0=numbers.zeros(2),
        radius=numbers.scalar(3),
    )
    with gmpy2.context(precision=5, round=gmpy2.RoundUp):  # the caller's context is ignored
        bound = certificate.verify()
    with gmpy2.context(precision=2000):
        expected = gmpy2.mpfr(0.1) - slope - error - 0.25 * (1 + 3) - 3 * gmpy2.sqrt(slope**2 + 1)
        assert 0 <= expected - bound <= numbers.eps * abs(expected)


@pytest.mark.parametrize("tol", [1e-8, 1e-30])
def test_it_survives_pickling(tol):
    result = planted(Planted("mixed", 2), tol=tol)
    copy = pickle.loads(pickle.dumps(result)).certificate
    assert contents(copy) == contents(result.certificate)
    assert copy.verify() == result.certificate.verify()


@pytest.mark.parametrize("method", ["level", "ellipsoid"])
def test_logging_does_not_change_the_run(small_log, method):
    problem = Planted("mixed", 5)
    plain, logged = (
        fe.minimize(problem, problem.x0, method=method),
        planted(problem, radius=None, method=method),
    )
    assert (plain.certificate, plain.multipliers) == (None, None)
    for name in ("fun", "lower_bound", "nit", "nfev"):
        assert getattr(plain, name) == getattr(logged, name)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_a_full_log_keeps_its_bound(family, small_log):
    problem = Planted(family, 6, 1e3)
    bounds = [planted(problem, max_iter=nit).certificate.verify() for nit in range(40, 400, 20)]
    assert (np.diff(bounds) > -1e-9).all()
    assert_proves(planted(problem), 0)


@pytest.mark.parametrize("n", [1, 10, 100, 500])
def test_the_log_is_capped(n):
    assert prover.capacity(n, FLOAT64) * (2 * n + 6) * 8 <= 64 * 2**20


@pytest.mark.slow
@pytest.mark.parametrize(("tol", "radius"), [(1e-8, 4), (1e-8, 0.2), (1e-20, None)])
def test_chunks_and_checkpoints_change_no_bit(tol, radius, small_log, tmp_path):
    problem = Planted("mixed", 3)
    options = {"tol": tol, "radius": radius, "constraints": squared_distance(0, 0.1)}
    whole = planted(problem, **options)
    stepwise = planted(problem, callback=lambda result: False, **options)
    for nit in (*range(7, whole.nit, whole.nit // 7), None, None):
        resumed = planted(problem, max_iter=nit, checkpoint=tmp_path / "run.zip", **options)
    assert contents(whole.certificate) == contents(stepwise.certificate)
    assert contents(whole.certificate) == contents(resumed.certificate)
