"""Binding a problem to a tier."""

import math
from typing import Any

import numpy as np

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array
from fastellipsoid._problem.constraints.linear import Identity, Rows
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.geometry.ball import Ball
from fastellipsoid._problem.geometry.plane import Equalities
from fastellipsoid._problem.oracle import Oracle
from fastellipsoid._problem.problem import Problem, Term, rounded_inwards


def equalities_of(problem: Problem) -> Equalities:
    """The rows and the bounds whose two limits are the same."""
    matrix, lb, ub = problem.linear()
    fixed = problem.low == problem.high
    return Equalities(
        matrix[lb == ub], lb[lb == ub], np.where(fixed, problem.low, problem.x0), fixed
    )


def build_oracle(
    problem: Problem, tier: Tier, start: Array, dependent: Array, feas_tol: Any, error: Any
) -> Oracle:
    """A new oracle in this tier.

    Args:
        start: Where the search begins.
        dependent: The equalities that were not eliminated.
        feas_tol: Exact, or None.
        error: The objective's declared error.
    """
    n, numbers = len(problem.x0), tier.numbers
    terms = [item for item in problem.constraints if isinstance(item, Term)]
    others = [term.bind(n, tier) for term in (*terms, problem.objective)]
    for function in (others[-1], *others[-1].leaves()):
        function.declared_error = numbers.scalar(error)

    low, high = rounded_inwards(problem.low, problem.high, numbers)
    for function in others:
        function.hold(low, high)

    matrix, lb, ub = problem.linear()
    kept = np.union1d(np.flatnonzero(lb != ub), np.flatnonzero(lb == ub)[dependent])
    box = Rows(Identity(), low, high, n, numbers, "bounds")
    screens: list[Function] = [Ball(numbers.array(problem.x0), numbers)]
    if (problem.low > -math.inf).any() or (problem.high < math.inf).any():
        screens.append(box)
    soft = [function for function in others[:-1] if not function.gives_rows]
    if len(kept):
        limits = numbers.array(lb[kept]), numbers.array(ub[kept])
        screens.append(Rows.of(tier.operator(matrix[kept]), matrix[kept], *limits, numbers))
        soft.append(screens[-1])
    for constraint in soft:
        constraint.tolerance = numbers.scalar(-1 if feas_tol is None else feas_tol)
    oracle = Oracle(screens, others, box, start, numbers)
    oracle.linear_rows = kept
    return oracle
