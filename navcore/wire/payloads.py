"""Converts between our types and the maps that carry them on the wire and in the log.

The `read_*` functions take bodies that `navcore.wire.envelope.unpack` has passed, and check what it cannot:
whether they make sense in this run.
"""

import math
from dataclasses import asdict, dataclass, fields
from operator import attrgetter, itemgetter
from typing import Any

from navcore import gst
from navcore.earth.table import EarthTable
from navcore.errors import RingnavError
from navcore.measurement.header import Notice, RunHeader, Settings, Station
from navcore.measurement.network import Network
from navcore.message.ephemeris import CLOCK_TERMS, PARAMETERS, Ephemeris
from navcore.message.service import ServiceData
from navcore.message.status import Event, Status
from navcore.wire.envelope import Body, Dropped

EPHEMERIS_KEYS = ("satellite", "toe_ns", "transmit_ns", "iodnav", "sisa_m", "health")
_ORBIT_KEYS = (*EPHEMERIS_KEYS, *PARAMETERS)
_orbit_values = attrgetter(*_ORBIT_KEYS)
_ephemeris_items, _parameter_items = itemgetter(*EPHEMERIS_KEYS), itemgetter(*PARAMETERS)
_CLOCK_STATUS_KEYS = ("sigma_clock_m", "sigma_time_m")
_STATUS_KEYS = tuple(
    f.name for f in fields(Status) if f.name not in ("constellation_m", "alert", *_CLOCK_STATUS_KEYS)
)
_FIRST_SETTINGS = (
    "method",
    "backend",
    "range_model",
    "biases",
    "message_interval_s",
    "window_s",
    "initial_sigma_m",
)

OPEN_ENDED = 2**27
"""The `epoch_count` of a run whose end is not known in advance: 127 years, whose times still fit 64 bits."""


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

    @property
    def open_ended(self) -> bool:
        """Then a `head` tells of the end, and our own processes take one step more, to close the run."""
        return self.header.epoch_count == OPEN_ENDED

    def time_ns(self, sequence: int) -> int:
        return self.header.start_ns + sequence * self.header.interval_ns

    def serves(self, ephemeris: Ephemeris) -> bool:
        return (ephemeris.transmit_ns or 0) >= self.time_ns(self.lead_in)

    def messages_due(self, sequence: int) -> bool:
        return self.time_ns(sequence) % (self.header.settings.message_interval_s * gst.SECOND) == 0


def record_body(record: Any) -> Body:
    """An `Event`, a `Bias` or another flat dataclass. A field that has a default is left out at that."""
    values = ((field, getattr(record, field.name)) for field in fields(record))
    return {field.name: value for field, value in values if value != field.default}


def read_event(body: Body) -> Event:
    return Event(**_known(body, Event))


def ephemeris_body(ephemeris: Ephemeris) -> Body:
    body = dict(zip(_ORBIT_KEYS, _orbit_values(ephemeris), strict=True))
    if ephemeris.has_clock or ephemeris.bgd_e5a_s or ephemeris.bgd_e5b_s:
        body["toc_ns"] = ephemeris.toe_ns if ephemeris.toc_ns is None else ephemeris.toc_ns
        body |= {key: getattr(ephemeris, key) for key in CLOCK_TERMS}
    return body


def read_ephemeris(body: Body) -> Ephemeris:
    values: dict[str, Any] = {key: float(body[key]) for key in CLOCK_TERMS if body.get(key)}
    if body.get("toc_ns") not in (None, body["toe_ns"]):
        values["toc_ns"] = body["toc_ns"]
    satellite, toe_ns, *rest = _ephemeris_items(body)
    in_order: list[Any] = [satellite, toe_ns, *map(float, _parameter_items(body)), *rest]
    return Ephemeris(*in_order, **values)


def status_body(status: Status) -> Body:
    """A statistic that has no finite value travels as nil."""
    body = {key: getattr(status, key) for key in _STATUS_KEYS}
    if status.sigma_clock_m is not None:
        body |= {key: getattr(status, key) for key in _CLOCK_STATUS_KEYS}
    if status.alert:
        body["alert"] = True
    return {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in body.items()}


def read_status(body: Body) -> Status:
    """The constellation is left empty: it travels once for each replica, not with each message."""
    values: dict[str, Any] = {key: math.nan if body[key] is None else body[key] for key in _STATUS_KEYS}
    values |= {key: body.get(key) for key in _CLOCK_STATUS_KEYS}
    return Status(
        **values | {"since_ground_s": body["since_ground_s"]},
        constellation_m=(),
        alert=bool(body.get("alert")),
    )


def run_body(run: Run) -> Body:
    """What a run does not use is left out, so a header of version 1 keeps its digest in a feed's state."""
    header, usual = run.header, asdict(Settings())
    settings = {k: v for k, v in asdict(header.settings).items() if k in _FIRST_SETTINGS or v != usual[k]}
    uploaded = {
        "antenna_m": [list(map(float, offset)) for offset in header.antenna_m],
        "service": header.service and asdict(header.service),
        "earth": header.earth and header.earth.body(),
        "notices": [record_body(notice) for notice in header.notices],
        "network": header.network and asdict(header.network),
    }
    return {
        "run": run.id,
        "start_ns": int(header.start_ns),
        "interval_ns": int(header.interval_ns),
        "epoch_count": int(header.epoch_count),
        "initial": [ephemeris_body(ephemeris) for ephemeris in header.initial],
        "stations": [
            record_body(s) | {"position_m": list(map(float, s.position_m))} for s in header.stations
        ],
        "settings": settings,
        "external": list(run.external),
        "speed": run.speed,
        "lead_in": run.lead_in,
        "epochs_port": run.epochs_port,
        "ack_every": run.ack_every,
        **{key: value for key, value in uploaded.items() if value},
    }


def _known(body: Body, record: Any) -> Body:
    return {field.name: body[field.name] for field in fields(record) if body.get(field.name) is not None}


def read_run(body: Body) -> Run:
    try:
        # Absent is the default, and nil is "never".
        never: Body = {"unmonitored_s": None} if body["settings"].get("unmonitored_s", 0) is None else {}
        settings = Settings(**_known(body["settings"], Settings), **never)
        earth = EarthTable.from_body(body["earth"]) if body.get("earth") else None
        network = Network(**_known(body["network"], Network)) if body.get("network") else None
    except (RingnavError, ValueError, TypeError, KeyError, OverflowError) as error:
        raise Dropped("malformed", str(error)) from None
    header = RunHeader(
        body["start_ns"],
        body["interval_ns"],
        body["epoch_count"],
        tuple(map(read_ephemeris, body["initial"])),
        tuple(
            Station(s["name"], tuple(s["position_m"]), bool(s.get("laser")), s.get("sigma_m") or 0.0)
            for s in body["stations"]
        ),
        settings,
        tuple(map(tuple, body.get("antenna_m") or ())),
        ServiceData(**_known(body["service"], ServiceData)) if body.get("service") else None,
        earth,
        tuple(Notice(**_known(notice, Notice)) for notice in body.get("notices") or ()),
        network,
    )
    if any(station.sigma_m < 0 for station in header.stations):
        raise Dropped("malformed", "stations.sigma_m")
    if any(n.satellite not in header.satellites or n.end_ns < n.start_ns for n in header.notices):
        raise Dropped("malformed", "notices")
    if len(header.antenna_m) not in (0, len(header.initial)):
        raise Dropped("malformed", "antenna_m")
    if not header.initial or len(set(header.ends)) < len(header.ends):
        raise Dropped("malformed", "satellites and stations need names of their own")
    working = {key: body[key] for key in ("speed", "lead_in", "epochs_port", "ack_every")}
    return Run(body["run"], header, tuple(body["external"]), **working)
