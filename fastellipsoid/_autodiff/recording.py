"""One call of a user's function on a traced x."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._autodiff.copies import python_source
from fastellipsoid._autodiff.errors import (
    NAN_AMONG_OBJECTS,
    explained,
)
from fastellipsoid._autodiff.operands import find_tape, traced
from fastellipsoid._autodiff.tape import Conversion, Tape
from fastellipsoid._autodiff.traced import Traced, start
from fastellipsoid._autodiff.untraced import Untraced, UntracedError
from fastellipsoid._autodiff.wide.elementwise import is_nan
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array, Numbers

_NOT_TAKEN_UP = "Some code cannot take the traced x (it asks np.asanyarray for its axes)."


def call_on(code: Callable[..., Any], x: Any, *args: Any) -> Any:
    """Call a user's code. A traced x goes to the Python source of a `numba.njit` function."""
    if isinstance(code, Untraced):
        if isinstance(x, Traced) and x.tape.direction is not None:
            raise UntracedError("It is to be used for its values alone.")
        code = code.fun
    return (python_source(code) if isinstance(x, Traced) else code)(x, *args)


def call_passively(code: Callable[..., Any], x: Array, numbers: Numbers, for_gmpy2: bool) -> Any:
    """Call a function on a traced x only for the sake of its operations. The answer is plain."""
    tape = Tape(x, numbers, None)
    tape.converts_to_mpfr = for_gmpy2

    def plain(part: Any) -> Any:
        return part if find_tape([part]) is None else traced(tape, part).node.value

    answer = call_on(code, start(tape))
    tape.conversion = Conversion.ENTRIES
    if tape.offers:
        tape.refuse(_NOT_TAKEN_UP)
    return tuple(map(plain, answer)) if isinstance(answer, tuple | list) else plain(answer)


class Recording:
    """One call of a function on a traced x.

    Attributes:
        values: What it returned, as a flat array.
    """

    def __init__(self, code: Callable[..., Any], tape: Tape) -> None:
        self.tape, error = tape, None
        try:
            answer = call_on(code, start(tape))
            is_ready = isinstance(answer, Traced) and answer.tape is tape
            self.result = answer if is_ready else traced(tape, _value_alone(answer))
            self.values = np.asarray(self.result.node.value).ravel()
            if tape.offers:
                tape.refuse(_NOT_TAKEN_UP)
            if tape.conversions and is_nan(self.values).any():
                tape.refuse(NAN_AMONG_OBJECTS)
        except Exception as raised:
            error = raised
        finally:
            tape.is_open, tape.conversion = False, Conversion.ENTRIES
        if (error := explained(error, tape.refusal)) is not None:
            raise error

    def __del__(self) -> None:
        self.tape.release()

    def subgradient(self, index: int = 0) -> Array:
        """That of one of the values. Raises `NoSubgradientError` if it has none."""
        return self.tape.gradient(self.result.node, index)


def _value_alone(answer: Any) -> Any:
    if isinstance(answer, Traced | float):
        return answer
    if isinstance(answer, tuple | list) and len(answer) == 2 and answer[1] is None:
        answer = answer[0]  # as in (np.inf, None)
    if answer is None or isinstance(answer, str):
        raise OracleError(f"the function returned {answer!r}, not a number")
    if isinstance(answer, tuple | list) and len({np.shape(part) for part in answer}) > 1:
        raise OracleError("a function that is differentiated must return its value alone")
    return answer
