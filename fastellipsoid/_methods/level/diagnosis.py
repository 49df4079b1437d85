"""Why a run of the level method can go no further."""

import math

from fastellipsoid._core.numbers import Real
from fastellipsoid._methods.level.stepper import Level
from fastellipsoid._run.gap import accepted_gap, value_scale

_LONG_FALL = 1e6  # times the first value
_SWALLOWED = 1e-3  # of such a fall: a gap this large means a fall without end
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
