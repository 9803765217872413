"""The relay's end of the estimators' connections: who is connected, their reports, and the receipts."""

import socket
from collections.abc import Iterator

import zmq

from ground_relay.collecting.gatherer import Gatherer
from ground_relay.collecting.state import DROPPED, JOINED, Node, RelayState
from navcore.message.status import Event
from navcore.wire import payloads
from navcore.wire.envelope import Dropped
from navcore.wire.keys import OPERATOR
from navcore.wire.payloads import Run
from navcore.wire.runlog import Entry
from navcore.wire.transport import Request, Sockets, send

MOST_DROPS_TOLD = 20  # for each node. The others are only counted
_AFTER_A_RESTART = ("duplicate", "late", "early")


class Intake:
    def __init__(self, sockets: Sockets, listener: socket.socket, state: RelayState) -> None:
        self._sockets, self._state = sockets, state
        self._router = sockets.serve(zmq.ROUTER, listener, watch=zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._monitor = self._router.get_monitor_socket()
        self._lines: dict[str, Request] = {}  # each node's last greeting
        self._closed: set[int] = set()
        self._owed: set[str] = set()
        self._lost: set[str] = set()
        self.sources = [self._router, self._monitor]

    def hear(self, run: Run, gatherer: Gatherer) -> Iterator[Entry]:
        """Pass reports to `gatherer`, and yield the entries that are recorded at once."""
        requests = list(self._sockets.requests(self._router, ("hello", "report", "score"), bad=True))
        # This follows the requests, so that a connection that brought one and then closed is seen as lost.
        for event, connection in self._sockets.door_events(self._monitor):
            if event == zmq.EVENT_ACCEPTED:
                self._closed.discard(connection)
            else:
                self._closed.add(connection)
                yield from self._hang_up(connection, run)
        for request in requests:
            if request.drop:
                yield from self._tell_of(request, request.drop, run)
                continue
            try:
                yield from self._take(request, run, gatherer)
            except Dropped as drop:
                self._sockets.dropped[drop.reason] += 1
                yield from self._tell_of(request, drop, run)

    def owe_receipt(self, name: str) -> None:
        self._owed.add(name)

    def send_receipts(self, run: Run) -> None:
        for name in self._owed & self._lines.keys():
            node = self._state.nodes[name]
            receipt = {"run": run.id, "next": node.recorded, "diverged": node.diverged}
            send(self._router, "receipt", receipt, self._lines[name].peer)
        self._owed.clear()

    def _take(self, request: Request, run: Run, gatherer: Gatherer) -> Iterator[Entry]:
        body = request.body
        if request.key_name not in (None, OPERATOR if request.kind == "score" else body["node"]):
            raise Dropped("wrong-key", "node")
        if request.kind == "score":
            scores = self._state.scores
            if body["run"] == run.id and (not scores or scores[-1].time_ns < body["time_ns"]):
                yield "score", body
        elif request.kind == "hello":
            yield from self._greet(request, body["satellites"], run)
            if (name := body["node"]) in run.external and name not in self._state.joined:
                yield self._event(JOINED, name, f"the device {name} has joined")
            for event in map(payloads.read_event, body["notes"] or ()):
                if event not in self._state.notes and event.kind not in (JOINED, DROPPED):
                    yield "event", payloads.record_body(event)
        else:
            gatherer.add(body)
            if body["node"] in run.external:  # a device need not send a hello
                yield from self._greet(request, [body["node"]], run)

    def _tell_of(self, request: Request, drop: Dropped, run: Run) -> Iterator[Entry]:
        """A dropped message gets no answer, so a device's developer can learn the cause only here."""
        greeted = (name for name, line in self._lines.items() if line.peer == request.peer)
        claimed = request.key_name or next(greeted, None) or request.body.get("node")
        name = claimed if claimed in run.header.satellites else ""
        normal = drop.reason in _AFTER_A_RESTART and name not in run.external
        if normal or request.kind == "score" or self._state.drops_told[name] >= MOST_DROPS_TOLD:
            return
        time_ns, what = (
            self._state.time_ns,
            request.kind if request.kind in ("hello", "report") else "message",
        )
        if type(sequence := request.body.get("sequence")) is int and 0 <= sequence < run.header.epoch_count:
            time_ns, what = run.time_ns(sequence), f"{what} of epoch {sequence}"
        text = f"{name or 'somebody'}'s {what} is dropped ({drop})"
        yield "event", payloads.record_body(Event(time_ns, DROPPED, name, text))

    def _greet(self, request: Request, satellites: list[str], run: Run) -> Iterator[Entry]:
        name = request.body["node"]
        allowed = {name} if name in run.external else set(run.header.satellites) - set(run.external)
        if name not in satellites or not allowed.issuperset(satellites):
            raise Dropped("unknown-sender", "node or satellites")
        node = self._state.nodes.setdefault(name, Node(satellites))
        node.satellites, node.connected = satellites, request.connection not in self._closed
        self._lines[name] = request
        self._owed.add(name)
        if node.connected and name in self._lost:
            self._lost.remove(name)
            yield self._event("back", name, f"{name} is connected again")

    def _hang_up(self, connection: int, run: Run) -> Iterator[Entry]:
        for name in [name for name, line in self._lines.items() if line.connection == connection]:
            del self._lines[name]
            node = self._state.nodes[name]
            node.connected = False
            if name not in run.external and not self._state.finished(name):
                self._lost.add(name)
                yield self._event("lost", name, f"the connection to {name} is lost")

    def _event(self, kind: str, subject: str, text: str) -> Entry:
        return "event", payloads.record_body(Event(self._state.time_ns, kind, subject, text))
