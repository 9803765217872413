"""The section that shows each satellite's clock error."""

import numpy as np

from ringnav.report.document import Html, chart, note, section
from ringnav.report.finished_run import Results
from ringnav.report.series import colour, length_bars, length_unit, line, time_hover
from ringnav.results.pooling import furthest

_MOST_LINES = 36
_MOST_POINTS = 8000


def clocks_by_satellite(results: Results) -> list[Html]:
    scored = results.tally.scored
    if scored is None or np.isnan(scored.curves.clock_peaks_m).all():
        return []
    names = list(scored.satellites)
    peaks_m = scored.curves.clock_peaks_m
    largest_m = np.nan_to_num(np.fmax.reduce(np.abs(peaks_m)))
    shown = np.sort(np.argsort(-largest_m, kind="stable")[:_MOST_LINES]).tolist()
    merged = -(-len(peaks_m) * len(shown) // _MOST_POINTS)
    peaks_m = furthest(peaks_m, np.arange(0, len(peaks_m), merged))
    scale, unit = length_unit(largest_m)
    hover = {"hovertemplate": f"{time_hover(results.span_ns)}: %{{y:.3~r}} {unit}"}
    lines = [
        line(names[k], results.x[::merged], scale * peaks_m[:, k], colour(k), width=1) | hover for k in shown
    ]
    totals_m = np.array([results.summary["by_satellite"][name].get("clock_m") for name in names], float)
    bars, bar_unit = length_bars(names, totals_m)
    some = f" These are the {len(shown)} satellites with the largest errors." * (len(shown) < len(names))
    return [
        section(
            "Clocks by satellite",
            chart(
                "Clock error of the healthy messages, at its largest in each stretch of time",
                lines,
                400,
                yaxis={"title": f"clock error ({unit})"},
                hovermode="closest",
                **results.over_time(),
            ),
            chart("RMS over the scored span", [bars], 240, yaxis={"title": f"clock error ({bar_unit})"}),
            note(
                "Each is the message's clock less the true one, about the mean of all that are within"
                " 4.17 SISA. Double-click a name to see that satellite alone." + some
            ),
        )
    ]
