"""The level method's iteration (Lemaréchal, Nemirovskii and Nesterov 1995), for every tier.

Each step aims for a drop below the best value: it is the shortest one, in the metric, at which
every cut allows so low a value. If there is no such step, the projection's multipliers prove that
the minimum is no lower. Only weights that `Weighing` has checked give a bound.
"""

import math

from fastellipsoid._backends.elementwise import flush, largest
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import Vector, portable, stored, virtual
from fastellipsoid._jit.vectors import absolute_dot, add_scaled, copy, dot, norm, scale, sqrt
from fastellipsoid._methods.level.bound import Bound
from fastellipsoid._methods.level.bundle import Bundle, capacity
from fastellipsoid._methods.level.drop import CAUTION, Drop
from fastellipsoid._methods.level.game import Game
from fastellipsoid._methods.level.margins import Margins
from fastellipsoid._methods.level.metric import Metric
from fastellipsoid._methods.level.projection import CYCLED, FOUND
from fastellipsoid._methods.level.reach import Reach
from fastellipsoid._methods.level.weighing import Weighing
from fastellipsoid._methods.settings import Settings
from fastellipsoid._methods.stepper import (
    CONVERGED,
    GO_ON,
    INFEASIBLE,
    NOT_CONVEX,
    OPTIMAL,
    PRECISION_LIMIT,
    Stepper,
)
from fastellipsoid._problem.geometry.plane import Plane
from fastellipsoid._problem.noise.allowance import stray_error, term_error, value_error
from fastellipsoid._problem.oracle import Oracle

# More outcomes of a step: the first feasible point was found; the constraints leave no inside; a
# cut lies above the best value; there is no progress; the points have gone as far as they may.
FEASIBLE, THIN, CONTRADICTED, STALLED, DIVERGED = range(-5, 0)

_SHALLOW = 1 / 8  # of the drop: a cut that is no deeper at the step's end does not turn the next
_OPEN_ROAD = 1 / 2  # of the drop: if a new cut leaves this much to gain, a step was too short
_MILD = 4  # times its length in the metric: a cut of this scale hardly changes that
_CANCELLED = 2.0**-40  # the share of an entry that a step to zero may leave
_OVERSHOT = 1e4  # drops, in the slack of a new cut
_LEAST_SHARE = 1e-40
_BLURRED = 64  # an amount below this many errors may be rounding
_FIRST_PROBE, _PROBE_GROWTH, _MOST_PROBES = 4.0, 32.0, 16  # in the metric
_PATIENCE_PER_VARIABLE, _LEAST_PATIENCE = 40, 400  # steps without progress
_STEEPER = 2  # times the shortest cut: a saddle's field has then grown
_GAME_PATIENCE = 2  # for each variable; after that, a saddle's centre follows every point


class Level(Stepper):
    """One step is one question to the oracle, and the projections that find the next.

    Attributes:
        goal: The run ends on reaching a value below this.
        first_value: The value at the first feasible point.
        variation: The gap that its cut left in a given ball.
        trial: The next point, if `has_trial`. It is `share` of the way along `direction`.
        most_share: Less than 1 after a step that went much too far, or that rounding put outside
            a constraint.
        probes: How many points in a row were sought down a slope that the cuts all but cancel.
        is_aside: Whether the trial is no step, but a point on the far side of a saddle point.
    """

    bundle: Bundle
    metric: Metric
    weighing: Weighing
    bound: Bound
    drop: Drop
    margins: Margins
    reach: Reach
    game: Game
    is_game: bool
    gtol: Real
    goal: Real
    first_value: Real
    variation: Real
    trial: Vector
    direction: Vector
    has_trial: bool
    share: Real
    most_share: float
    probes: int
    is_aside: bool

    saved = stored(
        *("nit", "goal", "first_value", "variation", "trial", "has_trial"),
        *("share", "most_share", "probes", "is_aside"),
    )

    def __init__(
        self, oracle: Oracle, plane: Plane, tier: Tier, settings: Settings, is_game: bool
    ) -> None:
        numbers = tier.numbers
        self.oracle, self.is_game, self.nit = oracle, is_game, 0
        self.bundle = Bundle(capacity(plane.dimension), oracle, is_game)
        self.metric = Metric(self.bundle, plane, oracle.ball, tier)
        self.weighing = Weighing(self.metric, oracle.ball, numbers)
        # A saddle's gap needs room for the rounding of the average.
        tol = numbers.scalar(settings.tol) / (2 if is_game else 1)
        self.bound, self.drop = Bound(self.weighing, tol, is_game, numbers), Drop(is_game, numbers)
        self.margins, self.game = Margins(self.weighing), Game(self.weighing)
        self.reach, self.gtol = Reach(oracle, numbers), numbers.scalar(settings.gtol)
        self.trial, self.direction = oracle.best.copy(), numbers.zeros(len(oracle.x))
        self.first_value = self.variation = numbers.scalar(math.inf)
        self.goal, self.has_trial = -self.first_value, True
        self.forget_cuts(plane, self.first_value)

    def forget_cuts(self, plane: Plane, largest_drop: Real) -> None:
        """Begin again at `trial`, with no cut and no metric."""
        numbers = self.oracle.numbers
        self.bundle.clear()
        self.metric.reset(plane)
        self.drop.reset(largest_drop)
        self.metric.projection.active.count, self.weighing.proof[:] = 0, numbers.scalar(0)
        self.share, self.most_share, self.probes, self.is_aside = numbers.scalar(1), 1.0, 0, False

    @portable
    def step(self) -> int:
        oracle, bundle = self.oracle, self.bundle
        feasible = oracle.examine(self.trial)
        if not oracle.is_convex():
            return NOT_CONVEX
        self.has_trial, self.nit = False, self.nit + int(bundle.count > 0)
        if feasible and bundle.value == math.inf and bundle.count > 0:
            return FEASIBLE
        outcome = self.learn(feasible)
        return self.plan() if outcome == GO_ON else outcome

    @virtual
    @portable
    def learn(self, feasible: bool) -> int:
        """Take in the oracle's answer at the trial point."""
        oracle, bundle, bound = self.oracle, self.bundle, self.bound
        source, before = oracle.functions[oracle.source], bundle.value
        is_first, error = bundle.count == 0, value_error(source, oracle.x)
        if feasible and (is_first or oracle.best_value < before):
            stray = stray_error(source)
            bound.note_best(
                source.size if self.is_game else oracle.best_value, error - stray, stray
            )
            self.move_center(oracle.best, oracle.best_value)
        elif before == math.inf:
            self.move_center(oracle.x, before)
        if feasible and is_first:
            self.drop.begin(bound.scale)
        slot = self._keep_cut(feasible, error)
        if not (is_first or self.is_aside):
            self._adapt(slot, feasible, before - oracle.value, error)
        if feasible:
            return self._note_feasible(slot, is_first)
        is_hidden = oracle.value <= error and not oracle.accepts_rounding
        if is_hidden and (not is_first or self.metric.lengths[slot] == 0):
            return THIN
        return DIVERGED if self.reach.is_spent else GO_ON

    @portable
    def _note_feasible(self, slot: int, is_first: bool) -> int:
        oracle, bound = self.oracle, self.bound
        if is_first or oracle.slope == 0:
            bound.take_one_cut(slot)
        if self.first_value == math.inf:
            self.first_value, self.variation = oracle.value, oracle.value - bound.estimate
        if self.is_game and not self.is_aside:
            is_restless = self.drop.idle > _GAME_PATIENCE * len(self.trial)
            rounding = self.weighing.eps * absolute_dot(self.bundle.subgradients[slot], oracle.x)
            is_sound = _BLURRED * rounding < self.drop.size
            if is_sound and (is_restless or self.bundle.slacks[slot] < self.drop.size):
                bound.note_best(oracle.objective.size, bound.rounding, bound.stray)
                self.move_center(oracle.x, oracle.value)
        if oracle.value < self.goal or (self.gtol > 0 and self._slope() < self.gtol):
            return CONVERGED
        if oracle.slope == 0 and bound.tol == 0:
            return OPTIMAL
        return DIVERGED if self.reach.is_spent else GO_ON

    @portable
    def _slope(self) -> Real:
        """The length of the objective's subgradient, along the equalities."""
        scale(self.direction, 1.0, self.oracle.objective.gradient)
        self.metric.plane.reduce(self.direction, self.weighing.reduced, False)
        return norm(self.weighing.reduced)

    @virtual
    @portable
    def move_center(self, x: Vector, value: Real) -> None:
        """Measure the cuts from another point."""
        bundle, space = self.bundle, self.oracle.space
        if space.is_mapped:
            space.terms(x, bundle.drift)
            scale(bundle.drift, term_error(self.oracle.box), bundle.drift)
        bundle.move_center(x, value, self.bound.rounding + self.bound.stray)

    @virtual
    @portable
    def _keep_cut(self, feasible: bool, error: Real) -> int:
        """Put the last answer in the bundle, with its normal and its rate. Return its slot."""
        bundle, metric, drop = self.bundle, self.metric, self.drop.size
        active = metric.projection.active
        slot = bundle.free_slot(active.rows[: active.count], self.weighing.proof, self.nit)
        bundle.put(slot, self.oracle)
        change = drop if feasible else max(self.oracle.value, _BLURRED * error)
        length = metric.admit(slot, change, drop)
        if not feasible and self.oracle.value <= _BLURRED * error:
            # Such a cut says nothing of its constraint's scale, and must not flatten the metric.
            change = max(_MILD * length, error / sqrt(self.weighing.eps))
        elif not feasible:
            change = max(change, min(length, change + abs(bundle.slacks[slot])))
        bundle.rates[slot] = change / drop
        self.drop.idle += 1
        return slot

    @virtual
    @portable
    def _adapt(self, slot: int, feasible: bool, gain: Real, error: Real) -> None:
        """Learn from how the step has turned out."""
        oracle, bundle, drop, projection = (
            self.oracle,
            self.bundle,
            self.drop,
            self.metric.projection,
        )
        if not feasible:
            if not 0 < oracle.source < oracle.screens:
                drop.after_curved_refusal()
            if bundle.value == math.inf:
                self.reach.extend(bundle.value)
            elif oracle.value <= _BLURRED * bundle.errors[slot]:
                self.most_share /= 2
            return
        was_held, self.most_share = self.share == self.most_share < 1, 1.0
        rise = self.metric.lengths[slot] * dot(projection.normals[slot], projection.point)
        if self.is_game:  # by the trapezoid rule
            gain = (drop.size - rise) * self.share / 2
        if oracle.has_retreated:
            drop.after_retreat()
            drop.idle += _LEAST_PATIENCE // 4 * int(oracle.is_blocked)
        elif self.probes > 0 or self.share < 1:
            possible = gain - rise * (1 - self.share)
            is_open_road = possible + error > _OPEN_ROAD * drop.size
            if is_open_road and was_held:
                self.most_share = min(2 * math.sqrt(float(self.share)), 1.0)
            elif is_open_road or self.probes > 0:
                self.reach.extend(bundle.value)
            else:
                drop.after_short_step(possible)
        else:
            depth = drop.size + rise - bundle.slacks[slot] - bundle.errors[slot]
            noise = bundle.errors[slot] + self.weighing.eps * absolute_dot(
                bundle.terms[slot], oracle.x
            )
            if gain <= 0 and depth < _SHALLOW * drop.size < _SHALLOW * _BLURRED * noise:
                drop.after_lost_cut()
            is_open = self.is_game and self.bound.estimate == -math.inf
            if is_open and self._is_steeper(slot):
                gain = min(gain, 0 * gain)
            drop.after_step(gain, not is_open or drop.idle <= 2 * _GAME_PATIENCE * len(self.trial))
        if bundle.slacks[slot] > _OVERSHOT * drop.size and not self.is_game:
            # A cut from so far out says little here. Take the share that would suit a parabola.
            share = self.share * sqrt(drop.size / bundle.slacks[slot])
            self.most_share = max(float(share), _LEAST_SHARE)

    @portable
    def _is_steeper(self, slot: int) -> bool:
        """Whether a saddle's field has grown, as it does when the steps circle outwards.

        Each such step seems to gain what was foretold, but a larger drop would widen the circle.
        """
        bundle, lengths = self.bundle, self.metric.lengths
        for t in range(bundle.count):
            if bundle.sources[t] == bundle.objective and 0 < _STEEPER * lengths[t] < lengths[slot]:
                return True
        return False

    @virtual
    @portable
    def plan(self) -> int:
        """Raise the bound until there is a next point, or an outcome."""
        outcome = GO_ON
        while outcome == GO_ON and not self.has_trial:
            outcome = self._review()
            if outcome == GO_ON:
                outcome = self._aim()
        return outcome

    @portable
    def _review(self) -> int:
        """Decide whether to go on, and for what drop."""
        oracle, bundle, bound = self.oracle, self.bundle, self.bound
        if oracle.best_value < bundle.value < math.inf:
            self.move_center(oracle.best, oracle.best_value)
        if bundle.contradicted >= 0:
            return CONTRADICTED
        if bundle.value < math.inf:
            accepted = bound.accepted()
            if bundle.value - bound.proved() <= accepted:
                return OPTIMAL if bound.rounding <= accepted else PRECISION_LIMIT
            if not self.drop.choose(
                bundle.value, bundle.value - bound.estimate, accepted - bound.stray
            ):
                return PRECISION_LIMIT
        patience = _PATIENCE_PER_VARIABLE * len(self.metric.axes) + _LEAST_PATIENCE
        return STALLED if self.drop.idle > patience else GO_ON

    @virtual
    @portable
    def _aim(self) -> int:
        """Project once, to find the next point or a higher bound."""
        bundle, metric, projection = self.bundle, self.metric, self.metric.projection
        metric.refresh(self.drop.size)
        is_open = self.is_game and self.bound.estimate == -math.inf and bundle.value < math.inf
        is_due = is_open and metric.admitted % (len(metric.axes) + 2) == 0
        self.is_aside = is_due and self.game.far_side(self.direction)
        if self.is_aside:
            add_scaled(self.direction, -1.0, bundle.center)
            self._set_trial()
            return GO_ON
        self.margins.set_limits(self.drop.size, self.drop.caution / CAUTION)
        outcome = projection.solve(bundle.count)
        if outcome == CYCLED:
            projection.active.count = 0
            return GO_ON if metric.go_stale(self.drop.size) else STALLED
        if outcome != FOUND:
            return self._weigh()
        for t in projection.active.rows[: projection.active.count]:
            bundle.used[t] = self.nit
        self.probes = 0
        metric.to_step(projection.point, self.direction)
        self._set_trial()
        return GO_ON

    @virtual
    @portable
    def _set_trial(self) -> None:
        """Take the end of `direction` as the next point, or as much of it as is safe."""
        self.share = min(self.reach.share_of(largest(self.direction)), self.most_share)
        copy(self.trial, self.bundle.center)
        add_scaled(self.trial, self.share, self.direction)
        if self.margins.is_thin:
            # Near the origin a constraint has no rounding of its own, so only 0 itself will do.
            flush(self.trial, _CANCELLED, self.bundle.center)
        self.has_trial = norm(self.trial) < math.inf
        self.drop.idle += int(not self.has_trial) * _LEAST_PATIENCE

    @virtual
    @portable
    def _weigh(self) -> int:
        """No step meets all the cuts: raise the bound, or find what stands in its way."""
        weighing, bundle, drop, oracle = self.weighing, self.bundle, self.drop, self.oracle
        drop.idle += 1
        weighing.take_multipliers()
        is_checked = weighing.refine()
        total = weighing.objective_weight()
        if total > 0 and self._raises_bound():
            return GO_ON
        may_be_empty = bundle.value == math.inf or oracle.accepts_rounding
        if total == 0 and may_be_empty and weighing.total_slack(False) < 0:
            weighing.keep()
            return INFEASIBLE
        if self.margins.give_way(drop.size):
            return THIN if self.margins.is_thin and not oracle.accepts_rounding else GO_ON
        if drop.caution < CAUTION:
            drop.caution = CAUTION
        elif is_checked and _BLURRED * dot(weighing.weights, bundle.errors) > total * drop.size > 0:
            drop.give_up()
        elif not self.metric.go_stale(drop.size):
            return self._probe()
        return GO_ON

    @portable
    def _raises_bound(self) -> bool:
        """Take the weights' bound. Return whether it is about as high as was aimed for."""
        bundle, bound, drop = self.bundle, self.bound, self.drop.size
        gap = bundle.value - bound.estimate
        if bound.take() and self.is_game:
            self.game.average(self.direction)
            self.move_center(self.direction, bundle.value)
        if not bundle.value - bound.estimate <= drop + min(gap - drop, drop) / 2:
            return False
        self.probes = 0
        self.margins.learn_rates()
        return True

    @portable
    def _probe(self) -> int:
        """The cuts all but cancel. Look down the slope that is left, for a cut that ends it."""
        projection = self.metric.projection
        if not self.weighing.has_direction or self.probes == _MOST_PROBES:
            return STALLED
        length = _FIRST_PROBE * _PROBE_GROWTH**self.probes / norm(projection.active.rest)
        scale(projection.point, -length, projection.active.rest)
        self.probes += 1
        self.metric.to_step(projection.point, self.direction)
        self._set_trial()
        return GO_ON
