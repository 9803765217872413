"""What a log holds of the devices in a run, and the messages that they are held against."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from estimator.onboard.rewinding import make_replica
from navcore import gst
from navcore.errors import RingnavError
from navcore.message.ephemeris import Ephemeris
from navcore.message.status import Event, Status
from navcore.wire import payloads
from navcore.wire.envelope import Body, Dropped
from navcore.wire.epochs import read_epoch
from navcore.wire.payloads import Run
from navcore.wire.runlog import LogReader
from ringnav.scoring.received_errors import sent_ns


class Model(NamedTuple):
    """A message that stands for what the device should have sent."""

    ephemeris: Ephemeris
    status: Status | None
    recorded: bool  # or else estimated for the purpose
    alert_ns: int | None = None  # when an alert withdrew it


Models = dict[str, dict[int, Model]]
"""By satellite and time of transmission."""


@dataclass
class Conduct:
    """What one device did. The keys are times of transmission."""

    joined: bool = False
    messages: dict[int, Ephemeris] = field(default_factory=dict)
    alerts: dict[int, Ephemeris] = field(default_factory=dict)  # sent when no message was due
    heard_unix_ns: dict[int, int] = field(default_factory=dict)
    refusals: list[Event] = field(default_factory=list)  # why reports were dropped, or messages withheld


@dataclass
class Evidence:
    run: Run
    devices: dict[str, Conduct]
    due_ns: list[int] = field(default_factory=list)  # of the epochs on record, after the lead-in
    sent_unix_ns: dict[int, int] = field(default_factory=dict)  # by the epoch's time
    complete: bool = False

    @property
    def interval_ns(self) -> int:
        return self.run.header.settings.message_interval_s * gst.SECOND

    @classmethod
    def read(cls, log: Path) -> "Evidence":
        reader = LogReader(log)
        run = reader.run()
        evidence = cls(run, {satellite: Conduct() for satellite in run.external})
        names = [satellite.encode() for satellite in run.external]
        for topic, time_ns, data in reader.packed():
            if topic == "epoch":
                if time_ns % evidence.interval_ns == 0 and time_ns >= run.time_ns(run.lead_in):
                    evidence._take(topic, reader.unpack(topic, data))
            elif topic == "end" or (topic != "status" and any(name in data for name in names)):
                evidence._take(topic, reader.unpack(topic, data))
        if alerts_ns := {time_ns for device in evidence.devices.values() for time_ns in device.alerts}:
            for topic, time_ns, data in reader.packed():
                if topic == "epoch" and time_ns in alerts_ns:
                    evidence._take_departure(reader.unpack(topic, data))
        return evidence

    def _take_departure(self, epoch: Body) -> None:
        if epoch["sent_unix_ns"]:  # an epoch that the relay had to ask for again has none
            self.sent_unix_ns[epoch["time_ns"]] = epoch["sent_unix_ns"]

    def _take(self, topic: str, body: Body) -> None:
        if topic == "epoch":
            self.due_ns.append(body["time_ns"])
            self._take_departure(body)
        elif topic == "end":
            self.complete = body["complete"]
        elif topic == "ephemeris" and (device := self.devices.get(body["ephemeris"]["satellite"])):
            message, time_ns = payloads.read_ephemeris(body["ephemeris"]), body["ephemeris"]["transmit_ns"]
            if self.run.serves(message):
                (device.alerts if time_ns % self.interval_ns else device.messages)[time_ns] = message
        elif topic == "verdict" and (device := self.devices.get(body["node"])):
            device.heard_unix_ns[self.run.time_ns(body["sequence"])] = body["heard_unix_ns"]
        elif topic == "event" and (device := self.devices.get(body["subject"])):
            device.joined |= body["kind"] == "joined"
            if body["kind"] in ("dropped", "unusable"):
                device.refusals.append(payloads.read_event(body))


def logged_messages(log: Path, satellites: Collection[str], statuses: bool = True) -> Iterator[Model]:
    """Those of `satellites` in the log's order, alerts among them. A status follows its message there."""
    reader, last = LogReader(log), None
    names = [satellite.encode() for satellite in satellites]
    for topic, _, data in reader.packed():
        if topic == "ephemeris":
            yield from filter(None, [last])
            body = reader.unpack(topic, data)["ephemeris"] if any(name in data for name in names) else None
            wanted = body and body["satellite"] in satellites
            last = Model(payloads.read_ephemeris(body), None, True) if body and wanted else None
        elif topic == "status" and statuses and last:
            last = last._replace(status=payloads.read_status(reader.unpack(topic, data)["status"]))
    yield from filter(None, [last])


def by_time_due(messages: Iterable[Model], interval_ns: int) -> Models:
    """The regular messages, each with the time of the first alert after it.

    An unhealthy message with no status, as a device may have left, says nothing and is left out.
    """
    models: Models = defaultdict(dict)
    for model in sorted(messages, key=lambda each: sent_ns(each.ephemeris)):
        own, time_ns = models[model.ephemeris.satellite], sent_ns(model.ephemeris)
        if not (since_ns := time_ns % interval_ns):
            if model.status or model.ephemeris.healthy:
                own[time_ns] = model
        elif (withdrawn := own.get(time_ns - since_ns)) and withdrawn.alert_ns is None:
            own[time_ns - since_ns] = withdrawn._replace(alert_ns=time_ns)
    return models


def estimated_models(log: Path, satellites: Sequence[str]) -> Iterator[Model]:
    """The messages that our estimator would have sent in the devices' places, from the same epochs."""
    reader = LogReader(log)
    run = reader.run()
    estimator = make_replica(run.header, satellites)
    for _, body in reader.select(["epoch"]):
        try:
            epoch = read_epoch(body, run)
        except Dropped as drop:
            raise RingnavError(f"{log}: epoch {body['sequence']} is unusable ({drop})") from None
        for message in estimator.step(epoch).messages:
            yield Model(message.ephemeris, replace(message.status, constellation_m=()), False)
