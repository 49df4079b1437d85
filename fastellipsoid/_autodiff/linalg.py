"""Rules for `np.linalg`: norms, eigenvalues, determinants and linear systems."""

import functools
import itertools
import math
from collections import namedtuple
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from fastellipsoid._autodiff.operands import tape_of, traced
from fastellipsoid._autodiff.reductions import largest, least, total
from fastellipsoid._autodiff.tape import Linear, Tape
from fastellipsoid._autodiff.traced import RULES, Traced, Withheld, record, rule
from fastellipsoid._autodiff.wide import linalg as wide
from fastellipsoid._core.numbers import Array, is_finite

_TIE = 4  # eigenvalues that are within this many roundings of the largest one's are equal


SlogdetResult = namedtuple("SlogdetResult", "sign logabsdet")
EighResult = namedtuple("EighResult", "eigenvalues eigenvectors")
SVDResult = namedtuple("SVDResult", "U S Vh")


def _linalg(tape: Tape) -> Any:
    return wide if tape.is_wide else np.linalg


def _stackable(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let a rule for one matrix take a stack of them."""

    @functools.wraps(function)
    def for_each(a: Any, *more: Any, **options: Any) -> Any:
        if a.ndim < 2:
            raise np.linalg.LinAlgError(f"a matrix is needed, not an array of shape {a.shape}")
        if a.ndim == 2:
            return function(a, *more, **options)
        results = [for_each(matrix, *more, **options) for matrix in a]
        if isinstance(results[0], SlogdetResult):
            return SlogdetResult(*map(np.stack, zip(*results, strict=True)))
        return np.stack(results)

    return for_each


def _check_square(a: Traced) -> None:
    if a.shape[-1] != a.shape[-2]:
        raise np.linalg.LinAlgError(f"a square matrix is needed, not one of shape {a.shape}")


def _symmetric(a: Any, triangle: str = "L") -> Any:
    """NumPy reads only one triangle of a symmetric matrix."""
    _check_square(a)
    rows, columns = np.indices(a.shape)
    high, low = np.maximum(rows, columns), np.minimum(rows, columns)
    return a[high, low] if triangle.upper() == "L" else a[low, high]


def _clusters(values: Array, tape: Tape) -> list[slice]:
    """The runs of ascending eigenvalues that rounding cannot tell apart."""
    width, starts = _TIE * tape.numbers.eps * abs(values).max(), [0]
    for index, value in enumerate(values):
        if value - values[starts[-1]] > width:
            starts.append(index)
    runs = itertools.pairwise([*starts, len(values)])
    return [slice(start, stop) for start, stop in runs if stop - start > 1]


def _spectrum(a: Traced, values: Array, left: Array, right: Array) -> Any:
    """Record values whose derivatives are the outer products of the columns of left and right."""

    def forward(shift: Array) -> Array:
        return (left * (shift @ right)).sum(0)

    def backward(cotangent: Array) -> Array:
        used = np.flatnonzero(cotangent)
        return (left[:, used] * cotangent[used]) @ right[:, used].T

    return record(a.tape, Linear(values, (a.node, forward, backward)))


@rule(np.linalg.eigvalsh)
@_stackable
def _eigvalsh(a: Any, UPLO: str = "L") -> Any:
    a, tape = _symmetric(a, UPLO), a.tape
    values, vectors = _linalg(tape).eigh(a.node.value)
    for cluster in _clusters(values, tape):
        # The short step splits a repeated eigenvalue, and so picks its eigenvectors.
        basis = vectors[:, cluster]
        if is_finite(split := basis.T @ tape.shift_of(a.node) @ basis).all():
            vectors[:, cluster] = basis @ _linalg(tape).eigh((split + split.T) / 2)[1]
    return _spectrum(a, values, vectors, vectors)


@rule(np.linalg.svdvals)
@_stackable
def _svdvals(a: Any) -> Any:
    rows, columns = a.shape
    if not a.tape.is_wide:
        left, values, right = np.linalg.svd(a.node.value, full_matrices=False)
        if not _clusters(np.append(0, values[::-1]), a.tape):
            return _spectrum(a, values, left, right.T)
    # The eigenvalues of this matrix are the singular values, their negatives, and zeros.
    dilation = np.pad(a, ((columns, 0), (0, rows)))
    return abs(_eigvalsh(dilation)[: -min(rows, columns) - 1 : -1])


@rule(np.linalg.svd)
def _svd(a: Any, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    values, vectors = np.linalg.svdvals(a), Withheld(a.tape, "singular vectors")
    return SVDResult(vectors, values, vectors) if compute_uv else values


@rule(np.linalg.eigh)
def _eigh(a: Any, UPLO: Any = "L") -> EighResult:
    if a.tape.is_open or a.ndim != 2:
        return EighResult(np.linalg.eigvalsh(a, UPLO), Withheld(a.tape, "eigenvectors"))
    parts = _linalg(a.tape).eigh(_symmetric(a, UPLO).node.value)
    return EighResult(*(traced(a.tape, part) for part in parts))


@rule(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    tape = tape_of(a, b)
    is_constant = type(a) is np.ndarray and a.dtype != object
    a, b, solve = traced(tape, a), traced(tape, b), _linalg(tape).solve
    if a.ndim != 2 or b.ndim > 2:
        a.refuse_operation("np.linalg.solve on a stack of matrices")
    _check_square(a)
    matrix = a.node.value
    x = solve(matrix, b.node.value)

    def by_matrix(cotangent: Array) -> Array:
        return -solve(matrix.T, cotangent).reshape(len(x), -1) @ x.reshape(len(x), -1).T

    links = [(b.node, functools.partial(solve, matrix), functools.partial(solve, matrix.T))]
    of_matrix: Any = a.node, lambda shift: -solve(matrix, shift @ x), by_matrix
    return record(tape, Linear(x, *links, *([] if is_constant else [of_matrix])))


@rule(np.linalg.inv)
@_stackable
def _inv(a: Any) -> Any:
    return _solve(a, np.eye(len(a)))


@rule(np.linalg.slogdet)
@_stackable
def _slogdet(a: Any) -> SlogdetResult:
    _check_square(a)
    linalg, matrix = _linalg(a.tape), a.node.value
    sign, value = linalg.slogdet(matrix)

    @functools.cache
    def gradient() -> Array:
        return linalg.solve(matrix.T, np.eye(len(matrix))) if sign else matrix * math.nan

    def backward(cotangent: Any) -> Array:
        return gradient() * cotangent if cotangent != 0 else a.tape.numbers.zeros(matrix.shape)

    node = Linear(value, (a.node, lambda shift: (gradient() * shift).sum(), backward))
    return SlogdetResult(sign, record(a.tape, node))


@rule(np.linalg.det)
def _det(a: Any) -> Any:
    sign, logarithm = _slogdet(a)
    return sign * np.exp(logarithm)


@rule(np.linalg.cholesky)
@_stackable
def _cholesky(a: Any) -> Any:
    a, linalg = _symmetric(a), _linalg(a.tape)
    factor = linalg.cholesky(a.node.value)
    inverse, half = linalg.solve(factor, np.eye(len(a))), np.tri(len(a)) - np.eye(len(a)) / 2

    def forward(shift: Array) -> Array:
        return factor @ (half * (inverse @ shift @ inverse.T))

    def backward(cotangent: Array) -> Array:
        return inverse.T @ (half * (factor.T @ cotangent)) @ inverse

    return record(a.tape, Linear(factor, (a.node, forward, backward)))


@rule(np.linalg.vector_norm)
def _vector_norm(x: Any, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    x, options = abs(x) if x.dtype.kind == "c" else x, {"axis": axis, "keepdims": keepdims}
    if ord == 2:
        is_vector = x.ndim == 1 and not keepdims
        return np.sqrt(x @ x if is_vector else total(np.square(x), **options))
    if ord == 1:
        return total(abs(x), **options)
    if ord in (math.inf, -math.inf):
        return (largest if ord > 0 else least)(abs(x), **options)
    if isinstance(ord, str) or ord == 0:
        x.refuse_operation(f"a vector norm of order {ord!r}")
    return total(abs(x) ** ord, **options) ** (1 / traced(x.tape, ord).node.value)


@rule(np.linalg.matrix_norm)
def _matrix_norm(x: Any, *, keepdims: bool = False, ord: Any = "fro") -> Any:
    if ord in ("fro", "f"):
        result = _vector_norm(x, axis=(-2, -1))
    elif ord == "nuc":
        result = total(np.linalg.svdvals(x), -1)
    elif ord in (2, -2):
        result = np.linalg.svdvals(x)[..., 0 if ord > 0 else -1]
    elif ord in (1, -1, math.inf, -math.inf):
        result = (largest if ord > 0 else least)(total(abs(x), -2 if abs(ord) == 1 else -1), -1)
    else:
        raise ValueError(f"a matrix has no norm of order {ord!r}")
    return result.reshape(*result.shape, 1, 1) if keepdims else result


@rule(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is None or (x.ndim == 1 and axis is None):
        return _vector_norm(x, axis=axis, keepdims=keepdims, ord=2 if ord is None else ord)
    axes = normalize_axis_tuple(range(x.ndim) if axis is None else axis, x.ndim)
    if len(axes) == 1:
        return _vector_norm(x, axis=axes, keepdims=keepdims, ord=ord)
    if len(axes) != 2:
        raise ValueError(f"a norm is taken over one or two axes, not {len(axes)}")
    result = _matrix_norm(np.moveaxis(x, axes, (-2, -1)), ord=ord)
    return np.expand_dims(result, axes) if keepdims else result


RULES[np.linalg.multi_dot] = lambda arrays: functools.reduce(np.dot, arrays)
