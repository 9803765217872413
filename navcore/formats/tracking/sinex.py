"""Stations in SINEX: positions, velocities, post-seismic deformation, and the instruments' eccentricities."""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath, lines, quote
from navcore.measurement.header import Offset
from navcore.measurement.rangelog import end_name

SINEX_START = re.compile(
    r"^[ \t]*(%=SNX|\+SOLUTION/ESTIMATE|\+SITE/ECCENTRICITY)", re.IGNORECASE | re.MULTILINE
)
ALWAYS = (-(2**63), 2**63 - 1)
_YEAR_S = 365.25 * 86_400
_TERMS = ("STAX", "STAY", "STAZ", "VELX", "VELY", "VELZ")
_POST_SEISMIC_TERM = re.compile(r"[AT](LOG|EXP)_[ENUH]")
_POST_SEISMIC_FRAME = re.compile(r"\bPSD\b|POST.?SEISMIC|(ITRF|SLRF|IG[SB])(20)?(14|20)\b", re.IGNORECASE)
_DESCRIBED_WITHIN = 20_000  # characters
# By a term's first letter. The ITRF's files have m as the unit of a relaxation time, which is in years.
_UNITS = {"S": ("M",), "V": ("M/Y", "M/YR"), "A": ("M",), "T": ("Y", "YR", "M")}
_DATE = re.compile(r"(\d\d|\d{4}):(\d{1,3}):(\d{1,5})", re.ASCII)
_DECIMAL = (
    r"\s*([-+]?\d*\.\d{4}(?=\d*\.)|[-+]?\d*\.\d+|[-+]?\d+\b)"  # four decimals, where the next one touches
)
_ECCENTRICITY = re.compile(rf"(XYZ|UNE){_DECIMAL * 3}(?:\s+(\d{{8}}))?(?:\s.*)?", re.ASCII)
_LONGEST_ECCENTRICITY_M = 10_000.0

_Key = tuple[str, str, int]  # site, point and solution


@dataclass(frozen=True)
class Issue:
    """One file, or one of several that were joined."""

    path: str
    part: int = 0
    created_ns: int = 0  # zero where the header does not say
    post_seismic: bool = False  # its frame leaves post-seismic deformation to a separate model


@dataclass(frozen=True)
class Solution:
    """A marker, which moves in a straight line."""

    issue: Issue
    span_ns: tuple[int, int]  # over which it holds
    site: str
    point: str
    number: int
    epoch_ns: int
    position_m: Offset
    velocity_m_s: Offset = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Eccentricity:
    """From a marker to the instrument."""

    issue: Issue
    span_ns: tuple[int, int]
    site: str
    point: str
    number: int
    occupation: str  # a laser station's eight digits, or ""
    axes: str  # XYZ, or UNE for up, north and east
    offset_m: Offset


@dataclass(frozen=True)
class PostSeismicTerm:
    """A marker's movement along one axis after an earthquake, as the ITRF models it."""

    issue: Issue
    site: str
    earthquake_ns: int
    axis: int  # up, north or east
    logarithmic: bool  # or else exponential
    amplitude_m: float
    relaxation_s: float

    def displacement_m(self, time_ns: int) -> float:
        age = max(time_ns - self.earthquake_ns, 0) / gst.SECOND / self.relaxation_s
        return self.amplitude_m * (math.log1p(age) if self.logarithmic else -math.expm1(-age))


@dataclass
class Sinex:
    """What one or more files hold."""

    solutions: list[Solution] = field(default_factory=list)
    eccentricities: list[Eccentricity] = field(default_factory=list)
    post_seismic: list[PostSeismicTerm] = field(default_factory=list)


def parse_sinex(text: str, path: FilePath) -> Sinex:
    spans: dict[tuple[Issue, _Key], dict[tuple[int, int], None]] = {}
    estimates: dict[tuple[Issue, _Key], dict[str, tuple[int, int, float]]] = {}
    amplitudes_m: dict[tuple[Issue, _Key, int, str], list[float]] = {}
    found = Sinex()
    for issue, block, number, line in _rows(text, path):
        term = "".join(line.split(None, 2)[1:2]) if block == "SOLUTION/ESTIMATE" else ""
        try:
            if block == "SOLUTION/EPOCHS":
                key, span_ns, _ = _site_row(line)
                spans.setdefault((issue, key), {})[span_ns] = None
            elif block == "SITE/ECCENTRICITY":
                found.eccentricities.append(_eccentricity(issue, line))
            elif term in _TERMS:
                key, epoch_ns, value = _estimate(line, term)
                terms = estimates.setdefault((issue, key), {})
                if terms.setdefault(term, (number, epoch_ns, value))[1:] != (epoch_ns, value):
                    raise ValueError(f"{term} of {key[0]} is given above with another value")
            elif _POST_SEISMIC_TERM.fullmatch(term):
                key, epoch_ns, value = _estimate(line, term)
                waiting_m = amplitudes_m.setdefault((issue, key, epoch_ns, term[1:]), [])
                if term[0] == "A":
                    waiting_m.append(value)
                elif not waiting_m or value <= 0:
                    raise ValueError(f"{term} of {key[0]} is not a positive time that follows its amplitude")
                else:
                    form = "UNE".index(term[-1].replace("H", "U")), "LOG" in term
                    sizes = waiting_m.pop(0), value * _YEAR_S
                    found.post_seismic.append(PostSeismicTerm(issue, key[0], epoch_ns, *form, *sizes))
        except ValueError as error:
            raise RingnavError(f"{path} line {number}: {error}") from None
    for (_, key, _, term), waiting_m in amplitudes_m.items():
        if waiting_m:
            raise RingnavError(f"{path}: A{term} of {key[0]} has no T{term}")
    solutions = (
        _solution(issue, key, terms, span_ns)
        for (issue, key), terms in estimates.items()
        for span_ns in spans.get((issue, key), [ALWAYS])
    )
    found.solutions = [solution for solution in solutions if any(solution.position_m)]  # zeros hold a place
    if found == Sinex():
        raise RingnavError(
            f"{path} holds no station: it has no STAX in SOLUTION/ESTIMATE, and no SITE/ECCENTRICITY"
        )
    return found


def _rows(text: str, path: FilePath) -> Iterator[tuple[Issue, str, int, str]]:
    """Which of several joined files a row is in, its block, its line, and the row in upper case."""
    first = Issue(str(path), post_seismic=bool(_POST_SEISMIC_FRAME.search(text[:_DESCRIBED_WITHIN])))
    issue, block, ended, number = first, "", False, 0
    for number, raw in enumerate(lines(text, path), 1):
        line = raw.strip().upper()
        if line.removeprefix("%ENDSNX").startswith("%=SNX") and block != "INPUT/HISTORY":
            issue, ended = replace(first, part=issue.part + 1, created_ns=_creation_ns(line)), False
        elif line.startswith("%ENDSNX"):
            ended = True
        elif line[:1] == "+" and "/" in (title := line[1:].partition(" ")[0]):
            block = title
        elif line[:1] == "-" and "/" in line.partition(" ")[0]:
            block = ""
        elif block and line and not line.startswith("*"):
            yield issue, block, number, line
    if block:
        raise RingnavError(f"{path} line {number}: the file is cut short, inside {quote(block)}")
    if not ended:
        logging.getLogger(__name__).warning("%s has no %%ENDSNX line, so it may be cut short", path)


def _instant(text: str) -> int | None:
    """None for an open end. The day and the seconds may run over their ranges, and UTC is as good as GST."""
    if not (match := _DATE.fullmatch(text)):
        raise ValueError(f"{quote(text)} is not a time such as 24:032:43200")
    year, day, seconds = map(int, match.groups())
    if not year + day + seconds:
        return None
    if len(match[1]) == 2:
        year += 2000 if year <= 50 else 1900
    if not 1900 <= year < 2200 or day > 367:
        raise ValueError(f"{quote(text)} is not a date")
    return ((date(year, 1, 1) - date(1980, 1, 6)).days + day - 1) * gst.DAY + seconds * gst.SECOND


def _creation_ns(header: str) -> int:
    try:
        return (_instant(created[0]) or 0) if (created := _DATE.search(header)) else 0
    except ValueError:
        return 0


def _key(fields: list[str]) -> _Key:
    """The point and the solution may be blank, or dashes."""
    if not 1 <= len(fields) <= 3:
        raise ValueError("the row does not begin with a site, its point and its solution")
    point = next((each for each in fields[1:] if each.isalpha()), "")
    return end_name(fields[0]), point, next((int(each) for each in fields[1:] if each.isdecimal()), 0)


def _split_at_date(line: str) -> tuple[list[str], list[str]]:
    fields = line.split()
    first = next((k for k, each in enumerate(fields) if ":" in each), len(fields))
    if len(fields) < first + 2:
        raise ValueError(f"{quote(line)} is cut short")
    return fields[:first], fields[first:]


def _site_row(line: str) -> tuple[_Key, tuple[int, int], str]:
    names, (start, end, *rest) = _split_at_date(line)
    start_ns, end_ns = _instant(start), _instant(end)
    span_ns = (
        ALWAYS[0] if start_ns is None else start_ns,
        ALWAYS[1] if end_ns is None else end_ns + gst.SECOND,
    )
    technique = len(names) > 1 and names[-1].isalpha()
    return _key(names[:-1] if technique or len(names) > 3 else names), span_ns, " ".join(rest)


def _eccentricity(issue: Issue, line: str) -> Eccentricity:
    (site, point, number), span_ns, rest = _site_row(line)
    if not (match := _ECCENTRICITY.fullmatch(rest)):
        raise ValueError(f"{quote(rest)} is not XYZ or UNE and three numbers")
    a, b, c = map(float, match.group(2, 3, 4))
    if max(abs(a), abs(b), abs(c)) > _LONGEST_ECCENTRICITY_M:
        raise ValueError(f"the eccentricity of {site} is over 10 km")
    return Eccentricity(issue, span_ns, site, point, number, match[5] or "", match[1], (a, b, c))


def _estimate(line: str, term: str) -> tuple[_Key, int, float]:
    names, (epoch, unit, *rest) = _split_at_date(line)
    if unit not in _UNITS[term[0]]:
        raise ValueError(f"the unit of {term} is {quote(unit)}, not {_UNITS[term[0]][0].lower()}")
    text = next(
        (each for each in rest if not (len(each) == 1 and each is rest[0])), ""
    )  # past the constraint
    try:
        if not abs(value := float(text.replace("D", "E"))) < (1e7 if term[0] in "ST" else 100):
            raise ValueError
    except ValueError:
        raise ValueError(f"{quote(text)} is not a value of {term}") from None
    return _key(names[2:]), _instant(epoch) or 0, value


def _solution(
    issue: Issue, key: _Key, terms: dict[str, tuple[int, int, float]], span_ns: tuple[int, int]
) -> Solution:
    moving = any(term.startswith("VEL") for term in terms)
    place = f"{issue.path} line {min(terms.values())[0]}"
    if missing := [term for term in _TERMS[: 6 if moving else 3] if term not in terms]:
        raise RingnavError(f"{place}: {key[0]} has no {missing[0]}")
    if moving and not terms["STAX"][1]:
        raise RingnavError(f"{place}: {key[0]} has a velocity, but its position has no epoch")
    x, y, z, vx, vy, vz = (terms[term][2] if term in terms else 0.0 for term in _TERMS)
    return Solution(
        issue, span_ns, *key, terms["STAX"][1], (x, y, z), (vx / _YEAR_S, vy / _YEAR_S, vz / _YEAR_S)
    )
