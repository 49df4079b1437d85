"""What the shapes above float64 have in common when kernels sweep them."""

import math

import numpy as np

from fastellipsoid._backends.packed_shape import PackedShape
from fastellipsoid._backends.threads import Job, Team, team_for
from fastellipsoid._backends.triangle import LARGE_ORDER, dilation, stripe_edges
from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._jit.struct import Floats, Indices, portable, virtual
from fastellipsoid._jit.vectors import norm


def _stripe_count(n: int, microseconds: float) -> int:
    """A power of two, and few enough that joining the stripes takes no noticeable share."""
    if microseconds < 8:
        return 1
    return 2 ** int(math.log2(max(2, min(microseconds / 40, n / 16, 32))))


class Sweep(Job):
    """One pass over B, as `triangle` describes it. A dilation waits for the next pass."""

    team: Team
    edges: Indices  # the first column of each stripe
    p: Floats  # B'g, in a unit that the subclass chooses
    keep: Floats
    mix: Floats
    length: float  # of p
    pending: bool

    def __init__(self, n: int, threads: int | None, microseconds: float) -> None:
        self.stripes, self.is_large = _stripe_count(n, microseconds), n >= LARGE_ORDER
        self.edges = stripe_edges(n, self.stripes)
        self.team = team_for(threads, microseconds)
        self.team.is_large = self.is_large
        self.p, self.keep, self.mix = np.zeros((3, n))

    @virtual
    def join(self) -> None:
        """Add up the stripes' parts, always in the same order, and leave B'g in `p`."""
        raise NotImplementedError

    @portable
    def run(self) -> float:
        """Apply any pending dilation, and take B'g and B·p. Return the length of p."""
        self.team.run(self, len(self.edges) - 1)
        self.join()
        self.length, self.pending = norm(self.p), False
        return self.length

    @portable
    def settle(self) -> None:
        """Bring B up to date."""
        if self.pending:
            self.run()

    @portable
    def dilate(self, beta: float) -> None:
        """Have the next pass dilate by β along p."""
        dilation(self.p, self.length, beta, self.keep, self.mix)
        self.pending = True


class SweptShape(PackedShape):
    """A shape whose centre stays with the kernels from a `move` until it is next read."""

    def __init__(self, center: Array, numbers: Numbers) -> None:
        super().__init__(center, numbers)
        self._moved = False  # whether the kernels' centre is the newer

    @property
    def center(self) -> Array:
        if self._moved:
            self._fetch_center(self._center)
            self._moved = False
        return self._center

    @center.setter
    def center(self, center: Array) -> None:
        self._center, self._moved = center, False

    def _fetch_center(self, out: Array) -> None:
        """Write the kernels' centre to `out`."""
        raise NotImplementedError
