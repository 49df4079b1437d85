"""The units and the region that is searched, for every method.

A given radius is a Euclidean ball about x0. With none, a method that needs a ball gets one in
units that are measured from the functions' answers. That ball only guides the search: it moves
and grows as the search asks, and no verdict rests on it.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastellipsoid._backends.memory import check_fits
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Real, is_finite
from fastellipsoid._jit.vectors import exponent_of, norm, precise_norm, shifted, sqrt
from fastellipsoid._methods.faces import Faces
from fastellipsoid._methods.settings import Settings
from fastellipsoid._problem.assembly import build_oracle, equalities_of
from fastellipsoid._problem.constraints.violation import Violation
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.functions.refined import Refined
from fastellipsoid._problem.geometry.euclidean import EuclideanSpace
from fastellipsoid._problem.geometry.plane import Plane
from fastellipsoid._problem.geometry.scaled import PlaneSpace, ScaledSpace
from fastellipsoid._problem.geometry.space import Space
from fastellipsoid._problem.problem import Problem

# A best point beyond this share of a given radius may be there because of the edge.
NEAR_EDGE = 0.97
# Near the edge, a gain counts from this share of the function's variation. Else a tolerance that
# is loose beside that variation would hide a radius that is too small.
EDGE_RESOLUTION = 1e-6
# A function is first called no farther from the start than this, or than the start's own size.
# That distance grows by the factor below for each call that it has held back.
FIRST_RADIUS, PROBE_GROWTH = 10, 100
# A function that still falls at this many times the first distance is taken to fall without end.
FARTHEST = 1e36
LARGEST_RADIUS = 1e300

_LARGEST_UNIT = LARGEST_RADIUS / FARTHEST
_FIRST_BALL = 4  # in units, each of which changes the objective by about its own size
# Each ball is this much larger than the last. Small steps come first, since a function such as
# exp overflows far from its minimum. Together they make FARTHEST.
_GROWTH = (10,) * 2 + (100,) * 5 + (10**6,) * 4
_WIDEST_BOX = 1e3  # bounds this much wider than the ball, such as ±1e20, stand for none
_WRONG_UNIT = 64  # a unit that is off by this factor is measured again
_WRONG_PIVOT = 1e3  # and equalities that move a variable by this many units are solved again
_PLANE_ROOM, _PLANE_ROUNDINGS = 1e-14, 16  # in the radius of the plane's part of a ball


class Region:
    """Builds the oracle, and sets the coordinates and the ball in which it is asked.

    Attributes:
        given: The user's radius, or None.
        violation, residual: Of the linear constraints as they were given, and as `faces` has them.
        radius: That of the present ball. With no given one, it is in the units.
        center, units: Those of a ball of our choosing; `units` is empty until one is placed.
        growths: How often it has grown.
        reach: How far from the start a function has been found safe to call.
    """

    def __init__(self, problem: Problem, tier: Tier, settings: Settings, is_round: bool) -> None:
        """`is_round` says whether the first method needs a given ball to be round in its y."""
        self.problem, self.tier, self.settings, numbers = problem, tier, settings, tier.numbers
        self.is_refined = False
        self.numbers, self.x0 = numbers, numbers.array(problem.x0)
        if not is_finite(self.x0).all():
            raise ValueError("x0 is beyond the range of float64; use a higher precision")
        self.given = None if settings.radius is None else numbers.scalar(settings.radius)
        if self.given is not None and not 0 < self.given < math.inf:
            raise ValueError("radius is beyond the range of float64; use a higher precision")
        self.radius = numbers.scalar(_FIRST_BALL) if self.given is None else self.given
        self.growths, self.units = 0, numbers.zeros(0)

        self.faces = Faces(problem)
        if settings.reduces_rows:
            self.faces.reduce(settings.row_tier or tier, is_strict=not settings.feas_tol)
        self.violation = self.residual = Violation(problem, numbers, settings.feas_tol)
        if self.faces.problem is not problem:
            problem = self.faces.problem
            self.residual = Violation(problem, numbers, settings.feas_tol)
        self.equalities = equalities_of(problem)
        self._plane: Plane | None = None
        self.euclidean, dependent = Space(self.x0.copy()), np.zeros(0, np.int64)
        if self.equalities.exist:
            what = f"eliminating equalities in {len(self.x0):,} variables"
            check_fits(3 * tier.backend.shape_bytes(len(self.x0)), what)
            self.euclidean = space = EuclideanSpace(self.equalities, tier)
            dependent = space.dependent
        self.center = self.euclidean.origin.copy()
        self.reach = numbers.scalar(max(FIRST_RADIUS, abs(self.center).max()))
        if self.equalities.exist and (self.given is None or not is_round):
            plane, dependent = self.plane, self.plane.dependent
            moves = plane.entries[:, : len(plane.free)].dot(self.center[plane.free])
            self.center[plane.basic] = plane.constants + moves
        error = settings.oracle_error
        self.oracle = build_oracle(problem, tier, self.center, dependent, settings.feas_tol, error)
        self.oracle.use(self.euclidean, needs_cut=True)
        self.oracle.take_unit(settings.tolerance(numbers).unit)

    @property
    def plane(self) -> Plane:
        """The equalities, solved for some of the variables."""
        if self._plane is None:
            self._plane = Plane(self.equalities, self._guessed_units(self.center), self.tier)
        return self._plane

    def _guessed_units(self, x: Array) -> Array:
        """The units of variables that no function has shown."""
        return np.maximum(abs(x), self.numbers.scalar(FIRST_RADIUS)) / _FIRST_BALL

    def pivot_for(self, steepness: Array) -> bool:
        """Solve the equalities for other variables if these slopes ask for it; return whether."""
        if len(self.plane.rows) == 0:
            return False
        # A faint slope must not make a variable basic, whose terms would then be vast.
        guessed = self._guessed_units(self.oracle.best)
        units = np.minimum(_reciprocals(steepness, guessed), guessed)
        if self.plane.growth(units) <= _WRONG_PIVOT:
            return False
        plane = Plane(self.equalities, units, self.tier)
        if is_better := np.array_equal(plane.dependent, self.plane.dependent):
            plane.corrects, self._plane = self.plane.corrects, plane
        return is_better

    def correct_best(self) -> bool:
        """Put points on the equalities more exactly, if the best one needs it; return whether."""
        if self.plane.corrects or len(self.plane.rows) == 0:
            return False
        self.plane.corrects = self.residual.exceeds_rounding(self.oracle.best)
        if self.plane.corrects:
            self.oracle.forget_best()
        return self.plane.corrects

    def refine(self) -> bool:
        """Evaluate a built-in objective in more digits, if that is left to us; return whether."""
        oracle, term, settings = self.oracle, self.problem.objective, self.settings
        is_built_in = bool(term.codes) and isinstance(term.codes[0], Builtin)
        is_ours = self.tier.is_auto and (settings.tol or settings.atol) and not self.numbers.wide
        calls_user = set(oracle.objective.leaves()) & set(oracle.user_functions())
        if self.is_refined or calls_user or not (is_built_in and is_ours):
            return False
        try:
            oracle.replace_objective(Refined(term, oracle.objective, self.tier.threads))
        except ValueError:
            return False
        oracle.forget_best()
        self.is_refined = True
        return True

    def can_widen(self) -> bool:
        """Whether the objective is one that we can evaluate in more digits than float64's."""
        is_ours = all(part.is_traced for part in self.oracle.objective.leaves() if part.is_users)
        return bool(self.problem.objective.codes) and is_ours and not self.numbers.wide

    def enter_plane(self) -> None:
        """Have the oracle asked in the user's own coordinates, within any given ball."""
        space = PlaneSpace(self.plane, self.center) if self.equalities.exist else self.euclidean
        self.oracle.use(space, needs_cut=False)
        self.oracle.check_every_call()
        self.oracle.ball.place(self.x0, self.radius if self.given else math.inf)

    def enter_ball(self) -> Real:
        """Have it asked in coordinates in which the ball is round. Return its radius in those."""
        oracle, radius = self.oracle, self.radius
        if self.given is None:
            if len(self.units) == 0:
                self.units = self._wanted_units()
            self._enter_units(radius)
            return radius
        oracle.use(space := self.euclidean, needs_cut=True)
        oracle.ball.place(self.x0, radius)
        if not space.is_mapped:
            return radius
        away = precise_norm(space.origin - self.x0) / radius
        # The room covers rounding, and keeps a body where the plane misses the ball.
        room = _PLANE_ROOM + _PLANE_ROUNDINGS * self.numbers.eps * norm(space.origin) / radius
        return radius * sqrt(max(1 - away, 0 * away) * (1 + away) + room)

    def _enter_units(self, radius: Real) -> None:
        free, weights = self.plane.free, self.numbers.zeros(len(self.x0))
        weights[free] = 1 / self.units[: len(free)]
        self.oracle.use(ScaledSpace(self.plane, self.center, self.units), needs_cut=True)
        self.oracle.ball.place(self.center, radius, weights)

    def covers_bounds(self) -> bool:
        """Whether the ball holds every point within the bounds."""
        if self.given is not None:
            return bool(self.radius >= norm(self._widths(self.x0)) * (1 + 1e-12))
        return bool((self._covering_units() <= self.units).all())

    def is_near_edge(self, x: Array, share: float = NEAR_EDGE) -> bool:
        """Whether a point is in the outer part of the ball."""
        return bool(self.oracle.ball.distance(x) > share * self.radius)

    def double(self) -> None:
        """Take a ball twice as large as the given one, to see whether its edge has mattered."""
        self.radius = 2 * self.radius
        self.oracle.ball.resize(self.radius)

    def grow(self) -> bool:
        """Enlarge a ball of our choosing, unless it has grown as far as it may."""
        if self.growths == len(_GROWTH) or self.radius * self.units.max() > _LARGEST_UNIT:
            return False
        self.radius *= _GROWTH[self.growths]
        self.growths += 1
        self.oracle.ball.resize(self.radius)
        return True

    def has_wrong_units(self) -> bool:
        """Whether the answers since `place` have shown that other units would do much better."""
        ratios = self._wanted_units() / self.units
        return bool(max(ratios.max(), 1 / ratios.min()) > _WRONG_UNIT)

    def place(self, center: Array, follows_best: bool = True) -> None:
        """Centre a ball of our choosing on a point, and measure its units with a few calls."""
        oracle, self.center = self.oracle, center.copy()
        self.pivot_for(oracle.steepness.combined())
        slopes = self._examine_center()
        if self.pivot_for(oracle.steepness.combined()):
            slopes = self._examine_center()
        # A slope that is all but zero by accident asks for a vast unit. So approach it gradually.
        while (is_far := self._is_beyond_reach()).any():
            downhill = ((slopes < 0) * 1 - (slopes > 0)) * is_far
            if downhill.any() and oracle.is_convex():
                oracle.examine(downhill * (self.reach / self.units))
            self.reach *= PROBE_GROWTH
        if follows_best and oracle.best_value < math.inf:
            self.center = oracle.best.copy()
        self.units = self._wanted_units()

    def _examine_center(self) -> Array:
        self.units = self._wanted_units()
        self._enter_units(math.inf)
        self.oracle.examine(self.oracle.space.start)
        return self.oracle.gradient.copy()

    def _is_beyond_reach(self) -> Array:
        wanted = self._wanted_units()
        is_far = (wanted * _FIRST_BALL > 2 * self.reach) & (self._covering_units() > wanted)
        return is_far & (self._steepness() > 0) & (self.reach < _LARGEST_UNIT)

    def _of_free(self, entries: Array, otherwise: int = 0) -> Array:
        """Those of the free variables; a single point has a dummy."""
        free = self.plane.free
        return entries[free] if len(free) else self.numbers.zeros(1) + otherwise

    def _steepness(self) -> Array:
        plane, steepness = self.plane, self.oracle.steepness.combined()
        return self._of_free(steepness) + steepness[plane.basic].dot(plane.entry_terms)

    def _widths(self, center: Array) -> Array:
        return np.maximum(self.oracle.box.high - center, center - self.oracle.box.low)

    def _covering_units(self) -> Array:
        """The units in which the ball just covers the bounds."""
        widths = self._of_free(self._widths(self.center))
        return widths * (1.001 * math.sqrt(len(widths)) / self.radius)

    def _wanted_units(self) -> Array:
        guessed = self._of_free(self._guessed_units(self.center), 1)
        natural = _reciprocals(self._steepness(), guessed)
        units, one = self._covering_units(), self.numbers.scalar(1)
        if not (units <= _WIDEST_BOX * natural).all():
            units = np.minimum(natural, units)
        powers = [exponent_of(min(unit, _LARGEST_UNIT * one)) for unit in units]
        return np.array([shifted(one, power) for power in powers], self.x0.dtype)

    def radius_about_x0(self, x: Array) -> Real:
        """The radius that a result reports: the given one, or else one that holds x with room."""
        if self.given is not None:
            return self.given
        sizes = FIRST_RADIUS, norm(self.x0), 2 * norm(x - self.x0)
        return self.numbers.scalar(min(max(sizes), LARGEST_RADIUS))

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        state = {"radius": self.radius, "growths": self.growths, "reach": self.reach}
        state |= {"center": self.center, "units": self.units, "is_refined": self.is_refined}
        state["reduces_rows"] = self.settings.reduces_rows
        if self._plane:
            state |= {"pivot_units": self._plane.units, "corrects": self._plane.corrects}
        return {f"region.{name}": item for name, item in state.items()}

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Go on from a `state`. A migrated one has the radius alone, or nothing."""
        self.radius = state.get("region.radius", self.radius)
        if state.get("region.is_refined"):
            self.refine()
        if "region.center" in state:
            self.growths, self.reach = state["region.growths"], state["region.reach"]
            self.center, self.units = state["region.center"], state["region.units"]
        if "region.pivot_units" in state:
            self._plane = Plane(self.equalities, state["region.pivot_units"], self.tier)
            self._plane.corrects = state["region.corrects"]


def _reciprocals(steepness: Array, otherwise: Array) -> Array:
    is_seen = steepness > 1 / LARGEST_RADIUS
    return np.where(is_seen, 1 / np.where(is_seen, steepness, otherwise), otherwise)
