"""The relay process: hears the feed and the estimators, records, and then serves.

Nothing is served or acknowledged before it is in the log, so a restart loses and doubles nothing.
One task touches all the ZeroMQ sockets; the web and RTCM servers share its event loop.
"""

import asyncio
import logging
import signal
import socket
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from aiohttp import web

from ground_relay.collecting.gatherer import Gatherer
from ground_relay.collecting.intake import Intake
from ground_relay.collecting.record import Record
from ground_relay.collecting.state import RelayState
from ground_relay.serving.caster import Caster
from ground_relay.serving.page_routes import ResultsPlace
from ground_relay.serving.stream import Stream
from ground_relay.serving.web import build_app
from navcore.errors import RingnavError
from navcore.measurement.epoch import Epoch
from navcore.message.ephemeris import Ephemeris
from navcore.message.status import Event
from navcore.wire import payloads
from navcore.wire.address import Address
from navcore.wire.envelope import Body
from navcore.wire.follower import Follower
from navcore.wire.keys import FEED, RELAY, Security
from navcore.wire.outage_command import Switched, command_outage
from navcore.wire.payloads import Run, RunOver
from navcore.wire.runlog import Entry
from navcore.wire.transport import Deadline, Sockets, soonest, wait

# After the last epoch, this much silence ends the run even if some reports are missing.
_GRACE_S, _GRACE_FOR_DEVICES_S = 60.0, 3.0
_OVERTAKEN = "overtaken"


@dataclass(frozen=True, slots=True)
class RelayOptions:
    log: Path
    rinex: Path
    feed: Address
    security: Security
    listeners: Mapping[str, socket.socket]  # "relay" for the estimators, "stream", "web", "rtcm" and "ntrip"
    ntrip_password: str | None = None
    about: Body = field(default_factory=dict)  # goes on record after the header, and to no estimator
    probe: Callable[[int], None] | None = None  # sees each epoch's number before it goes on record
    supervised: bool = False  # our estimators are sure to come back, so the end waits for them


def run_relay(options: RelayOptions, on_open: Callable[[], None] | None = None) -> None:
    """Returns when the run is over. SIGINT ends it early, and tells the subscribers so.

    `on_open` is called once the files are open.
    """
    with Sockets(RELAY, options.security) as sockets:
        relay = _Relay(options, sockets)
        if on_open:
            on_open()
        asyncio.run(relay.serve())


class _Relay:
    def __init__(self, options: RelayOptions, sockets: Sockets) -> None:
        self._options, self._sockets = options, sockets
        self._state = RelayState()
        self._gatherer: Gatherer | None = None
        self._follower = Follower(sockets, options.feed, ())
        self._intake = Intake(sockets, options.listeners["relay"], self._state)
        self._stream = Stream(sockets, options.listeners["stream"], self._state)
        self._caster = Caster(self._state)
        self._unserved: list[tuple[str, Body, Ephemeris | None]] = []
        self._wake, self._watched = asyncio.Event(), set[int]()
        self._interrupted = self._feed_lost = False
        self._grace = Deadline()
        self._record = Record(options.log, options.rinex, self._apply)
        if self._state.ended:
            raise RunOver(f"the run in {options.log} has ended: choose another --out")

    async def serve(self) -> None:
        options = self._options
        async with AsyncExitStack() as stack:
            stack.callback(self._record.close)
            asyncio.get_running_loop().add_signal_handler(signal.SIGINT, self._interrupt)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
            await self._caster.start(
                options.listeners["rtcm"], options.listeners["ntrip"], options.ntrip_password
            )
            stack.push_async_callback(self._caster.close)
            results = ResultsPlace(str(options.log.parent), report=options.supervised)
            runner = web.AppRunner(
                build_app(self._state, self._switch, results), access_log=None, shutdown_timeout=0.5
            )
            await runner.setup()
            stack.push_async_callback(runner.cleanup)
            await web.SockSite(runner, options.listeners["web"]).start()

            self._resume()
            while not (self._interrupted or self._over()):
                self._work(await self._ready())
            self._end()

    def _interrupt(self) -> None:
        self._interrupted = True
        self._wake.set()

    async def _switch(self, action: str, stations: Sequence[str], satellites: Sequence[str] = ()) -> Switched:
        options, run_id = self._options, self._state.run.id if self._state.run else None
        return await asyncio.to_thread(
            command_outage,
            options.feed,
            RELAY,
            options.security,
            action,
            stations,
            run_id,
            satellites=satellites,
        )

    async def _ready(self) -> set[zmq.Socket]:
        """ZeroMQ's descriptors signal only a change, so the sockets are polled before each sleep."""
        gatherer = self._gatherer
        sources = [
            *self._follower.sources,
            *self._stream.sources,
            *(self._intake.sources if gatherer else ()),
        ]
        for descriptor in {source.fileno() for source in sources} - self._watched:
            self._watched.add(descriptor)
            asyncio.get_running_loop().add_reader(descriptor, self._wake.set)
        await asyncio.sleep(0)
        self._wake.clear()
        if (ready := wait(sources, 0)) or self._interrupted:
            return ready
        timeouts_s = self._follower.timeout_s, self._record.timeout_s, self._grace.left_s
        with suppress(TimeoutError):
            async with asyncio.timeout(soonest(*timeouts_s, gatherer.timeout_s if gatherer else None)):
                await self._wake.wait()
        return wait(sources, 0)

    def _resume(self) -> None:
        state = self._state
        if state.run is None:
            return
        self._follower.seek(state.entries["epoch"])
        for ephemeris in filter(state.run.serves, state.latest.values()):
            self._broadcast(ephemeris, payloads.ephemeris_body(ephemeris))
        self._note("restored", RELAY, f"goes on from its log, at epoch {state.entries['epoch']}")
        self._serve(state.run)

    def _work(self, ready: set[zmq.Socket]) -> None:
        follower, state = self._follower, self._state
        follower.hear(ready)
        if not ready.isdisjoint(self._stream.sources):
            self._stream.greet()
        if state.run is None and follower.run:
            header = payloads.run_body(follower.run)
            self._commit(header["start_ns"], [("header", header), ("about", self._options.about)])
        if state.run is None or self._gatherer is None:
            return
        if follower.run and follower.run.id != state.run.id:
            raise RingnavError(f"{self._options.log} is of another run than the feed's: choose another --out")

        self._watch_feed()
        state.epoch_count = follower.epoch_count or state.epoch_count
        for epoch, body in follower.epochs():
            if self._options.probe:
                self._options.probe(epoch.sequence)
            told = [("event", event) for event in body.pop("events", None) or ()]
            self._commit(epoch.time_ns, [("epoch", body), *self._outage_events(body), *told], epoch)
        for entry in self._intake.hear(state.run, self._gatherer):
            self._commit(state.time_ns, [entry])
        for time_ns, entries in self._gatherer.release():
            self._commit(time_ns, entries)
        if self._grace.left_s is None or self._unserved:
            self._extend_grace()
        self._serve(state.run)

    def _apply(self, topic: str, body: Body, epoch: Epoch | None = None) -> None:
        self._state.apply(topic, body, epoch)
        if topic == "header" and self._state.run:
            self._gatherer = Gatherer(self._state.run, self._state, self._sockets.dropped)
        elif topic == "verdict" and self._gatherer:
            self._gatherer.recall(body)
            self._intake.owe_receipt(body["node"])

    def _commit(self, time_ns: int, entries: Sequence[Entry], epoch: Epoch | None = None) -> None:
        self._record.add(time_ns, entries)
        for topic, body in entries:
            self._apply(topic, body, epoch)
            message = self._state.latest[body["ephemeris"]["satellite"]] if topic == "ephemeris" else None
            if message and message.transmit_ns != body["ephemeris"]["transmit_ns"]:
                # A later alert is out. This message is recorded, but serving it would undo that alert.
                topic, message = _OVERTAKEN, payloads.read_ephemeris(body["ephemeris"])
            self._unserved.append((topic, body, message))

    def _broadcast(self, ephemeris: Ephemeris, body: Body) -> None:
        self._stream.publish_ephemeris(ephemeris, body)
        self._caster.publish(ephemeris, self._state.heard_unix_ns)

    def _serve(self, run: Run) -> None:
        self._record.flush(run, [e for _, _, e in self._unserved if e and run.serves(e)])
        for topic, body, ephemeris in self._unserved:
            if ephemeris is None:
                self._stream.publish(topic, body)
            elif topic != _OVERTAKEN and run.serves(ephemeris):
                self._broadcast(ephemeris, body["ephemeris"])
        self._unserved = []
        self._intake.send_receipts(run)
        self._state.dropped = self._sockets.dropped + Counter(self._follower.feed_dropped)

    def _note(self, kind: str, subject: str, text: str) -> None:
        event = Event(self._state.time_ns, kind, subject, text)
        self._commit(event.time_ns, [("event", payloads.record_body(event))])

    def _watch_feed(self) -> None:
        state, connected = self._state, self._follower.connected
        if state.feed_connected and not connected:
            self._feed_lost = True
            self._note("lost", FEED, "the connection to the feed is lost")
        elif connected and self._feed_lost:
            self._feed_lost = False
            self._note("back", FEED, "the feed is connected again")
        state.feed_connected = connected

    def _outage_events(self, epoch: Body) -> list[Entry]:
        before, now = self._state.stations_off, epoch["stations_off"]
        events = [
            Event(epoch["time_ns"], "outage-start", s, f"{s} is switched off") for s in now if s not in before
        ]
        events += [
            Event(epoch["time_ns"], "outage-stop", s, f"{s} is switched on") for s in before if s not in now
        ]
        was, is_ = (
            {s for group in groups for s in group}
            for groups in (self._state.cut_off, epoch.get("cut_off") or ())
        )
        events += [Event(epoch["time_ns"], "cut-off", s, f"{s} is cut off") for s in sorted(is_ - was)]
        events += [Event(epoch["time_ns"], "rejoined", s, f"{s} is joined again") for s in sorted(was - is_)]
        return [("event", payloads.record_body(event)) for event in events]

    def _unfinished(self, run: Run) -> set[str]:
        done = (node.satellites for name, node in self._state.nodes.items() if self._state.finished(name))
        return set(run.header.satellites).difference(*done)

    def _heard_every_epoch(self) -> bool:
        count = self._state.epoch_count
        return count is not None and self._state.entries["epoch"] >= count

    def _extend_grace(self) -> None:
        if (run := self._state.run) and self._heard_every_epoch():
            ours_s = None if self._options.supervised else _GRACE_S
            ours = self._unfinished(run).difference(run.external)
            self._grace = Deadline(ours_s if ours else _GRACE_FOR_DEVICES_S)

    def _over(self) -> bool:
        run = self._state.run
        return bool(run and self._heard_every_epoch() and (self._grace.passed or not self._unfinished(run)))

    def _end(self) -> None:
        run = self._state.run
        if run is None or self._gatherer is None:
            return
        for time_ns, entries in self._gatherer.release(everything=True):
            self._commit(time_ns, entries)
        if not self._interrupted and (unfinished := sorted(self._unfinished(run))):
            logging.getLogger(__name__).warning(
                "the run ends without the last reports of %s", ", ".join(unfinished)
            )
        end = {"run": run.id, "complete": not self._interrupted, "dropped": dict(self._state.dropped)}
        self._commit(self._state.time_ns, [("end", end)])
        self._serve(run)
        self._follower.leave()
