"""A summary or a score as plain text for a terminal."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

COLUMNS = {
    "radial": "radial_m",
    "along-track": "along_m",
    "cross-track": "cross_m",
    "SiSRE_orb": "sisre_orb_m",
}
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
    cells = [["", *COLUMNS, "availability"]]
    for label, figures in rows:
        lengths = (length_text(figures[key]) for key in COLUMNS.values())
        cells.append([label, *lengths, percent_text(figures["availability"])])
    label_width, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return ["  ".join([row[0].ljust(label_width), *map(str.rjust, row[1:], widths)]) for row in cells]


def _scored(score: _Entry, rows: Sequence[tuple[str, _Entry]]) -> list[str]:
    lines = [
        f"RMS error as a receiver has it, {score['scored_from']} to {score['scored_to']} GST",
        *_table(rows),
    ]
    if score["within_3_sisa"] is not None:
        lines.append(
            f"Worst user: {length_text(score['worst_user_m'])} RMS, within 3 SISA for"
            f" {percent_text(score['within_3_sisa'])} of messages;"
            f" median SISA {length_text(score['median_sisa_m'])}"
        )
    if unknown := [
        name for name, figures in score["by_satellite"].items() if figures["availability"] is None
    ]:
        lines.append(f"Not scored, for want of truth: {', '.join(unknown)}")
    return lines


def score_text(score: _Entry, by_satellite: bool = False) -> str:
    rows = [*(score["by_satellite"].items() if by_satellite else ()), ("all satellites", score)]
    return "\n".join(_scored(score, rows))


def summary_text(summary: _Entry) -> str:
    lines = [
        f"{summary['settings']['method']}: {len(summary['satellites'])} satellites,"
        f" {len(summary['stations'])} stations, {summary['epochs']} epochs from {summary['start']} GST"
        + ("" if summary["complete"] else " (stopped early)"),
        f"{summary['messages']} messages, {summary['unhealthy_messages']} unhealthy;"
        f" {summary['rejected_ranges']} ranges rejected",
    ]
    if summary["unhealthy_reasons"]:
        lines.append(f"Most often unhealthy for: {next(iter(summary['unhealthy_reasons']))}")
    if summary["residual_rms_m"] is not None:
        lines.append(
            f"Residuals: {length_text(summary['residual_rms_m'])} RMS,"
            f" {summary['normalised_residual_rms']:.2f} normalised"
        )
    if biases := summary["biases"]:
        values_m = [bias["value_m"] for bias in biases]
        lines.append(
            f"{len(biases)} biases estimated, {length_text(min(values_m))} to {length_text(max(values_m))}"
        )
    if "scored_from" in summary:
        rows = [("ringnav", summary), ("last upload, ageing", summary["ageing_upload"])]
        lines += ["", *_scored(summary, rows)]
    for outage in summary["outages"]:
        lines += ["", f"Outage of {outage['label']}, {outage['start']} to {outage['end']}"]
        phases = [(phase, outage[phase]) for phase in ("before", "during", "after") if phase in outage]
        if phases := [(phase, figures) for phase, figures in phases if figures["availability"] is not None]:
            lines += _table(phases)
    return "\n".join(map(_printable, lines))


def _listed(counts: Iterable[tuple[str, int]]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts)


def service_text(service: dict[str, Any]) -> str:
    lines = [f"{service['lost_epochs']} epochs lost" if service["lost_epochs"] else "No epoch lost"]
    if service["diverged"]:
        lines[0] += (
            f"; {', '.join(service['diverged'])} diverged, {service['withheld_messages']} messages withheld"
        )
    elif service["nodes"] > 1 and service["replicas_identical"]:
        lines[0] += f"; all {service['nodes']} replicas agree to the bit"
    if service["restarts"]:
        lines.append(f"Restarts: {_listed(service['restarts'].items())}")
    if service["dropped_messages"]:
        lines.append(f"Wire messages dropped: {_listed(service['dropped_messages'].items())}")
    return "\n".join(lines)
