"""The settings of a global search, and their defaults."""

import math
from dataclasses import dataclass
from typing import Any

from fastellipsoid._core.numbers import FLOAT64, exact, positive, whole

# By the number of free variables: the default `tol`, and the intervals of the survey at the
# default r. The calls are a power of these, so they must be coarser with each variable.
_RESOLUTIONS = {1: (1e-5, 256), 2: (5e-4, 48), 3: (4e-3, 20), 4: (2e-2, 10), 5: (4e-2, 7)}
_TRIALS_PER_VARIABLE = 30  # about what a search along one variable takes
_FINEST_TOL = 1e-15  # below it an interval may hold no float
_MOST_TRIALS = 10**7
_MOST_STRIPS = 1024

DEFAULT_R = 3.0
DEFAULT_STRIPS = 4


@dataclass(frozen=True)
class Scheme:
    """How each variable is searched.

    Attributes:
        survey: Into how many intervals a whole range is divided before Strongin's rule starts.
    """

    is_local: bool
    r: float
    tol: float
    survey: int
    max_trials: int
    strips: int

    @classmethod
    def of(
        cls, dimension: int, scheme: Any, r: Any, tol: Any, max_trials: Any, strips: Any
    ) -> "Scheme":
        """Check a user's arguments, for this many free variables."""
        _check_dimension(dimension)
        if not isinstance(scheme, str) or scheme not in ("local", "plain"):
            raise ValueError(f"scheme must be 'local' or 'plain', not {scheme!r}")
        reliability = FLOAT64.scalar(exact(r, "r"))
        if not 1 < reliability < math.inf:
            raise ValueError(f"r must be finite and above 1, but is {r}")
        length, survey = _RESOLUTIONS[max(dimension, 1)]
        if tol is not None:
            length = FLOAT64.scalar(positive(tol, "tol"))
        if not _FINEST_TOL <= length <= 1:
            raise ValueError(
                f"tol is a share of each variable's range, from {_FINEST_TOL} to 1, but is {tol}"
            )
        trials = _count(max_trials, "max_trials", 2, _MOST_TRIALS)
        is_local = scheme == "local"
        intervals = min(survey * reliability / DEFAULT_R, 1 / length, trials // 2)
        return cls(
            is_local=is_local,
            r=reliability,
            tol=length,
            survey=math.ceil(intervals) if is_local else 1,
            max_trials=trials,
            strips=min(_count(strips, "strips", 1, _MOST_STRIPS), _MOST_STRIPS if dimension else 1),
        )


def _count(value: Any, name: str, least: int, most: int) -> int:
    count = whole(value, name, least)
    if count > most:
        raise ValueError(f"{name} must be at most {most:,}, but is {value}")
    return count


def _check_dimension(dimension: int) -> None:
    if dimension > max(_RESOLUTIONS):
        digits = round(dimension * math.log10(_TRIALS_PER_VARIABLE))
        raise ValueError(
            f"dimension {dimension} is hopeless for the nested scheme: each variable multiplies "
            f"the calls by about {_TRIALS_PER_VARIABLE}, so {dimension} variables would take some "
            f"1e{digits}. It takes at most {max(_RESOLUTIONS)} variables that are not fixed. For "
            "more, use minimize if the function is convex, or else a stochastic method such as "
            "scipy.optimize.differential_evolution."
        )
