"""Rules for sampled functions: interpolation, differences, integrals and bins."""

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from fastellipsoid._autodiff.operands import find_tape, tape_of, traced
from fastellipsoid._autodiff.shapes import scatter
from fastellipsoid._autodiff.tape import Linear
from fastellipsoid._autodiff.traced import record, rule
from fastellipsoid._core.numbers import is_finite


@rule(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    tape, knots_move = tape_of(x, xp, fp), find_tape([xp]) is not None
    x, xp, fp = (traced(tape, item) for item in (x, xp, fp))
    knots, is_alike = xp.node.value, xp.shape == fp.shape and xp.size > 1
    if knots_move or not (is_alike and min(np.diff(knots)) > 0 and is_finite(fp.node.value).all()):
        x.refuse_operation("np.interp but between fixed rising knots with finite values")
    inside = np.clip(x, xp[0], xp[-1])
    before, after = (np.searchsorted(knots, inside.node.value, side) for side in ("left", "right"))
    if np.any(before != after):  # on a knot, the short step picks the piece
        after = np.where(np.less(tape.shift_of(inside.node), 0), before, after)
    piece = np.clip(after - 1, 0, len(knots) - 2)
    value = fp[piece] + (inside - xp[piece]) * (np.diff(fp) / np.diff(xp))[piece]
    value = value if left is None else np.where(x < xp[0], left, value)
    return value if right is None else np.where(x > xp[-1], right, value)


@rule(np.gradient)
def _gradient(f: Any, *spacings: Any, axis: Any = None, edge_order: int = 1) -> Any:
    f = traced(tape_of(f, *spacings), f)
    axes = normalize_axis_tuple(range(f.ndim) if axis is None else axis, f.ndim)
    spacings = spacings if len(spacings) > 1 else (spacings or (1,)) * len(axes)
    results = []
    for along, spacing in zip(axes, spacings, strict=True):
        rises, h = np.diff(np.moveaxis(f, along, -1)), traced(f.tape, spacing)
        h = np.diff(h) if h.ndim else h * np.ones(rises.shape[-1])
        slopes = rises / h
        inner = (h[1:] * slopes[..., :-1] + h[:-1] * slopes[..., 1:]) / (h[1:] + h[:-1])
        first, last = slopes[..., :1], slopes[..., -1:]
        if edge_order == 2:  # a parabola's chord has the mean of the slopes at its ends
            first, last = 2 * first - inner[..., :1], 2 * last - inner[..., -1:]
        results.append(np.moveaxis(np.concatenate([first, inner, last], -1), -1, along))
    return results[0] if len(results) == 1 else tuple(results)


@rule(np.trapezoid)
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    tape = tape_of(y, x, dx)
    y = np.moveaxis(traced(tape, y), axis, -1)
    widths = traced(tape, dx if x is None else x)
    widths = np.moveaxis(widths, axis, -1) if widths.ndim > 1 else widths
    if x is None and widths.ndim == 1 and axis not in (-1, y.ndim - 1):
        y.refuse_operation("np.trapezoid with a vector for dx")
    return np.sum((widths if x is None else np.diff(widths)) * (y[..., 1:] + y[..., :-1]), -1) / 2


@rule(np.bincount)
def _bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    tape, places = tape_of(weights), np.array(x)
    node = traced(tape, weights).node
    size = len(np.bincount(places, np.ones(node.value.shape), minlength))

    def forward(values: Any) -> Any:
        return scatter(tape, values, places.astype(int), size)

    link = node, forward, lambda cotangent: cotangent[places.astype(int)]
    return record(tape, Linear(forward(node.value), link))
