"""What differed between several runs, in words. What was planned and never happened is left out."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from navcore import gst
from navcore.errors import RingnavError
from navcore.measurement.header import Settings
from ringnav.report.comparison import Comparison, alike_in_time
from ringnav.report.document import Html, note, section, table, tag
from ringnav.report.finished_run import Results
from ringnav.report.sections.headline import span_text, time_text
from ringnav.report.wording import setting, value_text
from ringnav.scenario.model import Scenario
from sim_feed.plan.sections import Section

_MOST_INCIDENTS = 5

# The summary says what became of these keys of a scenario.
_SEEN_IN_THE_SUMMARY = {
    *("version", "name", "start", "duration", "stations", "outages", "faults"),
    *("constellation.satellites", "constellation.walker.count"),
    *("links.range_model", "links.station_tides", "links.troposphere", "links.terminal_offset_m"),
}
_FILES_OF_THE_ESTIMATOR = ("estimator.antenna", "estimator.earth")

Fact = tuple[Any, str]
"""A value by which runs are compared, and its text."""


def differences(comparison: Comparison) -> Html:
    """A fact that only one run has, such as its scenario beside a user's own ranges, is no difference."""
    runs = comparison.runs
    facts = [dict(_facts(run, runs)) for run in runs]
    rows = []
    for name in dict.fromkeys(name for own in facts for name in own):
        known = [own[name][0] for own in facts if name in own]
        if any(value != known[0] for value in known):
            rows.append([name, *(own[name][1] if name in own else "-" for own in facts)])
    if not rows:
        return section(
            "What differs", tag("p", "The runs had the same inputs, settings, outages and faults.")
        )
    return section(
        "What differs",
        table(["", *comparison.labels], rows, "prose"),
        note("Times count from each run's start. Its own report has all that is needed to repeat it."),
    )


def _facts(run: Results, runs: Sequence[Results]) -> Iterator[tuple[str, Fact]]:
    summary = run.summary
    yield "release of ringnav", _fact("", summary["ringnav"])
    yield "ranges", _fact("", "simulated" if "scenario" in summary else "the user's own")
    yield "start", _fact("", f"{time_text(summary['start'])} GST")
    span_ns = next(other.span_ns for other in runs if alike_in_time(run, run.span_ns, other.span_ns))
    yield "length", (span_ns, span_text(run.span_ns) + ("" if summary["complete"] else ", stopped early"))
    for kind in ("satellites", "stations"):
        yield kind, _members(summary[kind], [other.summary[kind] for other in runs])
    yield (
        "outages",
        _incidents(
            run, [(o["label"], *span) for o, span in zip(summary["outages"], run.outages_ns, strict=True)]
        ),
    )
    spans = [(f["label"], f["start_ns"] - run.start_ns, f["end_ns"] - run.start_ns) for f in run.faults]
    yield "injected faults", _incidents(run, spans)

    # The summary of an earlier release lacks the settings that came later, which then had their defaults.
    usual = Settings()
    settings = {key: getattr(usual, key) for key in usual.__dataclass_fields__} | summary["settings"]
    unused = ("backend", "biases") if run.method == "batch" else ("window_s",)
    for key, value in settings.items():
        if key not in unused:
            yield setting(key).name, _fact(key, value)
    for role, path in summary.get("inputs", {}).items():
        yield f"file of {setting(role).name}", _fact("", path)
    with suppress(KeyError, ValueError, RingnavError):  # it has no scenario, or that of a later release
        scenario = Scenario.model_validate(summary["scenario"])
        values = dict(_scenario_values(scenario)) | {"estimator.earth": scenario.earth or "none"}
        for key, value in values.items():
            told = key.startswith("estimator.") and key not in _FILES_OF_THE_ESTIMATOR
            idle = key.startswith("constellation.walker") and scenario.constellation.orbits
            if not (told or idle or key in _SEEN_IN_THE_SUMMARY):
                yield setting(key).name, _fact(key, value)
        # Stations of the same names may stand in different places.
        for site in scenario.stations:
            place_m = [round(metres, 3) for metres in site.station().position_m]
            yield f"position of {site.station().name}", _fact("position_m", place_m)


def _fact(key: str, value: Any) -> Fact:
    if key.endswith("_s") and value is not None:
        return value, span_text(round(value * gst.SECOND))
    return list(value) if isinstance(value, tuple) else value, value_text(value, setting(key).unit)


def _scenario_values(part: Section, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every key, also those that a scenario's file leaves out at their defaults."""
    for name, field in type(part).model_fields.items():
        key, value = prefix + (field.alias or name), getattr(part, name)
        if isinstance(value, Section):
            yield from _scenario_values(value, f"{key}.")
        elif value is None:
            yield key, "none" if key in _FILES_OF_THE_ESTIMATOR else "the default"
        elif isinstance(value, tuple) and value and isinstance(value[0], Path):
            yield key, [path.name for path in value]
        else:
            yield key, gst.format_duration(value) if name.endswith("_ns") else value


def _members(own: Sequence[str], of_each: Sequence[Sequence[str]]) -> Fact:
    """Their number, and those that not every run has."""
    extra = [name for name in own if not all(name in names for names in of_each)]
    return set(own), f"{len(own)}, with {value_text(extra)}" if extra else str(len(own))


def _incidents(run: Results, spans: Sequence[tuple[str, int, int]]) -> Fact:
    """Each has a label, and its beginning and end from the start of the run."""
    happened, texts = [], []
    for label, first_ns, last_ns in spans:
        to_the_end = first_ns < last_ns and last_ns >= run.span_ns
        happened.append((label.removesuffix(" (live)"), first_ns, None if to_the_end else last_ns))
        if to_the_end:
            texts.append(f"{label}: from {span_text(first_ns)} to the end")
        elif last_ns > first_ns:
            texts.append(f"{label}: for {span_text(last_ns - first_ns)} from {span_text(first_ns)}")
        else:
            texts.append(f"{label}: at {span_text(first_ns)}")
    more = f"; and {len(texts) - _MOST_INCIDENTS} more" * (len(texts) > _MOST_INCIDENTS)
    return happened, "; ".join(texts[:_MOST_INCIDENTS]) + more or "none"
