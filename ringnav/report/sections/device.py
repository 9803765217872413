"""The section on a device in a satellite's place: its verdict, and its error over time."""

from collections.abc import Mapping
from typing import Any

from navcore import gst
from ringnav.report.document import Html, chart, note, section, side_by_side, table
from ringnav.report.finished_run import Results
from ringnav.report.series import Trace, colour, length_axis, line, time_unit
from ringnav.results.replay_text import JUDGES

_SMALLEST_M = 1e-3  # the axis is logarithmic, and a device may repeat a message to the bit


def devices(results: Results) -> list[Html]:
    verdict = results.summary.get("replay") or results.summary.get("rig") or {}
    return [
        _device(results, satellite, device, verdict["tolerance_m"])
        for satellite, device in verdict.get("devices", {}).items()
        if "errors" in device  # which a summary of the first release lacks
    ]


def _device(results: Results, satellite: str, device: Mapping[str, Any], tolerance_m: float | None) -> Html:
    title = f"The device in {satellite}'s place: {'passed' if device['passed'] else 'failed'}"
    rows = [
        (f["rule"], (f["time"] or "").replace("T", " "), f["text"], f["count"]) for f in device["failures"]
    ]
    failures = table(["rule", "first broken (GST)", "how", "times"], rows, "words") if rows else ""
    errors = device["errors"]
    if "position_m" not in errors:
        return section(title, failures, note("No healthy message was judged, so there is no error to plot."))
    x = [seconds * gst.SECOND / time_unit(results.span_ns)[0] for seconds in errors["since_start_s"]]

    def curves(*wanted: tuple[str, str, str]) -> list[Trace]:
        return [
            line(name, x, [None if v is None else max(v, _SMALLEST_M) for v in errors[key]], color)
            for name, key, color in wanted
            if key in errors
        ]

    apart = curves(
        ("our position, from the truth", "ours_m", "--soft"),
        ("position", "position_m", colour(0)),
        ("clock", "clock_m", colour(2)),
    )
    if tolerance_m:
        apart.append(line("tolerance", [x[0], x[-1]], [tolerance_m] * 2, "--bad", width=1, dash="dash"))
    against_sisa = curves(("worst user", "worst_user_m", colour(1)), ("3 SISA", "three_sisa_m", "--ink"))
    judges = ", ".join(f"{count} against {JUDGES[judge]}" for judge, count in device["judged_by"].items())
    return section(
        title,
        failures,
        side_by_side(
            chart("The device's error", apart, 300, yaxis=length_axis("in 3D"), **results.over_time()),
            chart(
                "Against its own SISA", against_sisa, 300, yaxis=length_axis("range"), **results.over_time()
            ),
        ),
        note(f"The largest error of each healthy message: {judges}. Less than 1 mm is drawn as 1 mm."),
    )
