"""Switching stations off and on in a run that is going."""

from collections.abc import Sequence
from typing import NamedTuple

import zmq

from navcore.errors import RingnavError
from navcore.wire.address import Address
from navcore.wire.keys import FEED, Security
from navcore.wire.transport import Deadline, Line, Sockets, send, wait


class Switched(NamedTuple):
    time_ns: int  # of the first epoch that it holds for
    stations_off: list[str]


def command_outage(
    feed: Address,
    name: str,
    security: Security,
    action: str,
    stations: Sequence[str] = (),
    run_id: str | None = None,
    timeout_s: float = 10.0,
) -> Switched:
    """ "start" or "stop" an outage of `stations`, or of all of them. `name` is that of our key."""
    deadline = Deadline(timeout_s)
    with Sockets(name, security) as sockets:
        line = Line(sockets, zmq.DEALER, feed, FEED)
        while wait([line.socket, line.monitor], deadline.left_s) and not deadline.passed:
            if line.reconnected():
                send(line.socket, "outage", {"run": run_id, "action": action, "stations": list(stations)})
            for kind, body in sockets.receive(line.socket, ("switched", "refused")):
                if kind == "refused":
                    raise RingnavError(f"the feed at {feed.url()} says: {body['text']}")
                return Switched(body["time_ns"], body["stations_off"])
    raise RingnavError(f"no feed answers at {feed.url()}: it is not running, or it cannot be reached")
