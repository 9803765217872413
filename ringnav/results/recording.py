"""The summary of a run or a replay, from its log."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ground_relay.collecting.crosscheck import IDENTICAL, UNCHECKED, WITHHOLDING
from ground_relay.collecting.state import RelayState
from navcore import gst, progress
from navcore.errors import RingnavError
from navcore.orbits.tabulated import TabulatedOrbits
from navcore.wire import payloads
from navcore.wire.envelope import Body, Dropped
from navcore.wire.epochs import read_epoch
from navcore.wire.payloads import Run
from navcore.wire.runlog import LogReader
from ringnav.results.data_ages import DataAges
from ringnav.results.summary import OutageSpan, Tally, build_summary

_WORK = "Reading the log"
_TELL_EVERY_NS = 6 * gst.HOUR
_SWITCHES = ("outage-start", "outage-stop", "cut-off", "rejoined")


def _cost(costs: list[Body]) -> dict[str, Any]:
    """That of the process whose CPU time is the median."""
    return {"cost": sorted(costs, key=lambda cost: cost["epoch_cpu_s"])[len(costs) // 2]} if costs else {}


@dataclass
class Recording:
    """What a log holds, apart from the ranges."""

    run: Run
    state: RelayState = field(default_factory=RelayState)  # as the relay had it at the end
    tally: Tally = field(default_factory=Tally)
    cut: bool = False
    diverged: set[str] = field(default_factory=set)
    costs: dict[str, Body] = field(default_factory=dict)  # the latest that each process has stated

    @classmethod
    def read(cls, path: Path, trusted: bool = False) -> "Recording":
        """A log is `trusted` if the caller's own run has just written it."""
        reader = LogReader(path, trusted)
        recording = cls(reader.run())
        try:
            recording._take_all(reader)
        except Dropped as drop:
            raise RingnavError(
                f"{path}: epoch {reader.extent.counts['epoch']} is unusable ({drop})"
            ) from None
        recording.cut, recording.run = reader.cut, recording.state.run or recording.run
        return recording

    def _take_all(self, reader: LogReader) -> None:
        """Most of a log is ranges. Only the last epoch is unpacked, and those at which a switch is thrown.

        Over a data network every epoch is, as it tells what the links have carried.
        """
        state, tally, header, external = self.state, self.tally, self.run.header, self.run.external
        length_ns, told_ns, epoch = header.epoch_count * header.interval_ns, 0, None
        tally.ages = DataAges(header) if header.network else None
        for topic, time_ns, data in reader.packed():
            if topic == "ephemeris":
                tally.add_ephemeris(reader.unpack(topic, data)["ephemeris"])
            elif topic == "status":
                body = reader.unpack(topic, data)
                tally.add_status(body["status"], body["satellite"] not in external)
            elif topic == "epoch":
                state.entries[topic] += epoch is not None
                epoch = data
                if tally.ages:
                    tally.ages.add(read_epoch(reader.unpack(topic, data), self.run))
                if time_ns - header.start_ns >= told_ns:
                    progress.tell(_WORK, told_ns, None if self.run.open_ended else length_ns)
                    told_ns += _TELL_EVERY_NS
            elif topic != "score":
                body = reader.unpack(topic, data)
                if epoch is not None and (topic == "end" or body.get("kind") in _SWITCHES):
                    self._take("epoch", reader.unpack("epoch", epoch))
                    epoch = None
                self._take(topic, body)
        if epoch is not None:
            self._take("epoch", reader.unpack("epoch", epoch))
        progress.tell(_WORK, length_ns, length_ns)

    def _take(self, topic: str, body: Body) -> None:
        self.state.apply(topic, body)
        if topic == "verdict" and (cost := (body["replica"] or {}).get("cost")):
            self.costs[body["node"]] = cost
        if topic == "event":
            self.tally.add_event(payloads.read_event(body))
        elif topic == "verdict" and body["verdict"] in WITHHOLDING:
            self.diverged.add(body["node"])

    @property
    def epochs_done(self) -> int:
        """The number of epochs that every estimator of ours has finished."""
        nodes = (node for name, node in self.state.nodes.items() if name not in self.run.external)
        done = {satellite: node.recorded for node in nodes for satellite in node.satellites}
        ours = set(self.run.header.satellites) - set(self.run.external)
        return min([self.state.entries["epoch"], *(done.get(satellite, 0) for satellite in ours)])

    def outages(self) -> list[OutageSpan]:
        """The planned outages, and those that were commanded."""
        header = self.run.header
        spans = [
            OutageSpan(o["label"], o["start_ns"], o["end_ns"], tuple(o["subjects"]) * (o["kind"] == "ground"))
            for o in self.state.about.get("outages", ())
        ]
        for outage in self.state.live_outages:
            end_ns = outage.end_ns or self.run.time_ns(header.epoch_count)
            spans.append(OutageSpan(outage.label, outage.start_ns, end_ns, outage.stations, live=True))
        return spans

    def summary(
        self, command: str, truth: TabulatedOrbits | None, restarts: dict[str, int], **details: Any
    ) -> dict[str, Any]:
        state, done = self.state, self.epochs_done
        ours = [node for name, node in state.nodes.items() if name not in self.run.external]
        bases = {node.basis for node in ours}  # over a data network, replicas may have heard other ranges
        service = {
            "run": self.run.id,
            "nodes": len(ours),
            "speed": self.run.speed or "max",
            "lost_epochs": self.run.header.epoch_count - done if state.ended else 0,
            "replicas_identical": set(state.verdicts) <= {IDENTICAL, UNCHECKED}
            and (not state.ended or len({(n.basis, n.digest) for n in ours}) == len(bases)),
            **({"replica_groups": len(bases)} if len(bases) > 1 else {}),
            "verdicts": dict(sorted(state.verdicts.items())),
            "diverged": sorted(self.diverged),
            "withheld_messages": state.entries["withheld"],
            "dropped_messages": dict(sorted(state.all_dropped().items())),
            "restarts": restarts,
        }
        about = {key: state.about[key] for key in ("scenario", "seed", "faults") if key in state.about}
        epochs = estimated = done
        if not state.ended:
            # An estimator reports only with its messages, which are the newest until the next are due.
            due = (k for k in range(done, state.entries["epoch"]) if self.run.messages_due(k))
            epochs = state.entries["epoch"]
            estimated = next(due, epochs)
        return build_summary(
            command,
            self.run.header,
            self.tally,
            epochs=epochs,
            estimated=estimated,
            truth=truth,
            outages=self.outages(),
            biases=state.biases,
            **about,
            service=service,
            **_cost([cost for name, cost in self.costs.items() if name not in self.run.external]),
            **details,
        )
