"""What is asked of a sum's terms at one point, and what they answer."""

from typing import Any, NamedTuple

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers


class Question(NamedTuple):
    """For each term, the `Habit`s of its Python functions by place, and the calls it has left."""

    x: Array
    habits: list[dict[int, Any]]
    allowances: list[int]


class Round(NamedTuple):
    """Arrays with a row for each term. The names are those of a `Function`.

    Attributes:
        errors: The `extra_error` of each.
        accuracies, value_accuracies: The relative errors of its slopes and of its value.
        refusals: What each did, if its value is not finite.
        calls: How often each was called for this answer.
    """

    values: Array
    sizes: Array
    errors: Array
    sags: Array
    accuracies: Array
    value_accuracies: Array
    gradients: Array
    slopes: Array
    primals: Array
    refusals: Array
    habits: Array
    calls: Array

    @classmethod
    def of(cls, rows: list[tuple[Any, ...]], numbers: Numbers) -> "Round":
        """From each term's entries."""
        *columns, calls = zip(*rows, strict=True)
        zero, numeric = numbers.zeros(1), cls._fields.index("primals")
        tables = [np.array(column, zero.dtype) for column in columns[:numeric]]
        if numbers.wide:  # a subgradient and its slopes may have come as floats
            tables[-2:] = [table + zero for table in tables[-2:]]
        others = [np.fromiter(column, object, len(rows)) for column in columns[numeric:]]
        return cls._make([*tables, *others, np.array(calls)])


def total(rows: Array) -> Any:
    """The sum of the rows, in pairs, so that each passes through `levels` roundings at most."""
    while (half := len(rows) // 2) > 0:
        paired = rows[:half] + rows[-half:]
        rows = np.concatenate([paired, rows[half:-half]]) if len(rows) % 2 else paired
    return rows[0]


def levels(count: int) -> int:
    """The additions on the way from one of so many rows to their `total`."""
    return (count - 1).bit_length()
