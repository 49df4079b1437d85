"""The level method's lower bound, and how it stands against the gap that is accepted."""

import math

from fastellipsoid._core.numbers import Numbers, Real
from fastellipsoid._jit.struct import Struct, portable, stored, virtual
from fastellipsoid._jit.vectors import absolute_dot, clear
from fastellipsoid._methods.level.weighing import Weighing
from fastellipsoid._run.gap import accepted_gap, value_scale

# A bound that is all but exact would show any flaw in the allowance, so it gives this share of
# the accepted gap away.
_SPARE = 1 / 32
# Far out, rounding can hide a slope along which the function falls without end. So weights whose
# cancellation hides more than this share of the value give only an estimate.
_TRUSTED = 1e-3


class Bound(Struct):
    """Keeps the highest bound that checked weights have given.

    Attributes:
        estimate: That bound, which steers the search.
        lower: The highest that can be trusted.
        rounding, stray: The rounding error of the best value, and its other error.
        scale: What `tol` is a share of.
        largest_gap: No larger gap is accepted, whatever `tol` allows.
        is_game: Whether the cuts are those of a saddle point, and so have no values.
    """

    weighing: Weighing
    tol: Real
    estimate: Real
    lower: Real
    rounding: Real
    stray: Real
    scale: Real
    largest_gap: Real
    is_game: bool

    saved = stored("estimate", "lower", "rounding", "stray", "scale", "largest_gap")

    def __init__(self, weighing: Weighing, tol: Real, is_game: bool, numbers: Numbers) -> None:
        self.weighing, self.tol, self.is_game = weighing, tol, is_game
        self.rounding = self.stray = numbers.scalar(0)
        self.scale, self.largest_gap = numbers.scalar(1), numbers.scalar(math.inf)
        self.reset(-self.largest_gap)

    def reset(self, known: Real) -> None:
        """Forget the weights' bound, for one that is known in another way."""
        self.lower = self.estimate = known

    @portable
    def note_best(self, value: Real, rounding: Real, stray: Real) -> None:
        """Take in a new best value, and its errors."""
        self.scale, self.rounding, self.stray = value_scale(value), rounding, stray

    @portable
    def accepted(self) -> Real:
        """The gap at which the search may end."""
        return min(accepted_gap(self.tol, self.scale), self.largest_gap)

    @portable
    def proved(self) -> Real:
        """No feasible point has a value below this."""
        return self.lower - self.stray - _SPARE * self.accepted()

    @virtual
    @portable
    def take(self) -> bool:
        """Keep the bound of the weights last summed, if it is the highest; return whether."""
        weighing, bundle = self.weighing, self.weighing.bundle
        total = weighing.objective_weight()
        bound = bundle.value - weighing.total_slack(not self.is_game) / total
        if bound > self.estimate:
            self.estimate = bound
        hidden = absolute_dot(weighing.allowance, bundle.center) / total
        is_trusted = weighing.ball.radius < math.inf or hidden <= _TRUSTED * self.scale
        if not (bound > self.lower and is_trusted):
            return False
        self.lower = bound
        weighing.keep()
        return True

    @virtual
    @portable
    def take_one_cut(self, t: int) -> None:
        """A single cut gives a bound if it is level, or over a given ball."""
        weighing = self.weighing
        clear(weighing.weights)
        weighing.weights[t] += 1
        weighing.cancels()
        self.take()
