"""The ephemeris stream. ZeroMQ drops what a stalled subscriber cannot take, so it delays nobody."""

import socket

import zmq

from ground_relay.collecting.state import RelayState
from navcore.message.ephemeris import Ephemeris
from navcore.message.fnav import encode_pages
from navcore.message.packing import has_svid
from navcore.wire import payloads
from navcore.wire.envelope import Body
from navcore.wire.transport import Sockets, send, subscriptions

BACKLOG_MESSAGES = 5000  # for each subscriber: 17 h of the ephemerides of 24 satellites
_LATEST = b"latest."


class Stream:
    def __init__(self, sockets: Sockets, listener: socket.socket, state: RelayState) -> None:
        self._state = state
        self._latest: dict[str, Body] = {}
        self.socket = sockets.serve(zmq.XPUB, listener, xpub_verbose=1, sndhwm=BACKLOG_MESSAGES)

    def publish_ephemeris(self, run_id: str, ephemeris: Ephemeris) -> None:
        pages = encode_pages(ephemeris) if has_svid(ephemeris.satellite) else None
        body = {"run": run_id, "ephemeris": payloads.ephemeris_body(ephemeris), "pages": pages}
        self._latest[ephemeris.satellite] = body
        send(self.socket, f"ephemeris.{ephemeris.satellite}", body)

    def publish(self, topic: str, body: Body) -> None:
        if topic == "status":
            send(self.socket, f"status.{body['satellite']}", body)
        elif topic in ("event", "end"):
            send(self.socket, topic, body)

    def greet(self) -> None:
        """Answer each subscription to `latest.<token>` on that topic, which no other subscriber has."""
        run = self._state.run
        for topic in subscriptions(self.socket):
            if topic.startswith(_LATEST) and topic.isascii() and len(topic) <= 256:
                body = {
                    "run": run and run.id,
                    "satellites": run.header.satellites if run else [],
                    "messages": [self._latest[satellite] for satellite in sorted(self._latest)],
                }
                send(self.socket, topic.decode(), body)
