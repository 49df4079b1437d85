"""A good guest in someone else's program."""

import os
import pickle
import shutil
import signal
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import gmpy2
import numba
import numpy as np
import pytest

import fastellipsoid as fe
from tests import compiled, processes
from tests.known import Planted


def bits_of(result):
    return result.x.tolist(), result.fun, result.lower_bound, result.nit


def large_solve(threads):
    return bits_of(fe.minimize(compiled.chain, np.zeros(530), 30, max_iter=300, threads=threads))


def test_every_thread_count_gives_the_same_bits():
    assert large_solve(1) == large_solve(2) == large_solve(7) == large_solve(None)


@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_python_threads_and_forked_children(layer):
    script = """
        import multiprocessing
        from concurrent.futures import ThreadPoolExecutor
        from tests.test_guest import large_solve

        expected = large_solve(3)
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(large_solve, [3] * 4)) == [expected] * 4
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert pool.map_async(large_solve, [3, 3]).get(60) == [expected] * 2
        print(large_solve(1) == expected)
    """
    assert processes.run(script, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="3") == "True"


def test_threads_with_different_precisions():
    problem = Planted("mixed", 3)

    def solve(tol):
        return bits_of(fe.minimize(problem, problem.x0, problem.radius, tol=tol))

    tols = [1e-8, 1e-20, 1e-70, 1e-6]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, tols)) == list(map(solve, tols))


def test_ctrl_c_ends_a_compiled_solve_and_keeps_the_best_point():
    process = processes.start("""
        import numpy as np
        import fastellipsoid as fe
        from tests.compiled import chain

        fe.minimize(chain, np.zeros(900), 50, max_iter=5)
        print("ready", flush=True)
        try:
            fe.minimize(chain, np.zeros(900), 50)
        except KeyboardInterrupt as stop:
            print(stop.result.nit > 0, stop.result.fun == chain(stop.result.x)[0])
    """)
    assert process.stdout.readline() == "ready\n"
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    assert processes.finish(process) == "True True"


def test_a_second_process_compiles_nothing_and_loads_no_other_tier():
    script = """
        import sys
        import numpy as np
        from numba.core import event
        import fastellipsoid as fe
        from tests.compiled import chain

        with event.install_recorder("numba:compile") as compiles:
            fe.minimize(chain, np.zeros(3), 5, bounds=(-1, 1))
            fe.minimize(lambda x: (x @ x, 2 * x), np.ones(3), 5)
        optional = ("expansion", "mpfr", "tqdm", "matplotlib", "mpi4py")
        print(len(compiles.buffer), [name for name in sys.modules if name.endswith(optional)])
    """
    processes.run(script)
    assert processes.run(script) == "0 []"


@pytest.mark.slow
def test_an_install_where_no_cache_can_be_written(tmp_path):
    # Root can write anywhere, so each cache folder's place is taken by a file.
    package = tmp_path / "fastellipsoid"
    shutil.copytree(os.path.dirname(fe.__file__), package, ignore=shutil.ignore_patterns("__py*"))
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    script = """
        import sys
        sys.path.insert(0, sys.argv[1])
        import fastellipsoid as fe
        assert fe.__file__.startswith(sys.argv[1])
        print(fe.minimize(lambda x: (x @ x, 2 * x), [1, 2], 5).status)
    """
    nowhere = {"HOME": "/dev/null/home", "XDG_CACHE_HOME": "/dev/null/cache", "NUMBA_CACHE_DIR": ""}
    assert processes.run(script, tmp_path, **nowhere) == "optimal"
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("tol", [1e-8, 1e-40])
def test_results_can_be_pickled(tol):
    problem = Planted("sharp", 2)
    result = fe.minimize(problem, problem.x0, problem.radius, tol=tol, history=True)
    copy = pickle.loads(pickle.dumps(result))
    assert (bits_of(copy), copy.status) == (bits_of(result), result.status)


def test_no_global_setting_is_changed_or_heeded():
    def settings():
        handler = signal.getsignal(signal.SIGINT)
        return repr(gmpy2.get_context()), np.geterr(), numba.get_num_threads(), handler

    def solve():
        problem = Planted("mixed", 3)
        return bits_of(fe.minimize(problem, problem.x0, problem.radius, tol="1e-30"))

    expected = solve()
    with gmpy2.context(precision=11, round=gmpy2.RoundUp):
        before = settings()
        result, _ = solve(), large_solve(2)
        assert settings() == before
    assert result == expected


def test_memory_is_half_a_matrix_however_long_the_run():
    def peak(max_iter):
        tracemalloc.start()
        fe.minimize(compiled.chain, np.zeros(1000), 50, method="ellipsoid", max_iter=max_iter)
        bytes_used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return bytes_used

    peak(1)
    assert peak(3000) < 1.01 * peak(10) < 0.6 * 8 * 1000**2
