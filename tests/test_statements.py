"""`maximize`, `args` and an `x0` of any shape."""

import inspect
import math
import pickle

import gmpy2
import mpmath
import numba
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import fastellipsoid as fe
from fastellipsoid._api.statement import Statement
from fastellipsoid._backends.tier import Tier
from tests.foreign import JaxArray, Tensor

TARGET = np.array([[1.0, -2, 3], [0.5, 4, -1]])


def distance(x, target=TARGET, weight=1):
    assert np.shape(x) == np.shape(target)
    return weight * abs(x - target).sum(), weight * np.sign(x - target)


def hill(x):  # its top is 7, at (1, 2)
    return 7 - abs(x - [1, 2]).sum(), -np.sign(x - [1, 2])


def in_disc(x):
    return (x * x).sum() - 1, 2 * x


def forms(fun):
    """A function with its subgradient, with `jac`, and with neither."""
    return pytest.mark.parametrize(
        "given",
        [
            {"fun": fun},
            {"fun": lambda *at: fun(*at)[0], "jac": lambda *at: fun(*at)[1]},
            {"fun": lambda *at: fun(*at)[0]},
        ],
        ids=["pair", "jac", "value"],
    )


def needs_python(code, x0, maximize=False):
    problem = Statement.of((code,), x0, (), None, maximize=maximize).problem
    return problem.objective.bind(len(problem.x0), Tier.choose("float64", 0, None)).calls_python


@forms(hill)
@pytest.mark.parametrize("tol", [1e-8, 1e-30])
def test_maximize(given, tol):
    result = fe.maximize(x0=[0, 0], tol=tol, **given)
    assert result.status == "optimal" and result.x.astype(float) == pytest.approx([1, 2], abs=1e-6)
    assert result.lower_bound == result.fun <= 7 <= result.upper_bound
    assert gmpy2.mpq(result.upper_bound) - gmpy2.mpq(result.fun) == result.gap <= 7 * tol
    assert pickle.loads(pickle.dumps(result)).upper_bound == result.upper_bound
    assert "upper_bound: 7" in str(result)


def test_maximize_takes_the_arguments_of_minimize():
    assert inspect.signature(fe.maximize).parameters == inspect.signature(fe.minimize).parameters


def test_all_that_a_maximisation_shows_is_in_its_own_sense():
    seen, top = [], 4 + 2**0.5
    options = {"callback": seen.append, "history": True, "certificate": True}
    result = fe.maximize(hill, [0, 0], constraints=in_disc, **options)
    history = result.history
    assert all(4 <= step.fun <= top <= step.upper_bound for step in seen)
    assert (np.diff(history.fun) >= 0).all() and (history.upper_bound >= top).all()
    assert (history.fun[-1], history.upper_bound[-1]) == (result.fun, result.upper_bound)
    assert top <= result.certificate.verify() <= top + 1e-6
    # The top is 4 + √(2r) where x·x ≤ r.
    assert result.multipliers == pytest.approx([2**-0.5], abs=1e-3)
    assert result.plot().axes


def test_an_exceptions_result_is_restated():
    def fun(x):
        if len(calls := seen) > 5:
            raise KeyError
        calls.append(-distance(x)[0])
        return calls[-1], -distance(x)[1]

    seen = []
    with pytest.raises(KeyError) as caught:
        fe.maximize(fun, np.zeros((2, 3)))
    assert caught.value.result.fun == max(seen) and caught.value.result.x.shape == (2, 3)


def test_verdicts_of_a_maximisation():
    apart = fe.LinearConstraint([1, 1], 5)
    result = fe.maximize(hill, [0, 0], 10, constraints=[in_disc, apart])
    assert (result.status, result.fun) == ("infeasible", -math.inf)
    result = fe.maximize(in_disc, [1, 2], 10)
    assert (result.status, result.upper_bound) == ("not_convex", math.inf)
    assert "minus in_disc" in result.message


def test_minus_infinity_is_outside_the_domain():
    def fun(x):
        return (math.log(x[0]) - 50 * x[0], 1 / x - 50) if x[0] > 0 else (-math.inf, None)

    assert fe.maximize(fun, [3]).fun == pytest.approx(-1 - math.log(50))


def test_negating_keeps_the_digits_of_other_libraries_and_the_signs_of_lost_ones():
    def in_mpmath(x):
        with mpmath.workdps(80):
            t = mpmath.fdiv(*map(int, x[0].as_integer_ratio()))
            return t - mpmath.exp(t), [1 - mpmath.exp(t)]

    result = fe.maximize(in_mpmath, [1], 3, tol=1e-40)
    assert result.status == "optimal" and result.upper_bound >= -1
    in_floats = fe.maximize(lambda x: (float(hill(x)[0]), hill(x)[1]), [0, 0], 9, tol=1e-40)
    assert in_floats.status == "precision_limit"


@pytest.mark.parametrize("kind", [Tensor, JaxArray])
def test_answers_in_other_libraries_arrays(kind):
    result = fe.maximize(lambda x: [kind(-part) for part in distance(x)], kind(0 * TARGET))
    assert result.x == pytest.approx(TARGET, abs=1e-6)


def test_of_the_built_in_functions_only_affine_ones_can_be_maximised():
    assert fe.maximize(fe.MaxAffine([1, -2], -3), [0, 0], bounds=(-1, 1)).fun == pytest.approx(6)
    with pytest.raises(ValueError, match="only a concave function"):
        fe.maximize(fe.Norm(np.eye(2)), [0, 0])


def test_a_checkpoint_resumes_in_the_same_sense_and_shape(tmp_path):
    def fun(x, target):
        return tuple(-part for part in distance(x, target))

    call = {"x0": np.zeros((2, 3)), "args": (TARGET,), "history": True}
    whole, path = fe.maximize(fun, **call), tmp_path / "run"
    assert fe.maximize(fun, max_iter=9, checkpoint=path, **call).status == "iteration_limit"
    with pytest.raises(ValueError, match="another problem"):
        fe.minimize(fun, checkpoint=path, **call)
    with pytest.raises(ValueError, match="another problem"):
        fe.maximize(fun, checkpoint=path, **call | {"args": (TARGET + 1,)})
    resumed = fe.maximize(fun, checkpoint=path, **call)
    assert np.array_equal(resumed.x, whole.x)
    assert np.array_equal(resumed.history.upper_bound, whole.history.upper_bound)


@forms(distance)
@pytest.mark.parametrize("args", [(TARGET[0], 3), TARGET[0]], ids=["tuple", "one"])
def test_args_go_to_the_objective_alone(given, args):
    result = fe.minimize(
        x0=[0, 0, 0], args=args, constraints=lambda x: (x[2] - 2, [0, 0, 1]), **given
    )
    assert result.fun == pytest.approx(3 if isinstance(args, tuple) else 1)


def test_a_built_in_function_takes_no_args():
    with pytest.raises(TypeError, match="takes no args"):
        fe.minimize(fe.Norm(np.eye(2)), [0, 0], args=(1,))


@forms(distance)
@pytest.mark.parametrize("tol", [1e-8, 1e-20])
def test_a_matrix_keeps_its_shape(given, tol):
    seen, upper = [], np.array([[9, 9, 2], [9, 1, 9]])
    start = np.asfortranarray(np.arange(6).reshape(2, 3))
    result = fe.minimize(x0=start, bounds=(-1, upper), tol=tol, callback=seen.append, **given)
    assert result.x.astype(float) == pytest.approx(np.clip(TARGET, -1, upper), abs=1e-6)
    assert {step.x.shape for step in seen} == {(2, 3)}


def _corner(x):
    return x[0, 2] - 1


def _corner_slope(x):
    return np.array([[0, 0, 1], [0, 0, 0]]) + 0 * x


@pytest.mark.parametrize(
    "constraint",
    [
        _corner,
        lambda x: (_corner(x), _corner_slope(x)),
        (_corner, _corner_slope),
        lambda x: x[:, 2] - 1,
        fe.LinearConstraint([0, 0, 1, 0, 0, 0], ub=1),
        fe.MaxAffine([0, 0, 1, 0, 0, 0], 1),
        NonlinearConstraint(
            lambda x: x[:, 2], -np.inf, 1, lambda x: np.eye(6)[2::3].reshape(2, 2, 3)
        ),
        {
            "type": "ineq",
            "fun": lambda x, s: s * _corner(x),
            "jac": lambda x, s: s * _corner_slope(x),
            "args": (-1,),
        },
    ],
)
def test_constraints_on_a_matrix(constraint):
    result = fe.minimize(distance, np.zeros((2, 3)), constraints=[constraint], certificate=True)
    assert result.x == pytest.approx(np.minimum(TARGET, [9, 9, 1]), abs=1e-6)
    assert np.ravel(result.multipliers[0])[0] == pytest.approx(1, abs=1e-6)
    assert _corner(fe.find_feasible([constraint], TARGET).x) <= 0


@pytest.mark.parametrize("has_jac", [False, True])
def test_compiled_constraints_on_a_matrix(has_jac):
    constraint = numba.njit(lambda x: x[:, 2] - 1)
    if has_jac:
        slope = numba.njit(lambda x: np.eye(6)[2].reshape(2, 3))
        constraint = NonlinearConstraint(numba.njit(_corner), -np.inf, 0, slope)
    result = fe.minimize(distance, np.zeros((2, 3)), constraints=constraint)
    assert result.x == pytest.approx(np.minimum(TARGET, [9, 9, 1]), abs=1e-6)


def test_a_transposed_subgradient_is_refused():
    with pytest.raises(fe.OracleError, match=r"\(3, 2\).*\(2, 3\)"):
        fe.minimize(lambda x: (distance(x)[0], distance(x)[1].T), np.zeros((2, 3)))


@pytest.mark.parametrize("tol", [1e-8, 1e-30])
@pytest.mark.parametrize("has_slope", [True, False])
def test_a_scalar_stays_a_scalar(has_slope, tol):
    def fun(t):
        assert np.shape(t) == ()
        return (abs(t - 3), 1 if t > 3 else -1) if has_slope else abs(t - 3)

    x = fe.minimize(fun, 0, bounds=(None, 2.5), tol=tol).x
    assert np.shape(x) == () and abs(x - 2.5) <= tol and round(x, 3) == 2.5 and f"{x:.1f}" == "2.5"
    # Programs also index it, as the vector of one entry that it used to be.
    assert [x[0]] == list(x) == [x] and pickle.loads(pickle.dumps(x))[0] == x


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (abs(x[0] - 2), np.sign(x - 2)),
        lambda x: ((x - 2) @ (x - 2), 2 * (x - 2)),
        lambda x: (sum(abs(x - 2)), np.sign(x - 2)),
        lambda x: (
            abs(r := np.ones((3, 1)).dot(x) - [1, 2, 3]).sum(),
            np.ones((1, 3)).dot(np.sign(r)),
        ),
    ],
)
def test_a_function_of_a_vector_still_takes_a_scalar_start(fun):
    result = fe.minimize(fun, 0)
    assert result.x.shape == (1,) and result.x[0] == pytest.approx(2, abs=1e-3)


def test_numpy_functions_take_a_scalar_above_float64():
    result = fe.maximize(lambda t: 2 * t - np.exp(t), 0, tol=1e-30)
    assert np.shape(result.x) == () and result.x == pytest.approx(math.log(2), abs=1e-14)
    result = fe.maximize(lambda x: (2 * x[0] - np.exp(x[0]), [2 - np.exp(x[0])]), [0], tol=1e-30)
    assert result.status == "optimal" and result.x[0] == pytest.approx(math.log(2), abs=1e-14)


def test_a_scalar_functions_own_error_is_not_hidden():
    with pytest.raises(ValueError, match="math domain error"):
        fe.minimize(lambda t: (math.log(t), 1 / t), -1)


@numba.njit
def compiled_hill(x):
    return 7 - np.abs(x - 2).sum(), -np.sign(x - 2)


def test_a_compiled_function_is_reshaped_and_negated_without_python():
    assert not needs_python(compiled_hill, np.zeros((2, 2)), maximize=True)
    result = fe.maximize(compiled_hill, np.zeros((2, 2)))
    assert result.x == pytest.approx(np.full((2, 2), 2)) and result.upper_bound >= 7
    with pytest.raises(TypeError, match="py_func"):
        fe.maximize(compiled_hill, np.zeros((2, 2)), tol=1e-30)


@pytest.mark.slow
def test_compiled_functions_in_every_form():
    value = numba.njit(lambda x, top: top - np.abs(x - 2).sum())
    slope = numba.njit(lambda x, top: -np.sign(x - 2))
    for options in ({"jac": slope}, {}):
        assert fe.maximize(value, np.zeros((1, 2)), args=(7,), **options).fun == pytest.approx(7)
    value, slope = (
        numba.njit(lambda x: 7 - np.abs(x - 2).sum()),
        numba.njit(lambda x: -np.sign(x - 2)),
    )
    for options in ({"jac": slope}, {}):
        assert fe.maximize(value, np.zeros((1, 2)), **options).fun == pytest.approx(7)
    of_number = numba.njit(lambda t: (7 - math.fabs(t - 2), 1.0 if t < 2 else -1.0))
    assert fe.maximize(of_number, 0).x == pytest.approx(2)
    assert not needs_python(compiled_hill, 0)


def test_a_saddle_point_in_a_matrix_and_a_scalar():
    def fun(x, y, target):
        assert (np.shape(x), np.shape(y)) == ((2, 1), ())
        return (
            ((x - target) ** 2).sum() + y * x[0, 0] - y * y / 2,
            2 * (x - target) + [[y], [0]],
            x[0, 0] - y,
        )

    seen, target = [], np.array([[3], [1]])
    options = {"x_bounds": (0, np.array([[9], [0.5]])), "y_constraints": lambda y: (y - 5, 1)}
    result = fe.saddle_point(fun, [[0], [0]], 0, args=(target,), callback=seen.append, **options)
    assert result.x == pytest.approx(np.array([[2], [0.5]]), abs=1e-3)
    assert np.shape(result.y) == np.shape(seen[0].y) == () and result.y == pytest.approx(
        2, abs=1e-3
    )
