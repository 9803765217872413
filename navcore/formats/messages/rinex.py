"""RINEX navigation files: Galileo's messages from versions 2 to 4 in, version 3.04 out."""

import functools
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Self

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.rinex_header import END, header_line, program_line
from navcore.formats.files.text import FilePath, read_text, streamed_lines
from navcore.formats.messages.rinex_records import LAYOUT, WIDTH, Record, galileo_records, records_in
from navcore.formats.messages.service_data import header_lines
from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import FNAV_SOURCE, Ephemeris
from navcore.message.inav import INAV_SOURCE, inav_twin, is_inav
from navcore.message.packing import GST_FIRST_WEEK, is_orbit, near_week_time
from navcore.message.scales import NO_SISA, sisa_metres
from navcore.message.service import ServiceData

_FIRST_LINE = header_line(f"{'3.04':>9}{'':11}{'N: GNSS NAV DATA':20}E: GALILEO", "RINEX VERSION / TYPE")
_RECORD = "%s" + "\n    ".join(f"%{WIDTH}.12E" * len(names) for names in LAYOUT) + "\n"
_UNKNOWN = 0.9999e9  # RINEX's mark, which some writers give more nines
_NO_SISA_M = -1.0
_LARGEST_SISA_M = 6
_BATCH = 2048
_NEEDED = {"m0", "e", "sqrt_a", "omega0", "i0", "omega"}
_OFTEN_BLANK = {"af2", "toe", "source", "week", "sisa_m", "bgd_e5a_s", "bgd_e5b_s", "transmit"}
_ZERO_IF_BLANK = {name for names in LAYOUT for name in names} - _NEEDED - _OFTEN_BLANK
_GALILEO_SQRT_A = (5285, 5500)  # above GPS's and BeiDou's medium orbits, and from E14's and E18's up
_log = logging.getLogger(__name__)


def read_rinex(path: FilePath) -> list[Ephemeris]:
    """Galileo's F/NAV and I/NAV records in the file's order, each once. There may be none."""
    return parse_rinex(read_text(path), path)


def parse_rinex(text: str, path: FilePath) -> list[Ephemeris]:
    return list(dict.fromkeys(_ephemerides(galileo_records(text, path), path)))


def stream_rinex(path: FilePath) -> Iterator[Ephemeris]:
    """`read_rinex` in flat memory, for a plain or gzip file of any size. A repeated record comes again."""
    return _ephemerides(records_in(streamed_lines(path), path), path)


def _ephemerides(records: Iterator[Record], path: FilePath) -> Iterator[Ephemeris]:
    firsts: dict[str, tuple[int, str]] = {}
    counts: Counter[str] = Counter()
    while batch := [(record, *record.fields(path)) for record in islice(records, _BATCH)]:
        # A small whole number is an index only among others that cannot be metres.
        sisas = {values.get("sisa_m", 0.0) for *_, values in batch}
        indices = all(map(float.is_integer, sisas)) and any(_LARGEST_SISA_M < s < NO_SISA for s in sisas)
        for record, name, toc_ns, values in batch:
            if (
                not record.is_galileo
                and not _GALILEO_SQRT_A[0] < values.get("sqrt_a", 0) < _GALILEO_SQRT_A[1]
            ):
                continue
            remarks = {}
            if max(values.values(), default=0.0) >= _UNKNOWN:
                values = {k: v for k, v in values.items() if not _UNKNOWN <= v <= 1e9 or k == "sisa_m"}
            if "af0" not in values:  # a rate with no offset would pass for a clock
                values |= {"af1": 0.0, "af2": 0.0}
            if blank := _ZERO_IF_BLANK.difference(values):
                remarks["such are read with zeros"] = f"{min(blank)} is blank, and is read as zero"
            if len(record.lines) < len(LAYOUT):
                remarks["such are read without"] = "the record has no line for its transmission time"
            sisa = values.pop("sisa_m", 0.0)
            sisa_m = sisa if 0 <= sisa < NO_SISA else None
            if sisa_m and sisa.is_integer() and (indices or sisa > _LARGEST_SISA_M):
                sisa_m = sisa_metres(int(sisa))
                remarks["such are read so"] = f"SISA {sisa:g} is read as an index, and not as metres"
            if ephemeris := _ephemeris(record, name, toc_ns, sisa_m, values | dict.fromkeys(blank, 0.0)):
                yield ephemeris
            else:
                remarks = {"such are left out": "the record is no possible orbit"}
            for outcome, remark in remarks.items():
                firsts.setdefault(outcome, (record.lines[0][0], remark))
                counts[outcome] += 1
    for outcome, first in firsts.items():
        _log.warning("%s line %d: %s; %d %s", path, *first, counts[outcome], outcome)


def _ephemeris(
    record: Record, name: str, toc_ns: int, sisa_m: float | None, values: dict[str, float]
) -> Ephemeris | None:
    # Writers disagree on the week near its end, and some give GST's. The clock's date settles it.
    values.pop("week", None)
    toe_s = values.pop("toe", toc_ns % gst.WEEK / gst.SECOND)  # Galileo's toe is its toc
    transmit_s = values.pop("transmit", _UNKNOWN)
    if _NEEDED.difference(values) or not is_orbit(values["sqrt_a"], values["e"]):
        return None
    # Some count toe from the start of the week in which it was sent, so it may lie a little outside it.
    if not -86_400 <= toe_s <= 604_800 + 86_400 or max(map(abs, values.values())) > 1e5:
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
        source=_source(round(values.pop("source", 0)), record.label),
        sisa_m=sisa_m,
        **values,
    )


def _source(word: int, label: str) -> int:
    """A data-source word that names its signal. Version 4's label overrules it."""
    signals, clocks = word & 0b111, word >> 8 & 0b11
    if label == "FNAV":
        return word if signals == 0b010 and not clocks & 0b10 else FNAV_SOURCE
    if label == "INAV":
        return word if signals and not signals & 0b010 and not clocks & 0b01 else INAV_SOURCE
    if signals:
        return word
    return FNAV_SOURCE if clocks == 0b01 else INAV_SOURCE


def header_text(time_ns: int, service: ServiceData | None = None) -> str:
    """A header that is dated `time_ns`."""
    carried = header_lines(service) if service else ()
    return "".join([_FIRST_LINE, program_line(time_ns), *carried, header_line("", END)])


@functools.lru_cache(maxsize=4)
def _date_text(time_ns: int) -> str:
    return f"{gst.to_datetime(time_ns):%Y %m %d %H %M %S}"


def format_record(e: Ephemeris) -> str:
    week, toe_s = gst.week_and_seconds(e.toe_ns)
    # The transmission time counts from the start of toe's week, so it may lie outside that week.
    transmit_s = _UNKNOWN if e.transmit_ns is None else (e.transmit_ns - week * gst.WEEK) / gst.SECOND
    record = _RECORD % (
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
    return record.replace("-0.000000000000E+00", " 0.000000000000E+00")  # the bits have only one zero


class RinexWriter:
    """A file that is valid after every `write`, even one that fails.

    With `append`, it goes on after its last whole record. With a run's `header` it has that run's date and
    service data, and each message with a clock is followed by its I/NAV twin. Else its date is the first toe.
    """

    def __init__(self, path: FilePath, append: bool = False, *, header: RunHeader | None = None) -> None:
        path = Path(path)
        self._size = _whole_part(path) if append and path.exists() else 0
        self._twins = header is not None and header.settings.whole_messages
        self._undated = header is None and not self._size
        self._file = path.open("r+b" if self._size else "wb", buffering=0)
        try:
            if self._size:
                self._file.seek(self._file.truncate(self._size))
            elif header:
                self._put(header_text(header.start_ns, header.service))
            else:
                self._put(header_text(GST_FIRST_WEEK * gst.WEEK))
        except OSError:
            self.close()
            raise

    def write(self, *ephemerides: Ephemeris) -> None:
        """All of them, or on an OSError none."""
        if self._undated and ephemerides:
            self._file.seek(len(_FIRST_LINE))
            self._file.write(program_line(ephemerides[0].toe_ns).encode("ascii"))
            self._file.seek(self._size)
            self._undated = False
        pairs = ((e, inav_twin(e)) if self._twins and not is_inav(e) else (e,) for e in ephemerides)
        self._put("".join(format_record(e) for pair in pairs for e in pair))

    def _put(self, text: str) -> None:
        rest = memoryview(text.encode("ascii"))
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except BaseException as error:
            with suppress(OSError):
                self._file.seek(self._file.truncate(self._size))
            if isinstance(error, OSError):
                error.filename = str(self._file.name)
            raise
        self._size += len(text)

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _whole_part(path: Path) -> int:
    """How many bytes the header and the whole records take in a file of ours."""
    whole = length = header_end = 0
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if number == 1 and not _FIRST_LINE.encode().startswith(line):
                raise RingnavError(
                    f"{path} is not a RINEX file that ringnav wrote, so nothing is added to it"
                )
            length += len(line)
            if not header_end and line.rstrip().endswith(END.encode()):
                header_end = number
            if line.endswith(b"\n") and header_end and (number - header_end) % len(LAYOUT) == 0:
                whole = length
    return whole
