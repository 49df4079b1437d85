"""Handing batches of terms to a pool, and waiting for all their answers."""

import os
import pickle
import signal
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any

import numpy as np

from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import whole
from fastellipsoid._problem.sums.batch import Batch, Failure
from fastellipsoid._problem.sums.round import Question, Round

_MOST_TASKS = 256  # for an executor in one round; more would cost time and balance no better
_held: Batch | None = None  # in a process of ours


class Workers:
    """The base class calls every term in this process."""

    dumps: Callable[[Any], bytes] = staticmethod(pickle.dumps)

    def batches(self, terms: int) -> int:
        """Into how many batches so many terms are to be dealt."""
        return 1

    def ask(self, batches: list[Batch], questions: list[Question]) -> list[Round | Failure]:
        """The replies, in order. They may stop at a failure."""
        return [batch(question) for batch, question in zip(batches, questions, strict=True)]

    def close(self) -> None:
        """End whatever was started."""

    def explained(self, error: Exception, batches: list[Batch]) -> OracleError:
        """The error for one of the pool's own, met with these batches."""
        cause = f"{type(error).__name__}: {error}".partition("\n")[0]
        has_died = isinstance(error, BrokenExecutor) or "Killed" in type(error).__name__
        for batch in () if has_died else batches:
            for index, codes in zip(batch.indices, batch.terms, strict=True):
                try:
                    self.dumps((codes, batch.form.args))
                except Exception as reason:
                    return OracleError(
                        f"term {index} cannot be sent to a worker ({reason}). Threads need no "
                        "sending, and with a number as workers, lambdas and closures can be sent."
                    )
        indices = np.sort(np.concatenate([batch.indices for batch in batches]))
        terms = np.array2string(indices, separator=", ", threshold=6)
        what = "a worker died" if has_died else "the workers failed"
        return OracleError(f"{what} while the terms {terms} were asked ({cause})")

    def gather(self, batches: dict[int, Batch], submit: Callable[[int], Any]) -> dict[int, Any]:
        """Submit a task for each of these places, and wait for their futures."""
        futures, replies = {}, {}
        try:
            for place in batches:
                futures[place] = submit(place)
            for place in batches:
                replies[place] = futures[place].result()
            return replies
        except Exception as error:
            raise self.explained(error, [batches[place]]) from error
        finally:
            for future in list(futures.values())[len(replies) :]:
                future.cancel()


class _Executor(Workers):
    def __init__(self, executor: Any) -> None:
        self.executor = executor

    def batches(self, terms: int) -> int:
        return min(terms, _MOST_TASKS)

    def ask(self, batches: list[Batch], questions: list[Question]) -> list[Round | Failure]:
        executor, tasks = self.executor, list(map(_Task, batches, questions))
        if hasattr(executor, "submit"):
            found = self.gather(dict(enumerate(batches)), lambda i: executor.submit(_run, tasks[i]))
            return list(found.values())
        try:
            replies = list(getattr(executor, "map", executor)(_run, tasks))
        except Exception as error:
            raise self.explained(error, batches) from error
        if len(replies) != len(batches) or not all(isinstance(r, tuple | Failure) for r in replies):
            raise OracleError("workers must return the results of its function, as map does")
        return replies


class _Task:
    """Opaque, and unlike any other, so that Dask neither looks into it nor recalls its result."""

    def __init__(self, batch: Batch, question: Question) -> None:
        self.batch, self.question, self.token = batch, question, os.urandom(16).hex()

    def __dask_tokenize__(self) -> str:
        return self.token


def _run(task: _Task) -> Round | Failure:
    return task.batch(task.question)


class _Processes(Workers):
    """Each has a pool to itself, so that its terms are sent once, and keep any state they have."""

    def __init__(self, count: int) -> None:
        try:
            import cloudpickle
            import loky
        except ImportError:
            raise ImportError(
                "a number as workers needs loky: install fastellipsoid's `workers` extra, or pass "
                "an executor"
            ) from None
        self.loky, self.dumps, self.pools = loky, cloudpickle.dumps, list[Any]()
        self.count = loky.cpu_count() if count < 0 else count

    def batches(self, terms: int) -> int:
        return min(terms, self.count)

    def ask(self, batches: list[Batch], questions: list[Question]) -> list[Round | Failure]:
        def submit(i: int) -> Any:
            return self.pools[i].submit(_run_held, questions[i], batches[i] if are_new else None)

        are_new = not self.pools
        while len(self.pools) < len(batches):
            self.pools.append(self.loky.ProcessPoolExecutor(1, initializer=_ignore_ctrl_c))
        replies = self.gather(dict(enumerate(batches)), submit)
        # loky replaces a process whose memory has grown much, and the new one has no terms.
        replaced, are_new = {i: batches[i] for i in replies if replies[i] is None}, True
        return list((replies | self.gather(replaced, submit)).values())

    def close(self) -> None:
        while self.pools:
            self.pools.pop().shutdown(kill_workers=True)


def _ignore_ctrl_c() -> None:
    """A terminal sends it to the workers too, but ending them is the solve's business."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_held(question: Question, batch: Batch | None) -> Round | Failure | None:
    global _held
    _held = batch or _held
    return _held(question) if _held else None


def check_workers(workers: Any) -> Any:
    """A user's `workers`, with a number as an int."""
    if isinstance(workers, type) and workers is not map:
        raise TypeError(f"workers must be an executor, not its class: write {workers.__name__}()")
    is_executor = hasattr(workers, "submit") or hasattr(workers, "map")
    if workers is None or is_executor or callable(workers):
        return workers
    try:
        return -1 if workers == -1 else whole(workers, "workers", 1)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "workers must be a number of processes (-1 for all cores), an executor or a map-like "
            f"callable, not {workers!r}"
        ) from None


def workers_for(workers: Any) -> Workers:
    """The pool for a checked `workers`. It starts nothing until it is asked."""
    if isinstance(workers, int):
        return Workers() if workers == 1 else _Processes(workers)
    return Workers() if workers is None else _Executor(workers)
