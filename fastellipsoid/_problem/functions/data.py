"""Reading the data of a built-in function, without rounding them."""

from typing import Any

import numpy as np
from gmpy2 import mpq

from fastellipsoid._core.numbers import Array, exact_array

rational = np.frompyfunc(mpq, 1, 1)


def read_rows(values: Any, name: str) -> Array:
    """A matrix with entries. A vector is taken as its only row."""
    matrix = exact_array(values, name)
    if matrix.ndim not in (1, 2) or matrix.size == 0:
        raise ValueError(f"{name} must be a matrix with entries, but has shape {matrix.shape}")
    return np.atleast_2d(matrix)


def read_square(values: Any, name: str) -> Array:
    """A square matrix with entries."""
    matrix = exact_array(values, name, 2)
    if matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"{name} must be square and have entries, but has shape {matrix.shape}")
    return matrix


def read_vector(values: Any, name: str, length: int, owner: str) -> Array:
    """One number for each row of the matrix `owner`, or one for all. None stands for zero."""
    vector = exact_array(0 if values is None else values, name)
    if vector.shape not in ((), (length,), (length, 1)):  # a table's or mpmath's is a column
        raise ValueError(f"{name} has shape {vector.shape}, but {owner} has {length} rows")
    return np.broadcast_to(vector.ravel(), length).copy()


def mean(a: Array, b: Array, rounded: Any) -> Array:
    """(a + b)/2 for exact arrays, in the numbers that `rounded` makes, with one rounding."""
    if np.array_equal(a, b):
        return rounded(a)
    if a.dtype == object:
        return rounded((rational(a) + rational(b)) / 2)
    return rounded(a) / 2 + rounded(b) / 2
