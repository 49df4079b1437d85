"""The thread policy: when threads are used, and how a job's stripes are shared among them.

A job fixes its stripes from its size alone and keeps one partial result for each, so its
result does not depend on how many threads run it.
"""

import contextlib
import os
import sys
import threading
from typing import Any

import numba
import numpy as np
from numba import types

from fastellipsoid._backends.container import cpu_quota
from fastellipsoid._core.numbers import Array, whole
from fastellipsoid._jit.kernel import HAS_JIT
from fastellipsoid._jit.layout import reinterpret
from fastellipsoid._jit.pool import CLOCK, CLOCK_ID, GET_SIZE, SET_SIZE, pool_functions
from fastellipsoid._jit.struct import Indices, Struct, portable, portable_with, virtual
from fastellipsoid._jit.words import call_c, exchange

# Starting the threads takes about 2 µs, so each must be given well over that.
_MICROSECONDS_PER_THREAD = 5.0

# Numba's workqueue layer aborts the process if it is entered twice at once. So one word is set
# while a job has the threads, and another while a thread of the host's might have them.
_GATE = np.zeros(2, np.int64)
_CREDIT, _MOST_CREDIT = 1e-3, 1e-2  # seconds that threads may lose: at first, and once earned
_LARGEST_SHARE = 0.03  # of the time that trying them may take


class Job(Struct):
    """Work that is divided into stripes, which may run at the same time."""

    @virtual
    def stripe(self, index: int) -> None:
        """Do one stripe. The override is `@portable` and raises nothing."""
        raise NotImplementedError


class Team(Struct):
    """Runs a job's stripes one after another."""

    @virtual
    @portable
    def run(self, job: Job, stripes: int) -> None:
        """Do the stripes 0 to `stripes` − 1 of a compiled job."""
        for index in range(stripes):
            job.stripe(index)


class StripedJob(Job):
    """A job with a team of its own: by default, a thread for each stripe."""

    edges: Indices  # where each stripe starts, and the last ends
    team: Team

    def __init__(self, edges: Array, team: Team | None = None) -> None:
        self.edges, self.team = edges, team or team_for(len(edges) - 1, 0.0)

    @portable
    def run_stripes(self) -> None:
        """Do them all. The job must have been `compiled`."""
        self.team.run(self, len(self.edges) - 1)


class Payoff(Struct):
    """Whether threads pay. Beside a busy core, or the threads of a user's BLAS, they do not.

    Attributes:
        alone: The seconds that a job would take on one thread.
        credit: What the threads have saved.
        resumes: The moment until which jobs run on one thread.
    """

    alone: float
    credit: float
    resumes: float

    def __init__(self) -> None:
        self.alone, self.credit, self.resumes = 0.0, _CREDIT, 0.0

    @portable
    def note(self, alone: float, began: float, ended: float) -> None:
        """Take in a job on threads. `alone` is too long if its thread was held up."""
        self.alone = min(alone, 1.05 * self.alone) if self.alone > 0 else alone
        self.credit = min(self.credit + self.alone - (ended - began), _MOST_CREDIT)
        if self.credit < 0:
            self.resumes, self.credit = ended + (_CREDIT - self.credit) / _LARGEST_SHARE, _CREDIT


class _ThreadedTeam(Team):
    """Runs them on Numba's threads, or one after another while those are taken or do not pay."""

    threads: int
    is_automatic: bool
    payoff: Payoff
    gate: Indices
    pool: Indices
    moment: Indices  # a timespec
    own_ended: float  # when the calling thread had done its share

    is_large = True

    def __init__(self, threads: int, is_automatic: bool) -> None:
        self.threads, self.is_automatic, self.payoff = threads, is_automatic, Payoff()
        self.gate, self.pool, self.moment = _GATE, pool_functions(), np.zeros(2, np.int64)

    @portable
    def run(self, job: Job, stripes: int) -> None:
        is_done = False
        if stripes > 1 and self.gate[1] == 0 and exchange(self.gate, 1) == 0:
            is_done = self.share_out(job, stripes)
            exchange(self.gate, 0)
        for index in range(0 if is_done else stripes):
            job.stripe(index)

    @virtual
    @portable_with(parallel=True, _nrt=True)
    def share_out(self, job: Job, stripes: int) -> bool:
        """Do the job on threads, if they are to be used. Return whether."""
        size, began = call_c(self.pool[GET_SIZE], (0,)) & 0xFFFFFFFF, self.now()
        threads = min(self.threads, stripes, size if self.is_automatic else stripes)
        if threads < 2 or (self.is_automatic and began < self.payoff.resumes):
            return False
        team, address = reinterpret(self, types.intp), reinterpret(job, types.intp)
        # Threads with nothing to do would still wake and spin, and use up a CPU quota.
        call_c(self.pool[SET_SIZE], (threads,))
        for thread in numba.prange(threads):
            _run_share(team, address, numba.int64(thread), threads, stripes)
        call_c(self.pool[SET_SIZE], (size,))
        alone = (self.own_ended - began) * stripes / (stripes // threads)
        self.payoff.note(alone, began, self.now())
        return True

    @portable
    def now(self) -> float:
        """In seconds; always 0 where there is no clock."""
        if self.pool[CLOCK]:
            call_c(self.pool[CLOCK], (self.pool[CLOCK_ID], self.moment.ctypes.data))
        return self.moment[0] + 1e-9 * self.moment[1]


_TEAM, _JOB = _ThreadedTeam._layout, Job._layout


@portable
def _run_share(team: int, job: int, thread: int, threads: int, stripes: int) -> None:
    for index in range(thread * stripes // threads, (thread + 1) * stripes // threads):
        reinterpret(job, _JOB).stripe(index)
    if thread == 0:
        owner = reinterpret(team, _TEAM)
        owner.own_ended = owner.now()


def _close_gate_after_fork() -> None:
    """GNU OpenMP kills a child that uses threads which its parent started."""
    with contextlib.suppress(ValueError):  # none were started
        numba.threading_layer()
        _GATE[0] = 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_gate_after_fork)


def check_threads(threads: Any) -> int | None:
    """Check a user's `threads` argument."""
    return None if threads is None else whole(threads, "threads", 1)


def thread_count(threads: int | None, microseconds: float) -> int:
    """How many threads to use for a job that takes about this long on one."""
    is_automatic = threads is None
    if threads is None:
        threads = int(min(microseconds / _MICROSECONDS_PER_THREAD, cpu_quota()))
    if not HAS_JIT or min(threads, numba.config.NUMBA_NUM_THREADS) < 2 or pool_functions() is None:
        return 1
    return min(threads, numba.get_num_threads() if is_automatic else numba.config.NUMBA_NUM_THREADS)


def heed_other_threads() -> None:
    """Call this before jobs are run, since the host may have started a thread meanwhile."""
    if "numba.np.ufunc.workqueue" in sys.modules:
        _GATE[1] = threading.active_count() > 1


def team_for(threads: int | None, microseconds: float) -> Team:
    """The compiled team for a job that takes about this long on one thread."""
    count = thread_count(threads, microseconds)
    heed_other_threads()
    return (Team() if count == 1 else _ThreadedTeam(count, threads is None)).compiled()
