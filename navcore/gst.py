"""Time. An instant is an integer: nanoseconds of Galileo System Time since 1980-01-06T00:00:00.

Such values are named `*_ns`. A float of seconds since 1980 would resolve only 1 mm of orbit.
GST and GPS time count the same seconds, without leap seconds.
"""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from navcore.constants import Ints
from navcore.errors import RingnavError

SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY

_ORIGIN = datetime(1980, 1, 6)
_ORIGIN_64 = np.datetime64(_ORIGIN, "ns")
_YEARS = range(1980, 2200)
_TAI_MINUS_GST_S = 19
_DURATION = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*(s|min|m|h|d)\s*")
_UNITS = {"s": SECOND, "m": MINUTE, "min": MINUTE, "h": HOUR, "d": DAY}


def from_calendar(year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0) -> int:
    """The instant of a GST date. Raises ValueError for an impossible one; `second` may reach 60."""
    if year not in _YEARS:
        raise ValueError(f"year {year} is outside {_YEARS[0]} to {_YEARS[-1]}")
    if not 0 <= second < 61:
        raise ValueError(f"second {second} is out of range")
    minutes = (datetime(year, month, day, hour, minute) - _ORIGIN) // timedelta(minutes=1)
    return minutes * MINUTE + round(second * SECOND)


def to_datetime(time_ns: int) -> datetime:
    """A naive datetime that reads GST, cut to the microsecond."""
    return _ORIGIN + timedelta(microseconds=int(time_ns) // 1000)


def to_datetime64(times_ns: Ints) -> NDArray[np.datetime64]:
    """Values that read GST, to the nanosecond."""
    return _ORIGIN_64 + times_ns.astype("timedelta64[ns]")


def isoformat(time_ns: int) -> str:
    """ISO 8601 in GST, with as many decimals as the instant needs."""
    whole = to_datetime(time_ns).replace(microsecond=0).isoformat()
    return whole + f".{time_ns % SECOND:09d}".rstrip("0").rstrip(".")


def week_and_seconds(time_ns: int) -> tuple[int, float]:
    """The GPS week, and the seconds into it."""
    week, rest = divmod(int(time_ns), WEEK)
    return week, rest / SECOND


def from_week(week: int, seconds: float) -> int:
    """The instant of a GPS week and its seconds, which may lie outside that week."""
    return week * WEEK + round(seconds * SECOND)


def leap_seconds(time_ns: int) -> int:
    """GST − UTC in seconds, on the UTC date that `time_ns` reads."""
    import erfa

    date = to_datetime(time_ns)
    steps = erfa.leap_seconds.get()
    passed = steps[steps["year"] * 12 + steps["month"] <= date.year * 12 + date.month]
    return int(passed["tai_utc"][-1]) - _TAI_MINUS_GST_S


def last_leap_day(time_ns: int) -> int:
    """The start of the day at whose end the last leap second before `time_ns` fell."""
    import erfa

    date = to_datetime(time_ns)
    year, month, _ = max(
        step for step in erfa.leap_seconds.get().tolist() if step[:2] <= (date.year, date.month)
    )
    return from_calendar(year, month, 1) - DAY


def from_utc(reading_ns: int) -> int:
    """The instant at which a UTC clock shows `reading_ns`, as `from_calendar` counts it."""
    return reading_ns + leap_seconds(reading_ns) * SECOND


def instant(value: Any) -> int:
    """An instant from our integer, an ISO string, a datetime or a datetime64.

    A value with a time zone is UTC or an offset from it. One without is GST.
    """
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, np.datetime64):
        return instant(str(value))
    try:
        if isinstance(value, str):
            date = datetime.fromisoformat(value.strip())
            decimals = re.search(r"[.,]\d+", value)
            fraction_ns = round(float(decimals[0].replace(",", ".")) * SECOND) if decimals else 0
        elif isinstance(value, datetime):
            date, fraction_ns = value, value.microsecond * 1000
        else:
            raise ValueError("give an ISO date, a datetime, or integer nanoseconds of GST since 1980-01-06")
        clock = date.astimezone(UTC) if date.tzinfo else date
        reading_ns = from_calendar(*clock.timetuple()[:6]) + fraction_ns
    except (ValueError, OverflowError) as error:
        raise RingnavError(f"{value!r} is not a time: {error}") from None
    return from_utc(reading_ns) if date.tzinfo else reading_ns


def instants(values: Any) -> Ints:
    """`instant` over a scalar or an array, keeping its shape."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise RingnavError("times must be one time, or an array of them with rows of one length") from None
    if array.dtype.kind in "iu":
        return array.astype(np.int64)
    if array.dtype.kind == "M":
        years = array.astype("datetime64[Y]").astype(np.int64) + 1970  # far below them for NaT
        if ((years >= _YEARS.start) & (years < _YEARS.stop)).all():
            return np.asarray(array.astype("datetime64[ns]") - _ORIGIN_64).astype(np.int64)
    return np.array([instant(value) for value in array.ravel()], dtype=np.int64).reshape(array.shape)


def parse_duration(text: str) -> int:
    """Nanoseconds in `90s`, `5m`, `1.5h`, `2d` or `1h30m`."""
    plain = text.strip().lower()
    if plain == "0":
        return 0
    if not plain or _DURATION.sub("", plain):
        raise RingnavError(f"{text!r} is not a duration: write it as 90s, 5m, 4h or 2d")
    total_ns = sum(float(number) * _UNITS[unit] for number, unit in _DURATION.findall(plain))
    if total_ns > 36_500 * DAY:
        raise RingnavError(f"the duration {text!r} is longer than a century")
    return round(total_ns)


def format_duration(duration_ns: int) -> str:
    """The inverse of `parse_duration`, in the largest unit that divides the duration."""
    for unit in "dhm":
        if duration_ns and duration_ns % _UNITS[unit] == 0:
            return f"{duration_ns // _UNITS[unit]}{unit}"
    return f"{duration_ns / SECOND:.9f}".rstrip("0").rstrip(".") + "s"
