"""Functions whose data is spread over MPI ranks. Using them needs mpi4py."""

import functools
import operator
from typing import Any

import numpy as np

from fastellipsoid._autodiff.traced import Traced
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import FLOAT64, Array, Real, exact_array
from fastellipsoid._core.ranks import Ranks
from fastellipsoid._problem.functions.algebra import precision_of
from fastellipsoid._problem.problem import Term
from fastellipsoid._problem.user.shared import Answer, Shared

__all__ = ["Max", "Sum"]


class _Callable(Shared):
    def __call__(self, x: Any) -> tuple[Real, Array]:
        """The value and a subgradient, in the precision of x. All ranks call this together."""
        if isinstance(x, Traced):
            x.refuse_operation("an MPI function inside another (put the other terms in a share)")
        point, precision = np.atleast_1d(x), precision_of(x)
        tier = Tier.choose("float64" if precision == FLOAT64.bits else precision, 0, None)
        point = tier.numbers.array(point if tier.numbers.wide else exact_array(point, "x", 1))
        with tier.numbers.context(), Ranks.of_solve(self.comm) as ranks:
            if (key := (len(point), precision)) not in self.bound:
                self.bound[key] = Term((self,), type(self).__name__).bind(len(point), tier)
            whole = self.bound[key]
            whole.ranks = ranks
            value = whole.call(point)
        # A float tells a solve that wraps this function that the digits are gone.
        has_digits = tier.numbers.wide and whole.accuracy < FLOAT64.eps
        return value if has_digits else float(value), whole.gradient.copy()


class Sum(_Callable):
    """The sum of the ranks' shares, as an objective or a constraint.

    Args:
        local_function: This rank's share: a function of x that returns a value alone or
            `(value, subgradient)`, in Python, under `numba.njit` or built in; or a pair of
            callables for the two.
        comm: An mpi4py communicator, by default `MPI.COMM_WORLD`.
    """

    def combine(self, answers: list[Answer]) -> Answer:
        total = Answer(*(functools.reduce(operator.add, f) for f in zip(*answers, strict=True)))
        # Each addition rounds the value and the subgradient by half a unit more.
        additions = len(answers) - 1
        roundings = max(answer.roundings for answer in answers) + additions / 2
        return total._replace(roundings=roundings, slopes=total.slopes * (1 + additions / 4))


class Max(_Callable):
    """The largest of the ranks' shares, as an objective or a constraint. Arguments as for `Sum`."""

    def combine(self, answers: list[Answer]) -> Answer:
        return max(answers, key=lambda answer: answer.value)
