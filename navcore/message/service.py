"""What a message carries beside a satellite's orbit and clock. It is carried over from the last upload."""

from dataclasses import dataclass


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
