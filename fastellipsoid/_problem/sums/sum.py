"""`Sum`, as the user holds it and as a solve does."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

from fastellipsoid._autodiff.traced import Traced
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Real, exact_array
from fastellipsoid._problem.functions.algebra import precision_of
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.sums.batch import Batch, Form
from fastellipsoid._problem.sums.function import SumFunction, WideSumFunction
from fastellipsoid._problem.sums.vectorised import Vectorised
from fastellipsoid._problem.sums.workers import check_workers, workers_for
from fastellipsoid._problem.user.answers import Codes, codes_of
from fastellipsoid._problem.user.shared import Shared


class Sum:
    """An objective that is a sum of convex terms, or for `maximize` of concave ones.

    The default method keeps each term's cuts apart, and so needs far fewer rounds of calls than
    it would for the total. `nfev` and `max_calls` count rounds, and `result.primal` is a list.

    Args:
        terms: A list of functions, of any kinds that `minimize` takes; a term with a separate
            subgradient is a pair `(fun, jac)`. Or one function that returns the vector of all the
            values: alone, or with their Jacobian, and perhaps then with a primal for each.
        workers: What calls a list's terms side by side: a number of processes (−1 for all
            cores), an executor, which is left open, or a map-like callable. The result does not
            depend on it.
    """

    def __init__(self, terms: Any, workers: Any = None) -> None:
        self._is_vectorised = callable(terms) and not isinstance(terms, Builtin | Shared | Sum)
        given = [terms] if callable(terms) else terms
        if isinstance(given, set | frozenset | Mapping | str) or not isinstance(given, Iterable):
            raise TypeError(f"terms must be a list or a function, but is a {type(terms).__name__}")
        self._terms = list[Codes]()
        for index, term in enumerate(given):
            self._terms.append(codes := codes_of(term))
            if not all(map(callable, codes)):
                raise TypeError(f"term {index} must be callable, but is a {type(term).__name__}")
        self._workers = check_workers(workers)
        if not self._terms:
            raise ValueError("a Sum needs at least one term")
        if workers not in (None, 1) and any(isinstance(codes[0], Shared) for codes in self._terms):
            raise ValueError("a function that is spread over MPI ranks cannot go to workers")

    def __call__(self, x: Any) -> tuple[Real, Array]:
        """The total and a subgradient, in the precision of x. This uses no workers."""
        if isinstance(x, Traced):
            x.refuse_operation("a Sum inside another function (make the rest one more term)")
        point, tier = exact_array(x, "x"), Tier.choose(precision_of(x), 0, None)
        with tier.numbers.context():
            function = StatedSum(self, Form(point.shape)).bind(tier, "the sum", is_direct=True)
            value = function.call(tier.numbers.array(point.ravel()))
        # A float tells a solve that wraps this function that the digits are gone.
        value = float(value) if function.has_dropped or not tier.numbers.wide else value
        return value, function.gradient.reshape(point.shape or 1)

    def __repr__(self) -> str:
        return f"<Sum of {'vectorised' if self._is_vectorised else len(self._terms)} terms>"


class StatedSum(Builtin):
    """A sum with all that a solve asks of its terms."""

    __name__ = "Sum"

    def __init__(self, given: Sum, form: Form) -> None:
        self.given, self.form, self.n = given, form, math.prod(form.shape)
        self.identities = tuple(
            form.term(codes, index).identity() if isinstance(codes[0], Builtin) else ""
            for index, codes in enumerate(given._terms)
        )

    def bind(self, tier: Tier, name: str, is_direct: bool = False) -> SumFunction:
        terms, is_vectorised = self.given._terms, self.given._is_vectorised
        pool = workers_for(None if is_vectorised or is_direct else self.given._workers)
        if (count := pool.batches(len(terms))) > 1:
            tier = dataclasses.replace(tier, threads=1)
        kind, indices = Vectorised if is_vectorised else Batch, range(len(terms))
        batches = [kind(indices[i::count], terms[i::count], self.form, tier) for i in range(count)]
        return (WideSumFunction if tier.numbers.wide else SumFunction)(batches, pool, name)

    def identity(self) -> Any:
        return "terms", self.identities
