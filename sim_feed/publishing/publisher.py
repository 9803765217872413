"""The feed process: publishes a source's epochs at a pace, answers backfills, and takes outage commands."""

import hashlib
import logging
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import zmq

from navcore import gst
from navcore.errors import RingnavError
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.wire import envelope, payloads
from navcore.wire.address import Address
from navcore.wire.envelope import Body
from navcore.wire.epochs import epoch_body
from navcore.wire.follower import BACKFILL_EPOCHS
from navcore.wire.keys import FEED, OPERATOR, RELAY, Security
from navcore.wire.payloads import Run
from navcore.wire.pieces import split_epoch
from navcore.wire.transport import Deadline, Request, Sockets, send, send_frames, soonest, subscriptions, wait
from sim_feed.network.routing import Router
from sim_feed.plan.timeline import resolve
from sim_feed.publishing.commands import obey, what_is_left
from sim_feed.publishing.deliveries import Deliveries
from sim_feed.publishing.journal import Journal
from sim_feed.publishing.live.source import LiveRanges
from sim_feed.publishing.roster import PATIENCE_S, Roster

WINDOW = 64
"""How far the feed runs ahead of its slowest follower at `max`. Working through many epochs at a
time keeps each estimator's covariance in the processor's cache."""
_ACK_EVERY = 16
_REMIND_S = 1.0


class Source(Protocol):
    """A simulator, a recording or live ranges. An epoch is the same whenever it is asked for."""

    header: RunHeader

    def epoch(self, sequence: int) -> Epoch: ...


@dataclass(frozen=True, slots=True)
class FeedOptions:
    control: socket.socket
    epochs: socket.socket
    security: Security
    state: Path | None = None  # the folder of the journal; without one, a restart is a new run
    speed: float | None = None
    wait_s: float | None = None  # for every satellite and the relay to join
    external: tuple[str, ...] = ()
    lead_in: int = 0
    probe: Callable[[Body, zmq.Socket], None] | None = None  # sees each epoch before it leaves
    supervised: bool = False  # our own followers are sure to come back, so none is left behind
    router: Router | None = None  # of a data network, unless the source's epochs say who has heard them


def run_feed(source: Source, options: FeedOptions) -> None:
    """Returns when every follower has the last epoch. Live ranges must have begun in `state`."""
    with ExitStack() as stack:
        if isinstance(source, LiveRanges):
            assert options.state
            source.open(options.state)
            stack.callback(source.close)
        sockets = stack.enter_context(Sockets(FEED, options.security))
        publisher = _Publisher(source, options, sockets)
        if publisher.deliveries:
            stack.callback(publisher.deliveries.close)
        publisher.serve()


class _Publisher:
    def __init__(self, source: Source, options: FeedOptions, sockets: Sockets) -> None:
        self._source, self._options, self._sockets = source, options, sockets
        self._live = source if isinstance(source, LiveRanges) else None
        self._journal = self._open_journal()
        # A device's latency means nothing if epochs queue in front of it.
        self._window = 1 if options.external else WINDOW
        self._run = Run(
            self._journal.run,
            source.header,
            options.external,
            options.speed,
            options.lead_in,
            Address.of(options.epochs).port,
            ack_every=1 if options.external or options.speed else _ACK_EVERY,
        )
        wait_s = PATIENCE_S if self._journal.published else options.wait_s
        self._roster = Roster(source.header.satellites, options.external, wait_s, options.supervised)
        self._control = sockets.serve(zmq.ROUTER, options.control)
        self._stream = sockets.serve(zmq.XPUB, options.epochs, xpub_verbose=1)
        self._doors = [self._control.get_monitor_socket(), self._stream.get_monitor_socket()]
        # Over a data network no range is published: each follower is sent its own, on its control line.
        self.deliveries = Deliveries(source.header, self._routed) if source.header.network else None
        self._lines: dict[str, tuple[bytes, list[int]]] = {}  # each node's peer, and its satellites
        self._reminder = Deadline(_REMIND_S)
        self._origin_s: float | None = None  # on the monotonic clock
        if self._journal.origin_unix_s is not None:
            self._origin_s = time.monotonic() + self._journal.origin_unix_s - time.time()

    def _open_journal(self) -> Journal:
        header = payloads.run_body(Run("", self._source.header))
        envelope.check_own("header", header, "the run header")
        folder = self._options.state
        journal = Journal.load(folder) if folder else Journal()
        first = None if self._live else epoch_body("", self._source.epoch(0), [], None)
        identity = envelope.pack("header", header | {"first": first})
        digest = hashlib.sha256(identity[1]).hexdigest()
        if folder:
            journal.check(folder, digest)
        journal.source = digest
        if folder:
            journal.save(folder)
        return journal

    def _save(self) -> None:
        if self._options.state:
            self._journal.save(self._options.state)

    @property
    def _available(self) -> int:
        return self._live.closed if self._live else self._run.header.epoch_count

    @property
    def _input_over(self) -> bool:
        return self._live is None or self._live.ended

    def serve(self) -> None:
        live, sources = self._live, [self._control, self._stream, *self._doors]
        while not self._done():
            idle_s = soonest(self._publish_what_is_due(), live.timeout_s if live else None)
            ready, news = wait([*sources, *(live.descriptors if live else ())], idle_s), self._news()
            if live and not live.ended:
                live.take_in()
                if live.ended:
                    self._roster.note_progress()
            for door in ready.intersection(self._doors):
                self._sockets.door_events(door)
            for request in self._sockets.requests(self._control, ("hello", "ack", "backfill", "outage")):
                try:
                    self._answer(request)
                except RingnavError as error:
                    send(self._control, "refused", {"text": str(error)[:2000]}, request.peer)
            if (self._stream in ready and list(subscriptions(self._stream))) or self._news() != news:
                self._send_head()
        self._journal.over = True
        self._save()

    def _done(self) -> bool:
        count = self._available
        published = self._input_over and self._journal.published >= count
        return published and self._roster.all_done(count, closing=self._run.open_ended)

    def _news(self) -> Body:
        """The fields of a `head`, apart from the count of published epochs."""
        if self._live is None:
            return {"dropped": dict(self._sockets.dropped)}
        dropped = dict(self._sockets.dropped + self._live.left_out)
        return {"dropped": dropped} | ({"epoch_count": self._live.closed} if self._live.ended else {})

    def _publish_what_is_due(self) -> float | None:
        """Returns how long the feed may sleep."""
        run, first, count = self._run, self._journal.published, self._available
        if first >= count:
            end = first
        elif run.speed and self._origin_s is not None:
            # Each epoch is timed from the origin and not from the one before, so the pace cannot drift.
            step_s = run.header.interval_ns / gst.SECOND / run.speed
            if (early_s := self._origin_s + (first - run.lead_in) * step_s - time.monotonic()) > 0:
                return early_s
            end = first + 1
        elif run.speed and first == run.lead_in:
            slowest = self._roster.slowest(first)
            end = first + (slowest is not None and slowest >= first)
            if end > first:
                self._origin_s, self._journal.origin_unix_s = time.monotonic(), time.time()
        else:
            slowest = self._roster.slowest(first - self._window + 1)
            end = (
                first if slowest is None else min(slowest + self._window, run.lead_in if run.speed else count)
            )
        if end <= first:
            # The last epochs may have been lost on the way to the follower that we wait for.
            if self._reminder.passed:
                self._send_head()
            return self._reminder.left_s
        self._publish(first, min(end, first + WINDOW))
        return 0.0

    def _publish(self, first: int, end: int) -> None:
        self._journal.published = end
        self._save()
        for sequence in range(first, end):
            if self.deliveries:
                self._deliver(sequence)
                continue
            body = self._epoch_body(sequence)
            if self._options.probe:
                self._options.probe(body, self._stream)
            frames = envelope.pack("epoch", body | {"sent_unix_ns": time.time_ns()})
            if (
                sequence == 0 or len(frames[1]) > envelope.MOST_BYTES // 2
            ):  # the others differ only in numbers
                envelope.check_own("epoch", body, f"epoch {sequence}")
            send_frames(self._stream, frames)
        self._roster.note_progress()
        self._reminder = Deadline(_REMIND_S)

    def _send_head(self) -> None:
        send(self._stream, "head", {"run": self._run.id, "next": self._journal.published, **self._news()})
        self._reminder = Deadline(_REMIND_S)

    def _deliver(self, sequence: int) -> None:
        if self._options.probe:  # it sends bad messages to all, so it is given no range
            empty = replace(self._source.epoch(sequence).rows(slice(0)), hearing=None)
            self._options.probe(epoch_body(self._run.id, empty, [], None), self._stream)
        for peer, satellites in self._lines.values():
            self._send_epoch(sequence, peer, satellites, time.time_ns())

    def _send_epoch(self, sequence: int, peer: bytes, satellites: Sequence[int], unix_ns: int | None) -> None:
        body = self._epoch_body(sequence, satellites) | {"sent_unix_ns": unix_ns}
        for piece in split_epoch(body) if satellites else [body]:
            send(self._control, "epoch", piece, peer)

    def _routed(self, sequence: int) -> Epoch:
        epoch = what_is_left(self._source.epoch(sequence), self._run.header, self._journal)
        router = self._options.router
        return router.route(epoch, self._journal.cut_off(sequence)) if router else epoch

    def _epoch_body(self, sequence: int, satellites: Sequence[int] = ()) -> Body:
        """With the ranges that `satellites` have just heard, or else with all of the epoch's."""
        if not self.deliveries:
            epoch = self._routed(sequence)
        elif satellites:
            epoch = self.deliveries.for_listeners(sequence, satellites)
        else:
            epoch = self.deliveries.whole(sequence)
        body = epoch_body(self._run.id, epoch, self._journal.stations_off(sequence), None)
        if cut_off := self._journal.cut_off(sequence):
            body["cut_off"] = cut_off
        return body | (self._live.remarks(sequence) if self._live else {})

    def _answer(self, request: Request) -> None:
        body = request.body
        if request.kind in ("hello", "ack") and request.key_name not in (None, body["node"]):
            raise RingnavError(f"the key {request.key_name} is not that of {body['node']}")
        if request.kind == "ack":
            self._roster.acknowledge(body["node"], body["next"])
        elif request.kind == "hello":
            self._greet(request)
        elif request.kind == "backfill":
            greeted = [satellites for peer, satellites in self._lines.values() if peer == request.peer]
            end = min(body["first"] + min(body["count"], BACKFILL_EPOCHS), self._journal.published)
            for sequence in range(body["first"], end) if greeted or not self.deliveries else ():
                self._send_epoch(sequence, request.peer, greeted[0] if greeted else (), None)
        else:
            send(self._control, "switched", self._switch(body, request.key_name), request.peer)

    def _greet(self, request: Request) -> None:
        node, header = request.body["node"], self._run.header
        satellites = resolve(request.body["satellites"], header.satellites, "satellite")
        if self.deliveries:
            if not request.body.get("network"):
                text = (
                    f"{node} cannot take part: this run's ranges come late, by store and forward, and its"
                    " hello does not say `network`. Update it, or run without --contacts"
                )
                logging.getLogger(__name__).warning("%s", text)
                raise RingnavError(text)
            if not satellites and node != RELAY:
                raise RingnavError(f"{node} names no satellite, so no range of the data network reaches it")
            self._lines[node] = request.peer, list(map(header.satellites.index, satellites))
        self._roster.greet(node, satellites)
        send(self._control, "header", payloads.run_body(self._run), request.peer)

    def _switch(self, command: Body, key_name: str | None) -> Body:
        sequence = self._journal.published
        if key_name is not None and key_name != RELAY and not key_name.startswith(OPERATOR):
            raise RingnavError(f"the key {key_name} may not command an outage: use an operator's")
        if command["run"] not in (None, self._run.id) or (self._input_over and sequence >= self._available):
            raise RingnavError("that run is over")
        if command.get("satellites") and self.deliveries and not self._options.router:
            raise RingnavError("a replay's data network is as it was recorded, and cannot be cut")
        obey(command, self._run.header, self._journal)
        self._save()
        state = {
            "stations_off": self._journal.stations_off(sequence),
            "cut_off": self._journal.cut_off(sequence),
        }
        return {"time_ns": self._run.time_ns(sequence), **state}
