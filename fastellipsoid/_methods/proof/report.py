"""Putting a certificate together, and adding it and its multipliers to a result."""

import dataclasses
import math
from typing import Any

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers, Real, brief
from fastellipsoid._core.result import Result, Status
from fastellipsoid._methods.proof.certificate import Certificate, row_multipliers
from fastellipsoid._methods.proof.cuts import Cuts, gathered
from fastellipsoid._problem.constraints.linear import LinearConstraint
from fastellipsoid._problem.noise.allowance import cancelling_error
from fastellipsoid._problem.problem import Problem
from fastellipsoid._problem.user.range_constraint import RangeConstraint

_PROMISED = 10  # a certificate is expected within this many times the gap asked for
_RESUMMED = 1.25  # room in the allowance for weights that were rounded after they were checked


def assemble(
    tables: list[Cuts], indices: Array, weights: Array, x0: Array, radius: Real, numbers: Numbers
) -> Certificate:
    """The certificate of some cuts, which are counted in order through all the tables."""
    columns = {
        name: column if column.dtype.kind == "i" else numbers.array(column)
        for name, column in gathered(tables, indices).items()
    }
    weights, radius = numbers.array(weights), numbers.scalar(radius)
    return Certificate(**columns, weights=weights, x0=x0.copy(), radius=radius)


def for_whole_space(
    certificate: Certificate, terms: Array, accuracies: Array, numbers: Numbers
) -> Certificate:
    """The certificate, made to speak of all points. `terms` are those of its subgradients."""
    shares = _RESUMMED * cancelling_error(accuracies, numbers.eps)
    return dataclasses.replace(certificate, slope_allowances=terms * shares[:, None])


def if_it_proves(certificate: Certificate) -> Certificate:
    """The certificate; but no cuts, if they have none of the objective's and prove nothing."""
    if certificate.is_objective.any() or certificate.verify() == math.inf:
        return certificate
    return emptied(certificate)


def emptied(certificate: Certificate) -> Certificate:
    """The certificate with no cuts, which proves nothing."""
    columns = {name: column for name, column in vars(certificate).items() if name != "x0"}
    empty = {name: item[:0] for name, item in columns.items() if isinstance(item, np.ndarray)}
    return dataclasses.replace(certificate, **empty)


def is_proved(result: Result) -> bool:
    """Whether a search has ended with the gap that it sought, or believes that it has."""
    return result.status in (Status.OPTIMAL, Status.CONVERGED, Status.TARGET_UNREACHABLE)


def is_promised(certificate: Certificate, value: Real, gap: Real) -> bool:
    """Whether a certificate proves about as small a gap as is asked for this best value."""
    bound = certificate.verify()
    if value == math.inf:
        return bool(bound == math.inf)
    return bool(value - bound <= _PROMISED * gap)


def attach(
    result: Result, certificate: Certificate, problem: Problem, numbers: Numbers, gap: Real
) -> Result:
    """The result, with a certificate and its multipliers."""
    indices = range(len(problem.constraints))
    shares = [_multiplier(certificate, problem, index, result.x, numbers) for index in indices]
    text = result.message + _shortfall(result, certificate, gap)
    return dataclasses.replace(result, message=text, certificate=certificate, multipliers=shares)


def _multiplier(
    certificate: Certificate, problem: Problem, index: int, x: Array, numbers: Numbers
) -> Any:
    constraint = problem.constraints[index]
    if isinstance(constraint, LinearConstraint):
        return row_multipliers(certificate, index, len(constraint.A))
    own = certificate.sources == index
    if isinstance(code := constraint.codes[0], RangeConstraint):
        shares = code.multipliers(certificate.points[own], certificate.weights[own], x)
        return numbers.array(shares) if len(shares) > 1 else numbers.scalar(shares[0])
    return numbers.scalar(certificate.weights[own].sum())


def _shortfall(result: Result, certificate: Certificate, gap: Real) -> str:
    """A sentence for the message, if the certificate proves much less than the status says."""
    is_ball = certificate.slope_allowances is None
    advice = f"A {'smaller radius or a ' * is_ball}higher precision may mend that."
    if result.status == Status.INFEASIBLE and certificate.verify() < math.inf:
        return f" Rounding keeps the certificate from proving it. {advice}"
    is_due = result.status == Status.OPTIMAL and gap > 0
    if is_due and not is_promised(certificate, result.fun, gap):
        gap = result.fun - certificate.verify()
        return f" The certificate proves a gap of only {brief(gap)}. {advice}"
    return ""
