"""The nested search of one strip of the first free variable's range."""

import math

import numpy as np

from fastellipsoid._backends.threads import Job
from fastellipsoid._jit.struct import Indices, Struct, Vector, portable, portable_with
from fastellipsoid._jit.vectors import copy
from fastellipsoid._methods.strongin.line import Line
from fastellipsoid._methods.strongin.scheme import Scheme
from fastellipsoid._problem.user.value_function import ValueFunction

_CACHE_LINE = 8  # floats, which keep apart the points that different threads write


class Strip(Struct):
    """A line for each free variable. The value of a trial on one is the minimum of the next.

    The lines hold the whole state of the recursion, so it can pause after any call.

    Attributes:
        point: Where the function is called next.
        value: What it returned last.
        best, record: The lowest trial so far.
        nit, due: The calls made, and the count at which `search` pauses.
    """

    function: ValueFunction
    lines: list[Line]
    free: Indices
    low: Vector
    high: Vector
    point: Vector
    argument: Vector
    value: float
    best: Vector
    record: float
    nit: int
    due: int
    is_done: bool

    def __init__(self, function: ValueFunction, scheme: Scheme, index: int) -> None:
        self.function, self.low, self.high = function, scheme.low, scheme.high
        self.free = np.flatnonzero(self.low < self.high)
        self.lines = [
            Line(scheme) if level else Line(scheme, index, scheme.strips)
            for level in range(len(self.free))
        ]
        points = np.zeros((3, len(self.low) + _CACHE_LINE))[:, : len(self.low)]
        points[:] = self.low
        self.point, self.argument, self.best = points
        self.record = math.inf
        self.compiled()._begin_from(0)

    def search(self) -> None:
        """Call the function until `due` or the end, on this thread."""
        if self.function.calls_python:
            self._search_holding_gil()
        else:
            self._search()
        if not math.isfinite(self.value):
            what = "NaN" if math.isnan(self.value) else self.value
            raise self.function.error(f"the value {what}", self.point)

    @portable_with(nogil=False)
    def _search_holding_gil(self) -> None:
        self._search()

    @portable
    def _search(self) -> None:
        """Stops for good at a value that is not finite. An exception leaves the state whole."""
        while self.nit < self.due and not self.is_done and math.isfinite(self.value):
            copy(self.argument, self.point)
            self.value = self.function.value_at(self.argument)
            if math.isfinite(self.value):
                self._take(self.value)

    @portable
    def _take(self, value: float) -> None:
        self.nit += 1
        if value < self.record:
            self.record = value
            copy(self.best, self.point)
        for level in range(len(self.lines) - 1, -1, -1):
            if self.lines[level].take(value, self.record):
                self._move(level)
                self._begin_from(level + 1)
                return
            value = self.lines[level].trials.lowest
        self.is_done = True

    @portable
    def _begin_from(self, first: int) -> None:
        for level in range(first, len(self.lines)):
            self.lines[level].begin()
            self._move(level)

    @portable
    def _move(self, level: int) -> None:
        variable, place = self.free[level], self.lines[level].place
        low, high = self.low[variable], self.high[variable]
        self.point[variable] = min(max(low * (1 - place) + high * place, low), high)


class StripsJob(Job):
    """Searches strips at the same time."""

    strips: list[Strip]

    def __init__(self, strips: list[Strip]) -> None:
        self.strips = strips

    @portable_with(_nrt=True)
    def stripe(self, index: int) -> None:
        # No exception can leave a thread. `Strip.search` repeats the call, and so raises it.
        try:  # noqa: SIM105
            self.strips[index]._search()
        except Exception:
            pass
