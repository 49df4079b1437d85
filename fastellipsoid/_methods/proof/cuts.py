"""Tables of cuts, from the log and from the linear constraints."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers, is_finite
from fastellipsoid._methods.proof.log import CutTable
from fastellipsoid._problem.noise.allowance import slope_error, stray_error
from fastellipsoid._problem.oracle import Oracle
from fastellipsoid._problem.problem import Problem, Term

_ROUNDED_UP = 1 + 2.0**-20  # covers the rounding in an error's own formula


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Cuts:
    """A table with a row for each cut. `Certificate` describes the columns."""

    OBJECTIVE: ClassVar[int] = -1
    BOUNDS: ClassVar[int] = -2

    points: Array
    values: Array
    subgradients: Array
    errors: Array
    slope_errors: Array
    sources: Array
    rows: Array
    sides: Array

    @property
    def is_objective(self) -> Array:
        """A mask of the objective's cuts."""
        return np.asarray(self.sources) == self.OBJECTIVE


def gathered(tables: list[Cuts], indices: Array) -> dict[str, Array]:
    """The columns of some of the cuts, which are counted in order through all the tables."""
    chosen = []
    for table in tables:
        rows = indices[(indices >= 0) & (indices < len(table.values))]
        chosen.append({name: column[rows] for name, column in vars(table).items()})
        indices = indices - len(table.values)
    return {name: np.concatenate([part[name] for part in chosen]) for name in chosen[0]}


def logged_cuts(log: CutTable, problem: Problem, oracle: Oracle, chosen: Any) -> Cuts:
    """Some cuts of the log, chosen by a slice or by their indices."""
    numbers, functions = oracle.numbers, oracle.functions[oracle.screens :]
    which = log.sources[chosen] - oracle.screens
    # What a function has since been found to get wrong, it may have got wrong from the start.
    accuracy = numbers.array([function.accuracy for function in functions])[which]
    extra_error = numbers.array([stray_error(function) for function in functions])[which]
    accuracy, steepness = np.maximum(accuracy, log.accuracies[chosen]), log.steepness[chosen]
    typical = np.array([f.answer_slopes * f.roundings for f in functions])[which]
    magnitudes = np.maximum(log.magnitudes[chosen], (typical * abs(log.points[chosen])).sum(axis=1))
    errors = accuracy * magnitudes + np.maximum(extra_error, log.extra_errors[chosen])
    errors += numbers.tiny * (1 + steepness) * (steepness > 0)
    labels = [k for k, item in enumerate(problem.constraints) if isinstance(item, Term)]
    return Cuts(
        points=log.points[chosen],
        values=log.values[chosen],
        subgradients=log.subgradients[chosen],
        errors=errors * _ROUNDED_UP,
        slope_errors=slope_error(accuracy) * steepness * _ROUNDED_UP,
        sources=np.array([*labels, Cuts.OBJECTIVE])[which],
        rows=np.full(len(which), -1),
        sides=np.full(len(which), 1),
    )


def linear_cuts(problem: Problem, numbers: Numbers) -> Cuts:
    """The cuts side·(row·x − limit) ≤ 0, at the origin, for each finite one of `problem.limits()`.

    They have no error unless the data had to be rounded.
    """
    is_upper, places = np.nonzero(is_finite(limits := problem.limits()))
    normals, limits, sides = problem.normals(places), limits[is_upper, places], 2 * is_upper - 1
    counts = [0 if isinstance(item, Term) else len(item.A) for item in problem.constraints]
    starts = np.cumsum([0, *counts])
    owners = np.searchsorted(starts, places, "right") - 1
    slopes, values = numbers.array(normals), numbers.array(limits)
    rounded = (slopes != normals).any(axis=1) | (values != limits)
    errors, slope_errors = numbers.zeros((2, len(places)))
    errors[rounded] = numbers.eps * abs(values[rounded]) + numbers.tiny
    slope_errors[rounded] = (numbers.eps * abs(slopes[rounded]) + numbers.tiny).sum(axis=1)
    return Cuts(
        points=np.broadcast_to(numbers.zeros(len(problem.x0)), slopes.shape),
        values=0 - sides * values,  # adding 0 turns −0 into 0
        subgradients=sides[:, None] * slopes + 0,
        errors=errors,
        slope_errors=slope_errors,
        sources=np.where(owners < len(counts), owners, Cuts.BOUNDS),
        rows=places - starts[owners],
        sides=sides,
    )
