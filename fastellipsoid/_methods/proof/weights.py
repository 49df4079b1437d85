"""Scaling cuts for the active-set method, and reading its weights."""

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers, Real, is_finite
from fastellipsoid._methods.proof.active_set import ActiveSet
from fastellipsoid._methods.proof.certificate import Certificate
from fastellipsoid._methods.proof.cuts import Cuts

# Constraints give way by this many roundings, so that rounding alone never makes them clash.
_GIVE = 4
# The objective is tilted by this many, or ties among the weights would make the method cycle.
_TILT = 2
_NEWEST = 6  # cuts for each dimension, which are tried before the rest


def find_weights(
    tables: list[Cuts], inside: Array | None, radius: Real, numbers: Numbers
) -> tuple[Array, Array]:
    """The cuts that prove the highest bound, counted through all the tables, and their weights.

    `inside` is a point that passes for feasible, less x0. If there is none, the weights prove
    that there cannot be one, or else pick the cuts that come nearest to proving it.
    """
    n = tables[0].points.shape[1]
    is_objective = np.concatenate([table.sources for table in tables]) == Certificate.OBJECTIVE
    offsets = np.concatenate([table.heights - table.errors for table in tables])
    if is_objective.any():
        offsets[is_objective] -= np.concatenate([t.values for t in tables])[is_objective].min()
    count = len(offsets)
    # A last cut, of the zero function, stands in where the objective has none.
    normals, offsets = numbers.zeros((count + 1, n + 1)), np.append(offsets, numbers.scalar(0))
    np.concatenate([table.subgradients for table in tables], out=normals[:count, :n])
    overflowed = ~is_finite(offsets / radius)
    normals[overflowed], offsets[overflowed] = numbers.scalar(0), numbers.scalar(0)
    is_objective = np.append(is_objective, False) & ~overflowed
    is_objective[count] = not is_objective.any()

    if inside is not None:
        limits = np.flatnonzero(~is_objective)
        offsets[limits] = np.minimum(offsets[limits], -(normals[limits, :n] * inside).sum(axis=1))
    scales, first = _normalise(normals, offsets, is_objective, radius, numbers)
    offsets[~is_objective] -= _GIVE * numbers.eps
    method = ActiveSet(normals, offsets, numbers)
    newest = np.arange(len(tables[0].values))[-_NEWEST * (n + 1) :]
    (method if numbers.wide else method.compiled()).solve(first, newest)

    members, weights = method.support()
    if method.is_ray and inside is None:
        weights, counted = method.target[: len(members)], ~is_objective[members]
        weights[~counted] = 0
    else:
        counted = is_objective[members]
    weights = np.maximum(weights / scales[members], 0)
    weights = weights / weights[counted].sum() if weights[counted].any() else 0 * weights
    kept = np.flatnonzero((weights > 0) & is_finite(weights) & (members < count))
    kept = kept[np.argsort(members[kept])]
    return members[kept], weights[kept]


def _normalise(
    normals: Array, offsets: Array, is_objective: Array, radius: Real, numbers: Numbers
) -> tuple[Array, int]:
    """Bring the ball and each cut to size 1, in place; return the divisors and a first cut.

    Values are measured against the flattest cut of the objective, which proves a gap of about
    that size alone.
    """
    offsets /= radius
    scales = np.maximum(np.maximum(normals.max(axis=1), -normals.min(axis=1)), abs(offsets))
    objective = np.flatnonzero(is_objective)
    first = int(objective[scales[objective].argmin()])
    scales[scales == 0] = numbers.scalar(1)
    tilt = np.sin(np.arange(1, normals.shape[1]) ** 2)
    normals[objective, :-1] += tilt * (_TILT * numbers.eps * scales[first])
    normals[objective, -1] = scales[first]
    scales[objective] = np.maximum(scales[objective], scales[first])
    scales = numbers.array(scales)
    normals /= scales[:, None]
    offsets /= scales
    return scales, first
