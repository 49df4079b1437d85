"""The doubly stabilised step: from the bundle and the frame to the subproblem, and back.

The step d = −t·TT'·Σ λₜgₜ is the proximal one, with Σ λₜ = 1 over the objective's cuts. If that
would foretell less than `level`, the weights grow until it foretells as much.
"""

import math

import numpy as np

from fastellipsoid._backends.elementwise import flush, largest, matrix_times
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import Struct, Table, Vector, portable, stored, virtual
from fastellipsoid._jit.vectors import absolute_dot, add_scaled, clear, copy, dot, norm, scale, sqrt
from fastellipsoid._methods.level.frame import Frame
from fastellipsoid._methods.level.subproblem import CONFLICT, SOLVED, Subproblem
from fastellipsoid._methods.proof.bundle import Bundle
from fastellipsoid._problem.geometry.plane import Plane
from fastellipsoid._problem.noise.allowance import CANCELLING_ROUNDINGS

# More ways for a solve to end: the Gram matrix has drifted; the normals cancel beyond its digits.
DRIFTED, CANCELLED = 3, 4

_RESOLUTION = 1e10  # the most by which an aggregate's square may be less than that of its terms
_DRIFT = 3e-3  # of a drop
_SAMPLES = 6  # of the active cuts, on which the drift is measured
_LARGEST = 1e100  # in the subproblem
_LEAST_TURN = 1e-4  # of a new normal: a smaller difference gives the Gram matrix too few digits
_TRIM = 1e-3  # the most by which `fit` shortens the frame along a cut


class Step(Struct):
    """Keeps the subproblem in step with the cuts and the frame.

    Attributes:
        normals: The subgradients, with respect to the plane's free variables.
        lengths: What each is divided by in the subproblem.
        margins: How far inside each cut of a constraint the step aims.
        weights: The λ of each cut, of which `aggregate` is the weighted sum.
        drop: The fall that the cuts foretell along `direction`.
        slack, push: The parts of the drop from the cuts' slacks, and from their slopes.
        is_fresh: Whether the Gram matrix has had no update since it was formed.
    """

    bundle: Bundle
    frame: Frame
    plane: Plane
    problem: Subproblem
    normals: Table
    lengths: Vector
    margins: Vector
    weights: Vector
    column: Vector
    aggregate: Vector
    direction: Vector
    image: Vector
    spare: Vector
    t: Real
    drop: Real
    slack: Real
    push: Real
    is_fresh: bool

    saved = stored("lengths", "margins", "weights", "aggregate", "direction")
    saved |= stored("t", "drop", "slack", "push", "is_fresh")

    def __init__(self, bundle: Bundle, plane: Plane, tier: Tier) -> None:
        numbers, count, n = tier.numbers, bundle.capacity, plane.dimension
        self.bundle, self.plane, self.numbers = bundle, plane, numbers
        self.frame, self.problem = Frame(n, tier), Subproblem(count, n, tier.threads).compiled()
        self.normals = numbers.zeros((count, n)) if len(plane.basic) else bundle.subgradients
        self.lengths, self.margins, self.weights, self.column = numbers.zeros((4, count))
        self.aggregate, self.direction, self.image, self.spare = numbers.zeros((4, n))
        self.t = self.drop = self.slack = self.push = numbers.scalar(1)
        self.is_fresh = True
        self.prepared(numbers)

    def reduce(self, t: int) -> Array:
        """Set the normal of cut t, and return the magnitudes of its terms."""
        bundle, plane = self.bundle, self.plane
        if self.normals is bundle.subgradients:
            return bundle.terms[t]
        terms = self.image.copy()
        plane.reduce(bundle.subgradients[t], self.normals[t], False)
        plane.reduce(bundle.terms[t], terms, True)
        # A function that is constant on the plane must not seem to slope by its rounding.
        flush(self.normals[t], CANCELLING_ROUNDINGS * self.numbers.eps, terms)
        return terms

    @virtual
    @portable
    def admit(self, t: int, count: int) -> Real:
        """Enter the products of cut t with the first `count`. Return its length in the frame."""
        length = self.frame.image(self.normals[t], self.image)
        self._enter(t, count, length)
        return length

    @portable
    def _enter(self, t: int, count: int, length: Real) -> None:
        problem, is_objective = self.problem, self.bundle.sources[t] == self.bundle.objective
        self.lengths[t] = length if length > is_objective / _LARGEST else length * 0 + 1
        matrix_times(self.column[:count], self.normals[:count], self.image)
        share = length / self.lengths[t]
        for i in range(count):
            problem.products[i] = float(share * self.column[i] / self.lengths[i])
        problem.put(t, count, float(is_objective / self.lengths[t]))

    def refresh(self) -> None:
        """Form the Gram matrix anew, in a frame in which the normals in use have about length 1."""
        size = sqrt(self.numbers.scalar(self.problem.shift or 1))  # which can underflow
        self.frame.rescale(1 / size)
        self.t, self.problem.shift = self.t * size * size, 1.0
        self._refresh()

    @portable
    def _refresh(self) -> None:
        problem = self.problem
        for t in range(self.bundle.count):
            self.admit(t, t + 1)
        for i in range(problem.factor.size):
            t = problem.active[i]
            problem.weights[i] = float(self.weights[t] * self.lengths[t])
        problem.refactor()
        self.is_fresh = True

    @virtual
    @portable
    def dilate(self, new: int, beta: float, share: float) -> bool:
        """Dilate along a new normal less a share of the last aggregate of the same function.

        Returns False if the Gram matrix could not follow.
        """
        problem, total = self.problem, self._turn(new, share)
        if not total > 0:
            return True
        is_objective = self.bundle.sources[new] == self.bundle.objective
        length = self.frame.image(self.spare, self.image) / self.lengths[new]
        if not _LEAST_TURN < length < _LARGEST:
            return True
        if share > 0 and is_objective and dot(self.normals[new], self.direction) < 0 < self.push:
            # The step fell short, so a turn along it must not shorten the next one.
            square = dot(self.aggregate, self.image)
            square = square * square * self.t / (self.push * total)
            beta = max(beta, min(1.0, float(square * square)))
        self.frame.shape.dilate(beta)
        self.is_fresh = False
        return problem.dilate(new, self.bundle.count, beta, float(length * length))

    @portable
    def _turn(self, new: int, share: float) -> Real:
        """Leave that difference in `spare`, and return the weight of the aggregate."""
        problem, sources, turn = self.problem, self.bundle.sources, self.spare
        total, size = 0 * self.t, self.lengths[new]
        for t in problem.active[: problem.factor.size]:
            total += self.weights[t] if sources[t] == sources[new] else 0.0
        if not total > 0:
            return total
        clear(problem.ray)
        copy(turn, self.normals[new])
        problem.ray[new] = 1.0
        for t in problem.active[: problem.factor.size]:
            if sources[t] == sources[new]:
                add_scaled(turn, -share * self.weights[t] / total, self.normals[t])
                problem.ray[t] = -float(share * self.weights[t] / total * self.lengths[t] / size)
        return total

    @portable
    def _set_heights(self) -> None:
        for t in range(self.bundle.count):
            self.column[t] = self.bundle.room(t) - self.margins[t]
            height = float(self.column[t] / self.t / self.lengths[t])
            self.problem.heights[t] = min(max(height, -_LARGEST), _LARGEST)

    @virtual
    @portable
    def solve(self, level: Real, least: float) -> int:
        """Find the step. The objective's weights sum to at least `least`."""
        problem, count = self.problem, self.bundle.count
        self._set_heights()
        aim = min(float(level / self.t), _LARGEST)
        most = min(max(4 * _RESOLUTION * aim / problem.shift, 1.0), _LARGEST) if least else _LARGEST
        outcome = problem.solve(count, aim, least, most)
        if outcome == CONFLICT:
            for t in range(count):
                self.weights[t] = problem.ray[t] / self.lengths[t]
            return outcome
        clear(self.weights)
        clear(self.aggregate)
        slack = size = 0 * self.t
        for i in range(problem.factor.size):
            t = problem.active[i]
            self.weights[t] = weight = problem.weights[i] / self.lengths[t]
            add_scaled(self.aggregate, weight, self.normals[t])
            slack, size = slack + weight * self.column[t], size + weight * abs(self.column[t])
        length = self.frame.image(self.aggregate, self.direction)
        scale(self.direction, -self.t * length, self.direction)
        push, total = self.t * length * length, max(problem.total, 1.0)
        self.drop, self.slack, self.push = self.t * problem.drop, slack / total, push / total
        is_short = problem.drop < (1 - _DRIFT) * aim
        if is_short or self.t * problem.terms * problem.terms > _RESOLUTION * (size + push):
            return CANCELLED
        return SOLVED if outcome == SOLVED and self._is_true((size + push) / total) else DRIFTED

    @portable
    def _is_true(self, drop: Real) -> bool:
        """Whether a sample of the active cuts are met by the step, as the Gram matrix has it."""
        problem, bundle, total = self.problem, self.bundle, max(self.problem.total, 1.0)
        for t in problem.active[: problem.factor.size : 1 + problem.factor.size // _SAMPLES]:
            miss = dot(self.normals[t], self.direction) - self.column[t]
            is_objective = bundle.sources[t] == bundle.objective
            miss = miss + self.drop if is_objective else miss * self.weights[t] / total
            if not abs(miss) <= _DRIFT * drop:
                return False
        return True

    @portable
    def polish(self) -> None:
        """A step of iterative refinement, which puts the step on the constraints' cuts."""
        problem, bundle, misses = self.problem, self.bundle, self.problem.target
        for i in range(problem.factor.size):
            t = problem.active[i]
            miss = (dot(self.normals[t], self.direction) - self.column[t]) / self.lengths[t]
            misses[i] = 0.0 if bundle.sources[t] == bundle.objective else float(miss / self.t)
        problem.factor.solve_transposed(misses)
        problem.factor.solve(misses)
        clear(self.spare)
        for i in range(problem.factor.size):
            t = problem.active[i]
            add_scaled(self.spare, misses[i] / self.lengths[t], self.normals[t])
        length = self.frame.image(self.spare, self.image)
        add_scaled(self.direction, -self.t * length, self.image)

    @portable
    def longest_entry(self, move: Vector) -> Real:
        """It is infinite if an entry is not a number."""
        return largest(move) if norm(move) < math.inf else self.t + math.inf

    def is_level(self) -> bool:
        """Whether the last step was lengthened to reach the level."""
        return bool(self.problem.total > 1 + _DRIFT)

    def radius(self) -> Real:
        """About how long a step is in the frame."""
        return sqrt(abs(self.t * self.drop))

    @np.errstate(over="ignore")
    def at_the_limit(self) -> Array:
        """The weights for as long a step as the Gram matrix resolves, found on a copy."""
        problem, count = self.problem.copy(), self.bundle.count
        rooms = np.array([self.bundle.room(t) for t in range(count)])
        heights = rooms / self.t / self.lengths[:count]
        problem.heights[:count] = np.clip(heights, -_LARGEST, _LARGEST)
        total = max(_RESOLUTION * float(abs(self.drop) / self.t) / (problem.shift or 1), 1.0)
        problem.solve(count, 0.0, total, total)
        weights, held = 0 * self.weights, problem.active[: problem.factor.size]
        weights[held] = problem.weights[: len(held)] / self.lengths[held]
        return weights

    def fit(self, drop: Real) -> bool:
        """Dilate along each cut in use that is far nearer than a step is long; return whether.

        This takes O(n³) and no call, and gives the Gram matrix back the digits that it lacked.
        With no drop, they conflict, and all of them count as near.
        """
        bundle, frame, problem = self.bundle, self.frame, self.problem
        noise = frame.extents() * (4 * CANCELLING_ROUNDINGS * self.numbers.eps)
        count, total, has_changed = bundle.count, max(problem.total, 1.0), False
        before = self.lengths[:count] * np.sqrt(abs(problem.gram.diagonal()[:count]))
        radius = sqrt(self.t * total * drop)
        held = np.flatnonzero(self.weights[:count] > 0)
        for t in held[np.argsort(-(self.weights[held] * before[held]), kind="stable")].tolist():
            share = 1 if bundle.sources[t] == bundle.objective else self.weights[t] / total
            room = abs(bundle.slacks[t]) + drop / share
            least = max(_TRIM * before[t], absolute_dot(self.reduce(t), noise))
            wanted = max(least, room / radius) if radius else least
            if (length := frame.image(self.normals[t], self.image)) > 2 * wanted > 0:
                frame.shape.dilate(float(wanted / length))
                has_changed = True
        if not drop:
            problem.factor.size = 0
        self.refresh()
        return has_changed
