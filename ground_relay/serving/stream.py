"""The ephemeris stream. ZeroMQ drops what a stalled subscriber cannot take, so it delays nobody."""

import socket

import zmq

from ground_relay.collecting.state import RelayState
from navcore.message.ephemeris import Ephemeris
from navcore.message.fnav import encode_pages
from navcore.message.packing import has_svid
from navcore.wire.envelope import Body
from navcore.wire.transport import Sockets, send, subscriptions

BACKLOG_MESSAGES = 5000  # for each subscriber: 17 h of the ephemerides of 24 satellites
_LONGEST_TOPIC = 256
_LATEST = b"latest."


class Stream:
    def __init__(self, sockets: Sockets, listener: socket.socket, state: RelayState) -> None:
        self._sockets, self._state = sockets, state
        self._latest: dict[str, tuple[Ephemeris, Body]] = {}
        self._asked: set[bytes] = set()
        self._wanted: dict[str, bool] = {}
        self.socket = sockets.serve(zmq.XPUB, listener, xpub_verbose=1, sndhwm=BACKLOG_MESSAGES)
        self._monitor = self.socket.get_monitor_socket()
        self.sources = [self.socket, self._monitor]

    def publish_ephemeris(self, ephemeris: Ephemeris, body: Body) -> None:
        """`body` is the same message, as the log has it."""
        self._latest[ephemeris.satellite] = ephemeris, body
        if self._is_wanted(topic := f"ephemeris.{ephemeris.satellite}"):
            send(self.socket, topic, self._with_pages(ephemeris, body))

    def publish(self, topic: str, body: Body) -> None:
        if topic == "status":
            topic = f"status.{body['satellite']}"
        if topic in ("event", "end") or (topic.startswith("status.") and self._is_wanted(topic)):
            send(self.socket, topic, body)

    def greet(self) -> None:
        """Answer each subscription to `latest.<token>` on that topic, which no other subscriber has."""
        run = self._state.run
        self._sockets.door_events(self._monitor)
        for topic, asked in subscriptions(self.socket):
            if not topic.startswith(_LATEST):
                (self._asked.add if asked else self._asked.discard)(topic[:_LONGEST_TOPIC])
                self._wanted.clear()
            elif asked and topic.isascii() and len(topic) <= _LONGEST_TOPIC:
                body = {
                    "run": run and run.id,
                    "satellites": run.header.satellites if run else [],
                    "messages": [self._with_pages(*self._latest[name]) for name in sorted(self._latest)],
                }
                send(self.socket, topic.decode(), body)

    def _is_wanted(self, topic: str) -> bool:
        """Encoding messages that nobody has subscribed to would take much of the relay's time."""
        if topic not in self._wanted:
            self._wanted[topic] = topic.encode().startswith(tuple(self._asked))
        return self._wanted[topic]

    def _with_pages(self, ephemeris: Ephemeris, body: Body) -> Body:
        run = self._state.run
        assert run
        pages = encode_pages(ephemeris, run.header.service) if has_svid(ephemeris.satellite) else None
        return {"run": run.id, "ephemeris": body, "pages": pages}
