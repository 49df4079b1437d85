"""A fixed matrix of expansions times vectors. One too widely spread for limbs goes to MPFR."""

import math
from typing import Any

import numpy as np

from fastellipsoid._backends.dense import Striping
from fastellipsoid._backends.expansion.conversion import measure, merge, split
from fastellipsoid._backends.expansion.limbs import (
    across,
    add_product,
    double_zero,
    load_limbs,
    ordered,
    product_microseconds,
    quad_zero,
    store_limbs,
)
from fastellipsoid._backends.expansion.products import SPREAD, Product, product_of
from fastellipsoid._backends.operators import Misfit, WideOperator, sign
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.lanes import LANES, aligned_zeros, padded, spread
from fastellipsoid._jit.struct import FloatTable, Indices, Struct, Vector, portable, virtual
from fastellipsoid._jit.vectors import copy, dot, exponent_of, shifted


def fits_limbs(matrix: Array) -> bool:
    """Whether the entries are close enough in size to be scaled by one power of two."""
    span = np.zeros(2, np.int64)
    return measure(matrix.ravel(), span) and bool(span[1] - span[0] < SPREAD)


class _VectorProduct(Struct):
    """y ↦ y'A, for an A that `fits_limbs`.

    Attributes:
        power: The power of two that A's limbs are scaled by.
        span: The least and the greatest exponent of the last y.
    """

    job: Product
    power: int
    span: Indices

    def __init__(self, matrix: Array, limbs: int, threads: int | None) -> None:
        (rows, columns), self.span = matrix.shape, np.zeros(2, np.int64)
        measure(matrix.ravel(), self.span)
        self.power, packed = int(self.span[1]), np.empty((limbs, matrix.size))
        split(matrix.ravel(), packed, self.power)
        right = aligned_zeros(limbs, rows, padded(columns))
        right[:, :, :columns] = packed.reshape(limbs, rows, columns)
        left, out = aligned_zeros(limbs, padded(rows)), aligned_zeros(limbs, padded(columns))
        microseconds = matrix.size * product_microseconds(limbs)
        edges = Striping(threads).edges(padded(columns) // LANES, microseconds) * LANES
        self.job = product_of(left, right.reshape(limbs, -1), out, rows, columns, edges)


@portable
def _multiply(product: _VectorProduct, vector: Vector) -> bool:
    """Leave the product in the job's limbs. Return whether the vector's spread allowed that."""
    span = product.span
    if not measure(vector, span) or span[1] - span[0] >= SPREAD:
        return False
    split(vector, product.job.left, span[1])
    product.job.run_stripes()
    return True


class ExpansionOperator(WideOperator):
    """A dense matrix that `fits_limbs`, kept by rows and by columns."""

    forward: _VectorProduct
    backward: _VectorProduct

    def __init__(self, matrix: Array, limbs: int, threads: int | None) -> None:
        super().__init__(matrix)
        self.limbs, self.threads = limbs, threads
        self.forward = _VectorProduct(matrix.T, limbs, threads)
        self.backward = _VectorProduct(matrix, limbs, threads)

    @portable
    def times(self, x: Vector, out: Vector) -> None:
        self._apply(self.forward, x, out, False)

    @portable
    def transposed_times(self, y: Vector, out: Vector) -> None:
        self._apply(self.backward, y, out, True)

    @portable
    def _apply(
        self, product: _VectorProduct, vector: Vector, out: Vector, transposed: bool
    ) -> None:
        if _multiply(product, vector):
            merge(out, product.job.out, product.power + product.span[1])
            return
        for i in range(len(out)):
            out[i] = dot(self.matrix[:, i] if transposed else self.matrix[i, :], vector)

    def misfit(self, b: Array, takes_signs: bool) -> Misfit:
        augmented = np.column_stack([self.matrix, b])
        if not fits_limbs(augmented):
            return super().misfit(b, takes_signs)
        return _FusedMisfit(self, augmented, takes_signs)


class _Weighing(Struct):
    """From the limbs of the residuals, those of the weights, and their product's.

    Attributes:
        power: The power of two by which the residuals were divided, to bring them near 1.
        total: It has one more limb, so that its error does not grow with the number of rows.
    """

    residuals: FloatTable
    weights: FloatTable
    takes_signs: bool
    power: int
    total: FloatTable

    def __init__(self, residuals: Array, weights: Array, takes_signs: bool) -> None:
        self.residuals, self.weights, self.takes_signs = residuals, weights, takes_signs
        self.total = aligned_zeros(len(residuals) + 1, LANES)

    @virtual
    def weigh(self) -> bool:
        """Return whether the spread of the residuals allowed it."""
        raise NotImplementedError


@portable
def _weigh(job: _Weighing, zero: Any) -> bool:
    residuals, weights = job.residuals, job.weights
    for i in range(0, residuals.shape[1], LANES):
        store_limbs(residuals, i, ordered(load_limbs(residuals, i, zero)))
    if job.takes_signs:
        for i in range(residuals.shape[1]):
            weights[0, i] = sign(residuals[0, i])
    elif not _scale_residuals(job):
        return False
    total = zero + (spread(0.0),)  # noqa: RUF005 (Numba cannot unpack into a tuple)
    for i in range(0, residuals.shape[1], LANES):
        total = add_product(total, load_limbs(residuals, i, zero), load_limbs(weights, i, zero))
    store_limbs(job.total, 0, across(total))
    return True


@portable
def _scale_residuals(job: _Weighing) -> bool:
    """Bring the largest near 1, and take them for the weights too."""
    residuals, weights, least, largest = job.residuals, job.weights, math.inf, 0.0
    for i in range(residuals.shape[1]):
        size = abs(residuals[0, i])
        if size > 0:
            least, largest = min(least, size), max(largest, size)
    if least < max(largest, 2.0**-SPREAD) * 2.0**-SPREAD:
        return False
    job.power = exponent_of(largest)
    factor = shifted(1.0, -job.power)
    for limb in range(len(residuals)):
        for i in range(residuals.shape[1]):
            weights[limb, i] = residuals[limb, i] = residuals[limb, i] * factor
    return True


class _DoubleWeighing(_Weighing):
    @portable
    def weigh(self) -> bool:
        return _weigh(self, double_zero())


class _QuadWeighing(_Weighing):
    @portable
    def weigh(self) -> bool:
        return _weigh(self, quad_zero())


class _FusedMisfit(Misfit):
    """Ax − b is [A b]·(x, −1), and stays in limbs for the second product."""

    forward: _VectorProduct
    backward: _VectorProduct
    weighing: _Weighing
    point: Vector  # (x, −1)
    total: Vector

    def __init__(self, operator: ExpansionOperator, augmented: Array, takes_signs: bool) -> None:
        super().__init__(operator, augmented[:, -1].copy(), takes_signs)
        limbs, threads = operator.limbs, operator.threads
        self.forward = _VectorProduct(augmented.T, limbs, threads)
        self.backward = _VectorProduct(operator.matrix, limbs, threads)
        kind = {2: _DoubleWeighing, 4: _QuadWeighing}[limbs]
        self.weighing = kind(self.forward.job.out, self.backward.job.left, takes_signs).compiled()
        self.point, self.total = augmented[0] * 0 - 1, self.b[:1].copy()

    @portable
    def pull(self, x: Vector, out: Vector) -> Real:
        forward, backward, weighing = self.forward, self.backward, self.weighing
        copy(self.point, x)
        if not (_multiply(forward, self.point) and weighing.weigh()):
            return self.pull_in_steps(x, out)
        power = forward.power + forward.span[1] + weighing.power
        weights_power = 0 if self.takes_signs else power
        backward.job.run_stripes()
        merge(out, backward.job.out, backward.power + weights_power)
        merge(self.total, weighing.total, power + weights_power)
        return self.total[0]
