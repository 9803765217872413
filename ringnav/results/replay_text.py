"""The verdict on a replay, and on the devices of a run, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from ringnav.results.terminal_text import length_text, percent_text

Entry = Mapping[str, Any]
JUDGES = {
    "recording": "the recording",
    "truth": "the truth",
    "estimate": "our own messages",
    "uncertain": "our estimate and its uncertainty",
}


def _difference_text(comparison: Entry) -> str:
    parts = []
    if comparison["difference_max_m"] is not None:
        rms, most = (length_text(comparison[key]) for key in ("difference_rms_m", "difference_max_m"))
        parts.append(f"positions differ by {rms} RMS and {most} at most")
    if clock_m := comparison.get("clock_difference_max_m"):
        parts.append(f"clocks by {length_text(clock_m)} at most")
    if comparison["missing"]:
        parts.append(f"{comparison['missing']} recorded messages are missing")
    if comparison["healthy_only_when_recorded"]:
        parts.append(f"{comparison['healthy_only_when_recorded']} are unhealthy that were healthy")
    return "; ".join(parts) or "there is no pair of healthy messages to compare"


def _agreement_text(agreement: Entry) -> str:
    text = "That is another release, so messages are compared within what the two releases' SISA allow"
    if not agreement["compared"]:
        return f"{text}. No message is healthy in both, so none could be compared."
    share = percent_text(agreement["worst_share"])
    return f"{text}: {agreement['compared']} are healthy in both, and the furthest apart use {share} of that."


def estimator_lines(replay: Entry) -> Iterator[str]:
    ours = replay["estimators"]
    if not ours or not ours["recorded"]:
        nothing = "" if replay["devices"] else " Nothing was judged."
        yield f"There are no recorded messages to compare our estimators' with.{nothing}"
    elif ours["identical"] == ours["recorded"]:
        yield f"All {ours['recorded']} recorded messages came again, identical to the bit."
    elif not replay["same_settings"]:
        method = replay["recorded_settings"]["method"]
        yield f"Against the recording of {method}, with other settings: {_difference_text(ours)}."
    else:
        cause = "on another platform" if replay["other_platform"] else "with the same settings"
        if agreement := replay.get("within_sisa"):
            cause = f"of ringnav {replay['recorded_release']}"
        yield f"Against the recording {cause}: {_difference_text(ours)}."
        if agreement:
            yield _agreement_text(agreement)
        if replay.get("repeated") is False:
            first = ours["first_difference"]
            yield f"FAILED: {first['satellite']}'s message of {first['time']} GST {first['text']}."
    if replay["recorded_sisre_orb_m"] is not None and not replay["same_settings"]:
        figure = length_text(replay["recorded_sisre_orb_m"])
        yield f"The recording's SiSRE_orb over the same span is {figure}."


def failure_text(failure: Entry) -> str:
    """A device's own words may be in it."""
    when = f" at {failure['time']} GST" if failure["time"] else ""
    times = f" ({failure['count']} times in all)" if failure["count"] > 1 else ""
    return "".join(
        c if c.isprintable() else "?" for c in f"{failure['rule']}{when}: {failure['text']}{times}."
    )


def _judged_text(device: Entry) -> str:
    if "judged_by" not in device:  # a summary of the first release
        return _difference_text(device)
    if not device["judged_by"]:
        return "no message was judged"
    counts = device["judged_by"]
    judges = ", ".join(f"{counts[judge]} by {name}" for judge, name in JUDGES.items() if judge in counts)
    if device["uncertainty_max_m"] is not None:
        judges += f", which allows up to {length_text(device['uncertainty_max_m'])}"
    text = f"healthy messages judged: {judges}; positions are off by {length_text(device['error_max_m'])}"
    clocks = "" if device["clock_max_m"] is None else f" and clocks by {length_text(device['clock_max_m'])}"
    return f"{text}{clocks} at most"


def _score_text(figures: Entry) -> str:
    text = f"SiSRE_orb {length_text(figures['sisre_orb_m'])}"
    if figures.get("clock_from_gst_m") is not None:
        text += f", clock {length_text(figures['clock_from_gst_m'])} from GST"
    return f"{text}, available {percent_text(figures['availability'])}"


def device_lines(satellite: str, device: Entry) -> Iterator[str]:
    latency = "no answer" if device["missed_deadlines"] == device["due"] else "no latency was measured"
    if device["latency_max_s"] is not None:
        median_ms, most_ms = device["latency_median_s"] * 1e3, device["latency_max_s"] * 1e3
        latency = f"latency {median_ms:.1f} ms median and {most_ms:.1f} ms at most"
    yield (
        f"{satellite} {'PASSED' if device['passed'] else 'FAILED'}: {_judged_text(device)};"
        f" {latency}; {device['missed_deadlines']} of {device['due']} deadlines missed."
    )
    for failure in device.get("failures", ()):
        yield f"  {satellite} broke the rule {failure_text(failure)}"
    if (score := device.get("score")) and device["judged_by"]:
        theirs, ours = _score_text(score["device"]), _score_text(score["ours"])
        yield f"  {satellite} against the truth from {score['from']} GST: {theirs}. Ours: {ours}."


def verdict_lines(verdict: Entry) -> Iterator[tuple[bool | None, str]]:
    """Each after whether what it speaks of has passed."""
    if "estimators" in verdict:
        passed = verdict.get("repeated", verdict["passed"])
        yield from ((passed, line) for line in estimator_lines(verdict))
    for satellite, device in verdict["devices"].items():
        yield from ((device["passed"], line) for line in device_lines(satellite, device))


def replay_text(verdict: Entry) -> str:
    return "\n".join(line for _, line in verdict_lines(verdict))
