"""The ionosphere's model and the offsets of GST: in RINEX's headers and records, and in page dumps."""

import logging
import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Any, NamedTuple

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.dates import parse_epoch
from navcore.formats.files.rinex_header import header_line
from navcore.formats.files.text import FilePath, lines
from navcore.formats.messages.page_dump import dumped_pages
from navcore.formats.messages.rinex_records import RINEX_START, galileo_records, number_in
from navcore.message import fnav, service_bits
from navcore.message.packing import GST_FIRST_WEEK, near_week_time
from navcore.message.scales import SERVICE_FIELDS
from navcore.message.service import OFFSETS_LAST_NS, ServiceData, marks_no_gps_offset

# Version 3.04 renamed GPGA, and kept the broadcast's sign.
_OFFSETS = {"GAUT": "utc", "GAGP": "gps", "GPGA": "gps"}
_NAMES = {"utc": "offset to UTC", "gps": "offset to GPS time", "leap": "count of leap seconds"}
_SENT = attrgetter("sent_ns")
_log = logging.getLogger(__name__)


class Issue(NamedTuple):
    """One group of the fields of `ServiceData`, as it was sent at some time. With none, it was not valid."""

    sent_ns: int
    group: str
    fields: dict[str, Any]


class ServiceHistory:
    """Each group of a file's service data, as it changed over time."""

    def __init__(self, issues: Iterable[Issue], path: FilePath) -> None:
        self._path = path
        self._noted: set[str] = set()
        self._groups: dict[str, list[Issue]] = {}
        for issue in sorted(issues, key=_SENT):
            earlier = self._groups.setdefault(issue.group, [])
            if not earlier or earlier[-1].sent_ns < issue.sent_ns:
                earlier.append(issue)
            elif earlier[-1].fields != issue.fields and issue.group != "ionosphere":  # which changes hourly
                self._note(f"the {_NAMES[issue.group]} is given twice for one time, and the first is used")

    def at(self, time_ns: int) -> ServiceData | None:
        """Of each group, the last that was sent by `time_ns`, or else the first, if it is valid then."""
        fields: dict[str, Any] = {}
        for group, issues in self._groups.items():
            fields |= (issue := issues[max(bisect_right(issues, time_ns, key=_SENT) - 1, 0)]).fields
            if not issue.fields:
                self._note(f"the {_NAMES[group]} is marked as not valid, and is not sent")
        given = ServiceData(**fields)
        valid = given.valid_at(time_ns)
        if valid.leap_s not in (given.leap_s, given.next_leap_s):
            self._note(
                f"it gives {given.leap_s} leap seconds, but {valid.leap_s} held at the time, and are sent"
            )
        for group in service_bits.WEEKS:
            if getattr(given, f"{group}_reference_ns") != getattr(valid, f"{group}_reference_ns"):
                days = OFFSETS_LAST_NS // gst.DAY
                self._note(f"the {_NAMES[group]} is not sent more than {days} days from its reference time")
        return None if valid == ServiceData() else valid

    def _note(self, text: str) -> None:
        if text not in self._noted:
            self._noted.add(text)
            _log.warning("%s: %s", self._path, text)


def page_issues(text: str, path: FilePath) -> Iterator[Issue]:
    weeks = 0
    for logged_ns, _, _, page in dumped_pages(text, path):
        if (counts := fnav.decode_page(page)) and counts["type"] in (1, 4):
            if counts["type"] == 1:  # a logger's week may be GST's, or GPS's in ten bits
                weeks = round(
                    GST_FIRST_WEEK + counts["week"] + (counts["tow"] * gst.SECOND - logged_ns) / gst.WEEK
                )
            received_ns = logged_ns + weeks * gst.WEEK
            for group, fields in service_bits.from_counts(counts, received_ns).items():
                yield Issue(received_ns, group, fields)


def rinex_issues(text: str, path: FilePath) -> Iterator[Issue]:
    """Values are put on F/NAV's bits. A line that cannot be used is reported, and spoils no other."""
    source, galileo_only = enumerate(lines(text, path), 1), False
    records = galileo_records(text, path)
    record = next(records, None)
    for number, line in source:
        if line[60:61].isalpha() and RINEX_START.match(line):
            galileo_only = "GAL" in line[:60].upper() or line[20] in "EL"
            # Files may have been joined. Each header is dated by the first record below it.
            while record and record.lines[0][0] < number:
                record = next(records, None)
        try:
            if line[:7].upper() in ("> ION E", "> STO E"):
                yield from _record(line, *(next(source, (0, ""))[1] for _ in range(2)))
            elif record and line[60:61].isalpha():
                label, near_ns = line[60:].strip().upper(), record.fields(path)[1]
                yield from _header(line[:60].upper(), label, galileo_only, near_ns)
        except (ValueError, OverflowError, RingnavError) as error:
            _log.warning("%s line %d: %s, so the line is left out", path, number, error)


def _header(content: str, label: str, galileo_only: bool, near_ns: int) -> Iterator[Issue]:
    def offset(group: str, *fields: str) -> Iterator[Issue]:
        a0_s, a1, seconds, week = numbers = list(map(_number, fields))
        # Writers give the week as GPS's, as GST's, or as the few bits that were sent.
        weeks = service_bits.WEEKS[group] if week < 256 else GST_FIRST_WEEK
        reference_ns = gst.from_week(service_bits.near_week(int(week), weeks, near_ns), seconds)
        if any(numbers):
            issue = _offset(reference_ns, group, a0_s, a1, reference_ns)
            yield issue if issue.fields else issue._replace(sent_ns=near_ns)

    if label == "IONOSPHERIC CORR" and content.startswith("GAL"):
        yield from _ionosphere(near_ns, *(_number(content[k : k + 12]) for k in (5, 17, 29)))
    elif label == "TIME SYSTEM CORR" and content[:4] in _OFFSETS:
        yield from offset(
            _OFFSETS[content[:4]], content[5:22], content[22:38], content[38:45], content[45:50]
        )
    elif label == "ION ALPHA" and galileo_only:
        yield from _ionosphere(near_ns, *(_number(content[k : k + 12]) for k in (2, 14, 26)))
    elif label.startswith("DELTA-UTC") and galileo_only:
        yield from offset("utc", content[3:22], content[22:41], content[41:50], content[50:59])
    elif label == "LEAP SECONDS" and content[24:27] != "BDS":
        leap_s, next_leap_s, week, day = (int(_number(content[k : k + 6])) for k in range(0, 24, 6))
        week = service_bits.near_week(week, 256 if week < 256 else GST_FIRST_WEEK, near_ns)
        if leap_s:
            yield Issue(near_ns, "leap", _on_bits(service_bits.leap_fields(leap_s, next_leap_s, week, day)))


def _record(title: str, first: str, second: str) -> Iterator[Issue]:
    """Version 4's ION and STO."""
    time_ns = parse_epoch(first[4:23])
    if title[2:5].upper() == "ION":
        ai0, ai1, ai2 = (_number(first[k : k + 19]) for k in (23, 42, 61))
        yield from _ionosphere(time_ns, ai0, ai1, ai2, _number(second[4:23]))
    elif group := _OFFSETS.get(first[24:28].upper()):
        sent_s, a0_s, a1 = (_number(second[k : k + 19]) for k in (4, 23, 42))
        yield _offset(near_week_time(sent_s, time_ns), group, a0_s, a1, time_ns)


def _number(field: str) -> float:
    if not math.isfinite(value := number_in(field) if field.strip() else 0.0):
        raise ValueError("a field is not a number")
    return value


def _ionosphere(sent_ns: int, ai0: float, ai1: float, ai2: float, flags: float = 0) -> Iterator[Issue]:
    fields = _on_bits({"ai0": ai0, "ai1": ai1, "ai2": ai2, "region_flags": flags})
    if any(fields.values()):
        yield Issue(sent_ns, "ionosphere", fields)


def _offset(sent_ns: int, group: str, a0_s: float, a1: float, reference_ns: int) -> Issue:
    sent = _on_bits({f"{group}_a0_s": a0_s, f"{group}_a1": a1})
    if group == "gps" and marks_no_gps_offset(*sent.values()):
        return Issue(sent_ns, group, {})
    late_ns = reference_ns % gst.HOUR
    fields = {f"{group}_a0_s": a0_s - a1 * late_ns / gst.SECOND, f"{group}_a1": a1}
    return Issue(sent_ns, group, _on_bits(fields) | {f"{group}_reference_ns": reference_ns - late_ns})


def _on_bits(fields: dict[str, Any]) -> dict[str, Any]:
    return fields | {
        name: service_bits.count_of(name, value) * SERVICE_FIELDS[name].unit
        for name, value in fields.items()
        if name in SERVICE_FIELDS
    }


def header_lines(service: ServiceData) -> Iterator[str]:
    """As version 3.04 has them, which has no place for the region flags."""
    s = service
    if s.ai0 or s.ai1 or s.ai2:
        yield header_line(f"GAL  {s.ai0:12.4E}{s.ai1:12.4E}{s.ai2:12.4E}{0:12.4E}", "IONOSPHERIC CORR")
    for name, a0_s, a1, reference_ns in (
        ("GAUT", s.utc_a0_s, s.utc_a1, s.utc_reference_ns),
        ("GAGP", s.gps_a0_s, s.gps_a1, s.gps_reference_ns),
    ):
        if reference_ns is not None:
            week, seconds = gst.week_and_seconds(reference_ns)
            yield header_line(f"{name} {a0_s:17.10E}{a1:16.9E} {seconds:6.0f} {week:4d}", "TIME SYSTEM CORR")
    if s.leap_s is not None:
        coming = ""
        if s.next_leap_s is not None and s.next_leap_ns is not None:
            week, day = divmod(s.next_leap_ns // gst.DAY, 7)
            coming = f"{s.next_leap_s:6d}{week:6d}{day + 1:6d}"
        yield header_line(f"{s.leap_s:6d}{coming}", "LEAP SECONDS")
