"""A proof from a bundle, as a certificate."""

import numpy as np

from fastellipsoid._core.numbers import Real, is_finite
from fastellipsoid._core.result import Result
from fastellipsoid._methods.proof import report
from fastellipsoid._methods.proof.bundle import Bundle
from fastellipsoid._methods.proof.certificate import Certificate
from fastellipsoid._methods.proof.check import Proof
from fastellipsoid._methods.proof.cuts import linear_cuts, logged_cuts
from fastellipsoid._methods.proof.prover import Prover
from fastellipsoid._problem.noise.allowance import slope_error
from fastellipsoid._problem.problem import Problem


def certificate_of(proof: Proof, problem: Problem, radius: Real, is_unbounded: bool) -> Certificate:
    """The ball's cuts are left out, since a certificate takes the ball as it is.

    With `is_unbounded` it speaks of the whole space.
    """
    bundle, weights, region = proof.cuts, proof.weights, proof.region
    oracle, numbers = region.oracle, region.numbers
    called = np.flatnonzero(bundle.sources >= oracle.screens)
    tables = [logged_cuts(bundle, problem, oracle, called), linear_cuts(problem, numbers)]
    joined = np.append(weights[called], proof.linear_weights()[is_finite(problem.limits())])
    kept = np.flatnonzero(joined > 0)
    is_objective = np.concatenate([table.is_objective for table in tables])
    total = joined[is_objective].sum() or joined.sum() or 1
    certificate = report.assemble(tables, kept, joined[kept] / total, region.x0, radius, numbers)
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
        ways = (abs(bundle.points - bundle.center) * bundle.terms).sum(axis=1)
        certificate.errors[: len(called)] += (slope_error(bundle.accuracies) * ways)[called]
        certificate = report.for_whole_space(certificate, terms, accuracies, numbers)
    return report.if_it_proves(certificate)


def for_result(
    proof: Proof, bundle: Bundle, prover: Prover, result: Result, gap: Real
) -> Certificate:
    """The certificate for the result of a solve.

    Where rounding over a vast ball spoils the weights, it has cuts that confine the minimisers, if
    the bundle has them, or else the same weights, made to speak of the whole space.
    """
    is_ball = proof.region.given is not None
    plain = certificate_of(proof, prover.problem, result.radius, not is_ball)
    is_due = is_ball and gap > 0 and report.is_proved(result)
    if not is_due or report.is_promised(plain, result.fun, gap):
        return plain
    for cuts in (proof.cuts, bundle):
        for t in np.flatnonzero(cuts.sources[: cuts.count] >= bundle.screens):
            prover.copy_cut(cuts, int(t))
    confining = prover.certify_result(result, gap)
    if report.is_promised(confining, result.fun, gap):
        return confining
    unbounded = certificate_of(proof, prover.problem, result.radius, True)
    return max(plain, confining, unbounded, key=Certificate.verify)
