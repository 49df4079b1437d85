"""The local refinement: following each dip among the trials to its bottom."""

import math

from fastellipsoid._jit.struct import Struct, portable
from fastellipsoid._methods.strongin.trials import NONE, Heap, Trials

_SHORTEST_STEP = 1e-11  # of the variable's range
_GOLDEN = (3 - math.sqrt(5)) / 2
_TOWARDS_END = 0.02  # of the last interval: the step that tests a dip at an end of the range


class Dips(Struct):
    """The trials that have no lower neighbour, which are refined from the lowest up.

    The steps are those of Brent's method: to the vertex of a parabola while the steps keep
    shrinking, and otherwise by the golden section.
    """

    trials: Trials
    heap: Heap
    r: float
    bottom: int  # the lowest trial of the present dip
    last_step: float
    earlier_step: float

    def __init__(self, trials: Trials, heap: Heap, r: float) -> None:
        self.trials, self.heap, self.r = trials, heap, r

    @portable
    def collect(self) -> None:
        """Fill the heap with the dips."""
        trials, values = self.trials, self.trials.values
        self.heap.size = 0
        for trial in range(trials.count):
            is_dip = True
            for neighbour in (trials.left[trial], trials.right[trial]):
                is_dip &= neighbour == NONE or values[trial] <= values[neighbour]
            self.heap.put(trial, values[trial] if is_dip else math.inf)
        self._take_next()

    @portable
    def follow(self, new: int) -> None:
        """Take account of the trial that `next_step` asked for."""
        if self.trials.values[new] < self.trials.values[self.bottom]:
            self.bottom = new

    @portable
    def next_step(self, target: float) -> float:
        """How far from `bottom` to try next; 0 once no dip promises a value below `target`."""
        while self.bottom != NONE:
            needed = (self.trials.values[self.bottom] - target) / self.r
            step = self._step(needed) if self._possible_fall() > needed else 0.0
            if step != 0:
                self.earlier_step, self.last_step = self.last_step, abs(step)
                return step
            self._take_next()
        return 0.0

    @portable
    def _take_next(self) -> None:
        top = self.heap.items[0]
        self.bottom = top if self.heap.keys[top] < math.inf else NONE
        self.heap.put(top, math.inf)
        self.last_step = self.earlier_step = math.inf

    @portable
    def _possible_fall(self) -> float:
        """How far below `bottom` a convex function could go between its neighbours."""
        trials, bottom = self.trials, self.bottom
        left, right = trials.left[bottom], trials.right[bottom]
        if left != NONE and right != NONE:
            return max(
                -trials.slope(left, bottom) * trials.distance(bottom, right),
                trials.slope(bottom, right) * trials.distance(bottom, left),
            )
        inner = max(left, right)
        beyond = trials.left[inner] if inner == left else trials.right[inner]
        steepness = max(abs(trials.slope(bottom, inner)), abs(trials.slope(inner, beyond)))
        return steepness * trials.distance(bottom, inner)

    @portable
    def _step(self, needed: float) -> float:
        """A step within the dip, where a fall of less than `needed` is of no interest."""
        trials, bottom = self.trials, self.bottom
        behind = trials.distance(bottom, trials.left[bottom])
        ahead = trials.distance(bottom, trials.right[bottom])
        room, side = max(behind, ahead), 1 if ahead > behind else -1
        if room < 3 * _SHORTEST_STEP:
            return 0.0
        step, curvature = self._parabola()
        if curvature > 0 and abs(step) < self.earlier_step / 2:
            shortest = max(_SHORTEST_STEP, math.sqrt(needed / curvature) / 2)
            if abs(step) < shortest:
                step = side * shortest
            if -behind + _SHORTEST_STEP < step < ahead - _SHORTEST_STEP:
                return step
        share = _GOLDEN if min(behind, ahead) > 0 else _TOWARDS_END
        self.last_step = room
        return side * max(_SHORTEST_STEP, share * room)

    @portable
    def _parabola(self) -> tuple[float, float]:
        """The step to the vertex, and the curvature, through `bottom` and the two next lowest."""
        trials, bottom, values = self.trials, self.bottom, self.trials.values
        a, b = trials.left[bottom], trials.right[bottom]
        outer_a = NONE if a == NONE else trials.left[a]
        outer_b = NONE if b == NONE else trials.right[b]
        if outer_a != NONE and (b == NONE or values[a] < values[outer_a] < values[b]):
            b = outer_a
        elif outer_b != NONE and (a == NONE or values[b] < values[outer_b] < values[a]):
            a = outer_b
        if a == NONE or b == NONE:
            return 0.0, 0.0
        places = trials.places
        curvature = (trials.slope(bottom, b) - trials.slope(a, bottom)) / (places[b] - places[a])
        step = (places[a] - places[bottom] - trials.slope(a, bottom) / curvature) / 2
        return step, curvature
