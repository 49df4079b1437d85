"""`AskTell`, for a caller who owns the loop."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn, cast

from fastellipsoid._api.convex import Call
from fastellipsoid._api.statement import Statement
from fastellipsoid._autodiff.wide.array import WideArray
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.float_errors import with_defaults
from fastellipsoid._core.numbers import Array, exact_array
from fastellipsoid._core.result import Result, Status
from fastellipsoid._methods.replay import ReplayedSolve
from fastellipsoid._methods.settings import Settings
from fastellipsoid._problem.user.told import Question, Told
from fastellipsoid._run.loop import Controls


class AskTell:
    """The default method of `minimize`, with the loop left to you.

    It asks about the same points as `minimize` would, and ends with the same result. The options
    are those of `minimize`. Constraints are still functions, which it calls itself. With a
    `checkpoint`, every `tell` is saved, and a new `AskTell` goes on with no question repeated.
    """

    @with_defaults
    def __init__(
        self,
        x0: Any,
        radius: Any = None,
        *,
        constraints: Any = (),
        bounds: Any = None,
        method: str = "auto",
        precision: str | int = "auto",
        tol: Any = 1e-8,
        feas_tol: Any = None,
        gtol: Any = None,
        cuts: str = "deep",
        max_iter: int | None = None,
        max_calls: int | None = None,
        oracle_error: Any = 0,
        atol: Any = None,
        target: Any = None,
        xtol: Any = None,
        known: Any = None,
        time_limit: float | None = None,
        threads: int | None = None,
        callback: Callable[[Result], Any] | None = None,
        progress: bool = False,
        history: bool = False,
        certificate: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> None:
        if method not in ("auto", "level"):
            raise ValueError(f"AskTell runs the default method, 'level', not {method!r}")
        statement = Statement.of((Told(exact_array(x0, "x0").size),), x0, constraints, bounds)
        settings = Settings.of(
            radius, tol, feas_tol, gtol, certificate, oracle_error, atol, target, xtol
        )
        controls = Controls.of(
            max_iter, time_limit, callback, progress, history, checkpoint, max_calls
        )
        if callback:
            controls = replace(
                controls, callback=lambda result: callback(statement.restate(result))
            )
        self._call = Call(
            statement, method, cuts, precision, threads, settings, known, ReplayedSolve
        )
        with contextlib.ExitStack() as stack:
            self._run = self._call.open(self._call.tier, controls, stack)
        self._run.is_kept, self._solve = True, cast(ReplayedSolve, self._run.method)
        self._point: Array | None = None
        self._final: Result | None = None
        self._go_on()

    def ask(self) -> Any:
        """The next point, and the same one until it is answered; None when the solve has ended."""
        self._go_on()
        if self._point is None:
            return None
        point = self._point.view(WideArray) if self._point.dtype == object else self._point
        return self._call.statement.layout.point(point.copy())

    @with_defaults
    def tell(self, value: Any, subgradient: Any = None, primal: Any = None) -> None:
        """Answer the question. A value of +inf or NaN needs no subgradient.

        Raises:
            OracleError: For an unusable answer. The question then stays open.
            ValueError: If the solve has ended.
        """
        self._go_on()
        if (point := self._point) is None:
            raise ValueError("the solve has ended, so there is no question to answer")
        told, slopes = self._solve.told, self._call.statement.layout.flat_slopes(subgradient)
        with self._call.context(self._solve.tier):
            reply = told.read(point, (value, slopes, primal))
        told.replies.append(reply)
        self._point = None
        try:
            self._go_on()
        except OracleError:
            if told.replies and told.replies[-1] is reply:
                told.replies.pop()
                self._go_on()
            raise

    @property
    @with_defaults
    def result(self) -> Result:
        """The result so far, whose status is `stopped` until the solve has ended."""
        if self._final is not None:
            return self._final
        with self._call.context(self._solve.tier):
            result = self._run.with_history(self._solve.final_result(Status.STOPPED))
        return self._call.statement.restate(result)

    def __reduce__(self) -> NoReturn:
        raise TypeError("an AskTell cannot be pickled or copied; give it a checkpoint instead")

    @with_defaults
    def _go_on(self) -> None:
        """Run to the next question or to the end, and save."""
        if self._point is None and self._final is None:
            try:
                with self._call.context(self._solve.tier):
                    self._final = self._call.statement.restate(self._run.finish())
            except Question as question:
                self._point = question.x
