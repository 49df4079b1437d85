"""The one outer loop: limits, Ctrl-C, callbacks, and whatever watches a long run."""

import contextlib
import dataclasses
import math
import numbers
import os
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fastellipsoid._backends.threads import heed_other_threads
from fastellipsoid._core.errors import CallLimitError, TimeLimitError
from fastellipsoid._core.float_errors import as_the_host_has_it
from fastellipsoid._core.numbers import FLOAT64, exact, whole
from fastellipsoid._core.ranks import Ranks
from fastellipsoid._core.result import Result, Status
from fastellipsoid._jit.code import compiling_until
from fastellipsoid._jit.packing import keeping_blocks
from fastellipsoid._run.checkpoint import Checkpoint
from fastellipsoid._run.interrupt import Interrupt, interruptible
from fastellipsoid._run.method import Method
from fastellipsoid._run.progress import Progress
from fastellipsoid._run.recorder import Recorder

_CHUNK_SECONDS = 0.05
# Why the loop stops, as numbers below any count of steps, so that ranks can take the least.
_INTERRUPTED, _STOPPED, _OUT_OF_TIME = -3, -2, -1


@dataclass(frozen=True)
class Controls:
    """The arguments that govern a run, whatever its method.

    Attributes:
        resumes: Whether a checkpoint that exists is read, or only written over.
        ranks: The processes that run in step, and stop together. Rank 0 alone keeps the
            checkpoint and draws the progress bar.
    """

    max_iter: int | None = None
    time_limit: float = math.inf
    callback: Callable[[Any], Any] | None = None
    progress: bool = False
    history: bool = False
    checkpoint: Path | None = None
    max_calls: int | None = None
    resumes: bool = True
    ranks: Ranks = dataclasses.field(default_factory=Ranks)
    began: float = dataclasses.field(default_factory=time.perf_counter)

    @property
    def deadline(self) -> float:
        """The moment of `time.perf_counter` at which `time_limit` passes. Set-up counts."""
        return self.began + self.time_limit

    @contextlib.contextmanager
    def in_force(self) -> Iterator[Interrupt]:
        """While entered, Ctrl-C is held back, and it or the time limit ends any compiling."""
        with (
            Interrupt() as interrupt,
            compiling_until(lambda: interrupt.pending or time.perf_counter() >= self.deadline),
        ):
            yield interrupt

    @classmethod
    def of(
        cls,
        max_iter: Any = None,
        time_limit: Any = None,
        callback: Any = None,
        progress: Any = False,
        history: Any = False,
        checkpoint: Any = None,
        max_calls: Any = None,
    ) -> "Controls":
        """Check a user's arguments."""
        seconds = math.inf if time_limit is None else exact(time_limit, "time_limit")
        if seconds < 0:
            raise ValueError(f"time_limit must not be negative, but is {time_limit}")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, but is a {type(callback).__name__}")
        if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not a {type(checkpoint).__name__}")
        if isinstance(max_iter, numbers.Real) and max_iter == math.inf:
            max_iter = sys.maxsize
        return cls(
            max_iter=None if max_iter is None else whole(max_iter, "max_iter"),
            time_limit=FLOAT64.scalar(seconds),
            callback=callback,
            progress=bool(progress),
            history=bool(history),
            checkpoint=None if checkpoint is None else Path(checkpoint).absolute(),
            max_calls=None if max_calls is None else whole(max_calls, "max_calls"),
        )

    def after(self, nit: int, nfev: int) -> "Controls":
        """What is left for another run, after one that took so much."""
        return dataclasses.replace(
            self,
            max_iter=self.max_iter and max(self.max_iter - nit, 0),
            max_calls=self.max_calls and max(self.max_calls - nfev, 0),
        )


def drive(method: Method, controls: Controls) -> Result:
    """Run a method to its end or to a limit. An exception leaves with the result as `.result`."""
    return Run(method, controls).finish()


class Run:
    """One run, which has read its checkpoint. If it `is_kept`, `finish` may be called again."""

    is_kept = False

    def __init__(self, method: Method, controls: Controls) -> None:
        self.method, self.controls = method, controls
        self.deadline = controls.deadline
        self.recorder = Recorder(method) if controls.history else None
        self.checkpoint = None
        self.ended: Status | None = None  # the method's own verdict
        self.status: Status | None = None  # or a limit's
        if controls.checkpoint:
            self.checkpoint = Checkpoint(controls.checkpoint, method, self.recorder, controls.ranks)
            self.ended = self.checkpoint.resume() if controls.resumes else None
        method.limit(self.deadline, controls.max_calls, controls.ranks)
        self.progress = Progress(method) if controls.progress and controls.ranks.rank == 0 else None

    def finish(self) -> Result:
        with self.controls.in_force() as interrupt:
            try:
                with self.controls.ranks, keeping_blocks():
                    status = self.status = self._iterate(interrupt)
                    self._close(save=True)
                    result = self.with_history(self.method.final_result(status))
                    if interrupt.pending:
                        raise KeyboardInterrupt
                return result
            except BaseException as error:
                # After a second Ctrl-C the state may be half written, and must not be saved.
                self._close(save=not interrupt.forced)
                with contextlib.suppress(AttributeError):
                    error.result = self.with_history(self.method.result(Status.STOPPED))  # type: ignore[attr-defined]
                raise

    def _iterate(self, interrupt: Interrupt) -> Status:
        method, controls = self.method, self.controls
        limit = method.default_max_iter() if controls.max_iter is None else controls.max_iter
        steps = min(1, limit - method.nit)
        while self.ended is None and steps >= 0:
            heed_other_threads()
            began, before = time.perf_counter(), method.nit
            try:
                self.ended = method.advance(steps)
            except TimeLimitError:
                return Status.TIME_LIMIT
            except CallLimitError:
                return Status.ITERATION_LIMIT
            now, made = time.perf_counter(), method.nit - before
            self._observe()
            if self.ended is not None:
                break
            steps = self._next_steps(made or steps, now - began)
            if interrupt.pending:
                steps = _INTERRUPTED
            elif made and controls.callback and self._call_back(controls.callback):
                steps = _STOPPED
            elif now >= self.deadline:
                steps = _OUT_OF_TIME
            steps = controls.ranks.least(steps)
            if steps == _INTERRUPTED:
                raise KeyboardInterrupt
            if steps < 0:
                return Status.STOPPED if steps == _STOPPED else Status.TIME_LIMIT
            steps = min(steps, limit - method.nit) or -1
        return self.ended or Status.ITERATION_LIMIT

    def _next_steps(self, made: int, seconds: float) -> int:
        if self.controls.callback:
            return 1
        steps = max(1, int(made * min(8, _CHUNK_SECONDS / max(seconds, 1e-9))))
        return min(steps, self.recorder.steps_to_next()) if self.recorder else steps

    @interruptible
    def _call_back(self, callback: Callable[[Any], Any]) -> bool:
        return bool(as_the_host_has_it(callback)(self.method.result(Status.STOPPED)))

    def _observe(self) -> None:
        if self.recorder:
            self.recorder.observe()
        if self.progress:
            self.progress.observe()
        if self.checkpoint:
            self.checkpoint.save_if_due(self.ended)

    def _close(self, save: bool) -> None:
        progress, checkpoint = self.progress, self.checkpoint
        if self.is_kept and self.status is None:
            progress = None
        else:
            self.progress = self.checkpoint = None
        if progress:
            progress.close()
        if checkpoint and save:
            checkpoint.save(self.ended)

    def with_history(self, result: Result) -> Result:
        """The result, with the history if one is kept."""
        if self.recorder is None:
            return result
        return dataclasses.replace(result, history=self.recorder.history(result))
