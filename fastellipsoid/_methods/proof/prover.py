"""From a log of cuts to a certificate, for any method that asks an oracle."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._core.result import Result, Status
from fastellipsoid._methods.proof.certificate import Certificate
from fastellipsoid._methods.proof.cuts import Cuts, linear_cuts, logged_cuts
from fastellipsoid._methods.proof.log import CutLog
from fastellipsoid._methods.proof.report import assemble, for_whole_space, if_it_proves, is_proved
from fastellipsoid._methods.proof.weights import find_weights
from fastellipsoid._problem.oracle import Oracle
from fastellipsoid._problem.problem import Problem
from fastellipsoid._run.deadline import Deadline

_MOST_BYTES = 64 * 2**20
_TILTS = ((0,), (2.0**-10, -(2.0**-10)), (2.0**-20, -(2.0**-20)))


def capacity(n: int, numbers: Numbers) -> int:
    """How many cuts a log holds: those of about two digits, if they fit, and at least 6(n + 2)."""
    number_bytes = 100 + numbers.bits // 8 if numbers.wide else 8
    wanted = max(8 * n * n, 1024 if numbers.wide else 8192)
    return max(min(wanted, _MOST_BYTES // ((2 * n + 6) * number_bytes)), 6 * (n + 2))


class Prover(CutLog):
    """A log that can weigh its cuts. Use it inside the context of the oracle's numbers.

    When full, it keeps the newest cuts, and those that prove the best bound in the ball that is
    searched. So the bound that it can prove never falls.
    """

    def __init__(
        self, problem: Problem, oracle: Oracle, radius: Callable[[], Real], deadline: Deadline
    ) -> None:
        """`radius()` is that of the ball about x0 which is being searched."""
        n = len(problem.x0)
        super().__init__(capacity(n, oracle.numbers), n, oracle.numbers)
        self.problem, self.oracle, self.radius, self.deadline = problem, oracle, radius, deadline
        self.x0 = oracle.numbers.array(problem.x0)

    def certify(self, best: Array | None, radius: Real) -> Certificate:
        """The best certificate for a ball about x0. `best` is a feasible point, if one is known."""
        return if_it_proves(self._certificate(*self._weigh(best, radius), radius))

    def certify_result(self, result: Result, gap: Real) -> Certificate:
        """The certificate for the result of a solve that accepts this gap."""
        if result.status == Status.NOT_CONVEX:
            self.count = 0
        certificate = self.certify(result.x if result.fun < math.inf else None, result.radius)
        if is_proved(result) and gap > 0 and not self.oracle.space.is_scaled:
            certificate = self._sharpened(certificate, result, gap)
        return certificate

    def support(self) -> Array:
        """The logged cuts that prove the best bound in the ball that is searched."""
        indices = self._weigh(self._best(), self.radius())[1]
        return indices[indices < self.count]

    def make_room(self) -> None:
        newest = np.arange(self.count - self.capacity // 3, self.count)
        kept = np.concatenate([np.arange(self.pinned), self.support(), newest])
        self.keep(np.unique(kept))

    def pin(self) -> None:
        radius = self.radius()
        tables, indices, weights = self._weigh(self._best(), radius)
        if self._certificate(tables, indices, weights, radius).verify() > -math.inf:
            self.keep(indices[indices < self.count])
            self.pinned = self.count

    def _best(self) -> Array | None:
        return self.oracle.best if self.oracle.best_value < math.inf else None

    def _tables(self) -> list[Cuts]:
        problem, oracle = self.problem, self.oracle
        return [
            logged_cuts(self, problem, oracle, slice(self.count)),
            *linear_cuts(problem, oracle.numbers),
        ]

    def _weigh(self, best: Array | None, radius: Real) -> tuple[list[Cuts], Array, Array]:
        with np.errstate(all="ignore"):
            tables, numbers = self._tables(), self.oracle.numbers
            if not self.oracle.space.is_scaled:
                return tables, *find_weights(tables, self.x0, radius, best, numbers, self.deadline)
            # A ball of the solver's choosing is round only in its units.
            ball, moves = self.oracle.ball, self.oracle.space.moves
            units = np.where(moves > 0, moves, 1)
            scaled = [_in_units(table, units) for table in tables]
            radius = ball.radius * (2 * math.sqrt(len(units)))
            best = None if best is None else best / units
            return tables, *find_weights(
                scaled, ball.center / units, radius, best, numbers, self.deadline
            )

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
                found = [
                    find_weights(tables, x, radius, x, numbers, self.deadline, tilt)
                    for tilt in tilts
                ]
            indices = np.unique(np.concatenate([members for members, _ in found]))
            weights = numbers.zeros(len(indices))
            for members, shares in found:
                weights[np.searchsorted(indices, members)] += shares / len(found)
            rival = self._certificate(tables, indices, weights, result.radius)
            if rival.is_objective.any() and (rival_bound := rival.verify()) > bound:
                certificate, bound = rival, rival_bound
            if result.fun - bound <= target or self.deadline.has_passed():
                break
        return certificate

    def _certificate(
        self, tables: list[Cuts], indices: Array, weights: Array, radius: Real
    ) -> Certificate:
        numbers = self.oracle.numbers
        certificate = assemble(tables, indices, weights, self.x0, radius, numbers)
        if not self.oracle.space.is_scaled:
            return certificate
        accuracies = numbers.zeros(len(indices)) + numbers.eps
        return for_whole_space(certificate, abs(certificate.subgradients), accuracies, numbers)


def _in_units(cuts: Cuts, units: Array) -> Cuts:
    scaled = {"points": cuts.points / units, "subgradients": cuts.subgradients * units}
    return dataclasses.replace(cuts, **scaled, slope_errors=0 * cuts.slope_errors)
