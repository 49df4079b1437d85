"""A good guest in someone else's program."""

import os
import pickle
import shutil
import signal
import time
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gmpy2
import numba
import numpy as np
import pytest

import fastellipsoid as fe
from fastellipsoid._backends import threads
from fastellipsoid._backends.float64.shape import _Sweep as Sweep
from fastellipsoid._core import archive, numbers
from tests import compiled, processes
from tests.backends.features import FEATURES
from tests.known import Planted


def bits_of(result):
    return result.x.tolist(), result.fun, result.lower_bound, result.nit


def large_solve(threads):
    return bits_of(
        fe.minimize(
            compiled.chain, np.zeros(530), 30, method="ellipsoid", max_iter=300, threads=threads
        )
    )


def test_every_thread_count_gives_the_same_bits():
    assert large_solve(1) == large_solve(2) == large_solve(7) == large_solve(None)


@pytest.mark.slow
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


HOST = """
    import multiprocessing, os, signal, threading, time
    import numba, numpy as np

    hosts_own = numba.njit(parallel=True, nogil=True)(lambda a: np.sin(a).sum())

    def cuts(ellipsoid=None):
        import fastellipsoid as fe
        ellipsoid = ellipsoid or fe.Ellipsoid(np.zeros(400), 1, threads=2)
        assert all(map(ellipsoid.cut, np.random.default_rng(0).normal(size=(2000, 400))))
        return ellipsoid

    def in_a_child(work):
        if os.fork() == 0:
            signal.alarm(100)
            work()
            os._exit(0)
        assert os.wait()[1] == 0
"""
HOSTS = {
    "first imported in a forked child": """
    hosts_own(np.ones(10**5))
    in_a_child(cuts)
    """,
    "forked while a thread compiles": """
    from numba.core.compiler_lock import global_compiler_lock
    import fastellipsoid

    def compile_for_long():
        with global_compiler_lock:
            has_begun.set()
            time.sleep(0.5)

    has_begun = threading.Event()
    threading.Thread(target=compile_for_long).start()
    has_begun.wait()
    in_a_child(cuts)
    """,
    "choosing its start method later": """
    cuts()
    multiprocessing.set_start_method("spawn")
    """,
    "with a thread of its own on the workqueue": """
    numba.config.THREADING_LAYER = "workqueue"
    ellipsoid, is_done = cuts(), threading.Event()
    hosts_own(np.ones(9))

    def work():
        while not is_done.is_set():
            hosts_own(np.ones(10**5))

    threading.Thread(target=work).start()
    try:
        cuts(ellipsoid), cuts()
    finally:
        is_done.set()
    """,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HOSTS)
def test_a_host_that_has_threads_or_children(name):
    assert processes.run(HOST + HOSTS[name] + "print('alive')") == "alive"


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="there is one thread")
def test_the_hosts_thread_count_limits_ours_unless_a_number_is_given():
    team, before = threads.team_for(None, 1e6), numba.get_num_threads()
    job = Sweep(300, 1).compiled()
    numba.set_num_threads(1)
    try:
        assert (threads.thread_count(None, 1e6), threads.thread_count(2, 1e6)) == (1, 2)
        assert not team.share_out(job, 2)
        assert threads.team_for(2, 0).share_out(job, 2)
        assert numba.get_num_threads() == 1
    finally:
        numba.set_num_threads(before)


@pytest.mark.parametrize(("threaded", "stall"), [(60e-6, 0), (60e-6, 4e-3), (1500e-6, 0)])
def test_jobs_take_little_longer_than_the_better_of_one_thread_and_many(threaded, stall):
    payoff, now, alone, jobs = threads.Payoff(), 0.0, 100e-6, 50_000
    for job in range(jobs):
        if now < payoff.resumes:
            now += alone
        else:
            held_up = stall * (job % 20 == 0)  # by turns in its own share, and in the other
            began, now = now, now + threaded + held_up
            payoff.note(alone + 2 * held_up * (job % 40 == 0), began, now)
    assert now <= 1.06 * jobs * min(alone, threaded + stall / 20)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FEATURES, "tiny"])
def test_numpy_may_raise_on_every_floating_point_error(name):
    def tiny():
        function = fe.Quadratic(np.eye(2) * 1e-200, [1e-200, 0])
        result = fe.minimize(function, [1, 1], 9, tol=1e-20, atol=0, certificate=True)
        return bits_of(result), result.certificate.verify(), function([1e-200, 1])[0]

    feature = FEATURES.get(name, tiny)
    with np.errstate(all="raise"):
        found = feature()
    assert repr(found) == repr(feature())


def test_the_hosts_code_keeps_the_hosts_settings_of_numpy():
    def seen(answer):
        settings.add(np.geterr()["under"])
        return answer

    settings, separation = set(), fe.Separation(lambda x: seen(None))
    options = {"callback": lambda _: seen(False), "max_iter": 3}
    with np.errstate(under="raise"):
        fe.minimize(lambda x: seen((x @ x, 2 * x)), [1, 1], constraints=separation, **options)
        fe.minimize(lambda x: seen((x @ x, 2 * x)), [1, 1], tol=1e-20, **options)
        fe.minimize_global(lambda x: seen(x[0]), [(0, 1)], **options)
        assert np.geterr()["under"] == "raise"
    assert settings == {"raise"}


@pytest.mark.slow
def test_an_upgrade_in_a_zip_file_runs_the_new_code(tmp_path):
    package, zipped = Path(fe.__file__).parent, tmp_path / "library.zip"
    script = """
        import sys
        sys.path.insert(0, sys.argv[1])
        from fastellipsoid._jit.kernel import kernel, probe
        print(kernel(probe)())
    """
    for release in (1, 2):
        with zipfile.ZipFile(zipped, "w") as written:
            for path in package.rglob("*.py"):
                probe = f"def probe():\n    return {release}\n" * (path.name == "kernel.py")
                name = path.relative_to(package.parent).as_posix()
                written.writestr(name, path.read_text("utf-8") + probe)
        caches = {"XDG_CACHE_HOME": str(tmp_path), "NUMBA_CACHE_DIR": ""}
        assert processes.run(script, zipped, **caches) == str(release)


@pytest.mark.parametrize("point", [",", "\N{ARABIC DECIMAL SEPARATOR}"])
def test_long_numbers_are_written_with_a_point_and_read_with_any(monkeypatch, tmp_path, point):
    third, path = gmpy2.mpfr("-1.75e9", 100) / 3, tmp_path / "archive"
    plain = format(third, "a")
    assert "." in plain
    monkeypatch.setattr(numbers, "format", lambda *_: plain.replace(".", point), raising=False)
    assert numbers.hexadecimal(third) == plain
    monkeypatch.setattr(archive, "hexadecimal", lambda _: plain.replace(".", point))
    archive.write_archive(path, {"one": third, "many": np.array([third, third])})
    values, _ = archive.read_archive(path)
    assert [values["one"], *values["many"]] == [third] * 3


def test_threads_with_different_precisions():
    problem = Planted("mixed", 3)

    def solve(tol):
        return bits_of(fe.minimize(problem, problem.x0, problem.radius, tol=tol))

    tols = [1e-8, 1e-20, 1e-70, 1e-6]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, tols)) == list(map(solve, tols))


@pytest.mark.slow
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


@pytest.mark.slow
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
