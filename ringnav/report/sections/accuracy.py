"""The sections that need the truth."""

from typing import Any

import numpy as np

from navcore import gst
from navcore.constants import Floats
from ringnav.report.document import Html, chart, folded, note, section, side_by_side
from ringnav.report.finished_run import Results
from ringnav.report.sections.headline import figures_table, span_text
from ringnav.report.series import (
    COMPONENTS,
    Trace,
    colour,
    length_axis,
    length_bars,
    length_colours,
    line,
    numbers,
    time_hover,
)
from ringnav.results.error_curves import MOST_DOTS, add_by_age, new_age_pool
from ringnav.results.pooling import Pool
from ringnav.results.run_scores import RunScores
from ringnav.results.terminal_text import EOP_ERROR, NO_RANGES, UPLOAD, head_start_text, percent_text
from ringnav.scoring.figures import sisre
from ringnav.scoring.message_rows import MAX_AGE_NS
from ringnav.scoring.received_errors import STEP_NS, Reference, antennas_of
from ringnav.scoring.spool import Rows

UNHEALTHY_NOTE = "Where no message is healthy, a dotted line shows the error of the unhealthy ones."
BASELINES = {"ageing": (UPLOAD, "dash"), "coasting": (NO_RANGES, "dashdot"), "eop": (EOP_ERROR, "dot")}
"""The baselines for a run's error: each curve's name in the pool, its label and its kind of line."""
_MEANINGS = {
    "coasting": " With no ranges, each orbit is propagated by the force model of dynamic, from its messages"
    " before the ground was lost.",
    "eop": " Inter-satellite ranges cannot observe the Earth's rotation, so the error of the uploaded"
    " prediction of the Earth orientation parameters (EOP) is a lower limit.",
}
_LEAST_EOP_ERROR_M = 0.003
_MAP_CELLS = 8000
_MOST_FAULTS = 500
_AGED_ROUNDS = 4
_ALL = "SiSRE_orb"


def accuracy(results: Results) -> list[Html]:
    scored = results.tally.scored
    if scored is None or not scored.curves.over_time.has("orbit"):
        return []
    sections = [_over_time(results, scored), *_with_clocks(results, scored)]
    sections += [_by_satellite(results, scored), _components(results, scored)]
    if scored.curves.by_age.has(COMPONENTS[0]):
        sections += [_against_sisa(results, scored)] if scored.curves.over_time.has("sisa") else []
        sections += [] if "table" in results.summary else [_against_age(results, scored)]
    return sections


def baseline_curve(scored: RunScores, name: str) -> Floats | None:
    """One of `BASELINES`. The EOP error starts at zero, which would stretch a logarithmic axis."""
    values_m = scored.curves.over_time.rms(name)
    values_m[values_m < (_LEAST_EOP_ERROR_M if name == "eop" else 0)] = np.nan
    return None if np.isnan(values_m).all() else values_m


def flagged_curve(scored: RunScores) -> Floats | None:
    """The error that the unhealthy messages would have given, at the times when none was healthy."""
    own_m = scored.curves.over_time.rms("orbit")
    gaps = np.isnan(own_m)
    # The first messages are unhealthy in every run, while the estimator settles.
    gaps[: np.argmin(gaps)] = False
    if not gaps.any():
        return None
    flagged_m = np.where(gaps, scored.curves.over_time.rms("flagged"), own_m)
    return np.where(np.convolve(gaps, [1, 1, 1])[1:-1] > 0, flagged_m, np.nan)


def _each_satellite(scored: RunScores, merged: int = 1) -> Floats:
    """SiSRE_orb as (satellites, bins), with `merged` bins taken as one."""
    sums = scored.curves.by_satellite
    squares, counts = np.add.reduceat(sums, np.arange(0, sums.shape[1], merged), axis=1)
    with np.errstate(invalid="ignore"):
        return np.sqrt(squares / counts).T


def _over_time(results: Results, scored: RunScores) -> Html:
    pool, x, worst_m = scored.curves.over_time, results.x, np.fmax.reduce(_each_satellite(scored))
    data = [
        line("all satellites", x, pool.rms("orbit"), colour(0), width=2.4),
        line("worst satellite", x, worst_m, colour(1), width=1),
    ]
    text = f"Each point is the RMS over {span_text(results.bins.width_ns)}."
    if (flagged_m := flagged_curve(scored)) is not None:
        data.append(line("sent as unhealthy", x, flagged_m, colour(0), dash="dot", width=1.2))
        text += f" {UNHEALTHY_NOTE}"
    for name, (label, dash) in BASELINES.items():
        if (values_m := baseline_curve(scored, name)) is not None:
            data.append(line(label, x, values_m, "--soft" if name == "ageing" else "--ink", dash=dash))
            text += _MEANINGS.get(name, "")
    if faults := results.faults[:_MOST_FAULTS]:
        top_m = 2 * np.fmax.reduce(np.append(pool.rms("ageing"), worst_m))
        marks: Trace = {
            "name": "injected fault",
            "mode": "markers",
            "x": numbers(((fault["start_ns"] - results.start_ns) / results.unit_ns for fault in faults), 7),
            "y": numbers([top_m] * len(faults)),
        }
        marks |= {"text": [fault["label"] for fault in faults], "hovertemplate": "%{text}"}
        data.append(marks | {"marker": {"symbol": "triangle-down", "size": 9, "color": "--bad"}})
    layout = results.over_time()
    first = (scored.headline.first_ns - results.start_ns) / results.unit_ns
    layout["shapes"].append(
        {"type": "line", "x0": first, "x1": first, "yref": "paper", "y0": 0, "y1": 1, "showlegend": True}
        | {"name": "scoring begins", "line": {"color": "--soft", "width": 1, "dash": "dot"}}
    )
    head_start = head_start_text(results.summary)
    return section(
        "Error over time",
        chart("", data, 400, yaxis=length_axis(_ALL), **layout),
        note(text),
        note(head_start) if head_start else "",
    )


def _with_clocks(results: Results, scored: RunScores) -> list[Html]:
    pool, x = scored.curves.over_time, results.x
    if not pool.has("sisre"):
        return []
    errors = [
        line("SiSRE", x, pool.rms("sisre"), colour(0), width=2.4),
        line("clock", x, pool.rms("clock"), colour(1)),
        line("a user's position", x, pool.rms("position"), colour(2)),
    ]
    offsets = [
        line("time offset", x, pool.rms("time offset"), colour(3)),
        line("σ that the status gives", x, results.stated.over_time.rms("sigma_time_m"), "--ink"),
    ]
    return [
        section(
            "Orbit and clock together",
            side_by_side(
                chart(
                    "Errors at the receiver",
                    errors,
                    360,
                    yaxis=length_axis("RMS error"),
                    **results.over_time(),
                ),
                chart(
                    "The constellation's time against GST",
                    offsets,
                    360,
                    yaxis=length_axis("RMS; 30 cm is 1 ns"),
                    **results.over_time(),
                ),
            ),
            note(
                "What all satellites have in common is the time offset. A receiver's own clock takes it up,"
                " so it counts against timing and is left out of SiSRE. The position error counts only users"
                " who have a fix. Over the scored span, the fix availability was"
                f" {percent_text(scored.headline.figures().fix_availability)}."
            ),
        )
    ]


def _by_satellite(results: Results, scored: RunScores) -> Html:
    names, figures = list(scored.satellites), results.summary["by_satellite"]
    merged = -(-results.bins.count * len(names) // _MAP_CELLS)
    errors_m = _each_satellite(scored, merged)
    heat = {
        "type": "heatmap",
        "x": numbers(
            np.append(results.x[::merged], results.x[-1] + results.bins.width_ns / results.unit_ns), 7
        ),
        "y": names,
        "hovertemplate": f"%{{y}} at {time_hover(results.span_ns)}: %{{customdata:length}}<extra></extra>",
        "hoverongaps": False,
        **length_colours(errors_m, errors_m),
    }
    totals_m = np.array([figures[name]["sisre_orb_m"] for name in names], float)
    bars, unit = length_bars(names, totals_m)
    return section(
        "Error by satellite",
        chart(
            "SiSRE_orb over time. Grey means that no message was healthy.",
            [heat],
            min(90 + 15 * max(len(names), 8), 800),
            xaxis=results.over_time()["xaxis"] | {"showgrid": False},
            yaxis={"type": "category", "autorange": "reversed", "showgrid": False, "tickfont": {"size": 10}},
            hovermode="closest",
            plot_bgcolor="--blank",
            margin={"l": 40, "r": 14, "t": 10, "b": 44},
        ),
        chart("Over the scored span", [bars], 240, yaxis={"title": f"{_ALL} ({unit})"}),
        folded("As a table", figures_table(figures.items())),
    )


def _components(results: Results, scored: RunScores) -> Html:
    pool = scored.curves.over_time
    data = [line(name, results.x, pool.rms(name), colour(k)) for k, name in enumerate(COMPONENTS)]
    return section(
        "Radial, along-track and cross-track",
        chart("", data, yaxis=length_axis("RMS over all satellites"), **results.over_time()),
        note("A user's range has nearly all of a radial error, and about an eighth of the other two."),
    )


def _against_sisa(results: Results, scored: RunScores) -> Html:
    pool, x = scored.curves.over_time, results.x
    over_time = [
        line("SISA, RMS", x, pool.rms("sisa"), "--ink"),
        line("error, RMS", x, pool.rms("worst user"), colour(0)),
        line("error, largest", x, pool.most("worst user"), colour(1), width=1),
    ]
    return section(
        "Error against SISA",
        side_by_side(
            chart("Over time", over_time, 360, yaxis=length_axis("worst user"), **results.over_time()),
            _each_message(scored),
        ),
        note(
            "SISA is the accuracy that a message states. The error is that of the worst-placed user on the"
            f" Earth. Of more than {MOST_DOTS} messages an even sample is drawn, and those with the"
            " largest ratio of error to SISA."
            + " Both cover orbit and clock, less the time offset."
            * pool.has("sisre")
        ),
    )


def _each_message(scored: RunScores) -> Html:
    columns, _, sisa_m, worst_m = scored.curves.dots.T
    if not len(columns):
        return Html()
    names, broken = np.array(scored.satellites)[columns.astype(int)], worst_m > 3 * sisa_m
    data = [
        {"name": name, "mode": "markers", "x": numbers(sisa_m[k]), "y": numbers(worst_m[k], 3)}
        | {
            "text": names[k].tolist(),
            "hovertemplate": "%{text}: %{y:length}, SISA %{x:length}<extra></extra>",
        }
        | {"marker": marker}
        for name, k, marker in (
            ("message", ~broken, {"color": colour(0), "size": 4, "opacity": 0.4}),
            ("beyond 3 SISA", broken, {"color": "--bad", "size": 6}),
        )
        if k.any()
    ]
    ends_m = np.array([0.8 * sisa_m.min(), 1.25 * sisa_m.max()])
    data += [
        line("SISA", ends_m, ends_m, "--ink", width=1),
        line("3 SISA", ends_m, 3 * ends_m, "--bad", width=1, dash="dash"),
    ]
    axes: dict[str, Any] = {"xaxis": length_axis("SISA"), "yaxis": length_axis("largest error while in use")}
    return chart("Each message of the scored span", data, 360, hovermode="closest", **axes)


def _by_age(title: str, pool: Pool) -> Html:
    counts = pool.sums(COMPONENTS[0])[1]
    # The few messages that stay in use for long would otherwise stretch the axis.
    steps = np.flatnonzero(counts >= 0.05 * counts.max())
    minutes = steps * STEP_NS / gst.MINUTE
    squares = np.stack([pool.mean(name)[steps] for name in COMPONENTS], axis=1)
    data = [line(name, minutes, np.sqrt(squares[:, k]), colour(k)) for k, name in enumerate(COMPONENTS)]
    data.append(line(_ALL, minutes, sisre(squares), "--ink", width=2.4))
    age_axis = {"title": "minutes since transmission", "unifiedhovertitle": {"text": "%{x} min"}}
    return chart(title, data, xaxis=age_axis, yaxis=length_axis("RMS error"))


def _aged_rounds(results: Results, scored: RunScores) -> list[Rows]:
    """The healthy messages of a few times from across the scored span."""
    first_ns, messages = scored.headline.first_ns, results.tally.messages
    # Where the truth allows, only rounds that it can follow to the end, so that every age has the same ones.
    last_ns = max(int(scored.truth.times_ns[-1]) - MAX_AGE_NS, first_ns + results.interval_ns)
    last_ns, rounds = min(last_ns, scored.headline.last_ns), {}
    for k in range(_AGED_ROUNDS):
        from_ns = first_ns + k * (last_ns - first_ns) // _AGED_ROUNDS
        rows = np.concatenate([messages.day(from_ns // gst.DAY + day) for day in (0, 1)])
        rows = rows[(rows["health"] == 0) & (rows["sent_ns"] >= from_ns) & (rows["sent_ns"] <= last_ns)]
        if len(rows):
            time_ns = rows["sent_ns"].min()
            rounds[time_ns] = rows[rows["sent_ns"] == time_ns]
    return list(rounds.values())


def _against_age(results: Results, scored: RunScores) -> Html:
    charts, aged = [_by_age("While in use", scored.curves.by_age)], new_age_pool()
    for rows in _aged_rounds(results, scored):
        times_ns = rows["sent_ns"][0] + np.arange(0, MAX_AGE_NS + 1, 5 * gst.MINUTE)
        reference = Reference(scored.truth, scored.satellites, times_ns, antennas_of(scored.header))
        add_by_age(aged, reference.ageing(rows))
    if aged.has(COMPONENTS[0]):
        charts.append(_by_age("If no newer message had come", aged))
    return section(
        "Error against the age of a message",
        side_by_side(*charts),
        note(
            f"A new message comes every {span_text(results.interval_ns)}. To see what a receiver that misses"
            f" them would have, up to {_AGED_ROUNDS} rounds from across the scored span are left to age."
        ),
    )
