"""The one check: from a method's weights on cuts to a bound, or to no feasible point.

If the weighted subgradients cancel, Σ λₜ·gₜ = 0, the weighted sum of the cuts is a constant that
bounds the objective everywhere. In floating point they must cancel *variable by variable*, each to
a few roundings of its own terms. That test has no ball in it, and no units.
"""

import math
from typing import Any

import numpy as np

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.vectors import norm
from fastellipsoid._methods.proof.balance import balanced
from fastellipsoid._methods.proof.bundle import Bundle
from fastellipsoid._methods.region import Region
from fastellipsoid._problem.noise.allowance import cancelling_error, slope_error

_MOST_CORRECTIONS = 3
_DEARER = 1.05  # a proof with no hidden terms is preferred, unless its slack is this much larger
_SHORT_SLOPE = 1 / 4  # of its allowance, which is the most that one rounding moves an entry
_DROWNED = 1e-4  # of the objective's slope: a hundred times the usual doubt in a difference
_DATA_ROUNDINGS = 2**16  # by which an equality may be off: data such as P − I lose digits
_CLOSE = 1 / 8  # of the allowance: weights that cancel so well leave room for a certificate
# Far out, rounding can hide a slope along which the function falls without end. So weights whose
# cancellation hides more than this share of the value give no bound.
_TRUSTED = 1e-3


class Proof:
    """Weights on some cuts, and what they show.

    Attributes:
        cuts: A copy of those cuts.
        weights: Positive. The objective's sum to 1, if there are any.
        resultant: Σ λₜ·gₜ along the equalities, which `cancels` if it is within `allowance`.
        terms: Those of each subgradient. Unless it `is_plain`, cancelling within the `visible`
            allowance, they include the terms that may have cancelled out of sight.
        slack: How far the weighted cuts can fall below their ceilings, anywhere in the ball.
        sway: If some subgradients come from differences, the slope that the weighted cuts may
            really have, along each free variable. `slack` leaves that out.
        trusted: And it leaves out so much of the cuts' errors, if their `doubt` is below 1.
    """

    def __init__(self, cuts: Bundle, weights: Array, region: Region, may_hide: bool) -> None:
        """With `may_hide`, the objective's terms that cancel out of sight earn an allowance."""
        self.cuts, self.region, self.is_objective = cuts, region, cuts.sources == cuts.objective
        self.weights, self.may_hide = weights, may_hide
        self.weigh()

    def along(self, rows: Array, is_magnitude: bool = False) -> Array:
        """The weighted sum of these rows, with respect to the free variables."""
        return self.region.plane.reduced((rows * self.weights[:, None]).sum(axis=0), is_magnitude)

    @np.errstate(all="ignore")
    def weigh(self) -> None:
        """Sum the cuts as they now stand."""
        cuts, weights, ball = self.cuts, self.weights, self.region.oracle.ball
        oracle, self.terms = self.region.oracle, cuts.terms
        self.resultant = self.along(cuts.subgradients)
        excess = self._excess()
        self.is_plain, self.visible = self.cancels, self.allowance
        if not self.cancels and self.may_hide and oracle.hides_terms:
            self.terms = cuts.terms.copy()
            self.terms[self.is_objective] = oracle.hidden.widened(cuts.terms[self.is_objective])
            excess = self._excess()
        slacks = cuts.slacks
        if cuts.value < math.inf and cuts.value_error < math.inf and self.is_objective.any():
            slacks = np.maximum(slacks, 0)  # a cut above its function earns no credit for that
        # To cancel, each cut turns about its own point. `errors` allows for a part of that.
        usual = cuts.terms * slope_error(cuts.accuracies)[:, None]
        turns = (self.leeways * min(excess, 1) - usual) * abs(cuts.center - cuts.points)
        errors = cuts.errors + np.maximum(turns.sum(axis=1), 0)
        self.slack = (weights * (slacks + cuts.doubt * errors)).sum()
        self.trusted = (1 - cuts.doubt) * (weights * errors).sum() if cuts.doubt < 1 else 0
        if not self.cancels:
            offset = (cuts.center - ball.center)[self.region.plane.free]
            reach = ball.radius * (norm(self.resultant) + norm(self.allowance))
            self.slack += (self.resultant[: len(offset)] * offset).sum() + reach
        functions = [oracle.functions[source] for source in set(cuts.sources.tolist())]
        self.sway = np.zeros(len(self.allowance))
        if self.cancels and any(function.is_differenced for function in functions):
            self.sway = abs(self.resultant) + self.allowance
        elif self.cancels and any(
            part.has_short_slopes and not part.is_differenced for part in oracle.functions
        ):
            sway = abs(self.resultant) + _SHORT_SLOPE * self.allowance
            self.slack += self._fall_if_confined(sway)
        if self.slack != self.slack:
            self.slack = ball.radius + math.inf

    def spread(self) -> Array:
        """How far the cuts' points are from the centre, on average."""
        weights = self.weights * (self.cuts.rows < 0)
        return weights.dot(abs(self.cuts.points - self.cuts.center)) / (weights.sum() or 1)

    def fall(self, reaches: Any = math.inf) -> Real:
        """What `slack` leaves out, given how far a minimiser can be along each variable."""
        cuts, region, is_seen = self.cuts, self.region, self.sway > 0
        if not is_seen.any():
            return self.trusted
        ball = region.oracle.ball
        radius = math.inf if region.given is None else ball.radius
        reaches = np.minimum(reaches, abs(cuts.center - ball.center) + radius)[region.plane.free]
        in_box = (self.sway[is_seen] * reaches[is_seen]).sum()
        return self.trusted + min(in_box, self._fall_if_confined(self.sway))

    def _fall_if_confined(self, sway: Array) -> Real:
        """What so much slope can cost, if these cuts alone confine the minimisers, as in
        `WeightedSum.least_if_confined`."""
        cuts, is_seen = self.cuts, sway > 0
        rows = self.region.plane.reduced(cuts.subgradients)
        rows = ((rows * self.weights[:, None])[:, is_seen] / sway[is_seen]).astype(float)
        if len(rows) < rows.shape[1] or not is_seen.any() or not np.isfinite(rows).all():
            return math.inf if is_seen.any() else 0
        margin = np.linalg.svd(rows, compute_uv=False)[-1] / math.sqrt(rows.shape[1]) - 2
        room = (self.weights * (abs(cuts.slacks) + cuts.errors)).sum()
        return 2 * room / margin if margin > 0 else math.inf

    def _excess(self) -> Real:
        """The largest share of its allowance that an entry of the resultant takes."""
        shares = cancelling_error(self.cuts.accuracies, self.region.numbers.eps)
        self.leeways = self.terms * shares[:, None]
        self.allowance = self.along(self.leeways, True)
        excess = (abs(self.resultant) / np.where(self.allowance > 0, self.allowance, 1)).max()
        self.cancels = bool(excess <= 1 and norm(self.allowance) < math.inf)
        return excess

    def drowns_objective(self) -> bool:
        """Whether the constraints have such weights that the objective's slope counts for little
        beside the doubt in theirs, as those do which leave no inside."""
        own, magnitudes = self.is_objective[:, None], abs(self.cuts.subgradients)
        slopes, pull = (self.along(magnitudes * part, True) for part in (own, ~own))
        doubts = self.along(self.leeways * ~own, True)
        return bool(pull.any() and (np.minimum(doubts / _DROWNED, pull / 16) >= slopes).all())

    def proves_infeasible(self) -> bool:
        """Whether no point of the ball meets the constraints."""
        if not self.slack < 0 or self.is_objective.any():
            return False
        return bool(self.slack < -self.fall() - self._doubt_in_equalities())

    def _doubt_in_equalities(self) -> Real:
        """What the last digits of their data are worth, which nearly dependent rows magnify."""
        numbers, (matrix, low, high) = self.region.numbers, self.region.problem.linear()
        weights = self.linear_weights().sum(axis=0)[: len(low)] * (low == high)
        rows, limits = (abs(numbers.array(part[weights > 0])) for part in (matrix, low))
        # The centre may be 0, so a variable is as large as it takes to meet a limit alone.
        ratios = limits[:, None] / np.where(rows > 0, rows, 1)
        sizes = np.where((rows > 0) & (ratios > 0), ratios, math.inf).min(axis=0, initial=math.inf)
        sizes = np.maximum(abs(self.cuts.center), np.where(sizes < math.inf, sizes, 0))
        return _DATA_ROUNDINGS * numbers.eps * (weights[weights > 0] * rows.dot(sizes)).sum()

    def linear_weights(self) -> Array:
        """Those of the problem's `limits`."""
        bundle, weights, region = self.cuts, self.weights, self.region
        oracle, (low, high) = region.oracle, region.faces.problem.limits()
        table, count = region.numbers.zeros((2, len(low))), len(low) - len(region.x0)
        for t in np.flatnonzero((bundle.sources > 0) & (bundle.sources < oracle.screens)):
            row, is_bound = bundle.rows[t], oracle.functions[bundle.sources[t]] is oracle.box
            place = count + row if is_bound else oracle.linear_rows[row]
            table[(bundle.sides[t] + 1) // 2, place] += weights[t]
        if region.equalities.exist:
            resultant = (bundle.subgradients * weights[:, None]).sum(axis=0)
            net = np.concatenate(region.plane.multipliers(resultant))
            table[:, (low == high) | (np.arange(len(low)) >= count)] += np.maximum([-net, net], 0)
        if region.faces.rays:
            net = region.faces.restore_signs(table[1] - table[0])
            table = np.maximum([-net, net], 0 * net)
        return table

    def clear_radius(self) -> Real:
        """With no cut of the objective: no point this near x0 meets the constraints."""
        cuts, free = self.cuts, self.region.plane.free
        offset = (self.region.x0 - cuts.center)[free]
        height = (self.resultant[: len(free)] * offset).sum() - norm(self.allowance) * norm(offset)
        height -= (self.weights * (cuts.slacks + cuts.errors)).sum()
        return height / (norm(self.resultant) + norm(self.allowance)) if height > 0 else 0 * height

    def estimate(self) -> Real:
        """The bound, if no slope hides in the rounding."""
        return self.cuts.value - self.slack if self.is_objective.any() else -math.inf

    def bound(self, scale: Real) -> Real:
        """No feasible point of the ball has a lower value. `scale` is the size of the values."""
        hidden = ((self.leeways * abs(self.cuts.center)).sum(axis=1) * self.weights).sum()
        is_trusted = self.region.given is not None or self.sway.any() or hidden <= _TRUSTED * scale
        return self.estimate() if is_trusted else -math.inf

    def leans_on_ball(self) -> bool:
        """Whether it would fail in a larger ball."""
        return not self.cancels or bool((self.cuts.sources == 0).any())


@np.errstate(all="ignore")
def check(bundle: Bundle, weights: Array, region: Region, may_hide: bool = False) -> Proof | None:
    """What weights on a bundle prove, once they are corrected to cancel as well as they can."""
    weights = weights[: bundle.count]
    if not (first := proof_of(bundle, weights, region, may_hide)):
        return None
    proof = _refined(bundle, weights, first, is_plain=True)
    # Cancelling the rounding of hidden terms as well can take cuts from far away.
    is_dear = proof.slack > _DEARER * (first.weights * first.cuts.slacks).sum()
    if is_dear and (first.allowance > first.visible).any():
        rival = _refined(bundle, weights, first, is_plain=False)
        proof = rival if _DEARER * rival.slack < proof.slack else proof
    return proof


def _refined(bundle: Bundle, weights: Array, first: Proof, is_plain: bool) -> Proof:
    """The proof after corrections that aim well within the visible allowance, or the whole one."""
    proof = first
    for _ in range(_MOST_CORRECTIONS):
        allowance = proof.visible if is_plain else proof.allowance
        if (abs(proof.resultant) <= _CLOSE * allowance).all():
            break
        held, weights = weights > 0, _corrected(bundle, weights, proof, allowance)
        if not (corrected := proof_of(bundle, weights, first.region, first.may_hide)):
            return first
        proof = corrected
        if (held == (weights > 0)).all():
            break  # and so are the allowances, beside which it has done its best
    is_worse = proof.slack > first.slack and not (proof.is_plain and first.cancels)
    return first if is_worse or first.is_objective.any() != proof.is_objective.any() else proof


def proof_of(bundle: Bundle, weights: Array, region: Region, may_hide: bool) -> Proof | None:
    """What weights prove as they stand."""
    held = np.flatnonzero(weights > 0)
    weights = weights[held]
    total = weights[bundle.sources[held] == bundle.objective].sum() or weights.sum()
    if not 0 < total < math.inf:
        return None
    return Proof(bundle.subset(held), weights / total, region, may_hide)


def _corrected(bundle: Bundle, weights: Array, proof: Proof, allowance: Array) -> Array:
    """The correction takes each variable beside its own allowance."""
    numbers, plane, count = proof.region.numbers, proof.region.plane, bundle.count
    slopes = plane.reduced(bundle.subgradients[:count])
    least = np.where(allowance > 0, allowance, abs(slopes).max(axis=0) * numbers.eps)
    vectors = slopes * (numbers.eps / np.where(least > 0, least, 1))
    is_objective, sizes = bundle.sources[:count] == bundle.objective, abs(vectors).max(axis=1)
    weights = weights * (proof.weights.max() / weights.max())
    if proof.is_objective.any():
        shares = is_objective * (weights * sizes).sum()
    else:
        vectors, shares = vectors * ~is_objective[:, None], sizes * ~is_objective
    return balanced(vectors, shares, weights, _CLOSE * numbers.eps, numbers)
