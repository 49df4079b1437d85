"""A proof from a bundle, as a certificate."""

import numpy as np

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._core.result import Result
from fastellipsoid._methods.proof.bundle import Bundle
from fastellipsoid._methods.proof.certificate import Certificate
from fastellipsoid._methods.proof.check import Proof
from fastellipsoid._methods.proof.cuts import Cuts, linear_cuts, logged_cuts
from fastellipsoid._methods.proof.prover import Prover
from fastellipsoid._methods.proof.report import (
    assemble,
    for_whole_space,
    if_it_proves,
    is_promised,
    is_proved,
)
from fastellipsoid._problem.constraints.linear import LinearConstraint
from fastellipsoid._problem.noise.allowance import slope_error
from fastellipsoid._problem.problem import Problem


def certificate_of(proof: Proof, problem: Problem, radius: Real, is_unbounded: bool) -> Certificate:
    """The ball's cuts are left out, since a certificate takes the ball as it is.

    With `is_unbounded` it speaks of the whole space.
    """
    bundle, weights, region = proof.cuts, proof.weights, proof.region
    oracle, numbers = region.oracle, region.numbers
    called = np.flatnonzero(bundle.sources >= oracle.screens)
    tables = [logged_cuts(bundle, problem, oracle, called), *linear_cuts(problem, numbers)]
    shares = [weights[called]]
    of_rows, of_bounds = _linear_weights(proof)
    starts = _first_rows(problem)
    for table in tables[1:]:
        is_bound = table.sources == Cuts.BOUNDS
        source = of_bounds if is_bound.any() else of_rows
        first = 0 if is_bound.any() or len(table.rows) == 0 else starts[table.sources[0]]
        shares.append(source[(table.sides + 1) // 2, first + table.rows])
    joined = np.concatenate(shares)
    kept = np.flatnonzero(joined > 0)
    is_objective = np.concatenate([table.is_objective for table in tables])
    total = joined[is_objective].sum() or joined.sum() or 1
    certificate = assemble(tables, kept, joined[kept] / total, region.x0, radius, numbers)
    for t, source in enumerate(bundle.sources[called]):
        if oracle.functions[source].gives_rows:
            certificate.rows[t] = 0
            certificate.slope_errors[t] *= not oracle.functions[source].is_exact
    if is_unbounded and not oracle.is_differenced():  # whose slopes earn no allowance
        terms = abs(certificate.subgradients)
        terms[: len(called)] = proof.terms[called]
        accuracies = numbers.zeros(len(kept)) + numbers.eps * oracle.box.roundings / 2
        accuracies[: len(called)] = bundle.accuracies[called]
        # With no ball, nothing else charges for the slopes' errors on the way to the answer.
        ways = abs(bundle.points - bundle.center) * bundle.terms
        certificate.errors[: len(called)] += (slope_error(bundle.accuracies) * ways.sum(axis=1))[
            called
        ]
        certificate = for_whole_space(certificate, terms, accuracies, numbers)
    return if_it_proves(certificate)


def for_result(
    proof: Proof, bundle: Bundle, prover: Prover, result: Result, gap: Real
) -> Certificate:
    """The certificate for the result of a solve.

    Where rounding over a vast ball spoils the weights, it has cuts that confine the minimisers, if
    the bundle has them, or else the same weights, made to speak of the whole space.
    """
    is_ball = proof.region.given is not None
    plain = certificate_of(proof, prover.problem, result.radius, not is_ball)
    if not (is_ball and gap > 0 and is_proved(result)) or is_promised(plain, result.fun, gap):
        return plain
    for cuts in (proof.cuts, bundle):
        for t in np.flatnonzero(cuts.sources[: cuts.count] >= bundle.screens):
            prover.copy_cut(cuts, int(t))
    confining = prover.certify_result(result, gap)
    if is_promised(confining, result.fun, gap):
        return confining
    unbounded = certificate_of(proof, prover.problem, result.radius, True)
    return max(plain, confining, unbounded, key=Certificate.verify)


def _first_rows(problem: Problem) -> Array:
    """Where each constraint's rows begin among all the rows."""
    counts = [
        len(item.A) if isinstance(item, LinearConstraint) else 0 for item in problem.constraints
    ]
    return np.cumsum([0, *counts])


def _linear_weights(proof: Proof) -> tuple[Array, Array]:
    """The weights of the lower and of the upper limits, of all the rows and of the bounds."""
    bundle, weights, region = proof.cuts, proof.weights, proof.region
    oracle, numbers = region.oracle, region.numbers
    resultant = (bundle.subgradients * weights[:, None]).sum(axis=0)
    _, low, high = region.faces.problem.linear()
    of_rows, of_bounds = numbers.zeros((2, len(low))), numbers.zeros((2, len(resultant)))
    for t in np.flatnonzero(weights > 0):
        if 0 < bundle.sources[t] < oracle.screens:
            side, row = (bundle.sides[t] + 1) // 2, bundle.rows[t]
            if oracle.functions[bundle.sources[t]] is oracle.box:
                of_bounds[side, row] += weights[t]
            else:
                of_rows[side, oracle.linear_rows[row]] += weights[t]
    if region.equalities.exist:
        of_equalities, of_fixed = region.plane.multipliers(resultant)
        for side, sign in enumerate((-1, 1)):
            of_rows[side, low == high] += np.maximum(sign * of_equalities, 0)
            of_bounds[side] += np.maximum(sign * of_fixed, 0)
    if region.faces.rays:
        lower, upper = np.hstack([of_rows, of_bounds])
        net = region.faces.restore_signs(upper - lower)
        of_rows, of_bounds = np.hsplit(np.maximum([-net, net], 0 * net), [len(low)])
    return of_rows, of_bounds
