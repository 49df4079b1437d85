"""Results and certificates that earlier releases pickled still open, whole.

The files in `pickles/` are the project's own, and are never regenerated. For a new release, add
a folder with `python -m tests.test_stored_pickles FOLDER`.
"""

import dataclasses
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import fastellipsoid as fe

STORED = sorted(Path(__file__).with_name("pickles").glob("*/*.pickle"))
FIT = fe.Norm([[1, 2], [3, -1], [1, 1]], [1, 2, 3], 1) + fe.MaxAffine([0, 0], "8/7")
FLOOR = fe.LinearConstraint([0, 1], lb=-3)


def game(x, y):
    return 1 + (x[0] - 1) * (y[0] + 1), y + 1, x - 1


# Each has the optimal value 1.
CALLS = {
    "certificate": lambda: fe.minimize(FIT, [0, 0], 9, constraints=FLOOR, certificate=True),
    "no-radius": lambda: fe.minimize(FIT, [0, 0], certificate=True),
    "history": lambda: fe.minimize(FIT, [0, 0], 9, history=True),
    "wide": lambda: fe.minimize(FIT, [0, 0], 9, tol=1e-20, certificate=True),
    "wide-no-radius": lambda: fe.minimize(FIT, [0, 0], tol=1e-20, certificate=True),
    "ellipsoid": lambda: fe.minimize(FIT, [0, 0], method="ellipsoid", certificate=True),
    "r-algorithm": lambda: fe.minimize(FIT, [0, 0], 9, method="r-algorithm", certificate=True),
    "maximum": lambda: fe.maximize(lambda x: 1 - abs(x[0]), [3], certificate=True),
    "saddle": lambda: fe.saddle_point(game, [0], [0], 3),
    "linprog": lambda: fe.linprog([1, 2], [[-1, -1]], [-1]),
    "global": lambda: fe.minimize_global(lambda x: 1 + x[0] ** 2, [(-1, 1)]),
}


@pytest.mark.parametrize("stored", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_result_opens(stored):
    result = pickle.loads(stored.read_bytes())
    assert isinstance(result, fe.Result)
    assert result.success
    assert float(result.fun) == pytest.approx(1, abs=1e-6)
    assert result.status in repr(result)
    assert result.status in str(result)
    assert np.array_equal(dataclasses.replace(result).x, result.x)
    if result.certificate is not None:
        sense = -1 if stored.stem == "maximum" else 1
        assert 0 <= sense * (1 - dataclasses.replace(result.certificate).verify()) <= 1e-7
    assert result.history is None or result.history.nit[-1] == result.nit


def test_every_call_is_stored():
    assert {path.stem for path in STORED} == set(CALLS)


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True)
    for name, call in CALLS.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(call()))
