"""The frame T = diag(units)·B, in which steps are measured. B is a backend's shape."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastellipsoid._backends.elementwise import largest, multiply
from fastellipsoid._backends.protocol import Shape
from fastellipsoid._backends.tier import Tier, new_shape
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import Struct, Vector, portable, virtual
from fastellipsoid._jit.vectors import clear, exponent_of, norm, scale, shifted
from fastellipsoid._methods.level.tuning import TUNING

_MOST_PLAIN = 3  # variables, for which MPFR's kernels would not repay their compiling


class Frame(Struct):
    """Dilations change B. A variable gets its unit from the first cut that depends on it.

    Attributes:
        units: Zero for a variable that no cut has shown, which therefore stays where it is.
    """

    shape: Shape
    units: Vector
    scaled: Vector

    def __init__(self, n: int, tier: Tier) -> None:
        if isinstance(tier.ladder[-1], int) and n <= _MOST_PLAIN:
            from fastellipsoid._backends.mpfr.plain_shape import PlainShape  # tiers load on use

            self.shape = PlainShape(tier.numbers.zeros(n), tier.numbers)
        else:
            self.shape = new_shape(tier.ladder[-1], np.zeros(n), tier.threads)
        self.units, self.scaled = tier.numbers.zeros((2, n))
        self.lacks_units = True

    @virtual
    @portable
    def image(self, g: Vector, out: Vector) -> Real:
        """Return ‖T'g‖, and write the step of length 1 along which g rises most."""
        multiply(self.scaled, self.units, g)
        size = norm(self.scaled)
        if size > 1e-300 * self.shape.eps:
            scale(self.scaled, 1 / size, self.scaled)
            length = self.shape.project(self.scaled)
            if length > 0:
                self.shape.axis(out)
                multiply(out, self.units, out)
                return size * length
        clear(out)
        return 0 * size

    def extents(self) -> Array:
        """How far each variable can move in a step of length 1."""
        self.shape.extents(self.scaled)
        return self.units * self.scaled

    def length(self, move: Array) -> Real:
        """That of a move in the units, whatever the dilations."""
        return norm(move / np.where(self.units > 0, self.units, 1))

    def rescale(self, factor: Real) -> None:
        """Multiply T, and bring B back to the size that a shape asks for."""
        self.shape.extents(self.scaled)
        power = min(exponent_of(largest(self.scaled)), 0)
        self.shape.rescale(-power)
        self.units *= shifted(factor, power)

    def take_units(self, slopes: Array, change: Real) -> None:
        """Give units to the new variables among these slopes, which then change by about so much.

        Where the slopes have old variables too, the new ones get as large a share as those.
        """
        is_old, is_new = self.units > 0, (self.units == 0) & (slopes > 1e-300 * self.shape.eps)
        if not is_new.any():
            return
        shares = slopes * self.extents() if is_old.any() else self.units
        exact = (largest(shares) or change) / slopes[is_new]
        known = np.sort(self.units[is_old] if is_old.any() else exact)
        common = known[len(known) // 2]
        nearest = np.clip(common, exact / TUNING.alike, exact * TUNING.alike)
        is_plain = np.mean(nearest == common) >= TUNING.plain
        self.units[is_new] = nearest if is_plain else exact
        self.lacks_units = not (self.units > 0).all()

    def shorten_for(self, slope: Array, usual: Array) -> bool:
        """Shorten the variables in which a slope is far steeper than the usual; return whether."""
        extents = self.extents()
        steepest = (abs(usual) * extents).max(initial=0)
        return bool(steepest) and self._divide(abs(slope) * extents / steepest)

    def shorten_to(self, extent: Real) -> bool:
        """The same for those that can move much farther than this, and than some other."""
        extents = self.extents()
        return self._divide(extents / max(extent, min(extents[extents > 0], default=1)))

    def _divide(self, excess: Array) -> bool:
        if is_misjudged := bool(TUNING.surprise < excess.max() < np.inf):
            self.units /= np.maximum(excess, 1)
        return is_misjudged

    def state(self, prefix: str) -> dict[str, Any]:
        return {f"{prefix}.units": self.units, f"{prefix}.matrix": self.shape.snapshot()}

    def set_state(self, prefix: str, state: Mapping[str, Any]) -> None:
        self.units[:] = state[f"{prefix}.units"]
        self.shape.restore(state[f"{prefix}.matrix"])
        self.lacks_units = not (self.units > 0).all()
