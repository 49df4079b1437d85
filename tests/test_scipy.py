"""`scipy_method`, and SciPy's bounds and constraints in both doors."""

import math
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import fastellipsoid as fe
from tests.known import squared_distance

BOWL, START = squared_distance([3, 4]), [0.1, 0.2]


def through_scipy(fun=BOWL, x0=START, *, jac=True, **keywords):
    return optimize.minimize(fun, x0, jac=jac, method=fe.scipy_method, **keywords)


def directly(fun=BOWL, x0=START, **keywords):
    return fe.minimize(fun, x0, **keywords)


both_doors = pytest.mark.parametrize("solve", [through_scipy, directly])


def square(x):
    return x @ x


def twice(x):
    return 2 * x


def identity(x):
    return scipy.sparse.eye_array(len(x))


def disc(kind):
    return {
        "type": kind,
        "fun": lambda x, r: r * r - x @ x,
        "jac": lambda x, r: -2 * x,
        "args": [1],
    }


# Keywords, and the least squared distance from (3, 4) that they allow.
FORMS = {
    "Bounds": ({"bounds": Bounds([0, -np.inf], [1, 2])}, 8),
    "scalar Bounds": ({"bounds": Bounds(ub=1)}, 13),
    "pairs": ({"bounds": [(None, 1), (5, None)]}, 5),
    "linear": ({"constraints": LinearConstraint([1, 1], 0, 1)}, 18),
    "sparse equality": ({"constraints": LinearConstraint(identity(START), [0, 1], [2, 1])}, 10),
    "upper": ({"constraints": NonlinearConstraint(square, -np.inf, 1, twice)}, 16),
    "idle lower": ({"constraints": NonlinearConstraint(square, 0, 4, twice)}, 9),
    "vector": ({"constraints": NonlinearConstraint(np.copy, [5, 0], [6, 1], identity)}, 13),
    "one limit for all": ({"constraints": NonlinearConstraint(np.copy, 0, 1, identity)}, 13),
    "mixed": ({"constraints": NonlinearConstraint(np.copy, [1, 0], [1, 2], identity)}, 8),
    "no limit": ({"constraints": NonlinearConstraint(square, -np.inf, np.inf, twice)}, 0),
    "built-in": ({"constraints": NonlinearConstraint(fe.Norm(np.eye(2)), -np.inf, 2)}, 9),
    "ineq": ({"constraints": disc("ineq")}, 16),
    "eq": ({"constraints": {"type": "eq", "fun": lambda x: sum(x) - 1, "jac": np.ones_like}}, 18),
    "several": ({"constraints": [disc("INEQ"), LinearConstraint([0, 1], ub=0)]}, 20),
}


@both_doors
@pytest.mark.parametrize("tol", [1e-9, 1e-25])
@pytest.mark.parametrize("form", FORMS)
def test_bounds_and_constraints(form, tol, solve):
    keywords, minimum = FORMS[form]
    result = solve(tol=tol, **keywords)
    assert result.success
    assert result.lower_bound <= minimum
    assert abs(result.fun - minimum) <= tol * max(1, minimum)


def test_agreement_with_slsqp():
    random = np.random.default_rng(0)
    centres, target = random.normal(size=(4, 5)) / 2, 3 * random.normal(size=5)
    balls = NonlinearConstraint(
        lambda x: ((x - centres) ** 2).sum(axis=1), -np.inf, 4, lambda x: 2 * (x - centres)
    )
    plane = {"type": "eq", "fun": lambda x: x[0] + 2 * x[1] - 0.1, "jac": lambda x: [1, 2, 0, 0, 0]}
    problem = {"x0": np.zeros(5), "constraints": [balls, plane], "bounds": Bounds(-1, 1)}
    ours = through_scipy(squared_distance(target), tol=1e-11, **problem)
    peer = optimize.minimize(squared_distance(target), jac=True, tol=1e-12, **problem)
    assert ours.success
    assert ours.fun == pytest.approx(peer.fun, rel=1e-9)


def test_find_feasible_takes_them_too():
    point = fe.find_feasible([disc("ineq")], [5, 5], bounds=Bounds(0.5, 9)).x
    assert point @ point <= 1
    assert min(point) >= 0.5
    assert fe.find_feasible(disc("ineq"), [5, 5], bounds=Bounds(1, 9)).status == "infeasible"


def test_each_component_has_a_multiplier():
    idle = NonlinearConstraint(np.copy, -9, 9, identity)
    result = directly(constraints=[idle, disc("ineq")], certificate=True, tol=1e-10)
    assert result.multipliers[0].tolist() == [0, 0]
    assert result.multipliers[1] == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize("tol", [1e-10, 1e-20])
@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        (NonlinearConstraint(np.copy, [-9, 6], [2, 9], identity), [2, -4]),
        (NonlinearConstraint(np.copy, [2, 6], [2, 6], identity), [2, -4]),
        ({"type": "eq", "fun": lambda x: x - [2, 6], "jac": identity}, [-2, 4]),
        ({"type": "ineq", "fun": lambda x: x - [2, 6], "jac": identity}, [0, 4]),
    ],
)
def test_multipliers_have_scipys_signs(constraint, expected, tol):
    result = directly(constraints=constraint, certificate=True, tol=tol)
    assert result.multipliers[0].astype(float) == pytest.approx(expected, abs=1e-3)


def test_bounds_may_stand_among_the_constraints():
    result = directly(constraints=[Bounds(0, [1, 9])])
    assert result.status == "optimal"
    assert result.lower_bound <= 4 <= result.fun


def test_a_run_with_a_vector_constraint_resumes(tmp_path):
    keywords = FORMS["mixed"][0]
    directly(checkpoint=tmp_path / "run", max_iter=15, **keywords)
    resumed, whole = directly(checkpoint=tmp_path / "run", **keywords), directly(**keywords)
    assert (resumed.nit, resumed.fun) == (whole.nit, whole.fun)


@both_doors
@pytest.mark.parametrize("x0", [START, [0, 0], [1e-3, 0], [1, 0]])
def test_a_curved_equality_is_refused(x0, solve):
    with pytest.raises(ValueError, match="LinearConstraint"):
        solve(x0=x0, constraints=disc("eq"))


def test_a_ring_is_not_convex():
    ring = NonlinearConstraint(square, 1, 4, twice)
    result = directly(squared_distance([0.1, 0]), [1.2, 0.3], constraints=ring)
    assert result.status == "not_convex"


def test_the_result_is_scipy_s():
    result = through_scipy()
    assert isinstance(result, optimize.OptimizeResult)
    assert (result.success, result.status, result.outcome) == (True, 0, "optimal")
    assert result.x == pytest.approx([3, 4], abs=1e-4)
    assert result.nfev == result.njev > 0
    assert "lower_bound" in repr(result)


@pytest.mark.parametrize("jac", [True, lambda x, c, k: 2 * k * (x - c)])
def test_args_reach_fun_and_jac(jac):
    def fun(x, c, k):
        value = k * square(x - c) + k
        return (value, 2 * k * (x - c)) if jac is True else value

    assert through_scipy(fun, args=(1, 5), jac=jac).fun == pytest.approx(5)


@pytest.mark.parametrize("jac", [True, None])
def test_a_built_in_objective(jac):
    result = through_scipy(fe.Norm([[1, 0], [1, 0], [0, 1]], [0, 1, 2], 1), jac=jac, tol=1e-20)
    assert abs(result.fun - 1) <= 1e-20


def test_options(capsys):
    result = through_scipy(options={"maxiter": 2, "radius": 7, "precision": "dd", "disp": True})
    assert (result.nit, result.radius, result.precision) == (2, 7, "dd")
    assert (result.success, result.status) == (False, 1)
    assert result.message in capsys.readouterr().out
    with pytest.warns(optimize.OptimizeWarning, match="xatol"):
        assert through_scipy(options={"xatol": 1}).success


def test_both_styles_of_callback():
    points, values = [], []

    def stop_at_three(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 3:
            raise StopIteration

    result = through_scipy(callback=stop_at_three)
    assert (result.nit, result.status, result.success, result.fun) == (3, 99, False, values[-1])
    assert through_scipy(callback=lambda xk: points.append(xk) or True).success
    assert [BOWL(x)[0] for x in points[:3]] == values


@pytest.mark.parametrize("tol", [1e-9, 1e-20])
@pytest.mark.parametrize(
    ("keywords", "least"),
    [
        ({"fun": lambda x: abs(x - 3).sum() + x[0] / 2, "jac": None}, 1.5),
        ({"fun": lambda x, c: abs(x - c).sum() + x[0] / 2, "jac": "2-point", "args": (4,)}, 2),
        ({"constraints": NonlinearConstraint(square, 0, 1)}, 16),
        ({"constraints": NonlinearConstraint(lambda x: np.array([x[0], x[1]]), 0, [1, 2])}, 8),
        ({"constraints": {"type": "ineq", "fun": lambda x, r: r - np.hypot(*x), "args": [2]}}, 9),
        ({"constraints": {"type": "ineq", "fun": lambda x: [1 - x[0], 2 - x[1]]}}, 8),
        ({"constraints": {"type": "eq", "fun": lambda x: sum(x) - 1}}, 18),
    ],
)
def test_without_jac_a_function_is_differentiated(keywords, least, tol):
    result = through_scipy(**keywords, tol=tol)
    assert result.success
    assert abs(result.fun - least) <= 2 * tol * least


def test_multipliers_of_a_constraint_without_jac():
    box = NonlinearConstraint(lambda x: x, -np.inf, [1, 9])
    assert directly(constraints=box, certificate=True).multipliers[0] == pytest.approx(
        [4, 0], abs=1e-3
    )


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        ({"fun": square, "jac": twice}, "'eq' or 'ineq'"),
        ({"type": "eq"}, "no 'fun'"),
        (LinearConstraint([1, 1, 1], 0, 1), "3 columns"),
        (NonlinearConstraint(square, 2, 1, twice), "allows no value"),
        (NonlinearConstraint(square, 0, [1, 2], twice), "1 values, but has 2 limits"),
        (NonlinearConstraint(np.copy, 0, 1, twice), r"Jacobian of shape \(2,\)"),
        (NonlinearConstraint(lambda x: [0, math.nan], 0, 1, identity), "constraint 0.*NaN"),
        (NonlinearConstraint(lambda x: None, 0, 1, twice), "array of numbers"),
        (NonlinearConstraint(fe.Norm(np.eye(2)), 1, 2), "both sides"),
        ({"type": "ineq", "fun": fe.Norm(np.eye(2))}, "not convex"),
    ],
)
def test_a_bad_constraint_names_its_fault(constraint, words):
    with pytest.raises(ValueError, match=words):
        directly(constraints=constraint)


def test_scipy_is_optional():
    code = "import sys; sys.modules['scipy'] = None; import fastellipsoid as fe"
    call = "fe.scipy_method(fe.Norm([1]), [5])"
    run = subprocess.run([sys.executable, "-c", f"{code}; {call}"], capture_output=True, text=True)
    assert "scipy_method needs scipy: run `pip install scipy`" in run.stderr


@pytest.mark.parametrize("bounds", [[(-1, 1)], [(np.array([-1.0]), np.ones(1))] * 3])
def test_one_pair_or_arrays_of_one_entry_are_bounds_as_in_scipy(bounds):
    ours, theirs = (
        optimize.minimize(lambda x: x @ x - x @ [6, 1, -4], np.zeros(3), bounds=bounds, **how)
        for how in ({"method": fe.scipy_method}, {"method": "L-BFGS-B"})
    )
    assert ours.fun == pytest.approx(theirs.fun)
