"""A run that is saved, killed and resumed."""

import errno
import json
import os
import signal
import zipfile

import numpy as np
import pytest

import fastellipsoid as fe
from tests import processes
from tests.known import Planted, squared_distance

TIERS = {"float64": 1e-9, "dd": 1e-22, "qd": 1e-30, 256: 1e-30, "auto": 1e-45}
PROBLEM = Planted("mixed", 4)


def solve(precision="float64", fun=PROBLEM, **options):
    defaults = {"constraints": [squared_distance(0, 4)], "bounds": (-3, None), "radius": 4}
    defaults["method"] = "ellipsoid"
    return fe.minimize(
        fun, PROBLEM.x0, precision=precision, **defaults | {"tol": TIERS[precision]} | options
    )


def bits_of(result):
    return result.status, result.x.tolist(), result.fun, result.lower_bound, result.nit, result.nfev


@pytest.mark.slow
@pytest.mark.parametrize("precision", TIERS)
def test_a_killed_run_ends_with_the_same_bits(precision, tmp_path):
    script = """
        import sys, time
        from tests.test_checkpoint import solve

        def dawdle(result):
            if result.nit == 200:
                time.sleep(1.1)  # a save falls due
            if result.nit == 230:
                print("saved", flush=True)
                time.sleep(200)

        solve(int(sys.argv[1]) if sys.argv[1].isdigit() else sys.argv[1],
              checkpoint=sys.argv[2], callback=dawdle)
    """
    path = tmp_path / "run.zip"
    expected = bits_of(solve(precision))
    process = processes.start(script, precision, path)
    assert process.stdout.readline() == "saved\n"
    process.send_signal(signal.SIGKILL)
    process.communicate()
    seen = []
    resumed = solve(precision, checkpoint=path, callback=lambda result: seen.append(result.nit))
    assert 1 < seen[0] <= 231
    assert bits_of(resumed) == expected


@pytest.mark.slow
@pytest.mark.parametrize("precision", TIERS)
def test_a_run_in_many_pieces_ends_with_the_same_bits(precision, tmp_path):
    expected = solve(precision)
    for max_iter in range(0, expected.nit, expected.nit // 9):
        assert (
            solve(precision, checkpoint=tmp_path / "run", max_iter=max_iter + 1).nit == max_iter + 1
        )
    assert bits_of(solve(precision, checkpoint=tmp_path / "run")) == bits_of(expected)
    assert os.listdir(tmp_path) == ["run"]


@pytest.mark.parametrize("radius", [None, 1])
def test_resuming_while_the_radius_is_tested(radius, tmp_path):
    options = {"fun": lambda x: PROBLEM(x - 300), "radius": radius, "constraints": ()}
    expected, path = solve(**options), tmp_path / "run"
    for max_iter in (*range(1, expected.nit, 97), expected.nit - 1):
        solve(checkpoint=path, max_iter=max_iter, **options)
    assert bits_of(solve(checkpoint=path, **options)) == bits_of(expected)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float64", "auto"])
@pytest.mark.parametrize("failing_call", [1, 2, 5, 100])
def test_an_exception_is_saved_and_resumed(precision, failing_call, tmp_path):
    calls = []

    def failing(x):
        calls.append(x)
        if len(calls) == failing_call:
            raise KeyboardInterrupt
        return PROBLEM(x)

    with pytest.raises(KeyboardInterrupt):
        solve(precision, failing, checkpoint=tmp_path / "run")
    assert bits_of(solve(precision, failing, checkpoint=tmp_path / "run")) == bits_of(
        solve(precision)
    )


def test_a_finished_run_is_returned_at_once(tmp_path):
    first = solve(checkpoint=tmp_path / "run", history=True)
    again = solve(checkpoint=tmp_path / "run", history=True, callback=pytest.fail)
    assert bits_of(again) == bits_of(first)
    assert np.array_equal(again.history.gap, first.history.gap)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fun": Planted("mixed", 4, seed=1)}, "the objective .* gave other answers"),
        ({"constraints": [squared_distance(0, 5)]}, "constraint 0 .* gave other answers"),
        ({"constraints": []}, "constraints differs"),
        ({"bounds": (-2, None)}, "bounds differs"),
        ({"radius": 5}, "radius differs"),
        ({"precision": "dd"}, "precision differs"),
    ],
)
def test_another_problem_is_refused(options, cause, tmp_path):
    solve(checkpoint=(path := tmp_path / "run"), max_iter=50)
    saved = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        solve(checkpoint=path, **options)
    assert path.read_bytes() == saved


def test_a_damaged_file_is_refused(tmp_path):
    solve(checkpoint=(path := tmp_path / "run"), max_iter=50)
    saved = path.read_bytes()
    truncated = [saved[:length] for length in (0, 10, len(saved) // 2, len(saved) - 1)]
    for damaged in (*truncated, saved.replace(b'"driver.nit": 50', b'"driver.nit": 51'), b"notes"):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="truncated, damaged or not a checkpoint"):
            solve(checkpoint=path)
        assert path.read_bytes() == damaged


def test_a_later_format_is_refused(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "run", "w") as archive:
        archive.writestr(
            "header.json", json.dumps({"format": "fastellipsoid checkpoint", "version": 99})
        )
    with pytest.raises(ValueError, match="version 99"):
        solve(checkpoint=path)


def test_a_full_disk_loses_neither_the_run_nor_the_last_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    solve(checkpoint=(path := tmp_path / "run"), max_iter=50)
    saved = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="No space left"):
        assert bits_of(solve(checkpoint=path)) == bits_of(solve())
    assert (os.listdir(tmp_path), path.read_bytes()) == (["run"], saved)


def test_a_function_that_differs_only_away_from_the_last_point_is_refused(tmp_path):
    def penalised(weight):
        def fun(x):
            excess = max(0, x[0] - 0.1)
            return PROBLEM(x)[0] + weight * excess - 9 * x[0], PROBLEM(x)[1] + np.eye(4)[0] * (
                weight * (excess > 0) - 9
            )

        return fun

    for max_iter in range(100, 110):
        solve(fun=penalised(100), checkpoint=(path := tmp_path / str(max_iter)), max_iter=max_iter)
        with pytest.raises(ValueError, match="gave other answers"):
            solve(fun=penalised(1), checkpoint=path)
