"""What a log holds of the devices in a run, and the messages that they are held against."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from estimator.methods.selection import make_estimator
from navcore import gst
from navcore.errors import RingnavError
from navcore.message.ephemeris import Ephemeris
from navcore.message.status import Event, Status
from navcore.wire import payloads
from navcore.wire.envelope import Body, Dropped
from navcore.wire.epochs import read_epoch
from navcore.wire.payloads import Run
from navcore.wire.runlog import LogReader


class Model(NamedTuple):
    """A message that stands for what the device should have sent."""

    ephemeris: Ephemeris
    status: Status | None
    recorded: bool  # or else estimated for the purpose


Models = dict[str, dict[int, Model]]
"""By satellite and time of transmission."""


@dataclass
class Conduct:
    """What one device did. The keys are times of transmission."""

    joined: bool = False
    messages: dict[int, Ephemeris] = field(default_factory=dict)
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
        return evidence

    def _take(self, topic: str, body: Body) -> None:
        if topic == "epoch":
            self.due_ns.append(body["time_ns"])
            if body["sent_unix_ns"]:  # an epoch that the relay had to ask for again has none
                self.sent_unix_ns[body["time_ns"]] = body["sent_unix_ns"]
        elif topic == "end":
            self.complete = body["complete"]
        elif topic == "ephemeris" and (device := self.devices.get(body["ephemeris"]["satellite"])):
            device.messages[body["ephemeris"]["transmit_ns"]] = payloads.read_ephemeris(body["ephemeris"])
        elif topic == "verdict" and (device := self.devices.get(body["node"])):
            device.heard_unix_ns[self.run.time_ns(body["sequence"])] = body["heard_unix_ns"]
        elif topic == "event" and (device := self.devices.get(body["subject"])):
            device.joined |= body["kind"] == "joined"
            if body["kind"] in ("dropped", "unusable"):
                device.refusals.append(payloads.read_event(body))


def recorded_models(log: Path, satellites: Collection[str]) -> Models:
    """An unhealthy message with no status, as a device may have left, says nothing and is left out."""
    models: Models = defaultdict(dict)
    reader, names = LogReader(log), [satellite.encode() for satellite in satellites]
    for topic, time_ns, data in reader.packed():
        if topic in ("ephemeris", "status") and any(name in data for name in names):
            body = reader.unpack(topic, data)
            if topic == "ephemeris":
                ephemeris = payloads.read_ephemeris(body["ephemeris"])
                models[ephemeris.satellite][time_ns] = Model(ephemeris, None, True)
            elif model := models[body["satellite"]].get(time_ns):
                status = payloads.read_status(body["status"])
                models[body["satellite"]][time_ns] = model._replace(status=status)
    return {
        satellite: {
            t: model for t, model in models[satellite].items() if model.status or model.ephemeris.healthy
        }
        for satellite in satellites
    }


def estimated_models(log: Path, satellites: Sequence[str]) -> Iterator[tuple[int, Model]]:
    """The messages that our estimator would have sent in the devices' places, from the same epochs."""
    reader = LogReader(log)
    run = reader.run()
    estimator = make_estimator(run.header, satellites)
    for _, body in reader.select(["epoch"]):
        try:
            epoch = read_epoch(body, run)
        except Dropped as drop:
            raise RingnavError(f"{log}: epoch {body['sequence']} is unusable ({drop})") from None
        for message in estimator.step(epoch).messages:
            yield epoch.time_ns, Model(message.ephemeris, replace(message.status, constellation_m=()), False)
