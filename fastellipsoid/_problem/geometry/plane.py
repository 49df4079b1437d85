"""Solving equalities for some of the variables, which mixes no units."""

from typing import NamedTuple

import numpy as np

from fastellipsoid._backends.elementwise import gather, scatter
from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, Real
from fastellipsoid._jit.struct import Indices, Struct, Vector, portable, virtual
from fastellipsoid._jit.vectors import add_scaled

# Equalities worse conditioned than this are eliminated in more digits than the solve has.
WORST_CONDITION = 32
_EXTRA_BITS = 64
DEPENDENT_ROUNDINGS = 64  # times √n: a row that cancels to this many depends on the others
_IMPLIED_ROUNDINGS = 1024  # or to this many, if its limit agrees: data such as P − I lose digits
_LOST_ROUNDINGS = 2**16  # a larger residual of the elimination asks for more digits
_MOST_LENGTHS = 16  # up to so many times those of the solve
_ZERO_ROUNDINGS = 4  # an entry that cancels to this many is zero


class Equalities(NamedTuple):
    """matrix·x = values, with the `fixed` variables as in x0. All the numbers are exact."""

    matrix: Array
    values: Array
    x0: Array
    fixed: Array

    @property
    def exist(self) -> bool:
        """Whether there is any."""
        return len(self.matrix) > 0 or bool(self.fixed.any())


def longer(numbers: Numbers) -> Numbers:
    """The numbers in which badly conditioned equalities are eliminated."""
    return Numbers(2 * numbers.bits + _EXTRA_BITS)


class Plane(Struct):
    """The points with x[basic] = constants + N·x[free], by Gauss–Jordan elimination.

    Each row is solved for the variable that it moves least, as measured in `units`. A fixed
    variable is basic, with a row of zeros. A single point has one free variable that is a dummy.

    Attributes:
        tableau: N.
        magnitudes: The magnitudes of the terms from which its entries were made.
        corrects: Whether each point is refined, as it must be if those are far above a row's own.
        dependent: The rows that the others imply, or contradict, to within rounding. They are
            not eliminated, and remain to be checked.
    """

    free: Indices
    basic: Indices
    constants: Vector
    constant_terms: Vector
    tableau: Operator
    magnitudes: Operator
    corrects: bool
    of_free: Vector
    of_basic: Vector

    def __init__(self, equalities: Equalities, units: Array, tier: Tier) -> None:
        numbers = self.numbers = tier.numbers
        self.equalities, self.units, self.corrects = equalities, units, False
        solved = _eliminate(equalities, units, numbers, numbers.eps)
        n, fixed = len(units), np.flatnonzero(equalities.fixed)
        self.rows, self.pivots = solved.rows, solved.pivots
        self.dependent = np.setdiff1d(np.arange(len(equalities.matrix)), solved.rows)
        self.basic = np.concatenate([solved.pivots, fixed]).astype(np.int64)
        self.free = np.setdiff1d(np.arange(n), self.basic).astype(np.int64)
        self.dimension = max(1, len(self.free))
        self.inverse = numbers.array(solved.table[:, n + 1 :][:, solved.rows])
        self.entries, self.entry_terms = numbers.zeros((2, len(self.basic), self.dimension))
        block = np.s_[: len(solved.rows), : len(self.free)]
        self.entries[block] = -numbers.array(solved.table[:, self.free])
        self.entry_terms[block] = numbers.array(solved.terms[:, self.free])
        held = numbers.array(equalities.x0[fixed])
        self.constants = np.concatenate([numbers.array(solved.table[:, n]), held])
        rounded = abs(held) * (held != equalities.x0[fixed])
        self.constant_terms = np.concatenate([numbers.array(solved.terms[:, n]), rounded])
        self.of_free, self.of_basic = numbers.zeros(self.dimension), numbers.zeros(len(self.basic))
        if len(self.basic):
            self.tableau, self.magnitudes = map(tier.operator, (self.entries, self.entry_terms))
        else:
            self.tableau = self.magnitudes = Operator(self.entries)

    @virtual
    @portable
    def settle(self, x: Vector, is_point: bool) -> None:
        """Set the basic entries of a point, or of a direction, from its free ones."""
        if len(self.basic):
            gather(self.of_free, x, self.free)
            self.tableau.times(self.of_free, self.of_basic)
            if is_point:
                add_scaled(self.of_basic, 1.0, self.constants)
            scatter(x, self.of_basic, self.basic)
            if is_point and self.corrects:
                self.correct(x)

    @virtual
    def correct(self, x: Vector) -> None:
        """A step of iterative refinement, after which each row errs by its own rounding alone."""
        matrix, values = (self.numbers.array(part[self.rows]) for part in self.equalities[:2])
        x[self.pivots] -= self.inverse.dot(matrix.dot(x) - values)

    @portable
    def spread(self, sizes: Vector) -> None:
        """Set the basic entries of `sizes` to the terms of a point whose free ones are these."""
        if len(self.basic):
            gather(self.of_free, sizes, self.free)
            self.magnitudes.times(self.of_free, self.of_basic)
            add_scaled(self.of_basic, 1.0, self.constant_terms)
            scatter(sizes, self.of_basic, self.basic)

    @virtual
    @portable
    def reduce(self, gradient: Vector, out: Vector, is_magnitude: bool) -> None:
        """Write a subgradient, or the magnitudes of its terms, with respect to x[free]."""
        gather(out, gradient, self.free)
        if len(self.basic):
            gather(self.of_basic, gradient, self.basic)
            operator = self.magnitudes if is_magnitude else self.tableau
            operator.transposed_times(self.of_basic, self.of_free)
            add_scaled(out, 1.0, self.of_free)

    def reduced(self, slopes: Array, is_magnitude: bool = False) -> Array:
        """`reduce`, of a vector or of each row of a table, into a new array."""
        if not len(self.basic):
            return slopes.copy()
        out = self.numbers.zeros((*slopes.shape[:-1], self.dimension))
        for row, target in zip(*np.atleast_2d(slopes, out), strict=True):
            self.reduce(row + self.numbers.scalar(0), target, is_magnitude)
        return out

    def lifted(self, move: Array) -> Array:
        """A move of the free variables, as one of all."""
        if not len(self.basic):
            return move
        out = self.numbers.zeros(len(self.units))
        out[self.free] = move[: len(self.free)]
        self.settle(out, False)
        return out

    def growth(self, units: Array) -> Real:
        """The most that a basic variable moves, in these units, for one unit of a free one."""
        moves = abs(self.entries[:, : len(self.free)]) * units[self.free] / units[self.basic, None]
        return moves.max(initial=0)

    def multipliers(self, resultant: Array) -> tuple[Array, Array]:
        """Weights for the rows and for the fixed variables that cancel a sum's basic entries."""
        numbers, equalities = self.numbers, self.equalities
        matrix, weights = numbers.array(equalities.matrix), numbers.zeros(len(equalities.matrix))
        noise = numbers.eps * abs(resultant[self.pivots]).dot(abs(self.inverse))
        for _ in range(2):  # the second pass corrects the rounding of the first
            weights[self.rows] -= (resultant + weights.dot(matrix))[self.pivots].dot(self.inverse)
        weights[self.rows[abs(weights[self.rows]) <= _ZERO_ROUNDINGS * noise]] *= 0
        left = resultant + weights.dot(matrix)
        return weights, np.where(equalities.fixed, -left, 0 * resultant)


class _Solved(NamedTuple):
    table: Array  # [matrix | values | identity], after the elimination
    terms: Array
    rows: Array
    pivots: Array
    implied: list[int]


def implied_rows(equalities: Equalities, numbers: Numbers) -> Array:
    """The equalities that follow from the others, limits and all, to within rounding."""
    if len(equalities.matrix) + equalities.fixed.any() < 2:
        return np.zeros(0, np.int64)
    units = abs(numbers.array(equalities.x0)) + 1
    solved = _eliminate(equalities, units, numbers, numbers.eps, _IMPLIED_ROUNDINGS)
    return np.array(solved.implied, np.int64)


def _are_remainders(matrix: Array) -> Array:
    """Marks the long entries whose digits stop where those of 1 do, as those of p − 1 would."""
    small = np.where(abs(matrix) < 1, matrix, 0)
    return (np.ldexp(small, 53) % 1 == 0) & (np.ldexp(np.frexp(small)[0], 20) % 1 != 0)


def _eliminate(
    equalities: Equalities, units: Array, numbers: Numbers, eps: Real, leeway: int = 0
) -> _Solved:
    """A row that cancels, with its limit, to within `leeway` roundings is `implied`."""
    with numbers.context():
        matrix, fixed = numbers.array(equalities.matrix), equalities.fixed
        (count, n), held = matrix.shape, numbers.array(equalities.x0[fixed])
        values = numbers.array(equalities.values) - matrix[:, fixed].dot(held)
        table = np.column_stack([matrix * ~fixed, values, numbers.array(np.eye(count))])
        given, terms, rows, pivots, condition = table[:, : n + 1].copy(), abs(table), [], [], 1
        terms[:, n] += abs(matrix[:, fixed]).dot(abs(held))
        implied, lost = [], np.zeros((count, n + 1))  # in roundings of 1
        if leeway and eps == FLOAT64.eps:
            lost[:, :n] = _are_remainders(FLOAT64.array(matrix * ~fixed))
        # A row that has all but cancelled would, as a pivot, make any later one look implied.
        intact = numbers.zeros(count) + 1
        for _ in range(count):
            intact[index := int(intact.argmax())] = -1
            roundings = leeway * terms[index, : n + 1] + _ZERO_ROUNDINGS * lost[index]
            if (abs(table[index, : n + 1]) <= roundings * n**0.5 * eps).all():
                implied.append(index)
                continue
            sizes = abs(table[index, :n])
            usable = sizes > DEPENDENT_ROUNDINGS * n**0.5 * eps * terms[index, :n]
            if not usable.any():
                continue
            pivot = int(np.where(usable, sizes * units, -1).argmax())
            condition = max(condition, terms[index, pivot] / sizes[pivot])
            row, row_terms = table[index] / table[index, pivot], terms[index] / sizes[pivot]
            touched = np.flatnonzero(table[:, pivot] != 0)
            if lost.any():
                shares = FLOAT64.array(abs(table[touched, pivot]) / sizes[pivot])
                moved = FLOAT64.array(abs(row[: n + 1]))
                carried = np.outer(shares, lost[index] + lost[index, pivot] * moved)
                lost[touched] += np.outer(lost[touched, pivot], moved) + carried
            change = np.outer(table[touched, pivot], row)
            block, block_terms = table[touched] - change, np.maximum(terms[touched], abs(change))
            block[abs(block) <= _ZERO_ROUNDINGS * numbers.eps * block_terms] = numbers.scalar(0)
            table[touched], terms[touched] = block, block_terms
            table[index], terms[index] = row, row_terms
            if leeway and len(later := touched[intact[touched] >= 0]):
                left, made = ((abs(part[later, :n]) * units).max(axis=1) for part in (table, terms))
                intact[later] = left / made
            rows.append(index)
            pivots.append(pivot)
        if condition > WORST_CONDITION and numbers.eps == eps:
            return _eliminate(equalities, units, longer(numbers), eps, leeway)
        # An entry that has cancelled is exact if it is zero, or if it was made in longer numbers.
        terms = abs(table) if numbers.eps < eps else terms * (table != 0)
        held_rows, basic = np.array(rows, np.int64), np.array(pivots, np.int64)
        given, table, terms = given[held_rows], table[held_rows], terms[held_rows]
        # But after a faint pivot, all of an entry can be lost in the terms that then cancel.
        misses = abs(given[:, basic].dot(table[:, : n + 1]) - given)
        sizes = abs(given[:, basic]).dot(terms[:, : n + 1]) + abs(given)
        if (misses > _LOST_ROUNDINGS * eps * sizes).any() and numbers.eps > eps**_MOST_LENGTHS:
            return _eliminate(equalities, units, longer(numbers), eps, leeway)
        return _Solved(table, terms, held_rows, basic, implied)
