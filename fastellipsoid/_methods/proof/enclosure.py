"""How far from a point the minimisers can be, by the cuts that all of them satisfy.

Each minimiser is at a move d with gₜ·d ≤ sₜ for every cut. Weights μ ≥ 0 with Σ μₜ·gₜ = ±eᵢ
therefore show that ±dᵢ ≤ Σ μₜ·sₜ. The best are those of a linear program, which we solve roughly
about the analytic centre, whose own weights cancel and so can make any others positive. As in the
check, the weights are only a proposal: `_proved` judges what they show.
"""

import math
from typing import NamedTuple

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._jit.vectors import norm, precise_norm

_NEWTON_STEPS, _MOST_CENTRINGS, _SPLITTING_STEPS = 200, 100, 200
_INFLATIONS = 12
_MOST_GROWTH = 1e8  # of a slack, which float64 can follow in one basis
_INDEPENDENT = 8  # times its rounding, by which a column must differ from those before it
# A point that is outside a constraint by its rounding may be too low by the multiplier times
# that. Where the constraints only touch, it is more by the order of their contact.
_CONTACT = 8


class Rows(NamedTuple):
    """Cuts g·d ≤ s in the free variables.

    Attributes:
        leeways: How far each entry of a slope may be off.
        rooms: s, with all the errors in it.
        doubts: For a constraint's cut, by how much the point itself may violate it.
        usual: About the room that a cut has in the middle of the set; it only guides the weights.
    """

    slopes: Array
    leeways: Array
    rooms: Array
    doubts: Array
    is_objective: Array
    usual: Array

    def only(self, chosen: Array) -> "Rows":
        """These of the cuts."""
        return Rows(*(column[chosen] for column in self))


class Enclosure(NamedTuple):
    """A bound on each entry of the move.

    Attributes:
        open_ways: Moves along which the cuts never end.
        corners: For each entry, a move along which it can grow about as far as its bound.
    """

    errors: Array
    open_ways: list[Array]
    corners: Array


@np.errstate(all="ignore")
def enclose(
    rows: Rows, entries: Array, free: Array, least: Array, farthest: Array, numbers: Numbers
) -> Enclosure:
    """Bound |entries·d|, of which row `free[j]` is dⱼ itself.

    No bound is below `least`, and one that would be far above `farthest` is left infinite.
    """
    rays: list[Array] = []
    for _ in range(_MOST_CENTRINGS):
        basis = _Basis(rows, numbers)
        slacks, step = _analytic_centre(basis.q.astype(float))
        move, growth = basis.moves.dot(numbers.array(step)), slacks.max(initial=0)
        if growth < 2:
            break
        if growth >= _MOST_GROWTH and (abs(entries.dot(move)) > farthest).any():
            rays.append(move)
            rows = rows.only(slacks < math.sqrt(_MOST_GROWTH))
        else:
            rows = rows._replace(usual=rows.usual * slacks)
    lines = [sign * line for line in basis.lines.values() for sign in (1, -1)]
    errors, reaches = least + np.where(entries.any(axis=1), math.inf, 0), entries.dot(basis.moves)
    if basis.q.size and growth < 2:
        sizes = np.where(reaches.any(axis=1), abs(reaches).max(axis=1), 1)[:, None]
        ways = (reaches / sizes).astype(float)
        weights = _cheapest(basis.q.astype(float), np.vstack([ways, -ways]), slacks)
        weights = np.vstack([weights * np.tile(sizes, (2, 1)), 1 / slacks])
        errors = _proved(rows, basis, weights, entries, free, least)
    return Enclosure(errors, rays or lines, reaches.dot(basis.moves.T))


class _Basis:
    """Gram–Schmidt on the columns of the slopes, each row over its usual room, so
    that slopes·moves = q.

    Attributes:
        lines: For each column that depends on those before it, a move that changes no cut.
    """

    def __init__(self, rows: Rows, numbers: Numbers) -> None:
        slopes, leeways = rows.slopes / rows.usual[:, None], rows.leeways / rows.usual[:, None]
        (count, n), rank = slopes.shape, 0
        self.lines: dict[int, Array] = {}
        q, moves = numbers.zeros((n, count)), numbers.zeros((n, n))
        self.slopes, self.leeways, self.numbers = slopes, leeways, numbers
        noise = numbers.array([norm(column) for column in leeways.T])
        for j in range(n):
            column, move = slopes[:, j], numbers.zeros(n)
            move[j] += 1
            for _ in range(2 * bool(rank)):
                shares = q[:rank].dot(column)
                column, move = column - shares.dot(q[:rank]), move - shares.dot(moves[:rank])
            if _INDEPENDENT * abs(move).dot(noise) < (length := precise_norm(column)) < math.inf:
                q[rank], moves[rank], rank = column / length, move / length, rank + 1
            else:
                self.lines[j] = move
        self.q, self.moves = q[:rank].T, moves[:rank].T

    def corrected(self, weights: Array, wanted: Array) -> Array:
        """Weights whose sums of the slopes are as near to the wanted rows as they can be."""
        for _ in range(2):
            weights = weights + (wanted - weights.dot(self.slopes)).dot(self.moves).dot(self.q.T)
        return weights


def _analytic_centre(q: Array) -> tuple[Array, Array]:
    """The slacks 1 − q·z with the largest product, and z; or the first of which one is vast."""
    z, slacks = np.zeros(q.shape[1]), np.ones(len(q))
    for _ in range(_NEWTON_STEPS * bool(q.size)):
        step = np.linalg.lstsq(q / slacks[:, None], -np.ones(len(q)), rcond=None)[0]
        rates = q.dot(step) / slacks
        if slacks.max() >= _MOST_GROWTH or abs(rates).max() < 0.05:
            break
        lengths = min(64.0, 0.9 / max(rates.max(), 1e-9)) * 0.7 ** np.arange(30)
        z += step * lengths[np.log1p(-np.outer(lengths, rates)).sum(axis=1).argmax()]
        slacks = 1 - q.dot(z)
    return slacks, z


def _cheapest(q: Array, wanted: Array, costs: Array) -> Array:
    """For each wanted row, weights μ ≥ 0 of low cost with μ·q near it, by Douglas–Rachford."""
    state = wanted @ q.T
    prices = costs * abs(state).mean(axis=1, keepdims=True)
    for _ in range(_SPLITTING_STEPS):
        weights = state + (wanted - state @ q) @ q.T
        state += np.maximum(2 * weights - state - prices, 0) - weights
    return weights


def _proved(
    rows: Rows, basis: _Basis, first: Array, entries: Array, free: Array, least: Array
) -> Array:
    """What weights show: two rows for each entry, and a last that cancels. Each slope may be off
    by its leeway."""
    wanted = np.vstack([entries, -entries, 0 * entries[:1]])
    weights = basis.corrected(first, wanted)
    misses = abs(weights.dot(basis.slopes) - wanted)
    allowances = abs(weights).dot(basis.leeways)
    weights, cancelling = weights[:-1], weights[-1]
    rooms, prices = rows.rooms / rows.usual, cancelling / rows.usual
    if total := prices[rows.is_objective].sum():
        contact = _CONTACT * prices.dot(rows.doubts) / total
        rooms = rooms + rows.is_objective * contact / rows.usual
    if not ((cancelling > 0).all() and cancelling.dot(rooms) >= 0):
        return basis.numbers.scalar(math.inf) + least  # no weights cancel, or the cuts conflict
    # So much of the cancelling weights makes a row of weights positive.
    added = np.maximum((-weights / cancelling).max(axis=1), 0)[:, None]
    costs = np.append(weights.dot(rooms), cancelling.dot(rooms))[:, None]
    bounds, misses, allowances = (
        np.maximum(*np.split(table[:-1] + added * table[-1], 2))
        for table in (costs, misses, allowances)
    )
    bounds = np.maximum(bounds[:, 0], 0) + least
    is_open = np.zeros(len(entries), bool)
    is_open[[free[j] for j in basis.lines if j < len(free)]] = True
    return _inflated(bounds, misses[:, : len(free)], allowances[:, : len(free)], free, is_open)


def _inflated(
    bounds: Array, misses: Array, allowances: Array, free: Array, is_open: Array
) -> Array:
    """Solve |d| ≤ bounds + (misses + allowances)·|d|.

    Along a variable with no bound the slopes must cancel within their allowance, as in the check.
    """
    while True:
        is_lost = ~(misses <= allowances)[:, is_open[free]].all(axis=1)
        sways, errors = (misses + allowances) * ~is_open[free], bounds * ~is_open
        for _ in range(_INFLATIONS):
            errors = (bounds + sways.dot(errors[free])) * (1 + 2.0**-6) * ~is_open
        is_lost |= ~(bounds + sways.dot(errors[free]) <= errors)
        if not (is_lost & ~is_open).any():
            return np.where(is_open, math.inf + bounds, errors)
        is_open = is_open | is_lost
