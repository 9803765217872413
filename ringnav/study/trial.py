"""A scenario run and scored in this process, with no sockets: what studies and tests build on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from threadpoolctl import threadpool_limits

from navcore import gst
from navcore.message.ephemeris import Ephemeris
from navcore.message.status import Bias, Event, Message, Output
from ringnav.offline.constellation import Constellation
from ringnav.results.data_ages import DataAges
from ringnav.results.summary import OutageSpan, Tally, build_summary
from ringnav.scenario.building import build_simulator
from ringnav.scenario.model import Scenario
from ringnav.scoring.alert_times import from_simulator
from ringnav.scoring.integrity import Integrity
from ringnav.scoring.long_spans import RunIntegrity
from ringnav.scoring.message_rows import ROW, to_rows
from ringnav.scoring.received_errors import Figures, OrbitErrors, antennas_of, receiver_errors, time_grid
from ringnav.scoring.spool import Spool
from sim_feed.ranges.simulator import Simulator


@dataclass(frozen=True, repr=False)
class Trial:
    simulator: Simulator
    messages: list[Message]
    events: list[Event]
    biases: list[Bias]  # as they stood at the end
    ages: DataAges | None = None

    @property
    def ephemerides(self) -> list[Ephemeris]:
        return [message.ephemeris for message in self.messages]

    @cached_property
    def errors(self) -> OrbitErrors:
        """What a receiver has over the whole run."""
        header = self.simulator.header
        times_ns = time_grid(header.start_ns, header.start_ns + (header.epoch_count - 1) * header.interval_ns)
        return receiver_errors(
            self.ephemerides, self.simulator.truth, times_ns, header.satellites, antenna_m=antennas_of(header)
        )

    def between(self, first: str, last: str | None = None) -> OrbitErrors:
        """`errors` between two times after the start, such as "4h"; by default to the end."""
        start_ns = self.simulator.header.start_ns
        last_ns = start_ns + gst.parse_duration(last) if last else int(self.errors.times_ns[-1])
        return self.errors.between(start_ns + gst.parse_duration(first), last_ns)

    def figures(self, first: str = "4h", last: str | None = None) -> Figures:
        return self.between(first, last).figures()

    @cached_property
    def integrity(self) -> Integrity:
        """Of the whole run, at each epoch."""
        header, messages = self.simulator.header, Spool(ROW)
        integrity = RunIntegrity(header, header.satellites)
        integrity.offer(self.errors)
        messages.add(to_rows(self.ephemerides))
        end_ns = header.start_ns + (header.epoch_count - 1) * header.interval_ns
        integrity.finish(messages, self.simulator.truth, (header.start_ns, end_ns))
        return integrity

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json would hold."""
        tally, simulator = Tally(), self.simulator
        tally.ages = self.ages
        for message in self.messages:
            tally.add_message(message)
        for event in self.events:
            tally.add_event(event)
        outages = [
            OutageSpan(o.text, o.start_ns, o.end_ns, o.subjects * (o.kind == "ground"))
            for o in simulator.outages
        ]
        return build_summary(
            "trial",
            simulator.header,
            tally,
            truth=simulator.truth,
            outages=outages,
            biases=self.biases,
            injected=from_simulator(simulator.faults),
        )


def run_trial(scenario: Scenario) -> Trial:
    """The messages that `ringnav run` would give. Faults of processes have nothing to act on here."""
    simulator, gathered = build_simulator(scenario), Output()
    with threadpool_limits(1):
        constellation = Constellation(simulator.header, simulator.outages)
        for sequence in range(simulator.header.epoch_count):
            _, output = constellation.step(simulator.epoch(sequence))
            gathered.messages += output.messages
            gathered.events += output.events
        biases = constellation.replica.biases()
    return Trial(simulator, gathered.messages, gathered.events, biases, constellation.ages)
