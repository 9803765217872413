"""What a run came to, in a sentence, a few figures and a list of findings."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from navcore import gst
from ringnav.report.document import Html, note, section, table, tag, tiles
from ringnav.report.finished_run import Results
from ringnav.report.series import COMPONENTS
from ringnav.results.baselines import has_real_earth
from ringnav.results.replay_text import verdict_lines
from ringnav.results.terminal_text import (
    NO_RANGES,
    UPLOAD,
    eop_lines,
    finding_lines,
    head_start_text,
    integrity_text,
    is_within_head_start,
    length_text,
    longest_outages,
    model_error_text,
    percent_text,
    service_text,
    time_offset_text,
    unscored_lines,
)
from ringnav.scoring.kernels import MOST_PDOP

Entry = Mapping[str, Any]
# On a phone, only the first two columns are in sight.
FIGURE_HEADS = ("SiSRE_orb", "availability", *COMPONENTS)
_CLOCK_FIGURES = {
    "SiSRE": "sisre_m",
    "clock": "clock_m",
    "time offset": "time_offset_m",
    "position": "position_m",
}
CLOCK_HEADS = (*_CLOCK_FIGURES, "fix availability")
_MARKS = {"good": "✓", "warn": "!", "bad": "✕"}
_AVAILABLE, _WITHIN_SISA = 0.99, 0.99
_MOST_UNHEALTHY = 0.1  # of all messages; the first few are in every run
_MOST_NORMALISED = 1.5
_MOST_OUTAGES = 8


def span_text(duration_ns: int) -> str:
    minutes = round(duration_ns / gst.MINUTE)
    parts = zip((minutes // 1440, minutes // 60 % 24, minutes % 60), ("d", "h", "min"), strict=True)
    text = " ".join(f"{count} {unit}" for count, unit in parts if count)
    return text if duration_ns >= gst.MINUTE else f"{duration_ns / gst.SECOND:g} s"


def time_text(isoformat: str) -> str:
    return isoformat.replace("T", " ")


def figure_cells(figures: Entry) -> list[str]:
    components = (length_text(figures[key]) for key in ("radial_m", "along_m", "cross_m"))
    return [length_text(figures["sisre_orb_m"]), percent_text(figures["availability"]), *components]


def clock_cells(figures: Entry) -> list[str]:
    lengths = (length_text(figures[key]) for key in _CLOCK_FIGURES.values())
    return [*lengths, percent_text(figures.get("fix_availability"))]


def figures_table(rows: Iterable[tuple[str, Entry]]) -> Html:
    """With SiSRE and the clock's error in front, if any row has them."""
    rows = list(rows)
    clocks = ("SiSRE", "clock") if any(entry.get("sisre_m") is not None for _, entry in rows) else ()
    cells = (
        [label, *(length_text(entry.get(_CLOCK_FIGURES[head])) for head in clocks), *figure_cells(entry)]
        for label, entry in rows
    )
    return table(["", *clocks, *FIGURE_HEADS], cells)


def verdict(results: Results) -> Html:
    summary = results.summary
    findings = tag(
        "ul",
        *(tag("li", tag("b", _MARKS[tone], css=tone), text) for tone, text in _findings(results)),
        css="findings",
    )
    if "scored_from" not in summary:
        return section("Verdict", *_without_truth(summary), findings)
    clocks = summary.get("sisre_m") is not None
    first = list(zip(clock_cells(summary), CLOCK_HEADS, strict=True)) if clocks else []
    formula = " SiSRE takes the clock's error from 0.98 R, and leaves out the time offset."
    return section(
        "Verdict",
        tag("p", _lead(summary), css="lead"),
        tiles(
            *first or [(length_text(summary["sisre_orb_m"]), "SiSRE_orb")],
            (percent_text(summary["availability"]), "availability"),
            (length_text(summary["worst_user_m"]), "worst user, RMS"),
            (length_text(summary["median_sisa_m"]), "median SISA"),
            (percent_text(summary["within_3_sisa"]), "within 3 SISA"),
        ),
        findings,
        figures_table([(results.method, summary), (UPLOAD, summary["ageing_upload"])]),
        note(
            f"RMS over all satellites from {time_text(summary['scored_from'])} to"
            f" {time_text(summary['scored_to'])} GST, of the newest healthy message, decoded from its bits."
            " SiSRE_orb = √((0.98 R)² + (A² + C²)/61)." + formula * clocks
        ),
        *_without_ground(results),
    )


def _lead(summary: Entry) -> str:
    if summary["sisre_orb_m"] is None:
        return "No message in the scored span was usable, so there is no orbit error to give."
    share, upload = f"{percent_text(summary['availability'])} of the time", summary["ageing_upload"]
    lead = f"A receiver had the orbits to {length_text(summary['sisre_orb_m'])} SiSRE_orb, {share}."
    upload_m = upload["sisre_orb_m"]
    if summary.get("sisre_m") is not None:
        lead = f"A receiver had orbits and clocks to {length_text(summary['sisre_m'])} SiSRE, {share}."
        lead += _user_text(summary)
        upload_m = upload["sisre_m"] or upload_m
    lost = summary.get("without_ground")
    if lost and lost["sisre_orb_m"] is not None and lost["no_ranges"]["sisre_orb_m"] is not None:
        return (
            f"{lead} Without the ground the orbits held {length_text(lost['sisre_orb_m'])} SiSRE_orb, where"
            f" satellites with no ranges would have had {length_text(lost['no_ranges']['sisre_orb_m'])}."
        )
    return f"{lead} Left to age, the last upload would have given {length_text(upload_m)}."


def _user_text(summary: Entry) -> str:
    if (share := summary.get("fix_availability")) is None:  # which a summary of an earlier release lacks
        return ""
    if summary["position_m"] is None:
        return " Too few satellites were in sight for a user on the ground to have a fix."
    return (
        f" A user on the ground had a fix at {percent_text(share)} of places and times, and 95 % of those"
        f" fixes were within {length_text(summary['horizontal_95_m'])} horizontally and"
        f" {length_text(summary['vertical_95_m'])} vertically."
    )


def _without_ground(results: Results) -> list[Html]:
    if not (lost := results.summary.get("without_ground")):
        return []
    title = f"Without the ground, {time_text(lost['scored_from'])} to {time_text(lost['scored_to'])} GST"
    parts = [tag("h3", title), figures_table([(results.method, lost), (NO_RANGES, lost["no_ranges"])])]
    return parts + [note(f"{text}.") for text in eop_lines(lost)]


def _without_truth(summary: Entry) -> list[Html]:
    healthy, normalised = (
        summary["messages"] - summary["unhealthy_messages"],
        summary["normalised_residual_rms"],
    )
    lead = f"{healthy} of {summary['messages']} messages were healthy"
    if summary["residual_rms_m"] is not None:
        lead += f", and their ranges fit to {length_text(summary['residual_rms_m'])} RMS"
    return [
        tag("p", f"{lead}. With no truth to compare them with, the orbits' error is unknown.", css="lead"),
        tiles(
            (percent_text(healthy / summary["messages"] if summary["messages"] else None), "healthy"),
            (length_text(summary["residual_rms_m"]), "residuals, RMS"),
            ("-" if normalised is None else f"{normalised:.2f}", "normalised, RMS"),
            (str(summary["rejected_ranges"]), "ranges rejected"),
        ),
    ]


def _health_finding(results: Results) -> Iterator[tuple[str, str]]:
    """Availability is that of the scored span, so only the messages of that span can explain it."""
    summary = results.summary
    if (availability := summary["availability"]) is None:
        messages, unhealthy = summary["messages"], summary["unhealthy_messages"]
        if unhealthy >= _MOST_UNHEALTHY * messages:
            reason = next(iter(summary["unhealthy_reasons"]), None)
            text = f"{unhealthy} of {messages} messages were unhealthy. The commonest reason: {reason}."
            yield "warn" if unhealthy < messages else "bad", text if reason else "Messages were missing."
    elif availability < _AVAILABLE:
        first_ns = gst.instant(summary["scored_from"])
        reasons = results.tally.reasons_since(first_ns)
        messages = sum(int((rows["sent_ns"] >= first_ns).sum()) for rows in results.tally.messages)
        if reasons:
            text = f"{reasons.total()} of {messages} messages in the scored span were unhealthy."
            yield "bad", f"{text} The commonest reason: {reasons.most_common(1)[0][0]}."
        else:
            yield (
                "bad",
                "For some of the scored span, satellites had no healthy message that was still valid.",
            )


def _outage_findings(results: Results) -> Iterator[tuple[str, str]]:
    summary = results.summary
    coasting_m = summary.get("without_ground", {}).get("no_ranges", {}).get("sisre_orb_m")
    longest, _ = longest_outages(summary, _MOST_OUTAGES)
    # Stations that are switched one after another leave spans too brief to have a message of their own.
    longest = [outage for outage in longest if _length_ns(outage) >= results.interval_ns] or longest
    for outage in longest:
        if (during := outage.get("during")) and during["availability"] is not None:
            before_m = outage["before"]["sisre_orb_m"]
            text = f"{length_text(during['sisre_orb_m'])} SiSRE_orb"
            text += f" ({length_text(before_m)} in the hour before)" if before_m else ""
            text += f", available {percent_text(during['availability'])} of the time"
            text = text if during["availability"] else "no usable message"
            # Over weeks the error must grow, and what counts is how it compares with having no ranges.
            allowed_m = max(3 * (before_m or 1), 0.1 * (coasting_m or 0))
            held = during["availability"] >= _AVAILABLE and during["sisre_orb_m"] <= allowed_m
            length = span_text(_length_ns(outage))
            yield "good" if held else "warn", f"Outage of {outage['label']} for {length}: {text}."
    if others := len(summary["outages"]) - len(longest):
        yield "warn", f'Shorter outages, {others} in all, are listed under "Outages and faults".'


def _length_ns(outage: Entry) -> int:
    return gst.instant(outage["end"]) - gst.instant(outage["start"])


def _findings(results: Results) -> Iterator[tuple[str, str]]:
    summary = results.summary
    if not summary["complete"]:
        yield "warn", f"The run was stopped early, after {summary['epochs']} epochs."
    if summary.get("worst_ratio") is not None:
        yield "bad" if summary["misleading"] else "good", f"{integrity_text(summary['integrity'])}."
    yield from (("warn", f"{text}.") for text in finding_lines(summary))
    if model_error := summary.get("misfit"):
        yield "bad", f"{model_error_text(model_error)}."
    yield from _health_finding(results)
    if summary.get("sisre_m") is not None and (share := summary.get("fix_availability", 1)) < _AVAILABLE:
        text = f"Only {percent_text(share)} of places and times had a fix: four healthy satellites in sight"
        yield "bad", f"{text}, with a PDOP of at most {MOST_PDOP}. The position error counts only those."
    if (within := summary["within_3_sisa"]) is not None:
        tone, word = ("good", "held") if within >= _WITHIN_SISA else ("bad", "was too optimistic")
        yield tone, f"SISA {word}: {percent_text(within)} of messages kept the worst user within 3 SISA."
    if summary.get("time_offset_m") is not None and summary.get("sigma_time_m") is not None:
        held = summary["time_offset_m"] <= 3 * summary["sigma_time_m"]
        yield "good" if held else "warn", f"{time_offset_text(summary)}."
    yield from (("warn", f"{text}.") for text in unscored_lines(summary))
    if (normalised := summary["normalised_residual_rms"]) is not None:
        tone, word = ("good", "no larger") if normalised <= _MOST_NORMALISED else ("warn", "larger")
        word = "about as large as" if 1 < normalised <= _MOST_NORMALISED else f"{word} than"
        yield tone, f"Residuals are {word} the error model expects: {normalised:.2f} normalised."
    if rejected := summary["rejected_by_satellite"]:
        most = max(rejected, key=rejected.__getitem__)
        yield (
            "warn",
            f"Ranges rejected: {summary['rejected_ranges']}, with the most ({rejected[most]}) at {most}.",
        )
    if (head_start := head_start_text(summary)) and is_within_head_start(summary):
        yield "warn", head_start
    yield from _outage_findings(results)
    if service := summary.get("service"):
        first, *more = service_text(service).splitlines()
        yield "bad" if service["lost_epochs"] else "warn" if service["diverged"] else "good", f"{first}."
        yield from (("warn", f"{text}.") for text in more)
    if judged := summary.get("replay") or summary.get("rig"):
        tones = {True: "good", False: "bad", None: "warn"}
        yield from ((tones[passed], text) for passed, text in verdict_lines(judged))
    ideal = not has_real_earth(summary.get("scenario"))
    if ideal and summary["settings"]["method"] == "dynamic" and "scored_from" in summary:
        yield (
            "warn",
            "dynamic has the built-in truth's own force model, so its errors are optimistic. Try --orbits.",
        )
