"""Problems with a planted answer, stated in random units and about a random offset.

Each is built in natural coordinates u, and handed over as x = offset + units∘u. The truth comes
from the construction: a point z at which the subgradients of all the functions balance.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import fastellipsoid as fe

KINDS = (
    *("sharp", "smooth", "mixed", "flat", "parallel", "rows", "equalities", "bounds"),
    *("curved", "everything", "infeasible", "apart", "unbounded", "saddle"),
)
EPS = np.finfo(float).eps


@dataclass
class Case:
    """`minimum` is +inf if no point is feasible, and −inf if there is no least value."""

    kind: str
    seed: int
    in_units: bool = True
    condition: float = 30.0
    constraints: list[Any] = field(default_factory=list)
    bounds: Any = None

    def __post_init__(self):
        random = self.random = np.random.default_rng([self.seed, KINDS.index(self.kind)])
        n = self.n = int(random.integers(2, 7))
        # Drawn apart, so that the same problem can be stated in other units.
        self.scaling = np.random.default_rng([self.seed, 99])
        self.units = self._factors(n)
        self.offset = self.units * random.normal(size=n) * 10.0 ** random.integers(-1, 3, n)
        self.offset *= random.random(n) < 0.5
        self.z, self.x0 = (
            3 * random.normal(size=n),
            self.offset + self.units * random.normal(size=n),
        )
        self.minimum = float(random.choice([0, 1, -50, 1e4]))
        rows = max(1, n // 2) if self.kind == "flat" else n
        left, right = (np.linalg.qr(random.normal(size=(k, k)))[0] for k in (rows, n))
        self.matrix = (left * np.geomspace(1, 1 / self.condition, rows)) @ right[:rows]
        self.kinks = {"sharp": n, "smooth": 0, "parallel": n}.get(self.kind, random.integers(n + 1))
        self.tilt = np.zeros(n)
        getattr(self, f"_plant_{self.kind}", lambda: None)()

    def _factors(self, count):
        return 10.0 ** (self.scaling.uniform(-9, 9, count) * self.in_units)

    def natural(self, x):
        return (x - self.offset) / self.units

    def fun(self, x):
        d = self.natural(x) - self.z
        y = self.matrix @ d
        sharp, smooth = y[: self.kinks], y[self.kinks :]
        slopes = np.concatenate([np.sign(sharp) + 0 * sharp, 2 * smooth]) @ self.matrix
        value = abs(sharp).sum() + (smooth * smooth).sum() + self.tilt @ d
        return self.base + value, (slopes + self.tilt) / self.units

    @property
    def base(self):
        return self.minimum if np.isfinite(self.minimum) else 0.0

    def _add_rows(self, rows, low, high):
        """low ≤ rows·(u − z) ≤ high, each row times a factor of its own."""
        factors = self._factors(len(rows))
        matrix = factors[:, None] * rows / self.units
        middle = matrix @ (self.offset + self.units * self.z)
        limits = middle + factors * low, middle + factors * high
        self.constraints.append(fe.LinearConstraint(matrix, *limits))

    def _plant_parallel(self):
        """Columns as timestamps beside ones are, with the minimiser far along their difference."""
        closeness = 10.0 ** -self.random.uniform(2, 5)
        self.matrix = self.random.normal(size=(2 * self.n, self.n))
        self.matrix[:, 0] = 1
        self.matrix[:, 1] = 1 + closeness * np.arange(2 * self.n)
        self.kinks, self.minimum = 2 * self.n, 1e4
        self.z[:2] += np.array([1, -1]) / closeness

    def _plant_rows(self):
        rows = self.random.normal(size=(self.n + 2, self.n))
        rows *= np.sign(rows @ rows[0])[:, None]  # so that there is an inside
        is_active = self.random.random(len(rows)) < 0.4
        self.tilt = self.tilt - (self.random.uniform(0.1, 1, len(rows)) * is_active) @ rows
        low = np.where(self.random.random(len(rows)) < 0.3, -5, -np.inf)
        self._add_rows(rows, low, np.where(is_active, 0, self.random.uniform(0.1, 3, len(rows))))

    def _plant_equalities(self):
        rows = self.random.normal(size=(self.random.integers(1, self.n), self.n))
        self.tilt = self.tilt + self.random.normal(size=len(rows)) @ rows
        self._add_rows(rows, 0, 0)

    def _plant_bounds(self):
        side = self.random.integers(-1, 2, self.n)
        self.tilt = self.tilt - side * self.random.uniform(0.1, 1, self.n)
        below, above = self.random.choice([2, 10, np.inf], (2, self.n))
        ends = self.z - np.where(side < 0, 0, below), self.z + np.where(side > 0, 0, above)
        self.bounds = np.column_stack([self.offset + self.units * end for end in ends])

    def _add_ball(self, center, radius):
        factor = self._factors(1)[0]

        def ball(x):
            d = self.natural(x) - center
            return factor * (d @ d - radius**2), factor * 2 * d / self.units

        self.constraints.append(ball)

    def _plant_curved(self):
        outward = self.random.normal(size=self.n)
        self.tilt = self.tilt - self.random.uniform(0.1, 1) * outward
        self._add_ball(self.z - outward, np.linalg.norm(outward))

    def _plant_everything(self):
        row = self.random.normal(size=(1, self.n))
        self.tilt = self.tilt + row[0]
        self._add_rows(row, 0, 0)
        self._add_rows(self.random.normal(size=(3, self.n)), -2, 1)
        self._plant_curved()
        self.bounds = np.column_stack(
            [self.offset + self.units * (self.z + end) for end in (-3, 9)]
        )

    def _plant_infeasible(self):
        rows = self.random.integers(-4, 5, (self.random.integers(1, self.n + 1), self.n))
        rows[:, 0] += rows[:, 0] == 0
        self._add_rows(rows, -np.inf, 0)
        self._add_rows(rows.sum(axis=0)[None], 10.0 ** self.random.uniform(-3, 1), np.inf)
        self.minimum = np.inf

    def _plant_apart(self):
        away = self.random.normal(size=self.n)
        radius = np.linalg.norm(away) * (1 - 10.0 ** self.random.uniform(-4, -0.5))
        self._add_ball(self.z + away, radius)
        self._add_ball(self.z - away, radius)
        self.minimum = np.inf

    def _plant_unbounded(self):
        self.tilt = 10.0 ** self.random.uniform(-3, 0) * np.linalg.svd(self.matrix[1:])[2][-1]
        self.matrix, self.minimum = self.matrix[1:], -np.inf

    def _plant_saddle(self):
        self.split = self.random.integers(1, self.n)
        self.coupling = self.random.normal(size=(self.split, self.n - self.split))

    def payoff(self, x, y):
        a, b = np.split(self.natural(np.concatenate([x, y])) - self.z, [self.split])
        value = self.minimum + a @ a + a @ self.coupling @ b - b @ b
        slopes = np.concatenate([2 * a + self.coupling @ b, a @ self.coupling - 2 * b]) / self.units
        return value, *np.split(slopes, [self.split])

    def duality_gap(self, x, y):
        a, b = np.split(self.natural(np.concatenate([x, y])) - self.z, [self.split])
        return a @ a + b @ b + (sum((a @ self.coupling) ** 2) + sum((self.coupling @ b) ** 2)) / 4

    def solve(self, **options):
        if self.kind == "saddle":
            return fe.saddle_point(self.payoff, *np.split(self.x0, [self.split]), **options)
        return fe.minimize(
            self.fun, self.x0, constraints=self.constraints, bounds=self.bounds, **options
        )

    def is_solved(self, result):
        """Whether the result is the planted verdict. It must not be a wrong one."""
        if self.minimum == np.inf:
            assert not result.success
            return result.status == "infeasible"
        assert result.status not in ("infeasible", "not_convex")
        if self.minimum == -np.inf:
            assert not result.success and result.lower_bound == -np.inf
            return result.status == "at_radius"
        # The limits of the constraints were rounded when they were written down.
        stated = 1e-11 * bool(self.constraints or self.bounds is not None)
        assert result.status != "at_radius"
        assert result.lower_bound <= self.minimum + stated
        if not result.success:
            return False
        assert abs(result.fun - self.minimum) <= self.tol * max(1, abs(result.fun)) + stated
        if self.kind == "saddle":
            assert self.duality_gap(result.x, result.y) <= result.gap
        else:
            self._check_feasible(result)
        return True

    tol = 1e-8

    def _check_feasible(self, result):
        x, worst = result.x.astype(float), 0
        if self.bounds is not None:
            assert (self.bounds[:, 0] <= x).all() and (x <= self.bounds[:, 1]).all()
        for constraint in self.constraints:
            if callable(constraint):
                excess, slopes = constraint(x)
            else:
                slopes, products = constraint.A, constraint.A @ x
                excess = np.maximum(products - constraint.ub, constraint.lb - products)
            rounding = 32 * EPS * (abs(slopes) @ abs(x))
            assert np.all(excess <= rounding)
            worst = max(worst, np.max(np.where(excess > -rounding, excess + rounding, 0)))
        assert 0 <= result.violation <= worst
