"""Telling a faint slope from the rounding of terms that cancel out of sight."""

from collections.abc import Generator

import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._methods.proof.check import Proof
from fastellipsoid._problem.answer import Answer

_SPARE_POINTS = 6
_STEADY = 0.1  # a slope that varies by less than this share of itself is no rounding


def has_hidden_slope(proof: Proof) -> Generator[Array, Answer, bool]:
    """Whether the allowance for hidden terms has covered a slope that is real.

    Among points close together, rounding differs from one subgradient to the next, but a faint
    slope is the same in all. Above float64 the allowance is far too small for this to matter.
    """
    cuts, plane = proof.cuts, proof.region.plane
    is_exempt = proof.region.numbers.wide or proof.region.oracle.objective.may_vanish
    if proof.is_plain or not proof.cancels or is_exempt:
        return False
    wanted, found = 2 * plane.dimension + _SPARE_POINTS, list[Array]()
    # On a parabola, these moves each raise the value by their cut's share of the gap.
    moves = ((cuts.points - cuts.center) * proof.weights[:, None] ** 0.5)[proof.is_objective]
    for shares in np.random.default_rng(0).uniform(-1, 1, (2 * wanted, len(moves), 1)):
        if len(found) < wanted:
            answer = yield cuts.center + (shares * moves).sum(axis=0)
            found += [cut.subgradient for cut in answer.cuts if answer.is_feasible]
    if len(found) < wanted:
        return True
    units = plane.reduced(np.abs(found), True).max(axis=0)
    rows = plane.reduced(np.array(found)) / np.where(units > 0, units, 1)
    steadiest = np.linalg.lstsq(rows, np.ones(wanted))[0]
    return bool(np.mean((rows @ steadiest - 1) ** 2) < _STEADY**2)
