"""Binding a problem to a tier."""

import math
from typing import Any

import numpy as np

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import is_finite
from fastellipsoid._problem.ball import Ball
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.linear import Identity, Rows
from fastellipsoid._problem.oracle import Oracle
from fastellipsoid._problem.problem import Problem, Term, rounded_inwards
from fastellipsoid._problem.space import eliminate


def build_oracle(problem: Problem, tier: Tier, feas_tol: Any) -> Oracle:
    """A new oracle in this tier, for an exact `feas_tol` or None."""
    n, numbers = len(problem.x0), tier.numbers
    if not is_finite(numbers.array(problem.x0)).all():
        raise ValueError("x0 is beyond the range of float64; use a higher precision")
    terms = [item for item in problem.constraints if isinstance(item, Term)]
    others = [term.bind(n, tier) for term in (*terms, problem.objective)]

    matrix, lb, ub = problem.linear()
    fixed, equal = problem.low == problem.high, np.flatnonzero(lb == ub)
    start = np.where(fixed, problem.low, problem.x0)
    space, dependent = eliminate(matrix[equal], lb[equal], start, fixed, tier)
    kept = np.union1d(np.flatnonzero(lb != ub), equal[dependent])

    box = Rows(
        Identity(), *rounded_inwards(problem.low, problem.high, numbers), n, numbers, "bounds"
    )
    screens: list[Function] = [Ball(numbers.array(problem.x0), numbers)]
    if (problem.low > -math.inf).any() or (problem.high < math.inf).any():
        screens.append(box)
    soft = others[:-1]
    if len(kept):
        limits = numbers.array(lb[kept]), numbers.array(ub[kept])
        screens.append(Rows.of(tier.operator(matrix[kept]), matrix[kept], *limits, numbers))
        soft.append(screens[-1])
    for constraint in soft:
        constraint.tolerance = numbers.scalar(-1 if feas_tol is None else feas_tol)
    oracle = Oracle(screens, others, box, space, numbers)
    oracle.linear_rows = kept
    return oracle
