"""Switching stations off and on, and cutting satellites off and joining them, in a run that is going."""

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
    cut_off: Sequence[Sequence[str]] = ()  # groups of satellites


def command_outage(
    feed: Address,
    name: str,
    security: Security,
    action: str,
    stations: Sequence[str] = (),
    run_id: str | None = None,
    timeout_s: float = 10.0,
    satellites: Sequence[str] = (),
) -> Switched:
    """ "start" or "stop" an outage of `stations`, or of all of them. `name` is that of our key.

    With `satellites` it is their cut from all others and from the ground that starts or stops.
    """
    deadline = Deadline(timeout_s)
    command = {"run": run_id, "action": action, "stations": list(stations)}
    if satellites:  # an earlier feed then refuses the stations, where it would have switched them all off
        command |= {"satellites": list(satellites), "stations": list(satellites)}
    with Sockets(name, security) as sockets:
        line = Line(sockets, zmq.DEALER, feed, FEED)
        while wait([line.socket, line.monitor], deadline.left_s) and not deadline.passed:
            if line.reconnected():
                send(line.socket, "outage", command)
            for kind, body in sockets.receive(line.socket, ("switched", "refused")):
                if kind == "refused":
                    raise RingnavError(f"the feed at {feed.url()} says: {body['text']}")
                return Switched(body["time_ns"], body["stations_off"], body.get("cut_off") or ())
    raise RingnavError(f"no feed answers at {feed.url()}: it is not running, or it cannot be reached")
