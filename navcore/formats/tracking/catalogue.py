"""Where each station is at a time, by any number of CSV and SINEX files."""

import difflib
import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from navcore import gst
from navcore.constants import Floats
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath, read_text
from navcore.formats.tracking.sinex import SINEX_START, Eccentricity, Solution, parse_sinex
from navcore.formats.tracking.stations import MAX_STATIONS, checked_station, parse_stations
from navcore.measurement.header import Station

_MAX_BYTES = 256 << 20  # a SINEX file may hold its covariance
_log = logging.getLogger(__name__)


class Catalogue:
    """A `listed` station stands still, and holds over a SINEX site of the same name."""

    def __init__(
        self,
        source: str,
        listed: Iterable[Station] = (),
        solutions: Iterable[Solution] = (),
        eccentricities: Iterable[Eccentricity] = (),
    ) -> None:
        self.source = source
        self.listed = {station.name: station for station in listed}
        self._solutions: dict[str, list[Solution]] = defaultdict(list)
        self._eccentricities: dict[str, list[Eccentricity]] = defaultdict(list)
        self._at_marker: set[str] = set()
        # Where spans overlap, the one that begins later holds.
        for solution in sorted(solutions, reverse=True):
            self._solutions[solution.site].append(solution)
        for eccentricity in sorted(eccentricities, reverse=True):
            self._eccentricities[eccentricity.site].append(eccentricity)

    def __contains__(self, name: str) -> bool:
        return name in self.listed or name in self._solutions

    def station(self, name: str, time_ns: int, occupation: str = "") -> Station | None:
        """The instrument's place. `occupation` is a laser station's eight digits."""
        if name in self.listed:
            return self.listed[name]
        solutions = [s for s in self._solutions.get(name, ()) if s.span_ns[0] <= time_ns < s.span_ns[1]]
        if not solutions:
            return None
        points = {solution.point for solution in solutions}
        offsets = [e for e in self._eccentricities.get(name, ()) if e.span_ns[0] <= time_ns < e.span_ns[1]]
        offsets = [e for e in offsets if occupation and e.occupation == occupation] or [
            e for e in offsets if e.point in points or not e.point
        ]
        solution = next((s for s in solutions if offsets and s.point == offsets[0].point), solutions[0])
        age_s = (time_ns - solution.epoch_ns) / gst.SECOND
        position_m = np.add(solution.position_m, np.multiply(age_s, solution.velocity_m_s))
        if offsets:
            position_m += _earth_fixed(offsets[0], position_m)
        elif occupation:
            self._at_marker.add(name)
        try:
            return checked_station(Station(name, tuple(position_m.tolist())))
        except ValueError as error:
            raise RingnavError(f"{self.source}: {error}") from None

    def stations(self, time_ns: int) -> list[Station]:
        """All that there are at a time."""
        return [s for name in sorted({*self.listed, *self._solutions}) if (s := self.station(name, time_ns))]

    def lack(self, name: str, time_ns: int) -> str:
        """Why `station` gives none."""
        if name in self:
            return f"{name} has no solution in {self.source} that holds on {gst.isoformat(time_ns)[:10]}"
        alike = difflib.get_close_matches(name, [*self.listed, *self._solutions], 1)
        return f"{name} is not in {self.source}" + (f", which has {alike[0]}" if alike else "")

    def note_markers(self) -> None:
        if self._at_marker:
            _log.warning(
                "no eccentricity is given for %s: each telescope is put on its marker, which can be metres"
                " away. Add the ILRS's latest eccentricity file to --stations",
                ", ".join(sorted(self._at_marker)),
            )


def _earth_fixed(eccentricity: Eccentricity, marker_m: Floats) -> Floats:
    if eccentricity.axes == "XYZ":
        return np.array(eccentricity.offset_m)
    import erfa

    longitude, latitude, _ = erfa.gc2gd(erfa.WGS84, marker_m)
    up, east = erfa.s2c(longitude, latitude), erfa.s2c(longitude + np.pi / 2, 0.0)
    return np.array(eccentricity.offset_m) @ np.array([up, np.cross(up, east), east])


def read_catalogue(paths: Sequence[FilePath]) -> Catalogue:
    listed: dict[str, Station] = {}
    solutions, eccentricities = [], []
    for path in paths:
        text = read_text(path, _MAX_BYTES)
        if SINEX_START.search(text[:20_000]):
            markers, offsets = parse_sinex(text, path)
            solutions += markers
            eccentricities += offsets
            continue
        for station in parse_stations(text, path):
            if listed.setdefault(station.name, station) != station:
                raise RingnavError(f"{path}: {station.name} is in an earlier file with another position")
    source = " or ".join(map(str, paths))
    if eccentricities and not solutions and not listed:
        raise RingnavError(f"{paths[0]} holds eccentricities alone: give the stations' positions too")
    if len(listed) > MAX_STATIONS:
        raise RingnavError(f"{source}: more than the limit of {MAX_STATIONS} stations")
    return Catalogue(source, listed.values(), solutions, eccentricities)
