"""The result of minimising −f, restated as that of maximising f."""

from dataclasses import dataclass, fields
from typing import Any

from fastellipsoid._core.numbers import Real, negated
from fastellipsoid._core.result import MaximumHistory, MaximumResult, Result
from fastellipsoid._methods.proof.certificate import Certificate


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MaximumCertificate(Certificate):
    """The certificate of `maximize`. Its objective's cuts are those of −f, which is convex."""

    def verify(self) -> Real:
        """Return a value above which no feasible point lies; −inf if there is no such point."""
        return negated(super().verify())


def as_maximum(result: Result) -> MaximumResult:
    """The multipliers stay as they are: each is the gain from relaxing its constraint."""
    restated = _mirrored(result)
    restated["message"] = result.message.replace("lower bound", "upper bound")
    if result.history is not None:
        restated["history"] = MaximumHistory(**_mirrored(result.history))
    if result.certificate is not None:
        restated["certificate"] = MaximumCertificate(**fields_of(result.certificate))
    return MaximumResult(**restated)


def fields_of(record: Any) -> dict[str, Any]:
    """The fields of a dataclass, which are not copied."""
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _mirrored(record: Any) -> dict[str, Any]:
    return fields_of(record) | {
        "fun": negated(record.fun),
        "lower_bound": negated(record.fun),
        "upper_bound": negated(record.lower_bound),
    }
