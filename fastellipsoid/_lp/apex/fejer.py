"""The pseudoprojection: a Fejér iteration, shared among threads and ranks by rows."""

import math

import numpy as np

from fastellipsoid._backends.threads import Job, Team, team_for
from fastellipsoid._core.numbers import Array
from fastellipsoid._core.ranks import Ranks
from fastellipsoid._jit.struct import Indices, Table, Vector, portable
from fastellipsoid._jit.vectors import add_scaled, clear, dot
from fastellipsoid._lp.apex.projection import ACCURACY, Projection

_SHORTEST_MOVE = 1e-16  # of the point's size: rounding would swallow it
_PATIENCE = 2_000_000  # steps in which the violation must halve
_OPERATIONS_PER_STRIPE = 16_000
_OPERATIONS_PER_MICROSECOND = 5_000
_MOST_STRIPES = 16
_EXCHANGES_PER_TURN = 200
_CACHE_LINE = 8  # floats, which keep apart the sums that different threads write
# After a sum of projections stand the number of violated rows and their squared violations.
_COUNT, _SQUARES = -2, -1


class _Sweep(Job):
    """Each stripe of rows sums the moves that would take the point onto those it violates."""

    projection: Projection
    edges: Indices
    sums: Table

    def __init__(self, projection: Projection, edges: Indices) -> None:
        self.projection, self.edges = projection, edges
        self.sums = np.zeros((len(edges) - 1, projection.rows.shape[1] + _CACHE_LINE))

    @portable
    def stripe(self, index: int) -> None:
        projection, limits, x = self.projection, self.projection.limits, self.projection.point
        total, count, squares = self.sums[index], 0, 0.0
        clear(total)
        for row in range(self.edges[index], self.edges[index + 1]):
            violation = projection.product(row, x) - limits[row]
            if violation > 0:
                start, end = projection.starts[row], projection.ends[row]
                add_scaled(total[start:end], -violation, projection.rows[row, start:end])
                count += 1
                squares += violation * violation
        total[_COUNT], total[_SQUARES] = count, squares


class Pseudoprojection(Projection):
    """Repeats x ← the mean of x's projections onto the hyperplanes of the rows that it violates.

    It ends when the violation is negligible, or has stopped falling.
    """

    sweep: _Sweep
    team: Team
    total: Vector
    milestone: float  # the violation when it had last halved
    last_step: int  # by which it must halve again

    def __init__(self, rows: Array, threads: int | None, ranks: Ranks) -> None:
        super().__init__(rows)
        operations = self.operations_per_step
        stripes = min(_MOST_STRIPES, 2 ** (operations // _OPERATIONS_PER_STRIPE).bit_length() // 2)
        # An exchange takes far longer than one stripe, so each rank does such a problem whole.
        self.ranks = ranks = ranks if stripes > 1 else Ranks()
        own = max(1, stripes // ranks.size)
        # Stripes are equal in work, and not in rows.
        work = np.cumsum(self.costs)
        shares = (ranks.rank * own + np.arange(own + 1)) * operations // (own * ranks.size)
        self.team = team_for(threads, operations / ranks.size / _OPERATIONS_PER_MICROSECOND)
        self.compiled()
        self.sweep = _Sweep(self, np.searchsorted(work, shares, side="right"))
        self.total = np.zeros(self.sweep.sums.shape[1])

    def begin(self, point: Array, limits: Array, unit: float) -> None:
        super().begin(point, limits, unit)
        self.milestone = math.inf

    def run(self, steps: int) -> bool:
        if self.ranks.size == 1:
            return self._run_alone(steps)
        for _ in range(min(steps, _EXCHANGES_PER_TURN)):
            self._sum_own_rows()
            self.total[:] = self.ranks.add(self.total)
            if not self._move():
                return True
        return False

    @portable
    def _run_alone(self, steps: int) -> bool:
        for _ in range(steps):
            self._sum_own_rows()
            if not self._move():
                return True
        return False

    @portable
    def _sum_own_rows(self) -> None:
        sums = self.sweep.sums
        self.team.run(self.sweep, len(sums))
        clear(self.total)
        for index in range(len(sums)):
            add_scaled(self.total, 1.0, sums[index])

    @portable
    def _move(self) -> bool:
        """Move to the mean of the projections, unless it is time to end."""
        x, total, size = self.point, self.total, self.size(self.point)
        violation, move = math.sqrt(total[_SQUARES]), total[: len(x)]
        self.steps += 1
        if violation < self.milestone / 2:
            self.milestone, self.last_step = violation, self.steps + _PATIENCE
        if not violation > ACCURACY * size or self.steps > self.last_step:
            return False
        add_scaled(x, 1 / total[_COUNT], move)
        return math.sqrt(dot(move, move)) > _SHORTEST_MOVE * size * total[_COUNT]
