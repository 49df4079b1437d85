"""From a log of cuts to a certificate, for any method that asks an oracle."""

import dataclasses
import math
from typing import Any

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers, Real, brief
from fastellipsoid._core.result import Result, Status
from fastellipsoid._methods.proof.certificate import Certificate, row_multipliers
from fastellipsoid._methods.proof.cuts import Cuts, gathered, linear_cuts, logged_cuts
from fastellipsoid._methods.proof.log import CutLog
from fastellipsoid._methods.proof.weights import find_weights
from fastellipsoid._problem.linear import LinearConstraint
from fastellipsoid._problem.oracle import Oracle
from fastellipsoid._problem.problem import Problem
from fastellipsoid._problem.user.range_constraint import RangeConstraint
from fastellipsoid._run.gap import accepted_gap

_MOST_BYTES = 64 * 2**20
_PROMISED = 10  # a certificate is expected within this many times the gap asked for
_TILTS = ((0,), (2.0**-10, -(2.0**-10)), (2.0**-20, -(2.0**-20)))


def capacity(n: int, numbers: Numbers) -> int:
    """How many cuts a log holds: those of about two digits, if they fit, and at least 6(n + 2)."""
    number_bytes = 100 + numbers.bits // 8 if numbers.wide else 8
    wanted = max(8 * n * n, 1024 if numbers.wide else 8192)
    return max(min(wanted, _MOST_BYTES // ((2 * n + 6) * number_bytes)), 6 * (n + 2))


class Prover(CutLog):
    """A log that can weigh its cuts. Use it inside the context of the oracle's numbers.

    When full, it keeps the newest cuts, and those that prove the best bound in the oracle's ball,
    whose radius must be set. So the bound that it can prove never falls.
    """

    def __init__(self, problem: Problem, oracle: Oracle) -> None:
        n = len(problem.x0)
        super().__init__(capacity(n, oracle.numbers), n, oracle.numbers)
        self.problem, self.oracle = problem, oracle

    def certify(self, best: Array | None, radius: Real) -> Certificate:
        """The best certificate for a ball about x0. `best` is a feasible point, if one is known."""
        tables, indices, weights = self._weigh(best, radius)
        certificate = self._certificate(tables, indices, weights, radius)
        if certificate.is_objective.any() or certificate.verify() == math.inf:
            return certificate
        return self._certificate(tables, indices[:0], weights[:0], radius)

    def attach(self, result: Result, tol: Real) -> Result:
        """The result, with its certificate and multipliers."""
        if result.status == Status.NOT_CONVEX:
            self.count = 0
        certificate = self.certify(result.x if result.fun < math.inf else None, result.radius)
        if result.status == Status.INFEASIBLE and certificate.verify() < math.inf:
            certificate = self.certify(None, self.pinned_radius or result.radius)
        if result.status in (Status.OPTIMAL, Status.CONVERGED) and tol > 0:
            certificate = self._sharpened(certificate, result, accepted_gap(tol, result.fun))
        return dataclasses.replace(
            result,
            message=result.message + _shortfall(result, certificate, tol),
            certificate=certificate,
            multipliers=[
                self._multiplier(certificate, index, result.x)
                for index in range(len(self.problem.constraints))
            ],
        )

    def make_room(self) -> None:
        _, indices, _ = self._weigh(self._best(), self.oracle.ball.radius)
        newest = np.arange(self.count - self.capacity // 3, self.count)
        kept = np.concatenate([np.arange(self.pinned), indices[indices < self.count], newest])
        self.keep(np.unique(kept))

    def pin(self) -> None:
        radius = self.oracle.ball.radius
        tables, indices, weights = self._weigh(self._best(), radius)
        # In a vast ball, rounding may hide a proof of infeasibility that the last one gave.
        if self._certificate(tables, indices, weights, radius).verify() > -math.inf:
            self.keep(indices[indices < self.count])
            self.pinned, self.pinned_radius = self.count, radius

    def _best(self) -> Array | None:
        return self.oracle.best if self.oracle.best_value < math.inf else None

    def _tables(self) -> list[Cuts]:
        problem, oracle = self.problem, self.oracle
        return [logged_cuts(self, problem, oracle), *linear_cuts(problem, oracle.numbers)]

    def _weigh(self, best: Array | None, radius: Real) -> tuple[list[Cuts], Array, Array]:
        with np.errstate(all="ignore"):
            tables, oracle = self._tables(), self.oracle
            return tables, *find_weights(tables, oracle.ball.center, radius, best, oracle.numbers)

    def _sharpened(self, certificate: Certificate, result: Result, target: Real) -> Certificate:
        """Where rounding over a large ball spoils a certificate, one that confines the minimisers.

        Its cuts are weighed in a ball about the answer, small enough for rounding not to matter.
        If too few get a weight to span the space, two opposite tilts bring in more, and cancel.
        """
        bound, x, numbers = certificate.verify(), result.x, self.oracle.numbers
        if not target < result.fun - bound < math.inf:
            return certificate
        radius = result.radius * (target / (result.fun - bound))
        for tilts in _TILTS:
            with np.errstate(all="ignore"):
                tables = self._tables()
                found = [find_weights(tables, x, radius, x, numbers, tilt) for tilt in tilts]
            indices = np.unique(np.concatenate([members for members, _ in found]))
            weights = numbers.zeros(len(indices))
            for members, shares in found:
                weights[np.searchsorted(indices, members)] += shares / len(found)
            rival = self._certificate(tables, indices, weights, result.radius)
            if rival.is_objective.any() and (rival_bound := rival.verify()) > bound:
                certificate, bound = rival, rival_bound
            if result.fun - bound <= target:
                break
        return certificate

    def _certificate(
        self, tables: list[Cuts], indices: Array, weights: Array, radius: Real
    ) -> Certificate:
        numbers = self.oracle.numbers
        columns = {
            name: column if column.dtype.kind == "i" else numbers.array(column)
            for name, column in gathered(tables, indices).items()
        }
        x0, radius = self.oracle.ball.center.copy(), numbers.scalar(radius)
        return Certificate(**columns, weights=numbers.array(weights), x0=x0, radius=radius)

    def _multiplier(self, certificate: Certificate, index: int, x: Array) -> Any:
        constraint, numbers = self.problem.constraints[index], self.oracle.numbers
        if isinstance(constraint, LinearConstraint):
            return row_multipliers(certificate, index, len(constraint.A))
        own = certificate.sources == index
        if isinstance(code := constraint.codes[0], RangeConstraint):
            shares = code.multipliers(certificate.points[own], certificate.weights[own], x)
            return numbers.array(shares) if len(shares) > 1 else numbers.scalar(shares[0])
        return numbers.scalar(certificate.weights[own].sum())


def _shortfall(result: Result, certificate: Certificate, tol: Real) -> str:
    """A sentence for the message, if the certificate proves much less than the status says."""
    advice = "A smaller radius or a higher precision may mend that."
    if result.status == Status.INFEASIBLE and certificate.verify() < math.inf:
        return f" Rounding keeps the certificate from proving it. {advice}"
    if certificate.radius < result.radius:
        return f" The certificate proves it within {brief(certificate.radius, 6)} of x0."
    if result.status == Status.OPTIMAL and tol > 0:
        gap = result.fun - certificate.verify()
        if gap > _PROMISED * accepted_gap(tol, result.fun):
            return f" The certificate proves a gap of only {brief(gap)}. {advice}"
    return ""
