"""How a function is called for tracing: its x, its data, and a subgradient of its own."""

from fractions import Fraction

import numpy as np
import pytest

import fastellipsoid as fe
from fastellipsoid._autodiff.differentiate import with_subgradient
from fastellipsoid._autodiff.tape import generic_direction
from tests.autodiff.points import point

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(0.1, 0.9, 6)


def test_x_has_any_shape_and_is_left_alone(bits):
    def fun(x, shift, *, factor):
        x -= shift
        return factor * np.sum(x**2)

    for shape in [(), (1,), (2, 3)]:
        x = point(np.full(shape, 4), bits)
        value, gradient = fe.autodiff(fun)(x, 1, factor=2)
        assert (value, np.shape(gradient)) == (18 * x.size, shape)
        assert np.all(gradient == 12) and np.all(x == 4)


@pytest.mark.parametrize("x", [3, [3], (3.0,), np.array([3]), Fraction(3)])
def test_x_may_be_any_numbers(x):
    assert fe.autodiff(lambda x: np.sum(x**-1))(x) == pytest.approx((1 / 3, -1 / 9))


@pytest.mark.parametrize("first_change", [0, 2])
def test_a_large_matrix_that_changes_during_a_call(first_change):
    original, calls = RANDOM.normal(size=(2000, 6)), []
    rows = original.copy()

    def fun(x):
        rows[:] = original
        value = abs(rows @ x).sum() + abs(x @ rows.T).sum()
        rows[7, 3] += len(calls) >= first_change
        calls.append(x)
        return value

    differentiated = fe.autodiff(fun)
    for x in (0 * X, X, -X, X):
        signs = np.sign(original @ (x if x.any() else generic_direction(x.shape)))
        assert differentiated(x)[1] == pytest.approx(2 * signs @ original, rel=1e-12)
    assert len(calls) == 4 + bool(first_change)


def test_a_slow_way_through_objects_is_pointed_out():
    with pytest.warns(RuntimeWarning, match="like=x"):
        gradient = fe.autodiff(lambda x: (np.ones((1000, 6)) * np.asarray(x) + 1).sum())(X)[1]
    assert set(gradient) == {1000}


def test_an_operation_with_its_own_subgradient(bits):
    def fun(x):
        return 2 * with_subgradient(lambda y: (y @ y, 2 * y), 3 * x[:2]) + x[2]

    value, gradient = fe.autodiff(fun)(point([1, 2, 3], bits))
    assert (value, list(gradient)) == (93, [36, 72, 1])
    assert fun(np.array([1.0, 2, 3])) == 93
