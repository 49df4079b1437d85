"""Proofs about a program, and their exact checks. Every status rests on this file alone.

The programs here are convex and to be minimised.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fastellipsoid._core.result import Status
from fastellipsoid._lp.model import (
    INFINITY,
    ZERO,
    Limit,
    Program,
    Rational,
    curvature,
    gradient,
    is_finite,
    objective,
    times,
    transpose,
)

Vector = Sequence[Rational]


@dataclass(frozen=True)
class Proof:
    """A claim about a program, with its evidence.

    Attributes:
        status: `optimal`, `infeasible` or `unbounded`.
        x: An optimal point; if unbounded, a feasible one; if infeasible, the last one tried.
        witness: The rows' multipliers, a Farkas vector or a ray, in the order of the statuses.
    """

    status: Status
    x: Vector
    witness: Vector


def holds(program: Program, proof: Proof) -> bool:
    """Whether the evidence proves the claim."""
    if proof.status is Status.INFEASIBLE:
        return farkas_margin(program, proof.witness) > 0
    if violation(program, proof.x) > 0:
        return False
    if proof.status is Status.UNBOUNDED:
        return _is_ray(program, proof.witness)
    return bool(dual_bound(program, proof.x, proof.witness) == objective(program, proof.x))


def violation(program: Program, x: Vector) -> Rational:
    """The most by which `x` misses a bound or a row."""
    limited = list(_with_limits(program, x, times(program.rows, x)))
    below = [low - value for low, value, _ in limited if value < low]
    above = [value - high for _, value, high in limited if value > high]
    return max(below + above, default=ZERO)


def reduced_costs(program: Program, slope: Vector, duals: Vector) -> list[Rational]:
    """`slope - A'·duals`."""
    priced = times(transpose(program.rows, len(slope)), duals)
    return [cost - price for cost, price in zip(slope, priced, strict=True)]


def dual_bound(program: Program, x: Vector, duals: Vector) -> Limit:
    """A lower bound over the whole feasible set, valid for any `x` and any `duals`.

    By convexity f(z) ≥ constant - x'Qx/2 + (Qx + cost)·z.
    """
    least = _least_value(program, gradient(program, x), duals)
    return least + program.constant - curvature(program, x) / 2 if is_finite(least) else least


def farkas_margin(program: Program, farkas: Vector) -> Limit:
    """A lower bound on the zero function over the feasible set: if positive, the set is empty."""
    if any(low > high for low, high in zip(program.lower, program.upper, strict=True)):
        return INFINITY
    return _least_value(program, [ZERO] * len(program.cost), farkas)


def _least_value(program: Program, slope: Vector, duals: Vector) -> Limit:
    """Bound slope·z = (slope - A'y)·z + y·Az from below, each term at its worst limit."""
    total = ZERO
    for low, weight, high in _with_limits(program, reduced_costs(program, slope, duals), duals):
        if weight:
            limit = low if weight > 0 else high
            if not is_finite(limit):
                return -INFINITY
            total += weight * limit
    return total


def _is_ray(program: Program, ray: Vector) -> bool:
    """Whether the objective falls along `ray` at a constant rate, and no limit is ever met."""
    rates = _with_limits(program, ray, times(program.rows, ray))
    if any(rate and is_finite(high if rate > 0 else low) for low, rate, high in rates):
        return False
    return curvature(program, ray) == 0 and objective(program, ray) < program.constant


def _with_limits(program: Program, columns: Vector, rows: Vector) -> Iterator[tuple[Limit, ...]]:
    """A number for each variable and then for each row, each between its two limits."""
    lower, upper = program.lower + program.row_lower, program.upper + program.row_upper
    return zip(lower, [*columns, *rows], upper, strict=True)
