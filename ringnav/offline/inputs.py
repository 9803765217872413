"""From a user's ranges, first guess and stations, as files or arrays, to a run header and its epochs."""

import logging
import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.detect import read_content
from navcore.formats.files.text import FilePath
from navcore.formats.navigation import parse_orbits, parse_service_data
from navcore.formats.products.antex import read_antex
from navcore.formats.tracking.crd import Pass
from navcore.formats.tracking.stations import MAX_STATIONS
from navcore.measurement.header import RunHeader, Settings, Station
from navcore.measurement.rangelog import NO_LINK, RangeLog, is_satellite
from navcore.message.ephemeris import Ephemeris
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.offline.ranging.checks import check_clocks, check_geometry, check_span
from ringnav.offline.ranging.geometry import by_ephemerides
from ringnav.offline.ranging.laser import LaserRanges, Targets, counted, laser_ranges
from ringnav.offline.ranging.sources import (
    Ranges,
    Stations,
    load_ranges,
    load_stations,
    log_of_columns,
    paths_of,
)
from ringnav.scenario.briefing import INTERVAL_NS, Briefing
from ringnav.scenario.choices import BUILT_IN
from ringnav.scenario.first_guess import MAX_AGE_NS, fitted_records, nearest_records
from ringnav.scenario.orbit_limits import beyond_limits, shapes_of_records, shapes_of_table

Initial = FilePath | Iterable[Ephemeris]

_GUESS_WITHIN_M = 20_000.0
_MOST_IDLE_SITES = 100
_log = logging.getLogger(__name__)


class Beginning:
    """The first guess and the stations, as they stand for a run whose first range is at `first_ns`."""

    def __init__(
        self,
        first_ns: int,
        initial: Initial,
        stations: Stations,
        settings: Settings,
        interval_ns: int = INTERVAL_NS,
    ) -> None:
        self._first_ns, start_ns = first_ns, first_ns + -first_ns % interval_ns
        self._initial_name, service = "the first guess", None
        if isinstance(initial, str | os.PathLike):
            content = read_content(initial)
            self._initial_name, orbits = str(initial), parse_orbits(content)
            service = parse_service_data(content, start_ns) if settings.whole_messages else None
        else:
            orbits = list(initial)
        if isinstance(orbits, TabulatedOrbits):
            self._records = fitted_records(orbits, start_ns, settings.whole_messages)
            shapes = {s: shape for s, shape in shapes_of_table(orbits, start_ns).items() if is_satellite(s)}
        else:
            self._records = nearest_records(orbits, start_ns, settings.whole_messages)
            shapes = shapes_of_records(self._records.values())
        self.beyond_limits = beyond_limits(dict(sorted(shapes.items())), settings.method)
        if self.beyond_limits and len(self.beyond_limits) == len(shapes):
            raise RingnavError(
                f"{self._initial_name}: no satellite is left. {min(self.beyond_limits.values())}"
            )
        for reason in self.beyond_limits.values():
            _log.warning("%s: %s. Its ranges are not used", self._initial_name, reason)
        fresh = [
            record
            for name, record in sorted(self._records.items())
            if abs(record.toe_ns - start_ns) <= MAX_AGE_NS and name not in self.beyond_limits
        ]
        self.catalogue = load_stations(stations)
        self._bare = RunHeader(start_ns, interval_ns, 1, tuple(fresh), (), settings, service=service)

    def standing(self) -> dict[str, Station]:
        """The stations that a header has whether they range or not. Each costs a filter a state."""
        every = {station.name: station for station in self.catalogue.stations(self._first_ns)}
        return every if len(every) <= _MOST_IDLE_SITES else dict(self.catalogue.listed)

    def header(self, stations: Collection[Station] | None = None) -> RunHeader:
        """Of one epoch, with every satellite of the first guess, and by default with every station."""
        chosen = self.catalogue.stations(self._first_ns) if stations is None else stations
        if len(chosen) > MAX_STATIONS:
            raise RingnavError(f"{self.catalogue.source}: more than the limit of {MAX_STATIONS} stations")
        header = replace(self._bare, stations=tuple(sorted(chosen, key=lambda station: station.name)))
        if shared := [station.name for station in header.stations if station.name in header.satellites]:
            raise RingnavError(
                f"{shared[0]} is both in {self.catalogue.source} and a satellite of {self._initial_name}"
            )
        return header

    def check_ends(self, log: RangeLog, header: RunHeader) -> None:
        """Refuse a name that the header lacks, and a range that cannot be. The log need not be tidy."""
        unknown = ~np.isin(log.names, header.ends)
        if (strange := unknown[log.receiver] | unknown[log.transmitter]).any():
            row = log.first_row(strange)
            name = log.names[log.receiver[row] if unknown[log.receiver[row]] else log.transmitter[row]]
            raise RingnavError(f"{log.place(row)}: {self.lack(name, int(log.time_ns[row]))}")
        check_geometry(log, header)

    def within_limits(self, log: RangeLog) -> RangeLog:
        """A tidy log without the ranges of the satellites whose orbits the method cannot follow."""
        gone = np.isin(log.names, list(self.beyond_limits))
        if not gone.any():
            return log
        if not len(log := log.rows(~(gone[log.receiver] | gone[log.transmitter]))):
            raise RingnavError(f"{log.source} has ranges only of satellites that are left out")
        used, ends = np.unique(np.append(log.receiver, log.transmitter), return_inverse=True)
        names = tuple(log.names[end] for end in used)
        return replace(log, names=names, receiver=ends[: len(log)], transmitter=ends[len(log) :])

    def lack(self, name: str, time_ns: int | None = None) -> str:
        """Why a header does not have a satellite or a station."""
        if name in self._records:
            return (
                f"the nearest record of {name} in {self._initial_name} is of"
                f" {gst.isoformat(self._records[name].toe_ns)},"
                f" more than 7 days from the first range at {gst.isoformat(self._first_ns)}"
            )
        if is_satellite(name):
            return f"{name} is not in {self._initial_name}"
        if not self.catalogue.source:
            return f"{name} is no Galileo satellite, and no --stations are given"
        try:
            self.catalogue.station(name, time_ns or self._first_ns)
        except RingnavError as error:
            return str(error)
        return self.catalogue.lack(name, time_ns or self._first_ns)

    def laser_ranges(self, passes: Sequence[Pass], antenna: FilePath | None) -> LaserRanges:
        """A day's file has passes of other satellites and stations too, so those are only noted."""
        named = antenna and os.fspath(antenna).lower() != BUILT_IN["antenna"]
        orbits, antex = by_ephemerides(self._bare.initial), read_antex(antenna) if antenna and named else None
        targets = Targets(self._bare.satellites, orbits, _GUESS_WITHIN_M, antex)
        found = laser_ranges(passes, self.catalogue, targets, origins=self.standing())
        causes = []
        if found.no_station:
            causes.append(f"no position in --stations for {counted(found.no_station)}")
        if found.no_orbit:
            causes.append(f"no orbit in {self._initial_name} for {counted(found.no_orbit)}")
        if causes and not found.log:
            raise RingnavError(f"{passes[0].path}: no normal point can be used, with {' and '.join(causes)}")
        if causes:
            _log.warning("normal points are left out, with %s", " and ".join(causes))
        return found


def load_inputs(
    ranges: Ranges, initial: Initial, stations: Stations, briefing: Briefing
) -> tuple[RunHeader, RangeLog, bool]:
    """The header that a live run would have had, and the log of its epochs.

    The flag says that the ranges are those of the scenario's own run, which then sets the header's span.
    """
    header, log = load_log(ranges, initial, stations, briefing.settings(), briefing)
    span_ns = briefing.own_span(*log.time_ns[[0, -1]].tolist())
    if span_ns:
        header = replace(header, epoch_count=(span_ns[1] - span_ns[0]) // header.interval_ns + 1)
    if briefing.scenario:
        # The order of the stations and of an epoch's ranges decides the last bits of the arithmetic.
        order = {site.station().name: k for k, site in enumerate(briefing.scenario.stations)}
        in_order = sorted(header.stations, key=lambda station: order.get(station.name, len(order)))
        header, log = replace(header, stations=tuple(in_order)), _as_given(ranges, log, header)
    if span_ns:
        return briefing.apply(header), log, True
    return briefing.apply(whole_epochs(header, log), log.names), log, False


def _as_given(ranges: Ranges, tidy: RangeLog, header: RunHeader) -> RangeLog:
    """Columns that needed no tidying but for their order keep that order within each epoch."""
    if paths_of(ranges) or len(given := log_of_columns(ranges)) != len(tidy) or NO_LINK in given.link:
        return tidy
    return given.rows(np.argsort(-(-given.time_ns // header.interval_ns), kind="stable"))


def load_log(
    ranges: Ranges, initial: Initial, stations: Stations, settings: Settings, briefing: Briefing | None = None
) -> tuple[RunHeader, RangeLog]:
    """A tidy log, and a header whose epochs hold all of it. The briefing's ANTEX file names laser targets.

    The header has every satellite of the first guess and every station, ranged or not, so cutting the
    log short changes nothing before the cut. Only of a large SINEX network does it have those that range.
    """
    radio, passes = load_ranges(ranges, settings.clocks == "estimated")
    with_lasers, briefing = bool(passes), briefing or Briefing()
    if radio:
        check_span(radio)
        passes = _during(passes, radio)
    first_ns = int(radio.time_ns[0]) if radio else min(p.time_ns for each in passes for p in each.points)
    if radio and (span_ns := briefing.own_span(first_ns, int(radio.time_ns[-1]))):
        first_ns = span_ns[0]
    beginning = Beginning(first_ns, initial, stations, settings, briefing.interval_ns)
    radio = beginning.within_limits(radio) if radio else None
    ground = beginning.standing()
    if with_lasers:
        ground |= {
            n: replace(s, laser=True) for n, s in ground.items() if n not in beginning.catalogue.listed
        }
    ground |= _radio_stations(radio, beginning) if radio else {}
    laser = beginning.laser_ranges(passes, briefing.antenna) if passes else LaserRanges()
    if radio and (both := sorted(laser.stations.keys() & radio.names)):
        raise RingnavError(f"{both[0]} has both laser and radio ranges: give its radio terminal another name")
    header = beginning.header((ground | laser.stations).values())

    log = RangeLog.joined([part for part in (radio, laser.log) if part])
    if not radio:
        check_span(log)
    beginning.check_ends(log, header)
    check_clocks(log, header)
    steps = -((header.start_ns - int(log.time_ns[-1])) // header.interval_ns)
    return replace(header, epoch_count=steps + 1), log


def _radio_stations(radio: RangeLog, beginning: Beginning) -> dict[str, Station]:
    """Each where it is at the start, or else at its own first range."""
    catalogue, found = beginning.catalogue, {}
    for end, name in enumerate(radio.names):
        if name in catalogue:
            own_ns = int(radio.time_ns[np.argmax((radio.receiver == end) | (radio.transmitter == end))])
            if station := catalogue.station(name, int(radio.time_ns[0])) or catalogue.station(name, own_ns):
                found[name] = station
    return found


def _during(passes: Sequence[Pass], radio: RangeLog) -> list[Pass]:
    """Laser files come by the day or the month, so the radio ranges set the span."""
    first_ns, last_ns = radio.time_ns[[0, -1]].tolist()
    cut = [
        replace(each, points=[p for p in each.points if first_ns <= p.time_ns <= last_ns]) for each in passes
    ]
    if outside := sum(len(each.points) for each in passes) - sum(len(each.points) for each in cut):
        _log.warning(
            "%d normal points are left out, as they are not between %s and %s like the other ranges",
            *(outside, gst.isoformat(first_ns), gst.isoformat(last_ns)),
        )
    return [each for each in cut if each.points]


def whole_epochs(header: RunHeader, log: RangeLog) -> RunHeader:
    """The header without a last epoch that ends after the log does: no message is added when input ends."""
    count = (int(log.time_ns[-1]) - header.start_ns) // header.interval_ns + 1
    if count < 1:
        raise RingnavError(
            f"{log.source} ends before its first epoch does, at {gst.isoformat(header.start_ns)}"
        )
    if count < header.epoch_count:
        end_ns = header.start_ns + (count - 1) * header.interval_ns
        _log.warning(
            "%s: the %d ranges after the last whole epoch, %s, are in no message",
            *(log.source, (log.time_ns > end_ns).sum(), gst.isoformat(end_ns)),
        )
    return replace(header, epoch_count=count)
