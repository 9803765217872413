"""Several runs side by side."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from navcore import gst
from ringnav.report.comparison import WITH_CLOCKS, Comparison, alike_in_time, leading_measure
from ringnav.report.differences import differences
from ringnav.report.document import Html, chart, note, section, side_by_side, table, tag, write_page
from ringnav.report.finished_run import Results
from ringnav.report.scored_file import ScoredFile, how_scored
from ringnav.report.sections.accuracy import BASELINES, UNHEALTHY_NOTE
from ringnav.report.sections.headline import CLOCK_HEADS, FIGURE_HEADS, clock_cells, figure_cells, time_text
from ringnav.report.sections.self_checks import residual_curves, stated_curves
from ringnav.report.series import Trace, colour, length_axis, line, numbers
from ringnav.results.outage_figures import MOST_SCORED
from ringnav.results.terminal_text import COLUMNS, length_text, percent_text

_COMPARABLE_AVAILABILITY = 0.01
_PERCENTILES = {"horizontal, 95 %": "horizontal_95_m", "vertical, 95 %": "vertical_95_m"}
_TIE = 0.02  # of the lesser error


def write_comparison(path: Path, runs: Sequence[Results]) -> None:
    comparison = Comparison(runs)
    sections = [
        _verdict(comparison),
        *_accuracy(comparison),
        _self_checks(comparison),
        *_outages(comparison),
    ]
    files = [run for run in runs if isinstance(run, ScoredFile)]
    if len(ours := [run for run in runs if not isinstance(run, ScoredFile)]) > 1:
        sections.append(differences(Comparison(ours)))
    sections += [how_scored(files)] if files else []
    write_page(path, f"ringnav: {len(runs)} runs compared", " · ".join(comparison.labels), sections)


def _ranking(comparison: Comparison) -> tuple[str, list[str]]:
    """Which run did best, by the error that its own report leads with, and what to bear in mind."""
    runs, labels = comparison.runs, comparison.labels
    measures = {
        k: leading_measure(run) for k, run in enumerate(runs) if run.summary["sisre_orb_m"] is not None
    }
    if not measures:
        return "No run has a score, so only their residuals and health are compared.", []
    errors_m = {k: runs[k].summary[measure.key] for k, measure in measures.items()}
    shares = {k: runs[k].summary["availability"] for k in measures}
    # A run that falls silent when it is lost would otherwise win by what it leaves out.
    served = {k: min(shares[k], _fix_availability(runs[k])) for k in measures}
    rivals = [k for k in measures if served[k] >= max(served.values()) - _COMPARABLE_AVAILABILITY]
    least_m = min(errors_m[k] for k in rivals)
    best = [k for k in rivals if errors_m[k] <= least_m * (1 + _TIE)]
    results = [
        f"{length_text(errors_m[k])} {measures[k].name}, {percent_text(shares[k])} of the time" for k in best
    ]
    notes = []
    if len(best) > 1:
        lead = (
            f"{' and '.join(labels[k] for k in best)} are tied, with {' and '.join(dict.fromkeys(results))}."
        )
        notes.append(f"Errors within {100 * _TIE:g} % of the least count as a tie.")
    elif sum("scored_from" in run.summary for run in runs) == 1:
        lead = f"Only {labels[best[0]]} has a truth to be scored against: {results[0]}."
    else:
        lead = f"{labels[best[0]]} did best, with {results[0]}."
    if len(rivals) < len(measures):
        notes.append("Errors count only healthy messages, so availability, also of a fix, is compared first.")
    if len(set(measures.values())) > 1:
        notes.append(
            "A run that estimates clocks is ranked by SiSRE, and one that does not by SiSRE_orb, which has no"
            " clock error in it. The table gives SiSRE_orb for all."
        )
    first, *others = (runs[k] for k in measures)
    if not all(
        alike_in_time(first, gst.instant(first.summary[end]), gst.instant(other.summary[end]))
        for other in others
        for end in ("scored_from", "scored_to")
    ):
        notes.append("The runs are scored over different times, so their figures are not like for like.")
    return lead, notes


def _fix_availability(run: Results) -> float:
    share = run.summary.get("fix_availability")
    return 1.0 if share is None else float(share)


def _verdict(comparison: Comparison) -> Html:
    pairs = list(zip(comparison.labels, (run.summary for run in comparison.runs), strict=True))
    lead, notes = _ranking(comparison)
    rows = (
        [label, *figure_cells(s), percent_text(s["within_3_sisa"]), length_text(s["residual_rms_m"])]
        for label, s in pairs
    )
    heads = ["", *FIGURE_HEADS, "within 3 SISA", "residuals"]
    tables = [table(heads, rows)]
    if with_clocks := [(label, s) for label, s in pairs if s.get("sisre_m") is not None]:
        cells = (
            [label, *clock_cells(s), *(length_text(s.get(key)) for key in _PERCENTILES.values())]
            for label, s in with_clocks
        )
        tables.insert(0, table(["", *CLOCK_HEADS, *_PERCENTILES], cells))
    return section("Verdict", tag("p", lead, css="lead"), *tables, *map(note, notes))


def _accuracy(comparison: Comparison) -> list[Html]:
    if not (own := comparison.errors()):
        return []
    data = [comparison.line(k, x, y) | {"name": label} for k, (label, x, y) in own.items()]
    data += (line(*curve, colour(k), dash="dot", width=1.2) for k, curve in comparison.flagged().items())
    for name, (_, dash) in BASELINES.items():
        for run, curve in comparison.baselines(name).items():
            data.append(line(*curve, "--soft" if run is None else colour(run), dash=dash))
    clocks = WITH_CLOCKS in comparison.measures.values()
    columns = COLUMNS | ({"clock": "clock_m", "SiSRE": "sisre_m"} if clocks else {})
    by_component, by_satellite, axis = [], [], length_axis(comparison.measure_names)
    for k in own:
        summary = comparison.runs[k].summary
        marker = {"color": colour(k), "size": 9, "symbol": k % 5}
        dots = {
            "name": comparison.labels[k],
            "mode": "markers",
            "marker": marker,
            "hovertemplate": "%{y:length}",
        }
        by_component.append(dots | {"x": list(columns), "y": numbers(map(summary.get, columns.values()))})
        values_m = numbers(each[comparison.measures[k].key] for each in summary["by_satellite"].values())
        dots |= {"name": comparison.error_label(k)}
        by_satellite.append(dots | {"x": list(summary["by_satellite"]), "y": values_m})
    return [
        section(
            "Error over time",
            comparison.over_time("", data, axis, 420),
            note(
                f"RMS over all satellites. {UNHEALTHY_NOTE}" + " Broken lines show the orbits alone." * clocks
            ),
        ),
        section(
            "Over the scored span",
            side_by_side(
                chart("By component", by_component, yaxis=length_axis("RMS error"), showlegend=True),
                chart("By satellite", by_satellite, yaxis=axis, showlegend=True),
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
        curves = *stated_curves(run), *residual_curves(run)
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
            leading_measure(run).name,
            *(
                length_text(outage.get(phase, {}).get(leading_measure(run).key))
                for phase in ("before", "during", "after")
            ),
            percent_text(outage.get("during", {}).get("availability")),
        ]
        for label, run in zip(comparison.labels, comparison.runs, strict=True)
        for outage in run.summary["outages"]
        if "during" in outage or len(run.summary["outages"]) <= MOST_SCORED
    ]
    heads = ["", "outage of", "from (GST)", "error", "the hour before", "during", "after", "available during"]
    left = sum(len(run.summary["outages"]) for run in comparison.runs) - len(rows)
    rest = note(f"{left} shorter outages are in summary.json alone.") if left else ""
    return [section("Error around outages", table(heads, rows), rest)] if rows else []
