"""Rules for what works along an axis: sums, extremes and orders."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from fastellipsoid._autodiff.operands import tape_of, traced
from fastellipsoid._autodiff.shapes import gather
from fastellipsoid._autodiff.tape import Linear
from fastellipsoid._autodiff.traced import RULES, Traced, record, rule
from fastellipsoid._autodiff.wide.elementwise import is_nan
from fastellipsoid._core.numbers import Array


def _axes(a: Traced, axis: Any) -> tuple[int, ...]:
    return tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)


def _kept_shape(a: Traced, axis: Any) -> list[int]:
    axes = _axes(a, axis)
    return [1 if i in axes else size for i, size in enumerate(a.shape)]


@rule(np.sum)
def total(a: Traced, axis: Any = None, *, keepdims: bool = False) -> Any:
    """`np.sum`."""
    node, shape, tape = a.node, a.shape, a.tape
    kept = None if axis is None else _kept_shape(a, axis)

    def add_up(values: Any) -> Any:
        return np.add.reduce(values, axis, keepdims=keepdims)  # type: ignore[call-overload]

    def spread(cotangent: Any) -> Any:
        out = np.empty(shape, object if tape.is_wide else float)
        out[...] = cotangent if kept is None else np.reshape(cotangent, kept)
        return out if shape else out[()]

    value = add_up(node.value)
    return record(tape, Linear(value, (node, add_up, spread))) if a.size else traced(tape, value)


@rule(np.mean)
def _mean(a: Traced, axis: Any = None, *, keepdims: bool = False) -> Any:
    count = a.size if axis is None else math.prod(a.shape[i] for i in _axes(a, axis))
    return total(a, axis, keepdims=keepdims) / count


@rule(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Any:
    if weights is None:
        return _mean(a, axis, keepdims=keepdims)
    tape = tape_of(a, weights)
    a, weights = traced(tape, a), traced(tape, weights)
    if weights.shape != a.shape:
        axes = _axes(a, axis)
        if axis is None or weights.shape != tuple(a.shape[i] for i in axes):
            raise ValueError("the shape of the weights must be that of a along the given axes")
        spread = [size if i in axes else 1 for i, size in enumerate(a.shape)]
        weights = weights.transpose(*np.argsort(axes)).reshape(spread)
    return total(a * weights, axis, keepdims=keepdims) / total(weights, axis, keepdims=keepdims)


@rule(np.var)
def _var(a: Traced, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    squares = total(np.square(a - _mean(a, axis, keepdims=True)), axis, keepdims=keepdims)
    return squares / (a.size // squares.size - ddof)


@rule(np.cumsum)
def _cumsum(a: Any, axis: Any = None) -> Any:
    a, axis = (a.ravel(), 0) if axis is None else (a, axis)

    def forward(values: Array) -> Array:
        return np.cumsum(values, axis)

    def backward(cotangent: Array) -> Array:
        return np.flip(forward(np.flip(cotangent, axis)), axis)

    return record(a.tape, Linear(forward(a.node.value), (a.node, forward, backward)))


@rule(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    a = traced(tape_of(a, prepend, append), a)
    (axis,) = _axes(a, axis)
    if n and (prepend is not None or append is not None):
        parts = [part for part in (prepend, a, append) if part is not None]
        edge = _kept_shape(a, axis)
        a = np.concatenate([v if np.ndim(v) else np.broadcast_to(v, edge) for v in parts], axis)
    before = (slice(None),) * axis
    for _ in range(n):
        a = a[(*before, slice(1, None))] - a[(*before, slice(-1))]
    return a


def _rows(a: Traced, axis: Any) -> Array:
    """The places of the entries, with those that are reduced together along the last axis."""
    places = np.arange(a.size)
    if axis is None:
        return places
    axes = _axes(a, axis)
    others = [i for i in range(a.ndim) if i not in axes]
    shape = [*(a.shape[i] for i in others), math.prod(a.shape[i] for i in axes)]
    return places.reshape(a.shape).transpose(*others, *axes).reshape(shape)


def _comparable(a: Traced, sign: int) -> Any:
    """The values, of which a NaN counts as the largest (or least), as it does in float64."""
    values = a.node.value
    return np.where(is_nan(values), sign * math.inf, values) if a.tape.is_wide else values


def _winners(sign: int, a: Traced, rows: Array | None) -> tuple[Array, Array]:
    """Where each row is largest (or for sign −1 least) after the short step, and at x itself.

    A vector needs no `rows`.
    """

    def in_rows(entries: Any) -> Array:
        return entries if rows is None else np.ravel(entries)[rows]

    values = in_rows(_comparable(a, sign))
    plain = (values.argmax if sign > 0 else values.argmin)(-1, keepdims=True)
    is_tied = values == (
        values[plain] if values.ndim == 1 else np.take_along_axis(values, plain, -1)
    )
    if np.count_nonzero(is_tied) <= plain.size:
        return plain, plain
    shifts = sign * in_rows(a.tape.shift_of(a.node))
    winners = np.where(is_tied, shifts, -math.inf).argmax(-1, keepdims=True)
    return np.where(np.take_along_axis(is_tied, winners, -1), winners, plain), plain


def _reduced(a: Traced, result: Any, axis: Any, keepdims: bool) -> Any:
    return result.reshape(_kept_shape(a, axis)) if keepdims else result


def _extreme(
    sign: int, a: Any, axis: Any = None, *, keepdims: bool = False, initial: Any = None
) -> Any:
    if axis is None and initial is None and not keepdims and a.ndim == 1:
        return a[int(_winners(sign, a, None)[0][0])]
    rows = _rows(a, axis)
    if initial is not None and rows.shape[-1] == 0:
        return _reduced(a, traced(a.tape, np.zeros(rows.shape[:-1])) + initial, axis, keepdims)
    winners = _winners(sign, a, rows)[0]
    places = winners[0] if axis is None else np.take_along_axis(rows, winners, -1)[..., 0]
    result = _reduced(a, gather(a, places), axis, keepdims)
    return result if initial is None else (np.maximum if sign > 0 else np.minimum)(result, initial)


def _place_of_extreme(sign: int, a: Traced, axis: Any = None, *, keepdims: bool = False) -> Any:
    winners, plain = _winners(sign, a, _rows(a, axis))
    a.tape.has_overruled |= bool((winners != plain).any())
    return _reduced(a, winners[..., 0][()], axis, keepdims)


def _order(a: Traced, axis: int) -> Array:
    """`np.argsort`, after the short step."""
    values = _comparable(a, 1)
    order = np.argsort(values, axis, kind="stable")
    ordered = np.moveaxis(np.take_along_axis(values, order, axis), axis, 0)
    if not (ordered[1:] == ordered[:-1]).any():
        return order
    by_shift = np.argsort(a.tape.shift_of(a.node), axis, kind="stable")
    order = np.argsort(np.take_along_axis(values, by_shift, axis), axis, kind="stable")
    return np.take_along_axis(by_shift, order, axis)


@rule(np.sort)
def _sort(a: Any, axis: Any = -1, kind: Any = None) -> Any:
    a, axis = (a.ravel(), 0) if axis is None else (a, axis)
    return np.take_along_axis(a, _order(a, axis), axis)


@rule(np.argsort)
def _argsort(a: Any, axis: Any = -1, kind: Any = None) -> Array:
    a, axis = (a.ravel(), 0) if axis is None else (a, axis)
    order = _order(a, axis)
    a.tape.has_overruled |= bool((order != np.argsort(a.node.value, axis, kind="stable")).any())
    return order


@rule(np.median)
def _median(a: Traced, axis: Any = None, *, keepdims: bool = False) -> Any:
    ordered = _sort(gather(a, _rows(a, axis)))
    count = ordered.shape[-1]
    middle = (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
    return _reduced(a, middle, axis, keepdims)


def _fold(
    ufunc: Callable[..., Any], empty: float, a: Traced, axis: Any = None, *, keepdims: bool = False
) -> Any:
    """Reduce with a binary ufunc, by halves."""
    rows = gather(a, _rows(a, axis))
    if rows.shape[-1] == 0:
        rows = traced(a.tape, np.full((*rows.shape[:-1], 1), empty))
    while half := rows.shape[-1] // 2:
        paired = ufunc(rows[..., :half], rows[..., half : 2 * half])
        rows = np.concatenate([paired, rows[..., 2 * half :]], -1)
    return _reduced(a, rows[..., 0].copy(), axis, keepdims)


def _accumulate(ufunc: Callable[..., Any], a: Any, axis: Any = None) -> Any:
    """A running maximum or the like, over spans that double."""
    a, axis = (a.ravel(), 0) if axis is None else (a, axis)
    a, span = np.moveaxis(a, axis, 0), 1
    while span < len(a):
        a, span = np.concatenate([a[:span], ufunc(a[:-span], a[span:])]), 2 * span
    return np.moveaxis(a, 0, axis).copy("K")


def _skipping_nan(function: Callable[..., Any], neutral: float) -> Callable[..., Any]:
    def skipping(a: Any, *more: Any, **options: Any) -> Any:
        result = function(np.where(np.isnan(a), neutral, a), *more, **options)
        if math.isfinite(neutral):
            return result
        return np.where(np.all(np.isnan(a), *more, **options), math.nan, result)

    return skipping


@rule(np.nanmean)
def _nanmean(a: Any, axis: Any = None, *, keepdims: bool = False, ddof: int = 0) -> Any:
    count = np.sum(~np.isnan(a), axis, keepdims=keepdims) - ddof
    return np.nansum(a, axis, keepdims=keepdims) / np.where(count > 0, count, math.nan)


@rule(np.nanvar)
def _nanvar(a: Any, axis: Any = None, **options: Any) -> Any:
    return _nanmean(np.square(a - _nanmean(a, axis, keepdims=True)), axis, **options)


def _along_first_axis(function: Callable[..., Any]) -> Callable[..., Any]:
    """The methods of a ufunc default to axis 0."""
    return lambda a, axis=0, **options: function(a, axis, **options)


def _of_nonzero(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, *more, **options: function(a != 0, *more, **options)


largest, least = functools.partial(_extreme, 1), functools.partial(_extreme, -1)
_product = functools.partial(_fold, np.multiply, 1)

_nanmax, _nanmin = _skipping_nan(largest, -math.inf), _skipping_nan(least, math.inf)

_OTHERS: dict[Any, Any] = {
    **dict.fromkeys((np.max, np.amax), largest),
    **dict.fromkeys((np.min, np.amin), least),
    np.ptp: lambda a, axis=None, **kept: largest(a, axis, **kept) - least(a, axis, **kept),
    np.argmax: functools.partial(_place_of_extreme, 1),
    np.argmin: functools.partial(_place_of_extreme, -1),
    np.partition: lambda a, kth, axis=-1: _sort(a, axis),
    np.argpartition: lambda a, kth, axis=-1: _argsort(a, axis),
    np.prod: _product,
    np.std: lambda a, axis=None, **options: np.sqrt(_var(a, axis, **options)),
    np.array_equal: lambda a, b: np.shape(a) == np.shape(b) and bool(np.all(np.equal(a, b))),
    **{f: _of_nonzero(f) for f in (np.any, np.all, np.nonzero, np.flatnonzero, np.count_nonzero)},
    np.cumprod: functools.partial(_accumulate, np.multiply),
    np.nansum: _skipping_nan(total, 0),
    np.nanprod: _skipping_nan(_product, 1),
    np.nancumsum: _skipping_nan(_cumsum, 0),
    np.nancumprod: _skipping_nan(np.cumprod, 1),
    np.nanmax: _nanmax,
    np.nanmin: _nanmin,
    np.nanstd: lambda a, axis=None, **options: np.sqrt(_nanvar(a, axis, **options)),
}
_REDUCE: dict[str, Any] = {
    "add": total,
    "multiply": _product,
    "maximum": largest,
    "minimum": least,
    "fmax": _nanmax,
    "fmin": _nanmin,
    "logaddexp": functools.partial(_fold, np.logaddexp, -math.inf),
    "logaddexp2": functools.partial(_fold, np.logaddexp2, -math.inf),
    "hypot": lambda a, axis, **options: _fold(np.hypot, 0, abs(a), axis, **options),
}
RULES.update(_OTHERS)
for _name, _reduce in _REDUCE.items():
    _running = _cumsum if _name == "add" else functools.partial(_accumulate, getattr(np, _name))
    RULES[f"{_name}.reduce"] = _along_first_axis(_reduce)
    RULES[f"{_name}.accumulate"] = _along_first_axis(_running)
