"""One function made of the shares that MPI ranks hold.

Only the whole is checked for convexity and noise, as if one process had computed it. So every
rank has the same state, and rank 0's checkpoint serves them all.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._core.ranks import Ranks, check_comm
from fastellipsoid._jit.vectors import absolute_dot
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.user.answers import codes_of
from fastellipsoid._problem.user.python_function import PythonFunction, WideFunction


class Answer(NamedTuple):
    """What a function says at a point; the fields are as in `Function`."""

    value: Real
    size: Real
    extra_error: Real
    accuracy: Real
    roundings: Real
    convex: Real
    repeats: Real  # the calls of the user's code beyond the first
    gradient: Array
    slopes: Array

    def pack(self) -> Array:
        return np.concatenate([self[:-2], *self[-2:]])

    @classmethod
    def unpack(cls, vector: Array) -> "Answer":
        scalars = len(cls._fields) - 2
        return cls(*vector[:scalars], *vector[scalars:].reshape(2, -1))


class Shared:
    """A function of which each rank holds a share.

    Attributes:
        share: This rank's `(fun,)` or `(fun, jac)`.
        bound: The wholes that serve direct calls, by the length and the precision of x.
    """

    def __init__(self, local_function: Any, comm: Any = None) -> None:
        self.share, self.bound = codes_of(local_function), dict[Any, Any]()
        if not all(map(callable, self.share)):
            kind = type(local_function).__name__
            raise TypeError(f"local_function must be callable, but is a {kind}")
        self.comm = check_comm(comm)

    def combine(self, answers: list[Answer]) -> Answer:
        """The answer of the whole, from those of the shares in rank order."""
        raise NotImplementedError

    def bind(self, share: Function, ranks: Ranks, name: str) -> Function:
        """The whole, given this rank's share in the solve's tier."""
        kind = _WideWhole if share.numbers.wide else _Whole
        return kind(self, share if share.numbers.wide else share.compiled(), ranks, name)


class _Whole(PythonFunction):
    """Evaluates this rank's share, and combines it with the others."""

    def __init__(self, shared: Shared, share: Function, ranks: Ranks, name: str) -> None:
        super().__init__(shared.combine, n := len(share.gradient), share.numbers, name)
        self.combine, self.share, self.ranks = shared.combine, share, ranks
        self.slopes = self.numbers.zeros(n)

    def evaluate(self, x: Array) -> Real:
        value = super().evaluate(x)
        self.size = self.answer.size
        self.extra_error = max(self.extra_error, self.answer.extra_error)
        return value

    def call(self, x: Array) -> Real:
        try:
            own = self._ask_share(x).pack()
        except BaseException as error:
            self.ranks.announce(error)
            raise
        answers = [Answer.unpack(part) for part in self.ranks.gather(own, self.numbers, at=x)]
        self.calls += self.is_counting * int(max(part.repeats for part in answers))
        self.answer = answer = self.combine(answers)
        if outside := [part.value for part in answers if not part.value < math.inf]:
            return outside[0]
        self.gradient[:], self.slopes[:] = answer.gradient, answer.slopes
        self.accuracy = max(self.accuracy, *(part.accuracy for part in answers))
        self.roundings = float(answer.roundings)
        self.convex = self.convex and all(part.convex for part in answers)
        return answer.value

    def hold(self, low: Array, high: Array) -> None:
        """The share is not told, so it takes no differences, which would put ranks out of step."""

    def _ask_share(self, x: Array) -> Answer:
        share: Any = self.share
        earlier = [leaf.calls for leaf in share.leaves()]
        value = share.answer_unchecked(x) if share.is_users else share.evaluate(x)
        calls = max(leaf.calls - count for leaf, count in zip(share.leaves(), earlier, strict=True))
        repeats = max(calls - (not share.is_users), 0)  # `call` counts only the repeated ones
        errors = share.size, share.extra_error, share.accuracy, share.roundings, float(share.convex)
        return Answer(value, *errors, repeats, share.gradient, abs(share.slopes))


class _WideWhole(_Whole, WideFunction):
    """The same above float64, where noise may be taken for a drop to float64."""

    def _terms(self, x: Array) -> Real:
        # Shares that cancel leave more rounding than the size of the whole would explain.
        return super()._terms(x) + self.answer.size + absolute_dot(self.slopes, x)
