"""The sections that need the truth."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from navcore import gst
from navcore.constants import Floats
from ringnav.report.document import Html, chart, folded, note, section, side_by_side
from ringnav.report.finished_run import Results
from ringnav.report.headline import figures_table, span_text
from ringnav.report.series import COMPONENTS, UPLOAD, Bins, Trace, colour, length_axis, line, numbers
from ringnav.results.summary import Scored
from ringnav.scoring.received_errors import (
    MAX_AGE_NS,
    STEP_NS,
    ageing_errors,
    receiver_errors,
    sent_ns,
    sisre,
)

SPARED = "Where no message is healthy, dots show the error that a receiver was spared."
_MAP_CELLS = 8000
_MOST_DOTS = 2000
_AGED_ROUNDS = 4
_ALL = "SiSRE_orb"


def accuracy(results: Results) -> list[Html]:
    scored = results.tally.scored
    if scored is None or not (scored.errors.message >= 0).any():
        return []
    sections = [_over_time(results, scored), _by_satellite(results, scored), _components(results, scored)]
    if (results.headline_errors.message >= 0).any():
        sections += [_against_sisa(results, scored), _against_age(results, scored)]
    return sections


def error_curves(scored: Scored, bins: Bins) -> tuple[Floats, Floats]:
    """SiSRE_orb over all satellites: of the messages, and of the ageing upload."""
    errors, ageing = scored.errors, scored.ageing
    return bins.rms(errors.times_ns, errors.sisre_orb_m), bins.rms(ageing.times_ns, ageing.sisre_orb_m)


def flagged_curve(results: Results, own_m: Floats) -> Floats | None:
    """What fills the gaps in a run's error: that of its unhealthy messages, had they been used."""
    assert results.tally.scored
    truth, errors, _ = results.tally.scored
    gaps = np.isnan(own_m)
    # The first messages are unhealthy in every run, while the estimator settles.
    gaps[: np.argmin(gaps)] = False
    if not gaps.any():
        return None
    messages = (replace(message, health=0) for message in results.tally.ephemerides)
    used = receiver_errors(messages, truth, errors.times_ns, errors.satellites)
    flagged_m = np.where(gaps, results.bins().rms(used.times_ns, used.sisre_orb_m), own_m)
    return np.where(np.convolve(gaps, [1, 1, 1])[1:-1] > 0, flagged_m, np.nan)


def _each_satellite(scored: Scored, bins: Bins) -> Floats:
    return np.array([bins.rms(scored.errors.times_ns, column) for column in scored.errors.sisre_orb_m.T])


def _over_time(results: Results, scored: Scored) -> Html:
    bins = results.bins()
    own_m, upload_m = error_curves(scored, bins)
    worst_m = np.fmax.reduce(_each_satellite(scored, bins))
    data = [
        line("all satellites", bins.x, own_m, colour(0), width=2.4),
        line("worst satellite", bins.x, worst_m, colour(1), width=1),
        line(UPLOAD, bins.x, upload_m, "--soft", dash="dash"),
    ]
    text = f"Each point is the RMS over {span_text(bins.width_ns)}."
    if (flagged_m := flagged_curve(results, own_m)) is not None:
        data.insert(2, line("sent as unhealthy", bins.x, flagged_m, colour(0), dash="dot", width=1.2))
        text += f" {SPARED}"
    if faults := results.summary.get("faults"):
        top_m = 2 * np.fmax.reduce(np.append(upload_m, worst_m))
        x = [(fault["start_ns"] - bins.start_ns) / bins.unit_ns for fault in faults]
        marks: Trace = {
            "name": "fault",
            "mode": "markers",
            "x": numbers(x, 7),
            "y": numbers([top_m] * len(x)),
        }
        marks |= {"text": [fault["label"] for fault in faults], "hovertemplate": "%{text}"}
        data.append(marks | {"marker": {"symbol": "triangle-down", "size": 9, "color": "--bad"}})
    layout = results.over_time()
    first = (gst.instant(results.summary["scored_from"]) - bins.start_ns) / bins.unit_ns
    layout["shapes"].append(
        {"type": "line", "x0": first, "x1": first, "yref": "paper", "y0": 0, "y1": 1, "showlegend": True}
        | {"name": "scoring begins", "line": {"color": "--soft", "width": 1, "dash": "dot"}}
    )
    return section("Error over time", chart("", data, 400, yaxis=length_axis(_ALL), **layout), note(text))


def _by_satellite(results: Results, scored: Scored) -> Html:
    names, figures = list(scored.errors.satellites), results.summary["by_satellite"]
    bins = results.bins(_MAP_CELLS // len(names))
    errors_cm = 100 * _each_satellite(scored, bins)
    powers = np.log10(np.maximum(errors_cm, 1e-3))
    low, high = np.nanpercentile(powers, [2, 99.8])
    steps = (1,) if high - low > 3 else (1, 2, 5)
    ticks_cm = [step * 10.0**power for power in range(-3, 8) for step in steps]
    heat = {
        "type": "heatmap",
        "x": numbers(np.append(bins.x, bins.count * bins.width_ns / bins.unit_ns), 7),
        "y": names,
        "z": [numbers(row, 3) for row in powers],
        "customdata": [numbers(row, 3) for row in errors_cm],
        "hovertemplate": "%{y}: %{customdata} cm<extra></extra>",
        "hoverongaps": False,
        "zmin": float(low),
        "zmax": float(max(high, low + 0.5)),
        "colorscale": "Viridis",
        "colorbar": {"thickness": 10, "outlinewidth": 0, "tickvals": numbers(np.log10(ticks_cm))}
        | {"ticktext": [f"{cm:g} cm" if cm < 100 else f"{cm / 100:g} m" for cm in ticks_cm]},
    }
    bars = {
        "type": "bar",
        "x": names,
        "y": numbers(figures[name]["sisre_orb_m"] and 100 * figures[name]["sisre_orb_m"] for name in names),
        "marker": {"color": colour(0)},
        "hovertemplate": "%{y:.3~r} cm<extra></extra>",
    }
    return section(
        "Error by satellite",
        chart(
            "SiSRE_orb over time. Grey is no healthy message.",
            [heat],
            min(90 + 15 * max(len(names), 8), 800),
            xaxis=results.over_time()["xaxis"] | {"showgrid": False},
            yaxis={"type": "category", "autorange": "reversed", "showgrid": False, "tickfont": {"size": 10}},
            hovermode="closest",
            plot_bgcolor="--blank",
            margin={"l": 40, "r": 14, "t": 10, "b": 44},
        ),
        chart("Over the scored span", [bars], 240, yaxis={"title": f"{_ALL} (cm)"}),
        folded("As a table", figures_table(figures.items())),
    )


def _components(results: Results, scored: Scored) -> Html:
    bins, errors = results.bins(), scored.errors
    data = [
        line(name, bins.x, bins.rms(errors.times_ns, errors.error_m[..., k]), colour(k))
        for k, name in enumerate(COMPONENTS)
    ]
    return section(
        "Radial, along-track and cross-track",
        chart("", data, yaxis=length_axis("RMS over all satellites"), **results.over_time()),
        note("A user meets nearly all of a radial error, and about an eighth of each of the other two."),
    )


def _against_sisa(results: Results, scored: Scored) -> Html:
    bins, errors = results.bins(), scored.errors
    worst_m = errors.worst_user_m
    over_time = [
        line("SISA, RMS", bins.x, bins.rms(errors.times_ns, errors.sisa_m), "--ink"),
        line("error, RMS", bins.x, bins.rms(errors.times_ns, worst_m), colour(0)),
        line("error, largest", bins.x, bins.most(errors.times_ns, worst_m), colour(1), width=1),
    ]
    return section(
        "Error against SISA",
        side_by_side(
            chart("Over time", over_time, 360, yaxis=length_axis("worst user"), **results.over_time()),
            _each_message(results),
        ),
        note(
            "SISA is the accuracy that a message promises. The error is that of the worst-placed user on the"
            f" Earth. Of more than {_MOST_DOTS} messages an even sample is drawn, and those furthest over"
            " their promise."
        ),
    )


def _each_message(results: Results) -> Html:
    errors = results.headline_errors
    promised = (errors.message >= 0) & (errors.sisa_m > 0)
    if not promised.any():
        return Html()
    _, first, which = np.unique(errors.message[promised], return_index=True, return_inverse=True)
    sisa_m, worst_m = errors.sisa_m[promised][first], np.zeros(len(first))
    np.maximum.at(worst_m, which, errors.worst_user_m[promised])
    names = np.array(errors.satellites)[np.nonzero(promised)[1][first]]
    sample = np.arange(0, len(first), math.ceil(len(first) / _MOST_DOTS))
    shown = np.union1d(sample, np.argsort(worst_m / sisa_m)[-_MOST_DOTS // 10 :])
    broken = worst_m[shown] > 3 * sisa_m[shown]
    data = [
        {"name": name, "mode": "markers", "x": numbers(sisa_m[k]), "y": numbers(worst_m[k], 3)}
        | {"text": names[k].tolist(), "hovertemplate": "%{text}: %{y} m, SISA %{x} m<extra></extra>"}
        | {"marker": marker}
        for name, k, marker in (
            ("message", shown[~broken], {"color": colour(0), "size": 4, "opacity": 0.4}),
            ("beyond 3 SISA", shown[broken], {"color": "--bad", "size": 6}),
        )
        if len(k)
    ]
    ends_m = np.array([0.8 * sisa_m.min(), 1.25 * sisa_m.max()])
    data += [
        line("SISA", ends_m, ends_m, "--ink", width=1),
        line("3 SISA", ends_m, 3 * ends_m, "--bad", width=1, dash="dash"),
    ]
    axes: dict[str, Any] = {"xaxis": length_axis("SISA"), "yaxis": length_axis("largest error while in use")}
    return chart("Each message of the scored span", data, 360, hovermode="closest", **axes)


def _by_age(title: str, ages_s: Floats, error_m: Floats) -> Html:
    """`error_m` has a row of the three components for each age."""
    known = np.isfinite(error_m[:, 0])
    steps, which = np.unique(np.round(ages_s[known] * gst.SECOND / STEP_NS), return_inverse=True)
    counts = np.bincount(which)
    squares = np.stack([np.bincount(which, column**2) / counts for column in error_m[known].T], axis=1)
    # The few messages that stay in use for long would otherwise stretch the axis.
    common = counts >= 0.05 * counts.max()
    minutes, squares = steps[common] * STEP_NS / gst.MINUTE, squares[common]
    data = [line(name, minutes, np.sqrt(squares[:, k]), colour(k)) for k, name in enumerate(COMPONENTS)]
    data.append(line(_ALL, minutes, sisre(squares), "--ink", width=2.4))
    return chart(title, data, xaxis={"title": "minutes since transmission"}, yaxis=length_axis("RMS error"))


def _against_age(results: Results, scored: Scored) -> Html:
    errors = results.headline_errors
    charts = [_by_age("While in use", errors.age_s.ravel(), errors.error_m.reshape(-1, 3))]
    rounds, first_ns = defaultdict(list), int(errors.times_ns[0])
    # Where the truth allows, only rounds that it can follow to the end, so that every age has the same ones.
    last_ns = max(int(scored.truth.times_ns[-1]) - MAX_AGE_NS, first_ns + results.interval_ns)
    for message in results.tally.ephemerides:
        if message.healthy and first_ns <= sent_ns(message) <= last_ns:
            rounds[sent_ns(message)].append(message)
    chosen = sorted(rounds)[:: math.ceil(len(rounds) / _AGED_ROUNDS) or 1]
    ages_ns = np.arange(0, MAX_AGE_NS + 1, 5 * gst.MINUTE)
    aged = [ageing_errors(rounds[time_ns], scored.truth, time_ns + ages_ns) for time_ns in chosen]
    if any((part.message >= 0).any() for part in aged):
        ages_s = np.concatenate([part.age_s.ravel() for part in aged])
        error_m = np.concatenate([part.error_m.reshape(-1, 3) for part in aged])
        charts.append(_by_age("If no newer message had come", ages_s, error_m))
    return section(
        "Error against the age of a message",
        side_by_side(*charts),
        note(
            f"A new message comes every {span_text(results.interval_ns)}. To see what a receiver that misses"
            f" them would have, up to {_AGED_ROUNDS} rounds from across the scored span are left to age."
        ),
    )
