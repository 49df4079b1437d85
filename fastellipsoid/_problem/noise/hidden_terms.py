"""The terms that cancel out of sight in a user's subgradient.

Near a smooth minimum a subgradient is tiny, but it is the difference of terms that are not, and
has their rounding. Along a flat direction that rounding would pass for a slope.
"""

import numpy as np

from fastellipsoid._backends.elementwise import raise_to
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Struct, Vector, portable, stored, twin

_SHORT_OF_HALF = 8  # no entry is taken to have lost more than half its digits, less this factor


class HiddenTerms(Struct):
    """Takes an entry's terms to be as large as the entry gets where the value is of its own size.

    Attributes:
        relative: The largest of each entry, as a share of the value's size at its point.
        absolute: The largest of each entry.
        size: That of the best value, or 1.
    """

    relative: Vector
    absolute: Vector
    size: Real
    most_cancelling: Real

    saved = stored("relative", "absolute", "size")

    def __init__(self, n: int, numbers: Numbers, may_vanish: bool) -> None:
        """With `may_vanish`, an entry may be nothing but rounding, as a Lagrangian's are."""
        self.relative, self.absolute = numbers.zeros((2, n))
        self.size = numbers.scalar(1)
        self.most_cancelling = 1 / (_SHORT_OF_HALF * numbers.eps**0.5)
        if may_vanish:
            self.most_cancelling = _SHORT_OF_HALF / numbers.eps

    @portable
    def note(self, size: Real, best_size: Real, gradient: Vector) -> None:
        """Take in a subgradient, and the sizes of its value and of the best, each at least 1."""
        self.size = best_size
        raise_to(self.relative, 1 / size, gradient)
        raise_to(self.absolute, 0 * size + 1, gradient)

    @portable
    def widen(self, terms: Vector) -> None:
        """Raise a subgradient's visible terms to the hidden ones."""
        _widen(terms, self.most_cancelling, self.size, self.relative, self.absolute)

    def widened(self, table: Array) -> Array:
        """`widen`, for each row of a table.

        In float64 an entry may have lost all its digits, since a proof that needs that is tested.
        """
        most = self.most_cancelling if table.dtype == object else 1 / np.finfo(float).eps ** 2
        _widen(table, most, self.size, self.relative, self.absolute)
        return table


def _widen_in_kernel(terms: Array, most: float, size: float, relative: Array, top: Array) -> None:
    for j in range(len(terms)):
        terms[j] = max(terms[j], min(most * terms[j], size * relative[j], top[j]))


@twin(_widen_in_kernel)
def _widen(terms: Array, most: Real, size: Real, relative: Array, top: Array) -> None:
    np.maximum(terms, np.minimum(np.minimum(terms * most, relative * size), top), out=terms)
