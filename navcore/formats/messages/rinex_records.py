"""Galileo's records in a RINEX navigation file of version 2, 3 or 4: their lines, and their numbers."""

import functools
import logging
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter

from navcore.errors import RingnavError
from navcore.formats.files.dates import parse_epoch
from navcore.formats.files.rinex_header import END
from navcore.formats.files.text import FilePath, lines, quote

RINEX_START = re.compile(r"\s*(\d(?:\.\d{1,2})?)\s+(\S).{0,60}RINEX VERSION / TYPE", re.IGNORECASE)
WIDTH = 19
LAYOUT = (
    ("af0", "af1", "af2"),
    ("iodnav", "crs", "delta_n", "m0"),
    ("cuc", "e", "cus", "sqrt_a"),
    ("toe", "cic", "omega0", "cis"),
    ("i0", "crc", "omega", "omega_dot"),
    ("idot", "source", "week"),
    ("sisa_m", "health", "bgd_e5a_s", "bgd_e5b_s"),
    ("transmit",),
)

_NAMES = tuple(chain(*LAYOUT))
_LENGTHS = [WIDTH + 4 + WIDTH * len(LAYOUT[0]), *(4 + WIDTH * len(names) for names in LAYOUT[1:])]
_split = itemgetter(*(slice(k * WIDTH, (k + 1) * WIDTH) for k in range(len(_NAMES))))
_GALILEO = re.compile(r"E[ 0-9A-Z]\d ", re.ASCII)
_NUMBERED = re.compile(r"[ \d]\d ", re.ASCII)  # version 2, with no letter for the system
_OTHER_RECORD = re.compile(r"[GRCJSI][ \d]\d |>", re.ASCII)
_log = logging.getLogger(__name__)


@dataclass
class Record:
    lines: list[tuple[int, str]]  # with their numbers
    version: float
    label: str  # version 4's "FNAV" or "INAV"
    is_galileo: bool  # False where only the orbit can tell

    def fields(self, path: FilePath) -> tuple[str, int, dict[str, float]]:
        """The satellite, the clock's epoch, and each number that is not blank."""
        number, first = self.lines[0]
        name = first[:3] if first[0] == "E" else "E" + first[:2]
        values: dict[str, float] = {}
        try:
            start = WIDTH + self._indent(first)
            toc_ns = _clock_epoch(first[3:start])
            if plain := self._plain_numbers():
                return name.replace(" ", "0"), toc_ns, plain
            values.update(_numbers(first[start:], LAYOUT[0]))
            indent = self._indent(self.lines[1][1])
            for names, numbered in zip(LAYOUT[1:], self.lines[1:], strict=False):
                number, line = numbered
                if line[:indent].strip():
                    raise ValueError("a number is out of its columns")
                values.update(_numbers(line[indent:], names))
        except ValueError as error:
            raise RingnavError(f"{path} line {number}: {error}") from None
        return name.replace(" ", "0"), toc_ns, values

    def _plain_numbers(self) -> dict[str, float] | None:
        """All at once, for a record with every field in its place, as a file may have millions."""
        texts = [line for _, line in self.lines]
        if list(map(len, texts)) != _LENGTHS or any(text[3] != " " for text in texts):
            return None
        try:
            numbers = list(
                map(float, _split("".join([text[4:] for text in texts])[WIDTH:].replace("D", "E")))
            )
        except ValueError:
            return None
        return dict(zip(_NAMES, numbers, strict=True)) if math.isfinite(sum(numbers)) else None

    def _indent(self, line: str) -> int:
        """Version 2 began its numbers a column earlier, and its drafts for Galileo did either."""
        return 3 if self.version < 3 and len(line) % WIDTH == 3 else 4


def galileo_records(text: str, path: FilePath) -> Iterator[Record]:
    return records_in(chain(lines(text, path), [""] * text.endswith("\n")), path)


def records_in(all_lines: Iterable[str], path: FilePath) -> Iterator[Record]:
    """`all_lines` end in an empty one unless the last is cut. A record may lack its line of transmission."""
    version, says_galileo = 0.0, False
    record: Record | None = None
    in_header, in_other, label = True, False, ""
    number, line, raw, others = 0, "", "", 0
    for count, raw in enumerate(all_lines, 1):
        if not raw or raw.isspace():
            continue
        number, line = count, raw.rstrip()
        if in_header:
            if not version:
                version, says_galileo = _first_line(line, path)
            in_header = not line.upper().endswith(END)
            continue
        if record and line.startswith("   ") and not (line[60:61] in "Rr" and RINEX_START.match(line)):
            record.lines.append((number, line))
            if len(record.lines) == len(LAYOUT):
                yield record
                record = None
            continue
        if record:
            yield _without_last_line(record, path)
            record = None
        if RINEX_START.match(line):  # files that were joined
            in_header, (version, says_galileo) = True, _first_line(line, path)
        elif (lettered := _GALILEO.match(line)) or (version < 3 and _NUMBERED.match(line)):
            record = Record([(number, line)], version, label, says_galileo or bool(lettered))
            in_other, label = False, ""
        elif _OTHER_RECORD.match(line):
            in_other, others = True, others + (line[0] != ">")
            label = line[-4:].upper() if line.startswith(">") else ""
        elif not (in_other and line.startswith(" ")):
            raise RingnavError(f"{path} line {number}: {quote(line)} does not begin a navigation record")
    if in_header:
        raise RingnavError(f"{path} line {number}: the file is cut short, with no {END}")
    if record:
        yield _without_last_line(record, path, whole=not raw)
    uneven = len(line) % WIDTH not in (4, 3 if version < 3 else 4)
    if line.startswith(">") or (in_other and raw.strip() and uneven):
        raise RingnavError(f"{path} line {number}: the file is cut short")
    if others:
        _log.info("%s: %d records of other systems are left out", path, others)


def _first_line(text: str, path: FilePath) -> tuple[float, bool]:
    """The version, and whether the file says that it is Galileo's."""
    if not (start := RINEX_START.match(text)):
        raise RingnavError(f"{path} is not a RINEX file: it starts {quote(text[:200])}")
    version, kind, title = float(start[1]), start[2].upper(), start[0].upper()
    says_galileo = kind in "EL" or (kind in "NG" and bool(re.search(r"GAL|  E[: ]", title)))
    if not (kind == "N" or says_galileo) or not 2 <= version < 5:
        raise RingnavError(
            f"{path} is RINEX {start[1]} of type {quote(start[2])}: only navigation files (N, E or L) of"
            " versions 2 to 4 can be read"
        )
    return version, says_galileo


def _without_last_line(record: Record, path: FilePath, whole: bool = True) -> Record:
    """Accept a record that lacks only its last line. Without any other, week or SISA would be misplaced."""
    if whole and len(record.lines) == len(LAYOUT) - 1:
        values = record.fields(path)[2]
        week, sisa_m = values.get("week", 1.0), values.get("sisa_m", 0.0)
        if week >= 1 and week.is_integer() and sisa_m <= 8192 and "health" in values:
            return record
    raise RingnavError(
        f"{path} line {record.lines[0][0]}: the record is cut short,"
        f" at {len(record.lines)} of {len(LAYOUT)} lines"
    )


@functools.lru_cache(maxsize=64)
def _clock_epoch(text: str) -> int:
    try:
        return parse_epoch(text)
    except (ValueError, OverflowError):
        raise ValueError(f"{quote(text)} is not a date") from None


def number_in(field: str) -> float:
    """A number as Fortran writes it, or NaN."""
    try:
        return float(field.replace("D", "E").replace("d", "E"))
    except ValueError:
        return math.nan


def _numbers(text: str, names: tuple[str, ...]) -> Iterator[tuple[str, float]]:
    """Numbers touch each other, so they are read by column."""
    if len(text) % WIDTH:
        raise ValueError("a number is cut short, or is out of its columns")
    for k, name in enumerate(names):
        if (field := text[k * WIDTH : (k + 1) * WIDTH]).strip():
            if not math.isfinite(value := number_in(field)):
                raise ValueError(f"{name} {quote(field)} is not a number")
            yield name, value
