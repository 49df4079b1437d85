"""From a log of cuts to a certificate, for any method that asks an oracle."""

import dataclasses
import math

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._core.result import Result, Status
from fastellipsoid._methods.proof.certificate import Certificate
from fastellipsoid._methods.proof.cuts import Cuts, linear_cuts, logged_cuts
from fastellipsoid._methods.proof.log import CutLog
from fastellipsoid._methods.proof.report import assemble, for_whole_space, if_it_proves, is_proved
from fastellipsoid._methods.proof.weights import find_weights
from fastellipsoid._methods.region import Region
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

    def __init__(self, region: Region, deadline: Deadline) -> None:
        super().__init__(capacity(n := len(region.x0), region.numbers), n, region.numbers)
        self.region, self.deadline, self.problem = region, deadline, region.problem
        self.oracle, self.x0 = region.oracle, region.x0

    def radius(self) -> Real:
        """That of the ball about x0 which is being searched."""
        region = self.region
        return region.radius if region.given else region.radius_about_x0(self.oracle.best)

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

    @np.errstate(all="ignore")
    def _weigh(
        self, best: Array | None, radius: Real, center: Array | None = None, tilt: Real = 0
    ) -> tuple[list[Cuts], Array, Array]:
        """The cuts, and `find_weights` for them, in a ball about x0 or about another centre."""
        oracle, center = self.oracle, self.x0 if center is None else center
        logged = logged_cuts(self, self.problem, oracle, slice(self.count))
        tables = seen = [logged, linear_cuts(self.problem, oracle.numbers)]
        if oracle.space.is_scaled:  # a ball of the solver's choosing is round only in its units
            units = np.where(oracle.space.moves > 0, oracle.space.moves, 1)
            seen, center = [_in_units(table, units) for table in tables], oracle.ball.center / units
            radius = oracle.ball.radius * (2 * math.sqrt(len(units)))
            best = None if best is None else best / units
        found = find_weights(seen, center, radius, best, oracle.numbers, self.deadline, tilt)
        return tables, *found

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
            found = [self._weigh(x, radius, x, tilt) for tilt in tilts]
            tables, members, shares = zip(*found, strict=True)
            indices, places = np.unique(np.concatenate(members), return_inverse=True)
            weights = numbers.zeros(len(indices))
            np.add.at(weights, places, np.concatenate(shares) / len(tilts))
            rival = self._certificate(tables[0], indices, weights, result.radius)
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
