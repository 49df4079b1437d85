"""The ways of writing `bounds`."""

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.optimize import Bounds

import fastellipsoid as fe
from fastellipsoid._problem.constraints.bounds import check_bounds, count_variables
from tests.foreign import Tensor

pytestmark = pytest.mark.filterwarnings("error")

INF = np.inf
LOWER, UPPER = np.array([0, 1, 2]), np.array([5, 6, 7])


def read(bounds, shape):
    return [side.tolist() for side in check_bounds(bounds, shape)]


def distance(x):  # to (5, 5, ...)
    return abs(x - 5).sum(), np.sign(x - 5)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 5), (1, 6), (2, 7)],
        {"a": (0, 5), "b": (1, 6), "c": (2, 7)}.values(),
        np.c_[LOWER, UPPER],
        (LOWER, UPPER),
        ([0, 1, 2], [5, 6, 7]),
        np.array([LOWER, UPPER]),
        Bounds(LOWER, UPPER),
        pd.DataFrame({0: LOWER, 1: UPPER}),
        pd.DataFrame([LOWER, UPPER]),
        pd.Series([(0, 5), (1, 6), (2, 7)]),
        (pd.Series(LOWER), pd.Series(UPPER)),
        sympy.Matrix(np.c_[LOWER, UPPER]),
        (Tensor(LOWER, requires_grad=True), Tensor(UPPER)),
        Tensor(np.c_[LOWER, UPPER]),
    ],
)
def test_forms_of_one_box(bounds):
    assert read(bounds, 3) == [[0, 1, 2], [5, 6, 7]] and count_variables(bounds) == 3


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ((0, UPPER), [[0, 0, 0], [5, 6, 7]]),
        ((LOWER, None), [[0, 1, 2], [INF] * 3]),
        (([0, None, 2], 9), [[0, -INF, 2], [9, 9, 9]]),
        (zip(LOWER, UPPER, strict=True), [[0, 1, 2], [5, 6, 7]]),
        ((None, None), [[-INF] * 3, [INF] * 3]),
        ([None, (0, None), (None, "0.5")], [[-INF, 0, -INF], [INF, INF, 0.5]]),
    ],
)
def test_one_limit_for_all_and_missing_limits(bounds, expected):
    assert read(bounds, 3) == expected


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (2, 3)],
        ((0, 1), (2, 3)),
        [[0, 1], [2, 3]],
        np.array([[0, 1], [2, 3]]),
        pd.DataFrame({"low": [0, 2], "high": [1, 3]}),
        pd.DataFrame({"a": [0, 1], "b": [2, 3]}).agg(["min", "max"]),
    ],
)
def test_two_variables_in_forms_that_are_not_in_doubt(bounds):
    assert read(bounds, 2) == [[0, 2], [1, 3]]


@pytest.mark.parametrize(
    ("bounds", "x"),
    [
        ((np.array([0, 1]), np.array([2, 3])), [1, 3]),
        (([0, 1], [2, 3]), [1, 3]),
        ([[0, 0], [1, 1]], [0, 1]),
    ],
)
def test_two_variables_stay_pairs_with_a_warning_at_the_users_line(bounds, x):
    with pytest.warns(UserWarning, match=r"bounds=list\(zip\(lower, upper\)\)") as warned:
        assert fe.minimize(distance, [0, 0], bounds=bounds).x == pytest.approx(x)
    assert [warning.filename for warning in warned] == [__file__]


def test_no_warning_unless_the_other_reading_is_possible_and_differs():
    assert read((np.array([2, 3]), np.array([0, 1])), 2) == [[2, 0], [3, 1]]
    assert read((np.array([0, 1]), np.array([1, 2])), 2) == [[0, 1], [1, 2]]


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (3, 2), (2, 1), (1, 2)])
def test_bounds_on_a_matrix(shape):
    lower = np.arange(np.prod(shape)).reshape(shape)
    upper = lower + 10
    pairs = np.stack([lower, upper], axis=-1)
    forms = (lower, upper), (lower.tolist(), upper.tolist()), Bounds(lower, upper), pairs
    for bounds in (*forms, pairs.tolist(), pairs.reshape(-1, 2)):
        assert read(bounds, shape) == [lower.ravel().tolist(), upper.ravel().tolist()]


@pytest.mark.parametrize(
    ("bounds", "shape", "error", "cause"),
    [
        ({0: (2, 4), 1: (3, 9)}, 2, TypeError, "dict"),
        ({0, 1}, 2, TypeError, "set"),
        ("01", 2, TypeError, "str"),
        ([(0, 1), (2, 3)], 3, ValueError, "each of the 3 variables"),
        ([(0, 1), (2, 3)], (3, 2), ValueError, r"shape \(3, 2\)"),
        ((np.zeros((3, 2)), 1), (2, 3), ValueError, r"shape \(2, 3\)"),
        ((np.array([1, 0]), np.array([2, 3])), 2, ValueError, "allows no value.*zip"),
        ((UPPER, LOWER), 3, ValueError, "variable 0 allows no value"),
    ],
)
def test_refused(bounds, shape, error, cause):
    with pytest.raises(error, match=cause):
        check_bounds(bounds, shape)


def test_labels_in_another_order_are_refused():
    start = pd.Series({"a": 0, "b": 0, "c": 0})
    table = pd.DataFrame({"low": 0, "high": [1, 2, 9]}, index=["a", "b", "c"])
    assert fe.minimize(distance, start, bounds=table).x == pytest.approx([1, 2, 5])
    for bounds in (table[::-1], (0, table.high[::-1])):
        with pytest.raises(ValueError, match="one order"):
            fe.minimize(distance, start, bounds=bounds)
