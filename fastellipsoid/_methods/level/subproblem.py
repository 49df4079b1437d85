"""The quadratic program of a step, in float64 whatever the tier.

With K the Gram matrix of the cuts' normals, h their heights and e zero for a constraint's cut, it
finds the weights w ≥ 0 that

    minimise w'Kw/2 + h·w − level·(e·w)  subject to  least ≤ e·w ≤ most.

With e·w = 1 that is the dual of a proximal step, and with e·w free the dual of a level step. An
active-set method starts from the last weights, few of which change, so a solve takes O(n²).
"""

import math

import numpy as np

from fastellipsoid._backends.cholesky import Cholesky
from fastellipsoid._backends.elementwise import combine_rows, gather
from fastellipsoid._backends.threads import Job, Team, team_for
from fastellipsoid._jit.struct import Floats, FloatTable, Indices, Struct, portable, stored, virtual
from fastellipsoid._jit.vectors import add_scaled, clear, copy, dot, scale

# How a solve ends. With CONFLICT no step meets the constraints' cuts, and the weights show why.
SOLVED, CONFLICT, CYCLED = range(3)

_ROUNDING = 2.0**-43  # of a sum's terms, beyond which it counts
_NEGLIGIBLE = 2.0**-27  # of the largest rate at which weights are exchanged
_LEEWAY = 0.01  # of the drop, by which a step may miss a cut of the objective; it costs no call
_PIVOTS_PER_CUT = 10
_STRIPES = 8
_MICROSECONDS_PER_ENTRY = 2e-5  # far less than the truth: threads pay only beyond the cache
_SHIFT_RANGE = 100.0  # the factor by which `shift` may be off


class _Update(Job):
    """gram ← gram − vv', in its first `count` rows and columns."""

    gram: FloatTable
    v: Floats
    count: int

    def __init__(self, gram: FloatTable, v: Floats) -> None:
        self.gram, self.v = gram, v

    @portable
    def stripe(self, index: int) -> None:
        count = self.count
        for t in range(index * count // _STRIPES, (index + 1) * count // _STRIPES):
            add_scaled(self.gram[t, :count], -self.v[t], self.v)


class Subproblem(Struct):
    """The Gram matrix, and the Cholesky factor of its active part plus shift·ee'.

    The added term keeps the factor regular where the active normals cancel, as a proof's do.

    Attributes:
        active: The cuts with a weight, in the factor's order; `weights` are theirs.
        total: e·w.
        drop: How far the step lowers the objective's cuts.
        terms: The sum of the lengths of the weighted normals, by which their sum rounds.
        used: When each cut was last active.
        is_watched: Marks the cuts that are likely to come in.
        is_barred: Marks the cuts that only rounding would bring in.
    """

    gram: FloatTable
    heights: Floats
    e: Floats
    factor: Cholesky
    update: _Update
    team: Team
    shift: float
    active: Indices
    weights: Floats
    total: float
    drop: float
    terms: float
    target: Floats
    products: Floats
    is_barred: Indices
    is_watched: Indices
    used: Indices
    spread: Floats
    ray: Floats

    saved = stored(
        "gram", "e", "shift", "active", "weights", "total", "terms", "is_watched", "used"
    )

    def __init__(self, capacity: int, n: int, threads: int | None = 1) -> None:
        self.gram, self.factor, self.shift = np.zeros((capacity, capacity)), Cholesky(n + 1), 1.0
        self.heights, self.e, self.products, self.ray, self.spread = np.zeros((5, capacity))
        self.active = np.zeros(n + 1, np.int64)
        self.is_barred, self.is_watched, self.used = np.zeros((3, capacity), np.int64)
        self.weights, self.target = np.zeros((2, n + 1))
        microseconds = capacity**2 * _MICROSECONDS_PER_ENTRY
        self.update = _Update(self.gram, self.products)
        self.team = team_for(threads if microseconds > 10 else 1, microseconds)

    def copy(self) -> "Subproblem":
        """Another in the same state."""
        other = Subproblem(len(self.e), len(self.active) - 1).compiled()
        other.set_state("", self.state(""))
        other.factor.set_state("", self.factor.state(""))
        return other

    @portable
    def free_slot(self, count: int) -> int:
        """The place for another cut: a new one, or that of the cut which has been idle longest."""
        now = 1
        for t in range(count):
            now = max(now, self.used[t] + 1)
        for t in self.active[: self.factor.size]:
            self.used[t] = now
        slot = min(count, len(self.used) - 1)
        for t in range(count * (count == len(self.used))):
            slot = t if self.used[t] < self.used[slot] else slot
        self.used[slot] = now
        return slot

    @portable
    def put(self, t: int, count: int, e: float) -> None:
        """Take `products` as those of cut t with the first `count`."""
        self.e[t], self.is_watched[t] = e, 1
        for i in range(count):
            self.gram[t, i] = self.gram[i, t] = self.products[i]

    @virtual
    @portable
    def dilate(self, new: int, count: int, beta: float, square: float) -> bool:
        """Follow a dilation along Σ rayₜ·normalₜ, unless its length here is not the root of
        `square`. Return whether it was."""
        lost, gram, factor = self.products[:count], self.gram, self.factor
        gather(self.target[: factor.size], self.ray, self.active)
        combine_rows(lost, self.target[: factor.size], gram, self.active)
        add_scaled(lost, 1.0, gram[new])
        own = dot(lost, self.ray)
        if not abs(own - square) < 1e-3 * square:
            return False
        scale(lost, math.sqrt((1 - beta * beta) / own), lost)
        self.update.count = count
        self.team.run(self.update, _STRIPES)
        gather(self.target[: factor.size], lost, self.active)
        factor.downdate(self.target, beta)
        return True

    @virtual
    @portable
    def refactor(self) -> None:
        """Factor the active part anew, with a shift of the size of the normals."""
        factor, size = self.factor, self.factor.size
        self._measure()
        if self.total > 0 and self.terms > 0:
            self.shift = (self.terms / self.total) ** 2
        factor.size = 0
        for i in range(size):
            self._append(self.active[i], self.weights[i])

    @portable
    def _measure(self) -> None:
        self.total = self.terms = 0.0
        for i in range(self.factor.size):
            t = self.active[i]
            self.total += self.weights[i] * self.e[t]
            self.terms += self.weights[i] * math.sqrt(abs(self.gram[t, t]))

    @virtual
    @portable
    def solve(self, count: int, level: float, least: float, most: float) -> int:
        """Find the weights for the first `count` cuts."""
        factor, entered = self.factor, -1
        self._start(count, least, most)
        for _ in range(_PIVOTS_PER_CUT * count + 1):
            leaving = self._descend(level, least, most)
            if leaving >= 0:
                self.is_barred[self.active[leaving]] = self.active[leaving] == entered
                self._remove(leaving)
                entered = -1 if leaving == factor.size else entered
                continue
            entered = self._most_violated(count)
            if entered < 0:
                return SOLVED
            if not self._enter(entered):
                return CONFLICT
        return CYCLED

    @portable
    def _start(self, count: int, least: float, most: float) -> None:
        factor = self.factor
        self._measure()
        if self.total == 0 and least > 0:
            factor.size = 0
            for t in range(count):
                if self.e[t] > 0 and factor.size == 0:
                    self._append(t, 1 / self.e[t])
            self._measure()
        if self.total > 0:
            scale(self.weights, min(max(self.total, least), most) / self.total, self.weights)
            if self.is_off():
                self.refactor()
        clear(self.is_barred[:count])
        gather(factor.first[: factor.size], self.e, self.active)
        gather(factor.second[: factor.size], self.heights, self.active)
        factor.solve_transposed(factor.first)
        factor.solve_transposed(factor.second)

    @portable
    def is_off(self) -> bool:
        """Whether the normals in use have become much longer or shorter than `shift` has it."""
        ratio = self.terms * self.terms / (self.total * self.total * self.shift)
        return 0 < ratio < 1 / _SHIFT_RANGE or _SHIFT_RANGE < ratio < math.inf

    @portable
    def _descend(self, level: float, least: float, most: float) -> int:
        """Move towards the best weights for the active cuts. Return one that reaches 0, or −1."""
        factor, k = self.factor, self.factor.size
        a, b = dot(factor.first[:k], factor.first), dot(factor.first[:k], factor.second)
        pull, self.drop = 0.0, level
        if a > 0:
            # The drop is linear in e·w; the rate is the squared length of the least aggregate.
            rate, total = max(1 / a - self.shift, 0.0), least
            if b / a + least * rate < level:
                total = min((level - b / a) / rate, most) if rate > 0 else most
            pull, self.drop = (total + b) / a, b / a + total * rate
        scale(self.target, pull, factor.first[:k])
        add_scaled(self.target[:k], -1.0, factor.second)
        factor.solve(self.target)
        return self._move_to_target()

    @portable
    def _move_to_target(self) -> int:
        target, weights, k = self.target, self.weights, self.factor.size
        share, leaving = 1.0, -1
        for i in range(k):
            if target[i] < 0 and weights[i] <= share * (weights[i] - target[i]):
                share, leaving = weights[i] / (weights[i] - target[i]), i
        for i in range(k):
            weights[i] = max((1 - share) * weights[i] + share * target[i], 0.0)
        return leaving

    @portable
    def _most_violated(self, count: int) -> int:
        """Among the watched cuts, or failing that among all, of which the violated are watched."""
        products, spread, k = self.products[:count], self.spread[:count], self.factor.size
        clear(spread)
        for i in range(k):
            spread[self.active[i]] = self.weights[i]
        self._measure()
        for t in range(count):
            products[t] = math.inf
            if self.is_watched[t] and spread[t] == 0:
                products[t] = dot(spread, self.gram[t])
        worst = self._worst(count)
        if worst >= 0:
            return worst
        combine_rows(products, self.weights[:k], self.gram, self.active)
        for t in range(count):
            self.is_watched[t] = self.heights[t] + products[t] < self.drop * self.e[t]
        return self._worst(count)

    @portable
    def _worst(self, count: int) -> int:
        worst, most, drop = -1, 0.0, self.drop - _LEEWAY * abs(self.drop)
        for i in range(self.factor.size):
            self.products[self.active[i]] = math.inf
        for t in range(count):
            excess = drop * self.e[t] - self.heights[t] - self.products[t]
            if excess > 0 and not self.is_barred[t]:
                length = math.sqrt(abs(self.gram[t, t]) + self.shift * self.e[t] * self.e[t])
                if excess > length * max(most, 8 * 2.0**-52 * self.terms):
                    worst, most = t, excess / length
        return worst

    @portable
    def _enter(self, t: int) -> bool:
        """Make cut t active. One that depends on the active cuts takes the place of one."""
        rates, weights, weight = self.target, self.weights, 0.0
        while not self._append(t, weight):
            k = self.factor.size
            self.factor.solve(rates)
            gain, noise, top = -self.heights[t], abs(self.heights[t]), 1.0
            for i in range(k):
                gain += rates[i] * self.heights[self.active[i]]
                noise += abs(rates[i] * self.heights[self.active[i]])
                top = max(top, abs(rates[i]))
            if weight == 0 and not gain > _ROUNDING * noise:
                self.is_barred[t] = 1
                return True
            step, leaving = math.inf, -1
            for i in range(k):
                if rates[i] > _NEGLIGIBLE * top and weights[i] < step * rates[i]:
                    step, leaving = weights[i] / rates[i], i
            if leaving < 0:
                clear(self.ray)
                for i in range(k):
                    is_held = -rates[i] > _NEGLIGIBLE * top and self.e[self.active[i]] == 0
                    self.ray[self.active[i]] = -rates[i] if is_held else 0.0
                self.ray[t] = 1.0
                return False
            for i in range(k):
                weights[i] = max(weights[i] - step * rates[i], 0.0)
            weight += step
            self._remove(leaving)
        return True

    @virtual
    @portable
    def _append(self, t: int, weight: float) -> bool:
        k, column, pull = self.factor.size, self.target, self.shift * self.e[t]
        gather(column[:k], self.gram[t], self.active)
        gather(self.factor.spare[:k], self.e, self.active)
        add_scaled(column[:k], pull, self.factor.spare)
        diagonal = self.gram[t, t] + pull * self.e[t]
        if not self.factor.append(column, diagonal, self.e[t], self.heights[t]):
            return False
        self.active[k], self.weights[k] = t, weight
        return True

    @portable
    def _remove(self, position: int) -> None:
        self.factor.remove(position)
        end = self.factor.size + 1
        copy(self.active[position:], self.active[position + 1 : end])
        copy(self.weights[position:], self.weights[position + 1 : end])
