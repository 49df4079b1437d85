"""A user's own convex or concave function as an atom."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from cvxpy.atoms.atom import Atom

from fastellipsoid._api.cvxpy.linear_atoms import Operation
from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, Real, as_array
from fastellipsoid._problem.autodiff.differentiate import autodiff, with_subgradient


@dataclass(frozen=True)
class Declaration:
    """A function, and what its user says of it, which is all that CVXPY's rules have to go by."""

    fun: Callable[..., Any]
    is_convex: bool
    increasing: bool
    decreasing: bool
    nonneg: bool

    @property
    def name(self) -> str:
        """How messages and printed models call it."""
        return getattr(self.fun, "__name__", type(self.fun).__name__)

    def __call__(self, argument: Any) -> "BlackBox":
        """The function of a CVXPY expression, as an expression."""
        return BlackBox(argument, self)


class BlackBox(Atom):
    """A declared function of one expression of any shape."""

    def __init__(self, argument: Any, declaration: Declaration) -> None:
        self.declaration = declaration
        super().__init__(argument)

    def operation(self, numbers: Numbers) -> Operation:
        """The function as an operation on a traced argument."""
        caller = _Caller(self.declaration, numbers)
        return lambda x: with_subgradient(caller, x)

    # The rest is what CVXPY asks of an atom.

    def numeric(self, values: list[Any]) -> float:
        return float(_Caller(self.declaration, FLOAT64)(_floats(values[0]))[0])

    def _grad(self, values: list[Any]) -> list[Any]:
        value, subgradient = _Caller(self.declaration, FLOAT64)(_floats(values[0]))
        if not abs(value) < np.inf:
            return [None]
        return [scipy.sparse.csc_array(subgradient.reshape(-1, 1, order="F"))]

    def graph_implementation(self, *args: Any, **options: Any) -> None:
        raise NotImplementedError(
            f'{self.declaration.name} is a black box, which only method="fastellipsoid" can solve'
        )

    def name(self) -> str:
        return f"{self.declaration.name}({self.args[0].name()})"

    def get_data(self) -> list[Any]:
        return [self.declaration]

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def sign_from_args(self) -> tuple[bool, bool]:
        return self.declaration.nonneg, False

    def is_atom_convex(self) -> bool:
        return self.declaration.is_convex

    def is_atom_concave(self) -> bool:
        return not self.declaration.is_convex

    def is_incr(self, index: int) -> bool:
        return self.declaration.increasing

    def is_decr(self, index: int) -> bool:
        return self.declaration.decreasing


def _floats(value: Any) -> Any:
    return as_array(value, "the argument").astype(np.float64)[()]


class _Caller:
    """Gives a function's value and subgradient, whether or not it returns the subgradient."""

    def __init__(self, declaration: Declaration, numbers: Numbers) -> None:
        self.declaration, self.numbers = declaration, numbers
        self.code: Any = None

    def __call__(self, x: Any) -> tuple[Real, Array]:
        if self.code is None:
            try:
                answer = self.declaration.fun(np.copy(x)[()])
            except TypeError:
                answer = None
            self.code = (
                self.declaration.fun
                if isinstance(answer, tuple)
                else autodiff(self.declaration.fun)
            )
        return self.code(x)
