"""The receiving end of the feed: every epoch once and in order, whatever PUB/SUB loses or repeats."""

import time
from collections.abc import Iterator, Sequence

import zmq

from navcore.errors import RingnavError
from navcore.measurement.epoch import Epoch
from navcore.wire import payloads
from navcore.wire.address import Address
from navcore.wire.envelope import Body, Dropped
from navcore.wire.epochs import read_epoch
from navcore.wire.keys import FEED
from navcore.wire.payloads import Run
from navcore.wire.pieces import Pieces
from navcore.wire.transport import Line, Sockets, send

BACKFILL_EPOCHS = 128
_HELD_EPOCHS = 1024
_RETRY_S = 2.0


class Follower:
    """Call `hear` when one of `sources` is ready or `timeout_s` has passed, then take the `epochs`."""

    def __init__(self, sockets: Sockets, feed: Address, satellites: Sequence[str]) -> None:
        self._sockets, self._feed = sockets, feed
        self._hello = {"node": sockets.name, "satellites": list(satellites), "network": True}
        self._pieces = Pieces()
        self._line = Line(sockets, zmq.DEALER, feed, FEED)
        self._stream: zmq.Socket | None = None
        self._held: dict[int, tuple[Epoch, Body]] = {}
        self._subscribed = False
        self._published = 0  # epochs that the feed is known to have sent
        self._asked_until, self._asked_at = 0, 0.0
        self.sources = [self._line.socket, self._line.monitor]
        self.run: Run | None = None
        self.next = 0
        self.epoch_count: int | None = None  # while the feed has not said
        self.feed_dropped: dict[str, int] = {}

    @property
    def connected(self) -> bool:
        return self._line.connected

    @property
    def finished(self) -> bool:
        return self.epoch_count is not None and self.next >= self.epoch_count

    @property
    def timeout_s(self) -> float | None:
        if self.next in self._held:
            return 0.0
        if self.next >= self._published or not self.connected:
            return None
        return self._asked_at + _RETRY_S - time.monotonic() if self.next < self._asked_until else 0.0

    def seek(self, sequence: int) -> None:
        """Go on from `sequence`, as after loading a checkpoint."""
        self.next, self._asked_until = sequence, 0
        self._held = {k: held for k, held in self._held.items() if k >= sequence}
        self._acknowledge()

    def hear(self, ready: set[zmq.Socket]) -> None:
        if self._line.monitor in ready and self._line.reconnected():
            self._asked_until = 0
            send(self._line.socket, "hello", self._hello)
            self._acknowledge()
        for source in (self._line.socket, self._stream):
            if source is not None and source in ready:
                for kind, body in self._sockets.receive(source, ("header", "head", "epoch", "refused")):
                    try:
                        self._take(kind, body)
                    except Dropped as drop:
                        self._sockets.dropped[drop.reason] += 1
        if self.next not in self._held and (timeout_s := self.timeout_s) is not None and timeout_s <= 0:
            gap_end = min(self._held, default=self._published)
            self._asked_until = min(gap_end, self.next + BACKFILL_EPOCHS)
            self._asked_at = time.monotonic()
            send(self._line.socket, "backfill", {"first": self.next, "count": self._asked_until - self.next})

    def epochs(self) -> Iterator[tuple[Epoch, Body]]:
        """The epochs that are next in order. Each counts as done when the caller comes back for another."""
        while self.run and self.next in self._held:
            yield self._held.pop(self.next)
            self.next += 1
            if self.next % self.run.ack_every == 0 and not self.finished:
                self._acknowledge()

    def leave(self) -> None:
        """Tell the feed that the last epoch is done with, so that it may stop."""
        self._line.socket.linger = 1000 if self.connected else 0
        closed = bool(self.run and self.run.open_ended and self.finished)
        send(self._line.socket, "ack", {"node": self._sockets.name, "next": self.next + closed})

    def _acknowledge(self) -> None:
        # Until `leave`, a follower may still need the feed: to redo epochs after a restart.
        done = self.next - 1 if self.finished and self.run and not self.run.open_ended else self.next
        if self._subscribed:
            send(self._line.socket, "ack", {"node": self._sockets.name, "next": done})

    def _take(self, kind: str, body: Body) -> None:
        if kind == "refused":
            raise RingnavError(f"the feed at {self._feed.url()} says: {body['text']}")
        if kind == "header":
            self._join(payloads.read_run(body))
        elif self.run is None or body["run"] != self.run.id:
            raise Dropped("other-run")
        elif kind == "head":
            self._published = max(self._published, min(body["next"], self.run.header.epoch_count))
            self.feed_dropped, self._subscribed = body["dropped"], True
            if self.run.open_ended and body.get("epoch_count") is not None:
                self.epoch_count = body["epoch_count"]
            self._acknowledge()
        elif self.run.header.network and not body.get("hearing"):
            raise Dropped("malformed", "hearing")
        elif whole := self._pieces.whole(body):
            epoch = read_epoch(whole, self.run)
            self._published = max(self._published, epoch.sequence + 1)
            if epoch.sequence in self._held or epoch.sequence < self.next:
                raise Dropped("duplicate" if epoch.sequence == self._published - 1 else "late")
            if epoch.sequence < self.next + _HELD_EPOCHS:
                self._held[epoch.sequence] = epoch, whole

    def _join(self, run: Run) -> None:
        if self.run is None:
            self.run, self.epoch_count = run, None if run.open_ended else run.header.epoch_count
            address = Address(self._feed.host, run.epochs_port)
            self._stream = self._sockets.client(zmq.SUB, address, FEED)
            self._stream.connect(address.url())
            # The feed answers a subscription with `head`, which shows what was sent before it took effect.
            self._stream.subscribe("")
            self.sources.append(self._stream)
        elif run.id != self.run.id:
            raise RingnavError(f"the feed at {self._feed.url()} has begun another run")
