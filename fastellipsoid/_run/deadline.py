"""The time limit, for work that runs long between two iterations."""

import math
import time

from fastellipsoid._core.ranks import Ranks


class Deadline:
    """The moment at which a solve is to stop. Until it is `set`, there is none."""

    def __init__(self) -> None:
        self.moment, self.ranks = math.inf, Ranks()

    def set(self, moment: float, ranks: Ranks) -> None:
        """Take a moment of `time.perf_counter`, and the ranks that must agree on its passing."""
        self.moment, self.ranks = moment, ranks

    def allow(self, seconds: float) -> None:
        """Leave at least this much time from now."""
        self.moment = max(self.moment, time.perf_counter() + seconds)

    def has_passed(self) -> bool:
        """Whether it has, on any rank. All ranks must ask together."""
        return not self.ranks.least(time.perf_counter() < self.moment)
