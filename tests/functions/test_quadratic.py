"""Which matrices `Quadratic` takes for convex."""

from fractions import Fraction

import numpy as np
import pytest

import fastellipsoid as fe


@pytest.mark.parametrize(
    "P",
    [
        [[1, 2], [2, 1]],
        [[1, 0], [0, -1e-30]],
        [[0, 1e-9], [1e-9, 1]],
        [[1, 1], [1, 1 - 1e-12]],
        [[1e20, 0, 0], [0, 1, 2], [0, 2, 1]],
        [[1, 4], [0, 1]],
        [["1e-500", "2e-500"], ["2e-500", "1e-500"]],
        [[1e-300, 1e300], [1e300, 1e-300]],
    ],
)
def test_an_indefinite_matrix_is_refused(P):
    with pytest.raises(ValueError, match="positive semidefinite"):
        fe.Quadratic(P)


@pytest.mark.parametrize("shape", [(1, 2), (3, 8), (20, 150), (100_000, 3)])
def test_a_singular_product_of_floats_is_accepted(shape):
    random = np.random.default_rng(0)
    A = random.normal(size=shape) + 5
    A[:, -1] = A[:, 0] * 0.3
    A *= 10.0 ** random.integers(-8, 8, shape[1])
    x = random.normal(size=shape[1])
    assert fe.Quadratic(A.T @ A)(x)[0] == pytest.approx((A @ x) @ (A @ x) / 2)


@pytest.mark.parametrize("unit", [1, Fraction(1, 3)])
def test_an_exactly_singular_matrix_is_solved_in_many_digits(unit):
    A, b = np.array([[0, 1, 2, 3], [0, 2, 4, 1]], object) * unit, np.array([1, 2], object)
    result = fe.minimize(fe.Quadratic(A.T @ A, -A.T @ b), np.zeros(4), 10, tol="1e-30")
    assert result.status == "optimal"
    assert result.lower_bound <= -2.5 <= result.fun + 1e-40


def test_a_matrix_indefinite_by_rounding_earns_no_bound_above_float64():
    function = 2 * fe.Max(fe.Quadratic([[1, 1], [1, 1 - 2.0**-53]]), -1)
    assert fe.minimize(function, [1, 2], 10).status == "optimal"
    with pytest.raises(ValueError, match="only to within float64's rounding"):
        fe.minimize(function, [1, 2], 10, precision="dd")


def test_only_the_symmetric_part_counts():
    value, gradient = fe.Quadratic([[2, 10**20 + 2], [-(10**20), 2]])([1, 2])
    assert (value, list(gradient)) == (7, [4, 5])


@pytest.mark.parametrize("corner", ["0.999999999999999", 1 - Fraction(1, 10**80)])
def test_exact_data_have_no_excuse_of_rounding(corner):
    with pytest.raises(ValueError, match="semidefinite"):
        fe.Quadratic([[1, 1], [1, corner]])
    assert fe.Quadratic([[1, "0.1"], ["0.1", "0.01"]])([1, 0])[0] == 0.5
