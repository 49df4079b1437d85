"""The settings of a global search, and their defaults."""

import math
from typing import Any

from fastellipsoid._core.numbers import FLOAT64, Array, exact, positive, whole

# By the number of free variables: the default `tol`, and the intervals of the survey at the
# default r. The calls are a power of these, so they must be coarser with each variable.
_RESOLUTIONS = {1: (1e-5, 256), 2: (5e-4, 48), 3: (4e-3, 20), 4: (2e-2, 10), 5: (4e-2, 7)}
_TRIALS_PER_VARIABLE = 30  # about what a search along one variable takes
_FINEST_TOL = 1e-15  # below it an interval may hold no float
_MOST_TRIALS = 10**7
_MOST_STRIPS = 1024

DEFAULT_R = 3.0
DEFAULT_STRIPS = 4


class Scheme:
    """How each variable is searched.

    Attributes:
        survey: Into how many intervals a whole range is divided before Strongin's rule starts.
    """

    def __init__(
        self, low: Array, high: Array, scheme: Any, r: Any, tol: Any, max_trials: Any, strips: Any
    ) -> None:
        """Check a user's arguments, for a search of the box from `low` to `high`."""
        self.low, self.high, dimension = low, high, int(sum(low < high))
        if dimension > max(_RESOLUTIONS):
            digits = round(dimension * math.log10(_TRIALS_PER_VARIABLE))
            raise ValueError(
                f"dimension {dimension} is hopeless for the nested scheme: each variable "
                f"multiplies the calls by about {_TRIALS_PER_VARIABLE}, so {dimension} variables "
                f"would take some 1e{digits}. It takes at most {max(_RESOLUTIONS)} variables that "
                "are not fixed. For more, use minimize if the function is convex, or else a "
                "stochastic method such as scipy.optimize.differential_evolution."
            )
        if not isinstance(scheme, str) or scheme not in ("local", "plain"):
            raise ValueError(f"scheme must be 'local' or 'plain', not {scheme!r}")
        self.r = FLOAT64.scalar(exact(r, "r"))
        if not 1 < self.r < math.inf:
            raise ValueError(f"r must be finite and above 1, but is {r}")
        self.tol, survey = _RESOLUTIONS[max(dimension, 1)]
        if tol is not None:
            self.tol = FLOAT64.scalar(positive(tol, "tol"))
        if not _FINEST_TOL <= self.tol <= 1:
            raise ValueError(
                f"tol is a share of each variable's range, from {_FINEST_TOL} to 1, but is {tol}"
            )
        self.max_trials = _count(max_trials, "max_trials", 2, _MOST_TRIALS)
        self.is_local = scheme == "local"
        intervals = min(survey * self.r / DEFAULT_R, 1 / self.tol, self.max_trials // 2)
        self.survey = math.ceil(intervals) if self.is_local else 1
        strips = _count(strips, "strips", 1, _MOST_STRIPS)
        self.strips = strips if dimension else 1


def _count(value: Any, name: str, least: int, most: int) -> int:
    count = whole(value, name, least)
    if count > most:
        raise ValueError(f"{name} must be at most {most:,}, but is {value}")
    return count
