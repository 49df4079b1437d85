"""What is asked of a sum's terms at one point, and what they answer."""

from typing import Any, NamedTuple

import numpy as np

from fastellipsoid._core.numbers import Array, Real


class Question(NamedTuple):
    """For each term, how its code was found to want calling, and how many calls it has left."""

    x: Array
    habits: list[Any]
    allowances: list[int]


class Round(NamedTuple):
    """Arrays with a row for each term. The names are those of a `Function`.

    Attributes:
        errors: The `extra_error` of each.
        calls: How often each was called for this answer.
        accuracy, value_accuracy: The worst relative errors of a slope and of a value.
        refusal: For the first term that was outside its domain, its index and what it did.
    """

    values: Array
    sizes: Array
    errors: Array
    gradients: Array
    slopes: Array
    primals: Array
    habits: Array
    calls: Array
    sags: Array
    accuracy: Real
    value_accuracy: Real
    refusal: tuple[int, str] | None


def joined(rounds: list[Round], places: Array) -> Round:
    """One round from those of several batches. Term k is at `places[k]` among all their rows."""
    *tables, accuracies, value_accuracies, refusals = zip(*rounds, strict=True)
    columns: list[Any] = [np.concatenate(parts)[places] for parts in tables]
    worst = max(accuracies), max(value_accuracies), min(filter(None, refusals), default=None)
    return Round._make([*columns, *worst])


def total(rows: Array) -> Any:
    """The sum of the rows, in pairs, so that each passes through `levels` roundings at most."""
    while (half := len(rows) // 2) > 0:
        paired = rows[:half] + rows[-half:]
        rows = np.concatenate([paired, rows[half:-half]]) if len(rows) % 2 else paired
    return rows[0]


def levels(count: int) -> int:
    """The additions on the way from one of so many rows to their `total`."""
    return (count - 1).bit_length()
