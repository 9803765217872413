"""The pictures of `study paper`, drawn from the content of paper.json."""

import math
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from ringnav.report.drawing import COLOURS, PLAIN_NUMBERS, figure_file
from ringnav.report.paper_tables import TITLES, panel_texts

PLOTS = ("tables.png", *(f"figure{number}.png" for number in TITLES))

_LINES = {
    "radial": ("radial", COLOURS[0]),
    "along": ("along-track", COLOURS[1]),
    "cross": ("cross-track", COLOURS[2]),
    "total": ("total", "black"),
}
_UNITS = (("m", 1.0), ("cm", 0.01), ("mm", 0.001))


def draw_plots(folder: Path, result: dict[str, Any]) -> None:
    with figure_file(folder / PLOTS[0], 8, 6.5) as figure:
        _draw_tables(figure.subplots(), result["tables"])
        figure.legend(loc="outside lower center", ncols=3)
    for name, (number, title) in zip(PLOTS[1:], TITLES.items(), strict=True):
        with figure_file(folder / name, 10, 4.2) as figure:
            figure.suptitle(f"Figure {number}. {title}")
            for axes, panel in zip(figure.subplots(1, 2), (f"{number}a", f"{number}b"), strict=True):
                if result["curves"].get(panel, {}).get("minutes"):
                    points = [point for point in result["paper_points"] if point["figure"] == panel]
                    _draw_curve(axes, panel, result["curves"][panel], points)
            handles, labels = max(
                (axes.get_legend_handles_labels() for axes in figure.axes), key=lambda pair: len(pair[0])
            )
            figure.legend(handles, labels, loc="outside lower center", ncols=5)


def _draw_tables(axes: Axes, rows: list[dict[str, Any]]) -> None:
    places = range(len(rows))
    ours, best, worst, theirs = (
        [100 * (row[f"{prefix}sisre_orb_m"] or math.nan) for row in rows]
        for prefix in ("", "best_", "worst_", "paper_")
    )
    axes.hlines(places, best, worst, color=COLOURS[0], alpha=0.35, linewidth=4, label="best to worst arc")
    axes.plot(ours, places, "o", color=COLOURS[0], label="ringnav, mean over arcs")
    axes.plot(theirs, places, "D", color=COLOURS[1], fillstyle="none", label="the paper")
    labels = [f"{row['stations']} stations, errors: {row['errors']}, {row['arc_h']} h" for row in rows]
    axes.set(xscale="log", xlabel="SiSRE_orb inside the fitted arc (cm)", title="Tables 2 to 4")
    axes.set_yticks(places, labels)
    axes.invert_yaxis()
    axes.xaxis.set(major_formatter=PLAIN_NUMBERS, minor_formatter=NullFormatter())


def _draw_curve(axes: Axes, panel: str, curve: dict[str, Any], points: list[dict[str, Any]]) -> None:
    unit, unit_m = next((entry for entry in _UNITS if max(curve["total_m"]) >= entry[1]), _UNITS[-1])
    for component, (label, colour) in _LINES.items():
        sizes = [size_m / unit_m for size_m in curve[f"{component}_m"]]
        axes.plot(curve["minutes"], sizes, color=colour, label=label)
    for point in points:
        span = [point["low_m"] / unit_m, point["high_m"] / unit_m]
        label = "the paper's text" if point is points[0] else ""
        colour = _LINES[point["component"]][1]
        axes.plot([point["minutes"]] * 2, span, "D:", color=colour, fillstyle="none", label=label)

    title, across, up = panel_texts(panel)
    axes.set(title=title, xlabel=across, ylabel=f"{up} ({unit})")
    if points:
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter=PLAIN_NUMBERS, minor_formatter=NullFormatter())
    else:
        axes.set_ylim(bottom=0)
