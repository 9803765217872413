"""From true orbits to epochs of ranges: schedule, measure, add errors, inject outages and faults."""

import numpy as np

from navcore import gst
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader, Settings, Station
from navcore.measurement.range_model import true_ranges
from navcore.orbits.tabulated import TabulatedOrbits
from sim_feed.plan.faults import OrbitFault, RangeFault
from sim_feed.plan.tables import Plan
from sim_feed.plan.timeline import place_fault, place_outage
from sim_feed.ranges.chunk import Chunk
from sim_feed.ranges.range_errors import RangeErrors
from sim_feed.ranges.range_faults import apply_fault, apply_outage
from sim_feed.ranges.scheduler import IDLE, GroundScheduler, RingScheduler
from sim_feed.truth.constellation import count_epochs
from sim_feed.truth.manoeuvres import add_manoeuvres
from sim_feed.truth.track import CHUNK_EPOCHS, Track
from sim_feed.truth.upload import last_upload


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
    ) -> None:
        self._plan = plan
        epoch_count = count_epochs(orbits, start_ns, plan.duration_ns, plan.interval_ns)
        length_ns = epoch_count * plan.interval_ns
        # The ground knew nothing of the manoeuvres to come.
        upload = last_upload(orbits, start_ns, plan.errors.first_guess_m, plan.seed)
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
        self._track = Track(self.truth, header)
        splits = [outage for outage in self.outages if outage.kind == "split"]
        self._ring = RingScheduler(self._track, header, plan.links, splits, plan.seed)
        self._ground = GroundScheduler(self._track, header, plan.links, plan.seed)
        self._errors = RangeErrors(plan.errors, header, plan.seed)
        self._chunk: Chunk | None = None

    def epoch(self, sequence: int) -> Epoch:
        if not 0 <= sequence < self.header.epoch_count:
            raise IndexError(f"the run has no epoch {sequence}")
        row = sequence % CHUNK_EPOCHS
        chunk = self._chunk
        if chunk is None or chunk.sequences[0] != sequence - row:
            chunk = self._chunk = self._simulate(sequence - row)
        columns = np.flatnonzero(chunk.made[row])
        time_ns = int(chunk.times_ns[row])
        return Epoch(
            sequence=sequence,
            time_ns=time_ns,
            received_ns=np.full(len(columns), time_ns),
            receiver=chunk.receiver[row, columns],
            transmitter=chunk.transmitter[row, columns],
            range_m=chunk.range_m[row, columns],
            sigma_m=self._errors.sigma_m[columns],
            link=chunk.opened[row, columns] * chunk.made.shape[1] + columns,
        )

    def _simulate(self, first: int) -> Chunk:
        chunk = self._measure(first)
        chunk.range_m += self._errors.bias_m(chunk) + self._errors.noise_m(chunk)
        for outage in self.outages:
            apply_outage(chunk, outage, self.header)
        for fault, incident in self._faults:
            if isinstance(fault, RangeFault):
                apply_fault(chunk, fault, incident, self.header, self._plan.seed)
        return chunk

    def _measure(self, first: int) -> Chunk:
        """The error-free ranges of the chunk that starts at epoch `first`."""
        sequences = np.arange(first, min(first + CHUNK_EPOCHS, self.header.epoch_count))
        count, stations_m = len(self.header.initial), self._ground.stations_m
        partner, opened = np.concatenate([self._ring.links(sequences), self._ground.links(sequences)], axis=2)
        own = np.broadcast_to(np.arange(partner.shape[1]), partner.shape)
        in_ring = own < count
        receiver, transmitter = np.where(in_ring, own, partner), np.where(in_ring, partner, own)

        states = np.zeros((*partner.shape, 6))
        states[:, :count], states[:, count:, :3] = self._track.states(sequences), stations_m
        rows = np.arange(len(sequences))[:, None]
        receiver_m, sender = states[rows, receiver, :3], states[rows, transmitter]
        # A link was chosen by the ends of its slot. The Earth or a gap in the truth may cut it between them.
        made = partner != IDLE
        made[:, :count] &= self._ring.clear(receiver_m[:, :count], sender[:, :count, :3])
        made[:, count:] &= self._ground.visible(receiver_m[:, count:])

        range_m = np.zeros(made.shape)
        light_time = self._plan.links.range_model == "light-time"
        range_m[made] = true_ranges(receiver_m[made], sender[made], ~in_ring[made], light_time)
        return Chunk(sequences, self._track.times_ns(sequences), receiver, transmitter, opened, made, range_m)
