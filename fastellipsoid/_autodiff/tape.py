"""The record of one call, and the two sweeps over it.

The chain rule with a fixed choice at each kink can give a vector that is no subgradient. So every
tie is broken as it would fall after a very short step from x along one generic direction
(Nesterov's lexicographic derivative, 2005). The result is the gradient of one smooth piece that
is active at x, which for a convex function is a subgradient.

A node's *shift* is its change over that step. It is kept apart from the value, in which rounding
would lose it, and is worked out only when a tie asks for it. Unlike a directional derivative it
keeps the higher orders of a value that is 0, so it also settles `x @ x > 0` and `sqrt(x @ x)`.
"""

import enum
import functools
import math
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import numpy as np
from gmpy2 import mpfr

from fastellipsoid._autodiff.errors import DifferentiationError, NoSubgradientError
from fastellipsoid._autodiff.wide import elementwise as wide
from fastellipsoid._core.numbers import Array, Numbers, is_finite

# A slope that grows by this factor when the step is this much shorter is infinite at x.
_GROWTH, _SHORTER = 1.001, 256
_ONE = np.float64(1)  # which, unlike a float, can be divided by zero

Map: TypeAlias = Callable[[Any], Any]


class Sweep(enum.Enum):
    """The backward sweeps. All but the first are for where it has met 0·∞, as in √(x·x) at 0.

    The paths with an infinite factor are followed after the short step, where they have none.
    The others are still followed at x, since the step need not be short beside their values.
    """

    PLAIN = enum.auto()
    FINITE_PATHS = enum.auto()  # at x, and only as far as an infinite factor
    TO_INFINITE_FACTORS = enum.auto()  # the same after the step
    FROM_INFINITE_FACTORS = enum.auto()  # on from there, after the step


class Conversion(enum.Enum):
    """What NumPy is given when it converts a traced array.

    A sparse matrix of SciPy's, and the `dot` method of an array, hand a product over only if that
    is an object with no axes, while other code needs the entries. An *offer* says that it has no
    axes, and a call is void unless a product takes up each one.
    """

    EMPTY = enum.auto()  # an offer at no cost, for a function that has never needed entries
    OFFER = enum.auto()  # the entries, and an offer to `dot` or to whoever reads `ndim`
    ENTRIES = enum.auto()


class Writes(enum.Enum):
    """What `plain += traced` does; see `writes.py`."""

    AS_IN_NUMPY = enum.auto()
    TRACED = enum.auto()
    REFUSED = enum.auto()


AFTER_STEP = Sweep.TO_INFINITE_FACTORS, Sweep.FROM_INFINITE_FACTORS


def shape_of(value: Any) -> tuple[int, ...]:
    """`np.shape`, but quicker."""
    return getattr(value, "shape", ())


class Node:
    """A value on the tape. This base class is a constant.

    Attributes:
        value: A number or an array in the tape's numbers, which is never changed.
        shift: Its change over the short step, once the tape has worked that out.
        cotangent: The derivative of the result with respect to it, or None for zero.
    """

    __slots__ = ("cotangent", "owns_cotangent", "shift", "value")
    shift: Any
    cotangent: Any

    def __init__(self, value: Any) -> None:
        self.value, self.cotangent = value, None

    def push(self, tape: "Tape") -> Any:
        """The shift, from those of the operands."""
        return tape.numbers.zeros(shape_of(self.value))

    def pull(self, tape: "Tape", cotangent: Any) -> None:
        """Add to the cotangents of the operands."""

    def add(self, cotangent: Any) -> None:
        """Add to the cotangent."""
        earlier = self.cotangent
        self.cotangent = cotangent if earlier is None else earlier + cotangent
        self.owns_cotangent = False

    def add_at(self, tape: "Tape", index: Any, cotangent: Any) -> None:
        """Add to a part of the cotangent, given an index that repeats no entry."""
        if self.cotangent is None:
            self.cotangent = tape.numbers.zeros(self.value.shape)
        elif not self.owns_cotangent:
            self.cotangent = np.array(self.cotangent, object if tape.is_wide else float)
        self.owns_cotangent = True
        self.cotangent[index] += cotangent

    def near(self, share: float = 1) -> Any:
        """The value after a share of the short step, which changes only zeros."""
        return np.where(self.value == 0, self.shift * share, self.value)[()]


class Linear(Node):
    """A value with a fixed derivative: for each operand, a linear map and its transpose."""

    __slots__ = ("links",)

    def __init__(self, value: Any, *links: tuple[Node, Map, Map]) -> None:
        self.value, self.cotangent, self.links = value, None, links

    def push(self, tape: "Tape") -> Any:
        shifts = (forward(operand.shift) for operand, forward, _ in self.links)
        return np.broadcast_to(functools.reduce(np.add, shifts), shape_of(self.value))

    def pull(self, tape: "Tape", cotangent: Any) -> None:
        for operand, _, backward in self.links:
            operand.add(backward(cotangent))


def unbroadcast(cotangent: Any, value: Any) -> Any:
    """The transpose of broadcasting `value`."""
    shape, wide_shape = getattr(value, "shape", ()), getattr(cotangent, "shape", ())
    if wide_shape == shape:
        return cotangent
    if not shape:
        return cotangent.sum()
    padded = (1,) * (len(wide_shape) - len(shape)) + shape
    axes = tuple(i for i, size in enumerate(padded) if size == 1)
    return cotangent.sum(axes, keepdims=True).reshape(shape)


@functools.lru_cache(maxsize=16)
def generic_direction(shape: tuple[int, ...]) -> Array:
    """A fixed direction that no problem lines up with. It points into the domain x ≥ 0."""
    return np.random.default_rng(0).uniform(1, 2, shape)


class Tape:
    """The operations of one call, in order.

    Attributes:
        direction: That of the short step. With None the tape is *passive*: it only lends NumPy's
            functions to mpfr, ties fall as they do in NumPy, and values may become floats.
        sweep: Which backward sweep is running.
        held_back: The terms that it has stopped at infinite factors, each with its node.
        has_overruled: Whether a tie made a comparison come out otherwise than in NumPy.
        refusal: The first error raised, in case the function swallows it.
        conversions: How many traced arrays were turned into arrays of objects.
        has_objects: Whether traced numbers were put into such an array one by one.
        offers: How many offers have not been taken up; see `Conversion`.
        has_handed_over: Whether a sparse matrix has taken one up.
        looped_rows: How many rows of products were worked out one number at a time.
        writes: What is done when a traced value is written to a plain array.
        written: Each such array, with a copy of what it was given.
        snapshots: Weak references to what `np.asarray` has made of each node.
        last_copy: One to the latest conversion, if that was asked to copy.
        has_other_order: Whether an array may lie in memory otherwise than row by row.
        converts_to_mpfr: Whether gmpy2 may take a number of a passive tape for an mpfr. Then its
            functions work, but an mpfr times such a number is a lone mpfr again.
        has_underflowed: Whether a shift was too small for float64.
        has_met_flat_infinity: Whether an infinite factor was dropped, as its shift was 0.
        has_short_floats: Whether the function has rounded something to float32 or the like.
        borrows_data: Whether large matrices are trusted not to change during the call.
        copied_data: Otherwise, each of them with its copy.
        has_changed_data: Whether a backward sweep has found that trust broken.
    """

    def __init__(self, x: Any, numbers: Numbers, direction: Array | None) -> None:
        self.numbers, self.is_wide, self.direction = numbers, numbers.wide, direction
        self.math: Any = wide.NAMESPACE if numbers.wide else np
        self.nodes = [Node(x if x.ndim else x[()])]
        self.sweep, self.has_overruled = Sweep.PLAIN, False
        self.held_back: list[tuple[Node, Any]] = []
        self.is_open = direction is not None
        self.refusal: DifferentiationError | None = None
        self.conversion, self.conversions, self.offers = Conversion.OFFER, 0, 0
        self.looped_rows, self.writes = 0, Writes.AS_IN_NUMPY
        self.written: list[tuple[Array, Array]] = []
        self.last_copy: Any = None
        self.snapshots: dict[Node, list[Any]] = {}
        self.has_other_order = self.borrows_data = self.has_changed_data = False
        self.converts_to_mpfr = self.has_short_floats = self.has_handed_over = False
        self.has_underflowed = self.has_met_flat_infinity = self.has_objects = False
        self.copied_data: list[tuple[Array, Array]] = []
        self._shifted, self._shortening = 0, 1

    def refuse(self, message: str) -> NoReturn:
        """Raise for something that cannot be differentiated."""
        error = DifferentiationError(message)
        self.refusal = self.refusal or error
        raise error

    def note_order(self, array: Array) -> None:
        """Keep `has_other_order` up to date."""
        if array.ndim > 1 and not array.flags.c_contiguous:
            self.has_other_order = True

    def release(self) -> None:
        """Let go of the nodes, some of which refer back to the tape."""
        self.nodes, self.held_back, self.copied_data, self.snapshots = [], [], [], {}

    def shift_of(self, node: Node) -> Any:
        """A node's change over the short step."""
        if not self.is_open:
            return Node.push(node, self)[()]
        self._push_shifts()
        return node.shift

    def _push_shifts(self) -> None:
        if self._shifted == 0:
            step = self.numbers.eps**2 / self._shortening
            self.nodes[0].shift, self._shifted = np.asarray(self.direction * step)[()], 1
        with np.errstate(all="ignore"):
            for node in self.nodes[self._shifted :]:
                node.shift = np.asarray(node.push(self))[()]
        self._shifted = len(self.nodes)

    @np.errstate(all="ignore")
    def gradient(self, node: Node, index: int = 0) -> Array:
        """The gradient of one entry of a node, with respect to x."""
        seed = one = mpfr(1) if self.is_wide else _ONE
        if shape := shape_of(node.value):
            seed = self.numbers.zeros(shape)
            seed.flat[index] = one
        seeds = [(node, seed)]
        gradient = self._pull(Sweep.PLAIN, seeds)
        flat = gradient.ravel()
        return gradient if flat.dot(flat) < math.inf else self._limit_of_gradient(seeds)

    def _pull(self, sweep: Sweep, seeds: list[tuple[Node, Any]]) -> Array:
        self.sweep, self.held_back, x = sweep, [], self.nodes[0]
        for node, seed in seeds:
            node.add(seed)
        for node in self.nodes[:0:-1]:
            if (cotangent := node.cotangent) is not None:
                node.cotangent = None
                node.pull(self, cotangent)
        gradient, x.cotangent = x.cotangent, None
        if gradient is None:
            return self.numbers.zeros(shape_of(x.value))
        return np.asarray(wide.as_mpfr(gradient)) if self.is_wide else np.array(gradient, float)

    def _limit_of_gradient(self, seeds: list[tuple[Node, Any]]) -> Array:
        """The gradient where the chain rule meets 0·∞."""
        self._push_shifts()
        gradient, is_bounded = self._pull(Sweep.FINITE_PATHS, seeds), np.True_
        if self.held_back:
            nearer, near = (self._infinite_paths(seeds, shortening) for shortening in (_SHORTER, 1))
            noise = self.numbers.eps**0.5 * np.max(abs(near))
            gradient, is_bounded = gradient + near, abs(nearer) <= _GROWTH * abs(near) + noise
        if not (is_finite(gradient) & is_bounded).all():
            raise NoSubgradientError(
                "The function has no subgradient here: its slope is infinite, or it is not "
                "defined on all sides of the point."
            )
        return np.asarray(gradient)

    def _infinite_paths(self, seeds: list[tuple[Node, Any]], shortening: int) -> Array:
        self._shifted, self._shortening = 0, shortening
        self._push_shifts()
        self._pull(Sweep.TO_INFINITE_FACTORS, seeds)
        return self._pull(Sweep.FROM_INFINITE_FACTORS, self.held_back)
