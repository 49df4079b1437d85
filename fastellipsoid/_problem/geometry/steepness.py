"""Measuring each variable's natural unit from the answers of the functions."""

import numpy as np

from fastellipsoid._backends.elementwise import raise_to
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Struct, Vector, portable, stored, twin
from fastellipsoid._jit.vectors import clear


class Steepness(Struct):
    """How fast the functions change with each variable; the reciprocal is its unit.

    Rescaling a variable rescales its entries, and rescaling a constraint changes nothing.

    Attributes:
        of_objective: The largest slope seen, as a share of `scale` or of the value there.
        of_constraints: For variables that the objective has not shown, the first slope that a
            constraint showed, as a share of its violation and of its change with the others.
        scale: The size of the objective's first value, or 1 if that is zero; until then 0.
    """

    of_objective: Vector
    of_constraints: Vector
    scale: Real

    saved = stored("of_objective", "of_constraints", "scale")

    def __init__(self, n: int, numbers: Numbers) -> None:
        self.of_objective, self.of_constraints = numbers.zeros((2, n))
        self.scale = numbers.scalar(0)

    @portable
    def note(self, is_objective: bool, value: Real, gradient: Vector) -> None:
        """Take in an answer of the objective, or of a constraint that is violated."""
        if not is_objective:
            _note_constraint(self.of_objective, self.of_constraints, value, gradient)
            return
        if self.scale == 0:
            # The violations on the way here say nothing of the objective's scale.
            self.scale = abs(value) if value != 0 else 1 - value
            clear(self.of_constraints)
        raise_to(self.of_objective, 1 / max(self.scale, abs(value)), gradient)

    def combined(self) -> Array:
        """The steepness of each variable; zero where no function has shown any."""
        return np.where(self.of_objective > 0, self.of_objective, self.of_constraints)


def _note_in_kernel(known: Array, target: Array, size: float, gradient: Array) -> None:
    for j in range(len(target)):
        if known[j] > 0 or target[j] > 0:
            size += abs(gradient[j]) / (known[j] if known[j] > 0 else target[j])
    for j in range(len(target)):
        if known[j] == 0 and target[j] == 0:
            target[j] = abs(gradient[j]) / size


@twin(_note_in_kernel)
def _note_constraint(known: Array, target: Array, size: Real, gradient: Array) -> None:
    steepness, slopes = np.where(known > 0, known, target), abs(gradient)
    if not (seen := steepness > 0).all():
        target[~seen] = slopes[~seen] / (size + (slopes[seen] / steepness[seen]).sum())
