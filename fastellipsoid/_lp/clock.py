"""The time limit, for the phases that run outside a method's loop."""

import math
import time


class OutOfTime(Exception):
    """The time limit has passed. `Job.run` turns this into a status."""


class Clock:
    """Counts down from `seconds`; None is no limit."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    def left(self) -> float | None:
        """The seconds that remain, as a `time_limit`."""
        return None if self._end == math.inf else max(0.0, self._end - time.monotonic())

    def check(self) -> None:
        """Raise `OutOfTime` if none remain."""
        if time.monotonic() >= self._end:
            raise OutOfTime
