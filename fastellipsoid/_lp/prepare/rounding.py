"""Rows whose data were rounded to float64 before we saw them.

Supplies and demands that balance on paper rarely balance as floats, and read exactly they are
infeasible. Unless the answer is to be exact, such a row may be missed by its own rounding error.
That only enlarges the feasible set, so every bound and every Farkas vector still holds.
"""

from dataclasses import dataclass, field, replace

from gmpy2 import mpfr, mpq, popcount

from fastellipsoid._core.result import Status
from fastellipsoid._lp.model import ZERO, Limit, Program, Rational, is_finite, objective, times
from fastellipsoid._lp.prepare.scaling import Scaling
from fastellipsoid._lp.proof import Proof, Vector, dual_bound

_ROUNDING = mpq(1, 2**48)  # of the sum of the magnitudes of a row's terms
_FULL_MANTISSA = range(40, 54)  # bits; a float with fewer was surely meant as it is
_WIDEST_SPREAD = 10**8  # beyond this, the rounding of a large term could hide a small one


@dataclass(frozen=True)
class Leeway:
    """How far the rows of a minimisation may be missed.

    Attributes:
        caps: For each row that may be missed at all, the most, however large its terms are.
    """

    program: Program
    caps: dict[int, Rational] = field(default_factory=dict)

    @classmethod
    def of(cls, program: Program, tol: Rational) -> "Leeway":
        """Let a row that holds a rounded float be missed by up to `tol * max(1, |limit|)`."""
        caps: dict[int, Rational] = {}
        if tol and program.float_rows and not program.quadratic and not _is_widely_spread(program):
            for i in program.float_rows:
                limits = list(filter(is_finite, (program.row_lower[i], program.row_upper[i])))
                if limits and any(map(_looks_rounded, (*limits, *program.rows[i].values()))):
                    caps[i] = _shortened(tol * max(1, min(map(abs, limits))) / 2)
        return cls(program, caps)

    def in_units(self, scaling: Scaling, scaled: Program) -> "Leeway":
        """The same leeway, for the scaled program."""
        units = scaling.rows.tolist()
        return Leeway(scaled, {i: cap / mpq(2) ** units[i] for i, cap in self.caps.items()})

    def allowances(self, x: Vector) -> list[Rational]:
        """By how much each row may be missed at `x`."""
        rows = self.program.rows
        allowed = [ZERO] * len(rows)
        magnitudes = ({j: abs(entry) for j, entry in rows[i].items()} for i in self.caps)
        for i, size in zip(self.caps, times(magnitudes, list(map(abs, x))), strict=True):
            allowed[i] = min(_shortened(_ROUNDING * size), self.caps[i])
        return allowed

    def program_for(self, proof: Proof, tol: Rational) -> Program | None:
        """The program with its limits moved just far enough to admit the point of a proof.

        None if that is further than is allowed, or if the move is worth more than `tol` at the
        rates of the multipliers: the answer would then come from the leeway, not from the data.
        """
        program, x = self.program, proof.x
        if not self.caps or proof.status is Status.INFEASIBLE:
            return program
        lower, upper = list(program.row_lower), list(program.row_upper)
        allowed = self.allowances(x)
        for i, value in zip(self.caps, times((program.rows[i] for i in self.caps), x), strict=True):
            if value + allowed[i] < lower[i] or value - allowed[i] > upper[i]:
                return None
            lower[i], upper[i] = min(lower[i], value), max(upper[i], value)
        if (lower, upper) == (program.row_lower, program.row_upper):
            return program
        if proof.status is Status.OPTIMAL:
            value = objective(program, x)
            if dual_bound(program, x, proof.witness) > value + tol * max(1, abs(value)):
                return None
        return replace(program, row_lower=lower, row_upper=upper)


def _is_widely_spread(program: Program) -> bool:
    sizes = [abs(entry) for row in program.rows for entry in row.values()]
    return bool(sizes) and max(sizes) > _WIDEST_SPREAD * min(sizes)


def _shortened(value: Rational) -> Rational:
    """Rounded to a few digits, which keeps the limits that it moves short."""
    return mpq(mpfr(value, 8))


def _looks_rounded(value: Limit) -> bool:
    if value.denominator == 1 or popcount(value.denominator) > 1:
        return False
    return value.numerator.bit_length() in _FULL_MANTISSA
