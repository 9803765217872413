"""A sweep's plot: the grid's first key along x, its second as series, and panels for the rest."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from ringnav.report.drawing import COLOURS, PLAIN_NUMBERS, png
from ringnav.study.grid import EarthMetric, Study, describe

_MOST_PANELS = 24
_MARKERS = "osD^v"
_LEAST_AVAILABILITY = 0.99


def draw_sweep(path: Path, study: Study, means: Sequence[dict[str, Any]]) -> None:
    across, *others = study.cells[0].values
    places = list(dict.fromkeys(cell.values[across] for cell in study.cells))
    availability = "outage_availability" if study.plot.startswith("outage") else "availability"
    of_healthy = study.plot.endswith("_m") and study.plot not in get_args(EarthMetric)
    plotted, available = (
        [row for row in means if row["metric"] == name] for name in (study.plot, availability)
    )
    panels: dict[str, dict[str, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    for row, share in zip(plotted, available, strict=True):
        panel, series = (describe({key: row[key] for key in keys}) for keys in (others[1:], others[:1]))
        panels[panel][series].append(row | {"available": share["mean"]})

    shown = list(panels)[:_MOST_PANELS]
    columns = min(len(shown), 3)
    lines = math.ceil(len(shown) / columns)
    sizes = [row["mean"] for row in plotted if row["mean"] is not None]
    logarithmic = bool(sizes) and 0 < 10 * min(sizes) < max(sizes)
    with png(path, 2.5 + 4.5 * columns, 1.2 + 3.6 * lines) as figure:
        grid = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
        for axes, title in zip(grid, shown, strict=False):
            axes.set(title=textwrap.fill(title, 55), xlabel=across, yscale="log" if logarithmic else "linear")
            axes.set_xticks(range(len(places)), [textwrap.fill(str(place), 14) for place in places])
            axes.set_xlim(-0.5, len(places) - 0.5)
            for number, (label, rows) in enumerate(panels[title].items()):
                _draw_series(axes, number, len(panels[title]), label, rows, of_healthy)
        for axes in grid[len(shown) :]:
            axes.set_visible(False)
        for axes in grid[::columns]:
            axes.set_ylabel(study.plot)
        if logarithmic:
            grid[0].yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=PLAIN_NUMBERS)
            grid[0].yaxis.set_minor_formatter(NullFormatter())
        else:
            grid[0].set_ylim(bottom=0)
        if others:
            figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=columns + 1)
        part = f" (the first {len(shown)} of {len(panels)} panels)" if len(shown) < len(panels) else ""
        figure.suptitle(f"Mean of {len(study.seeds)} seeds, with its 95 % confidence interval{part}")


def _draw_series(
    axes: Axes, number: int, count: int, label: str, rows: Sequence[dict[str, Any]], of_healthy: bool
) -> None:
    mean, low, high = (np.array([row[key] for row in rows], float) for key in ("mean", "low_95", "high_95"))
    # Series stand a little apart, so that their intervals do not hide each other.
    x = np.arange(len(rows)) + (number - (count - 1) / 2) * min(0.08, 0.6 / count)
    colour, marker = COLOURS[number % len(COLOURS)], _MARKERS[number % len(_MARKERS)]
    axes.plot(x, mean, color=colour, marker=marker, linewidth=1, label=label)
    axes.vlines(x, low, high, color=colour, linewidth=2, alpha=0.6)
    # An error counts healthy messages alone, so a low one can hide a method that has given up.
    for place, row in zip(x, rows, strict=True):
        if of_healthy and row["mean"] is not None and row["available"] < _LEAST_AVAILABILITY:
            text = f"{math.floor(row['available'] * 100)} %\navailable"
            axes.annotate(text, (place, row["mean"]), (-7, 3), textcoords="offset points", ha="right", size=8)
