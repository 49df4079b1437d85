"""CVXPY's constraints as the solver's, and the solver's multipliers as CVXPY's duals.

Each constraint puts a vector, its *entries*, into a cone. Its dual has a number for each entry,
and the Lagrangian is the objective minus their product.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._cvxpy.atoms import eigenvalues, exponent, geometric_mean, relative_entropy
from fastellipsoid._cvxpy.code import Code
from fastellipsoid._cvxpy.edges import Edges
from fastellipsoid._cvxpy.excess import ConeExcess, Excess
from fastellipsoid._cvxpy.linear_atoms import Operation, places, rule_for
from fastellipsoid._cvxpy.tracing import plain
from fastellipsoid._cvxpy.tree import Affine, Reader, Step


@dataclass(frozen=True)
class Cone:
    """A cone, as conditions on the entries.

    Attributes:
        zero, nonneg: The places of the entries that must be so.
        excess: Convex functions of the entries, which must not be positive.
        arrange: Turns the dual into what the constraint's `save_dual_value` takes.
    """

    arrange: Callable[[Array], Any]
    zero: Array = field(default_factory=lambda: np.zeros(0, int))
    nonneg: Array = field(default_factory=lambda: np.zeros(0, int))
    excess: Operation | None = None


def _places_of(constraint: Any) -> list[Array]:
    """For each argument, where its entries are among those of all."""
    starts = np.cumsum([0] + [arg.size for arg in constraint.args])
    return [places(arg.shape) + at for arg, at in zip(constraint.args, starts, strict=False)]


def _second_order(constraint: Any, edges: Edges) -> Cone:
    t, x = _places_of(constraint)
    x = (x.T if constraint.axis == 1 else x).reshape(-1, t.size)
    return Cone(
        arrange=lambda dual: dual[np.vstack([t, x]).T].ravel(),
        excess=lambda entries: np.linalg.norm(entries[x], axis=0) - entries[t],
    )


def _semidefinite(constraint: Any, edges: Edges) -> Cone:
    (index,) = _places_of(constraint)
    return Cone(lambda dual: dual[index], excess=lambda entries: -eigenvalues(entries[index])[0])


def _exponential(constraint: Any, edges: Edges) -> Cone:
    x, y, z = (index.ravel("F") for index in _places_of(constraint))
    entropy = relative_entropy(edges)
    return Cone(
        arrange=lambda dual: dual[np.column_stack([x, y, z])].ravel(),
        nonneg=np.append(y, z),
        excess=lambda entries: entries[x] + entropy(entries[y], entries[z]),
    )


def _power(bases: Array, z: Array, weights: Array, edges: Edges) -> Cone:
    """|z| is at most the weighted geometric mean of its column of bases."""
    mean = geometric_mean(weights, edges)
    return Cone(
        arrange=lambda dual: dual[np.vstack([bases, z])],
        nonneg=bases.ravel(),
        excess=lambda entries: abs(entries[z]) - mean(entries[bases]),
    )


def _power_3d(constraint: Any, edges: Edges) -> Cone:
    x, y, z = (index.ravel("F") for index in _places_of(constraint))
    alpha = np.array(list(map(exponent, np.ravel(constraint.alpha.value, "F"))))
    return _power(np.vstack([x, y]), z, np.vstack([alpha, 1 - alpha]), edges)


def _power_nd(constraint: Any, edges: Edges) -> Cone:
    bases, z = _places_of(constraint)
    weights = np.vectorize(exponent, [object])(constraint.alpha.value)
    bases, weights = ((a.T if constraint.axis else a).reshape(-1, z.size) for a in (bases, weights))
    return _power(bases, z.ravel(), weights, edges)


_CONES = {
    "SOC": _second_order,
    "PSD": _semidefinite,
    "ExpCone": _exponential,
    "PowCone3D": _power_3d,
    "PowCone3DApprox": _power_3d,
    "PowConeND": _power_nd,
}
# The sign that makes each one's `expr` its entries, and whether they are to be zero.
_COMPARISONS = {
    "Inequality": (-1, False),
    "NonPos": (-1, False),
    "NonNeg": (1, False),
    "Equality": (-1, True),
    "Zero": (-1, True),
}


class Condition:
    """One constraint of a model, read into the coordinates."""

    def __init__(self, constraint: Any, reader: Reader) -> None:
        self.constraint, self.numbers = constraint, reader.numbers
        self.entries: Affine | Step
        if rule := rule_for(constraint, _CONES):
            flattened = [cp.vec(arg, order="C") for arg in constraint.args]
            self.entries = reader.affine(cp.hstack(flattened))
            self.cone = rule(constraint, reader.edges)
        elif comparison := rule_for(constraint, _COMPARISONS):
            sign, is_equality = comparison
            entries = constraint.expr if sign > 0 else -constraint.expr
            self.entries = reader.affine(entries) if is_equality else reader.read(entries)
            self.cone = _entrywise(entries.shape, is_equality, isinstance(self.entries, Affine))
        else:
            raise cp.SolverError(
                f"fastellipsoid lacks constraints of the kind {type(constraint).__name__}"
            )

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.entries.shape)

    def rows(self, n: int) -> tuple[Array, Array, Array, Array]:
        """The places of the entries that are limited linearly, with the exact A, lb and ub."""
        index = np.append(self.cone.zero, self.cone.nonneg)
        if not isinstance(self.entries, Affine):
            return index, np.zeros((0, n)), np.zeros(0), np.zeros(0)
        matrix, offset = (part[index] for part in self.entries.matrix(n))
        is_equality = np.arange(len(index)) < len(self.cone.zero)
        return index, matrix, -offset, np.where(is_equality, -offset, math.inf)

    def excess(self, n: int) -> Excess | None:
        """The nonlinear part, if there is one."""
        name = str(self.constraint)
        if isinstance(self.entries, Step):
            violations = Step(_violations, [self.entries], self.entries.shape)
            return Excess(Code(violations, n, self.numbers), self.numbers, name)
        if self.cone.excess is None or self.size == 0:
            return None
        return ConeExcess(self.cone.excess, *self.entries.matrix(n), self.numbers, name)


def _violations(entries: Any) -> Any:
    """A limit of infinity binds nothing."""
    is_free = plain(entries) == math.inf
    return np.where(is_free, -1, -entries) if np.any(is_free) else -entries


def _entrywise(shape: tuple[int, ...], is_equality: bool, is_affine: bool) -> Cone:
    def arrange(dual: Array) -> Any:
        return dual.reshape(shape) if shape else float(dual[0])

    index = np.arange(math.prod(shape) if is_affine else 0)
    return Cone(arrange, zero=index) if is_equality else Cone(arrange, nonneg=index)
