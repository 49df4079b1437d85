"""`scripts/compare_precision.py` on a user's function."""

import runpy
import sys

import pytest

from tests.processes import ROOT

FILE = """
import math
import numpy as np
from compared_neighbour import CENTRE

def bowl(x):
    return 1 + ((3 * x - CENTRE) ** 2).sum() / 3

def short(x):
    return math.exp(x[0]) - 2 * x[0], [math.exp(x[0]) - 2]

def broken(x):
    return 1.0, [1, 2, 3]

if __name__ == "__main__":
    raise SystemExit("this must not run")
"""


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    (tmp_path / "fit.py").write_text(FILE)
    (tmp_path / "compared_neighbour.py").write_text("CENTRE = [1, -2]")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def run(line):
        monkeypatch.setattr(sys, "argv", ["compare_precision.py", *line.split()])
        runpy.run_path(str(ROOT / "scripts" / "compare_precision.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_each_tier_shows_what_it_has_proved(compare, tmp_path):
    text = compare("fit.py:bowl --x0 -1,0.5 --tiers float64,dd,qd --plot gaps.png")
    rows = [line.split() for line in text.splitlines()[2:5]]
    assert [row[1] for row in rows] == ["precision_limit", "precision_limit", "optimal"]
    for (_, _, gap, digits, _, _, value), least in zip(rows, (5, 11, 16), strict=True):
        assert int(digits) >= least and float(value) == 1
        assert float(gap) <= 10.0 ** -len(value.partition(".")[2]) <= 100 * float(gap)
    assert (tmp_path / "gaps.png").read_bytes().startswith(b"\x89PNG")


def test_a_function_with_too_few_digits_is_named(compare):
    text = " ".join(compare("fit.py:short --x0 0 --tiers qd").split())
    assert "precision_limit" in text and "(short), which drops to float64" in text


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.py:bowl --x0 0,0", "absent.py does not exist"),
        ("fit.py:bole --x0 0,0", "has no function bole; it has bowl, short, broken"),
        ("fit.py --x0 0,0", "as FILE.py:FUNCTION"),
        ("fit.py:bowl", "--x0 go together"),
        ("fit.py:bowl --x0 0,zero", "x0"),
        ("fit.py:bowl --x0 0,0 --tiers double", "precision"),
        ("fit.py:bowl --x0 0,0 --methods newton", "method must be"),
        ("fit.py:bowl --x0 0,0 --tol -1", "tol"),
        ("fit.py:bowl --x0 0,0,0 --tiers float64", "with the entries of --x0"),
        ("fit.py:bowl --x0 0,0 --plot gaps.foo", "ends in one of"),
        ("fit.py:broken --x0 0,0 --tiers float64", "No tier could use"),
    ],
)
def test_mistakes_are_named(compare, capsys, line, message):
    with pytest.raises(SystemExit) as stop:
        compare(line)
    assert message in capsys.readouterr().err.partition("error:")[2] + str(stop.value.code)
