"""Where each station is at a time, by any number of CSV and SINEX files."""

import difflib
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from navcore import gst
from navcore.constants import Floats
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath, read_text
from navcore.formats.tracking.sinex import (
    SINEX_START,
    Eccentricity,
    Issue,
    PostSeismicTerm,
    Sinex,
    Solution,
    parse_sinex,
)
from navcore.formats.tracking.stations import MAX_STATIONS, checked_station, parse_stations
from navcore.measurement.header import Offset, Station

_MAX_BYTES = 256 << 20  # a SINEX file may hold its covariance
_REACH_NS = 180 * gst.DAY  # in which the fastest plates move by 5 cm
_SAME_M = 0.001
_MOST_NOTES = 12  # of one kind
_SHAKEN_PADS = {
    **{"7110": 1999, "7403": 2001, "7405": 2010, "7406": 2010},
    **dict.fromkeys(("7237", "7249", "7308", "7358", "7821", "7838"), 2011),
}
"""Laser stations whose solutions in SLRF2020 break at a great earthquake, and its year."""
_log = logging.getLogger(__name__)

_Record = TypeVar("_Record", Solution, Eccentricity)
_Remarks = dict[str, str]  # by their kind


class Catalogue:
    """A `listed` station stands still, and holds over a SINEX site of the same name."""

    def __init__(self, source: str, listed: Iterable[Station] = (), sinex: Sinex | None = None) -> None:
        self.source, sinex = source, sinex or Sinex()
        self.listed = {station.name: station for station in listed}
        self._solutions: dict[str, list[Solution]] = defaultdict(list)
        self._eccentricities: dict[str, list[Eccentricity]] = defaultdict(list)
        self._post_seismic: dict[str, list[PostSeismicTerm]] = defaultdict(list)
        self._spans_ns: dict[Issue, tuple[int, int]] = {}
        self._noted: dict[str, set[str]] = defaultdict(set)
        for solution in sorted(sinex.solutions, key=_precedence, reverse=True):
            self._solutions[solution.site].append(solution)
            first_ns, last_ns = self._spans_ns.get(solution.issue, solution.span_ns)
            self._spans_ns[solution.issue] = (
                min(first_ns, solution.span_ns[0]),
                max(last_ns, solution.span_ns[1]),
            )
        for eccentricity in sorted(sinex.eccentricities, key=_precedence, reverse=True):
            self._eccentricities[eccentricity.site].append(eccentricity)
        for term in sinex.post_seismic:
            self._post_seismic[term.site].append(term)

    def __contains__(self, name: str) -> bool:
        return name in self.listed or name in self._solutions

    def station(self, name: str, time_ns: int, occupation: str = "") -> Station | None:
        """The instrument's place, with a note of each doubt. `occupation` is a laser's eight digits."""
        remarks: _Remarks = {}
        station = self._placed(name, time_ns, occupation, remarks)
        for kind, text in remarks.items():
            if name not in (named := self._noted[kind]) and len(named) < _MOST_NOTES:
                named.add(name)
                _log.warning("%s%s", text, ". More such stations are not named" * (len(named) == _MOST_NOTES))
        return station

    def stations(self, time_ns: int) -> list[Station]:
        """All that are in service at a time. They may never range, so none is noted and none is refused."""
        found = []
        for name in sorted({*self.listed, *self._solutions}):
            # A site that lacks a solution while its file has others was closed.
            if name in self.listed or any(
                _holds(s.span_ns, time_ns) or not _holds(self._spans_ns[s.issue], time_ns)
                for s in self._solutions[name]
            ):
                with suppress(RingnavError):
                    found.append(self._placed(name, time_ns, "", {}))
        return list(filter(None, found))

    def lack(self, name: str, time_ns: int) -> str:
        """Why `station` gives none."""
        if name in self:
            return f"{name} has no solution in {self.source} that holds on {gst.isoformat(time_ns)[:10]}"
        alike = difflib.get_close_matches(name, [*self.listed, *self._solutions], 1)
        return f"{name} is not in {self.source}" + (f", which has {alike[0]}" if alike else "")

    def _placed(self, name: str, time_ns: int, occupation: str, remarks: _Remarks) -> Station | None:
        if name in self.listed:
            if name in self._solutions:
                remarks["listed"] = f"{name} is in a station list and in SINEX: the list's position is used"
            return self.listed[name]
        if (held_ns := self._nearest_held_ns(name, time_ns)) is None:
            return None
        solutions = _holding(self._solutions[name], held_ns)
        # In a weekly solution, the eccentricities end when the positions do.
        offsets = _holding(every := self._eccentricities.get(name, []), time_ns) or _holding(every, held_ns)
        points = {"", *(solution.point for solution in solutions)}
        offsets = [e for e in offsets if occupation and e.occupation == occupation] or [
            e for e in offsets if e.point in points
        ]
        solutions = [s for s in solutions if offsets and s.point == offsets[0].point] or solutions
        solution = _chosen(solutions, lambda s: _marker_m(s, time_ns), "position", remarks)
        if held_ns != time_ns:
            days = math.ceil(abs(time_ns - held_ns) / gst.DAY - 0.01)
            remarks["age"] = (
                f"{solution.issue.path}: the solution of {name} "
                + (f"ends {days} days before" if held_ns < time_ns else f"begins {days} days after")
                + f" {gst.isoformat(time_ns)[:10]}, and is used all the same"
            )
        marker_m = _marker_m(solution, time_ns)
        position_m = marker_m + self._post_seismic_m(solution, time_ns, remarks)
        if offsets:
            offset = _chosen(offsets, lambda e: _offset_m(e, marker_m), "eccentricity", remarks)
            position_m += _offset_m(offset, marker_m)
        elif occupation or every:
            remarks["marker"] = (
                f"no eccentricity is given for {name} on {gst.isoformat(time_ns)[:10]}, so the"
                " instrument is put on its marker, which can be metres away."
                " Add the latest eccentricity file to --stations"
            )
        try:
            return checked_station(Station(name, tuple(position_m.tolist())))
        except ValueError as error:
            raise RingnavError(f"{solution.issue.path}: {error}") from None

    def _nearest_held_ns(self, name: str, time_ns: int) -> int | None:
        """`time_ns` if a solution holds then, or else the nearest end of one that may be carried so far.

        Between two solutions of one file the marker jumped, and nothing says when.
        """
        solutions = self._solutions.get(name, [])
        if _holding(solutions, time_ns):
            return time_ns
        ended, to_come = (
            {s.issue for s in solutions if (s.span_ns[1] <= time_ns) == past} for past in (True, False)
        )
        ends_ns = [
            min(max(time_ns, s.span_ns[0]), s.span_ns[1] - 1)
            for s in solutions
            if s.issue not in ended & to_come
            and s.span_ns[0] < s.span_ns[1]
            and s.span_ns[0] - _REACH_NS <= time_ns
            and (time_ns < s.span_ns[1] + _REACH_NS or any(s.velocity_m_s))
        ]
        return min(ends_ns, key=lambda end_ns: (abs(end_ns - time_ns), end_ns), default=None)

    def _post_seismic_m(self, solution: Solution, time_ns: int, remarks: _Remarks) -> Floats:
        name, moving = solution.site, any(solution.velocity_m_s)
        if terms := self._post_seismic.get(name):
            newest = max((term.issue for term in terms), key=lambda i: (i.created_ns, i.path, i.part))
            local_m = np.zeros(3)
            for term in terms:
                local_m[term.axis] += term.displacement_m(time_ns) * (term.issue == newest)
            # A position with no velocity is of one week, and holds the deformation already.
            outcome = "are applied" if moving else "are not applied, as its solution has no velocity"
            remarks["post-seismic"] = (
                f"the post-seismic terms of {name} in {newest.path} come to {np.linalg.norm(local_m):.3f} m,"
                f" and {outcome}"
            )
            return _from_local(local_m * moving, solution.position_m)
        if name.isdecimal():  # a laser's pad
            year = gst.to_datetime(time_ns).year
            doubtful = (moving or solution.issue.post_seismic) and year >= _SHAKEN_PADS.get(name, math.inf)
        else:
            doubtful = moving and solution.issue.post_seismic and not self._post_seismic
        if doubtful:
            remarks["no post-seismic"] = (
                f"{solution.issue.path}: {name} may have post-seismic deformation in this frame, which"
                " can reach decimetres and is not applied. Add the frame's PSD file, in SINEX, to --stations"
            )
        return np.zeros(3)


def _precedence(record: Solution | Eccentricity) -> tuple[int, int, int, str, str]:
    """The later issue holds, then the span that begins later, and then the higher solution number."""
    return record.issue.created_ns, record.span_ns[0], record.number, record.point, record.issue.path


def _holds(span_ns: tuple[int, int], time_ns: int) -> bool:
    return span_ns[0] <= time_ns < span_ns[1]


def _holding(records: Sequence[_Record], time_ns: int) -> list[_Record]:
    return [record for record in records if _holds(record.span_ns, time_ns)]


def _chosen(
    records: Sequence[_Record], place_m: Callable[[_Record], Floats], what: str, remarks: _Remarks
) -> _Record:
    """The first of the records that hold at one time. Raises RingnavError if nothing puts it first."""
    first = records[0]
    for other in records[1:]:
        if (apart_m := float(np.linalg.norm(place_m(other) - place_m(first)))) < _SAME_M:
            continue
        rivalry = f"{first.site} has one {what} in {first.issue.path} and another, {apart_m:.3f} m away, in"
        if other.issue == first.issue:
            if other.span_ns[0] == first.span_ns[0]:
                remarks[what] = (
                    f"{rivalry} the same file, and no epochs say which holds:"
                    f" that of solution {first.point}{first.number} is used"
                )
        elif 0 < other.issue.created_ns < first.issue.created_ns:
            day = gst.isoformat(first.issue.created_ns)[:10]
            remarks[what] = f"{rivalry} {other.issue.path}: the later issue, of {day}, is used"
        else:
            raise RingnavError(f"{rivalry} {other.issue.path}, and neither is the later issue: give only one")
    return first


def _marker_m(solution: Solution, time_ns: int) -> Floats:
    age_s = (time_ns - solution.epoch_ns) / gst.SECOND
    return np.add(solution.position_m, np.multiply(age_s, solution.velocity_m_s))


def _offset_m(eccentricity: Eccentricity, marker_m: Floats) -> Floats:
    offset_m = np.array(eccentricity.offset_m)
    return offset_m if eccentricity.axes == "XYZ" else _from_local(offset_m, marker_m)


def _from_local(up_north_east_m: Floats, marker_m: Floats | Offset) -> Floats:
    import erfa

    longitude, latitude, _ = erfa.gc2gd(erfa.WGS84, marker_m)
    up, east = erfa.s2c(longitude, latitude), erfa.s2c(longitude + np.pi / 2, 0.0)
    return up_north_east_m @ np.array([up, np.cross(up, east), east])


def read_catalogue(paths: Sequence[FilePath]) -> Catalogue:
    listed: dict[str, tuple[Station, FilePath]] = {}
    sinex = Sinex()
    for path in paths:
        text = read_text(path, _MAX_BYTES)
        if SINEX_START.search(text[:20_000]):
            found = parse_sinex(text, path)
            sinex.solutions += found.solutions
            sinex.eccentricities += found.eccentricities
            sinex.post_seismic += found.post_seismic
            continue
        for station in parse_stations(text, path):
            earlier, its_path = listed.setdefault(station.name, (station, path))
            if earlier != station:
                raise RingnavError(
                    f"{path}: {station.name} is in an earlier file with another position: see {its_path}"
                )
    source = " or ".join(map(str, paths))
    if sinex != Sinex() and not sinex.solutions and not listed:
        held = "eccentricities" if sinex.eccentricities else "post-seismic terms"
        raise RingnavError(f"{paths[0]} holds {held} alone: give the stations' positions too")
    if len(listed) > MAX_STATIONS:
        raise RingnavError(f"{source}: more than the limit of {MAX_STATIONS} stations")
    return Catalogue(source, (station for station, _ in listed.values()), sinex)
