"""Two ways in which rounding can pass for an answer, although the weights cancel."""

import math

import numpy as np

from fastellipsoid._core.numbers import FLOAT64, Array, Real
from fastellipsoid._jit.vectors import norm
from fastellipsoid._methods.proof.bundle import Bundle
from fastellipsoid._problem.geometry.plane import Plane
from fastellipsoid._problem.noise.allowance import term_error, value_error
from fastellipsoid._problem.noise.excuses import FAR
from fastellipsoid._problem.oracle import Oracle

_COARSE = 2.0**-10  # of a rounding: a value with no digit below this is what cancelling has left
# Singular values, beside the largest. Below the first, a direction looks flat. That is believed
# only if no other is below the second: values that fall off gradually may go on doing so.
_FLAT, _FAINT = 1e-11, 1e-5


def is_lost_in_rounding(oracle: Oracle, x: Array) -> bool:
    """Whether a point passes for feasible only so far out that rounding can hide a violation."""
    for index, slopes in enumerate(oracle.first_slopes):
        constraint, terms = oracle.functions[oracle.screens + index], (slopes * abs(x)).sum()
        if terms > FAR * oracle.first_terms[index] and not constraint.gives_rows:
            value = constraint.evaluate(x)
            doubt = value_error(constraint, x)
            # A subgradient that has cancelled does not show the terms; the first one does.
            if value % 2 ** math.frexp(_COARSE * constraint.accuracy * terms)[1] == 0:
                doubt += term_error(constraint) * terms
            if value + doubt > max(constraint.tolerance, 0):
                return True
    return False


def worth_of_violation(oracle: Oracle) -> Real:
    """About what the best value gains from a violation that a constraint's few digits excuse."""
    constraints = oracle.functions[oracle.screens : -1]
    coarse = [item for item in constraints if term_error(item) > FAR * oracle.numbers.eps]
    slope = min((norm(item.gradient) for item in coarse if item.tolerance < 0), default=0)
    return oracle.best_excess * norm(oracle.objective.gradient) / slope if slope else 0


def has_doubtful_rank(bundle: Bundle, plane: Plane, has_rounded_data: bool) -> bool:
    """Whether a direction looks flat to all the cuts, in float64, but may well not be."""
    rows = plane.reduced(bundle.subgradients[: bundle.count])
    is_limit = bundle.sources[: bundle.count] != bundle.objective
    units = plane.reduced(bundle.terms[: bundle.count][~is_limit], True).max(axis=0, initial=0)
    if (is_seen := units > 0).sum() < 2:
        return False
    rows = rows[:, is_seen] / units[is_seen]
    rows[is_limit] /= abs(rows[is_limit]).max(axis=1, keepdims=True) + FLOAT64.tiny
    gram = rows.T @ rows
    try:  # much the quicker way to see that no value is small
        gram.flat[:: len(gram) + 1] -= _FAINT**2 * gram.trace()
        np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        values = np.linalg.svd(rows, compute_uv=False)
        visible = values[values > _FLAT * values[0]]
        is_gradual = len(visible) and visible[-1] < _FAINT * values[0]
        return bool(len(visible) < len(values) and (is_gradual or has_rounded_data))
    return False
