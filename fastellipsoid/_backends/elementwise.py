"""Entry-by-entry operations for portable code, in the manner of `_jit/vectors.py`."""

import numpy as np

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import twin
from fastellipsoid._jit.vectors import add_scaled, clear, dot, scale


def _multiply(target: Array, a: Array, b: Array) -> None:
    for i in range(len(target)):
        target[i] = a[i] * b[i]


@twin(_multiply, is_exact=True)
def multiply(target: Array, a: Array, b: Array) -> None:
    """target ← a∘b."""
    np.multiply(a, b, out=target)


def _divide(target: Array, a: Array, b: Array) -> None:
    for i in range(len(target)):
        target[i] = a[i] / b[i] if b[i] != 0 else 0.0


@twin(_divide)
def divide(target: Array, a: Array, b: Array) -> None:
    """target ← a/b, or zero where b is."""
    is_zero = b == 0
    target[:] = a * ~is_zero / (b + is_zero)


def _take_magnitudes(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] = abs(source[i])


@twin(_take_magnitudes, is_exact=True)
def take_magnitudes(target: Array, source: Array) -> None:
    """target ← |source|."""
    scale(target, 1.0, abs(source))


def _raise_to(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] = max(target[i], factor * abs(source[i]))


@twin(_raise_to)
def raise_to(target: Array, factor: Real, source: Array) -> None:
    """target ← max(target, factor·|source|)."""
    np.maximum(target, abs(source) * factor, out=target)


def _largest(a: Array) -> float:
    top = 0.0
    for i in range(len(a)):
        top = max(top, abs(a[i]))
    return top


@twin(_largest)
def largest(a: Array) -> Real:
    """max |aᵢ|."""
    return abs(a).max()


def _flush(values: Array, share: float, terms: Array) -> None:
    for i in range(len(values)):
        if abs(values[i]) <= share * abs(terms[i]):
            values[i] = 0.0


@twin(_flush)
def flush(values: Array, share: Real, terms: Array) -> None:
    """Zero the values that are within a share of their terms."""
    values[abs(values) <= share * abs(terms)] *= 0


def _gather(target: Array, source: Array, indices: Array) -> None:
    for i in range(len(target)):
        target[i] = source[indices[i]] if i < len(indices) else 0.0


@twin(_gather, is_exact=True)
def gather(target: Array, source: Array, indices: Array) -> None:
    """target ← source[indices], and zero beyond them."""
    scale(target, 1.0, source[indices[: len(target)]])
    clear(target[len(indices) :])


def _scatter(target: Array, source: Array, indices: Array) -> None:
    for i in range(len(indices)):
        target[indices[i]] = source[i]


@twin(_scatter, is_exact=True)
def scatter(target: Array, source: Array, indices: Array) -> None:
    """target[indices] ← source."""
    target[indices] = source[: len(indices)]


def _matrix_times(out: Array, matrix: Array, vector: Array) -> None:
    for i in range(len(matrix)):
        out[i] = dot(matrix[i], vector)


@twin(_matrix_times)
def matrix_times(out: Array, matrix: Array, vector: Array) -> None:
    """out ← matrix·vector."""
    out[:] = matrix.dot(vector)


def _combine_rows(out: Array, weights: Array, matrix: Array, rows: Array) -> None:
    clear(out)
    whole = len(weights) - len(weights) % 4
    for i in range(0, whole, 4):
        a, b, c, d = matrix[rows[i]], matrix[rows[i + 1]], matrix[rows[i + 2]], matrix[rows[i + 3]]
        p, q, r, s = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for j in range(len(out)):
            out[j] += (p * a[j] + q * b[j]) + (r * c[j] + s * d[j])
    for i in range(whole, len(weights)):
        add_scaled(out, weights[i], matrix[rows[i]])


@twin(_combine_rows, is_exact=True)
def combine_rows(out: Array, weights: Array, matrix: Array, rows: Array) -> None:
    """out ← Σ weights[i]·matrix[rows[i]], in float64. Four rows share each pass over `out`."""
    terms, whole = weights[:, None] * matrix[rows[: len(weights)], : len(out)], len(weights) // 4
    a, b, c, d = (terms[i : 4 * whole : 4] for i in range(4))
    out[:] = sum([*((a + b) + (c + d)), *terms[4 * whole :]], 0.0)
