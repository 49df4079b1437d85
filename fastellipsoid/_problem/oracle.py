"""One question for a whole problem: at this point, which function has something to say?"""

import math
from typing import Any

import numpy as np

from fastellipsoid._backends.elementwise import take_magnitudes
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Struct, Table, Vector, portable, stored, twin, virtual
from fastellipsoid._jit.vectors import absolute_dot, copy
from fastellipsoid._problem.answer import Answer, Cut
from fastellipsoid._problem.constraints.linear import Rows
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.geometry.ball import Ball
from fastellipsoid._problem.geometry.domain import Retreat
from fastellipsoid._problem.geometry.space import Space
from fastellipsoid._problem.geometry.steepness import Steepness
from fastellipsoid._problem.noise.allowance import (
    SLOPE_ROUNDINGS,
    stray_error,
    term_error,
    terms_at,
)
from fastellipsoid._problem.noise.excuses import exceeds_sure_terms, excused_violation
from fastellipsoid._problem.noise.hidden_terms import HiddenTerms
from fastellipsoid._problem.user.checked import CheckedFunction

_LEAST_UNIT = 1e-200


class Oracle(Struct):
    """The objective and the constraints of a problem, and the best point that they have seen.

    Attributes:
        functions: The ball, the bounds and the linear rows, if any; then the other constraints
            in the user's order; then the objective.
        screens: How many of the first functions keep the rest from being called if violated.
        slack: The distance outside a constraint that counts as inside, where the user has set
            no tolerance. A method may ask for some while its own rounding hides the difference.
        accepts_rounding: Whether such a constraint may be violated by the rounding of its terms.
        needs_cut: Whether the method relies on the very point that it asks about. A retreat from
            an infinite value must then end in a cut of that point. Otherwise any finite point
            will do, and one that is lower only by its own rounding is not taken as the best.
        x: The last point examined.
        source: The index of the function that spoke there: the constraint violated by the
            longest distance, or else the objective.
        value: Its value.
        gradient: Its subgradient, in the space's coordinates.
        slope: The length of its subgradient with respect to x, in the space's units.
        terms: Without `needs_cut`, the terms of the objective's subgradient, hidden ones too.
        is_probing: Whether the point cannot become the best.
        has_retreated: Whether x stands in for a point where a function was infinite.
        is_blocked: Whether its cut says nothing of that point; `was_blocked`, whether any has.
        best: The feasible point of least value; until there is one, the nearest miss.
        best_excess: The largest value there of a constraint that is not linear, or 0.
        largest_excess: The same over all the feasible points.
        first: The first feasible point, since `forget_best`.
        first_slopes, first_terms: For each constraint that is not a screen, the magnitudes of its
            slopes and of its terms where it was first violated.
        highest: The value from which the best one has fallen.
    """

    functions: list[Function]
    screens: int
    ball: Ball
    box: Rows
    objective: Function
    space: Space
    steepness: Steepness
    hidden: HiddenTerms
    hides_terms: bool
    terms: Vector
    unit: Real
    slack: Real
    accepts_rounding: bool
    needs_cut: bool
    x: Vector
    sizes: Vector
    source: int
    value: Real
    excess: Real
    gradient: Vector
    slope: Real
    is_probing: bool
    has_retreated: bool
    is_blocked: bool
    best: Vector
    best_value: Real
    best_error: Real
    best_miss: Real
    best_excess: Real
    largest_excess: Real
    first: Vector
    highest: Real
    first_slopes: Table
    first_terms: Vector

    saved = stored(
        *("slack", "accepts_rounding", "hides_terms", "was_blocked"),
        *("best", "best_value", "best_error", "best_miss", "best_excess"),
        *("first", "highest", "largest_excess", "first_slopes", "first_terms"),
    )

    def __init__(
        self, screens: list[Any], others: list[Function], box: Rows, start: Array, numbers: Numbers
    ) -> None:
        self.functions, self.screens = screens + others, len(screens)
        self.ball, self.box, self.objective = screens[0], box, others[-1]
        self.numbers, self.steepness = numbers, Steepness(len(start), numbers)
        self.x, self.best, self.first, self.sizes, self.terms = (start.copy() for _ in range(5))
        self.hidden = HiddenTerms(len(start), numbers, self.objective.may_vanish)
        self.hides_terms = any(isinstance(part, CheckedFunction) for part in others[-1].leaves())
        self.slack = self.value = self.slope = self.excess = self.best_excess = numbers.scalar(0)
        self.best_value = self.best_miss = numbers.scalar(math.inf)
        self.zero, self.unit = numbers.scalar(0), numbers.scalar(1)
        self.source, self.accepts_rounding, self.largest_excess = 0, False, self.excess
        self.has_retreated = self.is_blocked = self.was_blocked = self.is_probing = False
        self.best_error, self.highest = self.excess, -self.best_value
        self.first_slopes = numbers.zeros((len(others) - 1, len(start)))
        self.first_terms = numbers.zeros(len(others) - 1)
        self.linear_rows = np.zeros(0, np.int64)  # which of the problem's rows were not eliminated

    def use(self, space: Space, needs_cut: bool) -> None:
        """Be asked in these coordinates from now on."""
        self.space, self.needs_cut = space, needs_cut
        self.gradient = self.numbers.zeros(len(space.start))
        for rows in self._rows():
            rows.measure_in(space.moves)

    def _rows(self) -> list[Rows]:
        return [screen for screen in self.functions[: self.screens] if isinstance(screen, Rows)]

    def query(self, y: Array, is_probe: bool = False) -> Answer:
        """The cuts at the point with coordinates y. They share no array with the oracle.

        A probe only tests the functions, and cannot become the best point.
        """
        self.is_probing = is_probe
        try:
            is_feasible = self.examine(y)
        finally:
            self.is_probing = False
        self.hides_terms = self.hides_terms and not self.objective.is_differenced
        source, point, value = self.source, self.x.copy(), self.value
        function = self.functions[source]
        accuracy, stray, magnitude = function.accuracy, stray_error(function), self._magnitude()
        slope = function.gradient.copy(), abs(function.slopes)
        if self.numbers.wide:  # a user's subgradient may have come as floats
            slope = slope[0] + self.zero, slope[1] + self.zero
        ceiling = max(function.tolerance, self.zero)
        primal = function.primal if is_feasible else None
        error = accuracy * magnitude + stray - function.sag
        sag = function.sag * is_feasible  # a constraint's cut must still refuse the point
        errors = accuracy, magnitude - sag / accuracy, stray
        cut = Cut(source, point, value - sag, *slope, *errors, ceiling, -1, 1, primal)
        if 0 < source < self.screens or function.gives_rows:
            side, share = function.side, function.roundings / SLOPE_ROUNDINGS
            errors = accuracy * share, SLOPE_ROUNDINGS * function.size, stray
            origin, height = 0 * point, -function.limit * side
            cut = Cut(source, origin, height, *slope, *errors, ceiling, function.row, side)
        flags = self.has_retreated, self.is_blocked
        return Answer(point, is_feasible, value, error, [cut], *flags, function.terms)

    @portable
    def _magnitude(self) -> Real:
        function = self.functions[self.source]
        return function.roundings * terms_at(function, self.x)

    @virtual
    @portable
    def examine(self, y: Vector) -> bool:
        """Ask about the point with coordinates y, and return whether it is feasible."""
        space = self.space
        space.lift(y, self.x)
        miss = self.ask()
        self.has_retreated = self.value == math.inf and self.source >= self.screens
        self.is_blocked = False
        if self.has_retreated:
            miss = self.retreat()
        gradient = self.functions[self.source].gradient
        if space.is_scaled and self.source > 0:
            self.steepness.note(miss == 0, self.value, gradient)
        if space.is_mapped:
            space.reduce(_in_numbers(self, gradient), self.gradient)
        else:
            _take_gradient(self, gradient)
        return miss == 0

    @virtual
    @portable
    def ask(self) -> Real:
        """Ask about x, and return its distance outside the constraints."""
        miss = self._find_violation()
        if miss == 0:
            self.objective.reserve(1)
            self.source, self.value = len(self.functions) - 1, self.objective.evaluate(self.x)
            self.slope = self.space.length(self.objective.gradient)
            if self.value < math.inf and (self.space.is_scaled or not self.needs_cut):
                self._note_terms()
            self.largest_excess = max(self.largest_excess, self.excess)
            is_lower = self.value < self.best_value and not self.is_probing
            if is_lower and (self.needs_cut or self._is_real_gain()):
                if self.best_value == math.inf:
                    copy(self.first, self.x)
                    self.highest = max(self.highest, self.value)
                self.best_value, self.best_miss, self.best_excess = self.value, miss, self.excess
                copy(self.best, self.x)
        elif self.source >= self.screens - 1 and not self.is_probing and self._is_nearest(miss):
            self.best_miss, self.best_excess = miss, self.excess
            copy(self.best, self.x)
        return miss

    @portable
    def _is_nearest(self, miss: Real) -> bool:
        """A miss at which the other constraints were called beats one at which they were not."""
        if self.best_value == math.inf and (self.best_excess > 0) != (self.excess > 0):
            return 0 < self.excess < math.inf or self.best_miss == math.inf
        return miss < self.best_miss

    @portable
    def _note_terms(self) -> None:
        objective = self.objective
        take_magnitudes(self.terms, objective.slopes)
        if self.hides_terms:
            # A function that has only slopes gives the value 0, and states its size.
            size = max(objective.size if self.value == 0 else abs(self.value), self.unit)
            is_best = self.value == 0 or self.value < self.best_value
            self.hidden.note(size, size if is_best else self.hidden.size, objective.gradient)
            self.hidden.widen(self.terms)

    @portable
    def _is_real_gain(self) -> bool:
        """Whether the last value is lower by more than its rounding has grown."""
        objective = self.objective
        terms = objective.size + absolute_dot(self.terms, self.x)
        error = term_error(objective) * terms - objective.sag
        if self.value + error > self.best_value + self.best_error:
            return False
        self.best_error = error
        return True

    @virtual
    def retreat(self) -> Real:
        """Replace an infinite answer by a finite one, and return the miss as `ask` does."""
        self.ball.forget_room()
        retreat = Retreat(self, self.ask)
        self.is_blocked = not retreat.run()
        self.was_blocked = self.was_blocked or self.is_blocked
        self.ball.forget_room()
        return retreat.miss

    @portable
    def _find_violation(self) -> Real:
        """Set `source`, `value` and `slope` for the worst constraint; return its distance."""
        worst, self.excess = 0.0, 0 * self.slack
        is_lenient = self.slack > 0 or self.accepts_rounding
        if self.accepts_rounding and self.space.is_mapped:
            self.space.terms(self.x, self.sizes)
        elif self.accepts_rounding:
            take_magnitudes(self.sizes, self.x)
        for index in range(len(self.functions) - 1):
            if index == self.screens and is_lenient:
                self.box.clip(self.x)
            constraint = self.functions[index]
            value = constraint.evaluate(self.x)
            if index >= self.screens:
                self.excess = max(self.excess, value)
            if value > 0 and value > constraint.tolerance:
                place = index - self.screens
                if place >= 0 and value < math.inf and self.first_terms[place] == 0:
                    take_magnitudes(self.first_slopes[place], constraint.slopes)
                    self.first_terms[place] = terms_at(constraint, self.x)
                slope = self.space.length(constraint.gradient)
                distance = value / slope if 0 < slope < math.inf else math.inf
                if distance > worst and not self._tolerates(index, value, distance):
                    worst, self.source, self.value, self.slope = distance, index, value, slope
                    if index < self.screens:
                        return worst
        if is_lenient:
            self.box.clip(self.x)
        return worst

    @portable
    def _tolerates(self, index: int, value: Real, distance: Real) -> bool:
        constraint = self.functions[index]
        if constraint.tolerance >= 0 or value == math.inf:
            return False
        if constraint.sag > 0 and exceeds_sure_terms(constraint, value, self.x):
            return False
        if self.accepts_rounding and index >= self.screens:  # rows have their own test
            first = self.first_terms[index - self.screens]
            return value <= excused_violation(constraint, self.sizes, first)
        return distance <= self.slack

    @portable
    def loosen(self, distance: Real) -> None:
        """From now on, count a point this far outside a constraint as inside."""
        self.slack = distance

    def take_unit(self, unit: Real) -> None:
        """Take the objective's values to be at least this large, where their size matters."""
        self.unit = max(self.numbers.scalar(unit), self.numbers.scalar(_LEAST_UNIT))

    def accept_rounding(self) -> None:
        """From now on, let a constraint be violated by the rounding of its own terms."""
        self.accepts_rounding = True
        for rows in self._rows():
            if rows.tolerance < 0:
                rows.sizes = self.sizes

    def forget_best(self) -> None:
        """Take back all slack, and keep the best point only as a near miss."""
        self.slack = self.numbers.scalar(0)
        self.best_value = self.best_miss = self.numbers.scalar(math.inf)

    def trust_visible_terms(self) -> None:
        """From now on, take the objective's subgradients to have no hidden terms."""
        self.hides_terms = False

    def replace_objective(self, objective: Function) -> None:
        """Go on with the same function, evaluated in another way."""
        self.functions, self.objective = [*self.functions[:-1], objective], objective

    def probe(self, y: Array) -> bool:
        """Examine a point off the method's path, after which the room in the ball is not known."""
        self.ball.forget_room()
        try:
            return self.examine(y)
        finally:
            self.ball.forget_room()

    def calls(self) -> int:
        """Those of the objective."""
        return _calls(self.objective)

    def constraint_calls(self) -> int:
        """Those of all the constraints that are not linear."""
        return sum(map(_calls, self.functions[self.screens : -1]))

    def resume_at(self, point: Array, calls: int) -> None:
        """Have a search begin at this point, after so many calls in another."""
        self.best[:], self.objective.calls = point, calls

    def is_out_of_calls(self) -> bool:
        """Whether a call of the objective has been refused."""
        return any(function.is_exhausted for function in (self.objective, *self.objective.leaves()))

    def limit_calls(self, most: int) -> None:
        """Refuse more than this many calls of the objective."""
        for function in (self.objective, *self.objective.leaves()):
            function.most_calls = most

    def check_every_call(self) -> None:
        """Test each answer for convexity, which a method that makes few calls can afford."""
        for function in self.user_functions():
            function.stride = 1

    @portable
    def is_shorter_than(self, gtol: Real, slope: Real) -> bool:
        """Whether `gradient`, whose length is `slope`, is shorter than gtol in the user's units."""
        if gtol > 0 and self.space.is_scaled:
            return self.space.unscaled_length(self.gradient) < gtol
        return slope < gtol

    @portable
    def is_convex(self) -> bool:
        """Whether no function has contradicted convexity."""
        for index in range(self.screens, len(self.functions)):
            if not self.functions[index].convex:
                return False
        return True

    def has_short_slopes(self) -> bool:
        """Whether any function has."""
        return any(function.has_short_slopes for function in self.functions[self.screens :])

    def is_differenced(self) -> bool:
        """Whether any function is."""
        return any(function.is_differenced for function in self.functions[self.screens :])

    def user_functions(self) -> list[CheckedFunction]:
        """The user's own functions, wherever they stand in the problem."""
        leaves = (leaf for function in self.functions for leaf in function.leaves())
        return [leaf for leaf in leaves if isinstance(leaf, CheckedFunction)]

    def state(self, prefix: str) -> dict[str, Any]:
        state = super().state(prefix) | self.steepness.state(f"{prefix}.steepness")
        state |= self.hidden.state(f"{prefix}.hidden")
        for index, function in enumerate(self.functions[self.screens :]):
            state |= function.state(f"{prefix}.function{index}")
        return state

    def set_state(self, prefix: str, state: Any) -> None:
        super().set_state(prefix, Struct.state(self, prefix) | state)  # older files lack some
        self.steepness.set_state(f"{prefix}.steepness", state)
        self.hidden.set_state(f"{prefix}.hidden", state)
        if self.accepts_rounding:
            self.accept_rounding()
        for index, function in enumerate(self.functions[self.screens :]):
            function.set_state(f"{prefix}.function{index}", state)


def _calls(function: Function) -> int:
    """A function's, or those of the part of it that was called most."""
    return max(part.calls for part in (function, *function.leaves()))


@twin(lambda oracle, gradient: copy(oracle.gradient, gradient))
def _take_gradient(oracle: Oracle, gradient: Vector) -> None:
    """Above float64, a subgradient that came as floats stays so, which is much faster."""
    if any(function.calls_python for function in oracle.functions):
        oracle.gradient = gradient
    else:  # a kernel may come to write into it
        copy(oracle.gradient, gradient)


@twin(lambda oracle, gradient: gradient, _nrt=True)
def _in_numbers(oracle: Oracle, gradient: Vector) -> Vector:
    return gradient if gradient.dtype == oracle.x.dtype else oracle.numbers.array(gradient)
