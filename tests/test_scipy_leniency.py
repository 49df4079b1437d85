"""Calls that SciPy accepts though they are a little out of shape."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import fastellipsoid as fe


def bowl(x):
    return (x - 1) @ (x - 1), 2 * (x - 1)


@pytest.mark.parametrize("method", ["ellipsoid", "r-algorithm"])
@pytest.mark.parametrize("limits", [(-np.inf, 0), (0, 0), (0, 1), (np.empty(0), 0)])
def test_a_constraint_with_no_values_limits_nothing(limits, method):
    nothing = NonlinearConstraint(lambda x: x[:0], *limits, jac=lambda x: np.empty((0, 2)))
    result = fe.minimize(bowl, [3, 4], constraints=[nothing], method=method)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-3)


def test_a_gradient_may_be_one_row():
    result = fe.minimize(lambda x: (bowl(x)[0], bowl(x)[1][None]), [3, 4])
    assert result.x == pytest.approx([1, 1], abs=1e-3)


def test_an_infinite_iteration_limit_is_none():
    assert fe.minimize(bowl, [3, 4], max_iter=np.inf).success
    assert fe.linprog([-1, -1], [[1, 3], [3, 2]], [1, 1], options={"maxiter": np.inf}).success
