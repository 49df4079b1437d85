"""CVXPY's linear atoms. A rule takes an atom and its arguments' forms, and returns the atom's."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from fastellipsoid._autodiff.operands import places, places_among
from fastellipsoid._core.numbers import Array
from fastellipsoid._cvxpy.forms import ZERO, Form, joined

LinearRule: TypeAlias = Callable[[Any, list[Form]], Form]


def rule_for(item: Any, rules: dict[str, Any]) -> Any:
    """The rule for an atom or a constraint, or None.

    Subclasses may mean something else, as `log1p` does beside `log`, so none inherits a rule.
    """
    kind = type(item)
    return rules.get(name_of(kind)) if kind.__module__.startswith("cvxpy.") else None


def name_of(kind: type) -> str:
    """That of an atom's class, which CVXPY 1.10 turned from `huber` to `HuberAtom`, and so on."""
    name = kind.__name__
    return name.removesuffix("Atom").lower() if name.endswith("Atom") else name


def reduced_first(atom: Any) -> Array:
    """The places of an argument's entries as a matrix, with a column for each entry of the atom."""
    index, axis = places(atom.args[0].shape), getattr(atom, "axis", None)
    axes = tuple(range(index.ndim) if axis is None else np.atleast_1d(axis))
    moved = np.moveaxis(index, axes, range(len(axes)))
    # Within a column the order is Fortran's, which is how CVXPY matches weights to entries.
    return moved.reshape(-1, *moved.shape[len(axes) :], order="F").reshape(-1, atom.size)


def _selection(atom: Any, forms: list[Form]) -> Form:
    """An atom that only moves entries about and pads with zeros, as it does with their places."""
    numbered = [index.astype(float) for index in places_among(forms, 1)]
    return joined(forms).take(np.asarray(atom.numeric(numbered)).astype(int) - 1)


def _addition(atom: Any, forms: list[Form]) -> Form:
    return joined(forms).combined(np.stack(np.broadcast_arrays(*places_among(forms)), axis=-1))


def _cumulative_sum(atom: Any, forms: list[Form]) -> Form:
    """By doubling the length of the partial sums, since the matrix of this map is half full."""
    (form,), axis = forms, atom.axis or 0
    index = places((form.size,) if atom.axis is None else form.shape)
    for lag in 2 ** np.arange((index.shape[axis] - 1).bit_length()):
        earlier = np.roll(index, lag, axis)
        form = form.combined(np.stack([index, np.where(earlier < index, earlier, ZERO)], axis=-1))
    return form


def _product(pairs: Callable[[Array, Array], tuple[Array, Array]]) -> LinearRule:
    """`pairs` arranges the places of both factors so that products are summed on the last axis."""

    def product(atom: Any, forms: list[Form]) -> Form:
        indices = np.broadcast_arrays(*pairs(*(places(form.shape) for form in forms)))
        fixed = 1 if forms[1].is_constant else 0
        weights = np.append(forms[fixed].offset, 0)[indices[fixed]]
        return forms[1 - fixed].combined(np.where(weights == 0, ZERO, indices[1 - fixed]), weights)

    return product


def _quotient(atom: Any, forms: list[Form]) -> Form:
    index = np.broadcast_to(places(forms[0].shape), atom.shape)
    return forms[0].combined(index[..., None], forms[1].offset[..., None], np.divide)


def _entrywise(a: Array, b: Array) -> tuple[Array, Array]:
    return a[..., None], b[..., None]


def _rows_by_columns(a: Array, b: Array) -> tuple[Array, Array]:
    if a.ndim == 0 or b.ndim == 0:
        return _entrywise(a, b)
    return np.atleast_2d(a)[..., None, :], b if b.ndim == 1 else b.mT[..., None, :, :]


def _kron(a: Array, b: Array) -> tuple[Array, Array]:
    return _entrywise(np.kron(a, np.ones_like(b)), np.kron(np.ones_like(a), b))


def _convolution(a: Array, b: Array) -> tuple[Array, Array]:
    lags = np.subtract.outer(np.arange(a.size + b.size - 1), a.ravel())
    return a.ravel(), np.where((lags >= 0) & (lags < b.size), lags, ZERO)


_SELECTIONS = (
    *("index", "special_index", "reshape", "transpose", "Promote", "broadcast_to", "real", "conj"),
    *("Hstack", "Vstack", "Concatenate", "diag_vec", "diag_mat", "upper_tri", "nonneg_wrap"),
    *("nonpos_wrap", "psd_wrap", "nsd_wrap", "symmetric_wrap", "hermitian_wrap", "imag"),
    "skew_symmetric_wrap",
)

LINEAR: dict[str, LinearRule] = dict.fromkeys(_SELECTIONS, _selection) | {
    "AddExpression": _addition,
    "NegExpression": lambda atom, forms: forms[0].combined(places(atom.shape)[..., None], -1),
    "Sum": lambda atom, forms: forms[0].combined(reduced_first(atom).T),
    "Trace": lambda atom, forms: forms[0].combined(np.linalg.diagonal(places(forms[0].shape))),
    "cumsum": _cumulative_sum,
    "multiply": _product(_entrywise),
    "DivExpression": _quotient,
    "MulExpression": _product(_rows_by_columns),
    "kron": _product(_kron),
    "conv": _product(_convolution),
    "convolve": _product(_convolution),
}
