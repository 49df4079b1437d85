"""How far below the best value each step aims.

The rules were tuned on fits, Lagrangian duals, planted problems and the Lukšan–Vlček collection.
The calls change by a few percent when any of these constants is halved or doubled.
"""

import math

from fastellipsoid._core.numbers import Numbers, Real
from fastellipsoid._jit.struct import Struct, portable, stored

CAUTION = 0.2  # the usual share of the gap that a drop leaves
_CURVED_CAUTION = 0.4  # after a step that a curved constraint has refused
_LEAST_CAUTION = 2.0**-24
_FIRST = 0.1  # of the first value
_FIRST_IN_GAMES = 1e-4  # where it says less of the gap, and an overshoot is slow to mend
_LAST = 0.9  # of the gap that is accepted
_LEAST_IN_GAMES = 0.1  # of the gap; a saddle's cuts are no deeper than the drop
_SUCCESS = 0.15  # a step that gains this share of the drop has succeeded
_FORETOLD = 0.01  # and one that gains the drop to within this share was foretold by the cuts
_GROWTH, _FORETOLD_GROWTH = 1.5, 4.0
_SHRINKING, _SHRINKING_IF_SHORT, _SHRINKING_IF_OUTSIDE = 0.7, 0.5, 0.25
_HEADWAY = 0.25  # of the drop, by which the gap or the value must fall to count as progress
_CREEPING = 1e-3  # of the gap: a drop below this counts as this, so that creeping is a stall
_LOST_CUTS = 3  # in a row, which show that rounding is as large as the drop


class Drop(Struct):
    """The drop, and what has been learnt about it.

    Attributes:
        least: A smaller one was seen to be lost in rounding.
        caution: The share of the gap that it leaves. This is squared after each step that the
            cuts foretold, so a piecewise linear function ends in a few steps.
        mark: The gap, or with no bound the value, at the last progress.
        idle: The projections and calls since then.
        lost: How many cuts in a row have been lost in rounding.
    """

    size: Real
    least: Real
    caution: float
    mark: Real
    idle: int
    lost: int
    is_game: bool

    saved = stored("size", "least", "caution", "mark", "idle", "lost")

    def __init__(self, is_game: bool, numbers: Numbers) -> None:
        self.is_game, self.numbers = is_game, numbers
        self.reset(numbers.scalar(math.inf))

    def reset(self, most: Real) -> None:
        """Begin again. Until a point is feasible the drop is 1, and then it is at most `most`."""
        self.size, self.least, self.mark = self.numbers.scalar(1), self.numbers.scalar(0), most
        self.caution, self.idle, self.lost = CAUTION, 0, 0

    @portable
    def begin(self, scale: Real) -> None:
        """Take the first drop, at the first feasible point."""
        self.size, self.mark = (
            min((_FIRST_IN_GAMES if self.is_game else _FIRST) * scale, self.mark),
            scale + math.inf,
        )

    @portable
    def choose(self, value: Real, gap: Real, accepted: Real) -> bool:
        """Fit the drop to the gap. Return False if rounding leaves no drop that would narrow it."""
        smallest, largest = max(_LAST * accepted, 0), (1 - self.caution) * gap
        if not (self.least < (1 - CAUTION) * gap and gap > smallest and largest > 0):
            return False
        size = max(self.size, self.least)
        if self.is_game and gap < math.inf:
            size = max(size, _LEAST_IN_GAMES * gap)
        self.size = max(min(size, largest), smallest)
        progress = gap if gap < math.inf else value
        needed = max(self.size, _CREEPING * gap) if gap < math.inf else self.size
        if self.mark - progress > _HEADWAY * needed:
            self.mark, self.idle = progress, 0
        elif self.mark < progress and gap < math.inf:
            self.mark = progress
        return True

    @portable
    def after_step(self, gain: Real, may_shrink: bool) -> None:
        """Learn from what a whole step has gained."""
        is_foretold = abs(gain - self.size) <= _FORETOLD * self.size
        self.caution = max(self.caution**2, _LEAST_CAUTION) if is_foretold else CAUTION
        if gain > self.least:
            self.least /= 2
        if gain > _SUCCESS * self.size:
            self.size, self.lost = self.size * (_FORETOLD_GROWTH if is_foretold else _GROWTH), 0
        elif may_shrink and -gain > (0 if self.is_game else self.size):
            self.size *= _SHRINKING

    @portable
    def after_short_step(self, gain: Real) -> None:
        """Learn from what a whole step would at best have gained, of which only part was taken."""
        if -gain > self.size:
            self.size *= _SHRINKING_IF_SHORT

    @portable
    def after_retreat(self) -> None:
        """The step has left the function's domain."""
        self.size *= _SHRINKING_IF_OUTSIDE

    @portable
    def after_curved_refusal(self) -> None:
        """The cuts may foretell the objective, but not the constraints."""
        self.caution = _CURVED_CAUTION

    @portable
    def after_lost_cut(self) -> None:
        """Rounding, of the value or of the point, has kept a cut from turning the next step."""
        self.lost += 1
        if self.lost >= _LOST_CUTS:
            self.give_up()

    @portable
    def give_up(self) -> None:
        """Take the present drop to be lost in rounding."""
        self.least = 2 * self.size
