"""Between our types and the maps that carry them on the wire and in the log.

The `read_*` functions take bodies that `navcore.wire.envelope.unpack` has passed, and check what it cannot:
whether they make sense in this run.
"""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

from navcore import gst
from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader, Settings, Station
from navcore.message.ephemeris import PARAMETERS, Ephemeris
from navcore.message.status import Event, Status
from navcore.wire.envelope import Body, Dropped

_EPHEMERIS_KEYS = ("satellite", "toe_ns", "transmit_ns", "iodnav", "sisa_m", "health")
_STATUS_KEYS = tuple(field.name for field in fields(Status) if field.name != "constellation_m")


class RunOver(RingnavError):
    """A process was started on the files of a run that has ended."""


@dataclass(frozen=True, slots=True)
class Run:
    """One run of a feed: the header that estimators get, and how the processes are to work together."""

    id: str
    header: RunHeader
    external: tuple[str, ...] = ()  # satellites that somebody's own device speaks for
    speed: float | None = None  # times real time; None is as fast as the slowest follower
    lead_in: int = 0  # epochs that only bring the estimators up to a replay's span: unpaced, and not served
    epochs_port: int = 0
    ack_every: int = 1  # a follower may leave this many epochs between its acknowledgements

    def time_ns(self, sequence: int) -> int:
        return self.header.start_ns + sequence * self.header.interval_ns

    def messages_due(self, sequence: int) -> bool:
        return self.time_ns(sequence) % (self.header.settings.message_interval_s * gst.SECOND) == 0


def record_body(record: Any) -> Body:
    """An `Event`, a `Bias` or another flat dataclass."""
    return {field.name: getattr(record, field.name) for field in fields(record)}


def read_event(body: Body) -> Event:
    return Event(body["time_ns"], body["kind"], body["subject"], body["text"])


def ephemeris_body(ephemeris: Ephemeris) -> Body:
    return {key: getattr(ephemeris, key) for key in (*_EPHEMERIS_KEYS, *PARAMETERS)}


def read_ephemeris(body: Body) -> Ephemeris:
    values: dict[str, Any] = {key: float(body[key]) for key in PARAMETERS}
    return Ephemeris(**{key: body[key] for key in _EPHEMERIS_KEYS}, **values)


def status_body(status: Status) -> Body:
    """A statistic that has no finite value travels as nil."""
    body = {key: getattr(status, key) for key in _STATUS_KEYS}
    return {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in body.items()}


def read_status(body: Body) -> Status:
    """The constellation is left empty: it travels once for each replica, not with each message."""
    values: dict[str, Any] = {key: math.nan if body[key] is None else body[key] for key in _STATUS_KEYS}
    return Status(**values | {"since_ground_s": body["since_ground_s"]}, constellation_m=())


def run_body(run: Run) -> Body:
    header = run.header
    return {
        "run": run.id,
        "start_ns": int(header.start_ns),
        "interval_ns": int(header.interval_ns),
        "epoch_count": int(header.epoch_count),
        "initial": [ephemeris_body(ephemeris) for ephemeris in header.initial],
        "stations": [{"name": s.name, "position_m": list(map(float, s.position_m))} for s in header.stations],
        "settings": asdict(header.settings),
        "external": list(run.external),
        "speed": run.speed,
        "lead_in": run.lead_in,
        "epochs_port": run.epochs_port,
        "ack_every": run.ack_every,
    }


def read_run(body: Body) -> Run:
    try:
        settings = Settings(**{field.name: body["settings"][field.name] for field in fields(Settings)})
    except RingnavError as error:
        raise Dropped("malformed", str(error)) from None
    header = RunHeader(
        body["start_ns"],
        body["interval_ns"],
        body["epoch_count"],
        tuple(map(read_ephemeris, body["initial"])),
        tuple(Station(station["name"], tuple(station["position_m"])) for station in body["stations"]),
        settings,
    )
    if not header.initial or len(set(header.ends)) < len(header.ends):
        raise Dropped("malformed", "satellites and stations need names of their own")
    working = {key: body[key] for key in ("speed", "lead_in", "epochs_port", "ack_every")}
    return Run(body["run"], header, tuple(body["external"]), **working)
