"""The entries of a model's variables as the coordinates of one vector."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from fastellipsoid._core.numbers import Array, as_array
from fastellipsoid._cvxpy.linear_atoms import places

_ZERO = -1  # in place of a coordinate, for an entry that the variable's structure keeps at zero


class Coordinates:
    """Gives each free entry a coordinate; those that symmetry ties together share one.

    Attributes:
        index: For each variable's id, the coordinate of each entry.
    """

    def __init__(self) -> None:
        self.count = 0
        self.variables: list[Any] = []
        self.index: dict[int, Array] = {}

    def add(self, variable: Any) -> Array:
        """The coordinates of a variable's entries, which are new unless it is known."""
        if variable.id not in self.index:
            _check_supported(variable)
            entries = _entries(variable)
            free = np.unique(entries[entries != _ZERO])
            index = self.count + np.searchsorted(free, entries)
            self.index[variable.id] = np.where(entries == _ZERO, _ZERO, index)
            self.variables.append(variable)
            self.count += len(free)
        return self.index[variable.id]

    def start(self) -> Array:
        """The variables' present values, and zero for those that have none."""
        x = np.zeros(self.count + 1)  # the last place takes what `_ZERO` points to
        for variable in self.variables:
            is_sparse = variable.sparse_idx is not None
            if (value := variable.value_sparse if is_sparse else variable.value) is not None:
                x[self.index[variable.id]] = as_array(value, f"the value of {variable}")
        return np.where(np.isfinite(x), x, 0)[:-1]

    def values(self, x: Array) -> dict[int, Array]:
        """For each variable's id, its value at x, in the numbers of x."""
        padded = np.append(x, 0 * abs(x[:1]))
        return {
            key: padded[index.ravel()].reshape(index.shape) for key, index in self.index.items()
        }


def _check_supported(variable: Any) -> None:
    if variable.attributes["boolean"] or variable.attributes["integer"]:
        raise cp.SolverError(
            f"fastellipsoid has no integer or boolean variables, and {variable} is one. Drop the "
            "attribute to solve the relaxation, or use a mixed-integer solver such as HIGHS."
        )
    if variable.is_complex():
        raise cp.SolverError(
            f"fastellipsoid has no complex variables, and {variable} is one. Use two real ones."
        )


def _entries(variable: Any) -> Array:
    """A number for each entry, which is the same for entries that must be equal."""
    entries, attributes = places(variable.shape), variable.attributes
    if any(attributes[name] for name in ("symmetric", "PSD", "NSD")):
        return np.minimum(entries, np.swapaxes(entries, -1, -2))
    if attributes["diag"]:
        return np.where(np.eye(variable.shape[-1], dtype=bool), entries, _ZERO)
    if variable.sparse_idx is not None:
        is_free = np.zeros(variable.shape, bool)
        is_free[variable.sparse_idx] = True
        return np.where(is_free, entries, _ZERO)
    return entries


def attribute_constraints(variable: Any) -> Iterator[Any]:
    """The constraints that a variable's attributes stand for."""
    attributes = variable.attributes
    if attributes["nonneg"] or attributes["pos"]:
        yield variable >= 0
    if attributes["nonpos"] or attributes["neg"]:
        yield variable <= 0
    if attributes["PSD"]:
        yield variable >> 0
    if attributes["NSD"]:
        yield variable << 0
    if attributes["bounds"] is not None:
        low, high = attributes["bounds"]
        yield from (variable >= low, variable <= high)
