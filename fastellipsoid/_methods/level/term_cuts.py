"""The cuts of each term of a sum. One cut from each term, added up, is a cut of the sum.

So K terms with c cuts each give cᴷ cuts of the sum, of which the highest at any point is found at
once, and with no call.
"""

from collections.abc import Mapping
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.known import Known
from fastellipsoid._core.numbers import Array
from fastellipsoid._methods.proof.primal import packed, unpacked
from fastellipsoid._problem.answer import Cut
from fastellipsoid._problem.noise.allowance import SLOPE_ROUNDINGS, stray_error, term_error
from fastellipsoid._problem.oracle import Oracle
from fastellipsoid._problem.sums.round import Round, total
from fastellipsoid._problem.user.known import GivenCuts

_MOST_BYTES = 2**28
_FEWEST = 4  # cuts of each term, whatever memory they take
_NUMBERS = ("owners", "rounds", "used", "values", "sizes", "errors", "gradients", "slopes")
_COLUMNS, _SAVED = (*_NUMBERS, "primals"), (*_NUMBERS, "points", "best", "now")


class TermCuts:
    """A table with a row for each cut, sorted by term, and then by when it was last used.

    Attributes:
        owners, rounds, used: Each cut's term, the row of `points` at which it was made, and the
            last round in which it was the highest.
        best: The terms' values at the best point.
    """

    def __init__(self, oracle: Oracle, tier: Tier, most: int) -> None:
        self.oracle, self.tier, self.most, numbers = oracle, tier, most, tier.numbers
        self.owners, self.rounds, self.used = np.zeros((3, 0), np.int64)
        self.values, self.sizes, self.errors, self.best = numbers.zeros((4, 0))
        self.gradients, self.slopes, self.points = numbers.zeros((3, 0, len(oracle.x)))
        self.primals, self.now = np.full(0, None), 0

    def add(self, point: Array, new: Round, center: Array, is_best: bool) -> None:
        """Take in a round. Of two parallel cuts, the one that is higher at the centre stays."""
        count, self.now = len(new.values), self.now + 1
        self.best = new.values if is_best or self.now == 1 else self.best
        old = np.flatnonzero((self.gradients == new.gradients[self.owners]).all(axis=1))
        twins = np.array([old, len(self.owners) + self.owners[old]])
        self.used[old] = self.now
        fresh = {"owners": np.arange(count), "rounds": np.full(count, len(self.points))}
        fresh |= {"used": np.full(count, self.now)} | new._asdict()
        vars(self).update({key: np.concatenate([vars(self)[key], fresh[key]]) for key in _COLUMNS})
        self.points = np.vstack([self.points, point])
        older, newer = self._heights(center, twins.ravel())[2].reshape(2, -1)
        lower = np.where(older > newer, twins[1], twins[0])
        self._keep(np.delete(np.arange(len(self.owners)), lower), count)

    def take_known(self, known: GivenCuts) -> None:
        """Begin with these cuts. Their own accuracy goes into the magnitudes of their slopes."""
        table, count = known.table, len(known.table)
        self.owners, self.rounds, self.used = known.owners, np.arange(count), 0 * known.owners
        self.points, self.values, self.gradients = table.points, table.values, table.subgradients
        self.sizes, self.errors, self.primals = 0 * abs(table.values), table.errors, table.primals
        coarseness = np.maximum(table.accuracies / self.oracle.objective.accuracy, 1)
        self.slopes = table.terms * coarseness[:, None]

    def known(self) -> list[Known]:
        """Each term's cuts. Any one of them may have all the error that the sum is known to."""
        function, points = self.oracle.objective, self.points[self.rounds]
        errors = term_error(function) * (self.sizes + (self.slopes * abs(points)).sum(axis=1))
        errors = errors + self.errors + stray_error(function)
        accuracies = 0 * errors + function.accuracy
        columns = points, self.values, self.gradients, errors, accuracies, self.slopes, self.primals
        starts = np.flatnonzero(np.diff(self.owners, prepend=-1, append=len(self.best)))
        parts: Any = ([column[a:b] for column in columns] for a, b in pairwise(starts.tolist()))
        return list(starmap(Known, parts))

    def _keep(self, kept: Array, count: int) -> None:
        """Keep these cuts, but of each term only those last used that fit."""
        numbers = self.tier.numbers
        size = 4 * self.points.shape[1] * (100 + numbers.bits // 8 if numbers.wide else 8)
        most = max(min(self.most, _MOST_BYTES // (size * count)), _FEWEST)
        kept = kept[np.lexsort((self.rounds[kept], self.used[kept], self.owners[kept]))]
        ends = np.searchsorted(self.owners[kept], self.owners[kept], "right")
        kept = kept[ends - np.arange(len(kept)) <= most]
        vars(self).update({key: vars(self)[key][kept] for key in _COLUMNS})
        rounds, self.rounds = np.unique(self.rounds, return_inverse=True)
        self.points = self.points[rounds]

    def _heights(self, center: Array, rows: Array | slice) -> tuple[Array, Array, Array]:
        """At the centre: the values of some cuts, their magnitudes, and the values less errors."""
        function, rounds = self.oracle.objective, self.rounds[rows]
        offsets, roundings = center - self.points, function.roundings
        heights = self.values[rows] + (self.gradients[rows] * offsets[rounds]).sum(axis=1)
        ways = roundings * abs(self.points) + (SLOPE_ROUNDINGS + roundings) * abs(offsets)
        magnitudes = roundings * self.sizes[rows] + (self.slopes[rows] * ways[rounds]).sum(axis=1)
        errors = function.accuracy * magnitudes + self.errors[rows]
        # As in the check, a cut earns no credit for lying above its term by its error.
        heights -= np.clip(heights - self.best[self.owners[rows]], 0 * errors, errors)
        return heights, magnitudes, heights - errors

    def measure(self, center: Array) -> None:
        """Get ready for points near this one."""
        self.center, self.starts = center.copy(), np.flatnonzero(np.diff(self.owners, prepend=-1))
        heights, magnitudes, self.lows = self._heights(center, slice(None))
        columns = heights, magnitudes, self.errors, self.gradients, self.slopes
        self.table = np.column_stack(columns)
        self.operator = self.tier.backend.operator(self.gradients, self.tier.threads)
        self.rises, self.places = heights.copy(), np.arange(len(heights))

    def _highest(self, heights: Array) -> Array:
        """The row of each term's highest cut."""
        is_top = heights == np.maximum.reduceat(heights, self.starts)[self.owners]
        return np.maximum(np.maximum.reduceat(is_top * self.places, self.starts), self.starts)

    def highest(self, x: Array) -> Cut:
        """The cut of the sum that is highest at x."""
        self.operator.times(x - self.center, self.rises)
        chosen = self._highest(self.rises + self.lows)
        self.used[chosen] = self.now
        sums, function = total(self.table[chosen]), self.oracle.objective
        (value, magnitude, error), slopes = sums[:3], sums[3:].reshape(2, -1)
        errors = function.accuracy, magnitude, error + stray_error(function), 0 * error
        source, primal = len(self.oracle.functions) - 1, self.primals[chosen]
        return Cut(source, self.center, value, slopes[0], slopes[1], *errors, primal=primal)

    def slopes_at_center(self) -> Array:
        """Those of each term's highest cut there."""
        return self.gradients[self._highest(self.lows)]

    def suspect(self, center: Array) -> Array:
        """The point of the cut that lies most above its term at the best point."""
        excesses = self._heights(center, slice(None))[2] - self.best[self.owners]
        return self.points[self.rounds[excesses.argmax()]].copy()

    def state(self, prefix: str) -> dict[str, Any]:
        """What a checkpoint keeps."""
        state = {f"{prefix}.{key}": vars(self)[key] for key in _SAVED}
        return state | packed(f"{prefix}.primals", self.primals, False, self.tier.numbers)

    def set_state(self, prefix: str, state: Mapping[str, Any]) -> None:
        """Go on from a `state`."""
        vars(self).update({key: state[f"{prefix}.{key}"] for key in _SAVED})
        self.primals = unpacked(f"{prefix}.primals", state, len(self.owners))
