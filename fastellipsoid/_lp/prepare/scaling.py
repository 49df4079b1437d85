"""Scaling by powers of two, which is exact, so that a program's numbers lie near 1."""

from collections.abc import Iterable, Sequence

import numpy as np
from gmpy2 import mpq

from fastellipsoid._core.numbers import FLOAT64, Array
from fastellipsoid._core.result import Status
from fastellipsoid._lp.model import ZERO, Limit, Program, Rational, Row, is_finite
from fastellipsoid._lp.proof import Proof

_SWEEPS = 8
_HUGE = 1e100  # floats only guide, and stay below this so that their products are finite


def floats(values: Iterable[Limit]) -> Array:
    """Round to float64, keeping what is finite far from overflow."""
    rounded = [min(max(FLOAT64.scalar(v), -_HUGE), _HUGE) if is_finite(v) else v for v in values]
    return np.array(rounded, dtype=np.float64)


def dense(rows: Sequence[Row], width: int) -> Array:
    """Round a sparse matrix to a dense one."""
    matrix = np.zeros((len(rows), width))
    for i, row in enumerate(rows):
        matrix[i, list(row)] = floats(row.values())
    return matrix


class Scaling:
    """The exponents of the units in which the variables, rows and objective are measured."""

    def __init__(self, program: Program) -> None:
        """Bring the geometric mean of each row and column to 1, then the median limit and cost."""
        m, n = program.shape
        i = np.repeat(np.arange(m), [len(row) for row in program.rows])
        j = np.array([j for row in program.rows for j in row], dtype=np.intp)
        sizes = np.array([_exponent(entry) for row in program.rows for entry in row.values()])
        rows, columns = np.zeros(m), np.zeros(n)
        for _ in range(_SWEEPS):
            rows = _means(i, sizes + columns[j], m)
            columns = _means(j, rows[i] - sizes, n)
        rows, columns = np.rint(rows).astype(int), np.rint(columns).astype(int)
        # The smaller median, since a huge bound often stands for none.
        shift = _least_median(
            _exponents(program.lower + program.upper, -np.tile(columns, 2)),
            _exponents(program.row_lower + program.row_upper, -np.tile(rows, 2)),
        )
        self.rows: Array = rows + shift
        self.columns: Array = columns + shift
        diagonal = [program.quadratic.get(j, {}).get(j, ZERO) for j in range(n)]
        costs = _exponents(program.cost, self.columns) + _exponents(diagonal, 2 * self.columns)
        self.objective = _least_median(costs)

    def apply(self, program: Program) -> Program:
        """The program in these units."""
        columns = _times([mpq(1)] * len(self.columns), self.columns)

        def scaled(row: Row, exponent: int) -> Row:
            unit = mpq(2) ** int(exponent)
            return {j: entry * unit * columns[j] for j, entry in row.items()}

        return Program(
            cost=_times(program.cost, self.columns - self.objective),
            rows=[scaled(row, -unit) for row, unit in zip(program.rows, self.rows, strict=True)],
            row_lower=_times(program.row_lower, -self.rows),
            row_upper=_times(program.row_upper, -self.rows),
            lower=_times(program.lower, -self.columns),
            upper=_times(program.upper, -self.columns),
            quadratic={
                i: scaled(row, self.columns[i] - self.objective)
                for i, row in program.quadratic.items()
            },
            constant=program.constant / mpq(2) ** self.objective,
        )

    def restore(self, proof: Proof) -> Proof:
        """Turn a proof about the scaled program into one about the program."""
        is_ray = proof.status is Status.UNBOUNDED
        witness = _times(proof.witness, self.columns if is_ray else self.objective - self.rows)
        if proof.status is not Status.OPTIMAL and any(witness):
            largest = max(map(abs, witness))
            witness = [entry / largest for entry in witness]
        return Proof(proof.status, _times(proof.x, self.columns), witness)

    def restore_point(self, x: Array) -> Array:
        """Turn a float point of the scaled program into one of the program."""
        with np.errstate(over="ignore", under="ignore"):
            return np.nan_to_num(np.ldexp(x, self.columns))

    def apply_to_point(self, x: Array) -> Array:
        """Turn a float point of the program into one of the scaled program."""
        with np.errstate(over="ignore", under="ignore"):
            return np.clip(np.nan_to_num(np.ldexp(x, -self.columns)), -_HUGE, _HUGE)


def _exponent(value: Rational) -> int:
    """log2|value| to within 1, whatever its range."""
    return int(value.numerator.bit_length() - value.denominator.bit_length())


def _means(groups: Array, values: Array, count: int) -> Array:
    sizes = np.maximum(np.bincount(groups, minlength=count), 1)
    return np.bincount(groups, values, count) / sizes


def _exponents(values: Sequence[Limit], shifts: Array) -> list[int]:
    pairs = zip(values, shifts, strict=True)
    return [_exponent(value) + shift for value, shift in pairs if value and is_finite(value)]


def _least_median(*groups: list[int]) -> int:
    return min((int(np.median(group)) for group in groups if group), default=0)


def _times(values: Sequence[Limit], exponents: Array) -> list[Limit]:
    pairs = zip(values, exponents.tolist(), strict=True)
    return [value * mpq(2) ** exponent if is_finite(value) else value for value, exponent in pairs]
