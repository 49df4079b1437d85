"""A sum's terms on real pools: the same bits, clear failures, and no process left behind."""

import contextlib
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import fastellipsoid as fe
from tests import sums
from tests.portable_terms import X0, Picky, fingerprint, misfit, raising, terms

ROOT = Path(__file__).parents[1]


def needs(name):
    return __import__(name) if os.environ.get("CI") else pytest.importorskip(name)


def shuffled_map(function, tasks):
    order = np.random.default_rng().permutation(len(tasks))
    replies = {index: function(tasks[index]) for index in order}
    return (replies[index] for index in range(len(tasks)))


@contextlib.contextmanager
def dask_client():
    distributed = needs("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        yield cluster.get_client()


SPAWN = multiprocessing.get_context("spawn")
POOLS = {
    "two": lambda: needs("loky") and contextlib.nullcontext(2),
    "map": lambda: contextlib.nullcontext(shuffled_map),
    "built-in map": lambda: contextlib.nullcontext(map),
    "threads": lambda: ThreadPoolExecutor(3),
    "processes": lambda: ProcessPoolExecutor(2, SPAWN),
    "multiprocessing": lambda: SPAWN.Pool(2),
    "dask": dask_client,
}
SLOW = ("multiprocessing", "dask")


@pytest.fixture(
    scope="module", params=[pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in POOLS]
)
def workers(request):
    with POOLS[request.param]() as pool:
        yield pool


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-8, 1e-20])
def test_the_result_has_the_same_bits(workers, tol):
    alone, spread = (fe.minimize(fe.Sum(terms(), pool), X0, tol=tol) for pool in (None, workers))
    assert alone.status == "optimal"
    assert fingerprint(spread) == fingerprint(alone)


def test_the_first_term_that_raises_gives_its_own_exception(workers):
    faulty = [misfit(0), partial(raising, KeyError, "depot"), partial(raising, OSError, "disk")]
    with pytest.raises(KeyError, match=r"(?s)depot.*term 1 of the sum"):
        fe.minimize(fe.Sum(faulty, workers), X0)


@pytest.mark.slow
def test_an_exception_that_cannot_be_sent_back_keeps_its_words(workers):
    with pytest.raises(ValueError, match=r"(?s)3 of 4.*term 1 of the sum"):
        fe.minimize(fe.Sum([misfit(0), partial(raising, Picky, 3, 4)], workers), X0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two", "processes", pytest.param("dask", marks=pytest.mark.slow)])
def test_a_term_that_cannot_be_sent_is_named(name):
    locked = partial(raising, OSError, threading.Lock())
    with POOLS[name]() as pool, pytest.raises(fe.OracleError, match="term 2 cannot be sent"):
        fe.minimize(fe.Sum([misfit(0), misfit(1), locked], pool), X0)


def leaving_pids(folder, fatal=None):
    """Closures, each of which notes its process. The second does `fatal` at its sixth call."""

    def noting(index, term):
        calls = []

        def noted(x):
            (folder / f"{os.getpid()}.pid").touch()
            calls.append(x)
            if fatal and (index, len(calls)) == (1, 6):
                fatal()
            return term(x)

        return noted

    return [noting(*item) for item in enumerate(sums.commitment(6, 3)[0])]


def assert_all_ended(folder):
    psutil, pids = needs("psutil"), [int(file.stem) for file in folder.glob("*.pid")]
    assert len(pids) == 2 and os.getpid() not in pids
    assert not any(map(psutil.pid_exists, pids))


def press_control_c(parent):
    os.kill(parent, signal.SIGINT)
    time.sleep(60)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    ("fatal", "error", "words"),
    [
        (partial(os._exit, 1), fe.OracleError, r"a worker died while the terms \[1, 3\]"),
        (partial(press_control_c, os.getpid()), KeyboardInterrupt, None),
    ],
    ids=["death", "control-c"],
)
def test_a_sudden_end_leaves_the_checkpoint_and_no_process(tmp_path, fatal, error, words):
    needs("loky")
    plain, x0 = sums.commitment(6, 3)
    with pytest.raises(error, match=words) as caught:
        fe.minimize(fe.Sum(leaving_pids(tmp_path, fatal), 2), x0, checkpoint=tmp_path / "run.zip")
    assert_all_ended(tmp_path)
    assert caught.value.result.nfev == 5
    resumed = fe.minimize(fe.Sum(plain), x0, checkpoint=tmp_path / "run.zip")
    assert fingerprint(resumed) == fingerprint(fe.minimize(fe.Sum(plain), x0))


def test_a_time_limit_leaves_no_process(tmp_path):
    needs("loky")
    result = fe.minimize(fe.Sum(leaving_pids(tmp_path), 2), np.zeros(6), time_limit=0)
    assert result.status == "time_limit"
    assert_all_ended(tmp_path)


@pytest.mark.slow
def test_a_terms_data_is_sent_once():
    needs("loky")
    sent = []

    class Data:
        def __reduce__(self):
            sent.append(self)
            return float, (3,)

    distances = [lambda x, goal=Data(): abs(x - goal).sum() for _ in range(5)]  # noqa: B008
    assert fe.minimize(fe.Sum(distances, workers=2), X0).fun == pytest.approx(0, abs=1e-8)
    assert len(sent) == 5


@pytest.mark.slow
def test_an_mpi_pool():
    needs("mpi4py")
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}")
    if not (mpiexec or os.environ.get("CI")):
        pytest.skip("needs mpiexec")
    command = [mpiexec, "-n", "3", sys.executable, "-m", "mpi4py.futures", "-m"]
    done = subprocess.run(
        [*command, "tests.portable_terms"], cwd=ROOT, capture_output=True, text=True, timeout=300
    )
    assert done.stdout.strip() == str(fingerprint(fe.minimize(fe.Sum(terms()), X0))), done.stderr


@pytest.mark.parametrize("workers", [0, -2, 1.5, True, "all", ThreadPoolExecutor])
def test_bad_workers_are_refused_at_once(workers):
    with pytest.raises((TypeError, ValueError), match="workers must be"):
        fe.Sum(terms(), workers)
