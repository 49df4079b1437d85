"""CVXPY's linear atoms as NumPy code, for arrays of floats, of rationals, or being differentiated.

Here and in `atoms.py` a rule takes an atom, and returns a function of its arguments' values.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from fastellipsoid._core.numbers import Array

Operation: TypeAlias = Callable[..., Any]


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


def places(shape: tuple[int, ...]) -> Array:
    """The place of each entry of an array in its `ravel()`."""
    return np.arange(np.prod(shape, dtype=int)).reshape(shape)


def reduced_first(atom: Any) -> Array:
    """The places of an argument's entries as a matrix, with a column for each entry of the atom."""
    index = places(atom.args[0].shape)
    axes = tuple(range(index.ndim) if atom.axis is None else np.atleast_1d(atom.axis))
    moved = np.moveaxis(index, axes, range(len(axes)))
    # Within a column the order is Fortran's, which is how CVXPY matches weights to entries.
    return moved.reshape(-1, *moved.shape[len(axes) :], order="F").reshape(-1, atom.size)


def _selection(atom: Any) -> Operation:
    """An atom that only moves entries about and pads with zeros, as it does with their places."""
    starts = np.cumsum([1] + [arg.size for arg in atom.args])
    numbered = [places(arg.shape) + float(at) for arg, at in zip(atom.args, starts, strict=False)]
    index = np.asarray(atom.numeric(list(map(np.asarray, numbered)))).astype(int)
    return lambda *values: np.concatenate([np.zeros(1, int), *map(np.ravel, values)])[index]


def _sum(atom: Any) -> Operation:
    index = reduced_first(atom)
    return lambda x: np.ravel(x)[index].sum(axis=0)


def _trace(atom: Any) -> Operation:
    index = np.linalg.diagonal(places(atom.args[0].shape))
    return lambda x: np.ravel(x)[index].sum(axis=-1)


def _product(a: Any, b: Any) -> Any:
    if a.ndim == 0 or b.ndim == 0:
        return a * b
    if type(a) is type(b) is np.ndarray and b.dtype == object and b.ndim <= 2:
        # A variable's coefficients are mostly zeros, and products of rationals are slow.
        used = (a != 0).reshape(-1, len(b)).any(axis=0) & (b != 0).reshape(len(b), -1).any(axis=1)
        used[0] = True
        return a[..., used] @ b[used]
    return a @ b


def _kron(atom: Any) -> Operation:
    left, right = (places(arg.shape) for arg in atom.args)
    i, j = np.kron(left, np.ones_like(right)), np.kron(np.ones_like(left), right)
    return lambda a, b: np.ravel(a)[i] * np.ravel(b)[j]


def _convolution(atom: Any) -> Operation:
    length, count = (arg.size for arg in atom.args)
    lags = np.subtract.outer(np.arange(atom.size), np.arange(count))
    index = np.where((lags >= 0) & (lags < length), lags, length)
    return lambda c, x: _product(np.append(np.ravel(c), 0)[index], np.ravel(x))


_SELECTIONS = (
    *("index", "special_index", "reshape", "transpose", "Promote", "broadcast_to", "real", "conj"),
    *("Hstack", "Vstack", "Concatenate", "diag_vec", "diag_mat", "upper_tri", "nonneg_wrap"),
    *("nonpos_wrap", "psd_wrap", "nsd_wrap", "symmetric_wrap", "hermitian_wrap", "imag"),
    "skew_symmetric_wrap",
)

# Linear in all their arguments together.
ADDITIVE: dict[str, Callable[[Any], Operation]] = dict.fromkeys(_SELECTIONS, _selection) | {
    "AddExpression": lambda atom: lambda *terms: functools.reduce(operator.add, terms),
    "NegExpression": lambda atom: operator.neg,
    "Sum": _sum,
    "cumsum": lambda atom: lambda x: np.cumsum(x, axis=atom.axis),
    "Trace": _trace,
}

# Linear in one argument, while the other is constant.
MULTIPLICATIVE: dict[str, Callable[[Any], Operation]] = {
    "multiply": lambda atom: operator.mul,
    "DivExpression": lambda atom: operator.truediv,
    "MulExpression": lambda atom: _product,
    "kron": _kron,
    "conv": _convolution,
    "convolve": _convolution,
}
