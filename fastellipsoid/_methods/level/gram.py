"""The Gram matrix of the axes as the cuts see them, and its Cholesky factor, in float64."""

import math

import numpy as np

from fastellipsoid._backends.products import FloatProducts
from fastellipsoid._jit.struct import Floats, FloatTable, Indices, Struct, portable, virtual
from fastellipsoid._jit.vectors import dot

# An axis that is nearer than the root of this to the span of the others is left for a later pass.
_LEAST_PIVOT = 2.0**-32
_CLEAR_PIVOT = 0.25  # one that is this far is taken, however noisy


class Gram(Struct):
    """A Cholesky factorisation with pivoting.

    Attributes:
        images: A row for each axis, of length 1 or 0: its products with the weighted cuts.
        priorities: Of two axes that are equally independent, the higher is taken first.
        noises: The share of each image that may be rounding.
        order: The axes; the first `rank` are those that were taken.
        factor: Row i holds the coordinates of axis i's image along those of the taken ones.
    """

    images: FloatTable
    priorities: Floats
    noises: Floats
    order: Indices
    rank: int
    factor: FloatTable
    matrix: FloatTable
    remainders: Floats
    products: FloatProducts

    def __init__(self, n: int, capacity: int, threads: int | None) -> None:
        self.images, self.order = np.zeros((n, capacity)), np.arange(n)
        self.priorities, self.noises, self.remainders = np.zeros((3, n))
        self.factor, self.matrix = np.zeros((2, n, n))
        self.products = FloatProducts(self.matrix, self.images, self.images, threads)

    @virtual
    @portable
    def factorise(self, count: int) -> None:
        """Factor the Gram matrix of the images' first `count` entries."""
        order, remainders, factor, matrix = self.order, self.remainders, self.factor, self.matrix
        n = len(order)
        self.products.multiply(n, count)
        for i in range(n):
            order[i], remainders[i] = i, matrix[i, i]
        self.rank = 0
        for k in range(n):
            chosen, highest = -1, -1.0
            for position in range(k, n):
                i = order[position]
                least = max(_LEAST_PIVOT, min(self.noises[i] ** 2, _CLEAR_PIVOT))
                if remainders[i] > least and remainders[i] * self.priorities[i] > highest:
                    chosen, highest = position, remainders[i] * self.priorities[i]
            if chosen < 0:
                return
            pivot = order[chosen]
            order[chosen], order[k], self.rank = order[k], pivot, k + 1
            factor[pivot, k] = length = math.sqrt(remainders[pivot])
            for i in order[k + 1 :]:
                entry = matrix[max(i, pivot), min(i, pivot)]
                factor[i, k] = (entry - dot(factor[i, :k], factor[pivot, :k])) / length
                remainders[i] -= factor[i, k] * factor[i, k]
