"""Cuts that one solve hands to another."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fastellipsoid._core.numbers import Array, Real, negated


class KnownCut(tuple[Array, Real, Array]):
    """`(x, value, subgradient)`, with what is known of its errors.

    Attributes:
        error: By how much the plane may overshoot at x.
        accuracy, terms: An entry of the subgradient errs by about their product.
        primal: The solution that came with it, or None.
    """

    error: Real
    accuracy: Real
    terms: Array
    primal: Any


@dataclass(frozen=True, eq=False, repr=False)
class Known(Sequence[KnownCut]):
    """A list of `KnownCut`, held as arrays with a row for each. Its flat points take `shape`."""

    points: Array
    values: Array
    subgradients: Array
    errors: Array
    accuracies: Array
    terms: Array
    primals: Array
    shape: tuple[int, ...] = (-1,)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[t] for t in range(len(self))[index]]
        x, slope = (
            rows[index].reshape(self.shape).copy() for rows in (self.points, self.subgradients)
        )
        cut = KnownCut((x, self.values[index], slope))
        cut.error, cut.accuracy = self.errors[index], self.accuracies[index]
        cut.terms, cut.primal = self.terms[index], self.primals[index]
        return cut

    def __add__(self, other: Iterable[Any]) -> list[Any]:
        return [*self, *other]

    def __radd__(self, other: Iterable[Any]) -> list[Any]:
        return [*other, *self]

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, list | Known) and not self and not other)

    def __repr__(self) -> str:
        return f"<{len(self)} known cuts>"

    def restated(self, shape: tuple[int, ...], maximize: bool) -> "Known":
        """The same in the user's shape and sense."""
        if not maximize:
            return replace(self, shape=shape)
        mirrored = {"values": negated(self.values), "subgradients": negated(self.subgradients)}
        return replace(self, shape=shape, **mirrored)
