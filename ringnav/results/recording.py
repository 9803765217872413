"""The summary of a run or a replay, from its log."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ground_relay.collecting.crosscheck import IDENTICAL, UNCHECKED, WITHHOLDING
from ground_relay.collecting.state import RelayState
from navcore.errors import RingnavError
from navcore.message.ephemeris import Ephemeris
from navcore.message.status import Message
from navcore.orbits.tabulated import TabulatedOrbits
from navcore.wire import payloads
from navcore.wire.envelope import Body, Dropped
from navcore.wire.payloads import Run
from navcore.wire.runlog import LogReader
from ringnav.results.summary import OutageSpan, Tally, build_summary


@dataclass
class Recording:
    """What a log holds, apart from the ranges."""

    run: Run
    state: RelayState = field(default_factory=RelayState)  # as the relay had it at the end
    tally: Tally = field(default_factory=Tally)
    cut: bool = False
    platforms: set[str] = field(default_factory=set)
    diverged: set[str] = field(default_factory=set)
    sent_unix_ns: dict[int, int] = field(default_factory=dict)  # by epoch, if the run has external devices
    heard_unix_ns: dict[tuple[str, int], int] = field(default_factory=dict)  # by device and epoch

    @classmethod
    def read(cls, path: Path) -> "Recording":
        reader = LogReader(path)
        recording = cls(reader.run())
        for topic, body in reader:
            try:
                recording._take(topic, body)
            except Dropped as drop:
                raise RingnavError(
                    f"{path}: {topic} {reader.extent.counts[topic]} is unusable ({drop})"
                ) from None
        recording.cut = reader.cut
        return recording

    def _take(self, topic: str, body: Body) -> None:
        state, tally = self.state, self.tally
        state.apply(topic, body)
        if topic == "ephemeris":
            tally.ephemerides.append(state.latest[body["ephemeris"]["satellite"]])
        elif topic == "status" and tally.ephemerides:
            # It follows its ephemeris, unless that is a device's, which may send none.
            tally.add_message(Message(tally.ephemerides.pop(), state.status[body["satellite"]]))
        elif topic == "event":
            tally.add_event(payloads.read_event(body))
        elif topic == "epoch" and self.run.external and body["sent_unix_ns"]:
            self.sent_unix_ns[body["sequence"]] = body["sent_unix_ns"]
        elif topic == "verdict" and body["replica"]:
            self.platforms.add(body["replica"]["platform"])
            if body["verdict"] in WITHHOLDING:
                self.diverged.add(body["node"])
        elif topic == "verdict" and body["node"] in self.run.external:
            self.heard_unix_ns[body["node"], body["sequence"]] = body["heard_unix_ns"]

    @property
    def ephemerides(self) -> list[Ephemeris]:
        return self.tally.ephemerides

    @property
    def epochs_done(self) -> int:
        """By every estimator of ours."""
        nodes = (node for name, node in self.state.nodes.items() if name not in self.run.external)
        done = {satellite: node.recorded for node in nodes for satellite in node.satellites}
        ours = set(self.run.header.satellites) - set(self.run.external)
        return min([self.state.entries["epoch"], *(done.get(satellite, 0) for satellite in ours)])

    def outages(self) -> list[OutageSpan]:
        """The planned ones, and those that were commanded."""
        header = self.run.header
        spans = [
            OutageSpan(o["label"], o["start_ns"], o["end_ns"]) for o in self.state.about.get("outages", ())
        ]
        for label, start_ns, end_ns in self.state.live_outages:
            spans.append(
                OutageSpan(f"{label} (live)", start_ns, end_ns or self.run.time_ns(header.epoch_count))
            )
        return spans

    def summary(
        self, command: str, truth: TabulatedOrbits | None, restarts: dict[str, int], **details: Any
    ) -> dict[str, Any]:
        state, done = self.state, self.epochs_done
        ours = [node for name, node in state.nodes.items() if name not in self.run.external]
        service = {
            "run": self.run.id,
            "nodes": len(ours),
            "speed": self.run.speed or "max",
            "lost_epochs": self.run.header.epoch_count - done if state.ended else 0,
            "replicas_identical": set(state.verdicts) <= {IDENTICAL, UNCHECKED}
            and (not state.ended or len({node.digest for node in ours}) <= 1),
            "verdicts": dict(sorted(state.verdicts.items())),
            "diverged": sorted(self.diverged),
            "withheld_messages": state.entries["withheld"],
            "dropped_messages": dict(sorted(state.all_dropped().items())),
            "restarts": restarts,
        }
        about = {key: state.about[key] for key in ("scenario", "seed", "faults") if key in state.about}
        return build_summary(
            command,
            self.run.header,
            self.tally,
            epochs=done,
            truth=truth,
            outages=self.outages(),
            biases=state.biases,
            **about,
            service=service,
            **details,
        )
