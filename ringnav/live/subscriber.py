"""`subscribe`: the ephemeris stream of a run that is going."""

import logging
import os
import secrets
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import zmq

from navcore.errors import RingnavError
from navcore.message.ephemeris import Ephemeris
from navcore.message.fnav import encode_pages
from navcore.message.packing import has_svid
from navcore.wire import payloads
from navcore.wire.address import Address
from navcore.wire.envelope import Body
from navcore.wire.keys import OPERATOR, RELAY, Security
from navcore.wire.runlog import LogReader
from navcore.wire.transport import Deadline, Line, Sockets, soonest, wait
from ringnav.arguments import checked
from ringnav.live.network import find_run, is_address, satellite_names, security_from
from ringnav.results import run_folder
from ringnav.results.endpoints import read_endpoints

Source = str | os.PathLike[str] | None
_BACKLOG_MESSAGES = 20_000
_LOOK_AGAIN_S = 0.1


class Broadcast(NamedTuple):
    ephemeris: Ephemeris
    pages: Sequence[bytes] | None


@checked
def subscribe(
    source: Source = None,
    satellites: str | Iterable[str] | None = None,
    *,
    timeout_s: float | None = 30.0,
    keys: str | os.PathLike[str] | None = None,
    name: str = OPERATOR,
    insecure: bool = False,
) -> Iterator[Ephemeris]:
    """The latest ephemeris of each satellite at once, then each new one, until the run ends.

    `source` is a run folder or the stream's address; by default, the one run that is going here or under
    runs/. `timeout_s` is how long to wait for the run to begin and its relay to answer. Where the relay
    has keys, `keys` is the folder that holds its public key and the secret key called `name`.
    """
    security = security_from(None if keys is None else Path(keys), insecure)
    return (message.ephemeris for message in follow(source, satellites, timeout_s, name, security))


def follow(
    source: Source,
    satellites: str | Iterable[str] | None,
    timeout_s: float | None,
    name: str,
    security: Security,
) -> Iterator[Broadcast]:
    named = [satellites] if isinstance(satellites, str) else satellites or ()
    wanted = set(satellite_names(named))
    source = find_run() if source is None else source
    if is_address(source):
        return _broadcasts(Address.parse(str(source)), wanted, name, security, Deadline(timeout_s))
    return _follow_folder(Path(source), wanted, name, security, Deadline(timeout_s))


def _follow_folder(
    folder: Path, wanted: set[str], name: str, security: Security, deadline: Deadline
) -> Iterator[Broadcast]:
    if folder.is_file():
        raise RingnavError(f"{folder} is a file: name a run's folder or the address of its stream")
    heard = False
    # A run may have been started a moment ago, and a file's coming cannot be slept on portably.
    while not (endpoints := read_endpoints(folder)) and not (folder / run_folder.LOG).exists():
        if deadline.passed:
            raise RingnavError(f"no run is going in {folder}")
        time.sleep(_LOOK_AGAIN_S)
    if endpoints:
        for message in _broadcasts(endpoints["stream"], wanted, name, security, deadline, folder):
            heard = True
            yield message
    if not heard:
        logging.getLogger(__name__).warning("the run in %s is over: these were its last messages", folder)
        reader = LogReader(folder / run_folder.LOG)
        header = reader.run().header
        _check_names(wanted, header.satellites)
        latest: dict[str, Body] = {}
        for logged in (body["ephemeris"] for _, body in reader.select(["ephemeris"])):
            # An alert may stand in the log before the message that it ended.
            if logged["transmit_ns"] >= latest.get(logged["satellite"], logged)["transmit_ns"]:
                latest[logged["satellite"]] = logged
        for satellite in sorted(latest.keys() & (wanted or latest)):
            ephemeris = payloads.read_ephemeris(latest[satellite])
            yield Broadcast(
                ephemeris, encode_pages(ephemeris, header.service) if has_svid(satellite) else None
            )


def _check_names(wanted: set[str], satellites: Iterable[str]) -> None:
    if unknown := sorted(wanted.difference(satellites)):
        raise RingnavError(f"the run has no satellite {unknown[0]!r}; it has {' '.join(satellites)}")


def _broadcasts(
    address: Address,
    wanted: set[str],
    name: str,
    security: Security,
    deadline: Deadline,
    folder: Path | None = None,
) -> Iterator[Broadcast]:
    """The stream at `address`, across restarts of its relay. It ends too when the run in `folder` is gone."""
    with Sockets(name, security) as sockets:
        line = Line(sockets, zmq.SUB, address, RELAY, rcvhwm=_BACKLOG_MESSAGES)
        # `latest` comes last here, and in the sorted order in which ZeroMQ subscribes again on reconnecting.
        # So nothing falls between its answer and the live messages.
        topics = [f"ephemeris.{satellite}" for satellite in wanted] or ["ephemeris."]
        for topic in (*topics, "end", f"latest.{secrets.token_hex(8)}"):
            line.socket.subscribe(topic)
        newest: dict[tuple[str, str], int] = {}
        while True:
            look_again_s = 5 * _LOOK_AGAIN_S if folder and not line.connected else None
            ready = wait([line.socket, line.monitor], soonest(deadline.left_s, look_again_s))
            line.reconnected()
            for kind, body in sockets.receive(line.socket, ("ephemeris", "latest", "end")):
                deadline = Deadline()
                if kind == "end":
                    return
                if kind == "latest" and body["satellites"]:
                    _check_names(wanted, body["satellites"])
                yield from _new(body["messages"] if kind == "latest" else [body], wanted, newest)
            if folder and not (ready or line.connected or read_endpoints(folder)):
                return
            if deadline.passed:
                raise RingnavError(
                    f"no stream answers at {address.url()}: no relay is running, or it cannot be reached"
                )


def _new(messages: list[Body], wanted: set[str], newest: dict[tuple[str, str], int]) -> Iterator[Broadcast]:
    for message in messages:
        ephemeris = payloads.read_ephemeris(message["ephemeris"])
        key, sent_ns = (message["run"], ephemeris.satellite), ephemeris.transmit_ns or ephemeris.toe_ns
        if (not wanted or ephemeris.satellite in wanted) and sent_ns > newest.get(key, -1):
            newest[key] = sent_ns
            yield Broadcast(ephemeris, message.get("pages"))
