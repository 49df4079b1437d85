"""Problems with exact ties, in small integers, whose answers are planted or have a closed form."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import entr

import fastellipsoid as fe

KINDS = (
    *("repeated rows", "split equalities", "implied equalities", "as functions", "network"),
    *("markov", "kinks", "entropy", "geometric mean", "ruin", "edge"),
    *("contradiction", "empty cone", "unstable", "ray"),
)


@dataclass
class Case:
    """`minimum` is +inf if no point is feasible, and −inf if there is no least value."""

    kind: str
    seed: int
    constraints: list[Any] = field(default_factory=list)
    bounds: Any = None

    def __post_init__(self):
        self.random = np.random.default_rng([self.seed, KINDS.index(self.kind)])
        self.n = int(self.random.integers(2, 7))
        self.z = self.integers(self.n) * (self.seed % 3 > 0)
        self.tilt, self.minimum = np.zeros(self.n), 0.0
        self.fun = self.x0 = None
        getattr(self, f"_plant_{self.kind.replace(' ', '_')}")()
        if self.x0 is None:
            starts = 0 * self.z, self.z, 0 * self.z + 1, self.integers(self.n)
            self.x0 = starts[self.random.integers(4)]
        if self.fun is None:
            self._plant_objective()

    def integers(self, *shape):
        return self.random.integers(-3, 4, shape).astype(float)

    def _plant_objective(self):
        """It has the subgradient `tilt` at z, which the constraints' multipliers cancel."""
        z, tilt, weights = self.z, self.tilt, self.random.integers(1, 4, self.n)
        self.fun = (
            lambda x: weights @ (x - z) ** 2 + tilt @ x,
            lambda x: weights @ abs(x - z) + tilt @ x,
            lambda x: abs(x - z).max() + tilt @ x,
            lambda x: np.linalg.norm(x - z) + tilt @ x,
            lambda x: tilt @ x,
        )[self.random.integers(5)]
        self.minimum += tilt @ z

    def _rows(self):
        """Some rows that are to hold with equality, with multipliers of either sign."""
        rows = self.integers(self.random.integers(1, self.n), self.n)
        self.tilt += self.integers(len(rows)) @ rows
        return rows

    def _with_repeats(self, rows):
        mixed = self.integers(self.random.integers(1, 4), len(rows)) @ rows
        scaled = rows[:1] * self.random.choice([1, 2, -1, 0.1, 1 / 3, 1e3])
        return self.random.permutation(np.vstack([rows, mixed, scaled]))

    def _add_bounds(self):
        is_active = self.random.random(self.n) < 0.4
        self.tilt += is_active * self.random.integers(0, 3, self.n)
        self.bounds = [(low, None) for low in self.z - 2 * ~is_active]

    def _plant_repeated_rows(self):
        rows, above = self._with_repeats(self._rows()), self.integers(2, self.n)
        self.tilt -= self.random.integers(0, 3, 2) @ above
        above = np.vstack([above, above.sum(axis=0), 2 * above[0]])
        self.constraints += [fe.LinearConstraint(rows, rows @ self.z, rows @ self.z)]
        self.constraints += [fe.LinearConstraint(above, ub=above @ self.z)]

    def _plant_split_equalities(self):
        rows = self._with_repeats(self._rows())
        self.constraints += [fe.LinearConstraint(rows, ub=rows @ self.z)]
        self.constraints += [fe.LinearConstraint(rows, lb=rows @ self.z)]
        self._add_bounds()

    def _plant_implied_equalities(self):
        rows = self._rows()
        rows = np.vstack([rows, -self.random.integers(1, 4, len(rows)) @ rows])
        self.constraints += [fe.LinearConstraint(rows, ub=rows @ self.z)]
        self._add_bounds()

    def _plant_as_functions(self):
        rows = self._rows()[:1]
        self.tilt = self.random.integers(-3, 4) * rows[0]
        row, limit = rows[0], rows[0] @ self.z
        self.constraints += (
            [lambda x: row @ x - limit, lambda x: limit - row @ x],
            [lambda x: abs(row @ x - limit)],
        )[self.seed % 2]

    def _plant_network(self):
        nodes = self.n + 1
        ends = [(i, (i + 1) % nodes) for i in range(nodes - self.seed % 2)]
        ends += [self.random.choice(nodes, 2, replace=False) for _ in range(nodes)]
        incidence = np.array([np.eye(nodes)[a] - np.eye(nodes)[b] for a, b in ends]).T
        self.n, self.z = len(ends), np.maximum(self.integers(len(ends)), 0)
        self.tilt = self.integers(nodes) @ incidence + (self.z == 0) * abs(self.integers(self.n))
        self.constraints += [fe.LinearConstraint(incidence, *[incidence @ self.z] * 2)]
        self.bounds = (0, None) if self.n > 2 else [(0, None)] * 2

    def _plant_markov(self):
        n, rate = self.n, self.random.choice([1, 0.1, 0.01])
        moves = self.random.dirichlet(np.ones(n), n)
        balance = ((1 - rate) * np.eye(n) + rate * moves).T - np.eye(n)
        self.constraints += [fe.LinearConstraint(balance, 0, 0), fe.LinearConstraint([1] * n, 1, 1)]
        self.constraints = self.constraints[:: 1 - self.seed % 2 * 2]
        shares = np.linalg.matrix_power(moves, 2**12)[0]
        self.fun, self.minimum = lambda x: x @ x, shares @ shares / shares.sum() ** 2
        self.bounds = [(0, None)] * n

    def _plant_kinks(self):
        rows = self._with_repeats(self.integers(self.random.integers(1, 2 * self.n), self.n))
        targets, p = rows @ self.z, (1, 2, np.inf)[self.random.integers(3)]
        own = fe.Norm(rows, targets, p)
        self.fun = own if self.seed % 2 else lambda x: np.linalg.norm(rows @ x - targets, p)

    def _plant_entropy(self):
        """A table with given margins, some of which are zero. The answer is their product."""
        down, across = self.random.integers(0, 3, (2, 3)) + np.eye(3)[self.random.choice(3, 2)]
        down, across = down / down.sum(), across / across.sum()
        sums = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))])
        self.constraints += [fe.LinearConstraint(sums, *[np.append(down, across)] * 2)]
        self.bounds, self.x0 = (0, None), np.full(9, self.seed % 2 / 9)
        self.fun, self.minimum = lambda p: -entr(p).sum(), -entr(np.outer(down, across)).sum()

    def _plant_geometric_mean(self):
        n = int(self.random.integers(2, 16))
        prices = self.random.integers(1, 5, n)
        self.constraints += [fe.LinearConstraint(prices, ub=n)]
        self.bounds, self.x0 = [(0, None)] * n, np.zeros(n)
        self.fun, self.minimum = lambda x: -(np.prod(x) ** (1 / n)), -np.prod(prices ** (-1 / n))

    def _plant_ruin(self):
        """Kelly's bets at even odds, whose logarithm is NaN beyond ruin."""
        wins, losses = self.random.integers(1, 9, (2, self.n))
        self.fun = lambda f: -(wins @ np.log(1 + f) + losses @ np.log(1 - f))
        self.minimum = self.fun((wins - losses) / (wins + losses))
        self.x0 = self.random.choice([0, 0.9, -0.99], self.n)

    def _plant_edge(self):
        """The slope is infinite on the bounds, and some of the answer's entries are there."""
        prices = self.integers(self.n)
        self.fun = lambda x: (x * np.sqrt(x)).sum() + prices @ x
        self.minimum = self.fun((np.minimum(prices, 0) / 1.5) ** 2)
        self.bounds, self.x0 = [(0, None)] * self.n, abs(self.z)

    def _plant_contradiction(self):
        rows = self.integers(self.random.integers(1, self.n + 2), self.n)
        rows = np.vstack([rows, rows[:1], -rows.sum(axis=0)])
        limits = rows @ self.z - np.eye(len(rows))[-1]
        self.constraints += [fe.LinearConstraint(rows, limits if self.seed % 2 else None, limits)]
        self.minimum = math.inf

    def _plant_empty_cone(self):
        axis, z = self.integers(self.n) + np.eye(self.n)[0] / 2, self.z
        slope = np.linalg.norm(axis)
        self.constraints += [lambda x: slope * np.linalg.norm(x - z) + 1 - axis @ (x - z)]
        self.minimum = math.inf

    def _plant_unstable(self):
        """A'P + PA ⪯ −I and P ⪰ I, for an A with an eigenvalue in the right half-plane."""
        order = 2 + self.seed % 2
        A, zero = self.integers(order, order), np.zeros((order, order))
        A += max(0, math.ceil(0.5 - np.linalg.eigvals(A).real.max())) * np.eye(order)
        units = [
            np.outer(*np.eye(order)[[i, j]]) for i, j in zip(*np.triu_indices(order), strict=True)
        ]
        blocks = [np.block([[A.T @ P + P @ A, zero], [zero, -P]]) for P in (U + U.T for U in units)]
        self.constraints += [fe.MaxEigenvalue(np.eye(2 * order), blocks)]
        self.fun, self.x0, self.minimum = lambda x: 0 * x[0], np.zeros(len(blocks)), math.inf

    def _plant_ray(self):
        rows = self._with_repeats(self.integers(self.n - 1, self.n))
        rows[:, 0] = -rows[:, 1]  # so that they let x₀ and x₁ rise together
        self.constraints += [fe.LinearConstraint(rows, ub=abs(rows) @ abs(self.z))]
        self.fun, self.minimum = lambda x: abs(x[0] - x[1]) - x[0], -math.inf

    def solve(self, **options):
        with np.errstate(all="ignore"):
            return fe.minimize(
                self.fun, self.x0, constraints=self.constraints, bounds=self.bounds, **options
            )

    def is_solved(self, result):
        """Raise if the verdict is wrong. Otherwise, whether there is one."""
        assert result.status != "not_convex"
        if self.minimum == math.inf:
            assert not result.success and result.status != "at_radius"
            return result.status == "infeasible"
        assert result.status != "infeasible"
        scale = max(1, abs(self.minimum))
        proved = result.certificate.verify() if result.certificate else -math.inf
        if self.minimum == -math.inf:
            assert not result.success and result.lower_bound == proved == -math.inf
            return result.status == "at_radius"
        assert result.status != "at_radius"
        assert max(result.lower_bound, proved) <= self.minimum + 1e-11 * scale
        if result.success:
            assert -1e-10 * scale <= result.fun - self.minimum <= 1.01e-8 * scale
            assert result.violation <= 1e-10
        return result.success
