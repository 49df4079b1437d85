"""What a user's function may do, and what it is told when it may not."""

import sys

import numba
import numpy as np
import pytest

import fastellipsoid as fe
from tests import compiled


def same(a, b):
    fields = ("status", "fun", "lower_bound", "nit", "nfev")
    return all(getattr(a, name) == getattr(b, name) for name in fields) and np.array_equal(a.x, b.x)


def solve(fun, **options):
    return fe.minimize(fun, np.zeros(3), 5, **{"method": "ellipsoid"} | options)


def test_python_and_compiled_functions_take_the_same_path():
    assert same(solve(compiled.chain), solve(lambda x: compiled.chain(x)))


def test_a_compiled_problem_makes_no_python_call_per_iteration():
    options = {"constraints": [compiled.in_unit_ball], "bounds": (-0.4, 1), "method": "ellipsoid"}
    options["tol"] = 1e-12
    fe.minimize(compiled.chain, np.zeros(20), 5, **options)
    calls = []
    sys.setprofile(lambda frame, event, _: calls.append(event) if event == "call" else None)
    try:
        result = fe.minimize(compiled.chain, np.zeros(20), 5, **options)
    finally:
        sys.setprofile(None)
    assert result.status == "optimal"
    assert len(calls) < result.nit / 5


@pytest.mark.parametrize("precision", ["float64", "dd"])
def test_a_function_may_change_and_keep_its_arrays(precision):
    kept, buffer = [], np.zeros(3)

    def tidy(x):
        return abs(x - 0.3).sum(), np.sign(x - 0.3).astype(float)

    def untidy(x):
        value, buffer[:] = tidy(x)
        kept.append((x, len(kept)))
        x[:] = kept[-1][1]
        return value, buffer

    assert same(solve(tidy, precision=precision), solve(untidy, precision=precision))
    assert all(np.all(x == mark) for x, mark in kept)


def test_jac_sees_the_point_even_if_fun_changes_it():
    def fun(x):
        x -= 0.3
        return x @ x

    assert solve(fun, jac=lambda x: 2 * (x - 0.3)).x == pytest.approx([0.3] * 3, abs=1e-4)


@pytest.mark.parametrize("x0", [[1, 2], (1.0, 2.0), np.array([1, 2]), np.array([1.0, 9, 2])[::2]])
def test_forms_of_x0_which_is_never_changed(x0):
    assert same(fe.minimize(compiled.chain, x0, 5), fe.minimize(compiled.chain, ["1", "2"], 5))
    assert list(x0) == [1, 2]


def test_an_answer_may_hold_lists_and_integers():
    def fun(x, shift=1):
        return max(0, x[0] - shift, -x[0]), [1 if x[0] > shift else -1 if x[0] < 0 else 0]

    for function in (fun, numba.njit(fun)):
        assert fe.minimize(function, [7], 10).fun == 0


def test_nfev_counts_the_calls():
    calls = []

    def fun(x):
        calls.append(x)
        return x @ x + x[0], 2 * x + [1, 0, 0]

    for precision in ("float64", "dd"):
        calls.clear()
        assert solve(fun, precision=precision).nfev == len(calls)


@pytest.mark.parametrize("precision", ["float64", "dd"])
@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((-np.inf, np.ones(3)), "-inf"),
        ((1.0, np.ones(2)), r"shape \(2,\)"),
        ((1.0, np.ones((3, 1))), r"shape \(3, 1\)"),
        ((1.0, 1.0), r"shape \(\)"),
        ((np.ones(3), np.ones(3)), "not one number"),
        ((None, np.ones(3)), "NoneType"),
        ((1j, np.ones(3)), "complex"),
        (1.0, r"not a \(value, subgradient\) pair as it did before"),
    ],
)
def test_an_unusable_answer_names_the_function_and_the_point(answer, cause, precision):
    def faulty(x):
        return answer if x[0] > 0.5 else (abs(x - 1).sum(), -np.ones(3))

    with pytest.raises(fe.OracleError, match=cause) as caught:
        solve(faulty, precision=precision)
    assert "the objective (faulty)" in str(caught.value)
    assert "at x = [0.72168783" in str(caught.value)
    assert caught.value.result.fun == 3


@numba.njit(cache=True)
def fails_far_out(x):
    if x[0] > 2:
        raise ZeroDivisionError("too far")
    return -x[0] * x[1], np.ones(len(x) if x[1] else 1) * -x[1]


@pytest.mark.parametrize(
    ("x0", "error", "cause"),
    [
        ([3, 1], ZeroDivisionError, "too far"),
        ([0, 0], fe.OracleError, "shape"),
    ],
)
def test_errors_in_a_compiled_function(x0, error, cause):
    with pytest.raises(error, match=cause) as caught:
        fe.minimize(fails_far_out, x0, 1)
    assert caught.value.result.nfev == 0


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_an_exception_carries_the_best_result(error):
    values = []

    def fun(x):
        if len(values) == 50:
            raise error
        values.append(compiled.chain(x)[0])
        return compiled.chain(x)

    with pytest.raises(error) as caught:
        solve(fun)
    result = caught.value.result
    assert result.fun == min(values) == compiled.chain(result.x)[0]
    assert result.lower_bound <= 0
