"""Progress, history and plots."""

import sys

import matplotlib
import numpy as np
import pytest

import fastellipsoid as fe
from tests import compiled
from tests.known import Planted

matplotlib.use("agg")


def test_history_is_thinned_and_changes_nothing():
    plain = fe.minimize(compiled.chain, np.zeros(25), 6, method="ellipsoid")
    result = fe.minimize(compiled.chain, np.zeros(25), 6, method="ellipsoid", history=True)
    history = result.history
    assert plain.history is None
    assert (result.nit, result.fun) == (plain.nit, plain.fun)
    assert result.nit > 20_000
    assert 512 <= len(history) <= 1024
    assert (history.nit[-1], history.gap[-1]) == (result.nit, result.gap)
    assert np.all(np.diff(history.nit) > 0)
    assert np.all(np.diff(history.fun) <= 0)
    assert np.all(history.lower_bound <= 0)


def test_the_recorded_ellipses_hold_the_minimiser():
    problem = Planted("sharp", 2)
    ellipses = fe.minimize(
        problem, problem.x0, problem.radius, method="ellipsoid", history=True
    ).history.ellipses
    assert len(ellipses) == 32
    assert np.all(np.diff(abs(np.linalg.det(ellipses[:, :, 1:]))) < 0)
    for ellipse in ellipses:
        assert np.linalg.norm(np.linalg.solve(ellipse[:, 1:], problem.z - ellipse[:, 0])) <= 1


@pytest.mark.parametrize(("n", "tol", "panels"), [(2, "1e-400", 2), (3, 1e-8, 1)])
def test_plot(n, tol, panels, tmp_path):
    problem = Planted("smooth", n)
    figure = fe.minimize(problem, problem.x0, problem.radius, tol=tol, history=True).plot()
    figure.savefig(tmp_path / "plot.png")
    assert len(figure.axes) == panels
    assert figure.axes[0].lines[0].get_ydata()[-1] <= (-400 if n == 2 else -8)


def test_plot_needs_a_history():
    with pytest.raises(ValueError, match="history=True"):
        fe.minimize(compiled.chain, np.zeros(2), 3).plot()


def test_progress_shows_digits_gap_and_time_left(capsys):
    fe.minimize(compiled.chain, np.zeros(5), 6, progress=True)
    captured = capsys.readouterr()
    assert captured.out == ""
    assert all(
        word in captured.err.rpartition("\r")[2] for word in ("100%", "digits", "gap", "left")
    )


def test_progress_without_tqdm_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        fe.minimize(compiled.chain, np.zeros(2), 3, progress=True)


@pytest.mark.slow
def test_millions_of_cuts():
    result = fe.minimize(compiled.chain, np.zeros(80), 1e290, method="ellipsoid", tol=1e-10)
    assert result.nit > 2_000_000
    assert result.status == "optimal"
    assert result.lower_bound <= 0 <= result.fun <= 1e-10
