"""Strongin's rule for the interval to divide next."""

import math

from fastellipsoid._jit.struct import Struct, portable
from fastellipsoid._methods.strongin.trials import NONE, Heap, Trials

# Below this length only local slopes count, or one far cliff would force a fine grid everywhere.
_REACH_OF_M = 2e-3
# The local estimates need M only roughly, so the heap is rebuilt once it has grown this much.
_LAG_OF_M = 1.5


class Intervals(Struct):
    """The intervals between trials, in a heap by how low the function may be in each.

    With m for the Lipschitz constant, Strongin's characteristic is

        R = m·Δx + Δz²/(m·Δx) − 2·(z_left + z_right),

    and −R/4 = min(z_left, z_right) − (m·Δx − |Δz|)²/(4·m·Δx) estimates the lowest value. In the
    plain scheme m = r·M, where M is the steepest slope of all. The local estimate, after
    Sergeyev, is r times the largest of M·Δx and the slopes of the interval and its neighbours.

    A trial changes at most four estimates, unless it raises M.
    """

    trials: Trials
    heap: Heap
    r: float
    tol: float
    is_local: bool
    steepest: float  # M

    def __init__(self, trials: Trials, heap: Heap, r: float, tol: float, is_local: bool) -> None:
        self.trials, self.heap = trials, heap
        self.r, self.tol, self.is_local = r, tol, is_local

    @portable
    def rank_all(self) -> None:
        """Find M, and build the heap anew."""
        self.steepest, self.heap.size = 0.0, 0
        for interval in range(self.trials.count):
            self.steepest = max(self.steepest, self.trials.steepness(interval))
        for interval in range(self.trials.count):
            self._rank(interval)

    @portable
    def rank_around(self, new: int) -> None:
        """Take account of a trial that has divided an interval."""
        trials = self.trials
        before = trials.left[new]
        allowed = self.steepest * (_LAG_OF_M if self.is_local else 1)
        if max(trials.steepness(before), trials.steepness(new)) > allowed:
            self.rank_all()
            return
        for interval in (new, before, trials.left[before], trials.right[new]):
            if interval != NONE:
                self._rank(interval)

    @portable
    def most_promising(self, target: float) -> int:
        """The interval to divide, or NONE if the search has ended.

        The plain scheme ends when that interval is short. The local one passes over short
        intervals, and ends when no other promises a value below `target`.
        """
        top = self.heap.items[0]
        if self._is_short(top) or (self.is_local and not self.heap.keys[top] < target):
            return NONE
        return top

    @portable
    def dividing_place(self, interval: int) -> float:
        """The interval's midpoint − Δz/(2m)."""
        trials, end = self.trials, self.trials.right[interval]
        low, high = trials.places[interval], trials.places[end]
        middle = (low + high) / 2
        place = middle - (trials.values[end] - trials.values[interval]) / (2 * self._m(interval))
        return place if low < place < high else middle

    @portable
    def _is_short(self, interval: int) -> bool:
        return self.trials.distance(interval, self.trials.right[interval]) <= self.tol

    @portable
    def _m(self, interval: int) -> float:
        if not self.is_local:
            return self.r * self.steepest if self.steepest else 1.0
        trials, end = self.trials, self.trials.right[interval]
        near = max(trials.steepness(trials.left[interval]), trials.steepness(end))
        length = trials.distance(interval, end)
        far = self.steepest * length if length > _REACH_OF_M else 0.0
        return self.r * max(trials.steepness(interval), near, far)

    @portable
    def _rank(self, interval: int) -> None:
        trials, end = self.trials, self.trials.right[interval]
        estimate = math.inf
        if end != NONE and not (self.is_local and self._is_short(interval)):
            m = self._m(interval)
            estimate = min(trials.values[interval], trials.values[end])
            if trials.steepness(interval) < m:
                spare = 1 - trials.steepness(interval) / m
                estimate -= m * trials.distance(interval, end) * spare * spare / 4
        self.heap.put(interval, estimate)
