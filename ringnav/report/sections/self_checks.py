"""The sections that need no truth: what the estimator says of its messages, its residuals and its biases."""

import numpy as np

from navcore.constants import Floats
from ringnav.report.document import Html, chart, folded, note, section, side_by_side, table, tag
from ringnav.report.finished_run import Results
from ringnav.report.sections.headline import span_text
from ringnav.report.series import colour, length_axis, length_unit, line, numbers
from ringnav.report.stated import MOST_NORMALISED, NORMALISED_STEP
from ringnav.results.terminal_text import calibration_lines, length_text

_BARS = 50


def self_checks(results: Results) -> list[Html]:
    if not results.tally.count:
        return []
    return [_residuals(results), _health(results), _biases(results)]


def stated_curves(results: Results) -> tuple[Floats, Floats]:
    """The RMS SISA of the healthy messages, and the percentage of messages that are healthy."""
    return results.stated.over_time.rms("sisa"), 100 * results.stated.over_time.mean("healthy")


def residual_curves(results: Results) -> tuple[Floats, Floats]:
    """Their RMS in metres, and normalised."""
    return results.stated.over_time.rms("residual_rms_m"), results.stated.over_time.rms("normalised_rms")


def _residuals(results: Results) -> Html:
    x, stated = results.x, results.stated
    used, rejected = map(stated.over_time.mean, ("used", "rejected"))
    ranges = chart(
        "Ranges behind a satellite's message",
        [line("used", x, used, colour(0), ""), line("rejected", x, rejected, "--bad", "")],
        280,
        yaxis={"title": "mean count", "rangemode": "tozero"},
        **results.over_time(),
    )
    if not stated.normalised.any():
        return section("Residuals", note("No healthy message has residuals."), ranges)
    residuals_m, normalised = residual_curves(results)
    expected = line("expected", x[[0, -1]], [1, 1], "--soft", "", width=1, dash="dash")
    merged = max(2, np.flatnonzero(stated.normalised)[-1] // _BARS + 1)
    counts, width = (
        stated.normalised[: merged * _BARS].reshape(_BARS, -1).sum(axis=1),
        merged * NORMALISED_STEP,
    )
    spread = {"type": "bar", "x": numbers((np.arange(_BARS) + 0.5) * width), "y": counts.tolist()}
    beyond = f" (the last bar is {MOST_NORMALISED} and above)" if stated.normalised[-1] else ""
    spread |= {"name": "messages", "marker": {"color": colour(0)}}
    one = {"type": "line", "x0": 1, "x1": 1, "yref": "paper", "y0": 0, "y1": 1}
    return section(
        "Residuals",
        side_by_side(
            chart(
                "Over time",
                [line("RMS", x, residuals_m, colour(0))],
                280,
                yaxis=length_axis("residual"),
                **results.over_time(),
            ),
            chart(
                "Normalised, over time",
                [line("RMS", x, normalised, colour(0), ""), expected | {"hoverinfo": "skip"}],
                280,
                yaxis={"title": "residual / σ", "rangemode": "tozero"},
                **results.over_time(),
            ),
            ranges,
            chart(
                "Normalised, by message",
                [spread],
                280,
                xaxis={"title": "RMS of residual / σ" + beyond},
                yaxis={"title": "messages"},
                shapes=[one | {"line": {"color": "--soft", "width": 1, "dash": "dash"}}],
                bargap=0.08,
            ),
        ),
        note(
            "A filter's innovations, or the batch's residuals, of the ranges used for healthy messages."
            " Normalised, they are near 1 if the error model is right, and below 1 if it is cautious."
            " A message is left out if its residuals are dominated by a satellite's first ranges, whose"
            " innovations are as large as that satellite's initial orbit error."
        ),
        folded("By satellite", _residual_table(results)),
    )


def _residual_table(results: Results) -> Html:
    pool, rows = results.stated.by_satellite, []
    rms_m, normalised = pool.rms("residual_rms_m"), pool.rms("normalised_rms")
    for k, name in enumerate(results.summary["satellites"]):
        cells = ["-", "-"] if np.isnan(rms_m[k]) else [length_text(rms_m[k]), f"{normalised[k]:.2f}"]
        rows.append([name, *cells, *(int(pool.sums(count)[0, k]) for count in ("used", "rejected"))])
    return table(["", "RMS", "normalised", "used", "rejected"], rows)


def _health(results: Results) -> Html:
    x, pool = results.x, results.stated.over_time
    sisa_m, healthy = stated_curves(results)
    sigmas = [line("SISA", x, sisa_m, "--ink")]
    for k, kind in enumerate(("radial", "horizontal", "clock")):
        if pool.has(name := f"sigma_{kind}_m"):
            sigmas.append(line(f"σ {kind}", x, pool.rms(name), colour(k)))
    reasons = results.summary["unhealthy_reasons"]
    return section(
        "Health and stated accuracy",
        side_by_side(
            chart(
                "Accuracy that the estimator states",
                sigmas,
                280,
                yaxis=length_axis("RMS"),
                **results.over_time(),
            ),
            chart(
                f"Messages that are healthy, in each {span_text(results.bins.width_ns)}",
                [line("healthy", x, healthy, colour(2), " %", shape="hv")],
                280,
                yaxis={"range": [-3, 103], "ticksuffix": " %"},
                **results.over_time(),
            ),
        ),
        table(["messages", "why unhealthy"], ((n, why) for why, n in reasons.items()), "words")
        if reasons
        else "",
    )


def _biases(results: Results) -> Html:
    if not (biases := results.summary["biases"]):
        return section(
            "Estimated biases",
            note("Biases are recorded with the last epoch's messages, and this run recorded none."),
        )
    scale, unit = length_unit([bias["value_m"] for bias in biases])
    dots = {
        "mode": "markers",
        "x": [bias["owner"] for bias in biases],
        "y": numbers(scale * bias["value_m"] for bias in biases),
        "error_y": {"array": numbers((scale * bias["sigma_m"] for bias in biases), 3), "color": colour(0)}
        | {"thickness": 1, "width": 2},
        "marker": {"color": colour(0), "size": 7},
        "hovertemplate": f"%{{y:.2f}} {unit}<extra></extra>",
    }
    rows = ([bias["owner"], length_text(bias["value_m"]), length_text(bias["sigma_m"])] for bias in biases)
    axis = {"type": "category", "tickangle": -60, "tickfont": {"size": 10}}
    return section(
        "Estimated biases",
        *(tag("p", f"{text}.") for text in calibration_lines(results.summary)),
        chart("", [dots], 360, xaxis=axis, yaxis={"title": f"bias ± 1 σ ({unit})", "rangemode": "tozero"}),
        note(
            "These are the estimates at the end of the run."
            + " A link is written as receiver<transmitter." * any("<" in bias["owner"] for bias in biases)
        ),
        folded("As a table", table(["", "bias", "σ"], rows)),
    )
