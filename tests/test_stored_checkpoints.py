"""Checkpoints that earlier releases wrote still open, whole.

The files in `checkpoints/` are never regenerated. For a new format version, add a folder with
`python -m tests.test_stored_checkpoints FOLDER`.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import fastellipsoid as fe

STORED = sorted(Path(__file__).with_name("checkpoints").glob("*/*.zip"))
SAVED_AT = 12


def mixed(x):
    kink = 3 * x[0] + 3 * x[1] - 2
    return abs(kink) + (x[0] - x[1]) ** 2, 3 * np.sign(kink) + 2 * (x - x[::-1])


def in_disc(x):
    return x @ x - 4, 2 * x


def minimizing(fun=mixed, radius=3, **call):
    return lambda **run: fe.minimize(fun, [1, 2], radius, constraints=[in_disc], **call, **run)


def game(x, y):
    return (x[0] - 1) * (y[0] + 1), y + 1, x - 1


def program(**run):
    random = np.random.default_rng(0)
    rows = np.vstack([random.integers(-9, 10, (60, 19)), -np.eye(19)])
    return fe.linprog(
        np.ones(19), rows, np.r_[np.full(60, 20), np.zeros(19)], bounds=(None, None), **run
    )


# Each has the optimal value 0.
CALLS = {
    "float64": minimizing(history=True),
    "no-radius": minimizing(radius=None, bounds=(-1, None)),
    "built-in": minimizing(fe.Norm([[1, 2], [3, "0.1"]], [1, 1], 1) + fe.MaxAffine([0, 0])),
    "dd": minimizing(precision="dd", tol=1e-20),
    "qd": minimizing(precision="qd", tol=1e-20),
    "256-bits": minimizing(precision=256, tol=1e-20),
    "auto": minimizing(tol="1e-40"),
    "certificate": minimizing(certificate=True),
    "r-algorithm": minimizing(method="r-algorithm"),
    "r-algorithm-no-radius": minimizing(radius=None, method="r-algorithm"),
    "certificate-no-radius": minimizing(radius=None, certificate=True),
    "saddle-no-radius": lambda **run: fe.saddle_point(game, [0], [0], **run),
    "saddle": lambda **run: fe.saddle_point(game, [0], [0], 3, **run),
    "linprog": program,
}


@pytest.mark.parametrize("stored", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_run_goes_on_to_its_answer(stored, tmp_path):
    seen = []
    path = shutil.copy(stored, tmp_path)
    result = CALLS[stored.stem](checkpoint=path, callback=lambda now: seen.append(now.nit))
    assert result.success
    assert result.lower_bound <= 0
    assert abs(result.fun) <= 1e-8
    assert seen[0] == SAVED_AT + 1
    assert result.history is None or result.history.nit[0] == 1


@pytest.mark.parametrize(
    ("name", "nit", "nfev", "fun"),
    [
        ("float64", 82, 92, 4.685e-10),
        ("certificate", 82, 92, 4.685e-10),
        ("built-in", 125, 135, 1.884e-9),
    ],
)
def test_a_run_in_a_given_ball_ends_as_its_release_would_have(name, nit, nfev, fun, tmp_path):
    path = shutil.copy(Path(__file__).with_name("checkpoints") / f"version-1/{name}.zip", tmp_path)
    result = CALLS[name](checkpoint=path)
    assert (result.method, result.nit, result.nfev) == ("ellipsoid", nit, nfev)
    assert result.fun == pytest.approx(fun, rel=1e-3)


def test_every_call_is_stored():
    assert {path.stem for path in STORED} == set(CALLS)


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True)
    for name, call in CALLS.items():
        assert call(checkpoint=folder / f"{name}.zip", max_iter=SAVED_AT).nit == SAVED_AT
