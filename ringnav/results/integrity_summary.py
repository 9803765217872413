"""A run's integrity for summary.json, and the same in words."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from navcore import gst
from navcore.message.status import Event
from ringnav.scoring.alert_times import Injected, fault_entries
from ringnav.scoring.integrity import HEADLINE, Integrity

Entry = Mapping[str, Any]


def integrity_entries(
    judged: Integrity | None, alerts: int, findings: Sequence[Event], faults: Iterable[Injected]
) -> dict[str, Any]:
    """Without truth nothing is judged, and only the alerts and the findings have values."""
    ordered = sorted(findings, key=lambda event: event.time_ns)
    return {
        **(judged.entries() if judged else dict.fromkeys(HEADLINE)),
        "alerts": alerts,
        "findings": [
            {
                "time": gst.isoformat(e.time_ns),
                "subject": e.subject,
                "fault": e.fault,
                "size": e.size,
                "text": e.text,
            }
            for e in ordered
        ],
        "faults": fault_entries(judged, faults, ordered) if judged else [],
    }


def latest_findings(integrity: Entry) -> list[Entry]:
    """The last word on each fault of each subject, in order of time."""
    latest = {(each["subject"], each["fault"]): each for each in integrity.get("findings", ())}
    return sorted(latest.values(), key=lambda finding: finding["time"])


def seconds_text(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    return f"{seconds:g} s" if seconds < 600 else f"{seconds / 60:.0f} min"


def time_to_alert_text(fault: Entry) -> str:
    if fault["never_alerted"]:
        return f"not alerted in {seconds_text(fault['time_to_alert_s'])}"
    return "no alert needed" if fault["time_to_alert_s"] is None else seconds_text(fault["time_to_alert_s"])
