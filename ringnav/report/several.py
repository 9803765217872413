"""Several runs side by side."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from navcore.constants import Floats
from ringnav.report.document import Html, chart, note, section, side_by_side, table, tag, write_page
from ringnav.report.finished_run import Results
from ringnav.report.sections.accuracy import BASELINES, SPARED, baseline_curve, flagged_curve
from ringnav.report.sections.headline import CLOCK_FIGURES, FIGURE_HEADS, figure_cells, time_text
from ringnav.report.sections.self_checks import promised_curves, residual_curves
from ringnav.report.series import (
    COMPONENTS,
    Trace,
    colour,
    length_axis,
    line,
    numbers,
    shading,
    time_unit,
)
from ringnav.results.outage_figures import MOST_SCORED
from ringnav.results.terminal_text import COLUMNS, length_text, percent_text

Curve = tuple[str, Floats, Floats]
_COMPARABLE_AVAILABILITY = 0.01
_MOST_LISTED = 50


@dataclass(frozen=True)
class Comparison:
    """Each run's time counts from its own start."""

    runs: Sequence[Results]

    @cached_property
    def labels(self) -> list[str]:
        """The shortest kind of name that tells the runs apart."""
        for labels in (
            [run.name if run.method in run.name else f"{run.name} ({run.method})" for run in self.runs],
            [str(run.folder) for run in self.runs],
        ):
            if len(set(labels)) == len(labels):
                break
        return labels

    @cached_property
    def unit(self) -> tuple[int, str]:
        return time_unit(max(run.span_ns for run in self.runs))

    def each(self) -> Iterator[tuple[int, Results, Floats]]:
        """Each run's number, the run, and the times of its points."""
        return ((k, run, run.bins.x(self.unit[0])) for k, run in enumerate(self.runs))

    @cached_property
    def outage_spans(self) -> list[tuple[float, float]]:
        return sorted({span for run in self.runs for span in run.outage_spans(self.unit[0])})

    def errors(self) -> dict[int, Curve]:
        """SiSRE_orb of each run that has truth, by its number."""
        return {
            k: (self.labels[k], x, run.tally.scored.curves.over_time.rms("orbit"))
            for k, run, x in self.each()
            if run.tally.scored
        }

    def flagged(self) -> dict[int, Curve]:
        """What fills the gaps in `errors`."""
        return {
            k: (f"{self.labels[k]}, unhealthy", x, flagged_m)
            for k, run, x in self.each()
            if run.tally.scored and (flagged_m := flagged_curve(run.tally.scored)) is not None
        }

    def baselines(self, name: str) -> dict[int | None, Curve]:
        """One of `BASELINES`, by each run in which it differs, or under None if all share it."""
        label, curves = BASELINES[name][0], dict[int | None, Curve]()
        for k, run, x in self.each():
            if run.tally.scored and (values_m := baseline_curve(run.tally.scored, name)) is not None:
                if any(np.array_equal(values_m, other, equal_nan=True) for _, _, other in curves.values()):
                    continue
                curves[k] = f"{label} ({self.labels[k]})", x, values_m
        return {None: (label, *curves.popitem()[1][1:])} if len(curves) == 1 else curves

    def line(self, k: int, x: Floats, y: Floats, unit: str = " m") -> Trace:
        return line(self.labels[k], x, y, colour(k), unit, dash=("solid", "longdash", "dashdot")[k // 6 % 3])

    def over_time(self, title: str, data: list[Trace], axis: dict[str, Any], height: int = 300) -> Html:
        time_axis = {"title": f"{self.unit[1]} from the start", "hoverformat": ".2f"}
        shapes = shading(self.outage_spans)
        return chart(title, data, height, xaxis=time_axis, yaxis=axis, shapes=shapes, showlegend=True)


def write_comparison(path: Path, runs: Sequence[Results]) -> None:
    comparison = Comparison(runs)
    sections = [
        _verdict(comparison),
        *_accuracy(comparison),
        _self_checks(comparison),
        *_outages(comparison),
        _differences(comparison),
    ]
    write_page(path, f"ringnav: {len(runs)} runs compared", " · ".join(comparison.labels), sections)


def _verdict(comparison: Comparison) -> Html:
    pairs = list(zip(comparison.labels, (run.summary for run in comparison.runs), strict=True))
    scored = [(label, summary) for label, summary in pairs if summary["sisre_orb_m"] is not None]
    lead, notes = "No run has a score, so only their residuals and health are compared.", []
    if scored:
        # A run that falls silent when it is lost would otherwise win by what it leaves out.
        least = max(summary["availability"] for _, summary in scored) - _COMPARABLE_AVAILABILITY
        rivals = [pair for pair in scored if pair[1]["availability"] >= least]
        label, best = min(rivals, key=lambda pair: pair[1]["sisre_orb_m"])
        lead = (
            f"{label} did best, with {length_text(best['sisre_orb_m'])} SiSRE_orb,"
            f" {percent_text(best['availability'])} of the time."
        )
        if len(rivals) < len(scored):
            notes.append("An error counts only healthy messages, so availability is compared first.")
        if len({(summary["scored_from"], summary["scored_to"]) for _, summary in scored}) > 1:
            notes.append("The runs are scored over different times, so their figures are not like for like.")
    rows = (
        [label, *figure_cells(s), percent_text(s["within_3_sisa"]), length_text(s["residual_rms_m"])]
        for label, s in pairs
    )
    heads = ["", *FIGURE_HEADS, "within 3 SISA", "residuals"]
    tables = [table(heads, rows)]
    if whole := [(label, s) for label, s in pairs if s.get("sisre_m") is not None]:
        cells = ([label, *(length_text(s[key]) for key in CLOCK_FIGURES.values())] for label, s in whole)
        tables.append(table(["", *CLOCK_FIGURES], cells))
    return section("Verdict", tag("p", lead, css="lead"), *tables, *map(note, notes))


def _accuracy(comparison: Comparison) -> list[Html]:
    if not (own := comparison.errors()):
        return []
    data = [comparison.line(k, x, y) for k, (_, x, y) in own.items()]
    data += (line(*curve, colour(k), dash="dot", width=1.2) for k, curve in comparison.flagged().items())
    for name, (_, dash) in BASELINES.items():
        for run, curve in comparison.baselines(name).items():
            data.append(line(*curve, "--soft" if run is None else colour(run), dash=dash))
    by_component, by_satellite = [], []
    for k in own:
        summary = comparison.runs[k].summary
        marker = {"color": colour(k), "size": 9, "symbol": k % 5}
        dots = {"name": comparison.labels[k], "mode": "markers", "marker": marker, "hovertemplate": "%{y} m"}
        values_m = numbers(summary[key] for key in COLUMNS.values())
        by_component.append(dots | {"x": [*COMPONENTS, "SiSRE_orb"], "y": values_m})
        values_m = numbers(figures["sisre_orb_m"] for figures in summary["by_satellite"].values())
        by_satellite.append(dots | {"x": list(summary["by_satellite"]), "y": values_m})
    return [
        section(
            "Error over time",
            comparison.over_time("", data, length_axis("SiSRE_orb"), 420),
            note(f"RMS over all satellites. {SPARED}"),
        ),
        section(
            "Over the scored span",
            side_by_side(
                chart("By component", by_component, yaxis=length_axis("RMS error"), showlegend=True),
                chart("By satellite", by_satellite, yaxis=length_axis("SiSRE_orb"), showlegend=True),
            ),
        ),
    ]


def _self_checks(comparison: Comparison) -> Html:
    panels: list[tuple[str, str, dict[str, Any], list[Trace]]] = [
        ("SISA of the healthy messages", " m", length_axis("RMS"), []),
        ("Messages that are healthy", " %", {"range": [-3, 103], "ticksuffix": " %"}, []),
        ("Residuals", " m", length_axis("RMS"), []),
        ("Normalised residuals", "", {"title": "RMS of residual / σ", "rangemode": "tozero"}, []),
    ]
    for k, run, x in comparison.each():
        curves = *promised_curves(run), *residual_curves(run)
        for (_, unit, _, data), y in zip(panels, curves, strict=True):
            data.append(comparison.line(k, x, y, unit))
    charts = (comparison.over_time(title, data, axis) for title, _, axis, data in panels)
    return section("Health, stated accuracy and residuals", side_by_side(*charts))


def _outages(comparison: Comparison) -> list[Html]:
    rows = [
        [
            label,
            outage["label"],
            time_text(outage["start"]),
            *(length_text(outage.get(key, {}).get("sisre_orb_m")) for key in ("before", "during", "after")),
            percent_text(outage.get("during", {}).get("availability")),
        ]
        for label, run in zip(comparison.labels, comparison.runs, strict=True)
        for outage in run.summary["outages"]
        if "during" in outage or len(run.summary["outages"]) <= MOST_SCORED
    ]
    heads = ["", "outage of", "from (GST)", "the hour before", "during", "after", "available during"]
    left = sum(len(run.summary["outages"]) for run in comparison.runs) - len(rows)
    rest = note(f"{left} shorter outages are in summary.json alone.") if left else ""
    return [section("SiSRE_orb around outages", table(heads, rows), rest)] if rows else []


def _flat(entries: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in entries.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, list) and len(value) > _MOST_LISTED:
            yield f"{prefix}{key}", f"{len(value)} entries, with CRC {zlib.crc32(repr(value).encode()):08x}"
        elif isinstance(value, list):
            yield from _flat(dict(enumerate(value, 1)), f"{prefix}{key}.")  # type: ignore[arg-type]
        else:
            yield f"{prefix}{key}", "-" if value is None else str(value)


def _differences(comparison: Comparison) -> Html:
    facts = []
    for run in comparison.runs:
        summary = run.summary
        entries = {key: summary[key] for key in ("ringnav", "command", "start", "end")} | summary["settings"]
        entries |= {key: len(summary[key]) for key in ("satellites", "stations")}
        scenario = {key: value for key, value in summary.get("scenario", {}).items() if key != "estimator"}
        facts.append(dict(_flat(entries | {"scenario": scenario, "inputs": summary.get("inputs", {})})))
    keys = dict.fromkeys(key for entries in facts for key in entries)
    rows = [[key, *(entries.get(key, "-") for entries in facts)] for key in keys]
    always = ("ringnav", "start", "end", "method", "scenario.name", "scenario.seed")
    return section(
        "What differs",
        table(["", *comparison.labels], (row for row in rows if row[0] in always or len(set(row[1:])) > 1)),
        note("Each run's own report has all that is needed to repeat it."),
    )
