"""Draw the gap against the calls of the function, for each method: `plot_calls.py FILE`."""

import argparse
from pathlib import Path

import numpy as np

import fastellipsoid as fe
from fastellipsoid._core.errors import require

N = 30


def main() -> None:
    """Solve a sharp and a smooth problem with each method, and draw them side by side."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    path = parser.parse_args().file
    random = np.random.default_rng(0)
    A, b = random.normal(size=(4 * N, N)), random.normal(size=4 * N)
    figures = require("matplotlib.figure", "plot", "this script")
    figure = figures.Figure(figsize=(10, 4), layout="constrained")
    for axes, p in zip(figure.subplots(1, 2, sharey=True), (1, 2), strict=True):
        fit = fe.Norm(A, b, p)
        least = fe.minimize(fit, np.zeros(N), tol=1e-12).lower_bound
        for index, method in enumerate(("level", "r-algorithm", "ellipsoid")):
            history = fe.minimize(fit, np.zeros(N), 10, method=method, history=True).history
            assert history is not None
            axes.loglog(history.nfev, (history.fun - least) / least, f"C{index}", label=method)
            axes.loglog(history.nfev, history.gap / least, f"C{index}--")
        axes.set(title=f"{p}-norm fit, {N} variables", xlabel="calls", ylim=(1e-10, 10))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("relative error (solid), proved gap (dashed)")
    figure.axes[0].legend()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
