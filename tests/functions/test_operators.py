"""The float64 products, in each of their layouts."""

import numpy as np
import pytest

from fastellipsoid._backends.float64.operators import float64_operator

SHAPES = [(1, 1), (3, 9), (200, 20), (1001, 3), (67, 65), (5, 700), (1030, 203), (2500, 33)]


def products(matrix, x, y, threads):
    operator, (rows, columns) = float64_operator(matrix, threads), matrix.shape
    forward, (backward, row, signed, plain) = np.empty(rows), np.empty((4, columns))
    operator.times(x, forward)
    operator.transposed_times(y, backward)
    operator.row(rows - 1, row)
    misfit = operator.misfit(y, True).compiled()
    misfit.pull(x, signed)
    operator.misfit(y, False).compiled().pull(x, plain)
    return forward, backward, row, misfit.residuals, signed, plain


@pytest.mark.parametrize("density", [1, 0.05, 0])
@pytest.mark.parametrize("shape", SHAPES)
def test_products_of_integers_are_exact(shape, density):
    random = np.random.default_rng(0)
    A, y, x = (random.integers(-9, 10, size).astype(float) for size in (shape, *shape))
    A *= random.random(shape) < density
    residuals = A @ x - y
    expected = A @ x, y @ A, A[-1], residuals, np.sign(residuals) @ A, residuals @ A
    for found, wanted in zip(products(A, x, y, None), expected, strict=True):
        np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize("shape", [(1030, 203), (9000, 16)])
def test_the_bits_do_not_depend_on_the_threads(shape):
    random = np.random.default_rng(1)
    A, y, x = (random.normal(size=size) for size in (shape, *shape))
    for one, two in zip(products(A, x, y, 1), products(A, x, y, 2), strict=True):
        assert one.tobytes() == two.tobytes()
