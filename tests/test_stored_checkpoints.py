"""Checkpoints that earlier releases wrote still open, whole.

The files in `checkpoints/` are never regenerated. For a new format version, add a folder with
`python -m tests.test_stored_checkpoints FOLDER`.
"""

import json
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import fastellipsoid as fe

STORED = sorted(Path(__file__).with_name("checkpoints").glob("*/*.zip"))
ROWS = fe.LinearConstraint([[1, 1, 1], [1, -1, 0]], [2, -np.inf], [2, 0])


def mixed(x):
    kink = 3 * x[0] + 3 * x[1] - 2
    return abs(kink) + (x[0] - x[1]) ** 2, 3 * np.sign(kink) + 2 * (x - x[::-1])


def in_disc(x):
    return x @ x - 4, 2 * x


def minimizing(fun=mixed, radius=3, **call):
    return lambda **run: fe.minimize(fun, [1, 2], radius, constraints=[in_disc], **call, **run)


def quartic(x):
    """With `ROWS`, it is least at (1, 1, 0), where an equality, a row and a bound all hold."""
    d = x - [1, 1, 0]
    return (d**4).sum() + d @ [0, 1, 2], 4 * d**3 + [0, 1, 2]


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
    "ellipsoid": minimizing(method="ellipsoid"),
    "ellipsoid-dd": minimizing(radius=None, method="ellipsoid", precision="dd", tol=1e-20),
    "r-algorithm-dd": minimizing(method="r-algorithm", precision="dd", tol=1e-20),
    "saddle-dd": lambda **run: fe.saddle_point(game, [0], [0], precision="dd", tol=1e-20, **run),
    "saddle-ellipsoid": lambda **run: fe.saddle_point(game, [0], [0], 3, method="ellipsoid", **run),
    "rows": lambda **run: fe.minimize(quartic, [9, 9, 9], constraints=ROWS, bounds=(0, 9), **run),
    "last-iteration": minimizing(radius=None, certificate=True),
    "last-of-r-algorithm": minimizing(radius=None, method="r-algorithm"),  # in the level method
    "last-at-the-edge": minimizing(lambda x: abs(x - [1, 0]).sum(), radius=2),
    "ended": minimizing(radius=None, certificate=True),
    "ended-saddle": lambda **run: fe.saddle_point(game, [0], [0], **run),
}


def iterations_to_store(name):
    if name.startswith("ended"):
        return None
    return CALLS[name]().nit - 1 if name.startswith("last") else 5


def _named(values, ending):
    return [value for name, value in values.items() if name.endswith(ending)]


@pytest.mark.parametrize("stored", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_run_goes_on_to_its_answer(stored, tmp_path):
    seen = []
    path = shutil.copy(stored, tmp_path)
    with zipfile.ZipFile(stored) as archive:
        values = json.loads(archive.read("header.json"))["values"]
    saved_at = _named(values, ".nit")[0]
    result = CALLS[stored.stem](checkpoint=path, callback=lambda now: seen.append(now.nit))
    assert result.success
    assert result.lower_bound <= 0
    assert abs(result.fun) <= 1e-8
    assert [*seen, result.nit][0] in (saved_at, saved_at + 1)
    assert result.certificate is None or -1e-7 <= result.certificate.verify() <= 0
    if values["ended"]:
        assert (result.nit, result.nfev) == (saved_at, _named(values, ".calls")[-1])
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
        call(checkpoint=folder / f"{name}.zip", max_iter=iterations_to_store(name))
