"""Tables of cuts, from the log and from the linear constraints."""

import math
from typing import NamedTuple

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._methods.proof.certificate import Certificate
from fastellipsoid._methods.proof.log import CutLog
from fastellipsoid._problem.linear import LinearConstraint
from fastellipsoid._problem.oracle import Oracle
from fastellipsoid._problem.problem import Problem

_ROUNDED_UP = 1 + 2.0**-20  # covers the rounding in an error's own formula


class Cuts(NamedTuple):
    """The arrays of a `Certificate`, but for the weights, and each cut's value at x0."""

    points: Array
    values: Array
    subgradients: Array
    errors: Array
    sources: Array
    rows: Array
    sides: Array
    heights: Array

    def take(self, indices: Array) -> "Cuts":
        """A copy of some of the cuts."""
        return Cuts(*(column[indices] for column in self))


def joined(tables: list[Cuts]) -> Cuts:
    """Several tables, one under another."""
    return Cuts(*map(np.concatenate, zip(*tables, strict=True)))


def logged_cuts(log: CutLog, problem: Problem, oracle: Oracle, radius: Real) -> Cuts:
    """The cuts of the log, with their errors over a ball."""
    count, numbers = log.count, oracle.numbers
    functions, which = oracle.functions[oracle.screens :], log.sources[:count] - oracle.screens
    # What a function has since been found to get wrong, it may have got wrong from the start.
    accuracy = numbers.array([function.accuracy for function in functions])[which]
    doubt = numbers.array([function.doubt for function in functions])[which]
    accuracy, steepness = np.maximum(accuracy, log.accuracies[:count]), log.steepness[:count]
    errors = accuracy * log.magnitudes[:count] + 2 * accuracy * steepness * radius
    errors += np.maximum(doubt, log.doubts[:count])
    errors += numbers.tiny * (1 + steepness) * (steepness > 0)
    labels = [
        index
        for index, constraint in enumerate(problem.constraints)
        if not isinstance(constraint, LinearConstraint)
    ]
    return Cuts(
        points=log.points[:count],
        values=log.values[:count],
        subgradients=log.subgradients[:count],
        errors=errors * _ROUNDED_UP,
        sources=np.array([*labels, Certificate.OBJECTIVE])[which],
        rows=np.full(count, -1),
        sides=np.full(count, 1),
        heights=log.heights[:count],
    )


def linear_cuts(problem: Problem, x0: Array, radius: Real, numbers: Numbers) -> list[Cuts]:
    """A cut at the origin for each finite limit of a row or a variable. An equality has two."""
    blocks = [
        (index, item.A, item.lb, item.ub)
        for index, item in enumerate(problem.constraints)
        if isinstance(item, LinearConstraint)
    ]
    if (problem.low > -math.inf).any() or (problem.high < math.inf).any():
        blocks.append((Certificate.BOUNDS, np.eye(len(x0)), problem.low, problem.high))
    return [
        _one_side(source, side, matrix, limits, x0, radius, numbers)
        for source, matrix, low, high in blocks
        for side, limits in ((-1, low), (1, high))
    ]


def _one_side(
    source: int, side: int, matrix: Array, limits: Array, x0: Array, radius: Real, numbers: Numbers
) -> Cuts:
    """The cuts side·(row·x − limit) ≤ 0. They have no error unless the data had to be rounded."""
    rows = np.flatnonzero(side * limits < math.inf)
    slopes, values = numbers.array(matrix[rows]), numbers.array(limits[rows])
    rounded = (slopes != matrix[rows]).any(axis=1) | (values != limits[rows])
    terms = numbers.eps * abs(slopes[rounded]) + numbers.tiny
    errors = numbers.zeros(len(rows))
    errors[rounded] = (terms * (abs(x0) + radius)).sum(axis=1) + numbers.tiny
    errors[rounded] += numbers.eps * abs(values[rounded])
    slopes, values = side * slopes + 0, 0 - side * values  # adding 0 turns −0 into 0
    return Cuts(
        points=np.broadcast_to(numbers.zeros(len(x0)), slopes.shape),
        values=values,
        subgradients=slopes,
        errors=errors,
        sources=np.full(len(rows), source),
        rows=rows,
        sides=np.full(len(rows), side),
        heights=values + (slopes * x0).sum(axis=1),
    )
