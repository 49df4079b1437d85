"""Sparse linear forms, into which all of a model's linear atoms are folded.

A form's *columns* are the coordinates of x and, from `FIRST_OUTPUT` on, the values of nonlinear
atoms. So `2 * cp.sum(cp.abs(A @ x - b))` is one form in the values of `abs`, whose argument is
another. Above float64 the numbers are rationals, so that folding rounds nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fastellipsoid._core.numbers import Array, exact_array

ZERO = -1  # in an index, for an entry that is zero
FIRST_OUTPUT = 2**31
_MANY_PRODUCTS = 10**5  # from which SciPy's product pays for its overhead


@dataclass(frozen=True, eq=False)
class Form:
    """An array: `offset`, plus `values` times their `columns` in the ascending places `rows`."""

    offset: Array
    rows: Array
    columns: Array
    values: Array

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the expression."""
        return self.offset.shape

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.offset.size

    @property
    def is_constant(self) -> bool:
        """Whether it is its offset."""
        return len(self.rows) == 0

    @property
    def is_affine(self) -> bool:
        """Whether it is a form in x alone."""
        return bool((self.columns < FIRST_OUTPUT).all())

    def take(self, index: Array) -> "Form":
        """The entries at these places."""
        return self.combined(np.asarray(index)[..., None])

    def combined(self, index: Array, weights: Any = 1, scale: Any = np.multiply) -> "Form":
        """The sums along the last axis of the entries at `index`, each scaled by its weight."""
        offset = scale(np.append(self.offset, 0)[index], weights).sum(axis=-1)
        offset, width = np.asarray(offset, self.offset.dtype), index.shape[-1]
        index, weights = index.ravel(), np.broadcast_to(weights, index.shape).ravel()
        lengths = np.bincount(self.rows, minlength=self.size + 1)
        counts, ends = lengths[index], np.cumsum(lengths)[index]
        if width > 1 and offset.dtype != object and counts.sum() > _MANY_PRODUCTS:
            (kept,), (used, columns) = counts.nonzero(), np.unique_inverse(self.columns)
            shape = offset.size, self.size, len(used)
            left = csr_array((weights[kept], (kept // width, index[kept])), shape[:2])
            product = (left @ csr_array((self.values, (self.rows, columns)), shape[1:])).tocoo()
            return Form(offset, product.row.astype(int), used[product.col], product.data)
        terms = np.repeat(np.arange(len(index)), counts)
        picked = np.arange(len(terms)) + (ends - np.cumsum(counts))[terms]
        rows, columns = terms // width, self.columns[picked]
        values = scale(self.values[picked], weights[terms])
        if width > 1 and len(terms):
            order = np.argsort(keys := rows * 2 * FIRST_OUTPUT + columns, kind="stable")
            starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
            rows, columns = rows[order[starts]], columns[order[starts]]
            values = np.add.reduceat(values[order], starts)
        kept = np.flatnonzero(values)
        return Form(offset, rows[kept], columns[kept], values[kept])

    def matrix(self, n: int) -> tuple[Array, Array]:
        """The exact A and b for which the flattened affine form is A @ x + b."""
        values = exact_array(self.values, "each coefficient of the model")
        matrix = np.zeros((self.size, n), values.dtype)
        matrix[self.rows, self.columns] = values
        return matrix, exact_array(self.offset.ravel(), "each constant of the model", finite=False)


def joined(forms: Sequence[Form]) -> Form:
    """The entries of several forms as one vector."""
    starts = np.cumsum([0] + [form.size for form in forms])
    parts = (
        (form.offset.ravel(), form.rows + at, form.columns, form.values)
        for form, at in zip(forms, starts, strict=False)
    )
    return Form(*map(np.concatenate, zip(*parts, strict=True)))
