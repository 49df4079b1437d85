"""An x of any shape. The methods see it as a vector, in the order of `x.ravel()`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastellipsoid._autodiff.errors import DifferentiationError
from fastellipsoid._autodiff.recording import call_on
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array, as_array
from fastellipsoid._core.result import Scalar
from fastellipsoid._jit.user_code import TypingError

# What code that was written for a vector raises when it is given a number.
_INDEXING_ERRORS = (IndexError, TypeError)
_VECTOR_ERRORS = (*_INDEXING_ERRORS, ValueError, AttributeError, TypingError)


class Layout:
    """The shape in which a user's functions, and the result, get x.

    A scalar x0 may also stand for a vector of one entry. The shape `()` becomes `(1,)` when a
    function turns out to need that.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.size = shape, math.prod(shape)

    @property
    def is_vector(self) -> bool:
        """Whether there is nothing to convert."""
        return len(self.shape) == 1

    def argument(self, x: Any) -> Any:
        """A flat x, or the stand-in by which it is differentiated, as a function gets it."""
        return x.reshape(self.shape) if self.shape else x[0]

    def point(self, x: Array) -> Array:
        """A flat x as a result holds it."""
        return x.reshape(self.shape) if self.shape else x.reshape(()).view(Scalar)

    def flat_slopes(self, slopes: Any) -> Any:
        """A subgradient, or one for each component, with x's axes joined into one."""
        if len(self.shape) < 2 or getattr(slopes, "ndim", 2) < 2:
            return slopes
        array, axes = as_array(slopes, "the subgradient"), len(self.shape)
        if array.shape[-axes:] == self.shape:
            return array.reshape(*array.shape[:-axes], self.size)
        if array.ndim > 1 and array.shape[-1] != self.size:
            raise OracleError(
                f"a function returned a subgradient of shape {array.shape}, "
                f"but x has shape {self.shape}"
            )
        return slopes


class ShapedCall:
    """Calls a function of one or more points, each in its own layout, and then of `args`."""

    def __init__(self, code: Any, layouts: Sequence[Layout], args: Sequence[Any] = ()) -> None:
        self.code, self.layouts, self.args, self.has_answered = code, layouts, args, False

    def __call__(self, *points: Any) -> Any:
        scalars = [layout for layout in self.layouts if not layout.shape]
        try:
            answer = self._call(points)
            if len(scalars) == len(points) and not self.has_answered:
                _check_scalar_slopes(answer)
        except _VECTOR_ERRORS as error:
            if not scalars or not self._may_want_vectors(error):
                raise
            answer = self._call_with_vectors(points, scalars, error)
        self.has_answered = True
        return answer

    def _may_want_vectors(self, error: Exception) -> bool:
        # NumPy's complaint that it has no np.exp for a lone mpfr is dealt with by `Caller`.
        if isinstance(error, DifferentiationError) or "loop of ufunc" in str(error):
            return False
        return not self.has_answered or isinstance(error, _INDEXING_ERRORS)

    def _call(self, points: Sequence[Any]) -> Any:
        return call_on(self.code, *map(Layout.argument, self.layouts, points), *self.args)

    def _call_with_vectors(
        self, points: Sequence[Any], scalars: list[Layout], first_error: Exception
    ) -> Any:
        for layout in scalars:
            layout.shape = (1,)
        try:
            return self._call(points)
        except _VECTOR_ERRORS as error:
            for layout in scalars:
                layout.shape = ()
            # If the first error came from indexing the number, the second is the real fault.
            raise (error if isinstance(first_error, IndexError) else first_error) from None


def _check_scalar_slopes(answer: Any) -> None:
    """`A.dot(x)` takes a number without complaint, but leaves a matrix where a slope should be."""
    for slope in answer[1:] if isinstance(answer, tuple | list) else ():
        if isinstance(slope, np.ndarray) and slope.ndim > 1 and np.size(answer[0]) == 1:
            raise OracleError(
                f"a function of a number returned a subgradient of shape {slope.shape}"
            )
