"""Exact reductions that leave a method fewer variables, and room between the inequalities.

Only points are mapped back. The finish works on the whole program, so no reduction has to be
undone on multipliers, and none can make a proof wrong.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gmpy2 import mpq

from fastellipsoid._lp.clock import Clock
from fastellipsoid._lp.finish.factor import subtract
from fastellipsoid._lp.model import INFINITY, ZERO, Limit, Program, Rational, Row, is_finite

ONE = -1  # the key of the constant term in an affine form

_PIVOT_SHARE = mpq(1, 10)  # of the row's largest entry, which keeps the rest well scaled
_NEGLIGIBLE = mpq(1, 2**40)  # of a row's first size: what rounded, redundant data leave of it
_MOST_WORK = 20_000_000  # entries times bits; what is left after that is eliminated in float64


@dataclass(eq=False)
class Constraint:
    """`low <= row·x <= high`; `size` is the largest entry that the row had at first."""

    row: Row
    low: Limit
    high: Limit
    size: Rational

    def has_vanished(self) -> bool:
        """Whether eliminations have left nothing of the row, or only the rounding of its data."""
        return bool(_largest(self.row) <= _NEGLIGIBLE * self.size)

    def shift(self, constant: Rational) -> None:
        """Move a constant term over to the limits."""
        self.low, self.high = (
            limit - constant if is_finite(limit) else limit for limit in (self.low, self.high)
        )


class Ramp(NamedTuple):
    """A column's share of the row changes by `clip(start - t, low, high)` from its base."""

    rest: int  # which of the `rests` gives t
    column: int
    entry: Rational
    start: Rational
    low: Limit
    high: Limit


class _Share(NamedTuple):
    """What one column, or the row's slack, can add to the row, and the cost of each unit."""

    price: Rational
    column: int | None
    entry: Rational
    low: Limit
    high: Limit

    def at(self, price: Rational) -> Rational:
        """How much it adds when a unit is worth `price`."""
        if price == self.price:
            return min(max(ZERO, self.low), self.high)
        return self.high if price > self.price else self.low


class Presolve:
    """Reduces a minimisation, whose objective may also have terms `max(0, hinge·(x, 1))`.

    Attributes:
        bounds: The bounds of the variables that remain.
        constraints: The rows that remain.
        cost, hinges: As affine forms in those variables.
        eliminated: The other variables in turn, each as an affine form in those then left.
        rests: For each row whose one-entry columns were folded into the objective, the rest of it.
        ramps: What is added to those columns' values in `eliminated`.
        contradictory: Whether the constraints were seen to contradict one another.
    """

    def __init__(
        self, program: Program, clock: Clock, hinges: Sequence[Row] = (), *, folding: bool = False
    ) -> None:
        self.program = program
        self.bounds = dict(enumerate(zip(program.lower, program.upper, strict=True)))
        rows = zip(program.rows, program.row_lower, program.row_upper, strict=True)
        self.constraints = [Constraint(dict(a), low, high, _largest(a)) for a, low, high in rows]
        self.cost = {j: cost for j, cost in enumerate(program.cost) if cost}
        self.cost[ONE] = program.constant
        self.hinges = [dict(hinge) for hinge in hinges]
        self.eliminated: list[tuple[int, Row]] = []
        self.rests: list[Row] = []
        self.ramps: list[Ramp] = []
        self.contradictory = False
        self._curved = set(program.quadratic).union(*hinges)
        self._clock = clock
        self._work = 0
        self._tidy()
        if folding and self._fold_singletons():
            self._tidy()
        while self._eliminate_equalities():
            self._tidy()

    @property
    def dimension(self) -> int:
        """The variables that remain, less the equalities that do."""
        return len(self.bounds) - sum(each.low == each.high for each in self.constraints)

    def _tidy(self) -> None:
        while self._simplify() or self._merge_parallel_rows():
            pass

    def _simplify(self) -> bool:
        """Apply the reductions that look at one row or column. Return whether any applied."""
        count = len(self.constraints)
        self.constraints = [each for each in self.constraints if self._is_needed(each)]
        self._fix_dominated()
        fixed = {j: low for j, (low, high) in self.bounds.items() if low == high}
        for j, value in fixed.items():
            del self.bounds[j]
            self.eliminated.append((j, {ONE: value}))
        for each in self.constraints:
            each.shift(_take_out(each.row, fixed))
        for form in (self.cost, *self.hinges):
            form[ONE] = form.get(ONE, ZERO) + _take_out(form, fixed)
        return bool(fixed) or len(self.constraints) < count

    def _is_needed(self, constraint: Constraint) -> bool:
        """Pass what a row implies on to the bounds, and say whether it implies any more."""
        self._clock.check()
        row, low, high = constraint.row, constraint.low, constraint.high
        if row and constraint.has_vanished():
            return False
        if len(row) == 1:
            ((j, entry),) = row.items()
            self.bounds[j] = self._intersect(self.bounds[j], _scaled_range(low, high, 1 / entry))
            return False
        lowest = {j: self.bounds[j][entry < 0] for j, entry in row.items()}
        highest = {j: self.bounds[j][entry > 0] for j, entry in row.items()}
        least, most = _activity(row, lowest, -INFINITY), _activity(row, highest, INFINITY)
        if least >= high or most <= low:
            # The row forces every variable in it on to a bound.
            self._note_crossing(least, high)
            self._note_crossing(low, most)
            for j, value in (lowest if least >= high else highest).items():
                self.bounds[j] = value, value
            return False
        if low != high:
            constraint.low = -INFINITY if least >= low else low
            constraint.high = INFINITY if most <= high else high
        return is_finite(constraint.low) or is_finite(constraint.high)

    def _intersect(self, *ranges: tuple[Limit, Limit]) -> tuple[Limit, Limit]:
        low, high = max(low for low, _ in ranges), min(high for _, high in ranges)
        self._note_crossing(low, high)
        return min(low, high), high

    def _note_crossing(self, low: Limit, high: Limit) -> None:
        # One as slight as rounding is left for the finish to judge.
        self.contradictory |= low > high and low - high > _NEGLIGIBLE

    def _fix_dominated(self) -> None:
        """Fix on a bound each variable that neither the cost nor any row draws away from it."""
        falls, rises = set(self.bounds) - self._curved, set(self.bounds) - self._curved
        pulls = [(each.row, is_finite(each.low), is_finite(each.high)) for each in self.constraints]
        for row, from_below, from_above in [*pulls, (self.cost, False, True)]:
            for j, entry in row.items():
                if from_below:
                    (falls if entry > 0 else rises).discard(j)
                if from_above:
                    (rises if entry > 0 else falls).discard(j)
        for side, variables in enumerate((falls, rises)):
            for j in variables:
                if is_finite(value := self.bounds[j][side]):
                    self.bounds[j] = value, value

    def _merge_parallel_rows(self) -> bool:
        """Make one row of those that are multiples of each other; two may make an equality."""
        kept: dict[frozenset[tuple[int, Rational]], Constraint] = {}
        for each in self.constraints:
            self._clock.check()
            lead = min(each.row)
            direction = frozenset((j, entry / each.row[lead]) for j, entry in each.row.items())
            first = kept.setdefault(direction, each)
            limits = _scaled_range(each.low, each.high, first.row[lead] / each.row[lead])
            first.low, first.high = self._intersect((first.low, first.high), limits)
        merged = len(kept) < len(self.constraints)
        self.constraints = list(kept.values())
        return merged

    def _fold_singletons(self) -> bool:
        """Fold the columns with one entry into the objective, wherever that saves a dimension.

        Given the value t of the rest of a row, such columns meet the row most cheaply one after
        another, in the order of their cost for each unit of it. So their cost is a convex,
        piecewise-linear function of t, and a search needs no dimension for them. The residuals of a
        regression and the slacks of soft constraints are of this kind.
        """
        uses = Counter(j for each in self.constraints for j in each.row)
        single = {j for j, count in uses.items() if count == 1 and j not in self._curved}
        single = {j for j in single if self.bounds[j][0] < self.bounds[j][1]}
        for each in self.constraints:
            self._clock.check()
            entries = {j: entry for j, entry in each.row.items() if j in single}
            if len(entries) > (each.low == each.high):  # an equality removes one column anyway
                self._fold(each, entries)
        return bool(self.rests)

    def _fold(self, constraint: Constraint, entries: Row) -> None:
        """Fold the columns with these `entries` in a row, unless their cost has no floor."""
        # With the slack, the shares must add up to -t.
        shares = [_Share(ZERO, None, ZERO, -constraint.high, -constraint.low)]
        for j, entry in entries.items():
            reach = _scaled_range(*self.bounds[j], entry)
            shares.append(_Share(self.cost.get(j, ZERO) / entry, j, entry, *reach))
        movable = sorted((s for s in shares if s.low < s.high), key=lambda share: share.price)
        least = max((s.price for s in movable if not is_finite(s.low)), default=-INFINITY)
        most = min((s.price for s in movable if not is_finite(s.high)), default=INFINITY)
        if least > most:
            return
        # Near a price of zero each column rests on its cheaper bound, which is seldom a huge one.
        price = min((s.price for s in movable if least <= s.price <= most), key=abs)
        origin = -sum((share.at(price) for share in shares), ZERO)
        base = {s.column: s.at(price) / s.entry for s in shares if s.column is not None}
        for j, value in base.items():
            del self.bounds[j], constraint.row[j]
            self.eliminated.append((j, {ONE: value}))
        self.rests.append(dict(constraint.row))
        # Their cost is that of `base`, plus price·(origin - t), plus a hinge at each new price.
        self.cost[ONE] += _take_out(self.cost, base) + price * origin
        if price:
            subtract(self.cost, price, constraint.row)
        constraint.low = self._use_up(movable, origin, price, rising=True)
        constraint.high = self._use_up(movable[::-1], origin, price, rising=False)

    def _use_up(self, shares: list[_Share], t: Rational, price: Rational, rising: bool) -> Limit:
        """Move the shares in turn to one end. Return the last t for which the row can be met."""
        rest, last_price = self.rests[-1], price
        for share in shares:
            end = share.high if rising else share.low
            if not (room := end - share.at(price) if is_finite(end) else end):
                continue
            if slope := share.price - last_price:
                self._clock.check()
                self.hinges.append({j: -slope * a for j, a in rest.items()} | {ONE: slope * t})
                self._curved.update(rest)
            if share.column is not None:
                reach = min(ZERO, room), max(ZERO, room)
                self.ramps.append(Ramp(len(self.rests) - 1, share.column, share.entry, t, *reach))
            if not is_finite(room):
                return -room
            t, last_price = t - room, share.price
        return t

    def _eliminate_equalities(self) -> bool:
        """Solve each equality for one variable, whose bounds then take the row's place."""
        count = len(self.eliminated)
        while self._work < _MOST_WORK:
            equalities = (each for each in self.constraints if each.low == each.high)
            shortest_first = sorted(equalities, key=lambda each: len(each.row))
            equality = next((each for each in shortest_first if not each.has_vanished()), None)
            if equality is None:
                break
            self._eliminate(equality)
        return len(self.eliminated) > count

    def _eliminate(self, equality: Constraint) -> None:
        row = equality.row
        least = _PIVOT_SHARE * _largest(row)
        uses = {j: 0 for j, entry in row.items() if abs(entry) >= least}
        for each in self.constraints:
            for j in uses.keys() & each.row.keys():
                uses[j] += 1
        j = min(uses, key=lambda j: (uses[j], -abs(row[j])))
        pivot = row.pop(j)
        terms = {k: -entry / pivot for k, entry in row.items()}
        constant = equality.low / pivot
        equality.row, equality.size = {j: mpq(1)}, mpq(1)
        equality.low, equality.high = self.bounds.pop(j)
        self.eliminated.append((j, terms | {ONE: constant}))
        if j in self._curved:
            self._curved.update(terms)
        for each in self.constraints:
            if j in each.row:
                each.shift(self._substitute(each.row, j, terms) * constant)
        for form in (self.cost, *self.hinges):
            if j in form:
                form[ONE] = form.get(ONE, ZERO) + self._substitute(form, j, terms) * constant

    def _substitute(self, row: Row, j: int, terms: Row) -> Rational:
        """Put `terms` in the place of variable `j`, and return its entry."""
        self._clock.check()
        entry = row.pop(j)
        subtract(row, -entry, terms)
        self._work += len(terms) * entry.denominator.bit_length()
        return entry


def _largest(row: Row) -> Rational:
    return max(map(abs, row.values()), default=ZERO)


def _activity(row: Row, corner: dict[int, Limit], infinite: float) -> Limit:
    if not all(map(is_finite, corner.values())):
        return infinite
    return sum((row[j] * value for j, value in corner.items()), ZERO)


def _take_out(row: Row, values: dict[int, Rational]) -> Rational:
    """Remove these variables from the row, and return what they add up to."""
    return sum((row.pop(j) * values[j] for j in row.keys() & values.keys()), ZERO)


def _scaled_range(low: Limit, high: Limit, factor: Rational) -> tuple[Limit, Limit]:
    """The limits of `factor * x`, for x between `low` and `high`."""
    sign = 1 if factor > 0 else -1
    low, high = (limit * (factor if is_finite(limit) else sign) for limit in (low, high))
    return (low, high) if sign > 0 else (high, low)
