"""Reading a user's `known` cuts, and holding them to the function's own answers."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.known import Known, KnownCut
from fastellipsoid._core.numbers import (
    Array,
    Numbers,
    Real,
    as_array,
    brief,
    brief_point,
    exact_array,
    is_finite,
)
from fastellipsoid._problem.function import usual_roundings
from fastellipsoid._problem.noise.allowance import slope_error
from fastellipsoid._problem.user import digits
from fastellipsoid._problem.user.answers import as_primal

_SAFETY = 4  # times the errors, beyond which a cut contradicts an answer
_NOISE_OF_TERMS = 1e-11  # a smaller contradiction may be noise, which the search allows for
_COLUMNS = ("points", "values", "subgradients", "errors", "accuracies", "terms", "primals")


class GivenCuts:
    """The cuts in a tier, in the sense that is minimised.

    Attributes:
        table: All of them.
        owners, places: The term of each, and its index among that term's.
        terms: For a sum, how many there are.
    """

    def __init__(self, known: Any, n: int, is_sum: bool, maximize: bool, numbers: Numbers) -> None:
        lists = _listed(known, "known") if is_sum else [known]
        names = [f"known[{k}]" for k in range(len(lists))] if is_sum else ["known"]
        parts = [_read(*item, n, numbers) for item in zip(lists, names, strict=True)]
        parts = parts or [_read(None, "known", n, numbers)]
        columns: Any = [np.concatenate([vars(part)[key] for part in parts]) for key in _COLUMNS]
        self.table = Known(*columns).restated((-1,), maximize)
        self.owners = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        self.places = np.concatenate([np.arange(len(part)) for part in parts])
        self.names, self.terms = names, len(lists)

    def heights(self, x: Array) -> tuple[Array, Array]:
        """Each cut at x, and its error there."""
        table, offsets = self.table, x - self.table.points
        turns = (table.terms * abs(offsets)).sum(axis=1) * usual_roundings(len(x))
        errors = table.errors + slope_error(table.accuracies) * turns
        return table.values + (table.subgradients * offsets).sum(axis=1), errors

    def check(self, x: Array, values: Array, error: Real) -> None:
        """Raise if a cut lies above the value that its term has at x, which errs by `error`."""
        if len(values) != self.terms:
            raise ValueError(f"known has {self.terms} lists of cuts, for {len(values)} terms")
        (heights, errors), own = self.heights(x), values[self.owners]
        allowed = _SAFETY * (errors + error) + _NOISE_OF_TERMS * (abs(own) + abs(self.table.values))
        for t in np.flatnonzero(heights - own > allowed):
            raise OracleError(
                f"the cut {self.names[self.owners[t]]}[{self.places[t]}] contradicts the "
                f"objective at x = {brief_point(x)}, by {brief(heights[t] - own[t])}. Known cuts "
                "must come from this function, or from one that bounds it."
            )


def _listed(items: Any, name: str) -> list[Any]:
    if not isinstance(items, Iterable) or isinstance(items, str | Mapping):
        raise TypeError(f"{name} must be a list, but is a {type(items).__name__}")
    return list(items)


def _read(cuts: Any, name: str, n: int, numbers: Numbers) -> Known:
    """One function's cuts, with the errors of rounding them to these numbers."""
    if isinstance(cuts, Known) and cuts.points.shape[1] == n:
        columns = [vars(cuts)[column] for column in _COLUMNS]
    else:
        listed = [] if cuts is None else _listed(cuts, name)
        rows = [_row(cut, f"{name}[{t}]", n, numbers) for t, cut in enumerate(listed)]
        columns = [np.fromiter((row[i] for row in rows), object, len(rows)) for i in range(7)]
        for i in (0, 2, 5):
            columns[i] = np.reshape(columns[i].tolist(), (-1, n))
    points, values, slopes, errors, accuracies, terms = map(numbers.array, columns[:-1])
    if not all(is_finite(column).all() for column in (points, values, slopes)):
        raise ValueError(f"{name} is beyond the range of float64; use a higher precision")
    rounding = 2 * numbers.eps * (abs(values) + (terms * abs(points)).sum(axis=1))
    errors = errors + rounding * (accuracies < numbers.eps)
    accuracies = np.maximum(accuracies, numbers.eps)
    return Known(points, values, slopes, errors, accuracies, terms, columns[-1])


def _row(cut: Any, name: str, n: int, numbers: Numbers) -> tuple[Any, ...]:
    if not isinstance(cut, tuple | list) or len(cut) != 3:
        raise TypeError(f"{name} must be a triple (x, value, subgradient)")
    roles = zip(cut, ("x", "value", "subgradient"), strict=True)
    x, value, slope = (exact_array(part, f"the {role} of {name}").ravel() for part, role in roles)
    if (sizes := (len(x), len(value), len(slope))) != (n, 1, n):
        raise ValueError(f"the parts of {name} have {sizes} entries, not {(n, 1, n)}")
    if isinstance(cut, KnownCut):
        primal = as_primal(cut.primal, name, numbers)
        return x, value[0], slope, cut.error, cut.accuracy, cut.terms, primal
    # It is as good as the shorter of the types in which its value and its subgradient came.
    kinds = (cut[1], *(part := as_array(cut[2], name).ravel())[: n * (part.dtype == object)], part)
    bits = min(filter(None, map(digits.bits_of_type, kinds)), default=numbers.bits)
    accuracy = numbers.scalar(2) ** (1 - min(bits, numbers.bits))
    sizes = abs(numbers.array(value)[0]) + (abs(numbers.array(slope) * numbers.array(x))).sum()
    return x, value[0], slope, usual_roundings(n) * accuracy * sizes, accuracy, abs(slope), None
