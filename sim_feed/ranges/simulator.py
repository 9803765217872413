"""From true orbits to epochs of ranges: schedule, measure, add errors, inject outages and faults."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from navcore import gst
from navcore.constants import Floats
from navcore.measurement.contacts import Contacts
from navcore.measurement.epoch import COLUMNS, Epoch
from navcore.measurement.header import RunHeader, Settings, Station
from navcore.measurement.range_model import true_ranges
from navcore.message.ephemeris import Ephemeris
from navcore.orbits.tabulated import TabulatedOrbits
from sim_feed.links.flown import contacts_of
from sim_feed.links.link_plan import LinkPlan
from sim_feed.links.planned import LinkFunction
from sim_feed.links.schedule import Schedule
from sim_feed.plan.faults import ClockFault, OrbitFault, SwappedNames, TimeTags
from sim_feed.plan.tables import Plan
from sim_feed.plan.timeline import notices, place_fault, place_outage
from sim_feed.ranges.chunk import Chunk
from sim_feed.ranges.clock_terms import add_clocks
from sim_feed.ranges.ground_terms import add_ground_terms
from sim_feed.ranges.range_errors import RangeErrors
from sim_feed.ranges.range_faults import apply_fault, apply_outage, swap_names, tag_errors_ns
from sim_feed.ranges.terminals import at_terminals
from sim_feed.ranges.troposphere import Troposphere
from sim_feed.truth.clocks import add_steps
from sim_feed.truth.constellation import count_epochs
from sim_feed.truth.manoeuvres import add_manoeuvres
from sim_feed.truth.stations import TrueStations
from sim_feed.truth.track import CHUNK_EPOCHS, Track
from sim_feed.truth.upload import last_upload


class _Ranges(NamedTuple):
    """Those of a chunk's epochs, one after another."""

    first: int
    bounds: list[int]
    columns: dict[str, Any]


class Simulator:
    """An epoch depends on the plan and its number alone, so epochs may be asked for in any order.

    `outages` and `faults` are those that begin within the run. `notes` say what was cut from the plan.
    """

    def __init__(
        self,
        plan: Plan,
        orbits: TabulatedOrbits,
        start_ns: int,
        stations: tuple[Station, ...],
        settings: Settings,
        upload: tuple[Ephemeris, ...] | None = None,
        schedule: LinkFunction | None = None,
    ) -> None:
        """Without an `upload`, one is fitted to the truth. Estimated clocks need `orbits` to have clocks.

        A `schedule` takes the place of the plan's links between satellites.
        """
        self._plan, errors = plan, plan.errors
        epoch_count = count_epochs(orbits, start_ns, plan.duration_ns, plan.interval_ns)
        length_ns = epoch_count * plan.interval_ns
        # The upload's orbits know nothing of the manoeuvres to come.
        upload = upload or last_upload(orbits, start_ns, errors.first_guess_m, plan.seed)
        header = RunHeader(start_ns, plan.interval_ns, epoch_count, upload, stations, settings)
        self.header = header = replace(header, notices=notices(plan.faults, header, start_ns))

        outages = [place_outage(outage, header) for outage in plan.outages]
        faults = [(fault, place_fault(fault, header)) for fault in plan.faults]
        self._faults = [(fault, incident) for fault, incident in faults if fault.start_ns < length_ns]
        self.outages = tuple(outage for outage in outages if outage.start_ns < start_ns + length_ns)
        self.faults = tuple(incident for _, incident in self._faults)
        self.notes: list[str] = []
        if length_ns < plan.duration_ns:
            self.notes.append(f"The run stops with its orbits, at {gst.isoformat(orbits.times_ns[-1])}.")
        if late := len(outages) + len(faults) - len(self.outages) - len(self.faults):
            self.notes.append(f"The run ends before {late} of the scenario's outages and faults.")

        moves = [fault for fault, _ in self._faults if isinstance(fault, OrbitFault)]
        self.truth = add_manoeuvres(orbits, moves, start_ns, start_ns + length_ns)
        if orbits.clocks:
            steps = [fault for fault, _ in self._faults if isinstance(fault, ClockFault)]
            self.truth = replace(self.truth, clocks=add_steps(orbits.clocks, steps, start_ns))
        spans_ns = [(outage.start_ns, outage.end_ns) for outage in self.outages]
        self._outage_spans_ns = np.array(spans_ns, np.int64).reshape(-1, 2)
        self._track = Track(self.truth, header)
        self._stations = TrueStations(header, errors.station_sigma_m, self._faults, plan.seed)
        self._errors = RangeErrors(errors, header, plan.seed)
        self._terminal_offset_m = errors.terminal_offset_m or settings.terminal_offset_m
        told = settings.troposphere == "estimated"
        present = told if errors.troposphere is None else errors.troposphere == "present"
        self._troposphere = Troposphere(errors, header, plan.seed) if present else None
        self._links = LinkPlan(plan.links, self._track, header, self.outages, plan.seed, schedule)
        self.notes += self._links.notes()
        self._ranges: _Ranges | None = None

    def epoch(self, sequence: int) -> Epoch:
        if not 0 <= sequence < self.header.epoch_count:
            raise IndexError(f"the run has no epoch {sequence}")
        row = sequence % CHUNK_EPOCHS
        ranges = self._ranges
        if ranges is None or ranges.first != sequence - row:
            ranges = self._ranges = self._simulate(sequence - row)
        time_ns = self.header.start_ns + sequence * self.header.interval_ns
        rows = slice(ranges.bounds[row], ranges.bounds[row + 1])
        return Epoch(sequence, time_ns, **{name: column[rows] for name, column in ranges.columns.items()})

    def contacts(self, rate_bps: float) -> Contacts:
        """The links between satellites that were flown: the plan, less what geometry and outages cut."""
        parts = []
        for span_ns in self._links.spans_ns():
            chunk, _ = self._flown(*span_ns)
            parts.append(chunk.links.rows(chunk.made & (chunk.station < 0)))
        return contacts_of(Schedule.joined(parts), self.header, rate_bps)

    def _simulate(self, first: int) -> _Ranges:
        header, seed = self.header, self._plan.seed
        limits_ns = self._track.times_ns(np.arange(first - 1, min(first + CHUNK_EPOCHS, header.epoch_count)))
        chunk, states = self._flown(int(limits_ns[0]) + 1, int(limits_ns[-1]) + self._plan.links.skew_ns)
        self._measure(chunk, states)
        chunk.range_m += self._errors.bias_m(chunk) + self._errors.noise_m(chunk)
        links, labels = chunk.links, chunk.links.labels(header)
        two_way = (chunk.station >= 0) & self._plan.links.two_way_ground
        for fault, incident in self._faults:
            apply_fault(chunk, fault, incident, seed, two_way)
        for fault, incident in self._faults:
            if isinstance(fault, SwappedNames):
                swap_names(chunk, incident)

        # A skew may put the way back of a link into the epoch before, and so outside this chunk's bounds.
        epoch = np.searchsorted(limits_ns, chunk.received_ns) - 1
        order = np.lexsort((links.returning, links.time_ns, epoch))
        order = order[chunk.made[order]]
        values = chunk.received_ns, links.receiver, links.transmitter, chunk.range_m
        columns: dict[str, Any] = dict(
            zip(COLUMNS, (*values, self._errors.sigma_m(chunk), labels), strict=True)
        )
        if self._plan.links.two_way_ground:
            columns["two_way"] = two_way
        bounds = np.searchsorted(epoch[order], np.arange(len(limits_ns))).tolist()
        return _Ranges(first, bounds, {name: column[order] for name, column in columns.items()})

    def _flown(self, first_ns: int, last_ns: int) -> tuple[Chunk, Floats]:
        """The ranges that the geometry allows, still without values, and the states of their ends."""
        header, links = self.header, self._links.schedule(first_ns, last_ns)
        received_ns = links.time_ns - links.returning * self._plan.links.skew_ns
        true_ns = received_ns.copy()
        for fault, incident in self._faults:
            if isinstance(fault, TimeTags):
                true_ns -= tag_errors_ns(links, fault, incident, header)

        times_ns, moment = np.unique(true_ns, return_inverse=True)
        aloft, count = self._track.at(times_ns), len(header.initial)
        states = np.zeros((len(links), 2, 6))
        for side, end in enumerate((links.receiver, links.transmitter)):
            down = end >= count
            states[~down, side] = aloft[moment[~down], end[~down]]
            states[down, side, :3] = self._stations.at(end[down] - count, links.time_ns[down])
        kept = np.flatnonzero(self._links.possible(links, states[..., :3]))
        blank = np.ones(len(kept), dtype=bool), np.zeros(len(kept))
        chunk = Chunk(header, links.rows(kept), received_ns[kept], true_ns[kept], *blank)
        starts_ns, ends_ns = self._outage_spans_ns.T
        for k in np.flatnonzero((starts_ns <= last_ns) & (ends_ns > first_ns)).tolist():
            apply_outage(chunk, self.outages[k])
        return chunk, states[kept]

    def _measure(self, chunk: Chunk, states: Floats) -> None:
        """Give the ranges their values, with clocks and the atmosphere, but with no noise or bias."""
        links, points = self._plan.links, at_terminals(chunk, states, self._terminal_offset_m)
        from_station = chunk.links.transmitter >= len(self.header.initial)
        light_time = links.range_model == "light-time"
        chunk.range_m = true_ranges(points[:, 0, :3].copy(), points[:, 1].copy(), from_station, light_time)
        if self.header.settings.whole_messages:
            assert self.truth.clocks
            add_clocks(chunk, self.truth.clocks, states)
        add_ground_terms(chunk, points, links.two_way_ground)
        if self._troposphere:
            self._troposphere.add_delays(chunk, states)
