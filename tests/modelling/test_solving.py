"""Statuses, digits, edges of domains, options and errors of `method="fastellipsoid"`."""

import pickle
from fractions import Fraction

import cvxpy as cp
import gmpy2
import numpy as np
import pytest

import fastellipsoid as fe
from fastellipsoid.cvxpy import value_of


def solved(objective, constraints=(), **options):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(method="fastellipsoid", **options)
    return problem, problem.solver_stats.extra_stats


@pytest.fixture
def wide():
    with gmpy2.context(precision=400):
        yield


def test_the_result_has_the_bound_and_the_variables_have_their_digits(wide):
    x = cp.Variable(3)
    problem, result = solved(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1], tol=1e-50)
    assert problem.status == cp.OPTIMAL and type(problem.value) is float
    assert result.fun - 1e-60 <= gmpy2.log(3) <= result.upper_bound <= result.fun + 2e-50
    assert abs(value_of(problem, x) - Fraction(1, 3)).max() < 1e-24
    assert x.value.dtype == float and x.value == pytest.approx(1 / 3, abs=1e-15)
    assert problem.constraints[0].dual_value == pytest.approx(np.log(3) - 1, abs=1e-14)
    assert pickle.loads(pickle.dumps(result)).upper_bound == result.upper_bound


def test_quotients_constants_and_exponents_are_not_rounded_to_float64(wide):
    x, y = cp.Variable(), cp.Variable()
    objective = cp.Maximize(0.5 + x ** (1 / 3) + y / 7)
    problem, result = solved(objective, [x / 3 <= 1, y <= cp.sqrt(2)], tol=1e-40)
    expected = 0.5 + gmpy2.cbrt(3) + gmpy2.sqrt(2) / 7
    assert abs(result.fun - expected) < 1e-39
    assert abs(value_of(problem, y) - gmpy2.sqrt(2)) < 1e-38


def test_the_solver_sees_only_the_free_entries():
    matrix, x = cp.Variable((3, 3), symmetric=True), cp.Variable(4)
    _, result = solved(cp.Minimize(cp.norm1(x - 1) + cp.lambda_max(matrix)), [matrix >> 0])
    assert result.x.shape == (6 + 4,)


def test_a_parameter_is_read_at_each_solve():
    x, target = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.abs(x - target) + cp.exp(target)))
    with pytest.raises(cp.error.ParameterError, match=str(target)):
        problem.solve(method="fastellipsoid")
    for target.value in (1.0, -2.0):
        assert problem.solve(method="fastellipsoid") == pytest.approx(np.exp(target.value))
        assert x.value == pytest.approx(target.value)


def test_a_shared_subexpression_is_computed_once():
    x = cp.Variable()
    term = cp.abs(x - 1)
    for _ in range(8):
        term = cp.maximum(term, term / 2)
    assert solved(cp.Minimize(term))[0].value == pytest.approx(0, abs=1e-8)


def test_long_products_and_sums_of_linear_atoms():
    random, x = np.random.default_rng(0), cp.Variable(20)
    outer, inner = random.normal(size=(300, 40)), random.normal(size=(40, 20))
    data = random.normal(size=300)
    problem, _ = solved(cp.Minimize(cp.norm(cp.cumsum(outer @ (inner @ x + 1)) - data)))
    matrix, rest = np.cumsum(outer @ inner, axis=0), data - np.cumsum(outer.sum(axis=1))
    assert problem.value == pytest.approx(np.linalg.lstsq(matrix, rest)[1][0] ** 0.5, rel=1e-9)


def test_models_without_variables_and_with_infinite_limits():
    assert solved(cp.Minimize(cp.Constant(3)))[0].value == 3
    x = cp.Variable(2)
    constraints = [x <= [np.inf, 1], x[0] + x[1] <= np.inf]
    assert solved(cp.Minimize(cp.norm1(x - 2)), constraints)[0].value == pytest.approx(1)


def _x():
    return cp.Variable(3, name="x")


# Each has its answer on the edge of a domain, or within the first margin of it.
EDGES = {
    "entropy with a zero": (
        lambda x: (-cp.sum(cp.entr(x)), [x[0] == 0, cp.sum(x) == 1]),
        -np.log(2),
    ),
    "root held at zero": (lambda x: (-cp.sum(cp.sqrt(x)), [x <= [0, 1, 4]]), -3),
    "root of a sum at zero": (
        lambda x: (cp.norm1(x) - cp.sqrt(x[0]), [x[0] + cp.abs(x[1]) <= 0]),
        0,
    ),
    "tiny units": (lambda x: (cp.sum(1e12 * x - cp.log(x)), []), 3 + 3 * np.log(1e12)),
    "weak barrier": (lambda x: (cp.sum(x - 1e-20 * cp.log(x)), []), 0),
    "apex": (lambda x: (cp.quad_over_lin(x[:2], x[2]) + x[2] + x[0], []), 0),
    "both entropies at zero": (lambda x: (cp.rel_entr(x[0], x[1]) + 2 * cp.norm1(x), []), 0),
    "zero reference": (lambda x: (cp.sum(cp.rel_entr(x, [0, 1, 1])), [cp.sum(x) == 2]), 0),
    "mean held at zero": (lambda x: (-cp.geo_mean(x), [x <= [0, 1, 1]]), 0),
    "steep quotient": (lambda x: (cp.quad_over_lin(x[0], x[1]) - 2e10 * x[0], [x[1:] == 1]), -1e20),
}


@pytest.mark.parametrize("name", EDGES)
def test_at_the_edge_of_a_domain_the_verdict_is_the_true_models(name):
    build, least = EDGES[name]
    objective, constraints = build(_x())
    problem, result = solved(cp.Minimize(objective), constraints)
    assert problem.value == pytest.approx(least, rel=1e-10, abs=1e-10)
    assert result.lower_bound <= least + 1e-14 * abs(least)
    assert problem.status == cp.OPTIMAL


def test_a_logarithm_held_at_zero_is_not_called_optimal():
    x = cp.Variable()
    with pytest.raises(cp.SolverError, match="edge of an atom's domain"):
        solved(cp.Maximize(cp.log(x)), [x <= 0])


def test_a_domain_can_make_a_model_infeasible():
    x = cp.Variable()
    problem, _ = solved(cp.Maximize(cp.log(x)), [x <= -1])
    assert (problem.status, problem.value, x.value) == (cp.INFEASIBLE, -np.inf, None)
    assert value_of(problem, x) is None


def test_unboundedness_is_not_claimed_as_proved():
    x = cp.Variable()
    with pytest.warns(UserWarning, match="at_radius"):
        problem, _ = solved(cp.Maximize(x - cp.inv_pos(x)))
    assert (problem.status, problem.value, x.value) == (cp.UNBOUNDED_INACCURATE, np.inf, None)


@pytest.mark.filterwarnings("ignore:fastellipsoid ended")
@pytest.mark.parametrize(
    ("floor", "options", "ours", "theirs"),
    [
        (-9, {"max_iter": 3}, "iteration_limit", cp.USER_LIMIT),
        (-9, {"callback": lambda result: True}, "stopped", cp.USER_LIMIT),
        (-9, {"radius": 1}, "at_radius", cp.USER_LIMIT),
        (4, {"radius": 1}, "infeasible", cp.INFEASIBLE_INACCURATE),
        (-9, {"tol": 1e-30, "precision": "float64"}, "precision_limit", cp.OPTIMAL_INACCURATE),
        (-9, {"gtol": 100}, "converged", cp.OPTIMAL_INACCURATE),
    ],
)
def test_no_status_claims_more_than_the_result(floor, options, ours, theirs):
    x = _x()
    objective = cp.Minimize(cp.norm1(x - 5) + cp.sum_squares(x - 4.3) / 3)
    problem, result = solved(objective, [cp.sum(x) >= 3 * floor], **options)
    assert (result.status, problem.status) == (ours, theirs)


def test_a_limit_before_any_feasible_point_leaves_no_values():
    x = _x()
    with pytest.warns(UserWarning, match="No feasible point"):
        problem, _ = solved(cp.Minimize(cp.sum(x)), [cp.sum_squares(x - 5) <= 1e-6], max_iter=1)
    assert (problem.status, problem.value, x.value) == (cp.USER_LIMIT, np.inf, None)


def test_callbacks_and_exceptions_have_the_problems_sense():
    x, seen = cp.Variable(), []

    def callback(result):
        seen.append(result.fun)
        if len(seen) == 3:
            raise KeyError

    with pytest.raises(KeyError) as caught:
        solved(cp.Maximize(-100 - cp.power(x - 1, 4)), callback=callback)
    assert max(seen) <= -100 and caught.value.result.fun == seen[-1]


@pytest.mark.parametrize(
    ("build", "error", "cause"),
    [
        (lambda: (cp.Variable(integer=True, name="k"), []), cp.SolverError, "integer.* k is"),
        (lambda: (cp.Variable(boolean=True), []), cp.SolverError, "boolean"),
        (lambda: (cp.sqrt(cp.Variable(name="v")), []), cp.error.DCPError, "minimize.*v"),
        (lambda: (0, [cp.FiniteSet(cp.Variable(), [1, 2])]), cp.SolverError, "FiniteSet"),
        (
            lambda: (cp.perspective(cp.exp(cp.Variable()), cp.Variable(nonneg=True)), []),
            cp.SolverError,
            "lacks the atom perspective",
        ),
        (
            lambda: (cp.transforms.indicator([cp.Variable() >= 0]), []),
            cp.SolverError,
            "lacks the atom indicator",
        ),
    ],
)
def test_models_that_are_refused(build, error, cause):
    objective, constraints = build()
    with pytest.raises(error, match=cause):
        solved(cp.Minimize(objective), constraints)


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"eps": 1e-3}, TypeError, "no option 'eps'.* tol"),
        ({"solver": "SCS"}, ValueError, "leave out solver"),
        ({"qcp": True}, ValueError, "no qcp=True"),
        ({"tol": -1}, ValueError, "tol"),
    ],
)
def test_options_that_are_refused(options, error, cause):
    with pytest.raises(error, match=cause):
        solved(cp.Minimize(cp.abs(cp.Variable())), **options)


def test_value_of_refuses_another_solvers_answer_and_a_foreign_variable():
    x = cp.Variable()
    problem, result = solved(cp.Minimize(cp.abs(x)))
    assert isinstance(result, fe.Result)
    with pytest.raises(ValueError, match="not a variable"):
        value_of(problem, cp.Variable())
    problem.solve(solver=cp.CLARABEL)
    with pytest.raises(ValueError, match="not last solved"):
        value_of(problem, x)


def test_a_violation_from_the_margin_is_not_small_in_itself():
    x, y = cp.Variable(), cp.Variable()
    problem, _ = solved(cp.Maximize(1e6 * y), [1e-9 * cp.sqrt(x) >= 1e-9 * y, x <= 1e-12])
    assert problem.status == "optimal" and problem.value == pytest.approx(1)
    assert solved(cp.Minimize(x), [cp.sqrt(x) >= 2e-15, x <= 1e-30])[0].status == "infeasible"


def test_a_start_on_an_edge_far_from_the_answer():
    x, matrix = cp.Variable(3), cp.Variable((2, 2), symmetric=True)
    for objective, constraints, value in [
        (cp.inv_prod(x - 1) + cp.sum(x), [], 7),
        (-cp.sum(cp.log(x - 1e6)), [cp.sum(x) <= 6e6], -3 * np.log(1e6)),
        (1e4 * cp.tr_inv(matrix), [cp.trace(matrix) <= 2e4], 2),
    ]:
        problem, _ = solved(cp.Minimize(objective), constraints, warm_start=False)
        assert problem.status == "optimal" and problem.value == pytest.approx(value)
