"""What happened to a run, and what is needed to repeat it."""

import shlex
from collections.abc import Mapping
from typing import Any

from ground_relay.serving.view import event_rows
from navcore import gst
from navcore.measurement.header import is_custom_method
from ringnav.report.document import Html, folded, join, note, section, table, tag
from ringnav.report.finished_run import Results
from ringnav.report.sections.headline import figures_table, span_text, time_text
from ringnav.results.outage_figures import MOST_SCORED
from ringnav.results.terminal_text import UPLOAD, cost_text, length_text, longest_outages
from ringnav.scenario.toml_text import scenario_toml

_MOST_EVENT_ROWS = 500
_MOST_UNFOLDED = 12
_MOST_SCENARIO_CHARACTERS = 2_000_000


def incidents(results: Results) -> Html:
    summary = results.summary
    outages, others = longest_outages(summary, MOST_SCORED)
    parts = [_outage(results, outage) for outage in outages]
    if len(parts) > _MOST_UNFOLDED:
        parts = [
            folded(f"The {len(parts)} longest outages" if others else f"All {len(parts)} outages", *parts)
        ]
    if others:
        parts.append(note(f"summary.json lists the {others} shorter ones too."))
    if faults := results.faults:
        rows = (
            [
                time_text(gst.isoformat(fault["start_ns"])),
                span_text(fault["start_ns"] - results.start_ns),
                span_text(length_ns) if (length_ns := fault["end_ns"] - fault["start_ns"]) else "",
                fault["label"],
            ]
            for fault in faults[:_MOST_EVENT_ROWS]
        )
        parts += [
            tag("h3", "Injected faults"),
            table(["GST", "from the start", "for", "fault"], rows, "words"),
        ]
        if len(faults) > _MOST_EVENT_ROWS:
            parts.append(note(f"These are the first of {len(faults)}. summary.json lists all."))
    if not parts:
        parts.append(tag("p", "No outage or injected fault happened."))
    if summary["events"]:
        events = event_rows(results.tally.notable)[:_MOST_EVENT_ROWS]
        counts = ", ".join(f"{count} {kind}" for kind, count in summary["events"].items())
        rows = ([time_text(event["time"]), event["kind"], event["who"], event["text"]] for event in events)
        parts.append(
            folded(
                f"Events: {counts}",
                table(["GST", "event", "of", ""], rows, "words"),
                note(f"At most the first {_MOST_EVENT_ROWS} rows, and no rejected range. run.mcap has all."),
            )
        )
    return section("Outages and faults", *parts)


def _outage(results: Results, outage: Mapping[str, Any]) -> Html:
    start_ns, end_ns = gst.instant(outage["start"]), gst.instant(outage["end"])
    title = (
        f"Outage of {outage['label']} for {span_text(end_ns - start_ns)},"
        f" from {time_text(outage['start'])} GST ({span_text(start_ns - results.start_ns)} into the run)"
    )
    names = {"before": "the hour before", "during": "during", "after": "after"}
    phases = [
        (name, outage[key])
        for key, name in names.items()
        if outage.get(key, {}).get("availability") is not None
    ]
    if not phases:
        return tag("h3", title)
    upload = note(
        f"The {UPLOAD}, during it: {length_text(outage['during']['ageing_sisre_orb_m'])} SiSRE_orb."
    )
    return join([tag("h3", title), figures_table(phases), upload])


def _options(summary: Mapping[str, Any]) -> list[str]:
    """Those that the user gave. The summary of an earlier release has only what they came to."""
    settings = summary["settings"]
    earlier = {
        key: settings[key]
        for key in ("method", "range_model", "backend", "biases", "clocks")
        if key in settings
    }
    earlier["window"] = gst.format_duration(settings["window_s"] * gst.SECOND)
    words = []
    for name, value in summary.get("choices", earlier).items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            words += [flag] * value
        else:
            words += (
                [f"{flag}={','.join(map(str, value))}"] if isinstance(value, list) else [flag, str(value)]
            )
    return words


def _command(results: Results) -> list[str]:
    summary = results.summary
    inputs = summary.get("inputs", {})
    if {"ranges", "initial"} <= inputs.keys():
        words = ["estimate"]
        for role, path in inputs.items():  # such as ranges, ranges_2 and scenario_file
            words += [path] if role.startswith("ranges") else [f"--{role.partition('_')[0]}", path]
        truth = ["--truth", *summary["truth_files"]] if summary.get("truth_files") else []
        return [*words, *truth, *_options(summary), "--out", "again"]
    own = ["--method", results.method] if is_custom_method(results.method) else []
    if summary["command"] == "run":
        return ["run", "scenario.toml", "--nodes", str(summary["service"]["nodes"]), *own]
    return ["replay", str(results.folder), *own]


def repetition(results: Results) -> Html:
    summary, scenario = results.summary, results.summary.get("scenario")
    facts = {
        "ringnav": summary["ringnav"],
        "command": summary["command"],
        "replay of": summary.get("replay", {}).get("source"),
        "scenario": scenario and scenario["name"],
        "seed": summary.get("seed"),
        "truth": scenario
        and (", ".join(scenario["constellation"]["orbits"]) or "the built-in constellation"),
        "settings": ", ".join(f"{key} {value}" for key, value in summary["settings"].items()),
        "cost": summary.get("cost") and cost_text(summary["cost"]),
        "satellites": " ".join(summary["satellites"]),
        "stations": ", ".join(summary["stations"]) or "none",
    }
    parts = [
        table((), (fact for fact in facts.items() if fact[1] is not None), "words"),
        tag("pre", shlex.join(["ringnav", *_command(results)])),
    ]
    if summary["command"] == "run" and summary["events"].get("outage-start"):
        parts.append(
            note("Outages switched during the run are in no scenario. `ringnav replay` repeats them.")
        )
    if scenario:
        title = "scenario.toml" if summary["command"] == "run" else "The scenario of the recorded run"
        text = scenario_toml(scenario)
        fits = len(text) <= _MOST_SCENARIO_CHARACTERS
        shown = (
            tag("pre", text, id="scenario")
            if fits
            else note("It is too long to show here. summary.json has it.")
        )
        parts.append(folded(title, shown))
    return section("To repeat this run", *parts)
