"""Navigation messages in any of their formats: read by content, written by extension."""

from collections.abc import Sequence

from navcore.ephemeris import Ephemeris
from navcore.errors import RingnavError
from navcore.formats.rinex import parse_rinex
from navcore.formats.sp3 import SP3_START, parse_sp3
from navcore.formats.text import FilePath, read_text
from navcore.tabulated import TabulatedOrbits

# The bits of RINEX's data-source word that name the signal.
_SOURCE_BITS = {"fnav": 0b010, "inav": 0b101, "all": -1}


def read_ephemerides(path: FilePath) -> list[Ephemeris]:
    content = read_orbit_file(path)
    if isinstance(content, TabulatedOrbits):
        raise RingnavError(f"{path} is an SP3 file, and navigation messages are needed")
    return content


def read_orbit_file(path: FilePath) -> list[Ephemeris] | TabulatedOrbits:
    text = read_text(path)
    return parse_sp3(text, path) if SP3_START.match(text) else parse_rinex(text, path)


def select_records(ephemerides: Sequence[Ephemeris], records: str, source: FilePath) -> list[Ephemeris]:
    """The records of one message type: "fnav", "inav" or "all"."""
    if records not in _SOURCE_BITS:
        raise RingnavError(f"records {records!r} is not one of {', '.join(_SOURCE_BITS)}")
    if chosen := [ephemeris for ephemeris in ephemerides if ephemeris.source & _SOURCE_BITS[records]]:
        return chosen
    if not ephemerides:
        raise RingnavError(f"{source} holds no Galileo ephemeris")
    raise RingnavError(
        f"{source} holds no {records[0].upper()}/NAV record: use its others with --records all"
    )
