"""Marking a function that is not to be traced."""

from collections.abc import Callable
from typing import Any

from fastellipsoid._autodiff.errors import DifferentiationError


class UntracedError(DifferentiationError):
    """Tracing has met such a function, which has not been called."""


class Untraced:
    """`call_on` gives the values of `fun`, and refuses to differentiate it."""

    def __init__(self, fun: Callable[..., Any]) -> None:
        self.fun, self.__name__ = fun, getattr(fun, "__name__", type(fun).__name__)
