"""Running an expression tree that has been read."""

from typing import Any

import numpy as np
from gmpy2 import get_exp, mpfr

from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, Real, exact_array
from fastellipsoid._cvxpy.black_box import BoxOperation
from fastellipsoid._cvxpy.linear_atoms import Operation
from fastellipsoid._cvxpy.tree import Affine, Step


class Code:
    """A node as NumPy code in x, which computes a node that occurs twice only once."""

    def __init__(self, root: Affine | Step, n: int, numbers: Numbers) -> None:
        self.root, self.n, self.numbers = root, n, numbers
        self._operations: dict[Affine | Step, tuple[Operation, list[Any]]] = {}
        self._boxes: list[BoxOperation] = []
        self._schedule(root)

    def _schedule(self, node: Affine | Step) -> None:
        if node in self._operations:
            return
        if isinstance(node, Affine):
            self._operations[node] = _affine_operation(node, self.n, self.numbers), [None]
            return
        for argument in node.arguments:
            self._schedule(argument)
        self._operations[node] = _shaped(node.operation, node.shape), node.arguments
        if isinstance(node.operation, BoxOperation):
            self._boxes.append(node.operation)

    def __call__(self, x: Any) -> Any:
        values: dict[Any, Any] = {None: x}
        for node, (operation, arguments) in self._operations.items():
            values[node] = operation(*(values[argument] for argument in arguments))
        return values[self.root]

    def shortened(self, value: Real) -> Real:
        """A value in no more digits than the black boxes compute, which tells the solver so."""
        accuracy = max((box.function.accuracy for box in self._boxes), default=0)
        if accuracy <= self.numbers.eps:
            return value
        if accuracy > FLOAT64.eps:
            return np.float32(value)
        return float(value) if accuracy == FLOAT64.eps else mpfr(value, 2 - get_exp(accuracy))


def _shaped(operation: Operation, shape: tuple[int, ...]) -> Operation:
    def shaped(*values: Any) -> Any:
        value = operation(*values)
        return value if value.shape == shape else value.reshape(shape)

    return shaped


def _affine_operation(form: Affine, n: int, numbers: Numbers) -> Operation:
    if form.is_constant:
        value = in_numbers(exact_array(form.offset, "each constant", finite=False), numbers)
        return lambda x: value
    matrix, offset = (in_numbers(part, numbers) for part in form.matrix(n))
    return _shaped(lambda x: matrix @ x + offset, form.shape)


def in_numbers(data: Array, numbers: Numbers) -> Array:
    """Exact data, rounded. Floats stay floats, with which products are fastest in every tier."""
    return numbers.array(data) if data.dtype == object else data
