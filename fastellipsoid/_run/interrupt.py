"""Holding Ctrl-C back until a method's state is whole."""

import signal
import threading
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any

from fastellipsoid._core.ranks import Ranks
from fastellipsoid._problem.constraints.separation import Separator
from fastellipsoid._problem.sums.function import SumFunction
from fastellipsoid._problem.user.python_function import PythonFunction, WideFunction

# A method is ready for an exception from a user's function, so Ctrl-C need not wait there.
_INTERRUPTIBLE: set[CodeType] = {PythonFunction.ask.__code__, WideFunction.call.__code__}
_INTERRUPTIBLE |= {SumFunction.ask_terms.__code__, Separator.ask.__code__}


def interruptible(function: Callable[..., Any]) -> Any:
    """Mark a long computation that Ctrl-C may end at any point without harm to a method."""
    _INTERRUPTIBLE.add(function.__code__)
    return function


class Interrupt:
    """While entered, a first Ctrl-C only sets `pending`. A second is raised at once.

    A handler that the user's program has installed is left alone.
    """

    def __init__(self) -> None:
        self.pending = self.forced = self._installed = False

    def __enter__(self) -> "Interrupt":
        is_main = threading.current_thread() is threading.main_thread()
        handler = signal.getsignal(signal.SIGINT) if is_main else None
        if isinstance(outer := getattr(handler, "__self__", None), Interrupt):
            return outer
        if handler is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._handle)
            self._installed = True
        return self

    def __exit__(self, kind: Any, *error: object) -> None:
        if self._installed and signal.getsignal(signal.SIGINT) == self._handle:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.pending and kind is None:
            raise KeyboardInterrupt

    def _handle(self, number: int, frame: FrameType | None) -> None:
        while frame is not None and frame.f_code is not Ranks.exchange.__code__:
            if frame.f_code in _INTERRUPTIBLE:
                raise KeyboardInterrupt
            frame = frame.f_back
        if self.pending:
            self.forced = True
            raise KeyboardInterrupt
        self.pending = True
