"""The widths and units that F/NAV gives to the orbit and the service data, and its SISA scale."""

from bisect import bisect_left
from typing import NamedTuple

from navcore.constants import SEMICIRCLE


class Field(NamedTuple):
    bits: int
    signed: bool  # two's complement
    unit: float  # of the last bit, in SI

    @property
    def lowest(self) -> int:
        return -(1 << (self.bits - 1)) if self.signed else 0

    @property
    def highest(self) -> int:
        return (1 << (self.bits - self.signed)) - 1


_ANGLE = Field(32, True, 2.0**-31 * SEMICIRCLE)
_ANGLE_CORRECTION = Field(16, True, 2.0**-29)
_RADIUS_CORRECTION = Field(16, True, 2.0**-5)
_RATE_UNIT = 2.0**-43 * SEMICIRCLE

ORBIT_FIELDS = {
    "sqrt_a": Field(32, False, 2.0**-19),
    "e": Field(32, False, 2.0**-33),
    "i0": _ANGLE,
    "omega0": _ANGLE,
    "omega": _ANGLE,
    "m0": _ANGLE,
    "delta_n": Field(16, True, _RATE_UNIT),
    "omega_dot": Field(24, True, _RATE_UNIT),
    "idot": Field(14, True, _RATE_UNIT),
    "cuc": _ANGLE_CORRECTION,
    "cus": _ANGLE_CORRECTION,
    "crc": _RADIUS_CORRECTION,
    "crs": _RADIUS_CORRECTION,
    "cic": _ANGLE_CORRECTION,
    "cis": _ANGLE_CORRECTION,
}
"""In the order of `navcore.message.ephemeris.PARAMETERS`."""

SERVICE_FIELDS = {
    "ai0": Field(11, False, 2.0**-2),
    "ai1": Field(11, True, 2.0**-8),
    "ai2": Field(14, True, 2.0**-15),
    "region_flags": Field(5, False, 1),
    "utc_a0_s": Field(32, True, 2.0**-30),
    "utc_a1": Field(24, True, 2.0**-50),
    "leap_s": Field(8, True, 1),
    "next_leap_s": Field(8, True, 1),
    "gps_a0_s": Field(16, True, 2.0**-35),
    "gps_a1": Field(12, True, 2.0**-51),
}
"""By the names of `navcore.message.service.ServiceData`."""

CLOCK_FIELDS = {
    "af0": Field(31, True, 2.0**-34),
    "af1": Field(21, True, 2.0**-46),
    "af2": Field(6, True, 2.0**-59),
    "bgd_e5a_s": Field(10, True, 2.0**-32),
    "bgd_e5b_s": Field(10, True, 2.0**-32),  # in I/NAV alone
}

IODNAV_COUNT = 1024
NO_SISA = 255
_SISA_M = tuple(
    cm / 100 for cm in (*range(50), *range(50, 100, 2), *range(100, 200, 4), *range(200, 601, 16))
)


def sisa_index(sisa_m: float | None) -> int:
    """The smallest index that covers `sisa_m`, or `NO_SISA` past 6 m."""
    if sisa_m is None or not 0 <= sisa_m <= _SISA_M[-1]:
        return NO_SISA
    # A value that went through single precision or a text file must not climb a step.
    return bisect_left(_SISA_M, sisa_m - 1e-6)


def sisa_metres(index: int) -> float | None:
    """The accuracy that an index stands for, or None for a spare index and `NO_SISA`."""
    return _SISA_M[index] if 0 <= index < len(_SISA_M) else None
