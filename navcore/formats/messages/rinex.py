"""RINEX navigation files: Galileo's records from versions 3 and 4 in, version 3.04 out."""

import functools
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from navcore import __version__, gst
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath, lines, quote, read_text
from navcore.message.ephemeris import FNAV_SOURCE, Ephemeris
from navcore.message.packing import is_orbit, near_week_time

RINEX_START = re.compile(r"\s*(\d(?:\.\d{1,2})?)\s+(\S).{0,60}RINEX VERSION / TYPE", re.IGNORECASE)
HEADER = (
    f"{'3.04':>9}{'':11}{'N: GNSS NAV DATA':20}{'E: GALILEO':20}RINEX VERSION / TYPE\n"
    # With no date of writing, equal runs give equal files.
    f"{'ringnav ' + __version__:60}PGM / RUN BY / DATE \n"
    f"{'':60}END OF HEADER       \n"
)

_WIDTH = 19
_RECORD_LINES = 8
_NO_TRANSMISSION_S = 0.9999e9
_NO_SISA_M = -1.0
_INAV_SOURCE = 517
# Each line's fields, and how many of them a record must give.
_LAYOUT = (
    (("af0", "af1", "af2"), 3),
    (("iodnav", "crs", "delta_n", "m0"), 4),
    (("cuc", "e", "cus", "sqrt_a"), 4),
    (("toe", "cic", "omega0", "cis"), 4),
    (("i0", "crc", "omega", "omega_dot"), 4),
    (("idot", "source", "week"), 1),
    (("sisa_m", "health", "bgd_e5a_s", "bgd_e5b_s"), 2),
    (("transmit",), 0),
)
_RECORD = "%s" + "\n    ".join(f"%{_WIDTH}.12E" * len(names) for names, _ in _LAYOUT) + "\n"
_GALILEO = re.compile(r"E[ 0-9A-Z]\d ", re.ASCII)
_log = logging.getLogger(__name__)
_OTHER_RECORD = re.compile(r"[GRCJSI][ \d]\d |>", re.ASCII)


def read_rinex(path: FilePath) -> list[Ephemeris]:
    """Galileo's F/NAV and I/NAV records in the file's order, each once. There may be none."""
    return parse_rinex(read_text(path), path)


def parse_rinex(text: str, path: FilePath) -> list[Ephemeris]:
    if not (start := RINEX_START.match(text)):
        raise RingnavError(f"{path} is not a RINEX file: it starts {quote(text[:200])}")
    if start[2].upper() != "N" or not 3 <= float(start[1]) < 5:
        raise RingnavError(
            f"{path} is RINEX {start[1]} of type {quote(start[2])}: only navigation files (N) of versions 3"
            " and 4 can be read"
        )
    ephemerides: dict[Ephemeris, None] = {}
    impossible = []
    for source, record in _galileo_records(text, path):
        if ephemeris := _ephemeris(record, source, path):
            ephemerides[ephemeris] = None
        else:
            impossible.append(record[0][0])
    if impossible:
        _log.warning(
            "%s line %d: the record is no possible orbit; %d such are left out",
            path,
            impossible[0],
            len(impossible),
        )
    return list(ephemerides)


def _galileo_records(text: str, path: FilePath) -> Iterator[tuple[int, list[tuple[int, str]]]]:
    """Each record's numbered lines, after the data source to assume if the record leaves its own blank."""
    record: list[tuple[int, str]] = []
    in_header, in_other, source = True, False, _INAV_SOURCE
    # A record's last line is blank if the transmission time is not known. Other blank lines mean nothing.
    number, line, others, blank_below = 0, "", 0, False
    for number, line in enumerate(map(str.rstrip, lines(text, path)), 1):
        if in_header:
            in_header = not line.upper().endswith("END OF HEADER")
            continue
        if not line:
            blank_below = text.endswith("\n")
            continue
        if len(record) == _RECORD_LINES - 1 and blank_below and not line.startswith(" "):
            yield source, [*record, (number - 1, "")]
            record = []
        blank_below = False
        if record:
            if not line.startswith("   "):
                break
            record.append((number, line))
            if len(record) == _RECORD_LINES:
                yield source, record
                record = []
        elif _GALILEO.match(line):
            record, in_other = [(number, line)], False
        elif _OTHER_RECORD.match(line):
            in_other, others = True, others + (line[0] != ">")
            source = FNAV_SOURCE if line.startswith(">") and line.endswith("FNAV") else _INAV_SOURCE
        elif RINEX_START.match(line):
            in_header = True  # files that were joined
        elif not (in_other and line.startswith(" ")):
            raise RingnavError(f"{path} line {number}: {quote(line)} does not begin a navigation record")
    if in_header:
        raise RingnavError(f"{path} line {number}: the file is cut short, with no END OF HEADER")
    if len(record) == _RECORD_LINES - 1 and blank_below:
        yield source, [*record, (number, "")]
    elif record:
        raise RingnavError(
            f"{path} line {record[0][0]}: the record is cut short, at {len(record)} of {_RECORD_LINES} lines"
        )
    if line.startswith(">") or (in_other and line and not text.endswith("\n") and (len(line) - 4) % _WIDTH):
        raise RingnavError(f"{path} line {number}: the file is cut short")
    if others:
        _log.info("%s: %d records of other systems are left out", path, others)


def _ephemeris(record: list[tuple[int, str]], source: int, path: FilePath) -> Ephemeris | None:
    values: dict[str, float] = {}
    number, first = record[0]
    name, rest = first[:3].replace(" ", "0"), first[4:]
    try:
        toc_ns = _clock_epoch(rest[:_WIDTH])
        for k, (names, needed) in enumerate(_LAYOUT):
            number, line = record[k]
            values.update(_fields(line[4:] if k else rest[_WIDTH:], names, needed))
    except ValueError as error:
        raise RingnavError(f"{path} line {number}: {error}") from None

    # Writers disagree on the week near its end, and some give GST's. The clock's date settles it.
    values.pop("week", None)
    toe_s, transmit_s = values.pop("toe"), values.pop("transmit", _NO_TRANSMISSION_S)
    sisa_m = values.pop("sisa_m")
    possible = is_orbit(values["sqrt_a"], values["e"]) and 0 <= toe_s <= 604_800
    if not possible or max(map(abs, values.values())) > 1e5:
        return None
    toe_ns = near_week_time(toe_s, toc_ns)
    transmit_ns = near_week_time(transmit_s, toe_ns) if abs(transmit_s) < 2 * 604_800 else None
    if transmit_ns is not None and transmit_s == 0 and abs(transmit_ns - toe_ns) > 4 * gst.HOUR:
        transmit_ns = None  # zero written for "not known"
    return Ephemeris(
        name,
        toe_ns,
        transmit_ns=transmit_ns,
        toc_ns=None if toc_ns == toe_ns else toc_ns,
        iodnav=round(values.pop("iodnav")),
        health=round(values.pop("health")),
        source=round(values.pop("source", 0)) or source,
        sisa_m=sisa_m if 0 <= sisa_m < 255 else None,
        **values,
    )


def _clock_epoch(text: str) -> int:
    try:
        year, month, day, hour, minute, second = map(int, text.split())
        return gst.from_calendar(year, month, day, hour, minute, second)
    except (ValueError, OverflowError):
        raise ValueError(f"{quote(text)} is not a date") from None


def _fields(text: str, names: tuple[str, ...], needed: int) -> Iterator[tuple[str, float]]:
    """Numbers touch each other, so they are read by column."""
    if len(text) % _WIDTH:
        raise ValueError("a number is cut short, or is out of its columns")
    for k, name in enumerate(names):
        field = text[k * _WIDTH : (k + 1) * _WIDTH]
        if field.strip():
            try:
                value = float(field.replace("D", "E").replace("d", "E"))
            except ValueError:
                value = math.nan
            if not math.isfinite(value):
                raise ValueError(f"{name} {quote(field)} is not a number")
            yield name, value
        elif k < needed:
            raise ValueError(f"{name} is missing")


@functools.lru_cache(maxsize=4)
def _date_text(time_ns: int) -> str:
    return f"{gst.to_datetime(time_ns):%Y %m %d %H %M %S}"


def format_record(e: Ephemeris) -> str:
    week, toe_s = gst.week_and_seconds(e.toe_ns)
    # The transmission time counts from the start of toe's week, so it may lie outside that week.
    transmit_s = (
        _NO_TRANSMISSION_S if e.transmit_ns is None else (e.transmit_ns - week * gst.WEEK) / gst.SECOND
    )
    return _RECORD % (
        f"{e.satellite} {_date_text(e.toe_ns if e.toc_ns is None else e.toc_ns)}",
        *(e.af0, e.af1, e.af2),
        *(e.iodnav, e.crs, e.delta_n, e.m0),
        *(e.cuc, e.e, e.cus, e.sqrt_a),
        *(toe_s, e.cic, e.omega0, e.cis),
        *(e.i0, e.crc, e.omega, e.omega_dot),
        *(e.idot, e.source, week),
        *(_NO_SISA_M if e.sisa_m is None else e.sisa_m, e.health, e.bgd_e5a_s, e.bgd_e5b_s),
        transmit_s,
    )


class RinexWriter:
    """A file that is valid after every `write`. With `append`, it goes on after its last whole record."""

    def __init__(self, path: FilePath, append: bool = False) -> None:
        path = Path(path)
        kept = _whole_part(path) if append and path.exists() else 0
        self._file = path.open("r+b" if kept else "wb")
        self._file.seek(self._file.truncate(kept))
        if not kept:
            self._put(HEADER)

    def write(self, *ephemerides: Ephemeris) -> None:
        self._put("".join(map(format_record, ephemerides)))

    def _put(self, text: str) -> None:
        self._file.write(text.encode("ascii"))
        self._file.flush()

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _whole_part(path: Path) -> int:
    """How many bytes the header and the whole records take in a file of ours."""
    header_lines = HEADER.count("\n")
    whole = length = 0
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if number == 1 and not HEADER.encode().startswith(line):
                raise RingnavError(
                    f"{path} is not a RINEX file that ringnav wrote, so nothing is added to it"
                )
            length += len(line)
            if (
                line.endswith(b"\n")
                and number >= header_lines
                and (number - header_lines) % _RECORD_LINES == 0
            ):
                whole = length
    return whole
