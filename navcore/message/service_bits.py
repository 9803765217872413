"""Service data as the integers of F/NAV's pages 1 and 4."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from navcore import gst
from navcore.errors import RingnavError
from navcore.message.scales import SERVICE_FIELDS
from navcore.message.service import ServiceData, leap_seconds_at

IONOSPHERE = "ai0 ai1 ai2 region_flags"
UTC = "utc_a0_s utc_a1 leap_s utc_hour:8 utc_week:8 leap_week:8 leap_day:3 next_leap_s"
GPS = "gps_hour:8 gps_a0_s gps_a1 gps_week:6"

WEEKS = {"utc": 256, "gps": 64}
"""After how many weeks each offset's reference week comes round."""

_NO_GPS = {"gps_hour": 255, "gps_a0_s": -1, "gps_a1": -1, "gps_week": 63}  # all ones
_HOURS_A_WEEK = gst.WEEK // gst.HOUR


@functools.lru_cache(maxsize=8)  # every satellite sends the same
def to_counts(service: ServiceData, time_ns: int) -> Mapping[str, int]:
    """What is valid at `time_ns`. Leap seconds that the upload does not give come from our own table."""
    service = service.valid_at(time_ns)
    leap_s = leap_seconds_at(time_ns) if service.leap_s is None else service.leap_s
    next_leap_s, leap_day_ns = service.next_leap_s, service.next_leap_ns
    if next_leap_s is None or leap_day_ns is None:
        # With none announced, the satellites go on sending the last one.
        next_leap_s, leap_day_ns = leap_s, gst.last_leap_day(time_ns - leap_s * gst.SECOND)
    service = replace(service, leap_s=leap_s, next_leap_s=next_leap_s)
    counts = {name: count_of(name, getattr(service, name)) for name in SERVICE_FIELDS}
    counts["leap_week"], day = divmod(leap_day_ns // gst.DAY, 7)
    counts["leap_day"] = day + 1
    for group in WEEKS:
        reference_ns = getattr(service, f"{group}_reference_ns") or 0
        counts[f"{group}_week"], counts[f"{group}_hour"] = divmod(reference_ns // gst.HOUR, _HOURS_A_WEEK)
    return counts | _NO_GPS if service.gps_reference_ns is None else counts


def count_of(name: str, value: float) -> int:
    field = SERVICE_FIELDS[name]
    if not field.lowest - 0.5 < value / field.unit < field.highest + 0.5:
        raise RingnavError(f"{name} = {value:g} does not fit its {field.bits} bits")
    return round(value / field.unit)


def near_week(week: int, modulus: int, near_ns: int) -> int:
    """The GPS week closest to `near_ns` that a week number of few bits stands for."""
    now = near_ns // gst.WEEK
    return now + (week - now + modulus // 2) % modulus - modulus // 2


def from_counts(counts: dict[str, int], near_ns: int) -> dict[str, dict[str, Any]]:
    """What a page 1 or 4 holds, as the fields of `ServiceData` by group.

    Zeros alone hold nothing. A group with no field says that its offset is not valid.
    """

    def values(*names: str) -> dict[str, Any]:
        return {name: counts[name] * SERVICE_FIELDS[name].unit for name in names}

    if "ai0" in counts:
        ionosphere = values(*IONOSPHERE.split())
        return {"ionosphere": ionosphere} if any(ionosphere.values()) else {}
    groups = {}
    for group, modulus in WEEKS.items():
        its = {name: counts[name] for name in (f"{group}_{end}" for end in ("a0_s", "a1", "hour", "week"))}
        if any(its.values()) and (hour := its[f"{group}_hour"]) < _HOURS_A_WEEK:
            reference_ns = near_week(its[f"{group}_week"], modulus, near_ns) * gst.WEEK + hour * gst.HOUR
            groups[group] = values(f"{group}_a0_s", f"{group}_a1") | {f"{group}_reference_ns": reference_ns}
        elif any(its.values()):
            groups[group] = {}
    if counts["leap_s"]:
        week = near_week(counts["leap_week"], 256, near_ns)
        groups["leap"] = leap_fields(counts["leap_s"], counts["next_leap_s"], week, counts["leap_day"])
    return groups


def leap_fields(leap_s: int, next_leap_s: int, week: int, day: int) -> dict[str, Any]:
    """`day` runs from 1 for Sunday. A leap second that changes nothing is a past one."""
    if abs(next_leap_s - leap_s) != 1 or not 1 <= day <= 7:
        return {"leap_s": leap_s}
    return {"leap_s": leap_s, "next_leap_s": next_leap_s, "next_leap_ns": (7 * week + day - 1) * gst.DAY}
