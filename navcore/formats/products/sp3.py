"""SP3 orbit files: versions a to d in, version d out."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator

import numpy as np

from navcore import __version__, gst
from navcore.errors import RingnavError
from navcore.formats.files.dates import TIME_SCALES, to_gst
from navcore.formats.files.output import write_lines
from navcore.formats.files.text import FilePath, as_paths, lines, quote, read_text
from navcore.orbits.tabulated import TabulatedOrbits

SP3_START = re.compile(r"\s*#[a-d ][PV ]\d{4} ", re.IGNORECASE)
MAX_POSITIONS = 20_000_000  # epochs times satellites: 45 days of 150 satellites at 30 s
_SATELLITE = re.compile(r"[A-Z ][ 0-9A-Z]\d", re.ASCII)
_BAD_KM = 999_999
_MJD_OF_ORIGIN = 44_244
_NAMES_A_LINE = 17


def read_sp3(paths: FilePath | Iterable[FilePath]) -> TabulatedOrbits:
    """The orbits of every system in one file or several, which may come in any order.

    Where files share an epoch, the one that starts later holds.
    """
    paths = as_paths(paths)
    if not paths:
        raise RingnavError("no SP3 file is given")
    parts = sorted((parse_sp3(read_text(path), path) for path in paths), key=lambda part: part.times_ns[0])
    if len(parts) == 1:
        return parts[0]
    satellites = sorted({satellite for part in parts for satellite in part.satellites})
    times_ns = np.unique(np.concatenate([part.times_ns for part in parts]))
    _check_size(len(times_ns), len(satellites), f"{paths[0]} and the other orbit files")
    positions_m = np.full((len(times_ns), len(satellites), 3), np.nan)
    for part in parts:
        cells = np.ix_(np.searchsorted(times_ns, part.times_ns), np.searchsorted(satellites, part.satellites))
        positions_m[cells] = np.where(np.isnan(part.positions_m), positions_m[cells], part.positions_m)
    return TabulatedOrbits(tuple(satellites), times_ns, positions_m)


def _check_size(epochs: int, satellites: int, source: FilePath) -> None:
    if epochs * satellites > MAX_POSITIONS:
        raise RingnavError(
            f"{source}: {epochs} epochs of {satellites} satellites"
            f" pass the limit of {MAX_POSITIONS:,} positions"
        )


def parse_sp3(text: str, path: FilePath) -> TabulatedOrbits:
    if not SP3_START.match(text):
        raise RingnavError(f"{path} is not an SP3 file of version a to d: it starts {quote(text[:200])}")
    scale = ""
    epochs: dict[int, int] = {}
    names: dict[str, int] = {}
    columns: dict[str, int] = {}
    rows, cells, values_km = array("q"), array("q"), array("d")
    row, ended, number = -1, False, 0
    for number, line in enumerate(lines(text, path), 1):
        try:
            if line.startswith("P"):
                if len(line) < 46 or row < 0:
                    raise ValueError("the position is cut short" if row >= 0 else "a position has no epoch")
                if (column := columns.get(line[1:4])) is None:
                    column = columns[line[1:4]] = names.setdefault(_satellite(line[1:4]), len(names))
                values_km.extend(_position_km(line))
                rows.append(row)
                cells.append(column)
                ended = False
            elif line.startswith("*"):
                row = epochs.setdefault(to_gst(_epoch(line), scale or "GPS"), len(epochs))
            elif line.startswith("%c") and not scale:
                scale = _time_scale(line)
            elif line.startswith("EOF"):
                # Days that were joined into one file follow with headers of their own.
                row, ended, scale = -1, True, ""
            elif row >= 0 and line.strip() and not line.startswith(("V", "EP", "EV", "/*")):
                raise ValueError(f"{quote(line)} is not an SP3 record")
        except ValueError as error:
            raise RingnavError(f"{path} line {number}: {error}") from None
    if not ended:
        raise RingnavError(f"{path} line {number}: the file is cut short, with no EOF line")
    if not names:
        raise RingnavError(f"{path} holds no position")

    _check_size(len(epochs), len(names), path)
    found_km = np.array(values_km).reshape(-1, 3)
    found_km[~found_km.any(axis=1) | ~(np.abs(found_km) < _BAD_KM).all(axis=1)] = np.nan
    times_ns, satellites = np.array(list(epochs)), sorted(names)
    positions_m = np.full((len(epochs), len(names), 3), np.nan)
    positions_m[np.array(rows), np.array(cells)] = found_km * 1000
    order = np.argsort(times_ns)
    positions_m = positions_m[np.ix_(order, np.array([names[satellite] for satellite in satellites]))]
    return TabulatedOrbits(tuple(satellites), times_ns[order], positions_m)


def _satellite(text: str) -> str:
    if not _SATELLITE.fullmatch(name := text.upper()):
        raise ValueError(f"{quote(text)} is not a satellite")
    # Version a knew only GPS.
    return name[0].replace(" ", "G") + name[1:].replace(" ", "0")


def _position_km(line: str) -> tuple[float, float, float]:
    try:
        # A number that has slipped from its columns would lose its sign or a digit.
        if line[11] == line[25] == line[39] == ".":
            return float(line[4:18]), float(line[18:32]), float(line[32:46])
        if len(fields := line[4:].split()) >= 3:
            return float(fields[0]), float(fields[1]), float(fields[2])
    except ValueError:
        pass
    raise ValueError(f"{quote(line[4:46])} is not a position")


def _epoch(line: str) -> int:
    try:
        year, month, day, hour, minute, second = line[1:].split()
        return gst.from_calendar(int(year), int(month), int(day), int(hour), int(minute), float(second))
    except (ValueError, OverflowError):
        raise ValueError(f"{quote(line)} is not an epoch") from None


def _time_scale(line: str) -> str:
    scale = line[9:12].strip().upper()
    if scale in ("", "CCC"):
        return "GPS"
    if scale not in TIME_SCALES:
        raise ValueError(f"the time system {quote(scale)} is not known")
    return scale


def write_sp3(path: FilePath, orbits: TabulatedOrbits) -> None:
    """SP3-d without clocks, for orbits that are tabulated at a fixed interval."""
    write_lines(path, _sp3_lines(orbits))


def _sp3_lines(orbits: TabulatedOrbits) -> Iterator[str]:
    times_ns = orbits.times_ns.tolist()
    week, seconds = gst.week_and_seconds(times_ns[0])
    day, into_day_ns = divmod(times_ns[0], gst.DAY)
    interval_s = (times_ns[1] - times_ns[0]) / gst.SECOND if len(times_ns) > 1 else 0
    yield f"#dP{_epoch_text(times_ns[0])} {len(times_ns):7d} ORBIT ITRF  BCT RNAV\n"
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
    yield from (
        f"/* {text:<57}\n"
        for text in (f"ringnav {__version__}", "No clocks. A position of zeros is missing.", "", "")
    )
    for time_ns, positions_km in zip(times_ns, np.nan_to_num(orbits.positions_m) / 1000, strict=True):
        yield f"*  {_epoch_text(time_ns)}\n"
        for satellite, (x, y, z) in zip(orbits.satellites, positions_km.tolist(), strict=True):
            yield f"P{satellite}{x:14.6f}{y:14.6f}{z:14.6f} 999999.999999\n"
    yield "EOF\n"


def _epoch_text(time_ns: int) -> str:
    date = gst.to_datetime(time_ns)
    second = time_ns % gst.MINUTE / gst.SECOND
    return f"{date.year:4d} {date.month:2d} {date.day:2d} {date.hour:2d} {date.minute:2d} {second:11.8f}"
