"""The report of `study paper`, from the content of paper.json."""

import shlex
import statistics
from pathlib import Path
from typing import Any

from navcore import gst
from ringnav.report.document import Html, chart, note, section, side_by_side, table, tag, tiles, write_page
from ringnav.report.paper_tables import ERROR_FREE, TITLES, panel_texts
from ringnav.report.sections.headline import span_text, time_text
from ringnav.report.series import COMPONENTS, Trace, colour, length_axis, line, numbers
from ringnav.results import run_folder
from ringnav.results.terminal_text import COLUMNS

RESULT, FORMAT, VERSION = "paper.json", "ringnav paper study", 1
_LINES = {
    **{key: (COMPONENTS[k], colour(k)) for k, key in enumerate(("radial", "along", "cross"))},
    "total": ("total", "--ink"),
}
Study = dict[str, Any]


def read_study(folder: Path) -> Study:
    return run_folder.read_versioned(folder / RESULT, FORMAT, VERSION)


def write_paper_report(path: Path, study: Study) -> None:
    span = span_text(gst.instant(study["end"]) - gst.instant(study["start"]))
    subtitle = f"{len(study['satellites'])} satellites · {span} from {time_text(study['start'])} GST"
    figures = [_figure(study, number, title) for number, title in TITLES.items()]
    sections = [_verdict(study), _tables(study), *figures, _repetition(study)]
    write_page(path, "ringnav study paper", subtitle, sections)


def _case(row: Study) -> str:
    errors = "error-free" if row["errors"] == ERROR_FREE else row["errors"]
    return f"{row['stations']} stations, {errors}, {row['arc_h']} h"


def _verdict(study: Study) -> Html:
    rows = study["tables"]
    ratios = sorted(row["ratio"] for row in rows if row["ratio"])
    lead, figures = "Every fit failed, so there is nothing to hold beside the paper.", []
    if ratios:
        lead = (
            f"In {sum(ratio <= 1 for ratio in ratios)} of the paper's {len(rows)} cases, SiSRE_orb inside the"
            " fitted arc is at or below the paper's."
        )
        median = statistics.median(ratios)
        figures = [
            (f"{ratio:.2f}", f"{which} ratio to the paper")
            for ratio, which in ((median, "median"), (ratios[0], "least"), (ratios[-1], "greatest"))
        ]
    counts = [(str(sum(row[key] for row in rows)), key.replace("_", " ")) for key in ("arcs", "failed_arcs")]
    caution = "" if study["orbits"] else " The truth here is the built-in constellation, and not real orbits."
    return section(
        "Verdict",
        tag("p", lead, css="lead"),
        tiles(*figures, *counts),
        note(
            "These are errors inside one fitted arc, of parameters that are not rounded to bits. They are not"
            f" what a receiver has.{caution} The paper is {study['paper']}."
        ),
    )


def cm_text(value_m: float | None) -> str:
    return "-" if value_m is None else f"{100 * value_m:.2f}"


def _tables(study: Study) -> Html:
    rows = study["tables"]
    cases = list(map(_case, rows))
    spans: Trace = {"name": "best to worst arc", "mode": "lines", "hoverinfo": "skip"}
    spans["x"] = numbers(m for r in rows for m in (r["best_sisre_orb_m"], r["worst_sisre_orb_m"], None))
    spans |= {"y": [case for case in cases for _ in range(3)], "line": {"color": "--band", "width": 9}}
    dots = [
        {"name": name, "mode": "markers", "x": numbers(row[key] for row in rows), "y": cases}
        | {"marker": {"color": colour(k), "size": 9, "symbol": symbol}, "hovertemplate": "%{x} m"}
        for k, (name, key, symbol) in enumerate(
            (("ringnav", "sisre_orb_m", "circle"), ("the paper", "paper_sisre_orb_m", "diamond-open"))
        )
    ]
    cells = (
        [
            _case(row),
            tag("b", f"{row['ratio']:.2f}", css="good" if row["ratio"] <= 1 else "warn")
            if row["ratio"]
            else "-",
            *(
                tag("span", cm_text(row[key]), tag("span", f" ({cm_text(row['paper_' + key])})", css="soft"))
                for key in COLUMNS.values()
            ),
            row["arcs"],
            row["table"],
        ]
        for row in rows
    )
    return section(
        "Tables 2 to 4",
        chart(
            "Inside the fitted arc",
            [spans, *dots],
            520,
            xaxis=length_axis("SiSRE_orb"),
            yaxis={"type": "category", "autorange": "reversed", "tickfont": {"size": 11}},
            hovermode="y unified",
        ),
        tag("h3", "Mean RMSE in cm: ours (the paper's), and the ratio of their SiSRE_orb"),
        table(["", "ratio", *COLUMNS, "arcs", "table"], cells),
        *(
            note(f"{_case(row)}: {row['failed_arcs']} failed arcs are left out ({row['failure']}).")
            for row in rows
            if row["failed_arcs"]
        ),
    )


def _figure(study: Study, number: str, title: str) -> Html:
    charts = []
    for panel in (f"{number}a", f"{number}b"):
        if not (curve := study["curves"].get(panel)) or not curve["minutes"]:
            continue
        data = [line(name, curve["minutes"], curve[f"{key}_m"], c) for key, (name, c) in _LINES.items()]
        for k, point in enumerate(point for point in study["paper_points"] if point["figure"] == panel):
            span_m, color = [point["low_m"], point["high_m"]], _LINES[point["component"]][1]
            data.append(
                line("the paper's text", [point["minutes"]] * 2, span_m, color, dash="dot", width=1)
                | {"mode": "lines+markers", "marker": {"symbol": "diamond-open", "size": 9}}
                | {"legendgroup": "paper", "showlegend": k == 0}
            )
        caption, across, up = panel_texts(panel)
        charts.append(chart(caption, data, xaxis={"title": across}, yaxis=length_axis(up)))
    return section(f"Figure {number}. {title}", side_by_side(*charts) if charts else note("No arc is left."))


def _repetition(study: Study) -> Html:
    hours = (gst.instant(study["end"]) - gst.instant(study["start"])) / gst.HOUR
    orbits = ["--orbits", *study["orbits"]] if study["orbits"] else []
    command = ["ringnav", "study", "paper", *orbits, "--hours", f"{hours:.12g}", "--seed", str(study["seed"])]
    facts = {"ringnav": study["ringnav"], "seed": study["seed"], "satellites": " ".join(study["satellites"])}
    return section("To repeat this study", table((), facts.items(), "words"), tag("pre", shlex.join(command)))
