"""The search along one variable, which asks for one value at a time."""

import math

from fastellipsoid._jit.struct import Struct, portable
from fastellipsoid._methods.strongin.dips import Dips
from fastellipsoid._methods.strongin.intervals import Intervals
from fastellipsoid._methods.strongin.scheme import Scheme
from fastellipsoid._methods.strongin.trials import NONE, Heap, Trials

_SURVEYING, _DIVIDING, _REFINING = range(3)
_IRRATIONAL = (math.sqrt(5) - 1) / 2
_JITTER = 0.5  # of an interval: an even survey could fall in step with a periodic function
# A minimum is wanted to this share of its height above the record, and this share of its size.
_SHARE_OF_HEIGHT = 0.02
_SHARE_OF_SIZE = 1e-12


class Line(Struct):
    """Surveys the places from `start` to `end`, divides intervals, and then refines the dips.

    The plain scheme surveys only the two ends, and refines nothing.

    Attributes:
        place: Where the next value is wanted.
        was_cut: Whether a search has ever run into the trial limit.
    """

    trials: Trials
    intervals: Intervals
    dips: Dips
    start: float
    end: float
    survey: int
    phase: int
    place: float
    after: int  # the trial to the left of `place`
    was_cut: bool

    def __init__(self, scheme: Scheme, strip: int = 0, strips: int = 1) -> None:
        self.trials, heap = Trials(scheme.max_trials), Heap(scheme.max_trials)
        self.intervals = Intervals(self.trials, heap, scheme.r, scheme.tol, scheme.is_local)
        self.dips = Dips(self.trials, heap, scheme.r)
        self.start, self.end = strip / strips, (strip + 1) / strips
        self.survey = math.ceil(scheme.survey / strips)

    @portable
    def begin(self) -> None:
        """Forget the trials, and ask for the first."""
        self.trials.count, self.phase = 0, _SURVEYING
        self.place, self.after = self.start, NONE

    @portable
    def take(self, value: float, record: float) -> bool:
        """Take the value at `place`, and say whether another is wanted.

        `record` is the lowest value that any line of the strip has seen.
        """
        trials, unit = self.trials, self.trials.unit
        new = trials.insert(self.after, self.place, value)
        if self.phase == _REFINING:
            self.dips.follow(new)
        elif self.phase == _DIVIDING and unit == trials.unit:
            self.intervals.rank_around(new)
        elif new >= self.survey:
            self.intervals.rank_all()
            self.phase = _DIVIDING
        lowest, record = trials.lowest * trials.unit, record * trials.unit
        slack = _SHARE_OF_HEIGHT * (lowest - record) + _SHARE_OF_SIZE * abs(lowest)
        goes_on = self._choose(lowest - slack)
        if goes_on and trials.count == len(trials.places):
            self.was_cut, goes_on = True, False
        return goes_on

    @portable
    def _choose(self, target: float) -> bool:
        """Set `place` and `after`, if any place may have a value below `target`."""
        if self.phase == _SURVEYING:
            self.place, self.after = self._surveyed(self.trials.count), self.trials.count - 1
            return True
        if self.phase == _DIVIDING:
            self.after = self.intervals.most_promising(target)
            if self.after != NONE:
                self.place = self.intervals.dividing_place(self.after)
                return True
            if not self.intervals.is_local:
                return False
            self.dips.collect()
            self.phase = _REFINING
        step = self.dips.next_step(target)
        if step != 0:
            bottom = self.dips.bottom
            self.place = self.trials.places[bottom] + step
            self.after = bottom if step > 0 else self.trials.left[bottom]
        return step != 0

    @portable
    def _surveyed(self, index: int) -> float:
        if index == self.survey:
            return self.end
        jitter = _JITTER * (index * _IRRATIONAL % 1 - 0.5)
        return self.start + (self.end - self.start) * (index + jitter) / self.survey
