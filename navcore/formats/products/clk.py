"""RINEX CLK files: satellites' clocks from versions 2 to 3.04 in, version 3.00 out."""

import logging
import math
import re
from array import array
from collections.abc import Iterator

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.dates import parse_epoch
from navcore.formats.files.output import write_lines
from navcore.formats.files.rinex_header import END, header_line, program_line
from navcore.formats.files.text import FilePath, lines, quote
from navcore.formats.products.samples import Product, Samples, is_nines, time_scale
from navcore.orbits.clocks import TabulatedClocks

CLK_START = re.compile(r"\s*\d(?:\.\d{1,2})?\s+C.{0,64}RINEX VERSION / TYPE", re.IGNORECASE)
_NAME = re.compile(r"AS +([A-Za-z][ 0-9A-Z]?\d) ", re.ASCII)
# The offset's σ may touch it.
_OFFSET = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ED][-+]?\d{1,3})?(?=$|[-+]\d*\.)", re.ASCII | re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"[ED][-+]\d\d$", re.IGNORECASE)
_OTHER_RECORDS = ("AR ", "CR ", "DR ", "MS ")
_SAME_S = 1e-12
_LARGEST_S = 0.9  # SP3's mark of a missing clock turns up here too
_NAMES_A_LINE = 15


def clk_products(text: str, path: FilePath) -> list[Product]:
    """The satellites' clocks under each header of a file. Receivers' clocks are passed over."""
    if not CLK_START.match(text):
        raise RingnavError(f"{path} is not a RINEX CLK file: it starts {quote(text[:200])}")
    sections = [Samples(1)]
    in_header, scale, number, line = True, "GPS", 0, ""
    epoch: list[str] = []
    time_ns, missing = 0, array("q")
    for number, line in enumerate(lines(text, path), 1):
        try:
            if in_header:
                label = line.rstrip().upper()
                in_header = not label.endswith(END)
                if label.endswith("TIME SYSTEM ID"):
                    scale = time_scale(label.removesuffix("TIME SYSTEM ID"), path)
            elif name := _NAME.match(line):
                if len(fields := line[name.end() :].split()) < 7:
                    raise ValueError("the record is cut short")
                if fields[:6] != epoch:
                    epoch, time_ns = fields[:6], _epoch(fields[:6], scale)
                if len(fields) > 7 and 0 < abs(offset_s := _offset_s(fields[7])) < _LARGEST_S:
                    sections[-1].add(name[1][0] + name[1][1:].rjust(2), time_ns, number, [offset_s])
                else:
                    missing.append(number)
            elif CLK_START.match(line):  # files that were joined
                sections.append(Samples(1))
                in_header, scale, epoch = True, "GPS", []
            elif line.strip() and not line.startswith(_OTHER_RECORDS) and not _OFFSET.match(line.split()[0]):
                raise ValueError(f"{quote(line)} is not a clock record")
        except ValueError as error:
            raise RingnavError(f"{path} line {number}: {error}") from None
    if in_header:
        raise RingnavError(f"{path} line {number}: the file is cut short, with no {END}")
    if not any(sections):
        raise RingnavError(f"{path} holds no satellite's clock")
    if line.strip() and not text.endswith("\n") and not _WHOLE_NUMBER.search(line.rstrip()):
        raise RingnavError(f"{path} line {number}: the file is cut short")
    if missing:
        text = "%s line %d: the clock is zero, nines or blank, and is read as missing; %d such are left out"
        logging.getLogger(__name__).warning(text, path, missing[0], len(missing))
    return [section.product(path, section.values, "clocks", _SAME_S, {}) for section in sections if section]


def _epoch(fields: list[str], scale: str) -> int:
    try:
        return parse_epoch(" ".join(fields), scale)
    except (ValueError, OverflowError):
        raise ValueError(f"{quote(' '.join(fields))} is not an epoch") from None


def _offset_s(text: str) -> float:
    """NaN for nines."""
    if not (number := _OFFSET.match(text)):
        raise ValueError(f"the clock {quote(text)} is not a number")
    return math.nan if is_nines(number[0]) else float(number[0].upper().replace("D", "E"))


def write_clk(path: FilePath, clocks: TabulatedClocks) -> None:
    """CLK has no mark for a jump, so the value after one is left out, and nobody interpolates across."""
    write_lines(path, _clk_lines(clocks))


def _clk_lines(clocks: TabulatedClocks) -> Iterator[str]:
    satellites, systems = clocks.satellites, {satellite[0] for satellite in clocks.satellites}
    system = systems.pop() if len(systems) == 1 else "M"
    yield header_line(f"{'3.00':>9}{'':11}{'CLOCK DATA':20}{system}", "RINEX VERSION / TYPE")
    yield program_line(int(clocks.times_ns[0]))
    yield header_line("   GPS", "TIME SYSTEM ID")
    yield header_line(f"{1:6d}    AS", "# / TYPES OF DATA")
    yield header_line("RNV  ringnav", "ANALYSIS CENTER")
    yield header_line(f"{len(satellites):6d}", "# OF SOLN SATS")
    for k in range(0, len(satellites), _NAMES_A_LINE):
        yield header_line(" ".join(satellites[k : k + _NAMES_A_LINE]), "PRN LIST")
    yield header_line("", END)
    jumps = {(name, time_ns) for name, times_ns in clocks.breaks.items() for time_ns in times_ns}
    for time_ns, offsets_s in zip(clocks.times_ns.tolist(), clocks.offsets_s, strict=True):
        epoch = f"{gst.to_datetime(time_ns):%Y %m %d %H %M}{time_ns % gst.MINUTE / gst.SECOND:10.6f}"
        for satellite, offset_s in zip(satellites, offsets_s.tolist(), strict=True):
            if math.isfinite(offset_s) and (satellite, time_ns) not in jumps:
                yield f"AS {satellite}  {epoch}  1   {offset_s:19.12E}\n"
