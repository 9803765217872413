"""Dates as people write them, and the time scales that files name."""

import calendar
import re
from collections.abc import Callable, Sequence

import numpy as np

from navcore import gst
from navcore.constants import Ints
from navcore.errors import RingnavError
from navcore.formats.files.text import quote

_ORIGIN = np.datetime64("1980-01-06", "ns")
_GST_MINUS_SCALE_NS = {
    **dict.fromkeys(("GPS", "GPST", "GAL", "GST", "QZS", "IRN"), 0),
    "BDT": 14 * gst.SECOND,
    "TAI": -19 * gst.SECOND,
    "TT": -51_184_000_000,
}
_SCALE_MINUS_UTC_NS = {"UTC": 0, "Z": 0, "GMT": 0, "GLO": 3 * gst.HOUR}
TIME_SCALES = (*_GST_MINUS_SCALE_NS, *_SCALE_MINUS_UTC_NS)

_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)
}
_PLAIN_ISO = re.compile(r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?", re.ASCII)
_WEEKDAY = re.compile(r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,? ")
_DATES = (
    r"(?P<year>\d{4})[-/. ](?P<month>\d\d?|[A-Z]{3,9})[-/. ](?P<day>\d\d?)",
    r"(?P<year>\d{4})[-/:](?P<day_of_year>\d{3})",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",  # nobody puts the month first with dots
    r"(?P<first>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)(ST|ND|RD|TH|\.)?[-/ ]?(?P<month>[A-Z]{3,9})\.?,?[-/ ]?(?P<year>\d{4}|\d\d)",
    r"(?P<month>[A-Z]{3,9})\.? (?P<day>\d\d?)(ST|ND|RD|TH)?,? (?P<year>\d{4})",
)
_CLOCK = (
    r"((T|_|,? | AT |(?<=^\d{8}))(?P<hour>\d\d?(?=[:. ])|\d\d)[:. ]?(?P<minute>\d\d)"
    r"([:. ]?(?P<second>\d\d([.,]\d+)?))? ?(?P<half>[AP]M)?)?"
    rf" ?(?P<scale>{'|'.join(TIME_SCALES)})? ?((?P<sign>[-+])(?P<zone_h>\d\d?)(:?(?P<zone_min>\d\d))?)?"
)
_Fields = dict[str, str]


def to_gst(reading_ns: int, scale: str) -> int:
    """The instant at which a clock of `scale`, one of `TIME_SCALES`, shows `reading_ns`."""
    if scale in _SCALE_MINUS_UTC_NS:
        return gst.from_utc(reading_ns - _SCALE_MINUS_UTC_NS[scale])
    return reading_ns + _GST_MINUS_SCALE_NS[scale]


def parse_epoch(text: str, scale: str = "GST") -> int:
    """The instant of year, month, day, hour, minute and second, as RINEX, SP3 and ANTEX write them.

    Writers that round one field forget to carry, so each may run a little over or under its range.
    Raises ValueError for what is no date even so.
    """
    fields = text.replace("-", " -").split()  # a minus may touch the field before it
    year, month, day, hour, minute = map(int, fields[:-1])
    second = float(fields[-1])
    if 0 <= year < 100:
        year += 2000 if year < 80 else 1900
    reading_ns = gst.from_calendar(year, month, 1)
    days = calendar.monthrange(year, month)[1]
    if not (0 <= day <= days + 1 and abs(hour) <= 24 and abs(minute) <= 60 and abs(second) < 61):
        raise ValueError("a field is out of range")
    if abs(second - round(second)) < 1.5e-7:  # 59.9999999
        second = round(second)
    reading_ns += (day - 1) * gst.DAY + hour * gst.HOUR + minute * gst.MINUTE + round(second * gst.SECOND)
    return _with_leap_second(reading_ns, second, scale)


def _with_leap_second(reading_ns: int, second: float, scale: str) -> int:
    """A leap second belongs to the day that it ends, so the offset is looked up before it."""
    leap_ns = gst.SECOND if second >= 60 else 0
    return to_gst(reading_ns - leap_ns, scale) + leap_ns


def parse_times(texts: Sequence[str], place: Callable[[int], str], scale: str = "GST") -> Ints:
    """The instants of a column of dates, which are in `scale` unless they name another or an offset.

    The column as a whole settles whether 03/04/2024 has the day or the month first.
    `place(k)` says where `texts[k]` stands, for an error.
    """
    if scale in _GST_MINUS_SCALE_NS and all(map(_PLAIN_ISO.fullmatch, texts)):
        try:
            return (np.array(texts, "datetime64[ns]") - _ORIGIN).astype(np.int64) + _GST_MINUS_SCALE_NS[scale]
        except ValueError:
            pass  # the general way reads second 60, and names the place of a bad date
    spellings = [re.compile(date + _CLOCK, re.ASCII) for date in _DATES]
    day_first: bool | None = None
    times_ns = np.empty(len(texts), np.int64)
    for k, text in enumerate(texts):
        try:
            fields = _split(text, spellings)
            if "first" in fields:
                if day_first is None and int(fields["first"]) != int(fields["other"]):
                    day_first = _has_day_first(texts, spellings)
                pair = fields["first"], fields["other"]
                fields["day"], fields["month"] = pair if day_first else pair[::-1]
            times_ns[k] = _instant(fields, scale)
        except ValueError as error:
            raise RingnavError(f"{place(k)}: the time {quote(text)} {error}") from None
    return times_ns


def _split(text: str, spellings: list[re.Pattern[str]]) -> _Fields:
    plain = _WEEKDAY.sub("", " ".join(text.upper().split()).lstrip("'"))
    for spelling in spellings:
        if match := spelling.fullmatch(plain):
            return {name: value for name, value in match.groupdict().items() if value}
    raise ValueError("is not a date and time: write it as 2024-04-03T12:00:00")


def _has_day_first(texts: Sequence[str], spellings: list[re.Pattern[str]]) -> bool:
    for text in texts:
        try:
            fields = _split(text, spellings)
        except ValueError:
            continue  # reported in its turn
        if "first" in fields and len(fields["year"]) == 4:
            first, other = int(fields["first"]), int(fields["other"])
            if max(first, other) > 12:
                return first > 12
    raise ValueError("is ambiguous, as the day or the month may come first: write it as YYYY-MM-DD")


def _instant(fields: _Fields, scale: str) -> int:
    year, month = int(fields["year"]), fields.get("month", "1")
    if year < 100:
        year += 2000 if year < 80 else 1900
    hour = int(fields.get("hour", 0))
    if "half" in fields and hour <= 12:
        hour = hour % 12 + 12 * (fields["half"] == "PM")
    clock = hour, int(fields.get("minute", 0)), float(fields.get("second", "0").replace(",", "."))
    days = int(fields.get("day_of_year", 1)) - 1
    # Writers that round one field forget to carry it into the next.
    extra_ns = (clock[0] == 24) * gst.DAY + (clock[1] == 60) * gst.HOUR
    clock = clock[0] * (clock[0] != 24), clock[1] * (clock[1] != 60), clock[2]
    try:
        number = int(month) if month.isdigit() else _MONTH_NUMBERS.get(month, 0)
        reading_ns = gst.from_calendar(year, number, int(fields.get("day", 1)), *clock) + days * gst.DAY
        if days and gst.to_datetime(reading_ns).year != year:
            raise ValueError(f"{year} has no day {days + 1}")
    except ValueError as error:
        raise ValueError(f"is impossible: {error}") from None
    reading_ns += extra_ns
    scale = fields.get("scale", "UTC" if "sign" in fields else scale)
    if "sign" in fields:
        offset_ns = int(fields["zone_h"]) * gst.HOUR + int(fields.get("zone_min", 0)) * gst.MINUTE
        if offset_ns > 14 * gst.HOUR or "hour" not in fields:
            raise ValueError("has an impossible offset from UTC")
        reading_ns -= offset_ns if fields["sign"] == "+" else -offset_ns
    if reading_ns < 0:
        raise ValueError("is before 1980-01-06")
    return _with_leap_second(reading_ns, clock[2], scale)


def format_times(times_ns: Ints) -> list[str]:
    """ISO 8601 in GST, each with as many decimals as it needs."""
    distinct_ns, rows = np.unique(times_ns, return_inverse=True)
    texts = [gst.isoformat(time_ns) for time_ns in distinct_ns.tolist()]
    return [texts[row] for row in rows.tolist()]
