"""The best weights for given cuts, by a dual active-set method.

With z = (y, s), it solves

    maximise s  subject to  offsetᵢ + normalᵢ·z ≤ 0  and  ‖y‖ ≤ 1,

where −s stands for the objective's value, so a constraint's normal ends in 0. The ball is kept
as it is, since flat problems and early stops lean on it. Each step takes in a violated cut, and
moves the weights towards the best ones for the members, dropping those that reach zero on the way.
So the weights always prove a bound, which only rises.

Only orthogonal transformations are used. However ill-conditioned the cuts, the weighted normals
then cancel to about one rounding, which is the error that the cuts have anyway.
"""

import math

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Indices, Struct, Table, Vector, portable, virtual
from fastellipsoid._jit.vectors import add_scaled, argmax, clear, copy, dot, norm, scale, sqrt
from fastellipsoid._methods.proof.qr import UpdatedQR
from fastellipsoid._run.deadline import Deadline

_MOST_STEPS = 400  # for each dimension
_TERMS_PER_TURN = 50_000_000  # compiled, between two looks at the clock


class ActiveSet(Struct):
    """The state of the method.

    Attributes:
        members: The cuts with a weight, in the order of the columns of `qr`.
        weights: Theirs, up to a common factor.
        target: The best weights for the members if signs were free, or a direction in which
            the bound rises without end, in which case `is_ray` is set.
        resultant: What the normals sum to under `target`.
        point: The best z at which the members are tight.
        noise: A violation up to this may be rounding.
    """

    normals: Table
    offsets: Vector
    eps: Real
    qr: UpdatedQR
    members: Indices
    weights: Vector
    target: Vector
    is_ray: bool
    resultant: Vector
    point: Vector
    free: Vector
    noise: Real
    steps_left: int

    def __init__(self, normals: Array, offsets: Array, numbers: Numbers) -> None:
        d = normals.shape[1]
        self.normals, self.offsets, self.qr = normals, offsets, UpdatedQR(d, numbers)
        self.eps = self.noise = numbers.eps
        self.members = np.zeros(d + 1, np.int64)
        self.weights, self.target = numbers.zeros((2, d + 1))
        self.resultant, self.point, self.free = numbers.zeros((3, d))
        self.is_ray, self.steps_left = False, _MOST_STEPS * d

    def solve(self, first: int, watched: Array, deadline: Deadline) -> None:
        """Find the weights, from one cut of the objective, trying the `watched` cuts first.

        Each pass over all the cuts adds the worst to those. None leaves, as it would come back.
        """
        violations, watched = self.offsets.copy(), np.union1d(watched, [first])
        self.take_in(first)
        self._satisfy_until(watched, deadline)
        while self.steps_left > 0 and not self.is_ray:
            self.measure(violations)
            violated = np.flatnonzero(violations > self.noise)
            if len(violated) == 0:
                break
            order = np.argsort(-violations[violated], kind="stable")
            watched = np.union1d(watched, violated[order[: self.qr.d]])
            self._satisfy_until(watched, deadline)

    def _satisfy_until(self, candidates: Array, deadline: Deadline) -> None:
        work = (len(candidates) + 4 * self.qr.d) * self.qr.d
        steps = 1 + (_TERMS_PER_TURN if self.is_compiled else _TERMS_PER_TURN // 500) // work
        while not self.satisfy(candidates, steps):
            if deadline.has_passed():
                self.steps_left = 0

    def support(self) -> tuple[Array, Array]:
        """The members and their weights, without those that rounding alone has brought in."""
        k = self.qr.count
        if self.is_ray:
            return self.members[:k], self.weights[:k]
        miss = self.refine()
        members, weights = self.members[:k].copy(), self.weights[:k].copy()
        for position in np.flatnonzero(weights < self.eps**0.75 * weights.max())[::-1]:
            self.drop(int(position))
        if self.refine() > miss + 8 * self.eps * self.qr.d**0.5:
            return members, weights
        return self.members[: self.qr.count], self.weights[: self.qr.count]

    @portable
    def _violation(self, cut: int) -> Real:
        return self.offsets[cut] + dot(self.normals[cut], self.point)

    @portable
    def measure(self, violations: Vector) -> None:
        """Write each cut's violation."""
        for cut in range(len(violations)):
            violations[cut] = self._violation(cut)

    @portable
    def satisfy(self, candidates: Indices, steps: int) -> bool:
        """Take in the most violated of these cuts, up to `steps` times. True if that is all."""
        for _ in range(steps):
            if self.steps_left <= 0 or self.is_ray:
                return True
            worst, most = -1, self.noise
            for cut in candidates:
                violation = self._violation(cut)
                if violation > most:
                    worst, most = cut, violation
            self.steps_left -= 1
            if worst < 0:
                return True
            self.take_in(worst)
        return False

    @virtual  # so that it is compiled once, and not again inside `satisfy`
    @portable
    def take_in(self, cut: int) -> None:
        """Make a cut a member, and move to the best weights that are not negative."""
        qr = self.qr
        self.members[qr.count], self.weights[qr.count] = cut, 0 * self.eps
        qr.append(self.normals[cut])
        self._aim()
        while self._drop_blocker():
            self._aim()
        if not self.is_ray:
            copy(self.weights, self.target[: qr.count])
        self.noise = self.eps * norm(self.point)
        for i in range(qr.count):
            self.noise = max(self.noise, 2 * abs(self._violation(self.members[i])))

    @portable
    def _drop_blocker(self) -> bool:
        """Add `target` to the weights until one is zero, and drop it. False if none falls."""
        k, weights, target = self.qr.count, self.weights, self.target
        blocker, length, needed = -1, math.inf, self._sole_objective()
        for i in range(k):
            if target[i] < 0 and weights[i] < -target[i] * length and i != needed:
                blocker, length = i, max(weights[i] / -target[i], 0.0)
        if blocker < 0:
            return False
        add_scaled(weights[:k], length, target)
        self.drop(blocker)
        scale(weights, 1 / weights[argmax(weights[: k - 1])], weights[: k - 1])
        return True

    @portable
    def _sole_objective(self) -> int:
        """The position of the objective's only member, whose weight falls only by rounding."""
        found = -1
        for i in range(self.qr.count):
            if self.normals[self.members[i], self.qr.d - 1] != 0:
                if found >= 0:
                    return -1
                found = i
        return found

    @portable
    def drop(self, position: int) -> None:
        """Take a member out."""
        for i in range(position, self.qr.count - 1):
            self.members[i], self.weights[i] = self.members[i + 1], self.weights[i + 1]
        self.qr.remove(position)

    @portable
    def _aim(self) -> None:
        """Set `target`, `is_ray`, and if the members can all be tight, `point`."""
        qr, k = self.qr, self.qr.count
        if qr.remainder() > 4 * self.eps:
            self._locate()
            qr.express(self.resultant, self.target[:k])
        else:
            # The newcomer can stand in for a combination of the others, and is higher.
            self.is_ray = True
            scale(self.resultant, -1.0, self.normals[self.members[k - 1]])
            qr.express(self.resultant, self.target[: k - 1])
            self.target[k - 1] = 0 * self.eps + 1

    @portable
    def _locate(self) -> None:
        """Set `point`, `resultant` and `is_ray` for independent members.

        Let e be the axis of s, and `free` the part of e that is orthogonal to the normals. From
        the tight point with the shortest y, the best one lies along `free`, on the sphere.
        There the normals must sum to e − pull·(y, 0).
        """
        qr, point, free = self.qr, self.point, self.free
        k, last, shares = qr.count, qr.d - 1, self.target[: qr.count]
        for i in range(k):
            shares[i] = -self.offsets[self.members[i]]
        qr.solve_transposed(shares)
        clear(point)
        clear(free)
        held = self.eps**4  # ‖e − free‖², kept from zero
        for i in range(qr.d):
            axis = qr.table[i, : qr.d]
            if i < k:
                add_scaled(point, shares[i], axis)
                held += axis[last] * axis[last]
            else:
                add_scaled(free, axis[last], axis)
        add_scaled(point, point[last] / held, free)
        room, loose = 1 - dot(point[:last], point[:last]), dot(free, free)
        self.is_ray, pull = not room > 0, 0 * held
        if self.is_ray:
            pull += 1
        elif loose > self.eps**4:
            add_scaled(point, sqrt(room / (held * loose)), free)
            pull = sqrt(loose / (room * held))
        scale(self.resultant, -pull, point)
        self.resultant[last] = 0 * held + (0 if self.is_ray else 1)

    @portable
    def refine(self) -> Real:
        """Correct the weights for the rounding that the QR has gathered; return the miss."""
        k = self.qr.count
        self._measure_miss()
        self.qr.express(self.free, self.target[:k])
        for i in range(k):
            self.weights[i] = max(self.weights[i] + self.target[i], 0 * self.eps)
        return self._measure_miss()

    @portable
    def _measure_miss(self) -> Real:
        """Write `resultant` less the weighted normals to `free`, and return its length."""
        copy(self.free, self.resultant)
        for i in range(self.qr.count):
            add_scaled(self.free, -self.weights[i], self.normals[self.members[i]])
        return norm(self.free)
