"""What the relay knows, as a plain object for its web pages to read.

Apart from who is connected, all of it comes from the record's entries through `apply`. So it is the
same after a restart, and can be had from a log.
"""

from collections import Counter, deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ground_relay.collecting.crosscheck import WITHHOLDING
from navcore import gst
from navcore.measurement.epoch import Epoch
from navcore.message.ephemeris import Ephemeris
from navcore.message.status import FINDING, Bias, Event, Status
from navcore.wire import payloads
from navcore.wire.envelope import Body
from navcore.wire.epochs import read_epoch
from navcore.wire.payloads import Run

NOTE_KINDS = ("restored", "checkpoint-damaged")
"""Events that a process reports about itself, and repeats in case the relay was down."""

JOINED, DROPPED = "joined", "dropped"
"""Events about a device that only the relay may record, because a rig's verdict rests on them."""

STALLED = "stalled"

_EVENTS_KEPT = 500
_SCORES_KEPT = 10_000


class Score(NamedTuple):
    """The errors of all satellites at one time, from a launcher that knows the truth."""

    time_ns: int
    sisre_orb_m: float | None
    upload_m: float | None  # of the last upload, had it never been renewed
    sisre_m: float | None = None  # this and the rest need clocks
    clock_m: float | None = None
    time_offset_m: float | None = None
    position_m: float | None = None
    worst_ratio: float | None = None  # the worst healthy error over its SISA, with or without clocks
    fix_availability: float | None = None  # the share of users for whom `position_m` stands


class LiveOutage(NamedTuple):
    """Of stations that went off together. When only some of them come back, the rest begin another.

    One with no stations is the cut of a group of satellites.
    """

    label: str
    start_ns: int
    end_ns: int | None  # None while it lasts
    stations: tuple[str, ...] = ()


@dataclass
class Node:
    """An estimator's process, or an external device."""

    satellites: list[str]
    connected: bool = False
    recorded: int = 0  # the epoch after its last report on record
    diverged: int | None = None  # the last epoch at which it was withheld
    verdict: str = ""  # the last, from `ground_relay.collecting.crosscheck`
    digest: str = ""
    basis: str | None = None  # over a data network, a name for the ranges behind that digest
    stalled: bool = False  # it is connected, and the others go on without its reports
    dropped: dict[str, int] = field(default_factory=dict)


@dataclass
class RelayState:
    run: Run | None = None
    epoch_count: int | None = None  # the header's, or the feed's word once an open-ended run's input is over
    about: Body = field(default_factory=dict)  # from the launcher: scenario, planned outages and faults
    epoch: Epoch | None = None  # the latest, whose ranges are the present links
    stations_off: list[str] = field(default_factory=list)  # by command
    cut_off: list[list[str]] = field(default_factory=list)  # groups of satellites, likewise
    live_outages: list[LiveOutage] = field(default_factory=list)
    latest: dict[str, Ephemeris] = field(default_factory=dict)
    regular_ns: dict[str, int] = field(default_factory=dict)  # when the last regular message was sent
    alerts: int = 0
    findings: dict[tuple[str, str], Event] = field(default_factory=dict)  # the latest, by subject and fault
    been_healthy: set[str] = field(default_factory=set)  # the satellites that have sent a healthy message
    status: dict[str, Status] = field(default_factory=dict)
    nodes: dict[str, Node] = field(default_factory=dict)
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=_EVENTS_KEPT))
    notes: deque[Event] = field(default_factory=lambda: deque(maxlen=_EVENTS_KEPT))  # those of NOTE_KINDS
    scores: deque[Score] = field(default_factory=lambda: deque(maxlen=_SCORES_KEPT))
    biases: list[Bias] = field(default_factory=list)  # at the end of the run
    entries: Counter[str] = field(default_factory=Counter)  # by topic
    event_counts: Counter[str] = field(default_factory=Counter)
    verdicts: Counter[str] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)  # by the relay and the feed
    joined: set[str] = field(default_factory=set)  # the devices that have said `hello`
    drops_told: Counter[str] = field(default_factory=Counter)  # `dropped` events, by subject
    feed_connected: bool = False
    ended: bool = False
    heard_unix_ns: int | None = None  # when the last report on record came

    @property
    def time_ns(self) -> int:
        if self.epoch is not None:
            return self.epoch.time_ns
        return self.run.header.start_ns if self.run else 0

    def alive(self, satellite: str) -> bool:
        return any(node.connected and satellite in node.satellites for node in self.nodes.values())

    def finished(self, name: str) -> bool:
        """Whether the node's last report is on record. A device need report only when messages are due."""
        run, count, recorded = self.run, self.epoch_count, self.nodes[name].recorded
        if run is None or count is None:
            return False
        if name not in run.external:
            return recorded >= count + run.open_ended
        return not any(map(run.messages_due, range(max(recorded, run.lead_in), count)))

    def all_dropped(self) -> Counter[str]:
        """Bad messages by reason, over all processes."""
        return sum((Counter(node.dropped) for node in self.nodes.values()), Counter(self.dropped))

    def apply(self, topic: str, body: Body, epoch: Epoch | None = None) -> None:
        """`epoch` is that of `body`, if the caller has read it already."""
        self.entries[topic] += 1
        if topic == "header":
            self.run = payloads.read_run(body)
            self.epoch_count = None if self.run.open_ended else self.run.header.epoch_count
            self.nodes = {satellite: Node([satellite]) for satellite in self.run.external}
        elif topic == "about":
            self.about = body
        elif topic == "epoch" and self.run:
            self.epoch = read_epoch(body, self.run) if epoch is None else epoch
            self._switch(body["stations_off"])
            self._cut(body.get("cut_off") or [])
        elif topic == "ephemeris":
            self._take_message(payloads.read_ephemeris(body["ephemeris"]))
        elif topic == "status":
            if body["time_ns"] >= self._latest_ns(body["satellite"]):
                self.status[body["satellite"]] = payloads.read_status(body["status"])
        elif topic == "event":
            self.events.append(payloads.read_event(body))
            self.event_counts[body["kind"]] += 1
            if body["kind"] in NOTE_KINDS:
                self.notes.append(self.events[-1])
            elif body["kind"] == FINDING:
                self._take_finding(self.events[-1])
            elif body["kind"] == JOINED:
                self.joined.add(body["subject"])
            elif body["kind"] == DROPPED:
                self.drops_told[body["subject"]] += 1
            elif body["kind"] == STALLED and body["subject"] in self.nodes:
                self.nodes[body["subject"]].stalled = True
        elif topic == "score":
            self.scores.append(Score._make(map(body.get, Score._fields)))
        elif topic == "verdict":
            self._judge(body)
        elif topic == "end":
            self.dropped, self.ended = Counter(body["dropped"]), body["complete"]
            if self.ended and self.run and self.run.open_ended:
                self.run = replace(
                    self.run, header=replace(self.run.header, epoch_count=self.entries["epoch"])
                )

    def _latest_ns(self, satellite: str) -> int:
        return (self.latest[satellite].transmit_ns or 0) if satellite in self.latest else -1

    def _is_due(self, time_ns: int) -> bool:
        return not self.run or time_ns % (self.run.header.settings.message_interval_s * gst.SECOND) == 0

    def has_passed(self, satellite: str, time_ns: int) -> bool:
        """Whether the satellite's message of this time comes too late. A regular one may follow an alert."""
        last_ns = self.regular_ns.get(satellite, -1) if self._is_due(time_ns) else self._latest_ns(satellite)
        return last_ns >= time_ns

    def _take_message(self, message: Ephemeris) -> None:
        satellite, sent_ns = message.satellite, message.transmit_ns or 0
        if self._is_due(sent_ns):
            self.regular_ns[satellite] = sent_ns
        else:
            self.alerts += 1
        if sent_ns >= self._latest_ns(satellite):
            self.latest[satellite] = message
        if message.healthy:
            self.been_healthy.add(satellite)

    def _take_finding(self, event: Event) -> None:
        self.findings.pop((event.subject, event.fault), None)
        self.findings[event.subject, event.fault] = event
        if len(self.findings) > _EVENTS_KEPT:
            del self.findings[next(iter(self.findings))]

    def _switch(self, stations_off: list[str]) -> None:
        if stations_off == self.stations_off:
            return
        outages = []
        for outage in self.live_outages:
            still = [name for name in outage.stations if name in stations_off]
            if outage.end_ns is None and len(still) < len(outage.stations):
                outages += [outage._replace(end_ns=self.time_ns), *self._outage(still)]
            else:
                outages.append(outage)
        outages += self._outage([s for s in stations_off if s not in self.stations_off])
        self.live_outages, self.stations_off = outages, stations_off

    def _cut(self, cut_off: list[list[str]]) -> None:
        if cut_off == self.cut_off:
            return
        before, now = (
            [f"all links to {', '.join(g)} (live)" for g in cuts] for cuts in (self.cut_off, cut_off)
        )
        self.live_outages = [
            o._replace(end_ns=self.time_ns)
            if o.end_ns is None and not o.stations and o.label not in now
            else o
            for o in self.live_outages
        ]
        self.live_outages += (LiveOutage(label, self.time_ns, None) for label in now if label not in before)
        self.cut_off = cut_off

    def _outage(self, stations: list[str]) -> list[LiveOutage]:
        every = self.run and len(stations) == len(self.run.header.stations)
        label = "all stations" if every else ", ".join(stations)
        return [LiveOutage(label, self.time_ns, None, tuple(stations))] if stations else []

    def _judge(self, body: Body) -> None:
        node = self.nodes.setdefault(body["node"], Node(body["satellites"]))
        self.heard_unix_ns, node.stalled = body["heard_unix_ns"], False
        node.recorded, node.dropped = body["sequence"] + 1, body["dropped"] or {}
        if body["replica"]:
            node.verdict, node.digest = body["verdict"], body["replica"]["digest"]
            node.basis = body["replica"].get("basis")
            self.verdicts[node.verdict] += 1
        if body["verdict"] in WITHHOLDING:
            node.diverged = body["sequence"]
        elif body["biases"]:
            self.biases = [Bias(bias["owner"], bias["value_m"], bias["sigma_m"]) for bias in body["biases"]]
