"""What the atoms' code needs of automatic differentiation."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from fastellipsoid._autodiff.differentiate import Differentiator
from fastellipsoid._autodiff.errors import NoSubgradientError
from fastellipsoid._autodiff.traced import Traced
from fastellipsoid._core.numbers import Array, Numbers, Real

Operation: TypeAlias = Callable[..., Any]  # NumPy code, whose arguments may be traced


def plain(x: Any) -> Array:
    """The numbers in x, for a choice or a shift that the derivative does not depend on."""
    return np.asarray(x.node.value if isinstance(x, Traced) else x)


def evaluate(code: Operation, x: Array, numbers: Numbers) -> Array:
    """The flattened values of NumPy code, with all the digits of x."""
    return Differentiator(code, numbers).record(x).values


def slopes_at(code: Operation, x: Array, numbers: Numbers) -> Array:
    """The derivatives of code that works entry by entry. One that overflows is infinite."""
    try:
        return Differentiator(lambda x: code(x).sum(), numbers).record(x).subgradient()
    except NoSubgradientError:
        return np.full(x.shape, np.inf)


def highest(code: Operation, x: Array, numbers: Numbers) -> tuple[Real, Array | None]:
    """The largest of the code's values, and its subgradient if it is finite."""
    recording = Differentiator(code, numbers).record(x)
    value = recording.values[index := int(recording.values.argmax())]
    return value, recording.subgradient(index) if abs(value) < np.inf else None
