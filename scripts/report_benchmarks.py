"""Turn a pytest-benchmark run into Markdown tables and a plot.

    pytest benchmarks/test_tiers.py --benchmark-json run.json
    python scripts/report_benchmarks.py run.json --plot run.png

Each benchmark group becomes a table. Its columns are the sizes, where the benchmarks have a
parameter `n`, and each time is followed by its ratio to the fastest of that column.
"""

import argparse
import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Any, TypeAlias

from fastellipsoid._core.errors import require

Series: TypeAlias = dict[int | None, float]  # seconds, by size
Group: TypeAlias = dict[str, Series]  # by the row's label

UNITS = (1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")
PLOT_COLUMNS = 4


def read_groups(benchmarks: list[dict[str, Any]], statistic: str) -> dict[str, Group]:
    """Sort a run's times by group, row and size. A benchmark without a group joins its file's."""
    members = defaultdict(list)
    for benchmark in benchmarks:
        members[benchmark["group"] or benchmark["fullname"].partition("::")[0]].append(benchmark)
    return {title: _rows(group, statistic) for title, group in members.items()}


def _rows(benchmarks: list[dict[str, Any]], statistic: str) -> Group:
    settings = [dict(benchmark["params"] or {}) for benchmark in benchmarks]
    sizes = [params.pop("n") if isinstance(params.get("n"), int) else None for params in settings]
    rows: Group = defaultdict(dict)
    for benchmark, params, size in zip(benchmarks, settings, sizes, strict=True):
        name = benchmark["name"].partition("[")[0].removeprefix("test_").replace("_", " ")
        varying = {
            key: value
            for key, value in params.items()
            if any(other.get(key, value) != value for other in settings)
        }
        details = [f"{key} = {value}" for key, value in varying.items()]
        if any(not _is_readable(value) for value in varying.values()):
            details = [benchmark["param"]]
        rows[", ".join([name, *details])][size] = benchmark["stats"][statistic]
    return rows


def _is_readable(value: Any) -> bool:
    return isinstance(value, int | float | str | None) and "UNSERIALIZABLE" not in str(value)


def three_digits(value: float) -> str:
    """A positive number to three significant digits, without an exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.{max(0, 2 - math.floor(math.log10(rounded)))}f}"


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    size, name = next((unit for unit in UNITS if seconds >= unit[0]), UNITS[-1])
    return f"{three_digits(seconds / size)} {name}"


def table(title: str, rows: Group) -> str:
    """One group in Markdown."""
    sizes = sorted({size for series in rows.values() for size in series}, key=lambda n: n or 0)
    fastest = {size: min(series.get(size, math.inf) for series in rows.values()) for size in sizes}
    lines = [["", *("time" if size is None else f"n = {size:,}" for size in sizes)]]
    lines.append(["---", *["---:"] * len(sizes)])
    for label, series in rows.items():
        cells = {n: f"{duration(t)} ({three_digits(t / fastest[n])}×)" for n, t in series.items()}
        lines.append([label.replace("|", r"\|"), *(cells.get(size, "") for size in sizes)])
    return "\n".join([f"### {title}", "", *(f"| {' | '.join(line)} |" for line in lines)])


def plot(groups: dict[str, Group], path: Path) -> None:
    """Draw time against size for each group that has several sizes, and bars for the others."""
    columns = min(len(groups), PLOT_COLUMNS)
    rows = -(-len(groups) // columns)
    figures = require("matplotlib.figure", "plot", "--plot")
    figure = figures.Figure(figsize=(4.4 * columns, 4.2 * rows), layout="constrained")
    colours: dict[str, str] = {}  # a row keeps its colour from panel to panel
    for place, (title, group) in enumerate(groups.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.set_title(title, parse_math=False)
        if any(None in series for series in group.values()) or max(map(len, group.values())) == 1:
            _draw_bars(axes, group)
        else:
            _draw_curves(axes, group, colours)
    figure.savefig(path, dpi=100, bbox_inches="tight")


def _draw_curves(axes: Any, group: Group, colours: dict[str, str]) -> None:
    for label, series in group.items():
        colour = colours.setdefault(label, f"C{len(colours)}")
        axes.loglog(*zip(*sorted(series.items()), strict=True), "o-", color=colour, label=label)
    sizes = sorted({size for series in group.values() for size in series})
    axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="n", ylabel="seconds")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)


def _draw_bars(axes: Any, group: Group) -> None:
    bars = {
        label if size is None else f"{label}, n = {size:,}": seconds
        for label, series in group.items()
        for size, seconds in series.items()
    }
    axes.barh(list(bars), list(bars.values()), log=True)
    axes.invert_yaxis()
    axes.set_xlabel("seconds")
    axes.tick_params(axis="y", labelsize="x-small")


def main() -> None:
    """Print the tables of the runs named on the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("runs", nargs="+", type=Path, help="files from --benchmark-json")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw the times")
    parser.add_argument("--statistic", choices=("min", "median", "mean"), default="min")
    arguments = parser.parse_args()
    groups: dict[str, Group] = {}
    for path in arguments.runs:
        try:
            run = json.loads(path.read_text(encoding="utf-8"))
            groups |= read_groups(run["benchmarks"], arguments.statistic)
        except (OSError, ValueError, KeyError, TypeError) as error:
            parser.error(f"cannot read {path} as a --benchmark-json run: {error!r}")
    if not groups:
        parser.error("no benchmark was run")
    print("\n\n".join(table(title, rows) for title, rows in groups.items()))
    if arguments.plot:
        plot(groups, arguments.plot)


if __name__ == "__main__":
    main()
