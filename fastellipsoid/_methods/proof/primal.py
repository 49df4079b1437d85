"""The subproblems' solutions that come with cuts: their average, and their place in a checkpoint.

A *column* has an entry for each cut: None, an array, or for a sum an array of those for each term.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._problem.function import Function


def average(column: Array, weights: Array, function: Function) -> Any:
    """For the objective's cuts, whose weights sum to 1. A sum has a list, with each term's."""
    if not function.has_terms:
        return _average(column.tolist(), weights, function.name, function.numbers)
    return [
        _average(primals, weights, f"term {k}", function.numbers)
        for k, primals in enumerate(_table(column, len(function.terms.values)).T.tolist())
    ]


def _average(primals: list[Any], weights: Array, name: str, numbers: Numbers) -> Any:
    if not primals or any(primal is None for primal in primals):
        return None
    # Most cuts of a sum have the same cut of a given term. After a checkpoint they have copies.
    distinct = {id(primal): primal for primal in primals}
    distinct = {place: numbers.array(primal) for place, primal in distinct.items()}
    keys = {
        place: (primal.shape, tuple(primal.flat) if numbers.wide else primal.tobytes())
        for place, primal in distinct.items()
    }
    shares: dict[Any, list[Any]] = {}
    for primal, weight in zip(primals, weights.tolist(), strict=True):
        shares.setdefault(keys[id(primal)], [distinct[id(primal)], 0])[1] += weight
    if len(shapes := {primal.shape for primal, _ in shares.values()}) > 1:
        raise OracleError(f"{name} returned primals of the shapes {sorted(shapes)}, not of one")
    total = sum(share for _, share in shares.values())
    return sum(primal * (share / total) for primal, share in shares.values())


def _table(column: Array, terms: int) -> Array:
    table = np.full((len(column), terms), None)
    for row, primals in zip(table, column, strict=True):
        row[:] = primals
    return table


def packed(prefix: str, column: Array, is_nested: bool, numbers: Numbers) -> dict[str, Any]:
    """A column as a checkpoint holds it, with each array once."""
    if is_nested:
        column = _table(column, max((len(row) for row in column if row is not None), default=0))
    arrays = {id(primal): primal for primal in column.ravel().tolist() if primal is not None}
    if not arrays:
        return {}
    places = {key: place for place, key in enumerate(arrays)}
    index = np.reshape([places.get(id(item), -1) for item in column.ravel().tolist()], column.shape)
    shapes = np.array([size for item in arrays.values() for size in (item.ndim, *item.shape)])
    entries = numbers.array(np.concatenate([item.ravel() for item in arrays.values()]))
    return {f"{prefix}.index": index, f"{prefix}.shapes": shapes, f"{prefix}.entries": entries}


def unpacked(prefix: str, state: Mapping[str, Any], count: int) -> Array:
    """The column of `count` entries that was `packed`."""
    if f"{prefix}.index" not in state:
        return np.full(count, None)
    sizes = iter(state[f"{prefix}.shapes"].tolist())
    entries, arrays = state[f"{prefix}.entries"], []
    for ndim in sizes:
        shape = [next(sizes) for _ in range(ndim)]
        arrays.append(entries[: math.prod(shape)].reshape(shape))
        entries = entries[math.prod(shape) :]
    pool = np.fromiter([*arrays, None], object, len(arrays) + 1)
    return np.fromiter(pool[state[f"{prefix}.index"]], object, count)
