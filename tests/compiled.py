"""Compiled test functions. They live in a module of their own so that Numba can cache them."""

import numba
import numpy as np


@numba.njit(cache=True)
def chain(x):
    """Σ |yᵢ| for yᵢ = (xᵢ − zᵢ) + (xᵢ₊₁ − zᵢ₊₁)/2, cyclically, and zᵢ = sin(i + 1). Minimum 0."""
    n = len(x)
    value, gradient = 0.0, np.zeros(n)
    for i in range(n):
        j = (i + 1) % n
        y = x[i] - np.sin(i + 1.0) + (x[j] - np.sin(j + 1.0)) / 2
        value += abs(y)
        gradient[i] += np.sign(y)
        gradient[j] += np.sign(y) / 2
    return value, gradient


@numba.njit(cache=True)
def total(x):
    return x.sum()


@numba.njit(cache=True)
def ones(x):
    return np.ones_like(x)


@numba.njit(cache=True)
def in_unit_ball(x):
    return x @ x - 1, 2 * x
