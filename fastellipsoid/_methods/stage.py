"""What a solve needs of a convex method."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, ClassVar

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._core.result import Result, Status
from fastellipsoid._methods.proof.certificate import Certificate
from fastellipsoid._methods.proof.locator import Locator
from fastellipsoid._methods.proof.log import CutLog
from fastellipsoid._methods.proof.prover import Prover
from fastellipsoid._methods.region import Region
from fastellipsoid._methods.settings import Settings
from fastellipsoid._problem.problem import Problem
from fastellipsoid._problem.user.known import GivenCuts
from fastellipsoid._run.deadline import Deadline
from fastellipsoid._run.gap import Tolerance


class Handover(Enum):
    """Why a stage passes the solve on, without a verdict."""

    FEASIBLE = auto()  # it has found the feasible point that it was asked for
    STALLED = auto()


@dataclass(frozen=True)
class Task:
    """What the stages of one solve share."""

    problem: Problem
    tier: Tier
    settings: Settings
    region: Region
    deadline: Deadline
    tolerance: Tolerance
    known: GivenCuts | None = None
    locator: Locator | None = None

    def prover(self) -> Prover:
        """A new log that can weigh its cuts."""
        return Prover(self.region, self.deadline)


@dataclass(frozen=True)
class Options:
    """A method's own arguments. The subclass knows the method's name, and makes its stage.

    Attributes:
        is_auto: Whether the method was left to us, so that a checkpoint may name another.
    """

    is_auto: bool = field(default=False, kw_only=True)

    name: ClassVar[str]
    needs_ball: ClassVar[bool] = True

    def stage(self, task: Task) -> "Stage":
        """A new search, which has called no function yet."""
        raise NotImplementedError

    def claims_bound(self, settings: Settings) -> bool:
        """Whether a solve that begins with this method reports a bound, and `optimal`."""
        return True

    def identity(self) -> dict[str, Any]:
        """The options that a checkpoint must agree with, under their names in the file."""
        return {}


class Stage:
    """One method's search, from the oracle's best point to a status or a handover.

    Attributes:
        proves_everywhere: Whether its bounds need no ball, so that it can finish other stages.
        stepper: Its inner loop, which counts the iterations in `nit`.
        log: The cuts that it keeps for a certificate.
        needs_digits: Whether it has ended on a question that only a wider tier can settle.
    """

    proves_everywhere: ClassVar[bool] = False
    stepper: Any
    log: CutLog | None = None
    needs_digits = False

    def __init__(self, task: Task) -> None:
        self.task, self.region, self.oracle = task, task.region, task.region.oracle
        self.settings, self.numbers = task.settings, task.tier.numbers
        self.tolerance, self.target = task.tolerance, task.settings.tolerance(self.numbers).target

    def new_log(self) -> CutLog:
        """A log that records the cuts if a certificate is asked for, and otherwise nothing."""
        return self.task.prover() if self.settings.certificate else CutLog(0, 0, self.numbers)

    def default_max_iter(self) -> int:
        """An iteration limit at which a sound run does not stop short."""
        raise NotImplementedError

    def advance(self, steps: int) -> Status | Handover | None:
        """Make at most `steps` iterations. Return how the search has ended, if it has."""
        raise NotImplementedError

    def aim_anew(self) -> bool:
        """After `set_state`, for another tolerance or target: whether it can go on as it stands."""
        return False

    def is_at_trial(self) -> bool:
        """Whether its state is whole, and says that a new point is to be asked about next."""
        return False

    def look_ahead(self, is_last: bool) -> None:
        """Find a bound for a result that is asked for before the end, if that takes work."""

    def bound(self) -> Real:
        """No feasible point in the given ball, or with none anywhere, has a lower value."""
        raise NotImplementedError

    def clear_radius(self) -> Real:
        """No feasible point is this near x0."""
        return 0

    def precision(self) -> str | int:
        """That of its matrix, as it would be passed."""
        return self.task.tier.ladder[-1]

    def point(self) -> Array:
        """Where another stage is to go on."""
        return self.oracle.best

    def confirmation(self, status: Status) -> Status | None:
        """With no radius: None if this status stands as it is. Otherwise the level method goes
        on from here, and this is the status to report if it proves the value."""
        return None

    def edge_goal(self, status: Status) -> Real | None:
        """With a radius: None if its edge cannot have mattered. Otherwise a value below which
        one in a larger ball shows that it has."""
        raise NotImplementedError

    def test_edge(self, goal: Real) -> None:
        """Search the region's larger ball, until a value below `goal` is found or cannot be."""
        raise NotImplementedError

    def certify(self, best: Array | None, radius: Real) -> Certificate | None:
        """The best certificate for a ball about x0, if the stage has the cuts for one."""
        return self.log.certify(best, radius) if isinstance(self.log, Prover) else None

    def final_certificate(self, result: Result) -> Certificate | None:
        """The certificate for the result of the solve."""
        gap = self.tolerance.enough(result.fun)
        return self.log.certify_result(result, gap) if isinstance(self.log, Prover) else None

    def known(self) -> Any:
        """The objective's cuts that it has kept. A sum has a list of them for each term."""
        terms = self.oracle.objective.terms
        return [[] for _ in terms.values] if terms else []

    def primal(self, status: Status) -> Any:
        """The subproblems' solutions, averaged with the weights of the proof, if it has them."""
        terms = self.oracle.objective.terms
        return terms and [None] * len(terms.values)

    def reconsider(self, result: Result) -> tuple[Status, Real]:
        """The status and the bound, in the light of the result's certificate."""
        return result.status, result.lower_bound

    def explain(self, status: Status, fun: Real) -> tuple[str, Real] | None:
        """The method's own words for a status, and the error that more digits would mend."""
        return None

    def outline(self) -> tuple[Array, Array] | None:
        """As in `Method`."""
        return None

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        raise NotImplementedError

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Go on from a `state`."""
        raise NotImplementedError

    def no_bound(self) -> Real:
        """−inf, in the tier's numbers."""
        return self.numbers.scalar(-math.inf)
