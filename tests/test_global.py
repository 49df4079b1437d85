import math
from fractions import Fraction

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastellipsoid as fe
from fastellipsoid._methods.strongin.trials import Heap
from tests.multimodal import REPORT, STANDARD, cubic_valley, shubert, sines, square
from tests.ranks import on_ranks

compiled_shubert = numba.njit(shubert)


def recording(fun):
    points = []

    def recorded(x):
        points.append(x.copy())
        return fun(x)

    return recorded, points


def outcome(result):
    return [str(result.status), result.x.tolist(), result.fun, result.nfev]


@pytest.mark.parametrize("name", [*REPORT, *STANDARD])
def test_defaults_find_the_published_minimum(name):
    fun, bounds, minimum = (REPORT | STANDARD)[name]
    fun = numba.njit(fun) if len(bounds) > 2 else fun
    result = fe.minimize_global(fun, bounds)
    assert result.fun == pytest.approx(minimum, abs=1e-5)
    assert result.fun == fun(result.x)
    assert (result.status, result.success) == ("converged", True)
    assert (result.lower_bound, result.gap) == (-math.inf, math.inf)


@pytest.mark.parametrize("shift", [-377, -13.7, 41, 612])
def test_the_deeper_of_two_close_wells_is_found_wherever_the_strips_meet(shift):
    result = fe.minimize_global(cubic_valley, [(shift - 1000, shift + 1000), (-1000, 1000)])
    assert result.fun == pytest.approx(REPORT["9"].minimum, abs=1e-5)


@given(st.floats(0, 1), st.sampled_from([0.5, 1, 2, 4]), st.sampled_from([1e-30, 1, 1e30]))
def test_a_planted_minimiser_is_found_whatever_its_shape_and_scale(center, power, scale):
    result = fe.minimize_global(lambda x: scale * abs(x[0] - center) ** power, (0, 1))
    assert result.x[0] == pytest.approx(center, abs=1e-8)


def textbook(fun, low, high, r, length):
    """Strongin's method, scanning every interval at every step."""
    tried = [low, high]
    while True:
        x = np.sort(tried)
        z = np.array([fun([place]) for place in x])
        dx, dz = np.diff(x), np.diff(z)
        m = r * np.max(np.abs(dz / dx))
        i = np.argmax(m * dx + dz**2 / (m * dx) - 2 * (z[:-1] + z[1:]))
        if dx[i] <= length:
            return tried
        tried.append((x[i] + x[i + 1]) / 2 - dz[i] / (2 * m))


@pytest.mark.parametrize("r", [1.5, 2, 5])
def test_the_plain_scheme_makes_the_textbooks_trials(r):
    fun, points = recording(sines)
    fe.minimize_global(fun, [(2, 12)], scheme="plain", r=r, tol=1e-4, strips=1)
    assert np.ravel(points) == pytest.approx(textbook(sines, 2, 12, r, 1e-3), abs=1e-9)


def test_the_plain_scheme_nests():
    fun, bounds, minimum = STANDARD["six humps"]
    result = fe.minimize_global(fun, bounds, scheme="plain", tol=2e-3)
    assert result.fun == pytest.approx(minimum, abs=1e-3)


@given(st.lists(st.tuples(st.integers(0, 30), st.floats(-9, 9) | st.just(math.inf)), min_size=1))
def test_the_heap_keeps_the_least_key_on_top(changes):
    heap, keys = Heap(31), {}
    for item, key in changes:
        item = min(item, len(keys))
        keys[item] = key
        heap.put(item, key)
        assert keys[heap.items[0]] == min(keys.values())


def test_no_call_is_outside_the_bounds_and_each_is_counted():
    low, high = Fraction(1, 10), Fraction(1, 3)  # the nearest float to 1/10 is above, to 1/3 below
    fun, points = recording(lambda x: x[0] - x[1])
    result = fe.minimize_global(fun, [(-high, low), (-low, low)])
    assert result.nfev == result.nit == len(points)
    assert all(-high <= x <= low and -low <= y <= low for x, y in np.array(points).tolist())
    assert result.x == pytest.approx([-1 / 3, 0.1], abs=1e-16)


def test_the_widest_box_and_values_do_not_overflow():
    result = fe.minimize_global(lambda x: x[0], [(-1.7e308, 1.7e308)])
    assert (result.fun, result.status) == (-1.7e308, "converged")


def test_fixed_variables_cost_nothing_and_do_not_count_as_dimensions():
    alone = fe.minimize_global(sines, [(2, 12)])
    result = fe.minimize_global(lambda x: sines(x[7:]), [(3, 3)] * 7 + [(2, 12), (1, 1)])
    assert (result.nfev, result.x.tolist()) == (alone.nfev, [3] * 7 + [alone.x[0], 1])
    assert outcome(fe.minimize_global(np.sum, [(1, 1), (2, 2)])) == ["converged", [1, 2], 3, 1]


@pytest.mark.parametrize("scheme", ["local", "plain"])
def test_a_constant_function(scheme):
    result = fe.minimize_global(lambda x: 7, square(1), scheme=scheme, tol=0.05)
    assert (result.status, result.fun) == ("converged", 7)


def test_scipys_bounds_are_understood():
    bounds = pytest.importorskip("scipy.optimize").Bounds([1, 2], [3, 4])
    assert fe.minimize_global(np.sum, bounds).x.tolist() == [1, 2]


def test_a_linear_constraint_is_not_taken_for_bounds():
    with pytest.raises(TypeError, match="pairs, not a LinearConstraint"):
        fe.minimize_global(np.sum, fe.LinearConstraint([[1, 1], [1, -1]], -1, 1))


@pytest.mark.parametrize("wrap", [lambda fun: fun, numba.njit])
def test_a_function_may_write_to_its_argument(wrap):
    def spoiling(x, center=0.25):
        x -= center
        return x[0] ** 2 + x[1] ** 2

    assert fe.minimize_global(wrap(spoiling), square(1)).x == pytest.approx([0.25, 0.25])


@pytest.mark.parametrize("max_iter", [None, 1001])
def test_threads_and_compilation_change_nothing(max_iter):
    def search(fun, **options):
        return outcome(fe.minimize_global(fun, square(10), max_iter=max_iter, **options))

    expected = search(compiled_shubert, threads=1)
    assert search(compiled_shubert, threads=2) == expected
    assert search(lambda x: compiled_shubert(x), threads=2) == expected


@numba.njit
def treacherous(x):
    if x[1] > 0.5 and x[0] == 1:
        raise ZeroDivisionError("at the edge")
    return math.nan if x[1] > 0.5 and x[0] == 2 else x[0] + x[1]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("fun", [treacherous, treacherous.py_func])
@pytest.mark.parametrize(
    ("edge", "error", "words"),
    [(1, ZeroDivisionError, "at the edge"), (2, fe.OracleError, r"treacherous.*NaN at x = \[2.0")],
)
def test_a_failure_keeps_the_best_result(fun, threads, edge, error, words):
    with pytest.raises(error, match=words) as raised:
        fe.minimize_global(fun, [(0, edge), (0, 0.9)], strips=3, threads=threads)
    assert outcome(raised.value.result)[:3] == ["stopped", [0, 0], 0]


@pytest.mark.parametrize("answer", [math.inf, None, "low", 1j, (1.0, np.ones(2)), np.ones(2)])
def test_an_unusable_answer_is_named(answer):
    with pytest.raises(fe.OracleError, match=r"the objective .* returned .* at x = \[-1.0, -1.0\]"):
        fe.minimize_global(lambda x: answer, square(1))


def test_an_unusable_compiled_answer_is_named():
    with pytest.raises(fe.OracleError, match="a tuple, not one number"):
        fe.minimize_global(numba.njit(lambda x: (x[0], x)), square(1))


def test_the_limits():
    fun, points = recording(shubert)
    result = fe.minimize_global(fun, square(10), max_iter=333)
    assert (result.status, result.nfev, len(points)) == ("iteration_limit", 333, 333)
    assert result.fun == min(map(shubert, points))
    assert fe.minimize_global(shubert, square(10), time_limit=0).status == "time_limit"
    assert fe.minimize_global(shubert, square(10), max_iter=0).fun == math.inf

    result = fe.minimize_global(shubert, square(10), max_trials=12, strips=1)
    assert (result.status, result.nfev) == ("iteration_limit", 144)
    assert "max_trials" in result.message


def test_a_callback_sees_every_call_and_can_stop():
    seen = []
    result = fe.minimize_global(
        shubert, square(10), callback=lambda so_far: seen.append(so_far.nit) or so_far.fun < -50
    )
    assert (result.status, seen) == ("stopped", list(range(1, result.nit + 1)))
    assert (
        outcome(result)[1:]
        == outcome(fe.minimize_global(shubert, square(10), max_iter=seen[-1]))[1:]
    )


def test_history_and_progress(capsys):
    pytest.importorskip("tqdm")
    result = fe.minimize_global(sines, (2, 12), history=True, progress=True)
    assert result.history.fun[-1] == result.fun < result.history.fun[0]
    assert f"{result.nit} iterations" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"bounds": [(0, 1)] * 12}, ValueError, "dimension 12 is hopeless.*1e18"),
        ({"bounds": [(0, 1), (0, None)]}, ValueError, "finite bounds, which variable 1"),
        ({"bounds": [(0, "1e400")]}, ValueError, "finite bounds"),
        ({"bounds": [(1, 0)]}, ValueError, "allows no value"),
        ({"bounds": [(0, 1, 2)]}, ValueError, "pair"),
        ({"bounds": []}, ValueError, "empty"),
        ({"bounds": None}, TypeError, "pairs"),
        ({"fun": 3}, TypeError, "callable"),
        ({"r": 1}, ValueError, "r must be finite and above 1"),
        ({"tol": 0}, ValueError, "tol"),
        ({"tol": 2}, ValueError, "share"),
        ({"scheme": "adaptive"}, ValueError, "'local' or 'plain'"),
        ({"max_trials": 1}, ValueError, "max_trials"),
        ({"strips": 10**6}, ValueError, "strips"),
        ({"threads": 0}, ValueError, "threads"),
        ({"precision": "dd"}, ValueError, "only in float64"),
        ({"precision": 256}, ValueError, "only in float64"),
    ],
)
def test_bad_arguments_are_refused_before_any_call(arguments, error, words):
    fun, points = recording(shubert)
    with pytest.raises(error, match=words):
        fe.minimize_global(**{"fun": fun, "bounds": square(1), **arguments})
    assert not points


def search_on_ranks(comm):
    fun, points = recording(shubert)
    answers = {"whole": outcome(fe.minimize_global(fun, square(10), comm=comm))}
    answers["calls"] = len(points)
    answers["one strip"] = outcome(fe.minimize_global(sines, (2, 12), strips=1, comm=comm))
    try:
        fe.minimize_global(treacherous.py_func, [(0, 2), (0, 0.9)], strips=3, comm=comm)
    except fe.OracleError as error:
        answers["best before the error"] = error.result.fun
    return answers


@pytest.mark.slow
def test_ranks_share_the_strips_and_the_errors():
    expected = fe.minimize_global(shubert, square(10))
    answers = on_ranks(search_on_ranks)
    assert sum(answer["calls"] for answer in answers) == expected.nfev
    for answer in answers:
        assert 0 < answer["calls"] < expected.nfev
        assert answer["whole"] == outcome(expected)
        assert answer["one strip"] == outcome(fe.minimize_global(sines, (2, 12), strips=1))
        assert answer["best before the error"] == 0
