"""What differentiation raises."""

import contextlib
from collections.abc import Iterator

from fastellipsoid._core.errors import OracleError

OWN_SUBGRADIENT = "or return (value, subgradient) with a subgradient of your own"


class DifferentiationError(OracleError, TypeError):
    """A function does something with x that cannot be differentiated."""


class NoSubgradientError(OracleError):
    """A function is finite at a point but has no subgradient there, as −√x has none at 0.

    A convex function lacks one only on the edge of its domain, so a solve takes the point to be
    outside.
    """


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Put a function's name into the errors from differentiating it."""
    try:
        yield
    except DifferentiationError as error:
        error.args = (f"{name} gives no subgradient, and none can be derived. {error}",)
        raise
