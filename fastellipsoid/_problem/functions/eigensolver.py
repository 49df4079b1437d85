"""An eigenvector of the largest eigenvalue of a symmetric matrix, in any precision.

Reflections reduce the matrix to a tridiagonal T with no negative entry beside its diagonal. T
then has a top eigenvector with no negative entry, so inverse iteration from a vector of ones
cannot miss it. A shift σ is used only if σI − T has positive pivots, which proves that σ is
above every eigenvalue. Where eigenvalues cluster, any vector of the cluster will do.
"""

import functools

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Struct, Vector, portable, twin
from fastellipsoid._jit.vectors import (
    add_scaled,
    argmax,
    clear,
    dot,
    norm,
    precise_norm,
    scale,
    sqrt,
)


@portable
def row_slice(i: int) -> slice:
    """Where row i lies in a lower triangle that is packed by rows."""
    start = i * (i + 1) // 2
    return slice(start, start + i + 1)


class Eigensolver(Struct):
    """Finds `vector`, whose Rayleigh quotient is within rounding of the largest eigenvalue.

    Attributes:
        packed: The matrix, scaled; then, left of its diagonal, the mirrors of the reflections.
        diagonal: That of T.
        beside: Entry i joins rows i − 1 and i of T, and is made positive by `signs`.
        ratios, pivots: The factors L and D of σI − T.
    """

    packed: Vector
    diagonal: Vector
    beside: Vector
    signs: Vector
    ratios: Vector
    pivots: Vector
    vector: Vector
    work: Vector
    eps: Real
    tiny: Real

    def __init__(self, order: int, numbers: Numbers) -> None:
        self.packed = numbers.zeros(order * (order + 1) // 2)
        self.diagonal, self.beside, self.signs, self.ratios = numbers.zeros((4, order))
        self.pivots, self.vector, self.work = numbers.zeros((3, order))
        self.eps, self.tiny = numbers.eps, numbers.tiny

    @portable
    def solve(self, packed: Vector) -> None:
        """Set `vector` for the matrix with this lower triangle."""
        vector, length = self.vector, norm(packed)
        for i in range(len(vector)):
            vector[i] = 1 + 0 * self.eps
        if not self.tiny < length < 2 * length:  # zero, or not finite
            return
        # A triangle of length 1/2 keeps the eigenvalues well within ±1.
        scale(self.packed, 0.5 / length, packed)
        self._reduce()
        self._find_top()
        self._reflect_back()

    @portable
    def _reduce(self) -> None:
        beside, signs = self.beside, self.signs
        for i in range(len(beside) - 1, 0, -1):
            mirror = self.packed[row_slice(i)][:i]
            length = precise_norm(mirror)
            if i == 1 or length < self.eps * self.eps:
                beside[i] = mirror[i - 1]
                clear(mirror)
                continue
            beside[i] = -length if mirror[i - 1] > 0 else length
            mirror[i - 1] -= beside[i]
            scale(mirror, 1 / (sqrt(length) * sqrt(abs(mirror[i - 1]))), mirror)
            _reflect(self.packed, mirror, self.work[:i])
        signs[0] = 1 + 0 * self.eps
        for i in range(len(beside)):
            self.diagonal[i] = self.packed[row_slice(i)][i]
            if i > 0:
                signs[i] = -signs[i - 1] if beside[i] < 0 else signs[i - 1]
                beside[i] = abs(beside[i])

    @portable
    def _find_top(self) -> None:
        """Bracket the eigenvalue. Each shift is the iteration's guess, or else the midpoint."""
        low, high = self.diagonal[argmax(self.diagonal)], 1 + 0 * self.eps
        shift = (low + high) / 2
        scale(self.vector, 1 / precise_norm(self.vector), self.vector)
        while high - low > 2 * self.eps:
            if self._factor(shift):
                below, residual = self._iterate()
                low, high = max(low, shift - below), shift
                shift = min(low + residual + self.eps, (low + high) / 2)
            else:
                low, shift = shift, (shift + high) / 2
        self._factor(high + self.eps)
        for _ in range(2):
            self._iterate()

    @portable
    def _factor(self, shift: Real) -> bool:
        """Factor shift·I − T, and return whether it is positive definite."""
        diagonal, beside, ratios, pivots = self.diagonal, self.beside, self.ratios, self.pivots
        pivot = pivots[0] = shift - diagonal[0]
        for i in range(1, len(pivots)):
            if not pivot > 0:
                return False
            ratios[i] = beside[i] / pivot
            pivot = pivots[i] = shift - diagonal[i] - ratios[i] * beside[i]
        return pivot > 0

    @portable
    def _iterate(self) -> tuple[Real, Real]:
        """One inverse iteration on the unit `vector`.

        Returns how far its new Rayleigh quotient is below the shift, and its residual.
        """
        vector, work, ratios, pivots = self.vector, self.work, self.ratios, self.pivots
        last = len(vector) - 1
        work[0] = vector[0]
        for i in range(1, last + 1):
            work[i] = vector[i] + ratios[i] * work[i - 1]
        work[last] /= pivots[last]
        for i in range(last - 1, -1, -1):
            work[i] = work[i] / pivots[i] + ratios[i + 1] * work[i + 1]
        shrink = 1 / precise_norm(work)
        cosine = dot(vector, work) * shrink
        scale(vector, shrink, work)
        return cosine * shrink, sqrt(abs(1 - cosine * cosine)) * shrink

    @portable
    def _reflect_back(self) -> None:
        vector = self.vector
        for i in range(len(vector)):
            vector[i] *= self.signs[i]
        for i in range(2, len(vector)):
            mirror = self.packed[row_slice(i)][:i]
            add_scaled(vector[:i], -dot(mirror, vector[:i]), mirror)


def _reflect_in_kernel(packed: Array, mirror: Array, work: Array) -> None:
    for i in range(len(mirror)):
        row = packed[row_slice(i)]
        work[i] = dot(row, mirror[: i + 1])
        add_scaled(work[:i], mirror[i], row)
    add_scaled(work, -dot(work, mirror) / 2, mirror)
    for i in range(len(mirror)):
        row = packed[row_slice(i)]
        add_scaled(row, -mirror[i], work)
        add_scaled(row, -work[i], mirror)


@twin(_reflect_in_kernel)
def _reflect(packed: Array, mirror: Array, work: Array) -> None:
    """A ← HAH on A's leading block, for H = I − mirror·mirror' and ‖mirror‖² = 2."""
    rows, columns, places = _triangle(len(mirror))
    work[:] = packed[places].dot(mirror)
    work -= mirror * (work.dot(mirror) / 2)
    packed[: len(rows)] -= mirror[rows] * work[columns] + work[rows] * mirror[columns]


@functools.lru_cache(maxsize=128)
def _triangle(order: int) -> tuple[Array, Array, Array]:
    """The row and column of each packed entry, and the place of each entry of the square."""
    rows, columns = np.tril_indices(order)
    places = np.empty((order, order), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows, columns, places
