"""What the built-in functions have in common."""

from typing import Any

from fastellipsoid._backends.tier import Tier
from fastellipsoid._problem.function import Function


class Builtin:
    """A function that holds exact data, and can be evaluated in any tier.

    Attributes:
        n: The number of variables.
    """

    n: int

    def bind(self, tier: Tier, name: str) -> Function:
        """A new `Function` in this tier; `name` is how messages call it."""
        raise NotImplementedError

    def identity(self) -> Any:
        """Nested tuples of strings, exact numbers and exact arrays that define the function."""
        raise NotImplementedError
