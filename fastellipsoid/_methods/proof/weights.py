"""Scaling cuts for the active-set method, and reading its weights."""

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers, Real, is_finite
from fastellipsoid._methods.proof.active_set import ActiveSet
from fastellipsoid._methods.proof.cuts import Cuts
from fastellipsoid._run.deadline import Deadline

# Constraints give way by this many roundings, so that rounding alone never makes them clash.
_GIVE = 4
# The objective is tilted by this many, or ties among the weights would make the method cycle.
_TILT = 2
_NEWEST = 6  # cuts for each dimension, which are tried before the rest


def find_weights(
    tables: list[Cuts],
    center: Array,
    radius: Real,
    inside: Array | None,
    numbers: Numbers,
    deadline: Deadline,
    tilt: Real = 0,
) -> tuple[Array, Array]:
    """The cuts that prove the highest bound in a ball, counted through the tables, and weights.

    The first table is the log's. `inside` is a point that passes for feasible. If there is none,
    the weights prove that there cannot be one, or else pick cuts that bound the rest. `tilt` adds
    a fixed linear function to the objective, as a share of its least slope. At the `deadline`,
    the weights found so far are returned, which prove a lower bound than the best.
    """
    normals, offsets, is_objective = _stacked(tables, center, radius, numbers)
    if inside is not None:
        limits = np.flatnonzero(~is_objective)
        reached = (normals[limits, :-1] * ((inside - center) / radius)).sum(axis=1)
        offsets[limits] = np.minimum(offsets[limits], -reached)
    scales = np.maximum(np.maximum(normals.max(axis=1), -normals.min(axis=1)), abs(offsets))
    objective = np.flatnonzero(is_objective)
    flattest = int(objective[scales[objective].argmin()])
    if scales[flattest] == 0:
        return np.array([flattest]), numbers.array([1])

    # Values are measured against the flattest cut, which alone proves a gap of about its size.
    normals[objective, -1] = scales[flattest]
    tilt = tilt or _TILT * numbers.eps
    normals[objective] += _slant(normals.shape[1]) * (tilt * scales[flattest])
    scales[scales == 0] = numbers.scalar(1)
    scales = numbers.array(scales)
    normals /= scales[:, None]
    offsets /= scales
    offsets[~is_objective] -= _GIVE * numbers.eps

    method = ActiveSet(normals, offsets, numbers)
    newest = np.arange(len(tables[0].values))[-_NEWEST * normals.shape[1] :]
    method.prepared(numbers).solve(flattest, newest, deadline)
    members, weights = method.support()
    counted = is_objective[members]
    if method.is_ray and inside is None:
        counted = ~counted
        weights = method.target[: len(members)] * counted
    weights = np.maximum(weights / scales[members], 0)
    weights = weights / weights[counted].sum() if weights[counted].any() else 0 * weights
    kept = np.flatnonzero((weights > 0) & is_finite(weights) & (members < len(offsets) - 1))
    kept = kept[np.argsort(members[kept])]
    return members[kept], weights[kept]


def _stacked(
    tables: list[Cuts], center: Array, radius: Real, numbers: Numbers
) -> tuple[Array, Array, Array]:
    """The normals and the offsets of the cuts in the unit ball, and which are the objective's.

    A last cut is added, which stands in for the objective where that has none.
    """
    is_objective = np.concatenate([table.is_objective for table in tables])
    offsets = np.concatenate([_heights(table, center, radius) for table in tables])
    if is_objective.any():
        offsets[is_objective] -= np.concatenate([t.values for t in tables])[is_objective].min()
    offsets, is_objective = np.append(offsets / radius, 0 * radius), np.append(is_objective, False)
    normals = numbers.zeros((len(offsets), tables[0].points.shape[1] + 1))
    np.concatenate([table.subgradients for table in tables], out=normals[:-1, :-1])
    overflowed = ~is_finite(offsets)
    normals[overflowed] = offsets[overflowed] = numbers.scalar(0)
    is_objective[overflowed] = False
    if not is_objective.any():
        normals[-1], is_objective[-1] = _slant(normals.shape[1]), True
    return normals, offsets, is_objective


def _heights(cuts: Cuts, center: Array, radius: Real) -> Array:
    """Each cut at the centre, less an estimate of its error over the ball."""
    offsets = center - cuts.points
    errors = cuts.errors + cuts.slope_errors * (radius + abs(offsets).max(axis=1))
    return cuts.values + (cuts.subgradients * offsets).sum(axis=1) - errors


def _slant(d: int) -> Array:
    """A fixed direction for y, which no problem's data are likely to line up with."""
    return np.append(np.sin(np.arange(1.0, d) ** 2), 0)
