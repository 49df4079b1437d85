"""Pictures of a solve."""

from typing import Any

import numpy as np

from fastellipsoid._core.errors import require
from fastellipsoid._core.history import History
from fastellipsoid._core.numbers import Array, log10

_ELLIPSES_DRAWN = 16


def plot(history: History, x: Array, axes: Any) -> Any:
    """Draw a history, on `axes` or on a new figure, and return the figure."""
    if axes is None:
        pyplot = require("matplotlib.pyplot", "plot", "plotting")
        panels = 2 if len(history.ellipses) else 1
        figure = pyplot.figure(figsize=(5.5 * panels, 4.2), layout="constrained")
        axes = figure.add_subplot(1, panels, 1)
        if panels == 2:
            _draw_ellipses(figure.add_subplot(1, 2, 2), history.ellipses, x, pyplot.cm.viridis)
    _draw_convergence(axes, history)
    return axes.figure


def _draw_convergence(axes: Any, history: History) -> None:
    # Logarithms are taken here, since a log axis cannot hold 1e-400.
    curves = {"proved gap": history.gap}
    if abs(history.fun[-1]) < np.inf:
        curves["|best value − final value|"] = abs(history.fun - history.fun[-1])
    for label, values in curves.items():
        digits = np.array([log10(value) for value in values])
        if (shown := np.isfinite(digits)).any():
            axes.plot(history.nit[shown], digits[shown], label=label)
            axes.legend()
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.yaxis.set_major_formatter(lambda power, _: f"$10^{{{power:g}}}$")
    axes.set(xlabel="iteration", title="Convergence")
    axes.grid(alpha=0.3)


def _draw_ellipses(axes: Any, ellipses: Array, x: Array, colours: Any) -> None:
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)])
    shown = ellipses[:_ELLIPSES_DRAWN]
    for index, ellipse in enumerate(shown):
        axes.plot(*ellipse @ circle, color=colours(0.9 * index / len(shown)), linewidth=1)
    axes.plot(*shown[:, :, 0].T, ".-", color="0.4", linewidth=0.6, label="centres")
    axes.plot(*np.ravel(x).astype(float), "*", color="crimson", markersize=10, label="best point")
    axes.set(xlabel="x[0]", ylabel="x[1]", title="The first ellipses")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend()
