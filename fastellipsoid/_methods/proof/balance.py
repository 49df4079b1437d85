"""Correcting weights until vectors cancel, by Lawson and Hanson's non-negative least squares."""

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._methods.proof.qr import UpdatedQR

_DEPENDENT_ROUNDINGS = 64  # a vector this near the span of heavier ones keeps its weight
_MOST_CHANGES = 40  # of the vectors in use; a method's weights are nearly right


def balanced(
    vectors: Array,
    shares: Array,
    weights: Array,
    goal: float,
    numbers: Numbers,
    more_changes: int = 0,
) -> Array:
    """Weights ≥ 0 near the given ones, with the same sum by `shares`, for which the rows of
    `vectors` sum to zero. It stops when no entry of that sum exceeds `goal`, or it cannot go on."""
    columns = np.column_stack([vectors, shares + numbers.scalar(0)])
    sizes = abs(columns).max(axis=1)
    sizes[sizes == 0] = numbers.scalar(1)
    columns, given = np.ascontiguousarray(columns / sizes[:, None]), weights * sizes
    weights, basis = given.copy(), list[int]()
    qr = UpdatedQR(columns.shape[1], numbers).prepared(numbers)

    def take_in(t: int) -> bool:
        if len(basis) < qr.d:
            qr.append(columns[t])
            if qr.remainder() > _DEPENDENT_ROUNDINGS * numbers.eps:
                basis.append(t)
                return True
            qr.remove(len(basis))
        return False

    for t in np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)].tolist():
        take_in(t)
    total, is_least = (weights * columns[:, -1]).sum(), False
    for _ in range(_MOST_CHANGES + more_changes):
        miss = (columns[weights > 0] * weights[weights > 0, None]).sum(axis=0)
        miss[-1] -= total
        if abs(miss[:-1]).max() <= goal:
            break
        if is_least:
            slopes = (columns * miss).sum(axis=1) * (weights == 0)
            if not (slopes.min() < 0 and take_in(int(slopes.argmin()))):
                break
        change, held = numbers.zeros(len(basis)), weights[basis]
        qr.express(miss, change)
        blocking = np.flatnonzero(change > held)
        if is_least := len(blocking) == 0:
            weights[basis] = held - change
            continue
        first = blocking[(held[blocking] / change[blocking]).argmin()]
        weights[basis] = np.maximum(held - change * (held[first] / change[first]), 0 * held)
        weights[basis.pop(first)] *= 0
        qr.remove(int(first))
    # A weight that has lost half its digits was there by rounding alone.
    return weights * (weights > numbers.eps**0.5 * given) / sizes
