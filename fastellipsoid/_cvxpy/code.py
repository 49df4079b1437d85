"""A form and the nonlinear atoms beneath it, as NumPy code in x."""

import functools
import operator
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gmpy2 import get_exp, mpfr

from fastellipsoid._autodiff.differentiate import Differentiator
from fastellipsoid._autodiff.operands import places_among
from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, Real, exact_array
from fastellipsoid._cvxpy.black_box import BoxOperation
from fastellipsoid._cvxpy.edges import Operation
from fastellipsoid._cvxpy.forms import FIRST_OUTPUT, Form, joined


@dataclass(frozen=True, eq=False)
class Step:
    """A nonlinear atom, whose `size` values are the columns from `first` on.

    Steps of one `kind` have the same operation and `shared` arguments. They run as one, with their
    `own` arguments side by side, so a model that is written in a loop costs few calls of NumPy.
    """

    operation: Operation
    own: list[Form]
    shared: list[Form]
    kind: Hashable
    first: int
    size: int


class Code:
    """Returns the flattened form. `steps` are all of the model's, in the order of their columns."""

    def __init__(self, root: Form, steps: list[Step], n: int, numbers: Numbers) -> None:
        self.numbers, self._steps, self._widths = numbers, steps, [n]
        self._firsts = np.array([0, *(step.first for step in steps)])
        self._depths: dict[Step, int] = {}
        self._depth([root])
        batches: dict[Hashable, list[Step]] = {}
        for step in sorted(self._depths, key=self._depths.__getitem__):
            batches.setdefault((self._depths[step], step.kind), []).append(step)
        self.boxes = [s.operation for s in self._depths if isinstance(s.operation, BoxOperation)]
        # For each step's first column: which batch yields it, and how far it lies from there.
        self._sources, self._shifts = np.zeros((2, len(self._firsts)), int)
        self._batches: list[tuple[Operation, list[Operation]]] = []
        for batch in batches.values():
            self._schedule(batch)
        self._root = self._linear(joined([root]))

    def _owners(self, columns: Any) -> Array:
        """0 for x, and for the others 1 more than the step's place."""
        return np.asarray(np.searchsorted(self._firsts, columns, "right") - 1)

    def _depth(self, forms: list[Form]) -> int:
        """The longest chain of steps beneath some forms, all of which enter `_depths`."""
        columns = np.concatenate([form.columns[form.columns >= FIRST_OUTPUT] for form in forms])
        steps = [self._steps[owner - 1] for owner in np.unique(self._owners(columns))]
        for step in steps:
            if step not in self._depths:
                self._depths[step] = self._depth(step.own + step.shared) + 1
        return max((self._depths[step] for step in steps), default=0)

    def _schedule(self, batch: list[Step]) -> None:
        forms = [
            joined(parts).take(np.concatenate(places_among(parts), axis=-1))
            for parts in zip(*(step.own for step in batch), strict=True)
        ] + batch[0].shared
        # An atom's code needs an argument that is traced, even if the variables have cancelled.
        is_fixed = all(form.is_constant for form in forms)
        arguments = [self._linear(form, is_fixed and form is forms[0]) for form in forms]
        self._batches.append((batch[0].operation, arguments))
        self._widths.append(sum(step.size for step in batch))
        owners = self._owners([step.first for step in batch])
        self._sources[owners] = len(self._batches)
        self._shifts[owners] = self._firsts[owners] - np.cumsum([0, *(s.size for s in batch[:-1])])

    def _linear(self, form: Form, is_traced: bool = False) -> Operation:
        """The form as a function of the list of x and the batches' values."""
        offset = in_numbers(exact_array(form.offset, "each constant", finite=False), self.numbers)
        if form.is_constant and not is_traced:
            return lambda values: offset
        owners, terms = self._owners(form.columns), []
        sources, columns = self._sources[owners], form.columns - self._shifts[owners]
        for source in np.unique(sources).tolist() or [0]:
            kept = sources == source
            part = Form(form.offset, form.rows[kept], columns[kept], form.values[kept])
            terms.append((source, self._product(part, source)))
        constants = [offset.ravel()] if offset.any() else []

        def linear(values: list[Any]) -> Any:
            parts = [term(values[source]) for source, term in terms]
            return _shaped(functools.reduce(operator.add, parts + constants), form.shape)

        return linear

    def _product(self, form: Form, source: int) -> Operation:
        if source == 0 or form.size == 1:
            matrix = in_numbers(form.matrix(self._widths[source])[0], self.numbers)
            return lambda x: matrix @ x
        # Atoms' values are many, and each is used in few rows. Short rows are padded with zeros.
        starts = np.searchsorted(form.rows, np.arange(form.size))
        slots = np.arange(len(form.rows)) - starts[form.rows]
        values = in_numbers(exact_array(form.values, "each coefficient"), self.numbers)
        weights = np.zeros((slots.max() + 1, form.size), values.dtype)
        index = np.tile(form.columns.take(starts, mode="clip"), (len(weights), 1))
        weights[slots, form.rows], index[slots, form.rows] = values, form.columns
        return lambda outputs: (outputs[index] * weights).sum(axis=0)

    def __call__(self, x: Any) -> Any:
        values = [x]
        for operation, arguments in self._batches:
            outputs = operation(*(argument(values) for argument in arguments))
            values.append(_shaped(outputs, (outputs.size,)))
        return self._root(values)

    def shortened(self, value: Real) -> Real:
        """A value in no more digits than the black boxes compute, which tells the solver so."""
        accuracy = max((box.function.accuracy for box in self.boxes), default=0)
        if accuracy <= self.numbers.eps:
            return value
        if accuracy > FLOAT64.eps:
            return np.float32(value)
        return float(value) if accuracy == FLOAT64.eps else mpfr(value, 2 - get_exp(accuracy))


def evaluate(code: Operation, x: Array, numbers: Numbers) -> Array:
    """The flattened values of NumPy code, with all the digits of x."""
    return Differentiator(code, numbers).record(x).values


def _shaped(value: Any, shape: tuple[int, ...]) -> Any:
    return value if value.shape == shape else value.reshape(shape)


def in_numbers(data: Array, numbers: Numbers) -> Array:
    """Exact data, rounded. Floats stay floats, with which products are fastest in every tier."""
    return numbers.array(data) if data.dtype == object else data
