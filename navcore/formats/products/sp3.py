"""SP3 files of orbits and clocks: versions a to d in, version d out."""

import logging
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from navcore import __version__, gst
from navcore.constants import Floats
from navcore.errors import RingnavError
from navcore.formats.files.dates import parse_epoch
from navcore.formats.files.output import write_lines
from navcore.formats.files.text import FilePath, as_paths, lines, quote, read_text
from navcore.formats.products.samples import (
    Product,
    Samples,
    is_nines,
    join_clocks,
    join_orbits,
    satellite_name,
    time_scale,
)
from navcore.orbits.tabulated import TabulatedOrbits

SP3_START = re.compile(r"\s*#[a-d ][PV ]\d{4} ", re.IGNORECASE)
_BAD = 999_999  # of a position in km, and of a clock in µs
_SAME_M = 1.0  # days that were joined under one header disagree at midnight by far less
_FIRST_FLAG = 74
_MJD_OF_ORIGIN = 44_244
_NAMES_A_LINE = 17
_log = logging.getLogger(__name__)


def read_sp3(paths: FilePath | Iterable[FilePath]) -> TabulatedOrbits:
    """The orbits and clocks of every system in one file or several, which may come in any order.

    Where files overlap, the one that starts later holds.
    """
    paths = as_paths(paths)
    if not paths:
        raise RingnavError("no SP3 file is given")
    return _joined([pair for path in paths for pair in sp3_products(read_text(path), path)])


def parse_sp3(text: str, path: FilePath) -> TabulatedOrbits:
    return _joined(sp3_products(text, path))


def _joined(products: list[tuple[Product, Product]]) -> TabulatedOrbits:
    orbits, clocks = zip(*products, strict=True)
    return join_orbits(orbits, join_clocks(clocks))


@dataclass
class _Section:
    """What stands under one header. Days that were joined into one file have a header each."""

    promised_epochs: int
    promised_satellites: int = 0
    scale: str = ""
    time_ns: int | None = None
    epochs: int = 0
    in_epoch: int = 0  # positions
    ended: bool = False
    last_line: int = 0
    samples: Samples = field(default_factory=lambda: Samples(4))
    burns: dict[str, set[int]] = field(default_factory=dict)
    jumps: dict[str, set[int]] = field(default_factory=dict)
    predicted_orbits: int = 0
    predicted_clocks: int = 0

    def take(self, line: str, number: int, path: FilePath) -> None:
        if line.startswith("P"):
            if self.time_ns is None:
                raise ValueError("a position has no epoch")
            self.samples.add(line[1:4], self.time_ns, number, values := _numbers(line))
            self.in_epoch += 1
            if flags := line[_FIRST_FLAG:].rstrip():
                self._take_flags(flags.upper().ljust(6), satellite_name(line[1:4]), self.time_ns, values)
        elif line.startswith("*"):
            try:
                self.time_ns = parse_epoch(line[1:], self.scale or "GPS")
            except (ValueError, OverflowError):
                raise ValueError(f"{quote(line)} is not an epoch") from None
            self.epochs, self.in_epoch, self.ended = self.epochs + 1, 0, False
        elif line.startswith("%c") and not self.scale:
            self.scale = time_scale(line[9:12], path)
        elif line.startswith("+ ") and not self.promised_satellites:
            self.promised_satellites = _count(line[1:6])
        elif line.startswith("EOF"):
            self.time_ns, self.ended = None, True
        elif self.time_ns is not None and line.strip() and not line.startswith(("V", "EP", "EV", "/*")):
            raise ValueError(f"{quote(line)} is not an SP3 record")
        self.last_line = number

    def _take_flags(self, flags: str, satellite: str, time_ns: int, values: list[float]) -> None:
        """An event or a manoeuvre lies between the epoch before and this one."""
        clock_event, predicted_clock, _, _, manoeuvre, predicted_orbit = list(flags[:6])
        for breaks, flagged in ((self.jumps, clock_event == "E"), (self.burns, manoeuvre == "M")):
            if flagged:
                breaks.setdefault(satellite, set()).add(time_ns)
        self.predicted_orbits += predicted_orbit == "P" and any(values[:3])
        self.predicted_clocks += predicted_clock == "P" and 0 < abs(values[3]) < _BAD

    def products(self, path: FilePath) -> tuple[Product, Product]:
        positions_km, clocks_us = np.hsplit(self.samples.values, [3])
        for values in (positions_km, clocks_us):  # writers that have none put zeros or nines
            values[~values.any(axis=1) | ~(np.abs(values) < _BAD).all(axis=1)] = np.nan
        return (
            self.samples.product(path, positions_km * 1000, "positions", _SAME_M, self.burns),
            self.samples.product(path, clocks_us * 1e-6, "clocks", math.inf, self.jumps),
        )

    @property
    def is_whole(self) -> bool:
        """Whether it has all that its header promises."""
        return 0 < self.promised_epochs <= self.epochs and 0 < self.promised_satellites <= self.in_epoch


def sp3_products(text: str, path: FilePath) -> list[tuple[Product, Product]]:
    """The orbits and the clocks under each header of a file."""
    if not SP3_START.match(text):
        raise RingnavError(f"{path} is not an SP3 file of version a to d: it starts {quote(text[:200])}")
    sections: list[_Section] = []
    line = ""
    for number, line in enumerate(lines(text, path), 1):
        if line.startswith("EOF#"):  # joined to a file whose last line had no end
            sections[-1].ended, line = True, line[3:]
        if not sections or (line.startswith("#") and SP3_START.match(line)):
            sections.append(_Section(_count(line[32:39])))
        try:
            sections[-1].take(line, number, path)
        except ValueError as error:
            raise RingnavError(f"{path} line {number}: {error}") from None
    cut_in_line = not text.endswith("\n") and len(line) < 60
    for section in sections:
        if section.epochs and not section.ended:
            if not section.is_whole or (cut_in_line and section is sections[-1]):
                raise RingnavError(
                    f"{path} line {section.last_line}: the file is cut short, with no EOF line"
                )
            _log.warning("%s has no EOF line, but it has all %d epochs of its header", path, section.epochs)
    if not sections[-1].ended and not sections[-1].epochs:
        raise RingnavError(f"{path} line {sections[-1].last_line}: the file is cut short, with no EOF line")
    if not any(section.samples for section in sections):
        raise RingnavError(f"{path} holds no position")
    predicted = {
        "positions": sum(section.predicted_orbits for section in sections),
        "clocks": sum(section.predicted_clocks for section in sections),
    }
    if counts := " and ".join(f"{count} {what}" for what, count in predicted.items() if count):
        _log.warning("%s: %s are flagged as predicted, and are used like measured ones", path, counts)
    return [section.products(path) for section in sections if section.samples]


def _count(text: str) -> int:
    return int(text) if text.strip().isdecimal() else 0


def _numbers(line: str) -> list[float]:
    """The position in km and the clock in µs. What is left blank is missing."""
    try:
        # A number that has slipped from its columns would lose its sign or a digit.
        if len(line) >= 46 and line[11] == line[25] == line[39] == ".":
            clock = line[46:60] if line[53:54] == "." else "".join(line[46:62].split()[:1])
            return [float(line[4:18]), float(line[18:32]), float(line[32:46]), _clock(clock)]
        if len(line) >= 4 and not line[4:46].strip():
            return [0.0, 0.0, 0.0, _clock(line[46:60])]
        if len(line) >= 46 and len(fields := line[4:].split()) >= 3:
            return [*map(float, fields[:3]), _clock("".join(fields[3:4]))]
    except ValueError:
        pass
    raise ValueError(
        "the position is cut short" if len(line) < 46 else f"{quote(line[4:46])} is not a position"
    )


def _clock(text: str) -> float:
    """Nines, the stars that Fortran writes for an overflow, and anything that is no number mean none."""
    try:
        return float(text) if "." in text and not (text.count("9") > 9 and is_nines(text)) else math.nan
    except ValueError:
        return math.nan


def write_sp3(path: FilePath, orbits: TabulatedOrbits) -> None:
    """SP3-d, with the clocks that the table has at its epochs."""
    write_lines(path, _sp3_lines(orbits))


def _sp3_lines(orbits: TabulatedOrbits) -> Iterator[str]:
    times_ns = orbits.times_ns.tolist()
    week, seconds = gst.week_and_seconds(times_ns[0])
    day, into_day_ns = divmod(times_ns[0], gst.DAY)
    interval_s = np.diff(times_ns).min() / gst.SECOND if len(times_ns) > 1 else 0
    # An empty epoch must stand, or RTKLIB interpolates across it, and Orekit refuses a count that has it.
    filled = int(np.isfinite(orbits.positions_m).any(axis=(1, 2)).sum())
    yield f"#dP{_epoch_text(times_ns[0])} {filled:7d} ORBIT ITRF  BCT RNAV\n"
    yield f"## {week:4d} {seconds:15.8f} {interval_s:14.8f}"
    yield f" {_MJD_OF_ORIGIN + day:5d} {into_day_ns / gst.DAY:15.13f}\n"
    count = len(orbits.satellites)
    name_lines = max(5, math.ceil(count / _NAMES_A_LINE))
    slots = [*orbits.satellites, *["  0"] * (name_lines * _NAMES_A_LINE - count)]
    for k in range(name_lines):
        names = "".join(slots[k * _NAMES_A_LINE : (k + 1) * _NAMES_A_LINE])
        yield f"+  {count if k == 0 else '':>3}   {names}\n"
    yield from [f"++       {'  0' * _NAMES_A_LINE}\n"] * name_lines
    systems = {satellite[0] for satellite in orbits.satellites}
    rest = "ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc\n"
    yield f"%c {systems.pop() if len(systems) == 1 else 'M'}  cc GPS {rest}"
    yield f"%c cc cc ccc {rest}"
    yield from ["%f  0.0000000  0.000000000  0.00000000000  0.000000000000000\n"] * 2
    yield from ["%i    0    0    0    0      0      0      0      0         0\n"] * 2
    about = f"{'' if orbits.clocks else 'No clocks. '}A position of zeros is missing."
    yield from (f"/* {text:<57}\n" for text in (f"ringnav {__version__}", about, "", ""))
    clocks_us, flags = _clock_column(orbits), _flags(orbits)
    for row, positions_km in enumerate(np.nan_to_num(orbits.positions_m) / 1000):
        yield f"*  {_epoch_text(times_ns[row])}\n"
        for name, (x, y, z), clock_us in zip(
            orbits.satellites, positions_km.tolist(), clocks_us[row].tolist(), strict=True
        ):
            yield f"P{name}{x:14.6f}{y:14.6f}{z:14.6f}{clock_us:14.6f}{flags.get((row, name), '')}\n"
    yield "EOF\n"


def _clock_column(orbits: TabulatedOrbits) -> Floats:
    clocks_us = np.full(orbits.positions_m.shape[:2], np.nan)
    if clocks := orbits.clocks:
        _, rows, its_rows = np.intersect1d(orbits.times_ns, clocks.times_ns, True, return_indices=True)
        for column, satellite in enumerate(orbits.satellites):
            if satellite in clocks.satellites:
                clocks_us[:, column] = clocks.at(satellite, orbits.times_ns) * 1e6
                # A value between two gaps cannot be interpolated, but it can be copied.
                clocks_us[rows, column] = clocks.offsets_s[its_rows, clocks.satellites.index(satellite)] * 1e6
    return np.where(np.abs(clocks_us) < _BAD, clocks_us, _BAD + 0.999999)


def _flags(orbits: TabulatedOrbits) -> dict[tuple[int, str], str]:
    """What follows the clock, by row and satellite, where an orbit or a clock is broken."""
    burns, jumps = (
        {(int(np.searchsorted(orbits.times_ns, t)), name) for name, times in breaks.items() for t in times}
        for breaks in (orbits.breaks, orbits.clocks.breaks if orbits.clocks else {})
    )
    return {cell: f"{'E' * (cell in jumps):>15}{'M' * (cell in burns):>4} " for cell in burns | jumps}


def _epoch_text(time_ns: int) -> str:
    date = gst.to_datetime(time_ns)
    second = time_ns % gst.MINUTE / gst.SECOND
    return f"{date.year:4d} {date.month:2d} {date.day:2d} {date.hour:2d} {date.minute:2d} {second:11.8f}"
