"""The section on integrity: the monitor's findings, each fault's time to alert, and the Stanford diagram."""

from collections.abc import Iterator

import numpy as np

from ringnav.report.document import Html, chart, note, section, table, tag, tiles
from ringnav.report.finished_run import Results
from ringnav.report.sections.headline import time_text
from ringnav.report.series import length_axis, line, numbers
from ringnav.results.integrity_summary import Entry, seconds_text, time_to_alert_text
from ringnav.results.terminal_text import length_text
from ringnav.scoring.integrity import BOUND_SISAS, STANFORD_EDGES_M, Integrity

_MOST_ROWS = 100
_MARGIN_CELLS = 4


def integrity(results: Results) -> list[Html]:
    """A summary of an earlier release has none of this."""
    if not (figures := results.summary.get("integrity")):
        return []
    parts, scored = [_tiles(figures)], results.tally.scored
    if scored and scored.integrity.stanford.any():
        parts += _stanford(scored.integrity, results.summary["settings"].get("health_limit_m", 6.0))
    return [section("Integrity", *parts, *_findings(figures), *_faults(figures))]


def _tiles(figures: Entry) -> Html:
    counts = (f"{figures['alerts']:,}", "alerts"), (f"{len(figures['findings']):,}", "findings")
    if figures["worst_ratio"] is None:
        return tiles(*counts)
    return tiles(
        (f"{figures['misleading']:,}", f"misleading, of {figures['healthy_messages']:,} healthy messages"),
        (length_text(figures["worst_m"]), "worst healthy error"),
        (f"{figures['worst_ratio']:,.1f}", "worst error over SISA"),
        *counts,
    )


def _stanford(judged: Integrity, limit_m: float) -> list[Html]:
    """The error runs along x, as is usual, so what lies below the bound's line is beyond it."""
    filled = np.argwhere(judged.stanford)
    first = max(int(filled.min()) - _MARGIN_CELLS, 0)
    end = min(int(filled.max()) + 1 + 2 * _MARGIN_CELLS, len(judged.stanford))
    edges_m, counts = STANFORD_EDGES_M[first : end + 1], judged.stanford[first:end, first:end]
    powers = np.log10(np.where(counts > 0, counts, np.nan))
    decades = range(int(np.nanmax(powers)) + 1)
    heat = {
        "type": "heatmap",
        "x": numbers(edges_m),
        "y": numbers(edges_m),
        "z": [numbers(row, 3) for row in powers],
        "customdata": counts.tolist(),
        "hovertemplate": "error %{x:length}, SISA %{y:length}: %{customdata}<extra></extra>",
        "hoverongaps": False,
        "zmin": 0,
        "zmax": max(float(np.nanmax(powers)), 1),
        "colorscale": "Viridis",
        "colorbar": {"thickness": 10, "outlinewidth": 0, "title": {"text": "moments", "side": "right"}}
        | {"tickvals": list(decades), "ticktext": [f"{10**power:,}" for power in decades]},
    }
    ends_m = edges_m[[0, -1]]
    lines = [
        line("error = SISA", ends_m, ends_m, "--ink", width=1),
        line(f"error = {BOUND_SISAS} SISA", ends_m, ends_m / BOUND_SISAS, "--bad", width=1.5, dash="dash"),
    ]
    if limit_m < ends_m[1]:
        lines.append(line("health limit", [limit_m] * 2, ends_m, "--soft", width=1, dash="dot"))
    longest = f", for {seconds_text(judged.longest_s)} at the longest" if judged.beyond_bound else ""
    span = {"range": numbers(np.log10(ends_m))}
    return [
        chart(
            "Stanford diagram: each healthy satellite at each moment of the run",
            [heat, *(each | {"hoverinfo": "skip", "hovertemplate": None} for each in lines)],
            440,
            xaxis=length_axis("worst user's error") | span,
            yaxis=length_axis("SISA") | span,
            hovermode="closest",
            showlegend=True,
        ),
        note(
            f"To the right of the dashed line a message is beyond {BOUND_SISAS} SISA. That happened to"
            f" {judged.beyond_bound:,} of them{longest}. A message is misleading if it is still healthy and"
            f" beyond that bound after the time to alert, here {seconds_text(judged.limit_ns / 1e9)}."
        ),
    ]


def _findings(figures: Entry) -> Iterator[Html]:
    if findings := figures["findings"]:
        rows = ([time_text(each["time"]), each["fault"], each["text"]] for each in findings[:_MOST_ROWS])
        yield tag("h3", "What the monitor found")
        yield table(["GST", "fault", ""], rows, "words")
    if len(findings) > _MOST_ROWS:
        yield note(f"These are the first {_MOST_ROWS}. run.mcap has all.")


def _faults(figures: Entry) -> Iterator[Html]:
    if not (faults := figures["faults"]):
        return
    rows = (
        [
            *(time_text(fault["start"]), fault["label"], time_to_alert_text(fault), fault["misleading"]),
            *(seconds_text(fault[key]) for key in ("unhealthy_after_s", "found_after_s")),
        ]
        for fault in faults[:_MOST_ROWS]
    )
    yield tag("h3", "Time to alert")
    heads = ["GST", "injected fault", "time to alert", "misleading", "unhealthy after", "named after"]
    yield table(heads, rows, "words")
    yield note(
        "The time to alert runs from when a healthy message's error passes its bound. The last two columns"
        " count from the fault's start. Of faults that overlap, the latest is taken for the cause."
    )
