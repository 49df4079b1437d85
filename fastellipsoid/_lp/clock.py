"""The time limit, for the phases that run outside a method's loop."""

import math
import time


class OutOfTime(Exception):
    """The time limit has passed. `Job.run` turns this into a status."""


class Clock:
    """Watches for a `deadline`, which is a moment of `time.perf_counter`."""

    def __init__(self, deadline: float = math.inf) -> None:
        self._deadline = deadline

    def check(self) -> None:
        """Raise `OutOfTime` if it has passed."""
        if time.perf_counter() >= self._deadline:
            raise OutOfTime
