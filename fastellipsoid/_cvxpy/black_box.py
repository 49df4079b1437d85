"""A user's own convex or concave function as an atom."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from cvxpy.atoms.atom import Atom

from fastellipsoid._autodiff.differentiate import with_subgradient
from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, Real, as_array, is_finite
from fastellipsoid._problem.user.adaptors import adapted
from fastellipsoid._problem.user.answers import name_of
from fastellipsoid._problem.user.layout import Layout
from fastellipsoid._problem.user.python_function import PythonFunction, WideFunction


@dataclass(frozen=True)
class Declaration:
    """A function, and what its user says of it, which is all that CVXPY's rules have to go by."""

    fun: Callable[..., Any]
    is_convex: bool
    increasing: bool
    decreasing: bool
    nonneg: bool

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"fun must be callable, but is a {type(self.fun).__name__}")

    @property
    def name(self) -> str:
        """How messages and printed models call it."""
        return name_of(self.fun)

    def __call__(self, argument: Any) -> "BlackBox":
        """The function of a CVXPY expression, as an expression."""
        return BlackBox(argument, self)


class BlackBox(Atom):
    """A declared function of one expression of any shape."""

    def __init__(self, argument: Any, declaration: Declaration) -> None:
        self.declaration = declaration
        super().__init__(argument)

    def numeric(self, values: list[Any]) -> float:
        return BoxOperation(self, FLOAT64).at(values[0])[0]

    def _grad(self, values: list[Any]) -> list[Any]:
        value, subgradient = BoxOperation(self, FLOAT64).at(values[0])
        column = subgradient.reshape(self.args[0].shape).reshape(-1, 1, order="F")
        return [scipy.sparse.csc_array(column) if abs(value) < np.inf else None]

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


class BoxOperation:
    """Calls the function as `minimize` would call it, or `maximize` if it is concave."""

    def __init__(self, atom: BlackBox, numbers: Numbers) -> None:
        declaration, layout = atom.declaration, Layout(atom.args[0].shape)
        (code,) = adapted((declaration.fun,), layout, maximize=not declaration.is_convex)
        kind = WideFunction if numbers.wide else PythonFunction
        self.function = kind(code, layout.size, numbers, declaration.name)
        self.sign = 1 if declaration.is_convex else -1

    def __call__(self, x: Any) -> Any:
        return self.sign * with_subgradient(self._convex, np.ravel(x))

    def _convex(self, x: Array) -> tuple[Real, Array]:
        function, value = self.function, self.function.call(x)
        if value == -math.inf:
            function.refuse(x, value)
        if value < math.inf and not is_finite(function.gradient).all():
            value = value * math.nan
        return value, function.gradient

    def at(self, point: Any) -> tuple[float, Array]:
        """The value and a flat subgradient at plain numbers, in float64."""
        value, slopes = self._convex(as_array(point, "the argument").astype(np.float64).ravel())
        return self.sign * float(value), self.sign * slopes
