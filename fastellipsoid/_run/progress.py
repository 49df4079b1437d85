"""The progress bar."""

import math
import time

from fastellipsoid._core.errors import require
from fastellipsoid._core.numbers import Real, brief, log10
from fastellipsoid._core.result import Status
from fastellipsoid._run.method import Method

_REFRESH_SECONDS = 0.1
_TOWARDS_TOL = (
    "{percentage:3.0f}%|{bar}| {n:.1f}/{total:.1f} digits{postfix} [{elapsed}, {remaining} left]"
)
_OPEN_ENDED = "{n:.1f} digits{postfix} [{elapsed}]"


class Progress:
    """Counts the digits that the gap has gained, which grow in step with time."""

    def __init__(self, method: Method) -> None:
        tqdm = require("tqdm", "progress", "progress=True").tqdm
        self.bar = tqdm(bar_format=_OPEN_ENDED, smoothing=0, mininterval=0)
        self.method, self.due = method, 0.0
        self.first_gap: Real = math.inf

    def observe(self) -> None:
        """Redraw the bar, if that is due."""
        if time.perf_counter() >= self.due:
            self._draw()
            self.due = time.perf_counter() + _REFRESH_SECONDS

    def _draw(self) -> None:
        result, bar = self.method.result(Status.STOPPED), self.bar
        text = f"value {brief(self.method.sign * result.fun, 9)}, {result.nit:,} iterations"
        if result.gap < math.inf:
            text = f"gap {brief(result.gap)}, {text}"
            if self.first_gap == math.inf or result.gap > self.first_gap:
                self.first_gap = result.gap
            target = self.method.accepted(result.fun)
            if 0 < target < self.first_gap:
                bar.total, bar.bar_format = log10(self.first_gap) - log10(target), _TOWARDS_TOL
            gained = log10(self.first_gap) - log10(result.gap) if result.gap > 0 else bar.total
            bar.n = min(gained or 0, bar.total or math.inf)
        bar.set_postfix_str(text)

    def close(self) -> None:
        """Draw the bar a last time."""
        self._draw()
        self.bar.close()
