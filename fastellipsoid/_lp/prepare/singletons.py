"""Folding the columns that have one entry into the objective.

Given the value t of the rest of a row, such columns meet the row most cheaply one after another,
in the order of their cost for each unit of it. So their cost is a convex, piecewise-linear
function of t, and a search needs no dimension for them. The residuals of a regression and the
slacks of soft constraints are of this kind.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from fastellipsoid._lp.model import INFINITY, ZERO, Limit, Rational, Row, is_finite, scaled_range


class Ramp(NamedTuple):
    """A column's share of the row changes by `clip(start - t, low, high)` from its base."""

    column: int
    entry: Rational
    start: Rational
    low: Limit
    high: Limit


class Kink(NamedTuple):
    """The cost has the term `max(0, slope * (at - t))`."""

    at: Rational
    slope: Rational


@dataclass(frozen=True)
class Fold:
    """The cheapest values of a row's one-entry columns, and their cost, as functions of t.

    Attributes:
        base: The values of the columns at t = `origin`.
        price: The cost is that of `base`, plus `price * (origin - t)`, plus the kinks.
        low, high: The values of t for which the row can be met.
    """

    base: dict[int, Rational]
    origin: Rational
    price: Rational
    kinks: list[Kink]
    ramps: list[Ramp]
    low: Limit
    high: Limit


class _Share(NamedTuple):
    """What one column, or the row's slack, can add to the row, and the cost of each unit."""

    price: Rational
    column: int | None
    low: Limit
    high: Limit

    def at(self, price: Rational) -> Rational:
        """How much it adds when a unit is worth `price`."""
        if price == self.price:
            return min(max(ZERO, self.low), self.high)
        return self.high if price > self.price else self.low


def fold(
    entries: Row,
    limits: tuple[Limit, Limit],
    cost: Row,
    bounds: Mapping[int, tuple[Limit, Limit]],
) -> Fold | None:
    """Fold the columns with these `entries` in a row. None if their cost has no floor."""
    # With the slack, the shares must add up to -t.
    shares = [_Share(ZERO, None, -limits[1], -limits[0])]
    for j, entry in entries.items():
        shares.append(_Share(cost.get(j, ZERO) / entry, j, *scaled_range(*bounds[j], entry)))
    movable = sorted((s for s in shares if s.low < s.high), key=lambda share: share.price)
    least = max((s.price for s in movable if not is_finite(s.low)), default=-INFINITY)
    most = min((s.price for s in movable if not is_finite(s.high)), default=INFINITY)
    if least > most:
        return None
    # Near a price of zero each column rests on its cheaper bound, which is seldom a huge one.
    price = min((s.price for s in movable if least <= s.price <= most), key=abs)
    origin = -sum((share.at(price) for share in shares), ZERO)
    kinks, ramps, ends = [], [], []
    for sign in (1, -1):
        t, last_price = origin, price
        for share in movable[::sign]:
            end = share.high if sign > 0 else share.low
            room = end - share.at(price) if is_finite(end) else end
            if not room:
                continue
            if share.price != last_price:
                kinks.append(Kink(t, share.price - last_price))
            if share.column is not None:
                reach = min(ZERO, room), max(ZERO, room)
                ramps.append(Ramp(share.column, entries[share.column], t, *reach))
            t, last_price = t - room if is_finite(room) else -room, share.price
            if not is_finite(t):
                break
        ends.append(t)
    base = {s.column: s.at(price) / entries[s.column] for s in shares if s.column is not None}
    return Fold(base, origin, price, kinks, ramps, *ends)
