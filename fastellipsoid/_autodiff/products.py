"""Rules for matrix products and their relatives."""

import math
import operator
from typing import Any

import numpy as np

from fastellipsoid._autodiff.operands import data, operand, places, tape_of, traced, value_of
from fastellipsoid._autodiff.shapes import gather, rearrange
from fastellipsoid._autodiff.tape import (
    AFTER_STEP,
    Linear,
    Node,
    Sweep,
    Tape,
    shape_of,
    unbroadcast,
)
from fastellipsoid._autodiff.traced import RULES, Traced, record, rule
from fastellipsoid._autodiff.wide import products as wide
from fastellipsoid._autodiff.wide.elementwise import is_nan
from fastellipsoid._core.numbers import Array

_LEAST_BORROWED = 2**13  # entries; a smaller matrix is as quick to copy as to check
_ROUNDING = 2.0**-42  # the relative error that two orders of a double sum may differ by


def _times(tape: Tape) -> Any:
    return wide.matmul if tape.is_wide else operator.matmul


def _transposed(matrix: Any) -> Any:
    return matrix.T if matrix.ndim < 3 else matrix.swapaxes(-1, -2)


def _without_nan(tape: Tape, factor: Any) -> Any:
    """What a NaN in a factor has spoilt was left out of the value, so it has no slope."""
    is_suspect = tape.sweep is not Sweep.PLAIN and isinstance(factor, np.ndarray)
    return np.where(gaps, 0, factor) if is_suspect and (gaps := is_nan(factor)).any() else factor


class Product(Node):
    """left @ right, where either may be a constant."""

    __slots__ = ("left", "right")

    def __init__(self, value: Any, left: Any, right: Any) -> None:
        self.value, self.cotangent, self.left, self.right = value, None, left, right

    def push(self, tape: Tape) -> Any:
        left, right, times = self.left, self.right, _times(tape)
        if not isinstance(left, Node):
            return times(left, right.shift)
        if not isinstance(right, Node):
            return times(left.shift, right)
        return times(left.shift, right.near()) + times(left.value, right.shift)

    def pull(self, tape: Tape, cotangent: Any) -> None:
        left, right, times = self.left, self.right, _times(tape)
        a, b = value_of(left), value_of(right)
        if tape.sweep in AFTER_STEP:
            a, b = (item.near() if isinstance(item, Node) else item for item in (left, right))
        a, b = _without_nan(tape, a), _without_nan(tape, b)
        if isinstance(left, Node):
            if b.ndim == 1:
                term = np.multiply.outer(cotangent, b)
            elif a.ndim == 1:
                term = (
                    times(b, cotangent) if b.ndim == 2 else times(b, cotangent[..., None])[..., 0]
                )
            else:
                term = times(cotangent, _transposed(b))
            left.add(unbroadcast(term, a))
        if isinstance(right, Node):
            if a.ndim == 1:
                term = cotangent * a if b.ndim == 1 else a[:, None] * cotangent[..., None, :]
            elif b.ndim == 1 and a.ndim > 2:
                term = times(_transposed(a), cotangent[..., None])[..., 0]
            else:
                term = times(_transposed(a), cotangent)
            right.add(unbroadcast(term, b))


def _can_borrow(matrix: Any, vector: Any) -> bool:
    return (
        type(matrix) is np.ndarray
        and matrix.size >= _LEAST_BORROWED
        and matrix.ndim == 2
        and matrix.dtype == np.float64
        and matrix.flags.forc
        and isinstance(vector, Traced)
        and vector.tape.is_open
        and not vector.tape.is_wide
        and vector.ndim == 1
    )


def _borrow(matrix: Array, vector: Traced) -> Any:
    """A large matrix of the user's times a vector, in float64.

    A copy of the matrix would cost more than both products. So it is left where it is, and the
    identity c·(Ax) = (cA)·x shows whether it has been changed in the meantime.
    """
    tape, x = vector.tape, vector.node.value
    if not tape.borrows_data:
        tape.copied_data.append((matrix, matrix := matrix.copy("K")))
    value = matrix.dot(x)

    def backward(cotangent: Array) -> Any:
        term, y = cotangent.dot(_without_nan(tape, matrix)), _without_nan(tape, value)
        gap = abs((before := cotangent.dot(y)) - term.dot(x))
        if gap > _ROUNDING * abs(before):
            size = (cotangent.dot(cotangent) * y.dot(y) + term.dot(term) * x.dot(x)) ** 0.5
            tape.has_changed_data |= gap > _ROUNDING * size
        return term

    return record(tape, Linear(value, (vector.node, matrix.dot, backward)))


def _factor(tape: Tape, item: Any) -> Any:
    """A node, or a copy of the data in its own type, which may be sparse."""
    if isinstance(item, Traced):
        return operand(tape, item)
    if hasattr(item, "tocoo") and item.ndim == 2 and item.dtype.kind != "c":
        return item.copy()
    array = data(tape, item)
    if isinstance(array, Node):
        return array
    return operand(tape, array) if array.dtype == object else array.copy("K")


@rule("matmul", np.linalg.matmul)
def _matmul(a: Any, b: Any) -> Any:
    if _can_borrow(a, b):
        return _borrow(a, b)
    if _can_borrow(b, a):
        return _borrow(b.T, a)
    tape = tape_of(a, b)
    left, right = _factor(tape, a), _factor(tape, b)
    values = value_of(left), value_of(right)
    if not all(map(shape_of, values)):
        raise ValueError("matmul: an operand is a number, not a vector or a matrix")
    return record(tape, Product(_times(tape)(*values), left, right))


def _both(a: Any, b: Any) -> tuple[Any, Any]:
    """Two operands as things that have NumPy's methods."""
    tape = tape_of(a, b)
    is_ready = [
        isinstance(v, Traced) or (type(v) is np.ndarray and v.dtype != object) for v in (a, b)
    ]
    return a if is_ready[0] else traced(tape, a), b if is_ready[1] else traced(tape, b)


@rule(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = _both(a, b)
    summed = axes if np.iterable(axes) else (range(-axes, 0), range(axes))
    in_a, in_b = (
        [int(i) % item.ndim for i in np.ravel(side)]
        for item, side in zip((a, b), summed, strict=True)
    )
    if (inner := [a.shape[i] for i in in_a]) != [b.shape[i] for i in in_b]:
        raise ValueError(f"shapes {a.shape} and {b.shape} do not match along the summed axes")
    out_a = [i for i in range(a.ndim) if i not in in_a]
    out_b = [i for i in range(b.ndim) if i not in in_b]
    left = a.transpose(out_a + in_a).reshape(-1, math.prod(inner))
    right = b.transpose(in_b + out_b).reshape(math.prod(inner), -1)
    return _matmul(left, right).reshape([a.shape[i] for i in out_a] + [b.shape[i] for i in out_b])


def _dot(a: Any, b: Any) -> Any:
    if not a.ndim or not b.ndim:
        return a * b
    return _matmul(a, b) if b.ndim < 3 else _tensordot(a, b, (-1, -2))


def _kron(a: Any, b: Any) -> Any:
    first = np.kron(places(a.shape), np.ones(b.shape, int))
    second = np.kron(np.ones(a.shape, int), places(b.shape))
    return a.ravel()[first] * b.ravel()[second]


@rule(np.convolve)
def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    a, v = sorted((item.ravel() for item in _both(a, v)), key=len, reverse=True)
    long, short = len(a), len(v)
    start, count = {
        "full": (0, long + short - 1),
        "same": ((short - 1) // 2, long),
        "valid": (short - 1, long - short + 1),
    }[mode]
    windows = np.arange(start, start + count)[:, None] + np.arange(short)[::-1]
    return _matmul(np.pad(a, short - 1)[windows], v)


@rule(np.correlate)
def _correlate(a: Any, v: Any, mode: str = "valid") -> Any:
    a, v = _both(a, v)
    return _convolve(a, v[::-1], mode) if len(a) >= len(v) else _convolve(v, a[::-1], mode)[::-1]


@rule(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    p, x = _both(p, x)
    value = np.zeros(x.shape)
    for coefficient in p:
        value = value * x + coefficient
    return value


@rule(np.einsum)
def _einsum(subscripts: Any, *items: Any, optimize: Any = False) -> Any:
    """Multiply the operands in turn, and sum over each index once no later one has it."""
    tape = tape_of(subscripts, *items)
    if not isinstance(subscripts, str) or "." in subscripts:
        tape.refuse("np.einsum can be differentiated only with a letter for each axis.")
    given, arrow, result = subscripts.replace(" ", "").partition("->")
    terms, letters = given.split(","), sorted(set(given) - {","})
    result = result if arrow else "".join(c for c in letters if given.count(c) == 1)
    if len(items) == 1 and set(result) == set(letters):  # NumPy then gives a view
        return rearrange(lambda index: np.einsum(subscripts, index), items[0])
    tape.has_other_order |= len(result) > 1
    order = [*result, *(c for c in letters if c not in result)]
    product: Any = 1
    for done, (term, item) in enumerate(zip(terms, items, strict=True), 1):
        item, own = traced(tape, item), [c for c in order if c in term]
        index = np.einsum(f"{term}->{''.join(own)}", places(item.shape))
        missing = [i for i, c in enumerate(order) if c not in own]
        product = product * gather(item, np.expand_dims(index, missing))
        needed = result + "".join(terms[done:])
        product = product.sum(
            tuple(i for i, c in enumerate(order) if c not in needed), keepdims=True
        )
    return product.reshape(product.shape[: len(result)])


@rule(np.trace)
def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.diagonal(a, offset, axis1, axis2).sum(-1)


_OF_TWO_ARRAYS: dict[Any, Any] = {
    np.dot: _dot,
    np.inner: lambda a, b: _tensordot(a, b, (-1, -1)) if a.ndim and b.ndim else a * b,
    np.outer: lambda a, b: a.reshape(-1, 1) * b.reshape(1, -1),
    np.vdot: lambda a, b: _matmul(a.ravel(), b.ravel()),
    np.kron: _kron,
    "vecdot": lambda a, b: (a * b).sum(-1),
}
RULES.update({key: lambda a, b, *, f=f: f(*_both(a, b)) for key, f in _OF_TWO_ARRAYS.items()})
RULES[np.linalg.trace] = lambda a, *, offset=0: _trace(a, offset, -2, -1)
