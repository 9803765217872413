"""The sections that need no truth: what the estimator says of its messages, its residuals and its biases."""

import numpy as np

from navcore.constants import Floats
from ringnav.report.document import Html, chart, folded, note, section, side_by_side, table
from ringnav.report.finished_run import Results
from ringnav.report.headline import span_text
from ringnav.report.series import Bins, colour, length_axis, line, numbers
from ringnav.results.terminal_text import length_text
from ringnav.scoring.received_errors import sent_ns


def self_checks(results: Results) -> list[Html]:
    if not results.tally.ephemerides:
        return []
    return [_residuals(results), _health(results), _biases(results)]


def promised_curves(results: Results, bins: Bins) -> tuple[Floats, Floats]:
    """The RMS SISA of the healthy messages, and the percentage of messages that are healthy."""
    messages = results.tally.ephemerides
    times_ns = np.array([sent_ns(message) for message in messages], np.int64)
    healthy = np.array([message.healthy for message in messages], float)
    sisa_m = np.array([message.sisa_m for message in messages], float)
    return bins.rms(times_ns, sisa_m, healthy), 100 * bins.mean(times_ns, healthy)


def residual_curves(results: Results, bins: Bins) -> tuple[Floats, Floats]:
    """Their RMS in metres, and normalised."""
    r = results.readings
    return bins.rms(r.time_ns, r.residual_rms_m, r.weight), bins.rms(r.time_ns, r.normalised_rms, r.weight)


def _residuals(results: Results) -> Html:
    bins, readings = results.bins(), results.readings
    used, rejected = (bins.mean(readings.time_ns, count) for count in (readings.used, readings.rejected))
    ranges = chart(
        "Ranges behind a satellite's message",
        [line("used", bins.x, used, colour(0), ""), line("rejected", bins.x, rejected, "--bad", "")],
        280,
        yaxis={"title": "mean count", "rangemode": "tozero"},
        **results.over_time(),
    )
    counted = readings.weight > 0
    if not counted.any():
        return section("Residuals", note("No healthy message has residuals."), ranges)
    residuals_m, normalised = residual_curves(results, bins)
    expected = line("expected", bins.x[[0, -1]], [1, 1], "--soft", "", width=1, dash="dash")
    values = readings.normalised_rms[counted]
    top = float(np.clip(values.max(), 2, 5))
    counts, edges = np.histogram(np.minimum(values, top), 50, (0, top))
    spread = {"type": "bar", "x": numbers((edges[1:] + edges[:-1]) / 2), "y": counts.tolist()}
    spread |= {"name": "messages", "marker": {"color": colour(0)}}
    one = {"type": "line", "x0": 1, "x1": 1, "yref": "paper", "y0": 0, "y1": 1}
    return section(
        "Residuals",
        side_by_side(
            chart(
                "Over time",
                [line("RMS", bins.x, residuals_m, colour(0))],
                280,
                yaxis=length_axis("residual"),
                **results.over_time(),
            ),
            chart(
                "Normalised, over time",
                [line("RMS", bins.x, normalised, colour(0), ""), expected | {"hoverinfo": "skip"}],
                280,
                yaxis={"title": "residual / σ", "rangemode": "tozero"},
                **results.over_time(),
            ),
            ranges,
            chart(
                "Normalised, by message",
                [spread],
                280,
                xaxis={"title": "RMS of residual / σ" + " (the last bar is 5 and above)" * (top == 5)},
                yaxis={"title": "messages"},
                shapes=[one | {"line": {"color": "--soft", "width": 1, "dash": "dash"}}],
                bargap=0.08,
            ),
        ),
        note(
            "A filter's innovations, or the batch's residuals, of the ranges used for healthy messages."
            " Normalised, they are near 1 if the error model is right, and below 1 if it is cautious."
        ),
        folded("By satellite", _residual_table(results)),
    )


def _residual_table(results: Results) -> Html:
    r, rows = results.readings, []
    for name in results.summary["satellites"]:
        own = r.satellite == name
        counted = own & (r.weight > 0)
        cells = ["-", "-"]
        if counted.any():
            rms_m, normalised = (
                np.average(values[counted] ** 2, weights=r.weight[counted]) ** 0.5
                for values in (r.residual_rms_m, r.normalised_rms)
            )
            cells = [length_text(rms_m), f"{normalised:.2f}"]
        rows.append([name, *cells, int(r.used[own].sum()), int(r.rejected[own].sum())])
    return table(["", "RMS", "normalised", "used", "rejected"], rows)


def _health(results: Results) -> Html:
    bins, r = results.bins(), results.readings
    sisa_m, healthy = promised_curves(results, bins)
    promised = [
        line("SISA", bins.x, sisa_m, "--ink"),
        line("σ radial", bins.x, bins.rms(r.time_ns, r.sigma_radial_m), colour(0)),
        line("σ horizontal", bins.x, bins.rms(r.time_ns, r.sigma_horizontal_m), colour(1)),
    ]
    reasons = results.summary["unhealthy_reasons"]
    return section(
        "Health and stated accuracy",
        side_by_side(
            chart(
                "What the estimator believes", promised, 280, yaxis=length_axis("RMS"), **results.over_time()
            ),
            chart(
                f"Messages that are healthy, in each {span_text(bins.width_ns)}",
                [line("healthy", bins.x, healthy, colour(2), " %", shape="hv")],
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
            note("Biases come with the last epoch's messages, and this run has none on record."),
        )
    dots = {
        "mode": "markers",
        "x": [bias["owner"] for bias in biases],
        "y": numbers(100 * bias["value_m"] for bias in biases),
        "error_y": {"array": numbers((100 * bias["sigma_m"] for bias in biases), 3), "color": colour(0)}
        | {"thickness": 1, "width": 2},
        "marker": {"color": colour(0), "size": 7},
        "hovertemplate": "%{y:.2f} cm<extra></extra>",
    }
    rows = ([bias["owner"], length_text(bias["value_m"]), length_text(bias["sigma_m"])] for bias in biases)
    axis = {"type": "category", "tickangle": -60, "tickfont": {"size": 10}}
    return section(
        "Estimated biases",
        chart("", [dots], 360, xaxis=axis, yaxis={"title": "bias ± 1 σ (cm)", "rangemode": "tozero"}),
        note("As they stood at the end. A link reads receiver<transmitter."),
        folded("As a table", table(["", "bias", "σ"], rows)),
    )
