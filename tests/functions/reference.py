"""The built-in functions from their definitions, in far more digits than any test solves in."""

import itertools
import math

import gmpy2
import numpy as np

import fastellipsoid as fe

BITS = 900


def long(values):
    """Exact numbers as mpfr of `BITS` bits."""
    entries = [gmpy2.mpfr(gmpy2.mpq(entry), BITS) for entry in np.array(values, object).flat]
    return np.array(entries, object).reshape(np.shape(values))


def top_eigenpair(matrix):
    """By Jacobi's rotations."""
    a, vectors = matrix.copy(), long(np.eye(len(matrix)))
    negligible = abs(a).max() * gmpy2.mpfr(2) ** (50 - BITS)
    while abs(np.triu(a, 1)).max() > negligible:
        for p, q in itertools.combinations(range(len(a)), 2):
            if abs(a[p, q]) > negligible:
                theta = (a[q, q] - a[p, p]) / (2 * a[p, q])
                tangent = (1 if theta >= 0 else -1) / (abs(theta) + gmpy2.sqrt(theta**2 + 1))
                rotation = np.array([[1, tangent], [-tangent, 1]]) / gmpy2.sqrt(tangent**2 + 1)
                for block in (a, a.T, vectors):
                    block[:, [p, q]] = block[:, [p, q]] @ rotation
    top = a.diagonal().argmax()
    return a[top, top], vectors[:, top]


def residual_function(kind, A, b):
    """A built-in function of Ax − b, and its reference. `kind` is "max" or a norm's p."""
    long_A, long_b = long(A), long(b)

    def reference(x):
        residuals = long_A @ x - long_b
        if kind == 1:
            weights = np.sign(residuals)
        elif kind == 2:
            weights = residuals / (gmpy2.sqrt(residuals @ residuals) or 1)
        else:
            row = (residuals if kind == "max" else abs(residuals)).argmax()
            weights = np.zeros(len(b), object)
            weights[row] = 1 if kind == "max" else np.sign(residuals[row])
        return weights @ residuals, weights @ long_A

    return fe.MaxAffine(A, b) if kind == "max" else fe.Norm(A, b, kind), reference


RESIDUAL_KINDS = ("max", 1, 2, math.inf)


def quadratic(P, q, r):
    """A built-in function and its reference."""
    long_P, long_q, long_r = long(P), long(q), long([r])[0]

    def reference(x):
        return x @ long_P @ x / 2 + long_q @ x + long_r, (long_P @ x + x @ long_P) / 2 + long_q

    return fe.Quadratic(P, q, r), reference


def max_eigenvalue(F0, F):
    """A built-in function and its reference."""
    long_F0, long_F = long(F0), long(F)

    def reference(x):
        value, vector = top_eigenpair(long_F0 + np.tensordot(x, long_F, 1))
        return value, long_F @ vector @ vector

    return fe.MaxEigenvalue(F0, F), reference


def symmetric(random, *shape):
    """Random symmetric matrices, along the last two axes."""
    matrices = random.normal(size=shape)
    return matrices + matrices.swapaxes(-1, -2)
