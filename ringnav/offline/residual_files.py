"""What `residuals --out` writes: every residual as CSV, and plots against time and elevation."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from navcore.errors import RingnavError
from navcore.formats.files.dates import format_times
from navcore.formats.files.output import write_lines
from navcore.formats.files.table import text_cell
from navcore.formats.files.text import FilePath
from ringnav.offline.ranging.comparison import Residuals
from ringnav.report.drawing import COLOURS, figure_file

TABLE, AGAINST_TIME, AGAINST_ELEVATION = FILES = "residuals.csv", "time.png", "elevation.png"
_MARKERS = "os^Dv"
_MOST_DOTS = 20_000  # of one series


def write_residuals(out: FilePath, force: bool, found: Residuals, inputs: Sequence[str]) -> None:
    folder = Path(out)
    earlier = [path for name in FILES if (path := folder / name).exists()]
    if clash := [source for source in inputs if any(path.samefile(source) for path in earlier)]:
        raise RingnavError(f"{clash[0]} is an input and would be overwritten: choose another --out")
    if earlier and not force:
        raise RingnavError(f"{folder} already holds {earlier[0].name}: choose another --out, or add --force")
    write_lines(folder / TABLE, _lines(found))
    dates = np.datetime64("1980-01-06", "ns") + found.log.time_ns.astype("timedelta64[ns]")
    _plot(folder / AGAINST_TIME, found, dates, "time (GST)")
    if np.isfinite(found.elevation_deg).any():
        _plot(folder / AGAINST_ELEVATION, found, found.elevation_deg, "elevation (°)")
    else:
        (folder / AGAINST_ELEVATION).unlink(missing_ok=True)


def _lines(found: Residuals) -> Iterator[str]:
    log, names = found.log, list(map(text_cell, found.log.names))
    kinds = np.where(log.is_laser, "laser", np.where(log.is_two_way, "two-way", "one-way"))
    yield "time,receiver,transmitter,kind,residual_m,sigma_m,elevation_deg\n"
    columns = log.receiver, log.transmitter, kinds, found.residual_m, log.sigma_m, found.elevation_deg
    for time, receiver, transmitter, kind, residual_m, sigma_m, elevation_deg in zip(
        format_times(log.time_ns), *(column.tolist() for column in columns), strict=True
    ):
        elevation = "" if math.isnan(elevation_deg) else f"{elevation_deg:.2f}"
        ends = f"{names[receiver]},{names[transmitter]}"
        yield f"{time},{ends},{kind},{residual_m:.4f},{sigma_m:.4g},{elevation}\n"


def _plot(path: Path, found: Residuals, across: np.ndarray, label: str) -> None:
    """A series for each station, and one for all ranges between satellites."""
    log, shown = found.log, ~np.isnan(across)
    station = np.where(found.on_ground[log.transmitter], log.transmitter, -1)
    station = np.where(found.on_ground[log.receiver], log.receiver, station)
    # A few wild ranges would flatten the rest, so they are drawn on the edge.
    low_m, high_m = np.percentile(found.residual_m[shown], [1, 99])
    margin_m = max(high_m - low_m, 1e-4)
    drawn_m = found.residual_m.clip(low_m - margin_m, high_m + margin_m)
    with figure_file(path, 10, 5) as figure:
        axes, series = figure.subplots(), {}
        for k, end in enumerate(np.unique(station[shown]).tolist()):
            rows = np.flatnonzero(shown & (station == end))
            rows = rows[:: -(-len(rows) // _MOST_DOTS)]
            colour, marker = COLOURS[k % len(COLOURS)], _MARKERS[k // len(COLOURS) % len(_MARKERS)]
            line = axes.plot(across[rows], drawn_m[rows], marker, c=colour, ms=3 if len(rows) < 2000 else 1)[
                0
            ]
            series["between satellites" if end < 0 else log.names[end]] = line
        if across.dtype.kind == "M":
            axes.xaxis.set(
                major_locator=(ticks := AutoDateLocator()), major_formatter=ConciseDateFormatter(ticks)
            )
        beyond = int((drawn_m != found.residual_m)[shown].sum())
        title = f"{beyond} residuals lie beyond the plot, and are drawn on its edge" if beyond else ""
        axes.set(xlabel=label, ylabel="measured less modelled range (m)", title=title)
        if len(series) <= len(COLOURS) * len(_MARKERS):
            figure.legend(
                series.values(), series, loc="outside right upper", ncols=1 + len(series) // 20, markerscale=2
            )
