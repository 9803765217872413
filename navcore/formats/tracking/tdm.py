"""Ranges as a CCSDS Tracking Data Message in its keyword = value form or in XML.

TDM has no field for a range's σ or for a link. Ours go in comments, which other software ignores.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import groupby
from typing import NamedTuple

import numpy as np

from navcore import __version__, gst
from navcore.constants import LIGHT_SPEED, Floats, Ints
from navcore.errors import RingnavError
from navcore.formats.files.dates import TIME_SCALES, format_times, parse_times
from navcore.formats.files.table import parse_numbers
from navcore.formats.files.text import FilePath, lines, quote
from navcore.formats.tracking.range_csv import decimal_text, link_values
from navcore.formats.tracking.tdm_xml import XML_START, xml_statements
from navcore.measurement.rangelog import MAX_RANGE_M, NO_LINK, RangeLog, end_name, is_satellite

TDM_START = re.compile(rf"^[ \t]*CCSDS_TDM_VERS[ \t]*=|\A{XML_START.pattern}", re.IGNORECASE | re.MULTILINE)
SATELLITE_SIGMA_M = 0.001
GROUND_SIGMA_M = 0.05
_OUR_COMMENT = re.compile(r"COMMENT\s+(SIGMA_M|LINK)\s*=(.*)", re.IGNORECASE)
_FOLLOWS = {
    "META_START": "DATA_STOP",
    "META_STOP": "META_START",
    "DATA_START": "META_STOP",
    "DATA_STOP": "DATA_START",
}
_OTHER_SCALE = re.compile(r":\d\d([.,]\d*)?\s*([-+]\d|[A-Z]{2})", re.IGNORECASE)
_LONGEST_RANGE_M = 1e8
_UNITS_M = {
    **{"KM": 1000.0, "M": 1.0, "CM": 0.01, "MM": 0.001},
    **{"S": LIGHT_SPEED, "MS": LIGHT_SPEED / 1e3, "US": LIGHT_SPEED / 1e6, "NS": LIGHT_SPEED / 1e9},
}
_POOL_ROWS = 4096
_log = logging.getLogger(__name__)


@dataclass
class _Segment:
    path: FilePath
    line_number: int
    metadata: dict[str, tuple[int, str]] = field(default_factory=dict)
    line_numbers: list[int] = field(default_factory=list)
    times: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)

    def text(self, keyword: str, default: str = "") -> str:
        return self.metadata.get(keyword, (0, default))[1].upper()

    @property
    def legs(self) -> int:
        return self.text("PATH").count(",")

    def place(self, keyword: str) -> str:
        return f"{self.path} line {self.metadata.get(keyword, (self.line_number,))[0]}"

    def give(self, keyword: str, line_number: int, value: str) -> None:
        earlier_line, earlier = self.metadata.setdefault(keyword, (line_number, value))
        if earlier.upper().split() != value.upper().split():
            raise RingnavError(
                f"{self.path} line {line_number}: {quote(keyword)} has another value in line {earlier_line}:"
                " begin a new segment for it"
            )

    def number(self, keyword: str, unit: str, default: float = 0.0) -> float:
        """In `unit`, which the value has too unless another follows it in brackets."""
        if keyword not in self.metadata:
            return default
        value, _, given = self.text(keyword).partition("[")
        if (given := given.removesuffix("]").strip() or unit) not in _UNITS_M:
            raise RingnavError(
                f"{self.place(keyword)}: the unit of {keyword} is {quote(given)},"
                f" not one of {', '.join(_UNITS_M).lower()}"
            )
        number = float(parse_numbers([value], lambda _: f"{self.place(keyword)}: {keyword}")[0])
        return number * (_UNITS_M[given] / _UNITS_M[unit])


class _Scale(NamedTuple):
    """What turns a segment's times and values into reception times and metres."""

    time_system: str
    units: str
    legs_after_tag: int  # how often the signal covers the range between the time tag and its reception
    correction: float  # still to be added, in `units`


def parse_tdm(text: str, path: FilePath) -> RangeLog:
    """One-way and two-way ranges. A segment is a link, and has the paper's σ unless a comment gives one."""
    names: dict[str, int] = {}
    parts, counts, labels, ends, sigmas_m, both_ways = [], [], [], [], [], []
    others: Counter[str] = Counter()
    assumed = 0
    # A link may last two epochs, so segments of one scale are pooled before numpy sees them.
    for scale, segments in groupby((s for s in _segments(text, path, others) if s.values), _scale):
        pool = _Segment(path, 0)
        for segment in segments:
            pair = _ends(segment)
            ends.append([names.setdefault(name, len(names)) for name in pair])
            both_ways.append(segment.legs == 2)
            counts.append(len(segment.values))
            labels.append(segment.text("LINK", f"segment {segment.line_number:012d}"))
            assumed += "SIGMA_M" not in segment.metadata
            usual_m = SATELLITE_SIGMA_M if all(map(is_satellite, pair)) else GROUND_SIGMA_M
            sigmas_m.append(segment.number("SIGMA_M", "M", usual_m))
            pool.line_numbers += segment.line_numbers
            pool.times += segment.times
            pool.values += segment.values
            if len(pool.values) > _POOL_ROWS:
                parts.append(_observations(pool, scale))
                pool = _Segment(path, 0)
        parts.append(_observations(pool, scale))
    kinds = ", ".join(quote(keyword) for keyword in sorted(others)[:5])
    if not parts:
        raise RingnavError(f"{path} holds no RANGE" + (f", only {kinds}" if others else ""))
    if others:
        _log.warning("%s: %d observations that are no RANGE are left out: %s", path, others.total(), kinds)
    if assumed:
        _log.warning(
            "%s: %d segments have no 'COMMENT sigma_m = ...',"
            " so σ is 1 mm between satellites and 50 mm to the ground",
            *(path, assumed),
        )
    numbers, time_ns, range_m = map(np.concatenate, zip(*parts, strict=True))
    transmitter, receiver = np.repeat(np.array(ends).T, counts, axis=1)
    sigma_m, link = np.repeat(sigmas_m, counts), np.repeat(link_values(labels), counts)
    columns = time_ns, receiver, transmitter, range_m, sigma_m, link
    return RangeLog(tuple(names), *columns, str(path), numbers, np.repeat(both_ways, counts))


def _segments(text: str, path: FilePath, others: Counter[str]) -> Iterator[_Segment]:
    """The segments, with their ranges. Other observations are counted in `others`."""
    segment, section, number = _Segment(path, 0), "DATA_STOP", 0
    is_xml = XML_START.match(text)
    for number, line in (
        xml_statements(text, path) if is_xml else enumerate(map(str.strip, lines(text, path)), 1)
    ):
        keyword, equals, value = line.partition("=")
        keyword = keyword.strip().upper()
        if keyword == "DATA_STOPCCSDS_TDM_VERS":  # files were joined, and the first had no last line end
            keyword = "DATA_STOP"
        if keyword == "RANGE" and section == "DATA_START":
            if len(fields := value.partition("[")[0].rsplit(None, 1)) != 2:
                raise RingnavError(f"{path} line {number}: {quote(line)} is not a time and a range")
            if "[" in value and not value.upper().endswith(f"[{segment.text('RANGE_UNITS', 'km')}]"):
                raise RingnavError(f"{path} line {number}: the unit is not the segment's RANGE_UNITS")
            segment.line_numbers.append(number)
            segment.times.append(fields[0].strip().rstrip("Zz"))  # in CCSDS it ends a time, and is not UTC
            segment.values.append(fields[1])
        elif keyword in _FOLLOWS:
            if section != _FOLLOWS[keyword]:
                raise RingnavError(f"{path} line {number}: {keyword} does not follow {_FOLLOWS[keyword]}")
            section = keyword
            if keyword == "META_START":
                segment = _Segment(path, number)
            elif keyword == "DATA_STOP":
                yield segment
        elif keyword.startswith("COMMENT") or not line:
            if section != "DATA_STOP" and (ours := _OUR_COMMENT.match(line)):
                segment.give(ours[1].upper(), number, ours[2].strip())
        elif not equals:
            if segment.line_number:  # above the first segment, a title does no harm
                raise RingnavError(f"{path} line {number}: {quote(line)} is not KEYWORD = value")
        elif section == "META_START":
            segment.give(keyword, number, value.strip())
        elif section == "DATA_START":
            others[keyword] += 1
        elif keyword == "CCSDS_TDM_VERS" and value.strip()[:2] not in ("1.", "2."):
            raise RingnavError(f"{path} line {number}: TDM version {quote(value)} is not 1.0 or 2.0")
        elif keyword == "RANGE":
            raise RingnavError(f"{path} line {number}: a RANGE stands outside DATA_START and DATA_STOP")
    if (
        section == "DATA_START"
        and text.endswith("\n")
        and segment.times[-1:] == [segment.text("STOP_TIME").rstrip("Z")]
    ):
        _log.warning("%s has no last DATA_STOP, but its ranges reach their STOP_TIME", path)
        yield segment
    elif section != "DATA_STOP":
        raise RingnavError(f"{path} line {number}: the file is cut short, with no DATA_STOP")


def _scale(segment: _Segment) -> _Scale:
    """Refuses what is not a plain one-way or two-way range, for all of its reasons at once."""
    reasons = {}
    units, route = segment.text("RANGE_UNITS", "km"), segment.text("PATH").replace(" ", "")
    if units == "RU":
        reasons["RANGE_UNITS"] = "RANGE_UNITS is RU, range units that depend on the uplink frequency"
    elif units not in ("KM", "S"):
        reasons["RANGE_UNITS"] = f"RANGE_UNITS is {quote(units)}, not km or s"
    if (mode := segment.text("MODE", "SEQUENTIAL")) != "SEQUENTIAL":
        reasons["MODE"] = f"MODE is {quote(mode)}, not SEQUENTIAL"
    elif (legs := segment.legs) != 1 and not (legs == 2 and _returns(segment)):
        kind = {0: "no path", 2: "a three-way range"}.get(legs, f"a relayed range of {legs} legs")
        reasons["PATH"] = f"PATH {quote(route)} is {kind}, not one-way as 1,2 or two-way as 1,2,1"
    modulus = segment.number("RANGE_MODULUS", units) if units in ("KM", "S") else 0.0
    if modulus and 0 < modulus * _UNITS_M[units] < _LONGEST_RANGE_M:
        reasons["RANGE_MODULUS"] = f"RANGE_MODULUS {modulus:g} leaves the range ambiguous"
    if (scale := segment.text("TIME_SYSTEM")) not in TIME_SCALES:
        reasons["TIME_SYSTEM"] = f"TIME_SYSTEM is {quote(scale)}, not GPS, UTC, TAI or TT"
    if (tag := segment.text("TIMETAG_REF", "RECEIVE")) not in ("RECEIVE", "TRANSMIT"):
        reasons["TIMETAG_REF"] = f"TIMETAG_REF is {quote(tag)}, not RECEIVE or TRANSMIT"
    if not reasons:
        ends = route.split(",")
        for keyword in (
            *(f"TRANSMIT_DELAY_{k}" for k in ends[:-1]),
            *(f"RECEIVE_DELAY_{k}" for k in ends[1:]),
        ):
            if segment.number(keyword, "S"):
                reasons[keyword] = f"{quote(keyword)} is not zero: take the delay out of the ranges first"
        if segment.text("CORRECTIONS_APPLIED") not in ("YES", "NO") and segment.number(
            "CORRECTION_RANGE", units
        ):
            reasons["CORRECTION_RANGE"] = "CORRECTION_RANGE needs CORRECTIONS_APPLIED = YES or NO"
    if reasons:
        raise RingnavError(f"{segment.place(next(iter(reasons)))}: {'; '.join(reasons.values())}")
    pending = segment.text("CORRECTIONS_APPLIED") == "NO"
    return _Scale(
        scale,
        units,
        segment.legs * (tag == "TRANSMIT"),
        segment.number("CORRECTION_RANGE", units) if pending else 0.0,
    )


def _returns(segment: _Segment) -> bool:
    first, *_, last = (segment.text(f"PARTICIPANT_{k.strip()}", k) for k in segment.text("PATH").split(","))
    return first == last


def _ends(segment: _Segment) -> list[str]:
    """The transmitter and the receiver of the last leg."""
    names = []
    for index in segment.text("PATH").split(","):
        if (keyword := f"PARTICIPANT_{index.strip()}") not in segment.metadata:
            raise RingnavError(f"{segment.place('PATH')}: PATH needs {quote(keyword)}, which is not given")
        try:
            names.append(end_name(segment.text(keyword)))
        except ValueError as error:
            raise RingnavError(f"{segment.place(keyword)}: {error}") from None
    return names[-2:]


def _observations(pool: _Segment, scale: _Scale) -> tuple[Ints, Ints, Floats]:
    """Line numbers, reception times and metres."""

    def place(k: int) -> str:
        return f"{pool.path} line {pool.line_numbers[k]}"

    if scale.time_system != "UTC" and _OTHER_SCALE.search("|".join(pool.times)):
        k = next(k for k, time in enumerate(pool.times) if _OTHER_SCALE.search(time))
        raise RingnavError(
            f"{place(k)}: the time {quote(pool.times[k])} names a zone or a scale,"
            f" but TIME_SYSTEM is {scale.time_system}"
        )
    time_ns = parse_times(pool.times, place, scale.time_system)
    # Kilometres are scaled in decimal, so that a log has the same metres as its CSV, to the bit.
    in_km = scale.units == "KM"
    range_m = parse_numbers(pool.values, lambda k: f"{place(k)}: RANGE", exponent=3 if in_km else 0)
    if (huge := np.abs(range_m) > (MAX_RANGE_M if in_km else MAX_RANGE_M / LIGHT_SPEED)).any():
        k = int(np.argmax(huge))
        raise RingnavError(f"{place(k)}: RANGE {quote(pool.values[k])} is too long for {scale.units.lower()}")
    if not in_km:
        range_m *= LIGHT_SPEED
    time_ns += np.round(scale.legs_after_tag * range_m / LIGHT_SPEED * gst.SECOND).astype(np.int64)
    return np.array(pool.line_numbers, np.int64), time_ns, range_m + scale.correction * _UNITS_M[scale.units]


def tdm_lines(log: RangeLog) -> Iterator[str]:
    """One segment for each link and σ, with ranges to 0.1 mm. GPS is TDM's name for the seconds of GST."""
    yield "CCSDS_TDM_VERS = 2.0\n"
    content = "One-way ranges" if log.two_way is None else "Ranges (a two-way one is half the round trip)"
    yield f"COMMENT {content}, written by ringnav {__version__}\n"
    yield f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}\nORIGINATOR = RINGNAV\n"
    link = log.link_numbers(30 * gst.SECOND)
    order = np.lexsort((log.time_ns, log.sigma_m, log.is_two_way, log.transmitter, log.receiver, link))
    log, link = log.rows(order), link[order]
    two_way = log.is_two_way
    columns = (link, log.receiver, log.transmitter, two_way, log.sigma_m)
    starts = np.flatnonzero(np.append(True, np.any([np.diff(column) != 0 for column in columns], axis=0)))
    times = format_times(log.time_ns)
    for first, end in zip(starts.tolist(), [*starts[1:].tolist(), len(log)], strict=True):
        route = "2,1,2" if two_way[first] else "1,2"
        mode = "" if two_way[first] else "RANGE_MODE = ONE_WAY\n"
        yield (
            "\nMETA_START\nTIME_SYSTEM = GPS\n"
            f"PARTICIPANT_1 = {log.names[log.transmitter[first]]}\n"
            f"PARTICIPANT_2 = {log.names[log.receiver[first]]}\n"
            f"MODE = SEQUENTIAL\nPATH = {route}\nTIMETAG_REF = RECEIVE\n{mode}RANGE_UNITS = km\n"
            "META_STOP\nDATA_START\n"
            f"COMMENT sigma_m = {decimal_text(float(log.sigma_m[first]))}\n"
            f"COMMENT link = {'none' if log.link[first] == NO_LINK else log.link[first]}\n"
        )
        for time, range_m in zip(times[first:end], log.range_m[first:end].tolist(), strict=True):
            kilometres, rest = divmod(int(f"{abs(range_m):.4f}".replace(".", "")), 10**7)
            yield f"RANGE = {time} {'-' * (range_m < 0)}{kilometres}.{rest:07d}\n"
        yield "DATA_STOP\n"
