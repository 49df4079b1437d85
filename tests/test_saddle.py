"""Saddle points of convex-concave functions."""

import math
import pickle

import numba
import numpy as np
import pytest
from gmpy2 import mpq
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import fastellipsoid as fe
from tests import compiled
from tests.known import squared_distance

pytestmark = pytest.mark.usefixtures("each_choice")

exact = np.vectorize(mpq, otypes=[object])


def play(A, radius=2, fun=None, **options):
    """Solve the matrix game min over x, max over y, of x'Ay."""
    m, n = A.shape
    return fe.saddle_point(
        fun or (lambda x, y: (x @ A @ y, A @ y, x @ A)),
        np.ones(m) / m,
        np.ones(n) / n,
        radius,
        x_constraints=fe.LinearConstraint(np.ones(m), 1, 1),
        y_constraints=fe.LinearConstraint(np.ones(n), 1, 1),
        x_bounds=(0, None),
        y_bounds=(0, None),
        **options,
    )


def assert_gap_holds(A, result):
    x, y = exact(result.x), exact(result.y)
    assert (x @ exact(A)).max() - (exact(A) @ y).min() <= result.gap
    for mix in (x, y):
        assert mix.min() >= 0
        assert abs(mix.sum() - 1) < 1e-14


def random_game(m, n, seed=0):
    return np.random.default_rng(seed).normal(size=(m, n))


def bowl(x, y):
    """Its saddle point is x = 0, y = 2."""
    value = ((x - 1) ** 2).sum() + (x * y).sum() - ((y - 2) ** 2).sum()
    return value, 2 * (x - 1) + y, x - 2 * (y - 2)


def bowl_gap(result):
    """The duality gap of `bowl` over the whole space, from the two best replies."""
    x, y = exact(result.x), exact(result.y)
    return bowl(x, 2 + x / 2)[0] - bowl(1 - y / 2, y)[0]


def bits_of(result):
    pair = result.x.tolist(), result.y.tolist()
    return result.status, pair, result.fun, result.gap, result.nit, result.nfev


@pytest.mark.slow
@given(m=st.integers(1, 7), n=st.integers(1, 7), seed=st.integers(0, 1000), whole=st.booleans())
def test_random_matrix_games(m, n, seed, whole):
    A = random_game(m, n, seed).round(0 if whole else 16)  # whole numbers give ties
    result = play(A)
    assert result.status == "optimal"
    assert result.gap <= 1e-8 * max(1, abs(result.fun))
    assert result.fun == result.x @ A @ result.y
    assert_gap_holds(A, result)


@pytest.mark.parametrize(
    "shape", [(6, 6), (15, 10), pytest.param((30, 30), marks=pytest.mark.slow)]
)
def test_the_value_agrees_with_highs(shape):
    A, (m, n) = random_game(*shape), shape
    rows, bounds = np.c_[A.T, -np.ones(n)], [(0, None)] * m + [(None, None)]
    peer = linprog(np.eye(m + 1)[m], rows, np.zeros(n), [[1] * m + [0]], [1], bounds)
    result = play(A, radius=None)
    assert result.lower_bound <= peer.fun <= result.fun + result.gap
    assert result.gap <= 1e-8


@pytest.mark.parametrize(
    ("A", "radius"),
    [
        ([[0, 1, -1], [-1, 0, 1], [1, -1, 0]], 2),  # solved at the start
        ([[0, 1], [-1, 0]], 1),  # solved at the very edge of the ball
        ([[0, 0], [0, 0]], 2),
        (1e-12 * random_game(3, 4), 2),
        (1e8 * random_game(3, 4), 2),
        (1e6 + random_game(3, 4), 1e4),
    ],
)
def test_awkward_games(A, radius):
    result = play(A := np.array(A, float), radius)
    assert result.status == "optimal"
    assert_gap_holds(A, result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("precision", "tol"), [("dd", 1e-24), ("qd", 1e-40), (256, 1e-50), ("auto", 1e-40)]
)
def test_every_tier(precision, tol):
    A = random_game(2, 3, seed=3)
    result = play(A, precision=precision, tol=tol)
    assert result.status == "optimal"
    assert result.gap <= tol * max(1, abs(result.fun))
    assert_gap_holds(A, result)


@pytest.mark.parametrize("radius", [10, None, 1e5, math.sqrt(8)])
def test_an_interior_saddle_point(radius):
    result = fe.saddle_point(bowl, [0, 0], [0, 0], radius)
    assert result.status == "optimal"
    assert bowl_gap(result) <= result.gap <= 2e-8
    assert result.fun == bowl(result.x, result.y)[0]


def test_the_ball_grows_to_a_distant_saddle_point():
    result = fe.saddle_point(lambda x, y: bowl(x - 500, y), 0, 0)
    assert result.status == "optimal"
    assert (*result.x, *result.y) == pytest.approx((500, 2), abs=1e-4)


@pytest.mark.slow
@given(
    n=st.integers(1, 3),
    condition=st.sampled_from([1, 1e3, 1e6]),
    scale=st.sampled_from([1e-6, 1, 1e4]),
    place=st.sampled_from([1e-3, 1, 1e3]),
    radius=st.sampled_from([0.01, 1, 100]),
    offset=st.sampled_from([0, 0.25]),
    seed=st.integers(0, 1000),
)
def test_the_gap_holds_where_rounding_ends_the_run(
    n, condition, scale, place, radius, offset, seed
):
    random = np.random.default_rng(seed)
    left, right = np.linalg.qr(random.normal(size=(2, n, n)))[0]
    A, saddle = scale * (left * np.geomspace(1, condition, n)) @ right, random.normal(size=(2, n))
    b, c = A @ (place * saddle[1]), (place * saddle[0]) @ A
    x0, y0 = place * saddle + offset * radius * random.uniform(-1, 1, (2, n))
    result = fe.saddle_point(
        lambda x, y: (x @ A @ y - b @ x - c @ y, A @ y - b, x @ A - c), x0, y0, radius, tol=0
    )
    assert result.status == "precision_limit"
    x, y, A, b, c, x0, y0 = map(exact, (result.x, result.y, A, b, c, x0, y0))
    in_x, in_y = A @ y - b, x @ A - c
    at_start = in_y @ y0 - b @ x - in_x @ x0 + c @ y
    assert at_start + radius * (math.sqrt(in_x @ in_x) + math.sqrt(in_y @ in_y)) <= result.gap


@pytest.mark.parametrize("start", [(0.3, 0.4), (1 + 1e-9, 2 - 1e-9), (1, 2)])
def test_kinks(start):
    def fun(x, y):
        return abs(x[0] - 1) - abs(y[0] - 2), np.sign(x - 1), -np.sign(y - 2)

    result = fe.saddle_point(fun, *start, 5, tol=1e-12)
    assert result.status == "optimal"
    assert abs(result.x[0] - 1) + abs(result.y[0] - 2) <= result.gap <= 1e-12


def test_a_function_that_is_vast_far_away():
    def fun(x, y):
        return np.cosh(x[0] - 1) - np.cosh(y[0] + 2), np.sinh(x - 1), -np.sinh(y + 2)

    result = fe.saddle_point(fun, 0, 0, 100)
    assert result.status == "optimal"
    assert (*result.x, *result.y) == pytest.approx((1, -2), abs=1e-3)


def test_an_unbounded_set_of_saddle_points_is_optimal():
    def fun(x, y):
        return x.sum() * (y.sum() - 1), 0 * x + y.sum() - 1, 0 * y + x.sum()

    result = fe.saddle_point(fun, [1, 2], [3, 4], 15)
    assert result.status == "optimal"
    assert (result.x.sum(), result.y.sum()) == pytest.approx((0, 1), abs=1e-8)


@pytest.mark.parametrize(
    ("disc", "tol"),
    [
        (squared_distance(0, 1), 1e-8),
        (squared_distance(0, 1), 1e-20),
        (compiled.in_unit_ball, 1e-8),
        (fe.Quadratic(2 * np.eye(2), [0, 0], -1), 1e-8),
    ],
)
def test_nonlinear_constraints(disc, tol):
    def fun(x, y):
        assert max(x @ x, y @ y) <= 1 + 1e-15
        return x @ y + 3 * x[0] + 2 * y[1], np.add(y, [3, 0]), np.add(x, [0, 2])

    result = fe.saddle_point(
        fun, [1, 1], [0, 0], 3, x_constraints=disc, y_constraints=[disc], tol=tol
    )
    assert result.status == "optimal"
    x, y = result.x.astype(float), result.y.astype(float)
    true_gap = np.hypot(x[0], x[1] + 2) + 3 * x[0] + np.hypot(y[0] + 3, y[1]) - 2 * y[1]
    assert true_gap <= float(result.gap) + 4e-15
    assert result.gap <= tol * abs(result.fun)


def test_each_player_has_its_own_rows_and_bounds():
    rows = fe.LinearConstraint([[1, 0]], ub=1)
    result = fe.saddle_point(bowl, [0, 0], [0, 0], 9, x_bounds=[None, (1, 5)], y_constraints=rows)
    assert (*result.x, *result.y) == pytest.approx((0.5, 1, 1, 2.5), abs=1e-3)


def test_a_compiled_function():
    fun = numba.njit(bowl)
    result = fe.saddle_point(fun, np.zeros(8), np.zeros(8), 10)
    assert result.status == "optimal"
    assert bowl_gap(result) <= result.gap
    with pytest.raises(TypeError, match="py_func"):
        fe.saddle_point(fun, 0, 0, 10, precision="dd")


@pytest.mark.parametrize(
    ("fun", "radius"),
    [
        (bowl, 1),
        (bowl, 1.98),
        (lambda x, y: tuple(1e-12 * part for part in bowl(x, y)), 1),
        (lambda x, y: (x[0] + y[0], 1, 1), None),
    ],
)
def test_at_radius(fun, radius):
    result = fe.saddle_point(fun, 0, 0, radius)
    assert (result.status, result.success) == ("at_radius", False)
    assert "No saddle point" in result.message


@pytest.mark.parametrize(
    "fun",
    [
        lambda x, y: (x @ y, y, -x),
        lambda x, y: (x @ y, -y, -x),  # a monotone field, but not this function's
        lambda x, y: (y @ y - x @ x, -2 * x, 2 * y),
        lambda x, y: (x @ x + y @ y, 2 * x, 2 * y),
    ],
)
def test_not_convex(fun):
    result = fe.saddle_point(fun, 1, 2, 5)
    assert (result.status, result.gap) == ("not_convex", math.inf)
    assert "concave in y" in result.message


def test_infeasible():
    result = fe.saddle_point(bowl, 0, 0, 5, y_constraints=squared_distance(1, -1))
    assert (result.status, result.fun, result.gap, result.nfev) == (
        "infeasible",
        *[math.inf] * 2,
        0,
    )


def test_a_function_that_drops_to_float64_is_not_believed():
    def fun(x, y):
        return bowl(x.astype(float) + 0.1, y.astype(float) + 0.1)

    result = fe.saddle_point(fun, 1, 1, 5, tol=1e-30)
    assert result.status == "precision_limit"
    assert "drops to float64" in result.message


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_gradients_in_float32_are_noisy_but_not_wrong(seed):
    A = random_game(3, 4, seed)
    result = play(A, fun=lambda x, y: (x @ A @ y, np.float32(A @ y), np.float32(x @ A)), tol=1e-10)
    assert result.status == "precision_limit"
    assert result.gap < 1e-5
    assert_gap_holds(A, result)


@pytest.mark.parametrize("max_iter", [0, 1, 30, 300])
def test_a_limit_gives_a_pair_with_its_value_and_gap(max_iter):
    A = random_game(4, 5)
    result = play(A, method="ellipsoid", max_iter=max_iter)
    assert (result.status, result.nit) == ("iteration_limit", max_iter)
    assert result.fun == result.x @ A @ result.y
    assert (result.gap < math.inf) == (max_iter > 0)
    assert_gap_holds(A, result)


def test_callback_history_and_progress(capsys):
    A, seen = random_game(3, 3), []
    watched = play(A, callback=seen.append, history=True, progress=True)
    assert bits_of(watched) == bits_of(play(A)) == bits_of(pickle.loads(pickle.dumps(watched)))
    for result in seen[::20]:
        assert result.fun == result.x @ A @ result.y
        assert_gap_holds(A, result)
    assert watched.history.gap[-1] == watched.gap < watched.history.gap[10]
    assert "digits" in capsys.readouterr().err
    assert play(A, callback=lambda result: result.nit == 9).status == "stopped"
    assert play(A, time_limit=0).status == "time_limit"


@pytest.mark.parametrize("tol", [1e-8, 1e-20])
def test_a_resumed_run_ends_with_the_same_bits(tol, tmp_path):
    def solve(fun=lambda x, y: bowl(x - 30, y), **options):
        return fe.saddle_point(fun, 0, 0, y_constraints=squared_distance(0, 1), tol=tol, **options)

    whole, path = solve(), tmp_path / "run.zip"
    for nit in (*range(1, whole.nit, whole.nit // 7), None, None):
        resumed = solve(max_iter=nit, checkpoint=path)
    assert bits_of(resumed) == bits_of(whole)
    with pytest.raises(ValueError, match="another problem"):
        solve(bowl, checkpoint=path)


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda x, y: (0.0, x), "not .value, grad_x, grad_y."),
        (lambda x, y: (0.0, y, x), "shapes"),
        (numba.njit(lambda x, y: (0.0, y, x)), "shapes"),
        (lambda x, y: (math.nan, x, y), "NaN"),
        (lambda x, y: (0.0, x, y + math.inf), "infinity"),
    ],
)
def test_unusable_answers(fun, words):
    with pytest.raises(fe.OracleError, match=words) as caught:
        fe.saddle_point(fun, [1, 2], [1, 2, 3], 5)
    assert len(caught.value.result.y) == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fun": 3}, "fun must be callable"),
        ({"y0": [math.nan]}, "for y: y0 must"),
        ({"x_bounds": [(0, 1)] * 2}, "for x: bounds"),
        ({"y_constraints": fe.LinearConstraint([1, 1])}, "for y: .* y0 has 1"),
        ({"radius": -1}, "radius"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        fe.saddle_point(**{"fun": bowl, "x0": 0, "y0": 0, "radius": 5} | options)


@pytest.mark.parametrize("seed", range(6))
def test_kinked_saddles_need_no_second_method(seed, monkeypatch):
    """The saddle point is planted at the kinks."""
    monkeypatch.delattr("fastellipsoid._methods.solve.ConvexSolve._take_over")
    random = np.random.default_rng(seed)
    m, n = random.integers(1, 6, 2)
    A, c, d = random.normal(size=(m, n)), random.normal(size=m), random.normal(size=n)

    def fun(x, y):
        u, v = x - c, y - d
        return abs(u).sum() + u @ A @ v - abs(v).sum(), np.sign(u) + A @ v, u @ A - np.sign(v)

    result = fe.saddle_point(fun, np.zeros(m), np.zeros(n), method="level")
    assert result.status == "optimal"
    assert abs(result.x - c).sum() + abs(result.y - d).sum() <= result.gap <= 1e-8
