"""A traced reduction has NumPy's own value, for every axis and for arrays of one entry."""

import numpy as np
import pytest

import fastellipsoid as fe

REDUCTIONS = (
    *(np.sum, np.mean, np.average, np.var, np.std, np.max, np.min, np.median, np.prod),
    *(np.linalg.norm, np.add.reduce, np.maximum.reduce, np.logaddexp.reduce, np.multiply.reduce),
)
AXES = {
    (1,): [None, 0, -1],
    (3,): [None, 0],
    (1, 1): [None, 0, (0, 1)],
    (3, 1): [None, 0, 1],
    (2, 3, 2): [None, 1, -1, (0, 2), (2, 1)],
}
CASES = [(shape, axis) for shape, axes in AXES.items() for axis in axes]


def assert_same_value(reduce, shape):
    def fun(x):
        reduced = np.ravel(reduce(x.reshape(shape)))
        return reduced @ np.arange(1, len(reduced) + 1) + np.ndim(reduce(x.reshape(shape)))

    x = -np.random.default_rng(0).normal(1, 1, shape).ravel()
    try:
        expected = fun(x)
    except ValueError:  # NumPy has no such case
        return
    assert fe.autodiff(fun)(x)[0] == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("reduce", [*REDUCTIONS, np.hypot.reduce, np.ptp])
def test_every_axis(reduce):
    for shape, axis in CASES:
        assert_same_value(lambda a, axis=axis: reduce(a, axis=axis), shape)
        assert_same_value(lambda a, axis=axis: reduce(a, axis=axis, keepdims=True), shape)


@pytest.mark.parametrize("function", [np.cumsum, np.sort, np.diff, np.maximum.accumulate])
def test_along_one_axis(function):
    for shape in AXES:
        for axis in range(-1, len(shape)):
            assert_same_value(lambda a, axis=axis: function(a, axis=axis), shape)


@pytest.mark.parametrize(("shape", "axis"), CASES)
def test_weights_of_an_average(shape, axis):
    along = shape if axis is None else [shape[i] for i in np.atleast_1d(axis)]
    for size in (shape, along):
        weights = np.random.default_rng(1).uniform(1, 3, size)
        assert_same_value(lambda a, weights=weights: np.average(a, axis, weights), shape)
