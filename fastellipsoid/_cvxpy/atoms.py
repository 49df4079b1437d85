"""CVXPY's convex and concave atoms as NumPy code, which `autodiff` differentiates in any tier.

A rule takes an atom, and returns a function of its arguments' values.
"""

import functools
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.atoms.geo_mean import GeoMean
from gmpy2 import mpq

from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._cvxpy.edges import Edges, Operation, plain
from fastellipsoid._cvxpy.linear_atoms import rule_for

Rule: TypeAlias = Callable[[Any, Edges], Operation]

_LARGEST_DENOMINATOR = 1024  # of a fraction that a float exponent may stand for, as in CVXPY


def known(constant: Any) -> Any:
    """The value of a constant or a parameter."""
    is_sparse = getattr(constant, "sparse_idx", None) is not None
    if (value := constant.value_sparse if is_sparse else constant.value) is None:
        raise cp.error.ParameterError(f"the parameter {constant} has no value")
    return value


def exponent(value: Any) -> Any:
    """An exponent as it was meant: the float nearest to 1/3 stands for 1/3."""
    simple = Fraction(float(value)).limit_denominator(_LARGEST_DENOMINATOR)
    return mpq(simple if float(simple) == float(value) else float(value))


def eigenvalues(matrices: Any) -> Any:
    """Of the symmetric parts, with a column for each matrix of the stack, in ascending order."""
    stack = ((matrices + np.swapaxes(matrices, -1, -2)) / 2).reshape(-1, *matrices.shape[-2:])
    return np.stack([np.linalg.eigvalsh(stack[i]) for i in range(stack.shape[0])], axis=1)


def relative_entropy(edges: Edges) -> Operation:
    """x·log(x/y)."""
    return edges.continued_pair(lambda x, y: x * np.log(x / y), (), (math.inf, 0), is_concave=False)


def geometric_mean(weights: Array, edges: Edges) -> Operation:
    """Of each column, for exact weights that have a row for each entry and need not sum to 1."""

    def of_two(first: slice, second: slice) -> Operation:
        share = weights[first].sum(axis=0) / weights[first.start : second.stop].sum(axis=0)
        left, right = edges.numbers.array(share), edges.numbers.array(1 - share)
        return edges.continued_pair(
            lambda x, y: x**left * y**right, share.shape, (0, 0), is_concave=True
        )

    return _by_halves(of_two, 0, len(weights))


def _by_halves(of_two: Callable[[slice, slice], Operation], start: int, stop: int) -> Operation:
    """A mean of many rows from means of two, whose edges are simple."""
    if stop - start == 1:
        return lambda x: x[start]
    middle = (start + stop) // 2
    first, second = _by_halves(of_two, start, middle), _by_halves(of_two, middle, stop)
    combine = of_two(slice(start, middle), slice(middle, stop))
    return lambda x: combine(first(x), second(x))


def _fixed(operation: Operation) -> Rule:
    return lambda atom, edges: operation


def _spectral(rule: Rule) -> Rule:
    """The sum of a function over a matrix's eigenvalues."""

    def spectral(atom: Any, edges: Edges) -> Operation:
        operation = rule(atom, edges)
        return lambda matrix: operation(eigenvalues(matrix)).sum(axis=0)

    return spectral


def _log(atom: Any, edges: Edges) -> Operation:
    return edges.continued(np.log, -math.inf)


def _log1p(atom: Any, edges: Edges) -> Operation:
    log = _log(atom, edges)
    return lambda x: np.log1p(x) if np.all(plain(x) + 1 > edges.margin) else log(x + 1)


def _entropy(atom: Any, edges: Edges) -> Operation:
    return edges.continued(lambda x: -x * np.log(x), 0)


def _kl_divergence(atom: Any, edges: Edges) -> Operation:
    entropy = relative_entropy(edges)
    return lambda x, y: entropy(x, y) - x + y


def _power(atom: Any, edges: Edges) -> Operation:
    meant = exponent(atom.p.value)
    p = int(meant) if meant == int(meant) else edges.numbers.scalar(meant)
    if p < 1:
        return edges.continued(lambda x: x**p, 0 if p > 0 else math.inf)
    return (lambda x: x**p) if p == 1 or _is_plain(atom) else lambda x: np.maximum(x, 0) ** p


def _is_plain(power: Any) -> bool:
    """CVXPY takes an increasing power of a convex argument to be that of its positive part."""
    return _is_even(power) and (power.args[0].is_affine() or not power.args[0].is_convex())


def _is_even(power: Any) -> bool:
    """Whether CVXPY's solvers let a power take negative numbers, however p is written."""
    p = float(power.p.value)
    return p > 0 and p % 2 == 0 and (math.frexp(p)[0] == 0.5 or type(power).__name__ == "Power")


def _huber(atom: Any, edges: Edges) -> Operation:
    threshold = edges.numbers.scalar(float(known(atom.M)))

    def huber(x: Any) -> Any:
        near = np.minimum(size := abs(x), threshold)
        return near * (2 * size - near)

    return huber


def _scaled_huber(atom: Any, edges: Edges) -> Operation:
    """t·huber(x/t) is the largest 2s|x| − s²t for s up to the threshold, for t = 0 too."""
    threshold = edges.numbers.scalar(float(known(atom.M)))

    def scaled_huber(x: Any, t: Any) -> Any:
        is_near = abs(plain(x)) < threshold * plain(t)
        s = np.where(is_near, abs(plain(x)) / np.where(is_near, plain(t), 1), threshold)
        return abs(x) * (2 * s) - t * (s * s)

    return scaled_huber


def _log_sum_exp(x: Any) -> Any:
    top = plain(x).max(axis=0)
    return np.log(np.exp(x - top).sum(axis=0)) + top


def _lengths(x: Any) -> Any:
    return np.linalg.norm(x, axis=0)


def _p_norm(atom: Any, edges: Edges) -> Operation:
    meant = exponent(atom.original_p)
    p, root = edges.numbers.scalar(meant), edges.numbers.scalar(1 / meant)
    if p > 1:
        return _lengths if p == 2 else lambda x: np.linalg.norm(x, p, axis=0)
    limit = 1 if p > 0 else 0
    of_two = edges.continued_pair(
        lambda x, y: (x**p + y**p) ** root, (), (limit, limit), is_concave=True
    )
    return _by_halves(lambda *halves: of_two, 0, atom.args[0].size // atom.size)


def _geo_mean(atom: Any, edges: Edges) -> Operation:
    weights = np.array([[exponent(p)] for p in atom.p])
    mean, kept = geometric_mean(weights, edges), np.flatnonzero(atom._keep)
    return lambda x: mean(x[kept])


def _quad_over_lin(atom: Any, edges: Edges) -> Operation:
    if atom.args[1].is_constant() and atom.args[1].value > 0:
        return lambda x, y: (x * x).sum(axis=0) / y.ravel()
    ratio = edges.continued_pair(lambda x, y: x * x / y, (), (math.inf, 0), is_concave=False)
    return lambda x, y: np.maximum(ratio(_lengths(x), np.ravel(y)), 0)


def _largest(k: Any, count: int, numbers: Numbers) -> Array:
    """The weights on `count` ascending entries that sum the k largest; k may have a fraction."""
    return numbers.array(np.clip(float(k) - np.arange(count), 0, 1)[::-1])


def _sum_largest(atom: Any, edges: Edges) -> Operation:
    weights = _largest(atom.k, atom.args[0].size // atom.size, edges.numbers)
    return lambda x: weights @ np.sort(x, axis=0)


def _lambda_sum_largest(atom: Any, edges: Edges) -> Operation:
    weights = _largest(atom.k, atom.args[0].shape[-1], edges.numbers)
    return lambda matrix: weights @ eigenvalues(matrix)


def _dot_sort(x: Any, weights: Array) -> Any:
    padded = np.append(np.ravel(weights), np.zeros(x.size - weights.size))
    return np.sort(np.ravel(x)) @ np.sort(padded)


def _cumulative_max(atom: Any, edges: Edges) -> Operation:
    return lambda x: np.maximum.accumulate(np.ravel(x) if atom.axis is None else x, atom.axis or 0)


# These get the first argument as a matrix, with a column for each entry of the atom.
BY_COLUMNS: dict[str, Rule] = {
    "max": _fixed(lambda x: x.max(axis=0)),
    "min": _fixed(lambda x: x.min(axis=0)),
    "norm1": _fixed(lambda x: abs(x).sum(axis=0)),
    "norm_inf": _fixed(lambda x: abs(x).max(axis=0)),
    "log_sum_exp": _fixed(_log_sum_exp),
    "Pnorm": _p_norm,
    "PnormApprox": _p_norm,
    "GeoMean": _geo_mean,
    "GeoMeanApprox": _geo_mean,
    "quad_over_lin": _quad_over_lin,
    "sum_largest": _sum_largest,
    "QuadForm": _fixed(lambda x, matrix: (x * (matrix @ x)).sum(axis=0)),
}
RULES: dict[str, Rule] = BY_COLUMNS | {
    "abs": _fixed(abs),
    "exp": _fixed(np.exp),
    "logistic": _fixed(lambda x: np.logaddexp(0, x)),
    "xexp": _fixed(lambda x: x * np.exp(x)),
    "maximum": _fixed(lambda *values: functools.reduce(np.maximum, values)),
    "minimum": _fixed(lambda *values: functools.reduce(np.minimum, values)),
    "log": _log,
    "log1p": _log1p,
    "entr": _entropy,
    "rel_entr": lambda atom, edges: relative_entropy(edges),
    "kl_div": _kl_divergence,
    "Power": _power,
    "PowerApprox": _power,
    "huber": _huber,
    "huberperspective": _scaled_huber,
    "cummax": _cumulative_max,
    "dotsort": _fixed(_dot_sort),
    "sigma_max": _fixed(lambda matrix: np.linalg.norm(matrix, 2)),
    "normNuc": _fixed(lambda matrix: np.linalg.norm(matrix, "nuc")),
    "lambda_max": _fixed(lambda matrix: eigenvalues(matrix)[-1]),
    "lambda_sum_largest": _lambda_sum_largest,
    "log_det": _spectral(_log),
    "tr_inv": _spectral(lambda atom, edges: edges.continued(lambda x: 1 / x, math.inf)),
    "von_neumann_entr": _spectral(_entropy),
}


def settings(atom: Any) -> str:
    """All that the rule for an entrywise atom, or one by columns, reads beside the arguments."""
    data = (getattr(atom, name, None) for name in ("p", "original_p", "M", "k", "_keep"))
    values = [np.asarray(getattr(item, "value", item)).tolist() for item in data]
    return repr((values, rule_for(atom, RULES) is _power and _is_plain(atom)))


def domain(atom: Any) -> Iterator[Any]:
    """The constraints under which an atom is defined, as far as CVXPY's solvers impose them."""
    if (rule := rule_for(atom, RULES)) is None or (rule is _power and _is_even(atom)):
        return
    if isinstance(atom, GeoMean) and len(atom.w) == 1:  # which they take for that one entry
        return
    # A power above 1 of a convex argument is that of its positive part.
    yield from (constraint for constraint in atom._domain() if constraint.is_dcp())
    x, y = atom.args[0], atom.args[-1]
    if rule is _scaled_huber:
        yield y >= 0
    if isinstance(atom, cp.rel_entr | cp.kl_div | cp.quad_over_lin) and y.is_constant():
        is_zero = np.asarray(y.value == 0)
        if is_zero.any() and x.is_affine():
            yield cp.multiply(is_zero.astype(float), x) == 0


def schur_form(atom: Any) -> tuple[Any, list[Any]]:
    """`matrix_frac`, which is no function of eigenvalues, as a new variable for each column."""
    columns, matrix = atom.args
    columns = cp.reshape(columns, (matrix.shape[0], -1), order="F")
    heights = cp.Variable((1, columns.shape[1]))
    blocks = ((columns[:, [j]], heights[:, [j]]) for j in range(heights.size))
    cones = [cp.bmat([[matrix, column], [column.T, height]]) >> 0 for column, height in blocks]
    return cp.sum(heights), [*cones, matrix == matrix.T]
