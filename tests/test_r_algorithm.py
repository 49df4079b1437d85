"""`method="r-algorithm"`: what it reaches, and what it says when it does not."""

import functools
import itertools
import math

import gmpy2
import numba
import numpy as np
import pytest
from scipy.optimize import linprog

import fastellipsoid as fe
from fastellipsoid._backends.tier import Widening
from tests import known
from tests.known import Planted, squared_distance

pytestmark = pytest.mark.filterwarnings("error")
solve = functools.partial(fe.minimize, method="r-algorithm")


def linear(slope):
    return lambda x: (x @ np.array(slope), np.array(slope, float))


def distance(center, weights=1.0):
    return lambda x: (abs(weights * (x - center)).sum(), weights * np.sign(x - center))


def assert_converged(result, minimum, tol=1e-8, doubt=0):
    assert result.status == "converged", result.message
    assert result.lower_bound == -math.inf
    assert abs(result.fun - minimum) <= tol * max(1, abs(minimum)) + doubt


@pytest.mark.parametrize("name", [*known.NONSMOOTH, "TR48"])
@pytest.mark.parametrize("has_radius", [True, False])
def test_nonsmooth_collection(name, has_radius, request):
    problem = known.lookup(name, request)
    result = solve(problem.fun, problem.x0, problem.radius if has_radius else None)
    assert_converged(result, problem.minimum, doubt=problem.digits_error)
    assert result.fun == problem.fun(result.x)[0]
    assert name != "TR48" or result.nfev < 1500


@pytest.mark.parametrize("name", ["Maxquad", "TR48", "Goffin"])
def test_a_certificate_makes_it_optimal(name, request):
    problem = known.lookup(name, request)
    result = solve(problem.fun, problem.x0, problem.radius, tol=1e-6, certificate=True)
    bound = result.certificate.verify()
    assert result.status == "optimal"
    assert max(bound, result.lower_bound) <= problem.minimum + problem.digits_error
    assert result.fun - bound <= 1e-6 * max(1, abs(result.fun))


def test_an_edge_that_had_no_say_costs_no_calls(data):
    problem = known.tr48(data)  # its nearest minimiser is 1,978 away
    result = solve(problem.fun, problem.x0, 2000)
    assert_converged(result, problem.minimum)
    assert result.nfev < 1500


@pytest.mark.parametrize("radius", [1e8, 1e9])
def test_a_proof_in_a_vast_ball_makes_it_optimal(radius):
    problem = Planted("sharp", 6)
    result = solve(problem, problem.x0, radius, certificate=True)
    assert result.status == "optimal"
    assert "does not prove" not in result.message
    assert result.fun - 1e-8 <= result.certificate.verify() == result.lower_bound <= 0


def test_a_certificate_that_falls_short_gives_its_bound():
    def ridge(x):  # no subgradient is zero, so their rounding counts over the whole ball
        return abs(y := x @ [0.3, 0.7] - 0.1), np.array([0.3, 0.7]) * (1 if y > 0 else -1)

    problem = Planted("sharp", 6)
    vast = solve(ridge, [0, 0], 1e12, certificate=True)
    early = solve(problem, problem.x0, problem.radius, max_iter=40, certificate=True)
    assert (vast.status, early.status) == ("converged", "iteration_limit")
    assert -math.inf < vast.lower_bound < 0
    assert -math.inf < early.lower_bound < 0


@pytest.mark.slow
@pytest.mark.parametrize("family", known.FAMILIES)
@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8, 1e-12])
@pytest.mark.parametrize("certificate", [False, True])
def test_at_condition_1e9_it_claims_only_what_it_reached(family, tol, certificate):
    for n, seed in itertools.product((2, 7, 24), range(2)):
        problem = Planted(family, n, 1e9, seed)
        result = solve(problem, problem.x0, problem.radius, tol=tol, certificate=certificate)
        assert result.lower_bound <= 0
        assert result.success or (result.status == "precision_limit" and tol < 1e-4)
        assert problem.true_value(result.x) <= (tol if result.success else 1e-5)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_subgradients_of_any_size(scale):
    fun = distance(np.array([1, -2, 3]), scale)
    result = solve(fun, np.zeros(3), tol=0, max_iter=200)
    assert result.x == pytest.approx([1, -2, 3], abs=1e-12)


def test_a_slight_slope_behind_a_steep_kink_is_followed():
    fun = distance(np.array([1 / 3, 1e6]), np.array([1e3, 1e-11]))
    assert_converged(solve(fun, [0, 0]), 0)


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-3, 1e-5])
def test_a_slight_slope_is_not_lost_among_many_variables(tol):
    random = np.random.default_rng(0)
    weights = np.r_[np.geomspace(1e2, 1e5, 150), np.full(50, 1e-2)]
    rows = weights[:, None] * np.linalg.qr(random.normal(size=(200, 200)))[0]
    fun = fe.Norm(rows, rows @ random.uniform(-1, 1, 200), 1)
    assert_converged(solve(fun, np.zeros(200), tol=tol), 0, tol)


def test_a_maximum_of_many_pieces_does_not_fly_apart():
    z = np.random.default_rng(0).uniform(-1, 1, 300)
    assert_converged(solve(fe.Norm(np.eye(300), z, math.inf), 0 * z, tol=1e-6), 0, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("precision", "tol"), [("dd", 1e-25), ("qd", 1e-50), (256, 1e-60), ("auto", "1e-400")]
)
def test_tiers(precision, tol):
    problem = Planted("sharp", 3)
    result = solve(problem, problem.x0, precision=precision, tol=tol)
    assert result.status == "converged"
    assert problem.true_value(result.x) <= gmpy2.mpfr(tol)
    assert result.precision == ("float64" if precision == "auto" else precision)


def test_the_matrix_widens_as_it_thins():
    problem = Planted("mixed", 4)
    result = solve(problem, problem.x0, problem.radius, tol=1e-50, certificate=True)
    assert result.status == "optimal"
    assert result.lower_bound <= 0 <= problem.true_value(result.x) <= 1e-50
    assert result.precision != "float64"


def test_a_function_that_drops_to_float64_earns_no_digits():
    problem = Planted("sharp", 3)
    result = solve(lambda x: problem(x.astype(float)), problem.x0, tol=1e-30)
    assert result.status == "precision_limit"
    assert "drops to float64" in result.message


def test_terms_that_cancel_earn_no_digits():
    z = np.array([1e6, -2e6])
    result = solve(lambda x: (x @ x - 2 * z @ x + z @ z, 2 * (x - z)), z + 10 / 3)
    assert result.status == "precision_limit"


def test_an_iteration_takes_about_one_sweep(monkeypatch):
    sweeps, project = itertools.count(), Widening.project
    monkeypatch.setattr(Widening, "project", lambda *pair: (next(sweeps), project(*pair))[1])
    result = solve(distance(np.linspace(-1, 1, 200)), np.zeros(200), tol=1e-20, max_iter=200)
    assert result.nit <= next(sweeps) <= 1.15 * result.nit


@numba.njit
def compiled_distance(x):
    return np.abs(x - 0.3).sum(), np.sign(x - 0.3)


def test_compiled_and_python_functions_give_the_same_run_on_any_threads():
    x0 = np.linspace(0, 1, 200)
    first = solve(compiled_distance, x0, threads=1, tol=1e-3)
    second = solve(lambda x: compiled_distance(x), x0, threads=2, tol=1e-3)
    assert_converged(first, 0, 1e-3)
    assert (first.nit, first.x.tolist()) == (second.nit, second.x.tolist())


def test_the_objective_sees_only_feasible_points():
    constraints = [known.separable(terms) for terms in known.ROSEN_CONSTRAINTS]

    def fun(x):
        assert all(constraint(x)[0] <= 0 for constraint in constraints)
        return known.separable(known.ROSEN_OBJECTIVE)(x)

    assert_converged(solve(fun, np.full(4, 5), constraints=constraints), -44)
    proved = solve(fun, np.zeros(4), 10, constraints=constraints, certificate=True)
    assert proved.status == "optimal"
    assert proved.multipliers == pytest.approx([1, 0, 2], abs=1e-3)


@pytest.mark.parametrize("n", [1, 2, 3, 10, 40])
def test_it_does_not_jam_against_a_curved_side(n):
    for seed in range(5):
        slope, x0 = np.random.default_rng(seed).normal(size=(2, n))
        result = solve(linear(slope), x0, constraints=squared_distance(0, 1))
        assert_converged(result, -np.linalg.norm(slope))


def on_a_thin_oval(n, seed, offset=0):
    """The arguments of a linear problem over a long ellipsoid, and its minimiser."""
    random = np.random.default_rng(seed)
    M = random.normal(size=(n, n)) * np.geomspace(1, 100, n)
    slope, center = random.normal(size=(2, n))
    normal = np.linalg.solve(M.T, slope)
    fun, oval = fe.MaxAffine([slope], -offset), fe.Norm(M, M @ center, 2) - 100
    minimiser = center - 100 * np.linalg.solve(M, normal) / np.linalg.norm(normal)
    return {"fun": fun, "x0": np.zeros(n), "constraints": oval}, minimiser


@pytest.mark.slow
@pytest.mark.parametrize("n", [3, 6, 12])
@pytest.mark.parametrize("certificate", [False, True])
def test_it_does_not_crawl_along_a_thin_oval(n, certificate):
    for seed in range(21):
        problem, minimiser = on_a_thin_oval(n, seed)
        result = solve(**problem, certificate=certificate, max_iter=8000)
        assert result.status == ("optimal" if certificate else "converged")
        assert result.fun == pytest.approx(problem["fun"](minimiser)[0], rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("n", [3, 12])
def test_an_early_proof_does_not_blame_the_edge(n):
    for seed in range(20):
        problem, minimiser = on_a_thin_oval(n, seed, offset=1e4)
        radius = 1.01 * np.linalg.norm(minimiser)
        assert solve(**problem, radius=radius, tol=1e-2, certificate=True).status == "optimal"


@pytest.mark.parametrize("seed", [50612, 863, 896, 924, 719])
def test_steep_kinks_just_beyond_an_oval_agree_with_the_ellipsoid_method(seed):
    random = np.random.default_rng(seed)
    n = int(random.choice([4, 8, 15, 25]))
    problem = Planted("sharp", n, 10.0 ** random.integers(5), seed)
    fun = fe.Norm(problem.matrix, problem.matrix @ problem.z, math.inf if seed % 3 == 2 else 1)
    M = np.diag(np.geomspace(1, 10.0 ** random.integers(3), n))
    limit = np.linalg.norm(M @ problem.z) * random.choice([0.5, 0.9, 0.99, 0.999])
    oval = fe.Norm(M, np.zeros(n), 2) - limit
    proved = fe.minimize(fun, problem.x0, 20, constraints=oval, tol=1e-10)
    assert_converged(solve(fun, problem.x0, constraints=oval), proved.fun)


@pytest.mark.slow
def test_many_kinks_against_a_curved_side():
    """The minimiser is z, where the kinks' subgradients can balance the sphere's normal."""
    random = np.random.default_rng(0)
    z, rows = random.normal(size=120), random.normal(size=(100, 120))
    fun = fe.Norm(rows, rows @ z, 1) + fe.MaxAffine(-z / (z @ z), -1)
    result = solve(fun, 0 * z, constraints=squared_distance(0, z @ z), tol=1e-6)
    assert_converged(result, 0, 1e-6)


@pytest.mark.parametrize("n", [2, 6, 25])
@pytest.mark.parametrize("equalities", ["none", "rows", "pairs"])
def test_linear_programs_agree_with_highs(n, equalities):
    random = np.random.default_rng(n)
    A, c, inside = random.normal(size=(2 * n, n)), random.normal(size=n), random.uniform(0, 1, n)
    A *= np.geomspace(1, 1e4, 2 * n)[:, None]
    b, E = A @ inside + 1, random.normal(size=(0 if equalities == "none" else n // 2, n))
    e = E @ inside
    limits = [(e, e)] if equalities != "pairs" else [(e, None), (None, e)]
    constraints = [
        fe.LinearConstraint(A, ub=b),
        *(fe.LinearConstraint(E, *pair) for pair in limits),
    ]
    result = solve(linear(c), np.zeros(n), constraints=constraints, bounds=(0, 1))
    assert_converged(result, linprog(c, A, b, E, e, bounds=(0, 1)).fun)
    assert E @ result.x == pytest.approx(e, abs=1e-11)


@pytest.mark.parametrize(("n", "tol"), [(100, 1e-8), (3, 1e-25)])
def test_bounds_are_hard(n, tol):
    z = np.linspace(-2, 3, n)

    def fun(x):
        assert ((x >= 0) & (x <= 1)).all()
        return squared_distance(z)(x)

    with gmpy2.context(precision=200):
        minimum = sum((gmpy2.mpfr(entry) - np.clip(entry, 0, 1)) ** 2 for entry in z)
    assert_converged(solve(fun, np.full(n, 7), bounds=(0, 1), tol=tol), minimum, tol)


def test_equalities_that_leave_nothing_to_choose():
    point = fe.LinearConstraint([[1, 1], [1, -1], [0.3, 0.1]], [3, 1, 0.7], [3, 1, 0.7])
    level = fe.LinearConstraint([0.1, 0.7], 1, 1)
    assert_converged(solve(squared_distance(0), [0, 0], constraints=point), 5)
    assert_converged(result := solve(linear([0.1, 0.7]), [0, 0], constraints=level), 1)
    assert result.x == pytest.approx([0.2, 1.4])


def test_feas_tol_widens_the_set():
    result = solve(linear([1]), [0], constraints=squared_distance(0, 1), feas_tol=0.21)
    assert_converged(result, -1.1)


UNBOUNDED = {
    "linear": {"fun": linear([1, -2])},
    "slight": {"fun": linear([1e-12, 0])},
    "valley": {"fun": fe.MaxAffine([[1, -1.01], [-1.01, 1]], 0)},
    "wedge": {"fun": linear([-1, 0]), "constraints": fe.LinearConstraint([1, -1], -1, 1)},
    "orthant": {"fun": linear([1, -1]), "bounds": (0, None)},
    "parabola": {"fun": lambda x: (x[0] ** 2 - x[1], np.array([2 * x[0], -1]))},
}


@pytest.mark.parametrize("name", UNBOUNDED)
@pytest.mark.parametrize("radius", [None, 10])
def test_an_unbounded_problem_ends_at_the_radius(name, radius):
    result = solve(x0=[0.5, 0.25], radius=radius, **UNBOUNDED[name])
    assert result.status == "at_radius"
    assert result.nfev < 5000
    assert np.linalg.norm(result.x - [0.5, 0.25]) <= result.radius * (1 + 1e-12)


def test_a_minimiser_just_beyond_the_radius_is_noticed():
    for seed in range(10):
        problem = Planted("sharp", 30, 1e3, seed)
        radius = 0.99 * np.linalg.norm(problem.z)
        assert solve(problem, problem.x0, radius, tol=1e-4).status == "at_radius"


@pytest.mark.parametrize(("radius", "status"), [(4, "at_radius"), (5, "converged")])
def test_the_edge_matters_only_if_better_points_lie_beyond(radius, status):
    result = solve(squared_distance([3, 4]), [0, 0], radius)
    assert (result.status, result.radius) == (status, radius)
    assert result.fun == pytest.approx((5 - radius) ** 2, abs=1e-8)


def test_the_ball_grows_to_a_distant_minimiser_or_feasible_set():
    assert_converged(solve(distance(np.array([1e5, -3e5])), [0, 0]), 0)
    far = squared_distance([1e4, 0], 1)
    assert_converged(solve(linear([1, 0]), [0, 0], constraints=far), 9999)


INFEASIBLE = {
    "discs": [squared_distance([0, 0], 1), squared_distance([3, 0], 1)],
    "positive": [squared_distance([1, 1], -1)],
    "constant": [lambda x: (1.0, 0 * x)],
    "rows": [fe.LinearConstraint([[1, 1], [1, 0], [0, 1]], [3, None, None], [None, 1, 1])],
    "equalities": [fe.LinearConstraint([[1, 1], [1, 1]], [1, 2], [1, 2])],
}


@pytest.mark.parametrize("name", INFEASIBLE)
@pytest.mark.parametrize("radius", [None, 10])
def test_infeasible_comes_with_a_proof(name, radius):
    run = functools.partial(solve, linear([1, 1]), [0.3, 0.2], radius, constraints=INFEASIBLE[name])
    assert (run().status, run().nfev, run().certificate) == ("infeasible", 0, None)
    assert run(certificate=True).certificate.verify() == math.inf


def test_a_single_feasible_point_is_not_infeasible():
    touching = [squared_distance([0, 0], 1), squared_distance([2, 0], 1)]
    result = solve(linear([1, 0]), [0.3, 0.2], constraints=touching)
    assert result.status in ("converged", "precision_limit")
    assert result.x == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize("role", ["fun", "constraints"])
def test_a_wrong_sign_is_noticed(role):
    wrong = {role: lambda x: (x @ x - 1, -2 * x)}
    result = solve(x0=[1, 2], **{"fun": linear([1, 1])} | wrong)
    assert (result.status, result.lower_bound) == ("not_convex", -math.inf)
    assert result.nfev <= 10  # one to measure the units, two to see the breach, seven to confirm it


def test_gtol_and_a_zero_subgradient():
    result = solve(lambda x: (1 + (x**4).sum(), 4 * x**3), [1, 2], tol=0, gtol=1e-20)
    assert result.status == "converged"
    assert "gtol" in result.message
    assert solve(squared_distance(1), [1, 1], tol=0).success


def test_with_no_tolerance_it_goes_as_far_as_rounding_allows():
    problem = known.SMALL["QL"]
    result = solve(problem.fun, problem.x0, tol=0)
    assert result.status == "precision_limit"
    assert result.fun == pytest.approx(7.2, abs=1e-13)


def test_the_search_for_a_proof_of_infeasibility_resumes(tmp_path):
    run = functools.partial(solve, linear([1, 1]), [0.3, 0.2], constraints=INFEASIBLE["discs"])
    whole = run()
    for limit in range(1, whole.nit + 5, 5):
        resumed = run(max_iter=limit, checkpoint=tmp_path / "run")
    assert (resumed.status, resumed.nit) == ("infeasible", whole.nit)
