"""What came of each injected fault: how long it was on the air, and how soon it was alerted and named."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from navcore import gst
from navcore.message.status import Event
from ringnav.scoring.integrity import Exceedance, Integrity

_OF_PROCESSES = ("kill", "diverge", "bad-messages", "stalled-subscriber")  # they change no range


class Injected(NamedTuple):
    kind: str
    label: str
    subjects: Sequence[str]  # satellites or stations; none for the whole run
    start_ns: int


def from_log(faults: Iterable[Mapping[str, Any]]) -> list[Injected]:
    """From the `faults` of a log's `about`."""
    return [Injected(f["kind"], f["label"], f["subjects"], f["start_ns"]) for f in faults]


def from_simulator(incidents: Iterable[Any]) -> list[Injected]:
    return [Injected(each.kind, each.text, each.subjects, each.start_ns) for each in incidents]


def _causes(faults: Sequence[Injected], satellites: Sequence[str], time_ns: int, satellite: str) -> list[int]:
    """The latest faults to have begun. One of another satellite is blamed only where there is no other."""
    begun = [k for k, fault in enumerate(faults) if fault.start_ns <= time_ns]
    own = [
        k for k in begun if satellite in faults[k].subjects or {*faults[k].subjects}.isdisjoint(satellites)
    ]
    latest_ns = max((faults[k].start_ns for k in own or begun), default=None)
    return [k for k in own or begun if faults[k].start_ns == latest_ns]


def fault_entries(
    integrity: Integrity, injected: Iterable[Injected], findings: Sequence[Event] = ()
) -> list[dict[str, Any]]:
    """For JSON, one for each fault of the truth or of its ranges.

    `time_to_alert_s` is the longest that a healthy message was beyond its bound through this fault. It is
    0 if the satellite left service before that, and None if it neither did so nor needed to.
    `unhealthy_after_s` and `found_after_s` count from the fault's start.
    """
    faults = [fault for fault in injected if fault.kind not in _OF_PROCESSES]
    exceedances: list[list[Exceedance]] = [[] for _ in faults]
    lost_ns: dict[int, int] = {}
    for exceedance in integrity.exceedances:
        for k in _causes(faults, integrity.satellites, exceedance.start_ns, exceedance.satellite):
            exceedances[k].append(exceedance)
    for time_ns, satellite in integrity.losses:
        for k in _causes(faults, integrity.satellites, time_ns, satellite):
            lost_ns.setdefault(k, time_ns)

    entries = []
    for k, (fault, own) in enumerate(zip(faults, exceedances, strict=True)):
        found = _first_finding(fault, faults, findings)
        entries.append(
            {
                "kind": fault.kind,
                "label": fault.label,
                "subjects": list(fault.subjects),
                "start": gst.isoformat(fault.start_ns),
                "time_to_alert_s": max((e.length_s for e in own), default=0.0 if k in lost_ns else None),
                "never_alerted": any(e.end_ns > (integrity.last_ns or 0) for e in own),
                "misleading": sum(e.misleading for e in own),
                "unhealthy_after_s": (lost_ns[k] - fault.start_ns) / gst.SECOND if k in lost_ns else None,
                "found_after_s": (found.time_ns - fault.start_ns) / gst.SECOND if found else None,
                "found_as": found.fault if found else None,
            }
        )
    return entries


def _first_finding(fault: Injected, faults: Sequence[Injected], findings: Sequence[Event]) -> Event | None:
    """The first that names one of its subjects, before another fault of theirs begins."""

    def concerns(each: Injected, subject: str) -> bool:
        return not each.subjects or subject in each.subjects

    for event in findings:
        if fault.start_ns <= event.time_ns and concerns(fault, event.subject):
            later = (each for each in faults if fault.start_ns < each.start_ns <= event.time_ns)
            if not any(concerns(each, event.subject) for each in later):
                return event
    return None
