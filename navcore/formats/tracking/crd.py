"""Laser normal points in the ILRS's Consolidated Laser Ranging Data format, versions 1 and 2."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from navcore import gst
from navcore.constants import LIGHT_SPEED
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath, lines, quote
from navcore.measurement.rangelog import MAX_RANGE_M, end_name

CRD_START = re.compile(r"^[ \t]*H1[ \t]+CRD[ \t]", re.IGNORECASE | re.MULTILINE)
_RECORD = re.compile(r"H\d|C\d|\d\d", re.ASCII)
_JOINT = re.compile(r"^\s*H[89]\s*(?=H1\s)", re.IGNORECASE)  # of files whose last line had no end
_FIELDS = {"H1": 3, "H2": 5, "H3": 2, "H4": 21, "C0": 4, "11": 5, "20": 5}  # as many as are needed
_SHARE_BEFORE_RETURN = {"0": 0.0, "1": 0.5, "2": 1.0}  # of the round trip, for each kind of time tag
_NORMAL_POINTS, _TWO_WAY, _POOR = 1, 2, 2
_POOR_QUALITY = "the flag for poor quality"
_USUAL_HUMIDITY = 50.0  # dry air and wet air differ by a few millimetres
_ORIGIN = date(1980, 1, 6)
_log = logging.getLogger(__name__)


class Weather(NamedTuple):
    time_ns: int
    pressure_hpa: float
    temperature_k: float
    humidity_percent: float


class NormalPoint(NamedTuple):
    time_ns: int  # of the return, in GST
    range_m: float  # half the round trip
    sigma_m: float  # by the scatter of its shots; zero if that is not given
    configuration: str
    line_number: int


@dataclass
class Pass:
    """One station's points on one target, and what is needed to model them."""

    path: str
    line_number: int
    station: str  # as its people call it
    occupation: str  # eight digits: the pad, the system and the occupancy
    target: str  # in lower case
    start_ns: int  # these two read UTC
    end_ns: int
    release: int
    atmosphere_applied: bool
    reflector_applied: bool
    wavelengths_nm: dict[str, float] = field(default_factory=dict)  # by configuration; zero if unknown
    weather: list[Weather] = field(default_factory=list)
    points: list[NormalPoint] = field(default_factory=list)

    @property
    def pad(self) -> str:
        return self.occupation[:4]

    def instant(self, seconds: float) -> int:
        """The GST of some seconds of the UTC day, on the day that puts them nearest to the pass."""
        if not -86_400 <= seconds <= 3 * 86_400:
            raise ValueError(f"{seconds:g} is not seconds of the day")
        into_day_ns = round(seconds * gst.SECOND)
        day = round(((self.start_ns + self.end_ns) // 2 - into_day_ns) / gst.DAY)
        return gst.from_utc(day * gst.DAY) + into_day_ns


def parse_crd(text: str, path: FilePath) -> list[Pass]:
    """The passes that hold usable points. A note counts the others.

    A later release that is flagged as poor comes with no point, as it withdraws the release before it.
    """
    passes, left_out = [], Counter[str]()
    first_lines: dict[str, int] = {}
    for current, reason in _passes(text, path):
        number = current.line_number
        if not reason and not current.atmosphere_applied:
            if point := next(
                (p for p in current.points if not current.wavelengths_nm[p.configuration]), None
            ):
                reason, number = "no C0 record that gives a wavelength of 300 to 2500 nm", point.line_number
            elif not current.weather:
                reason = "no weather record"
        if reason:
            left_out[reason] += 1
            first_lines.setdefault(reason, number)
        if (current.points and not reason) or (reason == _POOR_QUALITY and current.release):
            passes.append(current)
    reasons = "; ".join(f"{count} with {why} (line {first_lines[why]})" for why, count in left_out.items())
    if not any(each.points for each in passes):
        raise RingnavError(
            f"{path} holds no usable normal point" + (f". Its passes: {reasons}" if reasons else "")
        )
    if reasons:
        _log.warning("%s: passes are left out: %s", path, reasons)
    return passes


def _passes(text: str, path: FilePath) -> Iterator[tuple[Pass, str]]:
    """Each pass, and why it cannot be used, or ""."""
    headers: dict[str, list[str]] = {}
    wavelengths_nm: dict[str, float] = {}  # a configuration holds for later passes under the same H1
    current, reason, number = None, "", 0
    for number, line in enumerate(lines(text, path), 1):
        fields = _JOINT.sub("", line).split()
        kind = fields[0].upper() if fields else "00"
        if current and kind in ("H1", "H4", "H8", "H9"):
            yield _closed(current, wavelengths_nm), reason
            current = None
        try:
            if headers and not _RECORD.fullmatch(kind) and not kind.startswith(("00", "#")):
                raise ValueError(f"{quote(line)} is not a CRD record")
            if len(fields) < _FIELDS.get(kind, 0):
                raise ValueError(f"record {kind} is cut short")
            if kind == "H1":
                if _number(fields[2]) // 1 not in (0, 1, 2):
                    raise ValueError(f"CRD version {quote(fields[2])} is not 1 or 2")
                headers[kind], wavelengths_nm = fields, {}
            elif kind in ("H2", "H3"):
                headers[kind] = fields
            elif kind == "H4":
                current, reason = _opened(fields, headers, str(path), number)
            elif kind == "C0":
                wavelengths_nm[fields[3].upper()] = _number(fields[2])
            elif kind == "11":
                if current is None:
                    raise ValueError("a normal point stands outside H4 and H8")
                if not reason:
                    current.points.append(_point(fields, current, number))
            elif kind == "20" and current:
                current.weather += _weather(fields, current)
        except ValueError as error:
            raise RingnavError(f"{path} line {number}: {error}") from None
    if current:
        _log.warning("%s line %d: the last pass has no H8, so the file may be cut short", path, number)
        if not text.endswith("\n"):
            current.points = [point for point in current.points if point.line_number < number]
            if kind == "20" and len(fields) < 6:
                current.weather = current.weather[:-1]
        yield _closed(current, wavelengths_nm), reason


def _number(text: str) -> float:
    """NaN for no value."""
    if text.lower().lstrip("-") == "na":
        return math.nan
    try:
        if math.isfinite(value := float(text.upper().replace("D", "E"))) and "_" not in text:
            return value
    except ValueError:
        pass
    raise ValueError(f"{quote(text)} is not a number")


def _reading_ns(fields: list[str]) -> int | None:
    """A date whose day and clock may run over their ranges. None where it is not given."""
    year, month, day, hour, minute, second = values = list(map(_number, fields))
    if math.isnan(sum(values)) or year <= 0:
        return None
    if not (1980 <= year < 2200 and 1 <= month <= 12 and 0 <= day <= 32 and max(map(abs, values[3:])) < 100):
        raise ValueError(f"{quote(' '.join(fields))} is not a date")
    days = (date(int(year), int(month), 1) - _ORIGIN).days + int(day) - 1
    return days * gst.DAY + round((3600 * hour + 60 * minute + second) * gst.SECOND)


def _opened(fields: list[str], headers: dict[str, list[str]], path: str, number: int) -> tuple[Pass, str]:
    if "H2" not in headers or "H3" not in headers:
        raise ValueError("the pass has no H2 or no H3 above it, to name its station and its target")
    _, station, pad, system, occupancy, *_ = headers["H2"]
    if not (pad.isascii() and pad.isdigit() and len(pad) <= 4):
        raise ValueError(f"the pad {quote(pad)} in this pass's H2 is not four digits")
    occupation = pad.zfill(4) + "".join(
        part.zfill(2) if part.isdigit() else "00" for part in (system, occupancy)
    )
    if (start_ns := _reading_ns(fields[2:8])) is None:
        raise ValueError("the pass has no start")
    end_ns = _reading_ns(fields[8:14]) or start_ns
    if not start_ns <= end_ns < start_ns + gst.DAY:
        end_ns = start_ns
    # Normal points are free of the station's own delay by definition, and some stations leave its flag at 0.
    release, atmosphere, reflector, _, _, _, legs, *quality = map(_number, fields[14:22])
    reasons = {
        "other data than normal points": _number(fields[1]) != _NORMAL_POINTS,
        "ranges that are not two-way": legs != _TWO_WAY,
        _POOR_QUALITY: quality == [_POOR],
    }
    names = end_name(station), occupation, end_name(headers["H3"][1]).lower()
    flags = int(release) if 0 < release < 1000 else 0, atmosphere == 1, reflector == 1
    return Pass(path, number, *names, start_ns, end_ns, *flags), next(
        (r for r, met in reasons.items() if met), ""
    )


def _point(fields: list[str], current: Pass, number: int) -> NormalPoint:
    flight_s = _number(fields[2])
    if not 0 < flight_s * LIGHT_SPEED / 2 <= MAX_RANGE_M:
        raise ValueError(f"{quote(fields[2])} is not the seconds of a round trip")
    if fields[4] not in _SHARE_BEFORE_RETURN:
        raise ValueError(f"the epoch event {quote(fields[4])} is not 0, 1 or 2, as a two-way range has")
    time_ns = current.instant(_number(fields[1])) + round(
        _SHARE_BEFORE_RETURN[fields[4]] * flight_s * gst.SECOND
    )
    shots, scatter_ps = map(_number, (*fields[6:8], "na", "na")[:2])
    sigma_m = (
        scatter_ps * 1e-12 * LIGHT_SPEED / 2 / shots**0.5 if shots >= 1 and 0 < scatter_ps < 1e6 else 0.0
    )
    return NormalPoint(time_ns, flight_s * LIGHT_SPEED / 2, sigma_m, fields[3].upper(), number)


def _weather(fields: list[str], current: Pass) -> list[Weather]:
    """Nothing, if a sensor was out."""
    seconds, pressure_hpa, temperature_k, humidity = map(_number, fields[1:5])
    if not (400 < pressure_hpa < 1150 and 180 < temperature_k < 340):
        return []
    humidity = min(humidity, 100.0) if 0 <= humidity <= 110 else _USUAL_HUMIDITY
    return [Weather(current.instant(seconds), pressure_hpa, temperature_k, humidity)]


def _closed(current: Pass, wavelengths_nm: dict[str, float]) -> Pass:
    current.weather.sort()
    for point in current.points:
        # Some stations spell their only configuration in two ways.
        sole_nm = next(iter(wavelengths_nm.values())) if len(wavelengths_nm) == 1 else math.nan
        wavelength_nm = wavelengths_nm.get(point.configuration, sole_nm)
        current.wavelengths_nm[point.configuration] = wavelength_nm if 300 <= wavelength_nm <= 2500 else 0.0
    return current
