"""From true orbits to epochs of ranges: schedule, measure, add errors, inject outages and faults."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from navcore import gst
from navcore.constants import Ints
from navcore.measurement.epoch import COLUMNS, Epoch
from navcore.measurement.header import RunHeader, Settings, Station
from navcore.measurement.range_model import true_ranges
from navcore.message.ephemeris import Ephemeris
from navcore.orbits.tabulated import TabulatedOrbits
from sim_feed.plan.faults import ClockFault, OrbitFault, RangeFault
from sim_feed.plan.tables import Plan
from sim_feed.plan.timeline import place_fault, place_outage
from sim_feed.ranges.chunk import Chunk
from sim_feed.ranges.clock_terms import add_clocks
from sim_feed.ranges.ground_terms import add_ground_terms
from sim_feed.ranges.range_errors import RangeErrors
from sim_feed.ranges.range_faults import apply_fault, apply_outage
from sim_feed.ranges.scheduler import IDLE, GroundScheduler, RingScheduler
from sim_feed.truth.clocks import add_steps
from sim_feed.truth.constellation import count_epochs
from sim_feed.truth.manoeuvres import add_manoeuvres
from sim_feed.truth.track import CHUNK_EPOCHS, Track
from sim_feed.truth.upload import last_upload


class _Way(NamedTuple):
    """One direction of the links."""

    track: Track
    errors: RangeErrors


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
    ) -> None:
        """Without an `upload`, one is fitted to the truth. Estimated clocks need `orbits` to have clocks."""
        self._plan = plan
        epoch_count = count_epochs(orbits, start_ns, plan.duration_ns, plan.interval_ns)
        length_ns = epoch_count * plan.interval_ns
        # The ground knew nothing of the manoeuvres to come.
        upload = upload or last_upload(orbits, start_ns, plan.errors.first_guess_m, plan.seed)
        self.header = header = RunHeader(start_ns, plan.interval_ns, epoch_count, upload, stations, settings)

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
        self._outage_spans_ns = np.array([(o.start_ns, o.end_ns) for o in self.outages], np.int64).reshape(
            -1, 2
        )
        self._track = Track(self.truth, header)
        self._ways = [_Way(self._track, RangeErrors(plan.errors, header, plan.seed))]
        if settings.whole_messages:
            earlier = replace(header, start_ns=start_ns - plan.links.skew_ns)
            track = Track(self.truth, earlier) if plan.links.skew_ns else self._track
            self._ways.append(_Way(track, RangeErrors(plan.errors, header, plan.seed, returning=True)))
        splits = [outage for outage in self.outages if outage.kind == "split"]
        self._ring = RingScheduler(self._track, header, plan.links, splits, plan.seed)
        self._ground = GroundScheduler(self._track, header, plan.links, plan.seed)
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

    def _simulate(self, first: int) -> _Ranges:
        sequences = np.arange(first, min(first + CHUNK_EPOCHS, self.header.epoch_count))
        partner, opened = np.concatenate([self._ring.links(sequences), self._ground.links(sequences)], axis=2)
        ends, tables = partner.shape[1], []
        for returning, way in enumerate(self._ways):
            chunk = self._measure(sequences, partner, opened, way.track, bool(returning))
            chunk.range_m += way.errors.bias_m(chunk) + way.errors.noise_m(chunk)
            self._spoil(chunk)
            link = (opened * len(self._ways) + returning) * ends + np.arange(ends)
            columns = chunk.times_ns[:, None], chunk.receiver, chunk.transmitter, chunk.range_m
            tables.append(np.broadcast_arrays(chunk.made, *columns, way.errors.sigma_m, link))
        made, *joined = (np.hstack(table) for table in zip(*tables, strict=True))
        bounds = [0, *np.cumsum(made.sum(axis=1)).tolist()]
        rows = {name: table[made] for name, table in zip(COLUMNS, joined, strict=True)}
        if self._plan.links.two_way_ground:
            rows["two_way"] = rows["transmitter"] >= len(self.header.initial)
        return _Ranges(first, bounds, rows)

    def _spoil(self, chunk: Chunk) -> None:
        # Both ways of a link are out together, so they go by the epoch's time.
        chunk = replace(chunk, times_ns=self._track.times_ns(chunk.sequences))
        starts_ns, ends_ns = self._outage_spans_ns.T
        for k in np.flatnonzero((starts_ns <= chunk.times_ns[-1]) & (ends_ns > chunk.times_ns[0])).tolist():
            apply_outage(chunk, self.outages[k], self.header)
        for fault, incident in self._faults:
            if isinstance(fault, RangeFault):
                apply_fault(chunk, fault, incident, self.header, self._plan.seed)

    def _measure(self, sequences: Ints, partner: Ints, opened: Ints, track: Track, returning: bool) -> Chunk:
        """The ranges of some epochs with their clocks, but with no noise or bias."""
        count, stations_m = len(self.header.initial), self._ground.stations_m
        own = np.broadcast_to(np.arange(partner.shape[1]), partner.shape)
        in_ring = own < count
        receiver, transmitter = np.where(in_ring, own, partner), np.where(in_ring, partner, own)

        states = np.zeros((*partner.shape, 6))
        states[:, :count], states[:, count:, :3] = track.states(sequences), stations_m
        rows = np.arange(len(sequences))[:, None]
        receiving, sending = states[rows, receiver], states[rows, transmitter]
        # A link was chosen by the ends of its slot. The Earth or a gap in the truth may cut it between them.
        made = partner != IDLE
        made[:, :count] &= self._ring.clear(receiving[:, :count, :3], sending[:, :count, :3])
        made[:, count:] &= self._ground.visible(receiving[:, count:, :3])
        if returning:
            receiver, transmitter, receiving, sending = transmitter, receiver, sending, receiving

        range_m = np.zeros(made.shape)
        light_time = self._plan.links.range_model == "light-time"
        range_m[made] = true_ranges(
            receiving[made, :3], sending[made], transmitter[made] >= count, light_time
        )
        chunk = Chunk(
            sequences, track.times_ns(sequences), receiver, transmitter, opened, made, range_m, returning
        )
        if self.header.settings.whole_messages:
            assert self.truth.clocks
            add_clocks(chunk, self.truth.clocks, self.header.satellites, states)
        add_ground_terms(chunk, states, self.header, self._plan.links.two_way_ground)
        return chunk
