"""ZeroMQ sockets, which send nothing unencrypted beyond loopback unless the user allows it."""

import logging
import socket
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

import zmq
from zmq.utils.monitor import recv_monitor_message

from navcore.errors import RingnavError
from navcore.wire import envelope
from navcore.wire.address import Address
from navcore.wire.envelope import Body, Dropped
from navcore.wire.keys import Doorkeeper, Security

_BATCH = 256  # messages taken from one socket before the others get their turn
_LINGER_MS = 1000
_UNANSWERED_MS = 15_000  # after which TCP gives a connection up
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3}
_MORE_TO_COME = int(zmq.DONTWAIT | zmq.SNDMORE)
_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_MOST_HANG_UPS = 3  # in a row, during the handshake
_TELL_REFUSALS_EVERY_S = 60.0
_GREETING_START, _GREETING_BYTES = b"\xff" + bytes(8) + b"\x7f\x03\x00", 64  # up to the mechanism's name


def check_exposure(address: Address, security: Security) -> None:
    if not (security.folder or security.insecure or address.leads_to_loopback()):
        raise RingnavError(
            f"{address.url()} is beyond loopback: give --keys (see `ringnav keys`), or --insecure"
        )


def listen(address: Address) -> socket.socket:
    """A listening socket. Whoever holds it keeps the port while the process that serves it restarts."""
    listener = socket.socket(socket.AF_INET6 if address.needs_ipv6() else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen(1024)
    except (OSError, OverflowError) as error:
        listener.close()
        cause = getattr(error, "strerror", None) or "there is no such port"
        raise RingnavError(f"cannot listen on {address.url()}: {cause}") from None
    listener.setblocking(False)
    return listener


def keep_alive(connection: socket.socket) -> None:
    """Have the kernel find a dead peer of a plain socket, as it does for ZeroMQ's."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEPALIVE.items():
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)


class Request(NamedTuple):
    """A message that reached a ROUTER."""

    peer: bytes
    key_name: str | None  # None where the socket has no keys
    connection: int  # the descriptor that `connection_events` names when the peer goes
    kind: str
    body: Body
    drop: Dropped | None = None  # then `body` is unchecked


class Sockets:
    """One process's ZeroMQ context. A context does not survive a fork, so each process makes its own."""

    def __init__(self, name: str, security: Security) -> None:
        self.name, self.security = name, security
        self.dropped: Counter[str] = Counter()
        self._context = zmq.Context()
        self._open: list[zmq.Socket] = []
        self._doorkeeper: Doorkeeper | None = None
        self._doors: dict[zmq.Socket, tuple[Address, Deadline]] = {}  # each server's monitor

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for opened in self._open:
            opened.close()
        if self._doorkeeper:
            self._doorkeeper.stop()
        self._context.term()

    def _socket(self, kind: int, address: Address, options: dict[str, int]) -> zmq.Socket:
        check_exposure(address, self.security)
        made = self._context.socket(kind)
        self._open.append(made)
        made.ipv6 = address.needs_ipv6()
        # Past this ZeroMQ hangs up. Below it `wire.unpack` refuses, and the message can be counted.
        made.maxmsgsize = 4 * envelope.MOST_BYTES
        # The kernel finds a dead peer or a partition, so an idle process need not wake for heartbeats.
        made.tcp_keepalive = 1
        made.tcp_keepalive_idle, made.tcp_keepalive_intvl, made.tcp_keepalive_cnt = _KEEPALIVE.values()
        if kind != zmq.XPUB:  # Linux would hang up on a subscriber that is alive and merely does not read
            made.tcp_maxrt = _UNANSWERED_MS
        if self.security.folder:
            made.curve_secretkey = self.security.key(self.name, secret=True)
        for option, value in options.items():
            setattr(made, option, value)
        return made

    def serve(self, kind: int, listener: socket.socket, watch: int = 0, **options: int) -> zmq.Socket:
        """A socket on `listener`. Poll its `get_monitor_socket`, and pass that to `door_events`."""
        address = Address(*listener.getsockname()[:2])
        server = self._socket(kind, address, {"linger": _LINGER_MS, **options})
        if self.security.folder:
            if self._doorkeeper is None:
                self._doorkeeper = Doorkeeper(self._context, self.security)
                self._doorkeeper.start()
            server.curve_server = True
        self._doors[self.monitor(server, watch | _REFUSED)] = address, Deadline(0)
        server.use_fd = listener.dup().detach()
        server.bind(address.url())
        return server

    def door_events(self, monitor: zmq.Socket) -> list[tuple[int, int]]:
        """The events that a server was to `watch`. Refused handshakes are reported on standard error."""
        events, (address, quiet) = list(connection_events(monitor)), self._doors[monitor]
        if quiet.passed and (refusals := [event for event, _ in events if event & _REFUSED]):
            if not self.security.folder:
                cause = "the peer uses keys or is no ZeroMQ socket, and we have no --keys"
            elif refusals[0] == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                cause = f"the peer's key was not in {self.security.folder} when we started"
            else:
                cause = f"the peer uses no keys, or its {self.name}.key is not that in {self.security.folder}"
            text = "the %s has refused a handshake at %s: %s"
            logging.getLogger(__name__).warning(text, self.name, address.url(), cause)
            self._doors[monitor] = address, Deadline(_TELL_REFUSALS_EVERY_S)
        return [(event, value) for event, value in events if not event & _REFUSED]

    def client(self, kind: int, address: Address, server: str, **options: int) -> zmq.Socket:
        """A socket for `address`, not yet connected, that will talk only to the holder of `server`'s key."""
        defaults = {"linger": 0, "reconnect_ivl_max": 1000, "connect_timeout": 3000}
        client = self._socket(kind, address, defaults | options)
        if self.security.folder:
            client.curve_publickey = zmq.curve_public(self.security.key(self.name, secret=True))
            client.curve_serverkey = self.security.key(server)
        return client

    def monitor(self, watched: zmq.Socket, events: int) -> zmq.Socket:
        self._open.append(watched.get_monitor_socket(events))
        return self._open[-1]

    def receive(self, source: zmq.Socket, kinds: Sequence[str]) -> Iterator[tuple[str, Body]]:
        """The good messages that wait at `source`. The others are counted."""
        for _ in range(_BATCH):
            try:
                yield envelope.unpack(source.recv_multipart(zmq.DONTWAIT), kinds)
            except zmq.Again:
                return
            except Dropped as drop:
                self.dropped[drop.reason] += 1

    def requests(self, router: zmq.Socket, kinds: Sequence[str], bad: bool = False) -> Iterator[Request]:
        """Like `receive`, for a ROUTER. With `bad`, those that were dropped come too, with their `drop`."""
        for _ in range(_BATCH):
            try:
                peer, *frames = router.recv_multipart(zmq.DONTWAIT, copy=False)
            except zmq.Again:
                return
            try:
                (kind, body), fault = envelope.unpack([frame.bytes for frame in frames], kinds), None
            except Dropped as drop:
                self.dropped[drop.reason] += 1
                if not bad:
                    continue
                kind, body, fault = frames[0].bytes[:32].decode("ascii", "replace"), drop.body, drop
            key_name = str(frames[0].get("User-Id")) if self.security.folder else None
            yield Request(peer.bytes, key_name, int(frames[0].get(zmq.SRCFD)), kind, body, fault)


def send(target: zmq.Socket, topic: str, body: Body, peer: bytes | None = None) -> None:
    """Send without ever blocking. What a full queue loses is asked for again, or sent again."""
    frames = envelope.pack(topic, body)
    send_frames(target, frames if peer is None else [peer, *frames])


def send_frames(target: zmq.Socket, frames: Sequence[bytes]) -> None:
    """Quicker than `send_multipart`. ZeroMQ takes all frames if it takes the first."""
    with suppress(zmq.Again):
        for frame in frames[:-1]:
            target.send(frame, _MORE_TO_COME)
        target.send(frames[-1], zmq.DONTWAIT)


def subscriptions(xpub: zmq.Socket) -> Iterator[tuple[bytes, bool]]:
    """Topics that were just asked for, with True, and those that nobody wants any more, with False."""
    for _ in range(_BATCH):
        if not xpub.poll(0):
            return
        if (notice := xpub.recv()).startswith((b"\x00", b"\x01")):
            yield notice[1:], notice[0] == 1


def connection_events(monitor: zmq.Socket) -> Iterator[tuple[int, int]]:
    """Each waiting event of a monitor, with its value."""
    while monitor.poll(0):
        event = recv_monitor_message(monitor)
        yield event["event"], event["value"]


class Line:
    """A socket to a server. It reports each reconnection, since messages in transit are then lost."""

    def __init__(self, sockets: Sockets, kind: int, address: Address, server: str, **options: int) -> None:
        self._sockets, self._address, self._server = sockets, address, server
        self.socket = sockets.client(kind, address, server, **options)
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        self.monitor = sockets.monitor(self.socket, events | _REFUSED)
        self.connected = False
        self._hang_ups = 0
        self.socket.connect(address.url())

    def reconnected(self) -> bool:
        """Raises RingnavError if the server refuses us."""
        anew = False
        for event, _ in connection_events(self.monitor):
            if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                self._greet()  # ZeroMQ may have hung up before the server could see why, and does not retry
            if event & _REFUSED:
                raise self._refusal(event)
            self.connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self._hang_ups = 0 if self.connected else self._hang_ups + (event != zmq.EVENT_DISCONNECTED)
            anew |= self.connected
        # A server that cannot read our greeting just hangs up. So does a tunnel whose far end is not up yet.
        if self._hang_ups >= _MOST_HANG_UPS:
            self._hang_ups = 0
            if self._greet():
                raise self._refusal(zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL)
        return anew

    def _greet(self) -> bool:
        """Let the server read a whole ZMTP 3 greeting of ours. True if it answers as ZeroMQ does."""
        mechanism = b"CURVE" if self._sockets.security.folder else b"NULL"
        answer = b""
        with suppress(OSError), socket.create_connection(self._address, timeout=1) as connection:
            answer = connection.recv(1)
            connection.sendall((_GREETING_START + mechanism).ljust(_GREETING_BYTES, b"\0"))
            connection.shutdown(socket.SHUT_WR)
            with connection.makefile("rb") as rest:
                rest.read(2 * _GREETING_BYTES)  # until it hangs up
        return answer == _GREETING_START[:1]

    def _refusal(self, event: int) -> RingnavError:
        server, folder = f"the {self._server} at {self._address.url()}", self._sockets.security.folder
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return RingnavError(f"{server} refuses the key {self._sockets.name!r} in the handshake")
        cause = "it uses keys, so give --keys"
        if folder:
            cause = f"it uses no keys, or {folder / self._server}.key is not its key"
        return RingnavError(f"{server} has refused the handshake: {cause}, or that is another service's port")


def wait(sources: Sequence[zmq.Socket | int], timeout_s: float | None) -> set[Any]:
    """Sleep until one of `sources` has a message, and return those that have."""
    timeout_ms = -1 if timeout_s is None else min(max(0, int(timeout_s * 1000 + 0.999)), 3_600_000)
    return {source for source, _ in zmq.zmq_poll([(source, zmq.POLLIN) for source in sources], timeout_ms)}


def soonest(*timeouts_s: float | None) -> float | None:
    return min((timeout_s for timeout_s in timeouts_s if timeout_s is not None), default=None)


class Deadline:
    """A moment on the monotonic clock, or never."""

    def __init__(self, after_s: float | None = None) -> None:
        self._at = None if after_s is None else time.monotonic() + after_s

    @property
    def left_s(self) -> float | None:
        return None if self._at is None else max(0.0, self._at - time.monotonic())

    @property
    def passed(self) -> bool:
        return self.left_s == 0
