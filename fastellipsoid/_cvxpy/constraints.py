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

from fastellipsoid._autodiff.operands import places, places_among
from fastellipsoid._core.numbers import Array
from fastellipsoid._cvxpy.atoms import eigenvalues, exponent, geometric_mean, relative_entropy
from fastellipsoid._cvxpy.edges import Edges, Operation
from fastellipsoid._cvxpy.forms import ZERO, Form, joined
from fastellipsoid._cvxpy.linear_atoms import rule_for
from fastellipsoid._cvxpy.tree import Reader


@dataclass(frozen=True)
class Cone:
    """A cone, as conditions on the entries.

    Attributes:
        linear: The places of the entries that must not be negative, or with `is_zero`, be zero.
        excess: Convex functions of the entries, which must not be positive.
        arrange: Turns the dual into what the constraint's `save_dual_value` takes.
    """

    arrange: Callable[[Array], Any]
    linear: Array = field(default_factory=lambda: np.zeros(0, int))
    is_zero: bool = False
    excess: Operation | None = None


def _second_order(constraint: Any, edges: Edges) -> Cone:
    t, x = places_among(constraint.args)
    x = (x.T if constraint.axis == 1 else x).reshape(-1, t.size)
    return Cone(
        arrange=lambda dual: dual[np.vstack([t, x]).T].ravel(),
        excess=lambda entries: np.linalg.norm(entries[x], axis=0) - entries[t],
    )


def _semidefinite(constraint: Any, edges: Edges) -> Cone:
    (index,) = places_among(constraint.args)
    return Cone(lambda dual: dual[index], excess=lambda entries: -eigenvalues(entries[index])[0])


def _exponential(constraint: Any, edges: Edges) -> Cone:
    x, y, z = (index.ravel("F") for index in places_among(constraint.args))
    entropy = relative_entropy(edges)
    return Cone(
        arrange=lambda dual: dual[np.column_stack([x, y, z])].ravel(),
        linear=np.append(y, z),
        excess=lambda entries: entries[x] + entropy(entries[y], entries[z]),
    )


def _power(bases: Array, z: Array, weights: Array, edges: Edges) -> Cone:
    """|z| is at most the weighted geometric mean of its column of bases."""
    mean = geometric_mean(weights, edges)
    return Cone(
        arrange=lambda dual: dual[np.vstack([bases, z])],
        linear=bases.ravel(),
        excess=lambda entries: abs(entries[z]) - mean(entries[bases]),
    )


def _power_3d(constraint: Any, edges: Edges) -> Cone:
    x, y, z = (index.ravel("F") for index in places_among(constraint.args))
    alpha = np.array(list(map(exponent, np.ravel(constraint.alpha.value, "F"))))
    return _power(np.vstack([x, y]), z, np.vstack([alpha, 1 - alpha]), edges)


def _power_nd(constraint: Any, edges: Edges) -> Cone:
    bases, z = places_among(constraint.args)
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
        self.constraint = constraint
        if rule := rule_for(constraint, _CONES):
            self.entries = joined(list(map(reader.affine, constraint.args)))
            self.cone = rule(constraint, reader.edges)
        elif comparison := rule_for(constraint, _COMPARISONS):
            sign, is_zero = comparison
            form = (reader.affine if is_zero else reader.read)(constraint.expr)
            self.entries, shape = form.combined(places((form.size, 1)), sign), form.shape
            self.cone = Cone(
                arrange=lambda dual: dual.reshape(shape) if shape else float(dual[0]),
                linear=np.arange(form.size * form.is_affine),
                is_zero=is_zero,
            )
        else:
            raise cp.SolverError(
                f"fastellipsoid lacks constraints of the kind {type(constraint).__name__}"
            )
        self.rows, is_cone = self.entries.take(self.cone.linear), self.cone.excess is not None
        self.is_nonlinear = self.entries.size > 0 and (is_cone or not self.entries.is_affine)

    @property
    def violations(self) -> Form:
        """Minus the entries of an inequality. A limit of infinity binds nothing."""
        index = np.where(self.entries.offset == math.inf, ZERO, places(self.entries.shape))
        return self.entries.combined(index[:, None], -1)
