"""A summary or a score as plain text for a terminal."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from navcore import gst
from navcore.constants import LIGHT_SPEED
from navcore.measurement.header import is_custom_method
from ringnav.results.data_ages import age_text, carrier_text
from ringnav.results.integrity_summary import latest_findings, time_to_alert_text

COLUMNS = {
    "radial": "radial_m",
    "along-track": "along_m",
    "cross-track": "cross_m",
    "SiSRE_orb": "sisre_orb_m",
}
UPLOAD, NO_RANGES, EOP_ERROR = "last upload, ageing", "with no ranges", "error of the EOP prediction"
_CLOCK_COLUMNS = {"clock": "clock_m", "SiSRE": "sisre_m"}
_DELAYS = {
    "receive": "receiving terminals",
    "transmit": "transmitting terminals",
    "mean": "terminals, both ways",
    "ground": "terminals towards the ground",
    "station": "stations",
}
_MOST_OUTAGES = _MOST_FAULTS = _MOST_FINDINGS = 8
_WIDTH = 100
_Entry = Mapping[str, Any]


def length_text(value_m: float | None) -> str:
    if value_m is None:
        return "-"
    if abs(value_m) < 1:
        return f"{value_m * 100:.2f} cm"
    return f"{value_m:.2f} m" if abs(value_m) < 1e4 else f"{value_m / 1000:.1f} km"


def percent_text(share: float | None) -> str:
    # Rounded down, so that 100 % means all.
    return "-" if share is None else f"{math.floor(share * 1000 + 1e-9) / 10:.1f} %"


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)


def _table(rows: Sequence[tuple[str, _Entry]]) -> list[str]:
    columns = COLUMNS | (_CLOCK_COLUMNS if any(entry.get("sisre_m") is not None for _, entry in rows) else {})
    cells = [["", *columns, "availability"]]
    for label, figures in rows:
        lengths = (length_text(figures.get(key)) for key in columns.values())
        cells.append([label, *lengths, percent_text(figures["availability"])])
    return aligned(cells)


def aligned(cells: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table, with its first column to the left and the others to the right."""
    label_width, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return ["  ".join([row[0].ljust(label_width), *map(str.rjust, row[1:], widths)]) for row in cells]


def _scored(score: _Entry, rows: Sequence[tuple[str, _Entry]]) -> list[str]:
    how = "at the table's own epochs" if "table" in score else "as a receiver has it"
    lines = [
        f"RMS error {how}, {score['scored_from']} to {score['scored_to']} GST",
        *_table(rows),
    ]
    if score["within_3_sisa"] is not None:
        alone = " from the orbit alone" if score.get("worst_user_covers_clock") is False else ""
        lines.append(
            f"Worst user: {length_text(score['worst_user_m'])} RMS{alone}, within 3 SISA for"
            f" {percent_text(score['within_3_sisa'])} of messages;"
            f" median SISA {length_text(score['median_sisa_m'])}"
        )
    if score.get("sisre_m") is not None:
        lines += user_lines(score)
    if score.get("time_offset_m") is not None:
        lines.append(time_offset_text(score))
    if score.get("worst_ratio") is not None:
        lines += [integrity_text(score["integrity"]), *_fault_lines(score["integrity"]["faults"])]
    return lines + unscored_lines(score)


def user_lines(figures: _Entry) -> list[str]:
    share = percent_text(figures["fix_availability"])
    if figures["position_m"] is None:
        return [f"A user's position: no error to give, with a fix availability of {share}"]
    return [
        f"A user's position, from these errors alone: {length_text(figures['position_m'])} RMS, with a fix"
        f" availability of {share}",
        f"95 % of the fixes are within {length_text(figures['horizontal_95_m'])} horizontally and"
        f" {length_text(figures['vertical_95_m'])} vertically",
    ]


def integrity_text(integrity: _Entry) -> str:
    return (
        f"Integrity: {integrity['misleading']:,} of {integrity['healthy_messages']:,} healthy messages were"
        f" misleading; at worst {length_text(integrity['worst_m'])}, and {integrity['worst_ratio']:,.1f} SISA"
    )


def _fault_lines(faults: Sequence[_Entry]) -> list[str]:
    """The faults with the longest times to alert, among those that had an alert or needed one."""
    timed = [fault for fault in faults if fault["time_to_alert_s"] is not None]
    longest = sorted(timed, key=lambda fault: -fault["time_to_alert_s"])[:_MOST_FAULTS]
    return [f"Time to alert for {f['label']}: {time_to_alert_text(f)}" for f in timed if f in longest]


def finding_lines(summary: _Entry) -> list[str]:
    findings = latest_findings(summary.get("integrity", {}))
    lines = [f"Found at {each['time']}: {each['text'].rstrip('.')}" for each in findings[-_MOST_FINDINGS:]]
    if len(findings) > _MOST_FINDINGS:
        lines.append(f"These are the latest of {len(findings)} findings. summary.json lists the others too")
    return lines


def _time_text(value_m: float) -> str:
    return f"{length_text(value_m)} ({value_m / LIGHT_SPEED * gst.SECOND:.2f} ns)"


def time_offset_text(score: _Entry) -> str:
    text = f"Time offset, which SiSRE leaves out: {_time_text(score['time_offset_m'])} RMS"
    sigma_m = score.get("sigma_time_m")
    return text if sigma_m is None else f"{text}; the last status gives σ {_time_text(sigma_m)}"


def unscored_lines(score: _Entry) -> list[str]:
    lines, each = [], score.get("by_satellite", {})
    if unknown := [name for name, figures in each.items() if figures["availability"] is None]:
        lines.append(f"Not scored, as there is no truth for them: {', '.join(unknown)}")
    if gaps := score.get("clock_gaps"):
        named = (
            f"{name} for {gst.format_duration(gap['seconds'] * gst.SECOND)}" for name, gap in gaps.items()
        )
        first, last = min(gap["first"] for gap in gaps.values()), max(gap["last"] for gap in gaps.values())
        lines.append(
            f"Clocks not scored, for gaps in the true ones between {first} and {last}: {', '.join(named)}"
        )
    return lines


def is_within_head_start(summary: _Entry) -> bool:
    """Whether the headline's figures cover some of the time in which the last upload was the better."""
    return bool(summary.get("upload_ahead_until", "") > summary["scored_from"])


def head_start_text(summary: _Entry) -> str | None:
    if "upload_ahead_until" not in summary:
        return None
    minutes = max(
        (gst.instant(summary["upload_ahead_until"]) - gst.instant(summary["start"])) // gst.MINUTE, 1
    )
    return (
        f"For the first {minutes} min the last upload is the better. An upload is at its best in the hours"
        " that it was fitted to, and a simulated one is fitted to 2 h of the truth itself. The estimator"
        f" takes it as good to {summary['settings']['initial_sigma_m']:g} m, and so has only its noisy ranges"
        " to go by. After those hours the upload ages to metres."
    )


def model_error_text(event_text: str) -> str:
    return f"Model error: {event_text.rstrip('.')}"


def calibration_lines(summary: _Entry) -> list[str]:
    if not (calibration := summary.get("calibration")):
        return []
    lines = [
        f"Delays of the {_DELAYS.get(kind, kind)} ({found['count']}): {length_text(found['lowest_m'])} to"
        f" {length_text(found['highest_m'])}, median σ {length_text(found['median_sigma_m'])}"
        for kind, found in calibration["delays"].items()
    ]
    if scatter := calibration["scatter"]:
        learnt = (
            f"of {name} {length_text(s['value_m'])} ± {length_text(s['sigma_m'])}"
            for name, s in scatter.items()
        )
        lines.append(f"Estimated scatter: {', '.join(learnt)}")
    return lines


def eop_lines(lost: _Entry) -> list[str]:
    if (eop_m := lost["floor_sisre_orb_m"]) is None:
        return []
    return [f"The error of the predicted Earth orientation (EOP) alone: {length_text(eop_m)} SiSRE_orb"]


def longest_outages(summary: _Entry, most: int) -> tuple[list[_Entry], int]:
    """The longest outages in order of time, and the number of the others."""
    outages = summary["outages"]
    if len(outages) <= most:
        return list(outages), 0
    scored = [outage for outage in outages if "during" in outage] or outages
    longest = sorted(scored, key=lambda o: gst.instant(o["start"]) - gst.instant(o["end"]))[:most]
    return sorted(longest, key=lambda outage: outage["start"]), len(outages) - len(longest)


def cost_text(cost: _Entry) -> str:
    state = f" and {cost['state_bytes'] / 1e6:,.2f} MB of state," if cost["state_bytes"] else ""
    shared = f" that speaks for {cost['satellites']} satellites" if cost["satellites"] > 1 else ""
    return (
        f"{cost['epoch_cpu_s'] * 1000:,.2f} ms of CPU time an epoch,{state} in a process of"
        f" {cost['memory_bytes'] / 1e6:,.0f} MB{shared}"
    )


def score_text(score: _Entry, by_satellite: bool = False) -> str:
    rows = [*(score["by_satellite"].items() if by_satellite else ()), ("all satellites", score)]
    return "\n".join(_scored(score, rows))


def summary_text(summary: _Entry) -> str:
    own_method = is_custom_method(summary["settings"]["method"])
    who = summary["settings"]["method"] if own_method else "ringnav"
    lines = [
        f"{summary['settings']['method']}: {len(summary['satellites'])} satellites,"
        f" {len(summary['stations'])} stations, {summary['epochs']} epochs from {summary['start']} GST"
        + ("" if summary["complete"] else " (stopped early)"),
        f"{summary['messages']} messages, {summary['unhealthy_messages']} unhealthy"
        + (f", {alerts} of them as alerts" if (alerts := summary.get("integrity", {}).get("alerts")) else "")
        + f"; {summary['rejected_ranges']} ranges rejected",
    ]
    if reasons := summary.get("scored_unhealthy_reasons"):
        lines.append(f"In the scored span, most often unhealthy for: {next(iter(reasons))}")
    elif summary["unhealthy_reasons"]:
        lines.append(f"Most often unhealthy for: {next(iter(summary['unhealthy_reasons']))}")
    lines += finding_lines(summary)
    if "misfit" in summary:
        lines.append(model_error_text(summary["misfit"]))
    if summary["residual_rms_m"] is not None:
        lines.append(
            f"Residuals: {length_text(summary['residual_rms_m'])} RMS,"
            f" {summary['normalised_residual_rms']:.2f} normalised"
        )
    if calibration := calibration_lines(summary):
        lines += calibration
    elif biases := summary["biases"]:
        values_m = [bias["value_m"] for bias in biases]
        lines.append(
            f"{len(biases)} biases estimated, {length_text(min(values_m))} to {length_text(max(values_m))}"
        )
    if summary.get("sigma_time_m") is not None and summary.get("time_offset_m") is None:
        lines.append(
            f"The constellation's time against GST: σ {_time_text(summary['sigma_time_m'])} at the end"
        )
    if network := summary.get("network"):
        lines += (
            f"Ranges went {carrier_text(network)}; an open contact carried {network['rate_bps']:,.0f} bit/s",
            f"Age of the data: {age_text(network['age_median_s'])} in the median,"
            f" {age_text(network['age_max_s'])} at most",
        )
    if own_method and summary.get("service", {}).get("diverged"):
        lines.append(f"{who} must predict the same in every process: does it draw unseeded random numbers?")
    if cost := summary.get("cost"):
        lines.append(f"One estimator: {cost_text(cost)}")
    if "scored_from" in summary:
        lines += ["", *_scored(summary, [(who, summary), (UPLOAD, summary["ageing_upload"])])]
        if is_within_head_start(summary):
            lines += textwrap.wrap(head_start_text(summary) or "", _WIDTH)
    if lost := summary.get("without_ground"):
        lines += ["", f"Without the ground, {lost['scored_from']} to {lost['scored_to']}"]
        lines += _table([(who, lost), (NO_RANGES, lost["no_ranges"])]) + eop_lines(lost)
    outages, others = longest_outages(summary, _MOST_OUTAGES)
    for outage in outages:
        lines += ["", f"Outage of {outage['label']}, {outage['start']} to {outage['end']}"]
        phases = [(phase, outage[phase]) for phase in ("before", "during", "after") if phase in outage]
        if phases := [(phase, figures) for phase, figures in phases if figures["availability"] is not None]:
            lines += _table(phases)
    if others:
        lines += ["", f"These are the longest of {len(summary['outages'])} outages. summary.json lists all."]
    return "\n".join(map(_printable, lines))


def _listed(counts: Iterable[tuple[str, int]]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts)


def service_text(service: dict[str, Any]) -> str:
    lines = [f"{service['lost_epochs']} epochs lost" if service["lost_epochs"] else "No epoch lost"]
    if service["diverged"]:
        lines[0] += (
            f"; {', '.join(service['diverged'])} diverged, {service['withheld_messages']} messages withheld"
        )
    elif groups := service.get("replica_groups"):
        lines[0] += f"; the replicas end in {groups} groups that have heard different ranges"
    elif service["nodes"] > 1 and service["replicas_identical"]:
        lines[0] += f"; all {service['nodes']} replicas agree to the bit"
    if service["restarts"]:
        lines.append(f"Restarts: {_listed(service['restarts'].items())}")
    if service["dropped_messages"]:
        lines.append(f"Wire messages dropped: {_listed(service['dropped_messages'].items())}")
    return "\n".join(lines)
