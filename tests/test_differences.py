"""Functions that give values alone. Each minimum is planted, or comes from exact subgradients."""

import math
import warnings

import gmpy2
import numpy as np
import pytest
from scipy import optimize, special
from scipy.spatial.distance import cdist

import fastellipsoid as fe
from tests import families
from tests.located import located

CENTRE = np.array([1 / 3, -2 / 3, 5 / 3])


def bowl(x):
    """Its minimum is 1, at the centre, and nothing in it can be traced."""
    a, b, c = (float(entry) for entry in x - CENTRE)
    return math.cosh(a + b) + abs(b - c) + math.hypot(a, 1) - 1 + c * c


class Counted:
    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x, *args):
        self.points.append(x if hasattr(x, "tape") else np.array(x, float))
        return self.fun(x, *args)


def check(result, minimum, tol=1e-8, statuses=("optimal",)):
    assert result.status in statuses
    assert result.lower_bound <= minimum + 1e-14 * abs(minimum)
    assert result.fun - minimum <= tol * max(1, abs(minimum))


def test_one_warning_names_the_line_and_the_cost():
    fun = Counted(bowl)
    with pytest.warns(UserWarning, match=r"float\(entry\).*about \d+ calls") as warned:
        result = fe.minimize(fun, np.zeros(3))
    check(result, 1)
    assert len(warned) == 1 and result.nfev == len(fun.points)


def test_asked_for_it_never_sees_a_traced_x():
    fun = Counted(lambda x, shift: bowl(x.ravel()) + shift)
    with warnings.catch_warnings(action="error"):
        result = fe.minimize(fe.differences(fun), np.zeros((3, 1)), args=2)
    check(result, 3)
    assert result.nfev == len(fun.points) and {type(x) for x in fun.points} == {np.ndarray}


def test_a_branch_that_cannot_be_traced_may_come_late():
    def fun(x):
        return abs(x - 5).sum() if x[0] < 2 else math.fsum(abs(x - 5))

    with pytest.warns(UserWarning, match="fsum"):
        check(fe.minimize(fun, [0, 0]), 0)


def test_an_error_on_plain_arrays_reaches_the_user():
    def fun(x):
        return math.sqrt(1 - x[0]) * 0 + abs(float(x[0]) - 5)

    with pytest.raises(ValueError, match="math domain error") as raised:
        fe.minimize(fe.differences(fun), [0])
    assert raised.value.result.fun <= 5


@pytest.mark.filterwarnings("ignore:The objective")
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: special.logsumexp(np.r_[x - 1, 1 - x]),
        lambda x: cdist(x[None], np.eye(3)).sum(),
        lambda x: optimize.nnls(np.eye(3)[:, :2], x - 1)[1] + (x - 2) @ (x - 2),
        lambda x: (
            fe.minimize(lambda y: (y - x) @ (y - x) + abs(y - 1).sum(), np.zeros(3), tol=1e-13).fun
            + x @ x
        ),
    ],
    ids=["logsumexp", "cdist", "nnls", "inner solve"],
)
def test_other_libraries(fun):
    reached = optimize.minimize(fun, np.ones(3), method="Nelder-Mead", tol=1e-7).fun
    result = fe.minimize(fun, np.zeros(3), tol=1e-6)
    assert result.success and result.lower_bound <= reached and result.fun <= reached + 1e-5


@pytest.mark.parametrize("spread", [0, 25])
@pytest.mark.parametrize("setting", ["free", "bounds", "plane", "curved", "sum", "maximum"])
@pytest.mark.parametrize("kind", ["smooth", "sharp", "mixed", "flat"])
def test_planted_problems_in_any_units(kind, setting, spread):
    problem = located(kind, setting, 3, seed=spread, spread=spread)
    exact = problem.solve(tol=1e-11)
    problem = located(kind, setting, 3, seed=spread, spread=spread, wrap=fe.differences)
    result = problem.solve()
    if setting == "maximum":
        assert result.upper_bound >= exact.fun
    else:
        assert result.lower_bound <= exact.fun
    assert result.success and abs(result.fun - exact.fun) <= 1e-8 * max(1, abs(exact.fun))
    assert kind != "flat" or result.status == "converged"
    assert kind != "sharp" or result.status == "optimal"


@pytest.mark.parametrize("slope", [1e-7, 1e-10, 1e-13])
def test_a_slope_that_hides_in_the_intervals_is_not_proved_away(slope):
    def fun(x):
        return 1 + abs(x[0] + x[1]) + abs(slope * (x[0] - x[1]) - 1)

    result = fe.minimize(fe.differences(fun), [1, 2])
    assert result.lower_bound <= 1 and (result.status != "optimal" or result.fun <= 1 + 1e-8)


def test_it_never_calls_outside_the_bounds():
    fun, low, high = Counted(bowl), [0.5, 0, 2], [3, 1e-9, 2]
    result = fe.minimize(fe.differences(fun), [0.5, 0, 2], bounds=list(zip(low, high, strict=True)))
    check(result, bowl(np.array([0.5, 0, 2])) - 1e-9 * (1 - math.sinh(5 / 6)))
    assert (np.min(fun.points, axis=0) >= low).all() and (np.max(fun.points, axis=0) <= high).all()


def test_a_domain_that_is_not_stated():
    def fun(x):
        return x.sum() - math.log(x[0] * x[1]) if min(x) > 0 else math.inf

    check(fe.minimize(fe.differences(fun), [1e-9, 40]), 2)


@pytest.mark.parametrize("limit", [1, 2, 3, 10, 100])
@pytest.mark.filterwarnings("ignore:The objective")
def test_max_calls_counts_every_call(limit):
    fun = Counted(bowl)
    result = fe.minimize(fun, np.zeros(3), max_calls=limit)
    assert result.status == "iteration_limit" and result.nfev == len(fun.points) <= limit
    assert result.lower_bound <= 1


def disc(x):
    return math.hypot(*x) - 1


@pytest.mark.parametrize(
    "constraint",
    [
        disc,
        lambda x: [disc(x), float(x[0]) - 5, -9],
        {"type": "ineq", "fun": lambda x: -disc(x)},
        optimize.NonlinearConstraint(disc, -5, 0),
    ],
)
def test_constraints_in_each_form(constraint):
    with pytest.warns(UserWarning, match="cannot be traced") as warned:
        result = fe.minimize(lambda x: x @ [3, 4], [2, 2], constraints=[constraint])
    check(result, -5)
    assert len(warned) == 1 and result.violation == 0


def test_constraints_that_contradict_each_other():
    apart = [fe.differences(disc), fe.differences(lambda x: disc(x - 3))]
    assert fe.find_feasible(apart, [1, 0]).status == "infeasible"


TERMS = [lambda x, row=row: math.hypot(*(x - row)) for row in [[0, 0], [2, 0], [1, 3**0.5]]]


@pytest.mark.parametrize("form", ["list", "vector", "beside a built-in function"])
def test_sums(form):
    terms = [Counted(term) for term in TERMS]
    objective = {
        "list": lambda: fe.Sum(terms),
        "vector": lambda: fe.Sum(lambda x: np.array([term(x) for term in terms])),
        "beside a built-in function": lambda: (
            fe.Norm(np.eye(2)) + (lambda x: terms[1](x) + terms[2](x))
        ),
    }[form]()
    with pytest.warns(UserWarning, match="cannot be traced") as warned:
        result = fe.minimize(objective, [5, 5])
    check(result, 2 * 3**0.5)
    assert len(warned) == 1 and result.nfev == max(len(term.points) for term in terms)


def together(x):
    return [term(x) for term in TERMS]


@pytest.mark.parametrize("method", ["level", "ellipsoid"])
@pytest.mark.parametrize("fun", [TERMS[0], fe.Sum(TERMS), fe.Sum(together)])
def test_the_warning_points_at_the_users_call(fun, method):
    with pytest.warns(UserWarning, match="cannot be traced") as warned, np.errstate(all="raise"):
        fe.minimize(fun, [5, 5], 20, method=method, max_iter=1)
    assert [warning.filename for warning in warned] == [__file__]


@pytest.mark.parametrize("limit", [1, 2, 3, 20])
@pytest.mark.filterwarnings("ignore:The sum's function")
def test_max_calls_counts_every_call_of_a_vectorised_sum(limit):
    fun = Counted(together)
    assert fe.minimize(fe.Sum(fun), [5, 5], max_calls=limit).nfev == len(fun.points) <= limit


def test_a_vectorised_sum_that_cannot_be_traced_later_names_the_way_out():
    def fun(x):
        return abs(x - 5) if x[0] < 2 else [math.fabs(entry - 5) for entry in x]

    with pytest.raises(fe.OracleError, match=r"pass fe\.differences\(fe\.Sum\(fun\)\)"):
        fe.minimize(fe.Sum(fun), [0, 0])
    check(fe.minimize(fe.differences(fe.Sum(fun)), [0, 0]), 0)


def test_a_term_whose_tracing_first_fails_outside_its_domain():
    def term(x):
        return x[0] - np.log(x[0]) if x[0] > 0 else math.inf + float(x[0])

    with pytest.warns(UserWarning, match="cannot be traced"):
        check(fe.minimize(fe.Sum([term]), [60]), 1)


@pytest.mark.slow
def test_workers_change_nothing():
    terms = list(map(fe.differences, TERMS))
    alone, shared = (fe.minimize(fe.Sum(terms, workers), [5, 5]) for workers in (None, 2))
    assert (alone.fun, alone.nfev) == (shared.fun, shared.nfev)


@pytest.mark.parametrize("is_sum", [False, True])
def test_a_checkpoint_resumes_to_the_same_bits(tmp_path, is_sum):
    fun = fe.Sum(list(map(fe.differences, TERMS))) if is_sum else fe.differences(bowl)
    x0 = np.zeros(3 - is_sum) + 5
    whole = fe.minimize(fun, x0)
    for limit in (3, whole.nit - 1, None):
        result = fe.minimize(fun, x0, max_iter=limit, checkpoint=tmp_path / "run")
    assert (result.fun, result.lower_bound, result.nfev) == (
        whole.fun,
        whole.lower_bound,
        whole.nfev,
    )


def test_a_constraint_of_ask_and_tell():
    solver = fe.AskTell([2, 2], constraints=fe.differences(disc))
    while (x := solver.ask()) is not None:
        solver.tell(x @ [3, 4], [3, 4])
    check(solver.result, -5)


def test_such_a_constraint_resumes_from_a_checkpoint(tmp_path):
    options = {"constraints": fe.differences(disc), "checkpoint": tmp_path / "run"}
    for _ in range(4):
        solver = fe.AskTell([2, 2], **options)
        solver.tell(solver.ask() @ [3, 4], [3, 4])
    while (x := solver.ask()) is not None:
        solver.tell(x @ [3, 4], [3, 4])
    check(solver.result, -5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ellipsoid", "r-algorithm"])
def test_the_other_methods(method):
    result = fe.minimize(fe.differences(bowl), np.zeros(3), method=method, tol=1e-6)
    check(result, 1, 1e-6, ("optimal", "converged"))


def test_more_digits():
    def fun(x):
        return gmpy2.exp(x[0]) - 2 * x[0] + abs(3 * x[1] - 1)

    result = fe.minimize(fe.differences(fun), [0, 0], tol=1e-30)
    with gmpy2.context(precision=300):
        assert result.status == "optimal" and result.gap <= 1e-30
        assert result.lower_bound <= 2 - 2 * gmpy2.log(2) <= result.fun + 1e-40


@pytest.mark.parametrize(
    ("fun", "tol"),
    [
        (bowl, 1e-25),
        (lambda x: np.float32(bowl(x)), 1e-10),
        (lambda x: float(np.float32(bowl(x))), 1e-10),
        (lambda x: (bowl(x) + 1e7) - 1e7, 1e-11),
        (lambda x: bowl(x) + 1e-7 * math.sin(1e15 * x.sum()), 1e-9),
    ],
)
def test_values_with_too_few_digits(fun, tol):
    result = fe.minimize(fe.differences(fun), np.zeros(3), tol=tol, max_calls=20_000)
    assert result.status == "precision_limit" and result.lower_bound <= 1 and result.fun < 1.001


def test_a_declared_error():
    random = np.random.default_rng(0)
    noisy = fe.differences(lambda x: abs(x - 1).sum() + random.uniform(-1e-7, 1e-7))
    check(fe.minimize(noisy, np.zeros(3), oracle_error=1e-7, tol=1e-3), 0, 1e-3)


@pytest.mark.parametrize("fun", [lambda x: np.sqrt(1 + abs(x)).sum(), lambda x: np.cos(x).sum()])
def test_a_function_that_is_not_convex(fun):
    assert fe.minimize(fe.differences(fun), [5, 1]).status == "not_convex"


def test_no_minimum():
    assert fe.minimize(fe.differences(lambda x: x[0] + abs(x[1])), [0, 0]).status == "at_radius"


def test_the_digits_of_x_a_certificate_and_a_target():
    fun = fe.differences(lambda x: math.cosh(math.dist(x, CENTRE)))
    result = fe.minimize(fun, np.zeros(3), xtol=1e-3, certificate=True)
    assert result.success and (abs(result.x - CENTRE) <= result.x_error).all()
    assert result.certificate.verify() <= 1 and not result.known
    assert fe.minimize(fun, np.zeros(3), target=0.99).status == "target_unreachable"


def test_called_directly():
    value, slope = fe.differences(lambda x, a: a * math.exp(x[0, 0]) + abs(x[1, 0]))([[0], [2]], 3)
    assert value == 5 and slope == pytest.approx(np.array([[3], [1]]), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("family", [families.one_norm_fit, families.minimax_fit])
def test_twenty_variables(family):
    statuses = []
    for fit in (family(*families.fit_data(20, seed)) for seed in range(6)):
        values = fe.differences(lambda x, fit=fit: fit(x)[0])
        result = fe.minimize(values, np.zeros(20), max_calls=15_000)
        check(result, fe.minimize(fit, np.zeros(20), tol=1e-12).fun, 1e-8, ("optimal", "converged"))
        statuses.append(result.status)
    assert statuses.count("optimal") >= 5


@pytest.mark.parametrize(
    ("fun", "x0", "minimum"),
    [
        (lambda x: np.exp(9 * np.minimum(x, 70)).sum() - 9 * x.sum(), [10, 10], 2),
        (lambda x: np.cosh(np.clip(x - 1, -700, 700)).sum(), [100, 100], 2),
        (lambda x: math.exp(x[0]) - 1 - x[0], [1e-6], 0),
    ],
)
def test_starts_whose_terms_are_unlike_those_at_the_minimum(fun, x0, minimum):
    check(fe.minimize(fe.differences(fun), x0, max_calls=10_000), minimum)


def test_a_linear_constraint_is_proved():
    check(fe.minimize(lambda x: x[0], [3], constraints=fe.differences(lambda x: 1 - x[0])), 1)


def test_a_kink_that_rounding_blurs_ends_soon():
    result = fe.minimize(fe.differences(lambda x: abs(x[0] - 1e7) + 1), [0])
    assert result.nfev < 1000 and result.lower_bound <= 1 <= result.fun < 1 + 1e-6


def test_the_warning_comes_on_the_edge_of_the_domain_too():
    with pytest.warns(UserWarning, match="cannot be traced"):
        check(fe.minimize(lambda x: x[0] - math.sqrt(x[0]), [0], bounds=(0, None)), -1 / 4)


@pytest.mark.parametrize("terms", [TERMS, lambda x: [term(x) for term in TERMS]])
def test_a_whole_sum_may_be_given(terms):
    with warnings.catch_warnings(action="error"):
        check(fe.minimize(fe.differences(fe.Sum(terms)), [5, 5]), 2 * 3**0.5)


def test_a_differenced_constraint_does_not_excuse_slopes_in_float32():
    def fun(x):  # its minimum is 1, down a slope that float32 loses
        u, v = x[0] + x[1], 1e-9 * (x[0] - x[1]) - 1
        slope = 0.7 * np.sign(u) + 1e-9 * np.sign(v) * np.array([1, -1])
        return 1 + abs(0.7 * u) + abs(v), np.float32(slope)

    result = fe.minimize(fun, [1, 2], constraints=fe.differences(lambda x: -1.0))
    assert result.lower_bound <= 1 and result.status != "optimal"


@pytest.mark.slow
def test_a_certificate_after_the_ellipsoid_method():
    options = {"method": "ellipsoid", "certificate": True, "tol": 1e-6}
    result = fe.minimize(fe.differences(bowl), np.zeros(3), **options)
    check(result, 1, 1e-6, ("optimal", "converged"))
    assert result.certificate.verify() <= 1


@pytest.mark.parametrize(
    ("fun", "x0", "bounds", "minimum"),
    [
        (lambda x: math.exp(x[0]) - 2 * x[0], 400, (-500, 500), 2 - 2 * math.log(2)),
        (lambda x: 1e200 * (abs(x[0] - 1) + 1), 3, (-5, 5), 1e200),
        (lambda x: x[0] - 1, 1, (1, 1), 0),
    ],
)
def test_vast_values_and_no_slopes_leave_the_steps_a_length(fun, x0, bounds, minimum):
    counted = Counted(fun)
    result = fe.minimize(fe.differences(counted), [x0], bounds=bounds)
    assert result.status == "optimal" and result.fun == pytest.approx(minimum, rel=1e-8)
    assert np.isfinite(counted.points).all()


def test_a_violation_of_one_rounding_is_excused():
    diamond = fe.differences(lambda x: abs(x[0] - 7) + abs(x[1] - 9) - 1)
    result = fe.find_feasible(diamond, [12, 13])
    assert result.status == "optimal" and result.violation < 1e-14

    twice = [fe.LinearConstraint([-4, 3], 12, 12), fe.differences(lambda x: x @ [-4, 3] - 12)]
    check(fe.minimize(lambda x: abs(x - [3, 8]).sum(), [-8, -9], constraints=twice), 0)
