"""scripts/report_benchmarks.py, on a run made up for the purpose."""

import json
import runpy
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "report_benchmarks.py"


def timed(name, seconds, group=None, **params):
    names = {"name": name, "fullname": f"test_file.py::{name}", "group": group, "param": None}
    return names | {"params": params or None, "stats": {"min": seconds}}


def report(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [SCRIPT.name, *map(str, arguments)])
    runpy.run_path(str(SCRIPT), run_name="__main__")


def test_tables_with_ratios_and_a_plot(tmp_path, monkeypatch, capsys):
    benchmarks = [
        timed("test_ours[a]", 2e-6, "cut", n=10, threads=1, tier="dd"),
        timed("test_ours[b]", 1e-6, "cut", n=10, threads=2, tier="dd"),
        timed("test_ours[c]", 0.5, "cut", n=1000, threads=2, tier="dd"),
        timed("test_peer[a]", 1.5e-3, "cut", n=10, tier="dd"),
        timed("test_whole_solve", 12.0),
    ]
    (tmp_path / "run.json").write_text(json.dumps({"benchmarks": benchmarks}))
    report(monkeypatch, tmp_path / "run.json", "--plot", tmp_path / "run.png")
    lines = capsys.readouterr().out.splitlines()
    assert "|  | n = 10 | n = 1,000 |" in lines
    assert "| ours, threads = 2 | 1.00 µs (1.00×) | 500 ms (1.00×) |" in lines
    assert "| peer | 1.50 ms (1,500×) |  |" in lines
    assert "| whole solve | 12.0 s (1.00×) |" in lines
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_another_kind_of_file_is_named(tmp_path, monkeypatch, capsys):
    (tmp_path / "other.json").write_text("[]")
    with pytest.raises(SystemExit):
        report(monkeypatch, tmp_path / "other.json")
    assert "other.json as a --benchmark-json run" in capsys.readouterr().err
