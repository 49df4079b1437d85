"""Compare the precision tiers on problems whose minimum is known to be 0.

Every tier is asked for a gap of 1e-80. Those that cannot give it must say so, with a bound that
still holds.
"""

import argparse
import importlib.util
import itertools
import time
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import gmpy2
import numpy as np

import fastellipsoid as fe

TIERS = "float64", "dd", "qd", 384, "auto"
METHODS = "ellipsoid", "level"
TOL = "1e-80"
N = 5
JUDGE_BITS = 1000

# The rounding example of Bezborodov's thesis (South Ural State University, 2015).
LEFT = [
    ["0.54846871850742517918", "0.84412510404456542190"],
    ["0.95768018538410970564", "0.80660421324152631328"],
]
RIGHT = [
    ["0.96126112219013459814", "0.79203852615307757112"],
    ["0.79959221481843290036", "0.90154689901948148467"],
]


@dataclass
class Planted:
    """Σ |yᵢ| over the first `kinks` entries of y = M(3x − z), plus Σ yᵢ² over the rest.

    Its minimiser, z/3, is a point that no binary number hits.
    """

    name: str
    kinks: int

    def __post_init__(self) -> None:
        random = np.random.default_rng(0)
        self.matrix = random.normal(size=(N, N)) + 3 * np.eye(N)
        self.z = random.choice([-2, -1, 1, 2], N)

    def __call__(self, x: Any) -> tuple[Any, Any]:
        y = self.matrix @ (3 * x - self.z)
        sharp, smooth = y[: self.kinks], y[self.kinks :]
        slopes = np.concatenate([np.sign(sharp) + 0 * sharp, 2 * smooth])
        return abs(sharp).sum() + (smooth * smooth).sum(), 3 * (slopes @ self.matrix)

    def true_error(self, x: Any) -> Any:
        """The value at x, free of the solver's rounding."""
        with gmpy2.context(precision=JUDGE_BITS):
            return self(np.array([gmpy2.mpfr(entry) for entry in x]))[0]

    def solve(self, method: str, precision: str | int, **options: Any) -> fe.Result:
        """Minimise from the origin."""
        return fe.minimize(
            self, np.zeros(N), 3, method=method, precision=precision, tol=TOL, **options
        )


PROBLEMS = Planted("sharp", N), Planted("smooth", 0), Planted("mixed", N // 2)


def print_solves(method: str) -> None:
    """A row for each problem and tier."""
    print(f"The {method} method")
    row = "{:<8}{:<11}{:<17}{:>11}{:>12}{:>12}{:>9}  {}".format
    heads = "problem", "precision", "status", "true error", "proved gap", "iterations", "seconds"
    print(row(*heads, "matrix at the end"))
    for problem in PROBLEMS:
        for tier in TIERS:
            problem.solve(method, tier, max_iter=100)  # loads or compiles the tier
            began = time.perf_counter()
            result = problem.solve(method, tier)
            seconds = f"{time.perf_counter() - began:.3f}"
            errors = (f"{float(e):.1e}" for e in (problem.true_error(result.x), result.gap))
            cells = *errors, result.nit, seconds, result.precision
            print(row(problem.name, tier, result.status, *cells))
    print()


def print_rounding_example() -> None:
    """The first entry of the thesis's product in each tier, beside the exact one."""
    exact = sum(Fraction(LEFT[0][k]) * Fraction(RIGHT[k][0]) for k in range(2))
    print("The first entry of the thesis's 2 × 2 product")
    print(f"{'exact':<9}{gmpy2.mpfr(exact, JUDGE_BITS):.40f}")
    for tier in TIERS[:-1]:
        entry = (fe.Matrix(LEFT, tier) @ fe.Matrix(RIGHT, tier))[0, 0]
        error = abs(gmpy2.mpq(entry) - gmpy2.mpq(exact))
        print(f"{tier:<9}{entry:.40f}  error {float(error):.1e}")


def error_curve(problem: Planted, method: str, tier: str | int) -> tuple[list[int], list[float]]:
    """The true error of the best point, every few iterations and at the end."""
    seen: list[fe.Result] = []
    stride = 20 if method == "ellipsoid" else 1
    last = problem.solve(
        method, tier, callback=lambda now: seen.append(now) if now.nit % stride == 0 else None
    )
    seen.append(last)
    return [step.nit for step in seen], [float(problem.true_error(step.x)) for step in seen]


def plot(path: Path) -> None:
    """Draw true error against iteration. A dotted line marks the floor of a tier that gave up."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 7.5), layout="constrained")
    panels = figure.subplots(len(METHODS), len(PROBLEMS), sharey=True).flat
    for axes, (method, problem) in zip(panels, itertools.product(METHODS, PROBLEMS), strict=True):
        for index, tier in enumerate(TIERS):
            iterations, errors = error_curve(problem, method, tier)
            style = {"color": f"C{index}", "zorder": 9 - index, "linewidth": 2}
            if tier == "auto":
                style = {"color": "black", "linestyle": "--", "zorder": 10, "linewidth": 1}
            label = f"{tier} bits" if isinstance(tier, int) else tier
            axes.semilogy(iterations, errors, label=label, **style)
            if errors[-1] > float(TOL):
                axes.axhline(errors[-1], color=style["color"], linestyle=":")
                axes.plot(iterations[-1], errors[-1], "o", color=style["color"], zorder=11)
        axes.set(title=f"{method} method\n{problem.name} minimum, n = {N}", xlabel="iteration")
    for axes in figure.axes[:: len(PROBLEMS)]:
        axes.set_ylabel("true error of the best point")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=100)


def main() -> None:
    """Print the comparison, and draw it if asked."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw error against iteration")
    path = parser.parse_args().plot
    if path and not importlib.util.find_spec("matplotlib"):
        parser.error("--plot needs matplotlib: run `pip install matplotlib`")
    if path and not path.parent.is_dir():
        parser.error(f"the folder {path.parent} does not exist")
    for method in METHODS:
        print_solves(method)
    print_rounding_example()
    if path:
        plot(path)


if __name__ == "__main__":
    main()
