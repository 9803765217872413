"""From the estimators' reports, in whatever order and however often they come, to the record's entries.

A report waits until its round closes, so that it can be compared with its peers'. A round closes when
all have reported, when most have and the rest are not connected, or after a silence. Those that
a silence has shown to be absent are not waited for again until they report.

An alert is an unhealthy message at an epoch at which none is due. No vote can withhold it. In a run that
follows a clock it does not wait either, so it may pass its own satellite's last regular message.
"""

import logging
import time
from collections import Counter
from collections.abc import Iterator, Sequence

from ground_relay.collecting.crosscheck import DIVERGED, UNCHECKED, WITHHOLDING, Round
from ground_relay.collecting.state import DROPPED, JOINED, STALLED, RelayState
from navcore import gst
from navcore.message.scales import CLOCK_FIELDS, ORBIT_FIELDS, sisa_index, sisa_metres
from navcore.message.status import Event
from navcore.wire import payloads
from navcore.wire.envelope import Body, Dropped
from navcore.wire.payloads import Run
from navcore.wire.runlog import Entry
from navcore.wire.transport import Deadline, soonest

_SILENCE_PACED_S, _SILENCE_AT_MAX_S = 1.0, 5.0
_STALLED_AFTER_S = 5.0
_ROUNDS_KEPT = 600  # for a replica that comes late, as after a partition
_FIELDS = [
    (name, f.unit, f.lowest - 0.5, f.highest + 0.5) for name, f in (ORBIT_FIELDS | CLOCK_FIELDS).items()
]


def as_broadcast(ephemeris: Body, time_ns: int) -> Body:
    """`ephemeris` on F/NAV's bits. Raises ValueError if a receiver could not use it at `time_ns`."""
    toe_ns, toc_ns = ephemeris["toe_ns"], ephemeris.get("toc_ns")
    if ephemeris["transmit_ns"] != time_ns:
        raise ValueError("transmit_ns is not the time of its epoch")
    if toe_ns % gst.MINUTE or not 0 < time_ns - toe_ns < gst.DAY:
        raise ValueError("toe is not a whole minute within the day before transmission")
    if toc_ns is not None and (toc_ns % gst.MINUTE or abs(time_ns - toc_ns) >= gst.DAY):
        raise ValueError("toc is not a whole minute within a day of transmission")
    rounded = {key: ephemeris[key] for key in payloads.EPHEMERIS_KEYS}
    rounded["sisa_m"] = sisa_metres(sisa_index(ephemeris["sisa_m"]))
    if toc_ns is not None:
        rounded["toc_ns"] = toc_ns
    for name, unit, lowest, highest in _FIELDS:
        if (value := ephemeris.get(name)) is not None:
            if not lowest < (count := value / unit) < highest:
                raise ValueError(f"{name} does not fit its field")
            rounded[name] = round(count) * unit if value else float(value)  # −0 stays, as `estimate` has it
    return rounded


class Gatherer:
    def __init__(self, run: Run, state: RelayState, dropped: Counter[str]) -> None:
        self._run, self._state, self._dropped = run, state, dropped
        self._voters = set(run.header.satellites) - set(run.external)
        self._silence_s = _SILENCE_PACED_S if run.speed else _SILENCE_AT_MAX_S
        self._waiting: list[Body] = []
        self._heard: dict[str, int] = {}  # for each node, the epoch after its last report
        self._rounds: dict[int, Round] = {}
        self._open: list[int] = []
        self._closed_through = -1
        self._silence = Deadline()
        self._absent: set[str] = set()  # satellites
        self._unnamed: dict[str, Deadline] = {}  # absent nodes, and when each counts as stalled

    @property
    def timeout_s(self) -> float | None:
        return soonest(self._silence.left_s, *(deadline.left_s for deadline in self._unnamed.values()))

    def recall(self, verdict: Body) -> None:
        """Remember a recorded verdict. After a restart, nothing else is left of its round."""
        if verdict["replica"]:
            self._round(verdict["sequence"]).add(verdict["node"], verdict["replica"])
            self._closed_through = max(self._closed_through, verdict["sequence"])

    def add(self, report: Body) -> None:
        name, sequence = report["node"], report["sequence"]
        if report["run"] != self._run.id:
            raise Dropped("other-run", "run")
        if (node := self._state.nodes.get(name)) is None:
            raise Dropped("unknown-sender", "node")
        external = name in self._run.external
        subjects = {message["ephemeris"]["satellite"] for message in report["messages"]}
        if sequence >= self._run.header.epoch_count:
            raise Dropped("malformed", "sequence is past the run's last epoch")
        if len(subjects & set(node.satellites)) < len(report["messages"]):
            raise Dropped("malformed", "messages.ephemeris.satellite is not the node's, or comes twice")
        due = self._run.messages_due(sequence)
        if not (due or all(message["ephemeris"]["health"] for message in report["messages"])):
            raise Dropped("malformed", "sequence is of an epoch at which no message is due")
        if subjects and due and not (external or report["replica"]):
            raise Dropped("malformed", "replica")
        heard = self._heard.get(name, node.recorded)
        if sequence < heard:
            raise Dropped("duplicate" if sequence == heard - 1 else "late", "sequence does not rise")
        if report["previous"] is not None and report["previous"] >= heard:
            raise Dropped("early", "previous has not been heard")
        self._heard[name] = sequence + 1
        self._absent.difference_update(node.satellites)
        self._unnamed.pop(name, None)
        report["heard_unix_ns"] = time.time_ns()
        if external:
            report["replica"] = None
        elif report["replica"]:
            if not self._round(sequence).add(name, report["replica"]):
                report["replica"]["constellation_m"] = None  # the log needs these only once for each state
            if sequence > self._closed_through and sequence not in self._open:
                self._open = sorted([*self._open, sequence])
            # In a run that follows a clock, messages must not wait while a replica catches up.
            if self._open and (
                sequence == self._open[0] or (sequence < self._open[0] and not self._run.speed)
            ):
                self._silence = Deadline(self._silence_s)
        self._waiting.append(report)

    def release(self, everything: bool = False) -> Iterator[tuple[int, list[Entry]]]:
        """The time and the entries of each report that need wait no longer, in the order of the epochs."""
        while self._open and (everything or self._silence.passed or self._complete(self._open[0])):
            self._closed_through = self._open.pop(0)
            if self._silence.passed:
                self._go_on_without(self._missing(self._closed_through))
            self._silence = Deadline(self._silence_s if self._open else None)
        horizon = self._open[0] if self._open else self._run.header.epoch_count
        waiting, self._waiting, ready = self._waiting, [], list[Body]()
        for report in waiting:
            free = report["sequence"] < horizon or report["node"] in self._run.external
            (ready if free else self._waiting).append(report)
        for report in sorted(ready, key=lambda report: (report["sequence"], report["node"])):
            yield self._run.time_ns(report["sequence"]), self._entries(report)
        # At `--speed max`, waiting costs no simulated time and keeps the record in time order.
        for report in self._waiting if self._run.speed or self._run.open_ended else ():
            if alerts := self._take_alerts(report):
                yield self._run.time_ns(report["sequence"]), alerts
        for name in [name for name, deadline in self._unnamed.items() if deadline.passed]:
            del self._unnamed[name]
            if self._state.nodes[name].connected and not self._state.nodes[name].stalled:
                text = f"{name} is connected but does not report, so the run goes on without it"
                logging.getLogger(__name__).warning("%s", text)
                event = Event(self._state.time_ns, STALLED, name, text)
                yield event.time_ns, [("event", payloads.record_body(event))]

    def _go_on_without(self, satellites: set[str]) -> None:
        self._absent |= satellites
        for name in satellites & self._state.nodes.keys():
            self._unnamed.setdefault(name, Deadline(_STALLED_AFTER_S - self._silence_s))

    def _round(self, sequence: int) -> Round:
        if sequence not in self._rounds and len(self._rounds) >= _ROUNDS_KEPT + len(self._open):
            del self._rounds[min(self._rounds)]
        return self._rounds.setdefault(sequence, Round())

    def _missing(self, sequence: int) -> set[str]:
        nodes, ballots = self._state.nodes, self._rounds[sequence].ballots
        return self._voters.difference(*(nodes[name].satellites for name in ballots))

    def _complete(self, sequence: int) -> bool:
        missing = self._missing(sequence)
        awaited = missing - self._absent
        most = 2 * len(missing) < len(self._voters)
        return not awaited or (most and not any(map(self._state.alive, awaited)))

    def _entries(self, report: Body) -> list[Entry]:
        name, time_ns = report["node"], self._run.time_ns(report["sequence"])
        satellites, round_ = self._state.nodes[name].satellites, self._rounds.get(report["sequence"])
        verdict = ""
        if report["replica"]:
            verdict = round_.verdict(name) if round_ and name in round_.ballots else UNCHECKED
        kept = ("node", "sequence", "heard_unix_ns", "replica", "biases", "dropped")
        entries: list[Entry] = [
            ("verdict", {key: report[key] for key in kept} | {"satellites": satellites, "verdict": verdict})
        ]
        entries += self._take_alerts(report)
        if self._state.nodes[name].stalled:
            event = Event(self._state.time_ns, "back", name, f"{name} reports again")
            entries.append(("event", payloads.record_body(event)))
        if verdict in WITHHOLDING:
            cause = (
                "disagrees with most replicas"
                if verdict == DIVERGED
                else "has no majority of replicas with it"
            )
            text = f"{name} {cause}, so its messages are withheld"
            entries.append(("event", payloads.record_body(Event(time_ns, verdict, name, text))))
            return entries + [("withheld", self._broadcast(m["ephemeris"])) for m in report["messages"]]
        entries += [
            ("event", event) for event in report["events"] or () if event["kind"] not in (JOINED, DROPPED)
        ]
        return entries + list(self._messages(report["messages"], time_ns))

    def _take_alerts(self, report: Body) -> list[Entry]:
        """Remove the alerts from a report, and return their entries."""
        if not report["messages"] or self._run.messages_due(report["sequence"]):
            return []
        alerts, report["messages"] = report["messages"], []
        return list(self._messages(alerts, self._run.time_ns(report["sequence"])))

    def _messages(self, messages: Sequence[Body], time_ns: int) -> Iterator[Entry]:
        for message in messages:
            satellite = message["ephemeris"]["satellite"]
            if self._state.has_passed(satellite, time_ns):
                self._dropped["duplicate"] += 1  # from a second process for the same satellite
                continue
            try:
                ephemeris = as_broadcast(message["ephemeris"], time_ns)
            except ValueError as error:
                event = Event(time_ns, "unusable", satellite, f"the message is withheld: {error}")
                yield "event", payloads.record_body(event)
                yield "withheld", self._broadcast(message["ephemeris"])
                continue
            yield "ephemeris", self._broadcast(ephemeris)
            if message["status"]:
                yield "status", {"satellite": satellite, "time_ns": time_ns, "status": message["status"]}

    def _broadcast(self, ephemeris: Body) -> Body:
        return {"run": self._run.id, "ephemeris": ephemeris}
