"""A convex solve that stops for each answer of its objective, and needs no thread to wait in.

A step may call the objective several times, deep in its checks. So the state is kept from before
the step, with the replies since. After each new reply the step is made again from there, and asks
one question more. A checkpoint holds the same two things.
"""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from fastellipsoid._core.result import Status
from fastellipsoid._methods.proof.primal import packed, unpacked
from fastellipsoid._methods.resumable import ResumableSolve
from fastellipsoid._problem.user.told import Memory, Question, Reply, ToldFunction


class ReplayedSolve(ResumableSolve):
    """`advance` raises a `Question` when the objective has run out of replies.

    Attributes:
        before: The state before the step that is under way, if one is.
        has_moved: Whether the present state is another.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.told = cast(ToldFunction, self.oracle.objective)
        self.before: dict[str, Any] | None = None
        self.has_moved = False
        self.constraints = self.oracle.functions[self.oracle.screens : -1]
        leaves: list[Any] = [leaf for part in self.constraints for leaf in part.leaves()]
        self.memories = [Memory(leaf) for leaf in leaves if hasattr(leaf, "caller")]
        for memory in self.memories:
            memory.function.caller = memory

    def try_start(self) -> None:
        """Only the caller can."""

    def advance(self, steps: int) -> Status | None:
        if self.before is None:
            self.before = _copied(super().state())
        elif self.has_moved:
            super().set_state(_copied(self.before))
            for function in (self.told, *self.constraints, *self.oracle.user_functions()):
                function.convex = True  # a doubt that the step had begun to look into
        for memory in self.memories:
            memory.given = 0
        self.told.given, self.has_moved = 0, True
        try:
            status = super().advance(min(steps, 1))
        except Question:
            is_first = not (self.told.replies or self.constraints)
            self.has_moved = not (is_first and self.stage.is_at_trial())
            raise
        self.before, self.has_moved = None, False
        del self.told.replies[: self.told.given]
        for memory in self.memories:
            memory.answers.clear()
        return status

    def aim_anew(self, ended: Status | None) -> Status | None:
        """With another aim a step may ask about other points, so its replies are void."""
        self.told.replies.clear()
        return super().aim_anew(ended)

    def state(self) -> dict[str, Any]:
        replies, numbers = self.told.replies, self.numbers
        table = numbers.array([[*reply[:3], *reply.gradient] for reply in replies])
        primals = np.fromiter((reply.primal for reply in replies), object, len(replies))
        told = {"replies": table} | packed("replies.primals", primals, False, numbers)
        return (self.before or super().state()) | told

    def set_state(self, state: Mapping[str, Any]) -> None:
        super().set_state(state)
        table = state.get("replies", ())
        primals = unpacked("replies.primals", state, len(table))
        self.told.replies[:] = [
            Reply._make((*row[:3].tolist(), row[3:], primal))
            for row, primal in zip(table, primals, strict=True)
        ]


def _copied(state: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: item.copy() if isinstance(item, np.ndarray) else item for key, item in state.items()
    }
