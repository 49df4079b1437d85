"""Why a run of the level method can go no further."""

import math

import numpy as np

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._methods.level.stepper import Level
from fastellipsoid._problem.noise.allowance import CANCELLING_ROUNDINGS
from fastellipsoid._run.gap import accepted_gap, value_scale

_LONG_FALL = 1e6  # times the first value
_SWALLOWED = 1e-3  # of such a fall: a gap this large means a fall without end
_SPARE_POINTS = 3
_NOISY_DROP = 1e4  # errors: a larger drop cannot have been lost in them


def is_within_tol(level: Level) -> bool:
    """Whether `tol` is met, even if a smaller gap was sought for the sake of a ball's edge."""
    best, bound = level.oracle.best_value, level.bound
    if level.is_game or best == math.inf:
        return False
    return bool(max(best - bound.proved(), bound.rounding) <= accepted_gap(bound.tol, best))


def is_swallowed(level: Level) -> bool:
    """Whether the value has fallen, with no ball to stop it, until rounding was as large."""
    oracle = level.oracle
    fall, gap = oracle.highest - oracle.best_value, oracle.best_value - level.bound.proved()
    is_long = fall > _LONG_FALL * value_scale(oracle.highest) and gap > _SWALLOWED * fall
    return bool(is_long and oracle.ball.radius == math.inf and not level.is_game)


def is_rounding_to_blame(level: Level, drop: Real) -> bool:
    """Whether the errors near the best point are as large as a drop that failed."""
    bundle, bound, proof, eps = level.bundle, level.bound, level.weighing.proof, level.weighing.eps
    is_objective = bundle.sources[: bundle.count] == bundle.objective
    weight = proof[: bundle.count][is_objective].sum()
    placing = bundle.terms[: bundle.count][is_objective].dot(abs(bundle.center)).max()
    noise = bound.rounding + bound.stray + eps * placing
    if weight > 0:
        # Two sides of a thin set can have vast weights, which a fresh start may do without.
        noise += min(proof.dot(bundle.errors) / weight, eps**0.5 * bound.scale)
    return bool(drop <= _NOISY_DROP * noise)


def has_taken_slope_for_rounding(level: Level) -> bool:
    """Whether the allowance for hidden terms has covered a slope that is real. This makes calls.

    Among points close together, rounding differs from one subgradient to the next, but a faint
    slope is the same in all. So it adds to their rank, and not to the rank of their differences.
    Above float64 the allowance is far too small for this to matter.
    """
    bundle, oracle = level.bundle, level.oracle
    if not oracle.hides_terms or oracle.numbers.wide:
        return False
    along, noise = level.metric.plane.directions().T, CANCELLING_ROUNDINGS * level.weighing.eps
    weights, slopes = level.weighing.proof[: bundle.count], bundle.subgradients[: bundle.count]
    resultant, terms = weights.dot(slopes).dot(along), weights.dot(abs(slopes)).dot(abs(along))
    is_level = abs(resultant) <= 2 * noise * terms
    if is_level.all() or not level.weighing.proof_cancels():
        return False
    nearby = _nearby_subgradients(level)
    if len(nearby) < len(resultant) + _SPARE_POINTS:
        return True
    units = abs(nearby).dot(abs(along)).max(axis=0)
    rows = nearby.dot(along) / np.where(units > 0, units, 1)
    return _rank(rows - rows.mean(axis=0), noise) < _rank(rows, noise)


def _nearby_subgradients(level: Level) -> Array:
    """The objective's, at a few more feasible points of the metric's ellipsoid than it has axes."""
    oracle, axes, center = level.oracle, level.metric.axes, level.bundle.center.copy()
    wanted = len(axes) + _SPARE_POINTS
    found: list[Array] = []
    for way in np.random.default_rng(0).uniform(-1, 1, (2 * wanted, len(axes))):
        if len(found) < wanted and oracle.probe(
            center + (way * (1 - level.metric.is_flat)).dot(axes)
        ):
            found.append(oracle.objective.gradient.copy())
    return np.array(found)


def _rank(rows: Array, noise: float) -> int:
    return int((np.linalg.svd(rows, compute_uv=False) > noise).sum())
