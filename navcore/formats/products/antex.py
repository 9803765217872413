"""ANTEX files: which satellite had a PRN when, and where its phase centres are."""

import re
from dataclasses import dataclass, field

from navcore.errors import RingnavError
from navcore.formats.files.dates import parse_epoch
from navcore.formats.files.text import FilePath, lines, quote, read_text
from navcore.measurement.header import Offset

ANTEX_START = re.compile(r"\s*(\d\.\d).{0,60}ANTEX VERSION", re.IGNORECASE)
_PRN = re.compile(r"[A-Z][ 0-9A-Z]\d", re.ASCII)
_SVN = re.compile(r"[A-Z]\d{3}", re.ASCII)
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)", re.ASCII)
_E1_MHZ, _E5A_MHZ = 1575.42, 1176.45
_FARTHEST_M = 10.0


@dataclass
class SatelliteAntenna:
    """One satellite, for as long as it had one PRN."""

    prn: str  # "E18"
    svn: str  # "E201"
    block: str  # "GALILEO-1" is IOV, and "GALILEO-2" FOC
    first_ns: int = 0
    last_ns: int | None = None
    offsets_m: dict[str, Offset] = field(default_factory=dict)  # by frequency: "E01", "E05"
    line_number: int = field(default=0, compare=False)

    @property
    def ionosphere_free_m(self) -> Offset | None:
        """The phase centre of the combination of E1 and E5a, if the file has both.

        Zeros for one frequency alone stand for a calibration that is missing.
        """
        if "E01" not in self.offsets_m or "E05" not in self.offsets_m:
            return None
        if any(self.offsets_m["E01"]) != any(self.offsets_m["E05"]):
            return None
        weight = _E5A_MHZ**2 / (_E1_MHZ**2 - _E5A_MHZ**2)
        pairs = zip(self.offsets_m["E01"], self.offsets_m["E05"], strict=True)
        x, y, z = (e1 + weight * (e1 - e5a) for e1, e5a in pairs)
        return x, y, z


@dataclass(frozen=True)
class Antex:
    path: FilePath
    antennas: tuple[SatelliteAntenna, ...]

    def find(self, name: str, time_ns: int) -> SatelliteAntenna | None:
        """The entry of a PRN or an SVN at a time. Of two that were left open, the later holds."""
        begun = sorted((a for a in self.antennas if a.first_ns <= time_ns), key=lambda a: a.first_ns)
        valid = (a for a in reversed(begun) if a.last_ns is None or time_ns <= a.last_ns)
        entries = (antenna for antenna in valid if name in (antenna.prn, antenna.svn))
        found = next(entries, None)
        for other in entries:
            if found and other.first_ns == found.first_ns and _identity(other) != _identity(found):
                raise RingnavError(
                    f"{self.path} line {found.line_number}: {name} has another antenna from the same date"
                    f" in line {other.line_number}: keep one of them"
                )
        return found

    def prn(self, svn: str, time_ns: int) -> str | None:
        """The PRN that a satellite such as E201 had at a time."""
        antenna = self.find(svn, time_ns)
        return antenna.prn if antenna and self.find(antenna.prn, time_ns) is antenna else None


def _identity(antenna: SatelliteAntenna) -> tuple[object, ...]:
    return antenna.prn, antenna.svn, antenna.ionosphere_free_m


def read_antex(path: FilePath) -> Antex:
    """The satellites of every system. Receivers' antennas are passed over."""
    text = read_text(path)
    if not (start := ANTEX_START.match(text)):
        raise RingnavError(f"{path} is not an ANTEX file: it starts {quote(text[:200])}")
    if not start[1].startswith("1."):
        raise RingnavError(f"{path} is ANTEX version {start[1]}, which cannot be read: give version 1.4")
    antennas = []
    antenna: SatelliteAntenna | None = None
    began, frequency = 0, ""
    for number, line in enumerate(lines(text, path), 1):
        content, label = line[:60].upper(), line[60:].strip().upper()
        try:
            if label in ("START OF ANTENNA", "END OF ANTENNA"):
                began, antenna, frequency = number * label.startswith("START"), None, ""
            elif label == "TYPE / SERIAL NO":
                if antenna := _satellite(content):
                    antenna.line_number = number
                    antennas.append(antenna)
            elif antenna is None:
                continue
            elif label == "VALID FROM":
                antenna.first_ns = _time(content) or 0
            elif label == "VALID UNTIL":
                antenna.last_ns = _time(content)
            elif label in ("START OF FREQUENCY", "END OF FREQUENCY"):
                # The offsets' RMS follow under the same label, outside these two.
                frequency = content.strip().replace(" ", "0") if label.startswith("START") else ""
            elif label == "NORTH / EAST / UP" and frequency:
                offset_m = _offset(content)
                if antenna.offsets_m.setdefault(frequency, offset_m) != offset_m:
                    raise ValueError(f"the frequency {quote(frequency)} is given above with another offset")
        except ValueError as error:
            raise RingnavError(f"{path} line {number}: {error}") from None
    if began:
        raise RingnavError(f"{path} line {began}: the antenna is cut short, with no END OF ANTENNA")
    if not antennas:
        raise RingnavError(f"{path} holds no satellite's antenna")
    return Antex(path, tuple(antennas))


def _satellite(content: str) -> SatelliteAntenna | None:
    """A receiver's antenna has its serial number where a satellite has its PRN."""
    block, prn, svn = content[:20].strip(), content[20:40].strip(), content[40:50].strip()
    if _PRN.fullmatch(prn) and (_SVN.fullmatch(svn) or block.startswith("GALILEO")):
        return SatelliteAntenna(prn.replace(" ", "0"), svn, block)
    return None


def _time(content: str) -> int | None:
    """None for a date that is blank, or that stands for "always"."""
    try:
        if not (fields := content.split()) or not 1980 <= int(fields[0]) < 2200:
            return None
        return parse_epoch(content)
    except (ValueError, OverflowError):
        raise ValueError(f"{quote(content)} is not a date") from None


def _offset(content: str) -> Offset:
    if len(numbers := _NUMBER.findall(content)) == 3 and not _NUMBER.sub("", content).strip():
        x, y, z = (float(number) / 1000 for number in numbers)
        if max(abs(x), abs(y), abs(z)) < _FARTHEST_M:
            return x, y, z
    raise ValueError(f"{quote(content)} is not an offset in millimetres")
