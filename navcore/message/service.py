"""What a message carries beside a satellite's orbit and clock. It is carried over from the last upload."""

from dataclasses import dataclass, replace

from navcore import gst
from navcore.message.scales import SERVICE_FIELDS

OFFSETS_LAST_NS = 7 * gst.DAY
"""How far from its reference time an offset of GST is sent. Its usual rate adds some 3 ns in that time."""

_LEAPS_KNOWN_UNTIL_NS = gst.from_calendar(2027, 6, 28)  # the IERS has ruled out a leap second until then
_GPS_ALL_ONES = -SERVICE_FIELDS["gps_a0_s"].unit, -SERVICE_FIELDS["gps_a1"].unit


@dataclass(frozen=True, slots=True)
class ServiceData:
    """The ionosphere's model and the offsets of GST. A time that is None marks a group that is not known."""

    ai0: float = 0.0  # NeQuick G's effective ionisation level, in sfu, sfu/° and sfu/°²
    ai1: float = 0.0
    ai2: float = 0.0
    region_flags: int = 0
    utc_a0_s: float = 0.0  # GST − UTC, less the leap seconds
    utc_a1: float = 0.0
    utc_reference_ns: int | None = None
    leap_s: int | None = None
    next_leap_s: int | None = None
    next_leap_ns: int | None = None  # the start of the day at whose end `next_leap_s` begins to hold
    gps_a0_s: float = 0.0  # GST − GPS time
    gps_a1: float = 0.0
    gps_reference_ns: int | None = None

    def valid_at(self, time_ns: int) -> "ServiceData":
        """What may be sent at a time: no offset that is invalid or has expired, and true leap seconds."""

        def expired(reference_ns: int | None) -> bool:
            return reference_ns is None or abs(time_ns - reference_ns) > OFFSETS_LAST_NS

        valid = self if self.leap_s is None else self._with_true_leap_seconds(time_ns)
        if expired(self.utc_reference_ns):  # UTC has no mark for "not valid", and GST is steered to it
            valid = replace(valid, utc_a0_s=0.0, utc_a1=0.0, utc_reference_ns=None)
        if expired(self.gps_reference_ns) or marks_no_gps_offset(self.gps_a0_s, self.gps_a1):
            valid = replace(valid, gps_a0_s=0.0, gps_a1=0.0, gps_reference_ns=None)
        return valid

    def _with_true_leap_seconds(self, time_ns: int) -> "ServiceData":
        """An upload is believed only about leap seconds that are later than our own table."""
        known_s, leap_s = leap_seconds_at(time_ns), self.leap_s
        coming = (
            self.next_leap_ns is not None and time_ns < self.next_leap_ns + gst.DAY + known_s * gst.SECOND
        )
        if self.next_leap_ns is not None and not coming:
            leap_s = self.next_leap_s
        years = (time_ns - _LEAPS_KNOWN_UNTIL_NS) / (365 * gst.DAY)
        if leap_s is None or years < 0 or not -1 <= leap_s - known_s <= 1 + years:
            leap_s = known_s
        if coming and leap_s == self.leap_s:
            return self
        return replace(self, leap_s=leap_s, next_leap_s=None, next_leap_ns=None)


def leap_seconds_at(time_ns: int) -> int:
    """GST − UTC in whole seconds at an instant of GST, by our own table."""
    return gst.leap_seconds(time_ns - gst.leap_seconds(time_ns) * gst.SECOND)


def marks_no_gps_offset(a0_s: float, a1: float) -> bool:
    """Galileo sets every bit of an offset to GPS time that is not valid, and some receivers write zeros."""
    return (a0_s, a1) in (_GPS_ALL_ONES, (0.0, 0.0))
