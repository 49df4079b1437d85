"""Compare the precision tiers, on a function of yours or on three whose minimum is known to be 0.

A tier that cannot give the gap that is asked for must say so, with a bound that still holds.
"""

import argparse
import importlib.util
import itertools
import math
import sys
import textwrap
import time
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

import gmpy2
import numpy as np

import fastellipsoid as fe
from fastellipsoid._core.numbers import brief, log10
from fastellipsoid._core.table import proved_digits

TIERS = "float64", "dd", "qd", 384, "auto"
METHODS = "ellipsoid", "level"
TOL, OWN_TOL = "1e-80", "1e-40"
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
        self.wide_matrix = np.frompyfunc(gmpy2.mpfr, 1, 1)(self.matrix)  # converted once

    def __call__(self, x: Any) -> tuple[Any, Any]:
        matrix = self.wide_matrix if x.dtype == object else self.matrix
        y = matrix @ (3 * np.asarray(x) - self.z)
        sharp, smooth = y[: self.kinks], y[self.kinks :]
        slopes = np.concatenate([np.sign(sharp) + 0 * sharp, 2 * smooth])
        return abs(sharp).sum() + (smooth * smooth).sum(), 3 * (slopes @ matrix)

    def true_error(self, x: Any) -> Any:
        """The value at x, free of the solver's rounding."""
        with gmpy2.context(precision=JUDGE_BITS):
            return self(np.array([gmpy2.mpfr(entry) for entry in x]))[0]

    def solve(self, method: str, precision: str | int, **options: Any) -> fe.Result:
        """Minimise from the origin."""
        options = {"method": method, "precision": precision, "tol": TOL} | options
        return fe.minimize(self, np.zeros(N), 3, **options)


PROBLEMS = Planted("sharp", N), Planted("smooth", 0), Planted("mixed", N // 2)


def print_solves(method: str, tiers: Sequence[str | int] = TIERS, tol: str = TOL) -> None:
    """A row for each problem and tier."""
    print(f"The {method} method")
    row = "{:<8}{:<11}{:<17}{:>11}{:>12}{:>12}{:>9}  {}".format
    heads = "problem", "precision", "status", "true error", "proved gap", "iterations", "seconds"
    print(row(*heads, "matrix at the end"))
    for problem in PROBLEMS:
        for tier in tiers:
            if problem is PROBLEMS[0]:
                problem.solve(method, tier, tol=tol, max_iter=100)  # loads the tier
            began = time.perf_counter()
            result = problem.solve(method, tier, tol=tol)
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


def error_curve(
    problem: Planted, method: str, tier: str | int, tol: str = TOL
) -> tuple[list[int], list[float]]:
    """The true error of the best point, every few iterations and at the end."""
    seen: list[fe.Result] = []
    stride = 20 if method == "ellipsoid" else 1

    def keep(now: fe.Result) -> None:
        if now.nit % stride == 0:
            seen.append(now)

    seen.append(problem.solve(method, tier, tol=tol, callback=keep))
    return [step.nit for step in seen], [float(problem.true_error(step.x)) for step in seen]


def line_style(index: int, tier: str | int) -> dict[str, Any]:
    """The narrow tiers lie on top, since they end first."""
    if tier == "auto":
        return {"label": tier, "color": "black", "linestyle": "--", "zorder": 10, "linewidth": 1}
    label = f"{tier} bits" if isinstance(tier, int) else tier
    return {"label": label, "color": f"C{index}", "zorder": 9 - index, "linewidth": 2}


def plot(
    path: Path, methods: Sequence[str] = METHODS, tiers: Sequence[str | int] = TIERS, tol: str = TOL
) -> None:
    """Draw true error against iteration. A dotted line marks the floor of a tier that gave up."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 3.75 * len(methods)), layout="constrained")
    panels = figure.subplots(len(methods), len(PROBLEMS), sharey=True).flat
    for axes, (method, problem) in zip(panels, itertools.product(methods, PROBLEMS), strict=True):
        for index, tier in enumerate(tiers):
            iterations, errors = error_curve(problem, method, tier, tol)
            style = line_style(index, tier)
            axes.semilogy(iterations, errors, **style)
            if errors[-1] > float(tol):
                axes.axhline(errors[-1], color=style["color"], linestyle=":")
                axes.plot(iterations[-1], errors[-1], "o", color=style["color"], zorder=11)
        axes.set(title=f"{method} method\n{problem.name} minimum, n = {N}", xlabel="iteration")
    for axes in figure.axes[:: len(PROBLEMS)]:
        axes.set_ylabel("true error of the best point")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=100)


def described(error: Exception) -> str:
    """Its message, after its kind unless it is one of the solver's."""
    return str(error) if isinstance(error, fe.OracleError) else f"{type(error).__name__}: {error}"


def load_function(reference: str) -> Any:
    """Import FILE.py, which may import its neighbours, and return its FUNCTION."""
    file, _, name = reference.rpartition(":")
    if not (file and name.isidentifier()):
        raise ValueError(f"give the function as FILE.py:FUNCTION, not as {reference!r}")
    path = Path(file)
    if not path.is_file():
        raise ValueError(f"the file {file} does not exist")
    sys.path.insert(0, str(path.resolve().parent))
    loader = SourceFileLoader(f"compared_{path.stem}", file)
    module = importlib.util.module_from_spec(importlib.util.spec_from_loader(loader.name, loader))
    sys.modules[loader.name] = module
    try:
        loader.exec_module(module)
    except Exception as error:
        raise ValueError(f"{file} cannot be imported: {described(error)}") from None
    known = {key: item for key, item in vars(module).items() if callable(item)}
    if name not in known and not isinstance(getattr(module, name, None), fe.Sum):
        raise ValueError(f"{file} has no function {name}; it has {', '.join(known) or 'none'}")
    return getattr(module, name)


def digits_of_x(result: fe.Result) -> str:
    """The fewest that are proved in any entry; below 1 in size, those after the point."""
    if result.x_error is None:
        return "-"
    worst = max(result.x_error / np.maximum(abs(result.x), 1))
    return "all" if worst == 0 else str(math.floor(-log10(min(worst, 1))))


def compare_own(
    fun: Any, x0: list[str], method: str, tiers: Sequence[str | int], tol: str, history: bool
) -> dict[str | int, fe.Result]:
    """Print a row for each tier, and below them why any fell short."""
    row = "{:<11}{:<17}{:>11}{:>13}{:>8}{:>9}  {}".format
    print(f"The {method} method, to a gap of {tol}")
    print(row("precision", "status", "proved gap", "digits of x", "calls", "seconds", "value"))
    results, notes = {}, []
    for tier in tiers:
        options = {"method": method, "precision": tier, "tol": tol, "history": history}
        options["xtol"] = None if method == "r-algorithm" else math.inf
        try:
            fe.minimize(fun, x0, **options, max_iter=2 * len(x0))  # loads the tier
            began = time.perf_counter()
            result = results[tier] = fe.minimize(fun, x0, **options)
        except Exception as error:  # the function's own too, such as one from a short x0
            print(row(tier, "refused", *"----?"))
            notes.append(f"{tier}: {described(error)}")
            continue
        seconds, value = f"{time.perf_counter() - began:.3f}", proved_digits(result.fun, result.gap)
        cells = brief(result.gap, 2), digits_of_x(result), result.nfev, seconds, value
        print(row(tier, result.status, *cells))
        if not result.success:
            notes.append(f"{tier}: {result.message}")
    print(*(textwrap.fill(note, 100, subsequent_indent="  ") for note in notes), "", sep="\n")
    return results


def plot_gaps(path: Path, results: dict[str, dict[str | int, fe.Result]]) -> None:
    """Draw the proved gap against calls, in a panel for each method."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1.5 + 5 * len(results), 4), layout="constrained")
    panels = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    for axes, (method, by_tier) in zip(panels, results.items(), strict=True):
        for index, (tier, result) in enumerate(by_tier.items()):
            # Exponents, since a gap may be below the range of float64.
            gaps = [log10(gap) if 0 < gap < math.inf else math.nan for gap in result.history.gap]
            axes.plot(result.history.nfev, gaps, marker=".", ms=3, **line_style(index, tier))
        axes.set(title=f"{method} method", xlabel="calls of the function")
    panels[0].set_ylabel("log₁₀ of the proved gap")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=100)


def listed(text: str) -> list[str]:
    """The entries of an option, which commas or spaces part."""
    return text.strip("[]()").replace(",", " ").split()


def arguments() -> tuple[argparse.ArgumentParser, argparse.Namespace]:
    """The command line, checked as far as it can be without the function."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("function", nargs="?", metavar="FILE.py:FUNCTION", help="a function for fe.minimize")
    add("--x0", type=listed, metavar="0,0", help="where to start; needed with a function")
    add("--tol", help=f"the gap to ask for; {OWN_TOL} with a function, and {TOL} without")
    add("--tiers", type=listed, metavar=",".join(map(str, TIERS)), help="a number means bits")
    add("--methods", type=listed, metavar="level,ellipsoid", help="with a function, only level")
    add("--plot", type=Path, metavar="FILE", help="draw how the gap or the error falls")
    words = iter(sys.argv[1:])  # argparse would take -1,2 for an option
    given = parser.parse_args([f"--x0={next(words, '')}" if w == "--x0" else w for w in words])
    if bool(given.function) != bool(given.x0):
        parser.error("FILE.py:FUNCTION and --x0 go together, as in fit.py:misfit --x0 0,0")
    if given.plot and not importlib.util.find_spec("matplotlib"):
        parser.error("--plot needs matplotlib: run `pip install matplotlib`")
    if given.plot and not given.plot.parent.is_dir():
        parser.error(f"the folder {given.plot.parent} does not exist")
    if given.plot:
        from matplotlib.backend_bases import FigureCanvasBase

        kinds = FigureCanvasBase.get_supported_filetypes()
        if given.plot.suffix[1:].lower() not in ["", *kinds]:
            parser.error(f"--plot needs a name that ends in one of {', '.join(kinds)}")
    given.tiers = [int(tier) if tier.isdigit() else tier for tier in given.tiers or ()] or TIERS
    given.methods = given.methods or (["level"] if given.function else METHODS)
    given.tol = given.tol or (OWN_TOL if given.function else TOL)
    return parser, given


def main() -> None:
    """Print the comparison, and draw it if asked."""
    parser, given = arguments()
    tiers, methods, tol, path = given.tiers, given.methods, given.tol, given.plot
    try:
        for method, tier in itertools.product(methods, tiers):  # lets fe judge the options
            fe.find_feasible(
                [], given.x0 or [0], method=method, precision=tier, tol=tol, max_iter=0
            )
        fun = given.function and load_function(given.function)
    except ValueError as error:
        parser.error(str(error))
    if given.function:
        results = {
            each: compare_own(fun, given.x0, each, tiers, tol, bool(path)) for each in methods
        }
        if not any(results.values()):
            sys.exit(
                "No tier could use the function. Does it take x alone, with the entries of --x0?"
            )
        if path:
            plot_gaps(path, results)
        return
    for method in methods:
        print_solves(method, tiers, tol)
    print_rounding_example()
    if path:
        plot(path, methods, tiers, tol)


if __name__ == "__main__":
    main()
