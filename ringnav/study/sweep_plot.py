"""A sweep's plot: the grid's first key along one axis, its second as series, and panels for the rest.

Numbers and durations lie on a true axis, and lines join them. Other cases are listed, and nothing joins
them. An error counts healthy messages alone, so its availability is always drawn next to it.
"""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from navcore import gst
from navcore.constants import Floats
from navcore.errors import RingnavError
from ringnav.report import wording
from ringnav.report.drawing import COLOURS, figure_file
from ringnav.study.grid import CASE, Study
from ringnav.study.means import Means, shown_scale

_MOST_PANELS = 24
_MARKERS = "osD^vP*"
_PANEL_IN, _LABEL_CHARACTERS = 4.4, 30
_CHARACTER_IN, _LINE_IN = 0.085, 0.18


def draw_sweep(path: Path, study: Study, means: Means, also: Sequence[str] = ()) -> None:
    across, *others = study.cells[0].values
    panels: dict[tuple[object, ...], dict[tuple[object, ...], list[int]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for k, cell in enumerate(study.cells):
        values = tuple(cell.values.values())
        panels[values[2:]][values[1:2]].append(k)
    shown = [list(series.values()) for series in panels.values()][:_MOST_PANELS]
    cases = [study.cells[k] for k in shown[0][0]]
    places = _places([cell.given[across] for cell in cases])
    # A true axis has the unit in its title.
    labels = [cell.word(across, with_unit=places is None) for cell in cases]
    title = (
        ""
        if across == CASE
        else str(wording.setting(across))
        if places is not None
        else wording.setting(across).name
    )
    figures = [study.plot, *filter(None, [study.availability])]

    if places is None:
        labels = [textwrap.fill(label, _LABEL_CHARACTERS, max_lines=4, placeholder=" …") for label in labels]
        row_in = max(
            _LINE_IN * (1.6 + max(label.count("\n") for label in labels)), 0.11 * len(shown[0]) + 0.1
        )
        longest = max(len(line) for label in labels for line in label.split("\n"))
        columns, width_in = 1, 0.8 + _CHARACTER_IN * longest + _PANEL_IN * (1 + 0.5 * (len(figures) - 1))
        height_in = len(shown) * (0.9 + max(row_in * len(labels), 1.2))
    else:
        columns = min(len(shown), 3)
        width_in = 1.6 + _PANEL_IN * columns
        height_in = math.ceil(len(shown) / columns) * (3.4 + 1.4 * (len(figures) - 1))
    names = [textwrap.fill(study.cells[cells[0]].words(others[:1]), 60) for cells in shown[0]]
    legend_columns = max(1, int(width_in / (0.8 + _CHARACTER_IN * min(max(20, *map(len, names)), 60))))
    height_in += 0.6 + 0.25 * sum(1 + name.count("\n") for name in names) / legend_columns

    with figure_file(path, width_in, min(height_in, 200), also) as figure:
        grid = _grid(figure, len(shown), columns, len(figures), listed=places is None)
        lacking = False
        for row, series in zip(grid, shown, strict=True):
            row[0].set_title(textwrap.fill(study.cells[series[0][0]].words(others[1:]), 50))
            for axes, name in zip(row, figures, strict=True):
                _set_values(axes.xaxis if places is None else axes.yaxis, name, means[name])
                _set_cases(axes, places, labels, first=axes is row[0], last=axes is row[-1], title=title)
                for number, cells in enumerate(series):
                    lacking |= _draw_series(axes, number, len(series), places, name, means, cells)
        handles = {name: Line2D([], [], **_style(k), linestyle="") for k, name in enumerate(names) if name}
        if lacking:
            word = "no fix" if study.availability == "fix_availability" else "no healthy message"
            word = word if study.availability and study.plot.endswith("_m") else "no value"
            handles[word] = Line2D([], [], color="#555555", marker="x", linestyle="")
        if handles:
            figure.legend(handles.values(), handles, loc="outside lower center", ncols=legend_columns)
        part = f" (the first {len(shown)} of {len(panels)} panels)" if len(shown) < len(panels) else ""
        seeds = len(study.seeds)
        heading = f"Mean of {seeds} seeds, with its 95 % confidence interval" if seeds > 1 else "One seed"
        figure.suptitle(heading + part, fontsize="medium")


def _places(values: Sequence[object]) -> Floats | None:
    """Where the cases lie on an axis, if they are all numbers or all durations."""
    if len(values) > 1 and all(type(value) in (int, float) for value in values):
        return np.array(values, float)
    try:
        places = np.array([gst.parse_duration(str(value)) for value in values], float)
    except RingnavError:
        return None
    return places if len(set(places)) == len(places) > 1 else None


def _grid(figure: Figure, panels: int, columns: int, figures: int, listed: bool) -> list[list[Axes]]:
    """For each panel, the axes of the plotted figure and then those of its availability."""
    rows, shares = math.ceil(panels / columns), [2.2, 1][:figures]
    if listed:
        return figure.subplots(rows, figures, squeeze=False, width_ratios=shares).tolist()
    grid = figure.add_gridspec(rows * figures, columns, height_ratios=shares * rows)
    return [
        [figure.add_subplot(grid[k // columns * figures + part, k % columns]) for part in range(figures)]
        for k in range(panels)
    ]


def _set_values(axis: Axis, name: str, table: Floats) -> None:
    """The same range in every panel, with room for the markers at both ends."""
    scale, quantity = shown_scale(name, table[:, 0])
    known = scale * table[np.isfinite(table)]
    centres = scale * table[np.isfinite(table[:, 0]), 0]
    low, high = 0.0, 1.12 * known.max(initial=0) or 1
    logarithmic = not wording.is_share(name) and len(centres) > 0 and 0 < 10 * centres.min() < centres.max()
    if wording.is_share(name):
        room = 0.08 * max(100 - known.min(initial=100), 1)
        low, high = min(known.min(initial=100), 99) - room, 100 + room
    elif logarithmic:
        low, high = max(known[known > 0].min(), centres.min() / 10), known.max()
        room = (high / low) ** 0.06
        low, high = low / room, high * room**2
    elif not known.all():
        low = -0.04 * high
    along = axis.axis_name  # type: ignore[attr-defined]
    axis.axes.set(**{f"{along}scale": "log" if logarithmic else "linear", f"{along}lim": (low, high)})
    axis.set_label_text(textwrap.fill(str(quantity), 18 if wording.is_share(name) and along == "y" else 40))
    if logarithmic:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,), numticks=10))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    axis.set_major_formatter(FuncFormatter(lambda value, _: wording.value_text(round(float(value), 9))))


def _set_cases(
    axes: Axes, places: Floats | None, labels: Sequence[str], first: bool, last: bool, title: str
) -> None:
    if places is None:
        axes.set_yticks(range(len(labels)), labels if first else [""] * len(labels))
        axes.set(ylim=(len(labels) - 0.5, -0.5), ylabel=textwrap.fill(title, 24) if first else "")
        axes.set_yticks(np.arange(len(labels) - 1) + 0.5, minor=True)
        axes.tick_params(axis="y", which="both", length=0)
        axes.grid(False, axis="y")
        axes.grid(True, axis="y", which="minor")
        return
    least = places[places > 0].min(initial=np.inf)
    if places.min() >= 0 and places.max() >= 10 * least:
        linear_part = {} if places.min() else {"linthresh": least, "linscale": 0.5}
        axes.set_xscale("symlog" if linear_part else "log", **linear_part)
    scale = axes.xaxis.get_transform()
    spots = scale.transform(places)
    room = 0.07 * np.ptp(spots)
    axes.set_xlim(*scale.inverted().transform(np.array([spots.min() - room, spots.max() + room])))
    # Each value is labelled, unless its label would run into the one before.
    ticks, free_in = [], -np.inf
    for k in np.argsort(places).tolist():
        at_in = (spots[k] - spots.min()) / np.ptp(spots) * 0.8 * _PANEL_IN
        half_in = _CHARACTER_IN * (len(labels[k]) + 1) / 2
        if at_in - half_in >= free_in:
            ticks.append(k)
            free_in = at_in + half_in
    axes.set_xticks(places[ticks], [labels[k] * last for k in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel(title * last)


def _style(number: int) -> dict[str, Any]:
    """Open markers let series that coincide, as at full availability, show through each other."""
    marker = _MARKERS[(number + number // len(COLOURS)) % len(_MARKERS)]
    return {"color": COLOURS[number % len(COLOURS)], "marker": marker, "markersize": 6, "fillstyle": "none"}


def _draw_series(
    axes: Axes, number: int, count: int, places: Floats | None, name: str, means: Means, cells: list[int]
) -> bool:
    """Returns whether a case has no value. Its mark stands at the far end of the axis."""
    mean, low, high = shown_scale(name, means[name][:, 0])[0] * means[name][cells].T
    style, lacking = _style(number), np.isnan(mean)
    cross = {"color": style["color"], "marker": "x", "linestyle": ""}
    if places is None:
        # Series stand a little apart, so that their intervals do not hide each other.
        y = np.arange(len(cells)) + (number - (count - 1) / 2) * min(0.2, 0.8 / count)
        axes.plot(mean, y, linestyle="", **style)
        axes.hlines(y, low, high, color=style["color"], linewidth=2, alpha=0.5)
        axes.plot(np.full(lacking.sum(), 0.975), y[lacking], transform=axes.get_yaxis_transform(), **cross)
    else:
        order, top = np.argsort(places), 0.96 - 0.04 * (number % 8)
        axes.plot(places[order], mean[order], linewidth=1.2, **style)
        axes.vlines(places, low, high, color=style["color"], linewidth=2, alpha=0.5)
        axes.plot(places[lacking], np.full(lacking.sum(), top), transform=axes.get_xaxis_transform(), **cross)
    return bool(lacking.any())
