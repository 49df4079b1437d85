"""Wherever it is run: without a cache, with a damaged one, without the JIT, in a container."""

import itertools
import math
import sys

import numba
import pytest

from fastellipsoid._backends import container, memory, threads
from fastellipsoid._backends.triangle import column_start
from fastellipsoid._jit import code, requirements
from fastellipsoid._jit.kernel import kernel
from tests import processes
from tests.backends.features import FEATURES, fit

COUNTED = """
    import sys
    from numba.core import event
    from tests.backends.features import FEATURES

    with event.install_recorder("numba:compile") as compiles:
        print(FEATURES[sys.argv[1]]())
    print(sorted({e.data["dispatcher"].py_func.__name__ for _, e in compiles.buffer}))
"""


@pytest.mark.slow
def test_a_first_small_solve_compiles_no_method_and_has_the_same_bits(tmp_path):
    empty = {"NUMBA_CACHE_DIR": str(tmp_path), "FASTELLIPSOID_COMPILE": ""}
    answer, compiled = processes.run(COUNTED, "Python function", **empty).splitlines()
    assert answer == str(FEATURES["Python function"]())
    assert "step" not in compiled


@pytest.mark.slow
def test_a_first_large_solve_compiles_only_its_inner_loops(tmp_path):
    empty = {"NUMBA_CACHE_DIR": str(tmp_path), "FASTELLIPSOID_COMPILE": ""}
    script = COUNTED.replace("FEATURES[sys.argv[1]]()", "fit(40)").replace("FEATURES", "fit")
    answer, compiled = processes.run(script, **empty).splitlines()
    assert answer == str(fit(40))
    assert "'stripe'" in compiled
    assert not any(f"'{name}'" in compiled for name in ("examine", "admit", "project"))


@pytest.fixture
def new_process(compile_policy, monkeypatch, tmp_path):
    """Starts the account of lost time anew, beside a cache that was empty at first."""
    compile_policy("auto")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    code.tally.cache_clear()
    yield code.tally.cache_clear
    code.tally.cache_clear()


def one():
    return code.Code(lambda: 1, lambda: numba.int64(), {})


def test_code_is_compiled_once_its_lack_has_cost_enough(new_process):
    missing, large = one(), one()
    assert not code.make_ready([missing])
    assert code.make_ready([large], is_due=True)
    code.tally().add(code.PATIENCE)
    assert code.make_ready([missing])
    assert missing.entry() == large.entry() == 1


def test_short_runs_add_up_from_one_process_to_the_next(new_process):
    def is_interpreted_for_a_second():
        new_process()
        if code.is_eager():
            return False
        code.tally().add(1.01)
        return True

    assert [is_interpreted_for_a_second() for _ in range(10)] == [True] * 8 + [False, True]


def test_a_limit_ends_the_compiling_and_leaves_the_code_fit_to_be_compiled_later():
    passes, unfinished = itertools.count(), one()
    with code.compiling_until(lambda: next(passes) > 3):
        assert not code.make_ready([unfinished])
    assert code.make_ready([unfinished])
    assert unfinished.entry() == 1


STOPPED_COLD = """
    import signal, sys
    import numpy as np
    from numba.core import event
    import fastellipsoid as fe
    from tests.backends.features import A, B

    class Presser(event.Listener):
        on_end = id

        def on_start(self, started):
            if started.data["dispatcher"].py_func.__name__ == "step":
                signal.raise_signal(signal.SIGINT)

    with event.install_recorder("numba:compile") as compiles:
        try:
            event.register("numba:compile", Presser())
            fe.minimize(fe.Norm(A, B, 1), np.zeros(3), 5, method="ellipsoid")
        except KeyboardInterrupt as stop:
            print(stop.result.fun == abs(B).sum(), stop.result.nit)
    print("_cut_objective" in {e.data["dispatcher"].py_func.__name__ for _, e in compiles.buffer})
"""


@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_the_compiler(tmp_path):
    assert processes.run(STOPPED_COLD, NUMBA_CACHE_DIR=str(tmp_path)).split() == [
        "True",
        "1",
        "False",
    ]


def test_an_unknown_policy_is_refused(compile_policy):
    compile_policy("yes")
    with pytest.raises(ValueError, match="FASTELLIPSOID_COMPILE must be auto, always, never"):
        FEATURES["1-norm"]()


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_is_told_of_compiling_and_only_once(monkeypatch, capsys, is_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    code._announce.cache_clear()
    for _ in range(2):
        code.Code(lambda: 1, lambda: numba.int64(), {}).compiled()
    assert capsys.readouterr().err.count("compiling") == is_terminal


def flip_a_byte(data):
    middle = len(data) // 4
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "one bit": flip_a_byte,
}


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [("nbi", "empty"), ("nbi", "zeros"), ("nbc", "cut short"), ("nbc", "one bit")],
)
def test_a_damaged_cache_is_compiled_again_and_mended(monkeypatch, tmp_path, suffix, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def was_cached():
        compiled = kernel(column_start)
        assert compiled(7) == 28
        return bool(compiled.stats.cache_hits)

    assert [was_cached(), was_cached()] == [False, True]
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [was_cached(), was_cached()] == [False, True]


@pytest.mark.slow
def test_every_feature_works_without_the_jit():
    script = """
        from tests.backends.features import FEATURES
        print({name: feature() for name, feature in FEATURES.items()}["1-norm"][3])
    """
    assert float(processes.run(script, NUMBA_DISABLE_JIT="1")) == pytest.approx(
        FEATURES["1-norm"]()[3], abs=1e-7
    )


def test_a_numba_that_lacks_a_private_part_is_named(monkeypatch):
    monkeypatch.delattr("numba.core.caching.IndexDataCacheFile._load_index")
    with pytest.raises(ImportError, match=r"IndexDataCacheFile._load_index, which Numba .* lacks"):
        requirements.check_numba()


def system(root, groups, mounts, files):
    files = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts} | files
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")
    return container.cpu_quota(root), container.memory_limit(root)


def test_nested_groups_of_version_2(tmp_path):
    mount = "35 24 0:30 / /sys/fs/cgroup rw shared:9 - cgroup2 cgroup2 rw"
    files = {
        "sys/fs/cgroup/pod/cpu.max": "250000 100000",
        "sys/fs/cgroup/pod/memory.max": "max",
        "sys/fs/cgroup/pod/job/cpu.max": "max 100000",
        "sys/fs/cgroup/pod/job/memory.max": "1000",
        "sys/fs/cgroup/pod/job/step/memory.max": "5000",
        "sys/fs/cgroup/other/memory.max": "1",
    }
    assert system(tmp_path, "0::/pod/job/step", mount, files) == (2.5, 1000)


def test_a_container_of_version_1_that_sees_only_its_own_groups(tmp_path):
    groups = "4:cpu,cpuacct:/docker/a/job\n3:memory:/docker/a\n1:name=systemd:/"
    mounts = (
        "1 0 0:1 /docker/a /my\\040groups/cpu ro - cgroup cgroup rw,cpu,cpuacct\n"
        "2 0 0:2 /docker/a /sys/memory ro - cgroup cgroup rw,memory"
    )
    files = {
        "my groups/cpu/cpu.cfs_quota_us": "-1",
        "my groups/cpu/cpu.cfs_period_us": "100000",
        "my groups/cpu/job/cpu.cfs_quota_us": "50000",
        "my groups/cpu/job/cpu.cfs_period_us": "100000",
        "sys/memory/memory.limit_in_bytes": "4096",
    }
    assert system(tmp_path, groups, mounts, files) == (0.5, 4096)


def test_no_groups_mean_no_limits(tmp_path):
    assert container.cpu_quota(tmp_path) == container.memory_limit(tmp_path) == math.inf
    assert system(tmp_path / "odd", "nonsense", "- -", {}) == (math.inf, math.inf)


def test_the_limits_are_heeded(monkeypatch):
    threads.pool_functions()
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 64)
    monkeypatch.setattr("numba.get_num_threads", lambda: 64)
    for quota, count in [(0.5, 1), (3.5, 3), (math.inf, 64)]:
        monkeypatch.setattr(threads, "cpu_quota", lambda quota=quota: quota)
        assert (threads.thread_count(None, 1e6), threads.thread_count(8, 1e6)) == (count, 8)
    monkeypatch.setattr(memory, "memory_limit", lambda: 4096)
    assert memory.machine_bytes.__wrapped__() == 4096


FIRST_FIT = """
    import sys
    import numpy as np
    import fastellipsoid as fe

    random, (precision, tol) = np.random.default_rng(0), sys.argv[1:]
    A, b = random.normal(size=(80, 20)), random.normal(size=80)
    fit = lambda x: (abs(A @ x - b).sum(), np.sign(A @ x - b) @ A)
    print(fe.minimize(fit, np.zeros(20), precision=precision, tol=tol).status)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("precision", "tol"),
    [
        ("auto", 1e-25),
        *(
            pytest.param(*tier, marks=pytest.mark.slow)
            for tier in (("float64", 1e-8), ("dd", 1e-25), ("qd", 1e-50), (256, 1e-60))
        ),
    ],
)
def test_the_first_solve_of_an_installation_may_be_in_any_tier(precision, tol, tmp_path):
    empty = {"NUMBA_CACHE_DIR": str(tmp_path), "FASTELLIPSOID_COMPILE": ""}
    assert processes.run(FIRST_FIT, precision, tol, **empty) == "optimal"
