"""The study's plot: for each kind of fault, the worst error over SISA against the fault's size."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from ringnav.report.drawing import COLOURS, PLAIN_NUMBERS, figure_file
from ringnav.scoring.integrity import BOUND_SISAS
from ringnav.study.integrity.kinds import KINDS, Kind
from ringnav.study.integrity.tables import Row, is_detected

_MOST_COLUMNS = 5
_OUTCOMES = {
    "not detected": (COLOURS[0], "o"),
    "detected": (COLOURS[2], "s"),
    "with a misleading message": (COLOURS[1], "X"),
}


def _outcome(run: Row) -> str:
    return list(_OUTCOMES)[2 if run["misleading"] else int(is_detected(run))]


def draw_study(path: Path, runs: Sequence[Row]) -> None:
    """Of the kinds that have sizes. Without any of those, there is no plot."""
    named = {run["kind"] for run in runs}
    kinds = [kind for kind in KINDS.values() if kind.name in named and kind.sizes[0] < kind.sizes[1]]
    if not kinds:
        path.unlink(missing_ok=True)
        return
    columns = min(len(kinds), _MOST_COLUMNS)
    lines = math.ceil(len(kinds) / columns)
    with figure_file(path, max(1 + 2.8 * columns, 8), 1 + 2.3 * lines) as figure:
        grid = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
        for axes, kind in zip(grid, kinds, strict=False):
            _draw_kind(axes, kind, [run for run in runs if run["kind"] == kind.name and run["worst_ratio"]])
        for axes in grid[len(kinds) :]:
            axes.set_visible(False)
        figure.supylabel("worst healthy error over SISA", fontsize="medium")
        keys = [Line2D([], [], color=c, marker=m, linestyle="") for c, m in _OUTCOMES.values()]
        keys.append(Line2D([], [], color="grey", linestyle="--"))
        figure.legend(keys, [*_OUTCOMES, f"{BOUND_SISAS} SISA"], loc="outside upper center", ncols=len(keys))


def _draw_kind(axes: Axes, kind: Kind, runs: Sequence[Row]) -> None:
    title = kind.name if kind.observable else f"{kind.name}\n(no range shows it)"
    axes.set(title=title, xlabel=f"size ({kind.unit})", xscale="log", yscale="log")
    axes.set_xlim(kind.sizes[0] / 2, kind.sizes[1] * 2)
    axes.axhline(BOUND_SISAS, color="grey", linestyle="--", linewidth=1)
    for outcome, (colour, marker) in _OUTCOMES.items():
        own = [run for run in runs if _outcome(run) == outcome]
        axes.scatter([r["size"] for r in own], [r["worst_ratio"] for r in own], 16, colour, marker=marker)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(numticks=5))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(PLAIN_NUMBERS)
