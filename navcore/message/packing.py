"""An ephemeris as the integers that F/NAV pages and RTCM share, their packing, and CRC-24Q."""

from collections.abc import Mapping

from navcore import gst
from navcore.errors import RingnavError
from navcore.message.ephemeris import FNAV_SOURCE, Ephemeris
from navcore.message.inav import E1B_SHIFT, E5A_SHIFT, E5B_SHIFT, INAV_SOURCE, signal_health
from navcore.message.scales import (
    CLOCK_FIELDS,
    IODNAV_COUNT,
    ORBIT_FIELDS,
    SERVICE_FIELDS,
    sisa_index,
    sisa_metres,
)

Counts = Mapping[str, int]
Layout = tuple[tuple[str, int], ...]
"""Fields by name and width, the most significant first. One that has no count is sent as zero."""

GST_FIRST_WEEK = 1024  # as a GPS week
_SCALED = ORBIT_FIELDS | CLOCK_FIELDS
_FIELDS = _SCALED | SERVICE_FIELDS
_SIGNALS = {"": E5A_SHIFT, "e1b_": E1B_SHIFT, "e5b_": E5B_SHIFT}
_WIDTHS = {
    **{name: field.bits for name, field in _FIELDS.items()},
    **{"svid": 6, "iodnav": 10, "sisa": 8, "toe": 14, "toc": 14, "health": 2, "validity": 1},
    **{"week": 12, "tow": 20},
}
_ANGLES = ("i0", "omega0", "omega", "m0")
_MINUTES_A_WEEK = gst.WEEK // gst.MINUTE
_SVIDS = {f"E{number:02d}": number for number in range(1, 64)}


def _crc_entry(byte: int) -> int:
    crc = byte << 16
    for _ in range(8):
        crc = (crc << 1) ^ (0x1864CFB if crc & 0x800000 else 0)
    return crc


_CRC_TABLE = [_crc_entry(byte) for byte in range(256)]


def crc24q(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = ((crc & 0xFFFF) << 8) ^ _CRC_TABLE[(crc >> 16) ^ byte]
    return crc


def layout(names: str) -> Layout:
    """A layout from names in their order. `name:width` gives the width of a field that we do not model."""
    parts = (item.partition(":") for item in names.split())
    return tuple((name, int(width) if width else _WIDTHS[name]) for name, _, width in parts)


def pack(fields: Layout, counts: Counts) -> int:
    bits = 0
    for name, width in fields:
        bits = bits << width | counts.get(name, 0) & ((1 << width) - 1)
    return bits


def unpack(fields: Layout, bits: int) -> dict[str, int]:
    counts = {}
    for name, width in reversed(fields):
        count, bits = bits & ((1 << width) - 1), bits >> width
        negative = name in _FIELDS and _FIELDS[name].signed and count >> (width - 1)
        counts[name] = count - (1 << width) if negative else count
    return counts


def has_svid(satellite: str) -> bool:
    """Whether six bits can name the satellite: E01 to E63."""
    return satellite in _SVIDS


def gst_week(time_ns: int) -> int:
    return (time_ns // gst.WEEK - GST_FIRST_WEEK) % 4096


def to_counts(ephemeris: Ephemeris) -> dict[str, int]:
    """Each value to its nearest bit. A value that does not fit is refused; only an angle may wrap."""

    def refuse(cause: str) -> RingnavError:
        return RingnavError(f"{ephemeris.satellite} with toe {gst.isoformat(ephemeris.toe_ns)}: {cause}")

    if not has_svid(ephemeris.satellite):
        raise refuse("F/NAV and RTCM can name only E01 to E63")
    if not 0 <= ephemeris.iodnav < IODNAV_COUNT:
        raise refuse(f"IODnav {ephemeris.iodnav} does not fit its 10 bits")
    if not 0 <= ephemeris.toe_ns // gst.WEEK - GST_FIRST_WEEK < 4096:
        raise refuse("GST's 12-bit week covers only 1999-08-22 to 2078")
    counts = {
        "svid": _SVIDS[ephemeris.satellite],
        "iodnav": ephemeris.iodnav,
        "sisa": sisa_index(ephemeris.sisa_m),
    }
    for signal, shift in _SIGNALS.items():
        counts[f"{signal}health"], counts[f"{signal}validity"] = divmod(signal_health(ephemeris, shift), 2)
    toc_ns = ephemeris.toe_ns if ephemeris.toc_ns is None else ephemeris.toc_ns
    for name, time_ns in (("toe", ephemeris.toe_ns), ("toc", toc_ns)):
        counts[name], rest_ns = divmod(time_ns % gst.WEEK, gst.MINUTE)
        if rest_ns:
            raise refuse(f"{name} is not a whole minute")
    for name, field in _SCALED.items():
        counts[name] = round(getattr(ephemeris, name) / field.unit)
        if name not in _ANGLES and not field.lowest <= counts[name] <= field.highest:
            raise refuse(f"{name} = {getattr(ephemeris, name):g} does not fit its {field.bits} bits")
    return counts


def from_counts(counts: Counts, near_ns: int, transmit_ns: int | None = None) -> Ephemeris | None:
    """The ephemeris whose toe is within half a week of `near_ns`, or None if its values are impossible."""
    if not counts["svid"] or max(counts["toe"], counts["toc"]) >= _MINUTES_A_WEEK:
        return None
    toe_ns = near_week_time(counts["toe"] * 60, near_ns)
    toc_ns = near_week_time(counts["toc"] * 60, toe_ns)
    values = {name: counts.get(name, 0) * field.unit for name, field in _SCALED.items()}
    if not is_orbit(values["sqrt_a"], values["e"]):
        return None
    return Ephemeris(
        f"E{counts['svid']:02d}",
        toe_ns,
        transmit_ns=transmit_ns,
        iodnav=counts["iodnav"],
        sisa_m=sisa_metres(counts["sisa"]),
        health=sum(
            (counts[f"{signal}health"] << 1 | counts[f"{signal}validity"]) << shift
            for signal, shift in _SIGNALS.items()
            if f"{signal}health" in counts
        ),
        source=FNAV_SOURCE if "health" in counts else INAV_SOURCE,
        toc_ns=None if toc_ns == toe_ns else toc_ns,
        **values,
    )


def is_orbit(sqrt_a: float, e: float) -> bool:
    """Receivers log records of zeros for a satellite that is not in service."""
    return 2500 < sqrt_a < 8192 and 0 <= e < 0.5


def near_week_time(seconds_of_week: float, near_ns: int) -> int:
    """The instant with these seconds of the week that lies closest to `near_ns`."""
    half = gst.WEEK // 2
    return near_ns + (round(seconds_of_week * gst.SECOND) - near_ns + half) % gst.WEEK - half
