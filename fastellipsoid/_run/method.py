"""What the outer loop needs of a method."""

from collections.abc import Mapping
from typing import Any

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._core.result import Result, Status
from fastellipsoid._run.gap import accepted_gap


class Method:
    """A method that advances in short runs, and can give a result between any two.

    Attributes:
        tol: The relative gap that it aims for, which a progress bar measures against.
        sign: −1 if the user's value, which a progress bar shows, is minus the one minimised.
        may_differ: The parts of its `identity` that need not be a checkpoint's.
    """

    tol: Real = 0
    sign = 1
    may_differ: tuple[str, ...] = ()

    def accepted(self, value: Real) -> Real:
        """The gap that it aims for at this value."""
        return accepted_gap(self.tol, value)

    @property
    def nit(self) -> int:
        """The iterations made so far."""
        raise NotImplementedError

    def default_max_iter(self) -> int:
        """An iteration limit at which a sound run does not stop short."""
        raise NotImplementedError

    def limit(self, moment: float, max_calls: int | None, ranks: Any) -> None:
        """Learn of the limits that the loop cannot keep between two calls of `advance`.

        A call beyond `max_calls` raises `CallLimitError`, and leaves the state whole.
        """

    def advance(self, steps: int) -> Status | None:
        """Make at most `steps` iterations. Return the status if the solve has ended."""
        raise NotImplementedError

    def result(self, status: Status) -> Result:
        """The result so far, which shares no array with the method. It is cheap to make."""
        raise NotImplementedError

    def final_result(self, status: Status) -> Result:
        """The result to hand back, with whatever is too costly to add to each `result`."""
        return self.result(status)

    def outline(self) -> tuple[Array, Array] | None:
        """For a plot in two variables: the float64 c and M of the ellipse {c + Mu}."""
        return None

    def identity(self) -> dict[str, Any]:
        """For checkpoints: the named parts of the call, as strings, exact numbers and arrays."""
        raise ValueError("this method cannot keep a checkpoint")

    def prepare_to_save(self) -> None:
        """For checkpoints: called once, before the first iteration or `set_state`."""

    def follow(self, state: Mapping[str, Any]) -> None:
        """For checkpoints: make any choice that the call left open as the stored run made it."""

    def state(self) -> dict[str, Any]:
        """For checkpoints: the named numbers, strings and arrays that decide the rest of the run.

        The names are part of the stored format.
        """
        raise NotImplementedError

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Go on from a `state`."""
        raise NotImplementedError

    def aim_anew(self, ended: Status | None) -> Status | None:
        """After `set_state`, if such a part differs: the status, if the run stays ended."""
        return ended

    def mismatch(self) -> str | None:
        """After `set_state`: the name of a function that no longer gives its saved answer."""
        return None
