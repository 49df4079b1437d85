"""Cuts from an earlier solve, into the bundle and out of it."""

import numpy as np

from fastellipsoid._core.known import Known
from fastellipsoid._core.numbers import Array
from fastellipsoid._methods.level.step import Step
from fastellipsoid._methods.level.tuning import TUNING
from fastellipsoid._methods.proof.bundle import Bundle
from fastellipsoid._problem.answer import Cut
from fastellipsoid._problem.user.known import GivenCuts


def highest(known: GivenCuts, own: Cut, most: int) -> list[Cut]:
    """Up to so many, from the highest at the point of the function's own cut, which is left out."""
    table, (heights, errors) = known.table, known.heights(own.point)
    order = np.argsort(errors - heights, kind="stable")
    is_own = ((table.points == own.point) & (table.subgradients == own.subgradient)).all(axis=1)
    return [
        own._replace(
            point=table.points[t],
            value=table.values[t],
            subgradient=table.subgradients[t],
            terms=table.terms[t],
            accuracy=table.accuracies[t],
            magnitude=0 * own.magnitude,
            extra_error=max(table.errors[t], own.extra_error),
            primal=table.primals[t],
        )
        for t in order[~is_own[order]][:most]
    ]


def fit_frame(step: Step, cuts: Array) -> None:
    """Dilate as a search would have that met these cuts, from the last to the first."""
    frame, normals = step.frame, step.normals[cuts]
    before = frame.image(normals[0], step.image)
    for _ in range(TUNING.known_passes):
        for turn in np.diff(normals[::-1], axis=0):
            if frame.image(turn, step.image) > 0:
                frame.shape.dilate(1 / TUNING.known_dilation)
        frame.rescale(step.numbers.scalar(1))
    if before > 0 and (after := frame.image(normals[0], step.image)) > 0:
        frame.rescale(before / after)
    step.refresh()


def kept(bundle: Bundle) -> Known:
    """The objective's cuts, with all that is known of their errors."""
    cuts = bundle.subset(bundle.of(bundle.objective))
    cuts.revise_errors()
    errors = cuts.accuracies * cuts.magnitudes + cuts.extra_errors
    columns = cuts.points, cuts.values, cuts.subgradients, errors, cuts.accuracies, cuts.terms
    return Known(*columns, cuts.primals)
